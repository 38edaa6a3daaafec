"""Vaisala/Sigmet RVP8 and RVP900 time-series archives, which are also NEXRAD's Level I."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import PulseBlock, Sent, blank_pulses
from pipeline.model.radar import MAX_GATES, Gates, Radar
from producers.formats.findings import Findings, FormatError
from producers.formats.records import Head, Readable, Window, runs, walk
from producers.formats.sigmet import high_snr_table, legacy_table

MAX_INFO_BYTES = 65_536
MAX_HEADER_BYTES = 4096
BURST_SAMPLES = 2

_INFO = re.compile(rb"rvp(?:8|ts)PulseInfo start *\n(.*?)rvp(?:8|ts)PulseInfo end *\n", re.DOTALL)
_HEADER = re.compile(rb"rvp(?:8|ts)PulseHdr start *\n([ -~\n]*?)rvp(?:8|ts)PulseHdr end *\n")
_WANTED = re.compile(
    rb"^(iSeqNum|iTimeUTC|iMSecUTC|iNanoUTC|iPrevPRT|iNextPRT|iAz|iEl|iNumVecs|iVIQPerBin|iPolarBits)=(-?\d{1,12}) *$",
    re.MULTILINE,
)
_BURST = re.compile(rb"^uiqOnce\.iLong=9999 (\d{1,5}) *$", re.MULTILINE)
_POLARIZATIONS: dict[float | None, str] = {0: "h", 1: "v", 2: "alternating", 3: "hv"}
_TABLES = {"high_snr": high_snr_table, "legacy": legacy_table}


class _Pulse(NamedTuple):
    sequence: int
    time_ns: int
    azimuth: int  # binary angles
    elevation: int
    prt_counts: int
    channels: int
    samples: int
    burst: int
    polar_bits: int
    next_prt_counts: int


class _Info:
    def __init__(self, text: bytes) -> None:
        lines = (line.partition("=") for line in text.decode(errors="replace").splitlines())
        self.text = {key.strip(): value.strip() for key, _, value in lines}

    def numbers(self, key: str) -> list[float]:
        try:
            values = [float(word) for word in self.text.get(key, "").split()]
        except ValueError:
            return []
        return values if all(map(math.isfinite, values)) else []

    def number(self, key: str) -> float | None:
        return next(iter(self.numbers(key)), None)


def read_tsarchive(file: Readable, findings: Findings, packing: str = "auto") -> Iterator[PulseBlock]:
    window = Window(file)
    match = _INFO.match(window.peek(MAX_INFO_BYTES))
    if match is None:
        raise FormatError("the TsArchive info block is incomplete")
    info = _Info(match[1])
    window.advance(match.end())
    _refuse_unsupported(info)
    clock_mhz = info.number("fSyClkMHz") or info.number("fAqClkMHz") or 0
    if not 1e-3 < clock_mhz < 1e6:
        raise FormatError("the info block has neither fSyClkMHz nor fAqClkMHz, so the PRT is unknown")
    saturation_dbm = info.number("fSaturationDBM")
    if saturation_dbm is None or abs(saturation_dbm) > 100:
        raise FormatError("the info block has no usable fSaturationDBM, so the samples have no scale")
    gain = np.float32(10 ** (saturation_dbm / 20))
    stated, ranges_m, table = _radar(info, findings), _ranges_m(info), None

    records = walk(window, findings, _parse, MAX_HEADER_BYTES, lambda: window.seek(b"rvp", 0))
    for headers, data in runs(records, key=lambda pulse: (pulse.channels, pulse.samples, pulse.burst)):
        first = headers[0]
        if stated.prt_scheme == "staggered" and any(pulse.prt_counts == pulse.next_prt_counts for pulse in headers):
            raise UnsupportedError("batch mode is not supported")  # it shares its mode number with staggered PRT
        radar = stated if first.channels >= stated.channels else stated.model_copy(update={"polarization": "h"})
        codes = np.frombuffer(data, "<u2").reshape(len(headers), first.channels, first.samples, 2)
        codes = codes[:, : radar.channels, first.burst :]
        if table is None:
            table = _TABLES[_guess_packing(codes, gain, radar, findings) if packing == "auto" else packing]() * gain
        iq = table.take(codes).view(np.complex64)[..., 0]
        pulses = _records(headers, clock_mhz)
        if radar.polarization == "alternating":
            pulses["sent"] = [Sent.H if pulse.polar_bits else Sent.V for pulse in headers]
        yield PulseBlock(radar, _gates(ranges_m, info, first), pulses, iq)


def _refuse_unsupported(info: _Info) -> None:
    refusals = {
        "hybrid-pulse transmission": "fPWidthUSec[0]" in info.text,
        "SZ phase coding": info.number("iMajorMode") == 15 or info.number("iPhaseModSeq") == 2,
    }
    for name, applies in refusals.items():
        if applies:
            raise UnsupportedError(f"{name} is not supported")


def _radar(info: _Info, findings: Findings) -> Radar:
    polarization = _POLARIZATIONS.get(info.number("iPolarization"))
    if polarization is None:
        raise FormatError("the info block has no usable iPolarization")
    noise_dbm = [*info.numbers("fNoiseDBm"), 0, 0]
    wavelength_cm, width_us = info.number("fWavelengthCM"), info.number("fPWidthUSec")
    if info.number("fGdrOffset"):
        findings.note("fGdrOffset is not applied, as its sign is unverified; set calibration.zdr_offset_db")
    return findings.radar(
        name=info.text.get("sSiteName") or None,
        polarization=polarization,
        prt_scheme="staggered" if info.number("iMajorMode") == 12 else "dual" if info.number("iUnfoldMode") else None,
        wavelength_m=round(wavelength_cm / 100, 9) if wavelength_cm else None,
        pulse_width_s=width_us / 1e6 if width_us else None,
        noise_h_dbm=noise_dbm[0] or None,
        noise_v_dbm=noise_dbm[1] or None,
        base_dbz_1km=info.number("fDBzCalib") or None,
        saturation_dbm=info.number("fSaturationDBM"),
    )


def _ranges_m(info: _Info) -> np.ndarray:
    words = np.array([int(word) % 65536 for word in info.numbers("iRangeMask")], "<u2")
    bits = np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little"))
    resolution_m = info.number("fRangeMaskRes") or 0
    if not len(bits) or not 0 < resolution_m < 1e6:
        raise FormatError("the info block has no usable range mask")
    return bits * resolution_m


def _gates(ranges_m: np.ndarray, info: _Info, pulse: _Pulse) -> Gates:
    """Sample k, counted with the burst, lies at the mask's range k − 1, as in LROSE."""
    steps_m = np.diff(ranges_m[: max(2, pulse.samples - 1)])
    spacing_m = float(steps_m[0]) if len(steps_m) else info.number("fRangeMaskRes") or 0
    if not np.allclose(steps_m, spacing_m):
        raise UnsupportedError("a range mask with uneven gate spacing is not supported")
    try:
        first_m = float(ranges_m[0]) + (pulse.burst - 1) * spacing_m
        return Gates(count=pulse.samples - pulse.burst, first_m=first_m, spacing_m=spacing_m)
    except ValidationError:
        raise FormatError("the range mask gives impossible ranges") from None


def _parse(data: memoryview) -> Head[_Pulse] | None:
    match = _HEADER.match(data)
    if match is None:
        return None
    text = match[1]
    keys = {key: int(value) for key, value in _WANTED.findall(text)}
    own_burst = _BURST.search(text)
    try:
        fraction = keys[b"iMSecUTC"]  # LROSE's writer puts nanoseconds here
        fraction_ns = fraction if fraction > 999 else fraction * 10**6
        if keys.get(b"iNanoUTC", -1) // 10**6 == fraction:
            fraction_ns = keys[b"iNanoUTC"]
        pulse = _Pulse(
            keys[b"iSeqNum"] % 2**32,
            keys[b"iTimeUTC"] % 2**32 * 10**9 + fraction_ns,
            keys[b"iAz"] % 65536,
            keys[b"iEl"] % 65536,
            keys[b"iPrevPRT"] % 2**32,
            keys[b"iVIQPerBin"],
            keys[b"iNumVecs"],
            int(own_burst[1]) if own_burst else BURST_SAMPLES,
            keys.get(b"iPolarBits", 0),
            keys.get(b"iNextPRT", 0),
        )
    except KeyError:
        return None
    if pulse.channels not in (1, 2) or not pulse.burst < pulse.samples <= MAX_GATES or b"PulseHdr" in text:
        return None
    return Head(pulse, pulse.sequence, match.end(), 4 * pulse.channels * pulse.samples)


def _records(headers: list[_Pulse], clock_mhz: float) -> np.ndarray:
    sequence, time_ns, azimuth, elevation, prt_counts, *_ = np.array(headers, np.int64).T
    pulses = blank_pulses(len(headers))
    pulses["sequence"], pulses["time_ns"], pulses["prt_s"] = sequence, time_ns, prt_counts / (clock_mhz * 1e6)
    pulses["azimuth_deg"] = azimuth * (360 / 65536)
    pulses["elevation_deg"] = np.where(elevation > 32768, elevation - 65536, elevation) * (360 / 65536)
    return pulses


def _guess_packing(codes: np.ndarray, gain: np.float32, radar: Radar, findings: Findings) -> str:
    """No key names the packing. Read the wrong way, noise is off by some 50 dB."""
    if radar.noise_h_dbm is None:
        findings.note("no noise level to check the packing by, so high_snr is assumed; see input.packing")
        return "high_snr"
    excess_db = {}
    for name, table in _TABLES.items():
        power = np.square(table().take(codes[:64, 0]) * gain, dtype=float).sum(axis=-1).mean(axis=0)
        weakest = np.percentile(power[power > 0], 1) if power.any() else 1e-30
        excess_db[name] = 10 * math.log10(weakest) - radar.noise_h_dbm
    packing = "legacy" if -12 < excess_db["legacy"] < abs(excess_db["high_snr"]) else "high_snr"
    if packing == "legacy" or not -12 < excess_db[packing] < 35:
        findings.note(
            f"read as {packing} packing, in which the weakest gates lie {excess_db[packing]:+.0f} dB from the stated "
            "noise; input.packing overrides this"
        )
    return packing
