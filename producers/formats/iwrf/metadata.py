"""What IWRF's metadata packets say about the radar and its mode."""

import math
import re
from contextlib import suppress
from typing import Any, NamedTuple
from xml.sax.saxutils import unescape

import numpy as np
from pydantic import ValidationError

from pipeline.errors import UnsupportedError
from pipeline.model import iwrf
from pipeline.model.radar import Radar, Record
from producers.formats.findings import Findings

SIGMET_SATURATION_DBM = 6.0  # unless an rvp8_ops_info packet says otherwise

# xmit_rcv_mode: the polarisation, and the first channel that is co-polar.
_MODES = {1: ("h", 0), 5: ("hv", 0), 7: ("h", 0), 8: ("v", 1), 10: ("v", 0)}
_MODES |= dict.fromkeys((2, 3, 4), ("alternating", 0))
_REFUSED_MODES = {
    6: "simultaneous H+V with receivers swapped on each pulse",
    9: "HHVV transmission",
}
_SCHEMES = {2: "staggered", 3: "staggered", 4: "staggered", 6: "dual"}  # by prf_mode


class Mode(NamedTuple):
    radar: Radar
    first_channel: int
    fixed_receivers: bool  # alternating, with V pulses co-polar in the second channel
    random_phase: bool


class _Own(Record):
    radar: Radar
    stream: int


class Metadata:
    """Each packet holds until the next of its kind."""

    def __init__(self) -> None:
        self._packets: dict[int, np.void] = {}
        self._own_radar: Radar | None = None
        self.stream = 0

    def __contains__(self, kind: int) -> bool:
        return kind in self._packets

    def update(self, kind: int, record: np.void) -> None:
        self._packets[kind] = record
        self._own_radar = None

    def take_status(self, text: bytes) -> None:
        """Our own recordings repeat the radar here, exactly and with what IWRF has no place for."""
        if match := re.match(rb"<pulsewise>([^<]{0,8192})</pulsewise>", text):
            with suppress(ValidationError):
                own = _Own.model_validate_json(unescape(match[1].decode(errors="replace")))
                self._own_radar, self.stream = own.radar, own.stream

    def number(self, kind: int, field: str) -> float | None:
        return stated(self._packets[kind][field]) if kind in self._packets else None

    def sigmet_saturation_dbm(self) -> float:
        stated_dbm = self.number(iwrf.RVP8_INFO, "f_saturation_dbm")
        return stated_dbm if stated_dbm and abs(stated_dbm) < 100 else SIGMET_SATURATION_DBM

    def _text(self, field: str) -> str | None:
        raw = self._packets[iwrf.RADAR_INFO][field] if iwrf.RADAR_INFO in self._packets else b""
        return raw.split(b"\0")[0].decode(errors="replace").strip() or None

    def mode(self, pulse: np.void, findings: Findings) -> Mode:
        """How to read pulses like this one. Raises for those that would be processed wrongly."""
        self._refuse_unsupported()
        random_phase = self.number(iwrf.PROCESSING, "xmit_phase_mode") == 2 and pulse["phase_cohered"] != 1
        if random_phase and pulse["n_gates_burst"] <= 0 and not abs(pulse["burst_arg"][0]) <= 720:
            raise UnsupportedError("a random (magnetron) transmit phase without its burst is not supported")
        polarization, first_channel = self._polarization(pulse)
        first_channel = min(first_channel, pulse["n_channels"] - 1)
        if polarization == "hv" and pulse["n_channels"] < 2:
            polarization = "h"
        how = (
            first_channel,
            self.number(iwrf.PROCESSING, "xmit_rcv_mode") == 4 and pulse["n_channels"] > 1,
            random_phase,
        )
        if self._own_radar and self._own_radar.polarization == polarization:
            return Mode(self._own_radar, *how)
        values = self._site() | self._calibration("v" if polarization == "v" else "h")
        values["prt_scheme"] = _SCHEMES.get(int(self.number(iwrf.PROCESSING, "prf_mode") or 0))
        if polarization == "alternating":
            values["system_phidp_deg"] = self.number(iwrf.CALIBRATION, "phidp_rot_deg")
            if values["prt_scheme"]:
                raise UnsupportedError("alternating H/V transmission with two PRTs is not supported")
        width_us = stated(pulse["pulse_width_us"]) or self.number(iwrf.PROCESSING, "pulse_width_us")
        if pulse["iq_encoding"] == iwrf.SIGMET_FL16:
            values["saturation_dbm"] = self.sigmet_saturation_dbm()
        radar = findings.radar(**values, pulse_width_s=width_us and width_us / 1e6, polarization=polarization)
        return Mode(radar, *how)

    def _refuse_unsupported(self) -> None:
        refusals = {
            "a scheme of more than two PRTs": self.number(iwrf.PROCESSING, "prf_mode") == 5,
            "SZ(8/64) phase coding": self.number(iwrf.PROCESSING, "xmit_phase_mode") == 3,
            "an airborne radar": self.number(iwrf.RADAR_INFO, "platform_type") == 4,
        }
        for name, applies in refusals.items():
            if applies:
                raise UnsupportedError(f"{name} is not supported")

    def _polarization(self, pulse: np.void) -> tuple[str, int]:
        mode = int(self.number(iwrf.PROCESSING, "xmit_rcv_mode") or 0)
        if not mode:
            by_pol_mode = {1: 1, 2: 10, 3: 2, 4: 5, 5: 9}
            unstated = 5 if pulse["hv_flag"] == 3 else 1
            mode = by_pol_mode.get(int(self.number(iwrf.PROCESSING, "pol_mode") or 0), unstated)
        if mode not in _MODES:
            raise UnsupportedError(f"{_REFUSED_MODES.get(mode, 'this mode')} (xmit_rcv_mode {mode}) is not supported")
        return _MODES[mode]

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
