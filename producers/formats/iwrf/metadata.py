"""What IWRF's metadata packets say about the radar and its mode."""

import copy
import math
import re
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model import iwrf
from pipeline.model.radar import Radar, Record
from producers.formats.findings import Findings
from producers.formats.inference.runs import Code, Layout, Phase, Stated, chosen_layout

SIGMET_SATURATION_DBM = 6.0  # unless an rvp8_ops_info packet says otherwise
RVP8_BURST_GATES = 2
MAX_PHASE_DEG = 720.0  # a burst_arg beyond this is a code for "missing"

# By xmit_rcv_mode, for two channels.
_LAYOUTS = {
    1: Layout("h"),
    2: Layout("alternating"),
    3: Layout("alternating"),
    4: Layout("alternating", fixed_receivers=True),
    5: Layout("hv"),
    7: Layout("h"),
    8: Layout("v", first_channel=1),
    10: Layout("v"),
}
_BY_POL_MODE = {1: 1, 2: 10, 3: 2, 4: 5, 5: 9}  # the xmit_rcv_mode that stands in
_REFUSED_MODES = {
    6: "simultaneous H+V with receivers swapped on each pulse",
    9: "HHVV transmission",
}
_SCHEMES = {2: "staggered", 3: "staggered", 4: "staggered", 6: "dual"}  # by prf_mode
_PHASES = {1: Phase.FIXED, 2: Phase.RANDOM}  # by xmit_phase_mode
_CODES = {2: Code.RANDOM, 3: Code.COMMANDED}
_MOBILE = {code: name for name, code in iwrf.PLATFORMS.items() if name != "fixed"}
_AIRCRAFT, _SATELLITES = range(4, 11), range(11, 13)  # platform_type, by where the antenna is and by orbit


class _Own(Record):
    radar: Radar
    stream: int
    version: int = 1


class Metadata:
    """Each packet holds until the next of its kind."""

    def __init__(self) -> None:
        self._packets: dict[int, np.void] = {}
        self._own_radar: Radar | None = None
        self.has_own_markers = False
        self.stream = 0

    def __contains__(self, kind: int) -> bool:
        return kind in self._packets

    def update(self, kind: int, record: np.void) -> None:
        self._packets = self._packets | {kind: record}  # a new dict, as pulses that wait keep the old one
        self._own_radar, self.has_own_markers = None, False

    def take_status(self, text: bytes) -> None:
        """Our own recordings repeat the radar here, exactly and with what IWRF has no place for."""
        if match := re.match(rb"<pulsewise>([^<]{0,8192})</pulsewise>", text):
            with suppress(ValidationError):
                own = _Own.model_validate_json(_unescaped(match[1].decode(errors="replace")))
                self._own_radar, self.stream = own.radar, own.stream
                self.has_own_markers = own.version >= iwrf.OWN_MARKERS_SINCE

    def number(self, kind: int, field: str) -> float | None:
        return stated(self._packets[kind][field]) if kind in self._packets else None

    def sigmet_saturation_dbm(self) -> float:
        stated_dbm = self.number(iwrf.RVP8_INFO, "f_saturation_dbm")
        return stated_dbm if stated_dbm and abs(stated_dbm) < 100 else SIGMET_SATURATION_DBM

    def _text(self, field: str) -> str | None:
        raw = self._packets[iwrf.RADAR_INFO][field] if iwrf.RADAR_INFO in self._packets else b""
        return raw.split(b"\0")[0].decode(errors="replace").strip() or None

    def mode(self, pulse: np.void, findings: Findings, polarization: str) -> Stated:
        """What is stated of pulses like this one, by the packets and by `input.polarization`.

        Raises for those that would be processed wrongly.
        """
        self._refuse_unsupported()
        layout, alternates = self._layout(min(int(pulse["n_channels"]), 2), polarization)
        width_us = stated(pulse["pulse_width_us"]) or self.number(iwrf.PROCESSING, "pulse_width_us")
        is_sigmet = bool(pulse["iq_encoding"] == iwrf.SIGMET_FL16)
        radar_for = cache(partial(copy.copy(self)._radar, findings, width_us, is_sigmet))
        code = _CODES.get(self._code(iwrf.PROCESSING, "xmit_phase_mode"), Code.UNDECLARED)
        from_rvp8 = iwrf.RVP8_INFO in self or (is_sigmet and bool(pulse["n_gates_burst"] == RVP8_BURST_GATES))
        return Stated(layout, alternates, self._phase(pulse), radar_for, code, from_rvp8=from_rvp8)

    @property
    def is_own(self) -> bool:
        return self._own_radar is not None

    def _code(self, kind: int, field: str) -> int:
        """0 if it is not set."""
        return max(0, int(self.number(kind, field) or 0))

    def _refuse_unsupported(self) -> None:
        platform = self._code(iwrf.RADAR_INFO, "platform_type")
        refusals = {
            "a scheme of more than two PRTs": self._code(iwrf.PROCESSING, "prf_mode") == 5,
            "an airborne radar (platform_type says aircraft)": platform in _AIRCRAFT,
            "an airborne or spaceborne radar (platform_type says satellite)": platform in _SATELLITES,
        }
        for name, applies in refusals.items():
            if applies:
                raise UnsupportedError(f"{name} is not supported")

    def _phase(self, pulse: np.void) -> Phase:
        if pulse["phase_cohered"] == 1:
            return Phase.COHERED
        return _PHASES.get(self._code(iwrf.PROCESSING, "xmit_phase_mode"), Phase.UNSTATED)

    def _layout(self, channels: int, setting: str) -> tuple[Layout | None, bool]:
        """The layout, or None where the pulses must show it; and whether they are known to alternate."""
        own_mode = self._code(iwrf.PROCESSING, "xmit_rcv_mode")
        mode = own_mode or _BY_POL_MODE.get(self._code(iwrf.PROCESSING, "pol_mode"), 0)
        if mode and mode not in _LAYOUTS:
            raise UnsupportedError(f"{_REFUSED_MODES.get(mode, 'this mode')} (xmit_rcv_mode {mode}) is not supported")
        layout = _LAYOUTS.get(mode)
        if layout and channels == 1:
            layout = Layout("h" if layout.polarization == "hv" else layout.polarization)
        if setting == "alternating":
            return None, True  # the flags may be of no use, whatever the header says
        if setting != "auto" and (layout is None or layout.polarization != setting):
            return chosen_layout(setting, channels), False
        if layout and layout.polarization == "alternating" and channels > 1 and not own_mode:
            return None, True  # pol_mode does not say which receiver holds V
        return layout, False

    def _radar(self, findings: Findings, width_us: float | None, is_sigmet: bool, layout: Layout) -> Radar:
        polarization = layout.polarization
        if self._own_radar and self._own_radar.polarization == polarization:
            return self._own_radar
        values = self._site() | self._calibration("v" if polarization == "v" else "h")
        values["prt_scheme"] = _SCHEMES.get(self._code(iwrf.PROCESSING, "prf_mode"))
        if polarization == "alternating":
            values["system_phidp_deg"] = self.number(iwrf.CALIBRATION, "phidp_rot_deg")
            if values["prt_scheme"]:
                raise UnsupportedError("alternating H/V transmission with two PRTs is not supported")
        if is_sigmet:
            values["saturation_dbm"] = self.sigmet_saturation_dbm()
        return findings.radar(**values, pulse_width_s=width_us and width_us / 1e6, polarization=polarization)

    def _site(self) -> dict[str, Any]:
        def either(field: str) -> float | None:
            return self.number(iwrf.RADAR_INFO, field) or self.number(iwrf.CALIBRATION, field)

        wavelength_cm = either("wavelength_cm")
        position = {key: self.number(iwrf.RADAR_INFO, key) for key in ("latitude_deg", "longitude_deg", "altitude_m")}
        if position["latitude_deg"] or position["longitude_deg"]:  # then a zero in the others is meant
            record = self._packets[iwrf.RADAR_INFO]
            position = {key: 0.0 if record[key] == 0 else value for key, value in position.items()}
        return position | {
            "name": self._text("radar_name") or self._text("site_name"),
            "wavelength_m": wavelength_cm and round(wavelength_cm / 100, 9),
            "beam_width_deg": either("beamwidth_deg_h"),
            "platform": _MOBILE.get(self._code(iwrf.RADAR_INFO, "platform_type")),
        }

    def _calibration(self, first: str) -> dict[str, Any]:
        def value(field: str) -> float | None:
            return self.number(iwrf.CALIBRATION, field)

        noise_dbm, base_dbz = value(f"noise_dbm_{first}c"), value(f"base_dbz_1km_{first}c")
        gain_db, constant_db = value(f"receiver_gain_db_{first}c"), value(f"radar_constant_{first}")
        if base_dbz is None and noise_dbm and gain_db and constant_db:
            base_dbz = noise_dbm - gain_db + abs(constant_db)  # writers differ in the constant's sign
        return {
            "noise_h_dbm": noise_dbm,
            "noise_v_dbm": value("noise_dbm_vc"),
            "base_dbz_1km": base_dbz,
            "dbz_offset_db": value("dbz_correction"),
            "zdr_offset_db": value("zdr_correction_db"),
        }


def stated(value: np.number) -> float | None:
    """None for −9999, NaN, and the zero that some writers leave. Keeps the decimal that the writer meant."""
    number = float(str(value))
    return number if math.isfinite(number) and number not in (0, iwrf.MISSING) else None


def _unescaped(xml: str) -> str:
    """As `xml.sax.saxutils.unescape`, whose import brings a whole HTTP client with it."""
    return xml.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
