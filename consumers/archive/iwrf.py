"""Blocks of pulses as IWRF packets."""

import json
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from pipeline.model import iwrf
from pipeline.model.pulses import Marker, PulseBlock, Scan, Sent

_SCAN_MODES = np.zeros(256, np.int32)
_SCAN_MODES[[Scan.PPI, Scan.RHI, Scan.STILL]] = 8, 3, 12
_MODES = {
    "hv": (5, 4, 3),
    "h": (1, 1, 1),
    "v": (10, 2, 0),
    "alternating": (2, 3, 1),
}  # xmit_rcv_mode, pol_mode, hv_flag


class IwrfEncoder:
    """Samples keep their encoding, so nothing is lost. Metadata go before the first block and after each change."""

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._described: tuple[object, ...] | None = None
        self._counter = 0
        self._prts_s: list[float] = []

    def __call__(self, block: PulseBlock) -> bytes:
        ranges_m = (block.gates.first_m, block.gates.spacing_m)  # each pulse states its own number of gates
        state: tuple[object, ...] = (block.radar, ranges_m, block.stream, _is_phased(block), self._prf_mode(block))
        head = b"" if state == self._described else self._metadata(block)
        self._described = state
        return head + self._pulses(block)

    def _prf_mode(self, block: PulseBlock) -> int:
        """2, 3 and 4 stand for staggering by 2/3, 3/4 and 4/5, which shows once two pulses have come."""
        if block.radar.prt_scheme != "staggered":
            return 6 if block.radar.prt_scheme == "dual" else 1
        self._prts_s = [*self._prts_s, *block.pulses["prt_s"][-2:].tolist()][-2:]
        short_s, long_s = min(self._prts_s), max(self._prts_s)
        return min(max(round(short_s / (long_s - short_s)), 2), 4) if 0 < short_s < long_s < 1e3 else 2

    def _packets(self, kind: int, times_ns: np.ndarray, payload_bytes: int = 0, /, **values: Any) -> np.ndarray:
        layout = iwrf.LAYOUTS[kind]
        packets = np.zeros(len(times_ns), layout)
        if kind == iwrf.CALIBRATION:
            packets.view("<f4")[14:71] = iwrf.MISSING
        packets["id"], packets["len_bytes"], packets["version_num"] = kind, layout.itemsize + payload_bytes, 1
        packets["seq_num"] = self._counter + 1 + np.arange(len(packets))
        packets["time_secs"], packets["time_nano_secs"] = np.divmod(times_ns, 10**9)
        for name, value in values.items():
            packets[name] = iwrf.MISSING if value is None else value
        self._counter += len(packets)
        return packets

    def _metadata(self, block: PulseBlock) -> bytes:
        radar, time_ns = block.radar, block.pulses["time_ns"][:1]
        beam = {
            "wavelength_cm": radar.wavelength_m and radar.wavelength_m * 100,
            "beamwidth_deg_h": radar.beam_width_deg,
        }
        first = "v" if radar.polarization == "v" else "h"
        levels = {"noise_dbm_vc": radar.noise_v_dbm} | {f"noise_dbm_{first}c": radar.noise_h_dbm}
        # IWRF has no place for some of what we know, so a status packet repeats all of it.
        own = {"version": iwrf.OWN_VERSION, "origin": self._origin, "stream": block.stream, "radar": radar.model_dump()}
        text = f"<pulsewise>{escape(json.dumps(own))}</pulsewise>\0".encode()
        text = text.ljust(-(-len(text) // 8) * 8, b"\0")
        packets = [
            self._packets(iwrf.SYNC, time_ns, magik=b"****~~~~"),
            self._packets(
                iwrf.RADAR_INFO,
                time_ns,
                latitude_deg=radar.latitude_deg,
                longitude_deg=radar.longitude_deg,
                altitude_m=radar.altitude_m,
                platform_type=iwrf.PLATFORMS[radar.platform or "fixed"],
                beamwidth_deg_v=radar.beam_width_deg,
                radar_name=(radar.name or "").encode()[:31].decode(errors="ignore").encode(),
                **beam,
            ),
            self._packets(
                iwrf.PROCESSING,
                time_ns,
                xmit_rcv_mode=_MODES[radar.polarization][0],
                pol_mode=_MODES[radar.polarization][1],
                xmit_phase_mode=2 if _is_phased(block) else 1,
                prf_mode=self._prf_mode(block),
                prt_usec=block.pulses["prt_s"][0] * 1e6,
                pulse_width_us=radar.pulse_width_s and radar.pulse_width_s * 1e6,
                start_range_m=block.gates.first_m,
                gate_spacing_m=block.gates.spacing_m,
            ),
            self._packets(
                iwrf.CALIBRATION,
                time_ns,
                zdr_correction_db=radar.zdr_offset_db or 0,
                phidp_rot_deg=radar.system_phidp_deg,
                dbz_correction=radar.dbz_offset_db or 0,
                **{f"base_dbz_1km_{first}c": radar.base_dbz_1km},
                **levels,
                **beam,
            ),
            self._packets(iwrf.STATUS, time_ns, len(text), xml_len=len(text)),
        ]
        return b"".join(packet.tobytes() for packet in packets) + text

    def _pulses(self, block: PulseBlock) -> bytes:
        radar, gates, pulses = block.radar, block.gates, block.pulses
        samples = np.ascontiguousarray(block.iq).reshape(len(block), -1).view(np.uint8)
        scaled = block.iq.dtype == np.int16
        fixed_deg, rhi = np.nan_to_num(pulses["fixed_angle_deg"], nan=iwrf.MISSING), pulses["scan"] == Scan.RHI
        headers = self._packets(
            iwrf.PULSE,
            pulses["time_ns"],
            samples.shape[1],
            pulse_seq_num=pulses["sequence"],
            scan_mode=_SCAN_MODES[pulses["scan"]],
            volume_num=pulses["volume"],
            sweep_num=pulses["sweep"],
            fixed_el=np.where(rhi, iwrf.MISSING, fixed_deg),
            fixed_az=np.where(rhi, fixed_deg, iwrf.MISSING),
            elevation=pulses["elevation_deg"],
            azimuth=pulses["azimuth_deg"],
            prt=pulses["prt_s"],
            prt_next=None,
            pulse_width_us=radar.pulse_width_s and radar.pulse_width_s * 1e6,
            n_gates=gates.count,
            n_channels=radar.channels,
            iq_encoding=iwrf.SCALED_SI16 if scaled else iwrf.FL32,
            hv_flag=np.where(pulses["sent"] == Sent.V, 0, _MODES[radar.polarization][2]),
            antenna_transition=pulses["markers"] & int(Marker.BETWEEN_SWEEPS) > 0,
            phase_cohered=not _is_phased(block),
            burst_arg=pulses["phase_deg"][:, None],
            n_data=2 * radar.channels * gates.count,
            iq_offset=[2 * channel * gates.count * (channel < radar.channels) for channel in range(4)],
            scale=pulses["scale"] if scaled else 1,
            start_range_m=gates.first_m,
            gate_spacing_m=gates.spacing_m,
            event_flags=pulses["markers"] & 15,
            status=pulses["markers"] & int(Marker.RAY_START | Marker.RAY_END | Marker.UNNUMBERED),
        )
        return np.concatenate([headers.view(np.uint8).reshape(len(block), -1), samples], axis=1).tobytes()


def _is_phased(block: PulseBlock) -> bool:
    return bool(block.pulses["phase_deg"].any())
