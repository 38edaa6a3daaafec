"""A Gaussian beam: the scene summed over sub-beams, so that beam filling emerges and its true bias is known."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.model.radar import Gates, Radar
from pipeline.theory.beam import SIGMA_PER_WIDTH, Smear
from pipeline.theory.echo import gas_loss_db
from producers.simulator.scenes import Medium, Scene

STEPS_PER_BEAM = 4  # sub-beams per 3 dB width
_HALF = 5  # sub-beams on each side of the axis: 4.2 standard deviations of the two-way pattern
_OFFSETS = np.arange(-_HALF, _HALF + 1, dtype=np.float32)
_WEIGHTS = np.exp(-0.5 * (_OFFSETS / STEPS_PER_BEAM * 4 * math.sqrt(math.log(2))) ** 2)  # σ = Ω/(4√ln2)
_WEIGHTS /= _WEIGHTS.sum()
_POINTINGS = 2000  # follow an exponential window for eight time constants
_AT_REST = Smear()
_NEPER_PER_DB = math.log(10) / 10


class Echo(NamedTuple):
    """The statistics of the received signal at each gate; powers in the units of the samples, squared."""

    power_h: np.ndarray
    power_v: np.ndarray
    cross: np.ndarray  # mean of v conj(h)
    velocity_m_s: np.ndarray
    width_m_s: np.ndarray


class Truth(NamedTuple):
    """What the beam and the window do to each gate, against the value on its axis."""

    axis: Medium
    zdr_bias_db: np.ndarray
    phidp_bias_deg: np.ndarray
    rhohv_factor: np.ndarray  # against the beam's mean intrinsic ρhv


class Beam:
    def __init__(self, radar: Radar, gates: Gates, scene: Scene) -> None:
        assert radar.beam_width_deg and radar.noise_h_dbm is not None and radar.base_dbz_1km is not None
        self._scene = scene
        self._step_deg = radar.beam_width_deg / STEPS_PER_BEAM
        self._range_m = gates.range_m.astype(np.float32)
        range_km = np.maximum(gates.range_m, 1) / 1000
        loss_db = 20 * np.log10(range_km)
        self._power_per_z = 10 ** ((radar.noise_h_dbm - radar.base_dbz_1km - loss_db) / 10)
        self._wavelength_m = radar.wavelength_m
        self._slices: dict[tuple[bool, float, int], np.ndarray] = {}

    def step_deg(self, rhi: bool, fixed_deg: float) -> float:
        """The change of the scanned angle that moves the beam by one sub-beam."""
        return self._step_deg if rhi else self._azimuth_step_deg(fixed_deg)

    def echo(self, rhi: bool, fixed_deg: float, index: int, time_s: float, *, fresh: bool = False) -> Echo:
        """With the scanned angle at `index` steps. Unless `fresh`, slices shared with the last call are reused."""
        step_deg, known = self.step_deg(rhi, fixed_deg), {} if fresh else self._slices
        keys = [(rhi, fixed_deg, index + k) for k in range(-_HALF, _HALF + 1)]
        self._slices = {
            key: known[key] if key in known else self._slice(rhi, fixed_deg, key[2] * step_deg, time_s) for key in keys
        }
        z_h, z_v, real, imag, first, second, _, _ = np.tensordot(_WEIGHTS, list(self._slices.values()), 1)
        velocity_m_s = first / z_h
        width_m_s = np.sqrt(np.maximum(second / z_h - velocity_m_s**2, 0))  # shear across the beam widens it
        elevation_deg = index * step_deg if rhi else fixed_deg
        gas_db = gas_loss_db(range_m=self._range_m, elevation_deg=elevation_deg, wavelength_m=self._wavelength_m)
        scale = self._power_per_z * np.exp(-_NEPER_PER_DB * gas_db)
        return Echo(z_h * scale, z_v * scale, (real + 1j * imag) * scale, velocity_m_s, width_m_s)

    def truth(
        self, azimuth_deg: float, elevation_deg: float, time_s: float, smear: Smear = _AT_REST, *, rhi: bool = False
    ) -> Truth:
        """Of a ray at these stated angles, whose window spreads it along the scanned angle by `smear`."""
        scanned_deg, fixed_deg = (elevation_deg, azimuth_deg) if rhi else (azimuth_deg, elevation_deg)
        step_deg = self.step_deg(rhi, fixed_deg)
        steps, weights = _smeared_pattern(smear, step_deg)
        slices = [self._slice(rhi, fixed_deg, float(scanned_deg + step * step_deg), time_s) for step in steps]
        z_h, z_v, real, imag, _, _, coherent, geometric = np.tensordot(weights, slices, 1).astype(float)
        column = np.ones((1, 1), np.float32)
        seen = self._scene(column * azimuth_deg, column * elevation_deg, self._range_m, time_s)
        axis = Medium(*(np.broadcast_to(value, (1, len(z_h)))[0] for value in seen))
        cross = (real + 1j * imag) * np.exp(-1j * np.radians(axis.phidp_deg))
        factor = np.abs(cross) / np.sqrt(z_h * z_v) / (coherent / geometric)
        return Truth(axis, 10 * np.log10(z_h / z_v) - axis.zdr_db, np.angle(cross, deg=True), factor)

    def _azimuth_step_deg(self, elevation_deg: float) -> float:
        return self._step_deg / max(abs(math.cos(math.radians(elevation_deg))), 0.05)

    def _slice(self, rhi: bool, fixed_deg: float, scanned_deg: float, time_s: float) -> np.ndarray:
        """Weighted sums over one line of sub-beams, at right angles to the scan."""
        across = (fixed_deg + _OFFSETS * (self._azimuth_step_deg(scanned_deg) if rhi else self._step_deg))[:, None]
        along = np.full_like(across, scanned_deg)
        azimuth_deg, elevation_deg = (across, along) if rhi else (along, across)
        medium = self._scene(azimuth_deg % 360, elevation_deg, self._range_m, time_s)
        z_h = np.exp(_NEPER_PER_DB * medium.dbz)
        ratio = np.exp(-0.5 * _NEPER_PER_DB * medium.zdr_db)
        geometric, phase = z_h * ratio, np.radians(medium.phidp_deg)
        coherent = geometric * medium.rhohv
        terms = (
            z_h,
            geometric * ratio,
            coherent * np.cos(phase),
            coherent * np.sin(phase),
            z_h * medium.velocity_m_s,
            z_h * (medium.velocity_m_s**2 + medium.width_m_s**2),
            coherent,
            geometric,
        )
        out = np.empty((len(terms), len(self._range_m)), np.float32)
        for row, term in zip(out, terms, strict=True):
            row[:] = _WEIGHTS @ term if np.ndim(term) == 2 and len(term) > 1 else np.ravel(term)
        return out


def _smeared_pattern(smear: Smear, step_deg: float) -> tuple[np.ndarray, np.ndarray]:
    """Sub-beams, in steps from the stated angle, and their weights: the pattern summed over the window's pointings."""
    share = (np.arange(_POINTINGS) + 0.5) / _POINTINGS  # each pointing stands for an equal share of the window's weight
    pointings = (smear.width_deg * (share - 0.5) + smear.tail_deg * (1 + np.log(share))) / step_deg
    steps = np.arange(round(pointings.min()) - _HALF, round(pointings.max()) + _HALF + 1)
    weights = np.exp(-0.5 * ((steps[:, None] - pointings) / (STEPS_PER_BEAM * SIGMA_PER_WIDTH)) ** 2).sum(axis=1)
    return steps, weights / weights.sum()
