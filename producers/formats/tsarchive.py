"""Vaisala/Sigmet RVP8 and RVP900 time-series archives, which are also NEXRAD's Level I."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import MAX_GATES, Calibration, Gates, Radar
from producers.formats.findings import Findings, FormatError
from producers.formats.inference.interpreter import Interpreter
from producers.formats.inference.runs import NO_RADAR, PHASES, Code, Layout, Phase, Run, Stated, Wording, chosen_layout
from producers.formats.records import Head, Readable, Window, runs, walk
from producers.formats.sigmet import high_snr_table, legacy_table
from producers.formats.tsarchive_modes import phase_code, prt_scheme

MAX_INFO_BYTES = 65_536
MAX_HEADER_BYTES = 4096
BURST_SAMPLES = 2
OPENING_PULSES = 256  # the mode is judged by this many: several rays
VALID, AFTER_LOSS = 1, 2  # bits of a pulse's iFlags

_INFO = re.compile(rb"rvp(?:8|ts)PulseInfo start *\n(.*?)rvp(?:8|ts)PulseInfo end *\n", re.DOTALL)
_HEADER = re.compile(rb"rvp(?:8|ts)PulseHdr start *\n([ -~\n]*?)rvp(?:8|ts)PulseHdr end *\n")
_ENDLESS_HEADER = re.compile(rb"rvp(?:8|ts)PulseHdr start *\n[ -~\n]*")
_WANTED = re.compile(
    rb"^(iSeqNum|iTimeUTC|iMSecUTC|iNanoUTC|iPrevPRT|iAz|iEl|iNumVecs|iVIQPerBin|iPolarBits"
    rb"|iFlags|iTxPhase|RX\[0\]\.iBurstArg)=(-?\d{1,12}) *$",
    re.MULTILINE,
)
_BURST = re.compile(rb"^uiqOnce\.iLong=9999 (\d{1,5}) *$", re.MULTILINE)
_POLARIZATIONS: dict[float | None, str] = {0: "h", 1: "v", 2: "alternating", 3: "hv"}
_WORDING = Wording(mode="iPolarization", flag="iPolarBits")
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
    flags: int
    tx_phase: int  # binary angles again
    turn: int  # the phase of the pulse before, less this one's


_Record = tuple[_Pulse, memoryview]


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


def read_tsarchive(
    file: Readable, findings: Findings, packing: str = "auto", polarization: str = "auto"
) -> Iterator[PulseBlock]:
    """`packing` and `polarization` are the `input` settings of those names."""
    window = Window(file)
    match = _INFO.match(window.peek(MAX_INFO_BYTES))
    if match is None:
        raise FormatError(f"the TsArchive info block is incomplete, or over the limit of {MAX_INFO_BYTES:,} bytes")
    info = _Info(match[1])
    window.advance(match.end())
    if "fPWidthUSec[0]" in info.text:
        raise UnsupportedError("hybrid-pulse transmission is not supported")
    clock_mhz = info.number("fSyClkMHz") or info.number("fAqClkMHz") or 0
    if not 1e-3 < clock_mhz < 1e6:
        raise FormatError("the info block has neither fSyClkMHz nor fAqClkMHz, so the PRT is unknown")
    saturation_dbm = info.number("fSaturationDBM")
    if saturation_dbm is None or abs(saturation_dbm) > 100:
        raise FormatError("the info block has no usable fSaturationDBM, so the samples have no scale")
    gain = np.float32(10 ** (saturation_dbm / 20))
    ranges_m, table = _ranges_m(info), None

    parse = partial(_parse, findings=findings)
    records = _valid(walk(window, findings, parse, MAX_HEADER_BYTES, lambda: window.seek(b"rvp", 0)), findings)
    opening, records = _look_ahead(records)
    is_dual = bool(info.number("iUnfoldMode"))
    scheme = prt_scheme(info.number("iMajorMode"), is_dual, [pulse.prt_counts for pulse in opening])
    radar = _radar(info, scheme, findings)
    stated_for = cache(partial(_stated, info, radar, polarization))
    interpreter = Interpreter(findings, _WORDING, polarization)

    for headers, data in runs(records, key=lambda pulse: (pulse.channels, pulse.samples, pulse.burst)):
        first = headers[0]
        codes = np.frombuffer(data, "<u2").reshape(len(headers), first.channels, first.samples, 2)
        echo_codes = codes[:, :, first.burst :]
        if table is None:
            name = _guess_packing(echo_codes, gain, radar, findings) if packing == "auto" else packing
            table = _TABLES[name]() * gain
        iq = table.take(echo_codes).view(np.complex64)[..., 0]
        burst_deg = np.zeros(codes.shape[:2])
        if first.burst:
            burst_deg = np.angle(table.take(codes[:, :, first.burst - 1]).view(np.complex64)[..., 0], deg=True)
        block = PulseBlock(NO_RADAR, _gates(ranges_m, info, first), _records(headers, clock_mhz), iq)
        flags = np.array([pulse.polar_bits for pulse in headers])
        stated = stated_for(first.channels)
        phases = None if stated.code == Code.UNDECLARED else _phases(headers)
        yield from interpreter.push(Run(stated, block, flags, burst_deg, phases))
    yield from interpreter.flush()


def _look_ahead(records: Iterator[_Record]) -> tuple[list[_Pulse], Iterator[_Record]]:
    """The first headers, and all records from the start."""
    opening = list(itertools.islice(records, OPENING_PULSES))
    return [pulse for pulse, _ in opening], itertools.chain(opening, records)


def _valid(records: Iterator[_Record], findings: Findings) -> Iterator[_Record]:
    """The pulses that iFlags calls valid, numbered so that each loss it reports shows as a gap."""
    opening, records = _look_ahead(records)
    has_flags = any(pulse.flags & VALID for pulse in opening)
    if opening and not has_flags:
        findings.note("iFlags calls none of the first pulses valid, so it is taken as unset and they are read")
    last_sequence, added = None, 0
    for pulse, data in records:
        has_flags = has_flags or bool(pulse.flags & VALID)
        if has_flags and not pulse.flags & VALID:
            findings.note("pulses that iFlags does not call valid are left out, and counted as lost")
            continue
        if pulse.flags & AFTER_LOSS and last_sequence == pulse.sequence - 1:
            added += 1
        last_sequence = pulse.sequence
        yield (pulse._replace(sequence=pulse.sequence + added) if added else pulse), data


def _stated(info: _Info, radar: Radar, setting: str, channels: int) -> Stated:
    """Samples are stored cohered as a rule, so the burst's phase is taken off only where the echoes show a need."""
    polarization = _POLARIZATIONS.get(info.number("iPolarization"))
    if polarization == "hv" and channels == 1:
        polarization = "h"
    layout = Layout(polarization) if polarization else None
    if setting == "alternating" or setting not in ("auto", polarization):
        layout = chosen_layout(setting, channels)
    phase = Phase.UNSTATED if info.number("iPhaseModSeq") == 1 else Phase.FIXED
    code = phase_code(info.number("iMajorMode"), info.number("iPhaseModSeq"))
    radar_for = cache(partial(_radar_for, radar))
    return Stated(layout, setting == "alternating", phase, radar_for, code, stored_cohered=True)


def _phases(headers: list[_Pulse]) -> np.ndarray:
    phases = np.full(len(headers), np.nan, PHASES)
    phases["tx_deg"] = [pulse.tx_phase * (360 / 65536) for pulse in headers]
    phases["turn_deg"] = [pulse.turn * (360 / 65536) for pulse in headers]
    return phases


def _radar_for(radar: Radar, layout: Layout) -> Radar:
    """The noise levels are those of the two receivers, whichever polarisation they hold."""
    changes: dict[str, object] = {"polarization": layout.polarization}
    if layout.first_channel and radar.noise_v_dbm is not None:
        return radar.overridden(Calibration(noise_h_dbm=radar.noise_v_dbm)).model_copy(update=changes)
    if layout.polarization == "alternating" and not layout.fixed_receivers:
        changes["noise_v_dbm"] = radar.noise_h_dbm
    return radar.model_copy(update=changes)


def _radar(info: _Info, scheme: str | None, findings: Findings) -> Radar:
    noise_dbm = [*info.numbers("fNoiseDBm"), 0, 0]
    wavelength_cm, width_us = info.number("fWavelengthCM"), info.number("fPWidthUSec")
    if info.number("fGdrOffset"):
        findings.note("fGdrOffset is not applied, as its sign is unverified; set calibration.zdr_offset_db")
    return findings.radar(
        name=info.text.get("sSiteName") or None,
        prt_scheme=scheme,
        prt_interval="previous",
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


def _parse(data: memoryview, findings: Findings) -> Head[_Pulse] | None:
    match = _HEADER.match(data)
    if match is None:
        if len(data) == MAX_HEADER_BYTES and _ENDLESS_HEADER.fullmatch(data):
            findings.over_limit(f"a pulse header is over the limit of {MAX_HEADER_BYTES:,} bytes")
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
            keys.get(b"iFlags", VALID),
            keys.get(b"iTxPhase", 0) % 65536,
            keys.get(b"RX[0].iBurstArg", 0) % 65536,
        )
    except KeyError:
        return None
    if pulse.samples > MAX_GATES:
        findings.over_limit(f"a pulse states more gates than the limit of {MAX_GATES:,}")
    if pulse.channels > 2:
        findings.over_limit("a pulse states more channels than the limit of 2")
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
