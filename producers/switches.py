"""Corrections for sites whose pulses differ from their format's conventions."""

from dataclasses import replace

import numpy as np

from pipeline.model.pulses import PulseBlock, Sent
from pipeline.model.radar import Gates, Radar
from pipeline.settings.schema import Settings


class Switches:
    """Applies the `input` settings to blocks, and fills in the `radar` and `calibration` ones."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stated: tuple[Radar, Gates] | None = None
        self._last_count = 0

    def __call__(self, block: PulseBlock) -> PulseBlock:
        switches = self._settings.input
        swap = switches.swap_channels and block.radar.is_polarimetric
        if (self._settings.radar.prt_scheme or block.radar.prt_scheme) == "staggered":
            block = self._to_common_gates(block)
        if self._stated != (block.radar, block.gates):
            self._stated = (block.radar, block.gates)
            radar = _swapped(block.radar) if swap else block.radar
            flips = {name: getattr(radar, name) != getattr(switches, name) for name in ("flip_velocity", "flip_phidp")}
            self._radar = radar.model_copy(update=flips).overridden(self._settings.radar, self._settings.calibration)
            self._gates = block.gates.model_copy(update={"first_m": block.gates.first_m + switches.first_gate_offset_m})
        if swap:
            pulses = block.pulses.copy()
            pulses["sent"] = np.where(pulses["sent"], Sent.H + Sent.V - pulses["sent"], 0)
            block = replace(block, pulses=pulses, iq=np.ascontiguousarray(block.iq[:, ::-1]))
        return replace(block, radar=self._radar, gates=self._gates)

    def _to_common_gates(self, block: PulseBlock) -> PulseBlock:
        """The longer of two staggered periods may hold more gates. Only those that both hold can be integrated."""
        before, self._last_count = self._last_count, block.gates.count
        if len(block) > 1 or not 0 < before < block.gates.count:
            return block
        return replace(block, gates=block.gates.model_copy(update={"count": before}), iq=block.iq[:, :, :before])


def _swapped(radar: Radar) -> Radar:
    """Each noise level stays with its samples, and a given power keeps its reflectivity."""
    base_dbz = None
    if radar.base_dbz_1km is not None and radar.noise_h_dbm is not None and radar.noise_v_dbm is not None:
        base_dbz = radar.base_dbz_1km + radar.noise_v_dbm - radar.noise_h_dbm
    return radar.model_copy(
        update={"noise_h_dbm": radar.noise_v_dbm, "noise_v_dbm": radar.noise_h_dbm, "base_dbz_1km": base_dbz}
    )
