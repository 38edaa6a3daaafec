"""Random echo voltages with given statistics, continuous in time however they are drawn.

Each slab of range has white noise on a row of knots, read through a Gaussian kernel at a pace set by the spectrum
width. That gives exactly the correlation exp(−8 (π σv t/λ)²), for any pulse spacing and for widths that change.
"""

import math

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import exp, f32, phasor
from pipeline.model.radar import LIGHT_SPEED_M_S, Gates
from producers.simulator.beam import Echo

_KNOTS = 8
_SPREAD = 1.2  # of the kernel, in knots: wide enough that power ripples by under 0.01 dB between them
_NORM = (_SPREAD * math.sqrt(math.pi / 2)) ** -0.5 / math.sqrt(2)


class Voltages:
    def __init__(self, gates: Gates, wavelength_m: float, pulse_width_s: float, rng: np.random.Generator) -> None:
        self._wavelength_m, self._rng, self._gates = wavelength_m, rng, gates.count
        # A pulse longer than a gate covers slabs that its neighbours share, which makes the correlation along range
        # 1 − lag/length. Each gate spacing is then two slabs: the part that the pulse's far end covers, and the rest.
        length = max(1.0, LIGHT_SPEED_M_S * pulse_width_s / 2 / gates.spacing_m)
        whole, part = int(length + 1e-6), length % 1
        shares = np.array([part, 1 - part] if 1e-6 < part < 1 - 1e-6 else [1.0])
        self._stride, self._span = len(shares), whole * len(shares) + len(shares) - 1
        slabs = np.arange((gates.count - 1) * self._stride + self._span)
        self._gate_of = np.clip((slabs - (self._span - 1) // 2) // self._stride, 0, gates.count - 1)
        self._share = shares[slabs % self._stride] / length
        self._knots = rng.standard_normal((_KNOTS, 4, len(slabs)), np.float32)
        self._position = rng.random(len(slabs), np.float32)
        self._turns = np.zeros(len(slabs), np.float32)
        self._terms = np.zeros((6, len(slabs)), np.float32)

    def aim(self, echo: Echo) -> None:
        """Set the statistics of the pulses to come."""
        power_h, power_v, cross, velocity_m_s, width_m_s = (
            np.broadcast_to(values, self._gates)[self._gate_of] for values in echo
        )
        amplitude = np.sqrt(power_h)
        shared = cross / np.maximum(amplitude, 1e-30)
        own = np.sqrt(np.maximum(power_v - np.abs(shared) ** 2, 0))
        self._terms[:4] = np.array([amplitude, shared.real, shared.imag, own]) * (_NORM * np.sqrt(self._share))
        self._terms[4] = -2 * velocity_m_s / self._wavelength_m  # turns per second: moving away lags the phase
        self._terms[5] = _SPREAD * 4 * np.pi * width_m_s / self._wavelength_m  # knots per second

    def add(self, intervals_s: np.ndarray, iq: np.ndarray) -> None:
        """Add to complex64 (pulse, 2, gate) the pulses that come these intervals after the one before."""
        state = (self._knots, self._position, self._turns)
        _add(intervals_s.astype(np.float32), self._terms, *state, self._stride, self._span, self._rng, iq.view(f32))


@kernel
def _add(
    intervals_s: np.ndarray,
    terms: np.ndarray,
    knots: np.ndarray,
    position: np.ndarray,
    turns: np.ndarray,
    stride: int,
    span: int,
    rng: np.random.Generator,
    out: np.ndarray,
) -> None:
    slabs = len(position)
    unit, weight = np.empty((4, slabs), np.float32), np.empty(slabs, np.float32)
    for n in range(len(intervals_s)):
        for s in range(slabs):
            position[s] += min(terms[5, s] * intervals_s[n], f32(_KNOTS))
            while position[s] >= 1:
                position[s] -= 1
                for part in range(4):
                    for k in range(_KNOTS - 1):
                        knots[k, part, s] = knots[k + 1, part, s]
                    knots[_KNOTS - 1, part, s] = rng.standard_normal()
        unit[:] = 0
        for k in range(_KNOTS):
            for s in range(slabs):
                distance = (position[s] + f32(_KNOTS // 2 - 1 - k)) * f32(1 / _SPREAD)
                weight[s] = exp(-distance * distance)
            for part in range(4):
                total, knot = unit[part], knots[k, part]
                for s in range(slabs):
                    total[s] += weight[s] * knot[s]
        for s in range(slabs):
            turns[s] += terms[4, s] * intervals_s[n]
            turns[s] -= np.rint(turns[s])
            cosine, sine = phasor(turns[s])
            re, im = unit[0, s] * cosine - unit[1, s] * sine, unit[0, s] * sine + unit[1, s] * cosine
            own_re, own_im = unit[2, s] * cosine - unit[3, s] * sine, unit[2, s] * sine + unit[3, s] * cosine
            unit[0, s], unit[1, s] = terms[0, s] * re, terms[0, s] * im
            unit[2, s] = terms[1, s] * re - terms[2, s] * im + terms[3, s] * own_re
            unit[3, s] = terms[1, s] * im + terms[2, s] * re + terms[3, s] * own_im
        for part in range(4):
            row, source = out[n, part // 2], unit[part]
            for k in range(span):
                for g in range(len(row) // 2):
                    row[2 * g + part % 2] += source[g * stride + k]
