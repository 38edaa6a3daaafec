"""Vaisala/Sigmet RVP8 and RVP900 time-series archives, which are also NEXRAD's Level I."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import Calibration, Gates, Radar
from producers.formats.findings import Findings, FormatError
from producers.formats.inference.interpreter import Interpreter
from producers.formats.inference.runs import NO_RADAR, PHASES, Code, Layout, Phase, Run, Stated, Wording, chosen_layout
from producers.formats.memory import borrow
from producers.formats.records import CHUNK_BYTES, Readable, Records, Window, walk
from producers.formats.sigmet import high_snr_table, legacy_table
from producers.formats.tsarchive_headers import (
    AFTER_LOSS,
    MAX_HEADER_BYTES,
    VALID,
    parse,
    parse_alike,
    shape_of,
    times_ns,
)
from producers.formats.tsarchive_kernels import decode
from producers.formats.tsarchive_modes import phase_code, prt_scheme

MAX_INFO_BYTES = 65_536
OPENING_PULSES = 256  # the mode is judged by this many: several rays
PACKING_PULSES = 64  # and the packing by this many

_INFO = re.compile(rb"rvp(?:8|ts)PulseInfo start *\n(.*?)rvp(?:8|ts)PulseInfo end *\n", re.DOTALL)
_POLARIZATIONS: dict[float | None, str] = {0: "h", 1: "v", 2: "alternating", 3: "hv"}
_WORDING = Wording(mode="iPolarization", flag="iPolarBits")
_TABLES = {"high_snr": high_snr_table, "legacy": legacy_table}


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
    file: Readable,
    findings: Findings,
    packing: str = "auto",
    polarization: str = "auto",
    chunk_bytes: int = CHUNK_BYTES,
) -> Iterator[PulseBlock]:
    """`packing` and `polarization` are the `input` settings of those names."""
    window = Window(file, chunk_bytes)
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
    gates_for = cache(partial(_gates, _ranges_m(info), info))

    sound = partial(parse, findings=findings)
    records = _valid(
        walk(window, findings, sound, parse_alike, MAX_HEADER_BYTES, lambda: window.seek(b"rvp", 0)), findings
    )
    opening, records = _look_ahead(records)
    is_dual = bool(info.number("iUnfoldMode"))
    scheme = prt_scheme(info.number("iMajorMode"), is_dual, [count % 2**32 for count in _first(opening, "iPrevPRT")])
    radar = _radar(info, scheme, findings)
    stated_for = cache(partial(_stated, info, radar, polarization))
    interpreter = Interpreter(findings, _WORDING, polarization)

    if opening and packing == "auto":
        packing = _guess_packing(_first_codes(opening), gain, radar, findings)
    del opening

    for run in records:
        headers = run.headers
        channels, samples, burst = shape_of(headers)
        iq, burst_deg = _samples(run, packing, gain)
        block = PulseBlock(NO_RADAR, gates_for(samples, burst), _records(headers, clock_mhz), iq)
        stated = stated_for(channels)
        phases = None if stated.code == Code.UNDECLARED else _phases(headers)
        yield from interpreter.push(Run(stated, block, headers["iPolarBits"], burst_deg, phases))
    yield from interpreter.flush()


def _samples(run: Records, packing: str, gain: np.float32) -> tuple[np.ndarray, np.ndarray]:
    """The echoes (pulse, channel, gate), and the phase of the last burst sample (pulse, channel)."""
    channels, samples, burst = shape_of(run.headers)
    count, gates = len(run.headers), samples - burst
    iq = borrow(8 * count * channels * gates).view(np.complex64).reshape(count, channels, gates)
    decode(run.data, run.starts, burst, packing == "legacy", gain, iq.view(np.float32))
    if not burst:
        return iq, np.zeros((count, channels))
    places = run.starts[:, None] + 4 * (samples * np.arange(channels) + burst - 1)
    codes = run.data[places[..., None] + np.arange(4)].view("<u2")
    return iq, np.angle((_TABLES[packing]()[codes] * gain).view(np.complex64)[..., 0], deg=True)


def _look_ahead(records: Iterator[Records]) -> tuple[list[Records], Iterator[Records]]:
    """The runs that hold the first pulses, and all runs from the start."""
    opening, count = [], 0
    while count < OPENING_PULSES and (run := next(records, None)):
        opening.append(run)
        count += len(run.headers)
    return opening, itertools.chain(iter(opening), records)


def _first(opening: list[Records], key: str) -> list[int]:
    return [value for run in opening for value in run.headers[key][:OPENING_PULSES].tolist()][:OPENING_PULSES]


def _first_codes(opening: list[Records]) -> np.ndarray:
    """(pulse, gate, 2): the first channel's echoes, in the first pulses while their shape stays the same."""
    shape = _, samples, burst = shape_of(opening[0].headers)
    alike = itertools.takewhile(lambda run: shape_of(run.headers) == shape, opening)
    rows = (run.data[start + 4 * burst : start + 4 * samples] for run in alike for start in run.starts)
    return np.stack(list(itertools.islice(rows, PACKING_PULSES))).view("<u2").reshape(-1, samples - burst, 2)


def _valid(records: Iterator[Records], findings: Findings) -> Iterator[Records]:
    """The pulses that iFlags calls valid, numbered so that each loss it reports shows as a gap."""
    opening, records = _look_ahead(records)
    has_flags = any(flags & VALID for flags in _first(opening, "iFlags"))
    if opening and not has_flags:
        findings.note("iFlags calls none of the first pulses valid, so it is taken as unset and they are read")
    del opening
    last_sequence, added = -2, 0  # no pulse follows on that number
    for headers, data, starts in records:
        is_valid = headers["iFlags"] & VALID > 0
        flags_count = np.logical_or.accumulate(is_valid) | has_flags
        has_flags = bool(flags_count[-1])
        if not (keep := is_valid | ~flags_count).all():
            findings.note("pulses that iFlags does not call valid are left out, and counted as lost")
            if not keep.any():
                continue
        own = headers[keep]
        sequence = own["iSeqNum"] % 2**32
        hides_loss = (own["iFlags"] & AFTER_LOSS > 0) & (np.append(last_sequence, sequence[:-1]) == sequence - 1)
        own["iSeqNum"] = sequence + added + np.cumsum(hides_loss)
        last_sequence, added = int(sequence[-1]), added + int(hides_loss.sum())
        yield Records(own, data, starts[keep])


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


def _phases(headers: np.ndarray) -> np.ndarray:
    phases = np.full(len(headers), np.nan, PHASES)
    phases["tx_deg"] = _degrees(headers["iTxPhase"])
    phases["turn_deg"] = _degrees(headers["RX[0].iBurstArg"])  # the phase of the pulse before, less this one's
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


def _gates(ranges_m: np.ndarray, info: _Info, samples: int, burst: int) -> Gates:
    """Sample k, counted with the burst, lies at the mask's range k − 1, as in LROSE."""
    steps_m = np.diff(ranges_m[: max(2, samples - 1)])
    spacing_m = float(steps_m[0]) if len(steps_m) else info.number("fRangeMaskRes") or 0
    if not np.allclose(steps_m, spacing_m):
        raise UnsupportedError("a range mask with uneven gate spacing is not supported")
    try:
        first_m = float(ranges_m[0]) + (burst - 1) * spacing_m
        return Gates(count=samples - burst, first_m=first_m, spacing_m=spacing_m)
    except ValidationError:
        raise FormatError("the range mask gives impossible ranges") from None


def _degrees(binary_angles: np.ndarray) -> np.ndarray:
    return binary_angles % 65536 * (360 / 65536)


def _records(headers: np.ndarray, clock_mhz: float) -> np.ndarray:
    pulses = blank_pulses(len(headers))
    pulses["sequence"], pulses["time_ns"] = headers["iSeqNum"], times_ns(headers)
    pulses["prt_s"] = headers["iPrevPRT"] % 2**32 / (clock_mhz * 1e6)
    pulses["azimuth_deg"] = _degrees(headers["iAz"])
    elevation_deg = _degrees(headers["iEl"])
    pulses["elevation_deg"] = np.where(elevation_deg > 180, elevation_deg - 360, elevation_deg)
    return pulses


def _guess_packing(codes: np.ndarray, gain: np.float32, radar: Radar, findings: Findings) -> str:
    """No key names the packing. Read the wrong way, noise is off by some 50 dB."""
    if radar.noise_h_dbm is None:
        findings.note("no noise level to check the packing by, so high_snr is assumed; see input.packing")
        return "high_snr"
    excess_db = {}
    for name, table in _TABLES.items():
        squares = np.square(table().take(codes) * gain, dtype=float).mean(axis=0)
        power = squares[:, 0] + squares[:, 1]
        weakest = np.percentile(power[power > 0], 1) if power.any() else 1e-30
        excess_db[name] = 10 * math.log10(weakest) - radar.noise_h_dbm
    packing = "legacy" if -12 < excess_db["legacy"] < abs(excess_db["high_snr"]) else "high_snr"
    if packing == "legacy" or not -12 < excess_db[packing] < 35:
        findings.note(
            f"read as {packing} packing, in which the weakest gates lie {excess_db[packing]:+.0f} dB from the stated "
            "noise; input.packing overrides this"
        )
    return packing
