"""Moments made fit for differencing across the beam: masked, then smoothed along range."""

from collections.abc import Callable, Collection

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import NAN, ONE, ZERO, decibels, f32, phase_deg, phasor
from pipeline.model.fields import FLAGS_FIELD, Flag
from pipeline.model.rays import SweepInfo
from pipeline.settings.schema import Quality

Z_H, Z_DR, Z_HV, PHI_DP = range(4)  # rows of a profile
_CLUTTER = int(Flag.CLUTTER)
COHERENCE_M = 2000.0


def power_field(names: Collection[str]) -> str | None:
    """The field that stands for Z_H, or None if these fields give no profile.

    At one range SNR differs from reflectivity by a constant, so it has the same gradients.
    """
    if not all(name in names for name in ("ZDR", "PHIDP", "RHOHV")):
        return None
    return next((name for name in ("DBZH", "SNRH") if name in names), None)


class Smoother:
    def __init__(self, info: SweepInfo, names: Collection[str], settings: Quality) -> None:
        power = power_field(names) or ""
        has_snr = "SNRH" in names
        self._names = (power, "ZDR", "PHIDP", "RHOHV", "SNRH" if has_snr else power)
        self._options = (
            float(settings.min_snr_db) if has_snr else -np.inf,
            float(settings.min_coherence),
            float(info.phidp_period_deg),
            half_window(COHERENCE_M, info.gates.spacing_m),
            half_window(settings.smoothing_m, info.gates.spacing_m),
        )

    def __call__(self, field: Callable[[str], np.ndarray]) -> np.ndarray:
        """The (4, gate) profile of one ray, NaN where under half of the window is usable."""
        z, zdr, phidp, rhohv, snr = (np.array(field(name), np.float32) for name in self._names)
        return _profile(z, zdr, phidp, rhohv, snr, np.array(field(FLAGS_FIELD)), *self._options)


@kernel
def _profile(
    z: np.ndarray,
    zdr: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray,
    snr: np.ndarray,
    flags: np.ndarray,
    min_snr_db: float,
    min_coherence: float,
    period_deg: float,
    coherence_half: int,
    half: int,
) -> np.ndarray:
    gates = len(z)
    terms = np.empty((6, gates), np.float32)
    count, cosine, sine, z_h, z_dr, z_hv = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    for g in range(gates):
        z_hv[g] = z[g] - f32(0.5) * zdr[g] + decibels(rhohv[g])
    # RHOHV is never a reason to mask: that would remove the very gates to be flagged.
    for g in range(gates):
        weather = (snr[g] >= f32(min_snr_db)) & (flags[g] & _CLUTTER == 0)
        count[g] = ONE if weather & (abs(z_hv[g] + phidp[g]) < f32(1e6)) else ZERO
    for g in range(gates):
        c, s = phasor(phidp[g] * f32(1 / period_deg))
        cosine[g], sine[g] = (c if count[g] else ZERO), (s if count[g] else ZERO)

    near = running_sums(terms[:3], coherence_half)
    for g in range(gates):
        least = f32(min_coherence) * near[0, g] * f32(0.99999)
        count[g] = count[g] if near[1, g] * near[1, g] + near[2, g] * near[2, g] >= least * least else ZERO
    for target, source in ((cosine, cosine), (sine, sine), (z_hv, z_hv), (z_h, z), (z_dr, zdr)):
        for g in range(gates):
            target[g] = source[g] if count[g] else ZERO

    sums = running_sums(terms, half)
    out = np.empty((4, gates), np.float32)
    for g in range(gates):
        inside = min(g, half) + min(gates - 1 - g, half) + 1
        count[g] = ONE / sums[0, g] if f32(2) * sums[0, g] >= f32(inside) else NAN
    for row in range(3):
        target, source = out[row], sums[3 + row]
        for g in range(gates):
            target[g] = source[g] * count[g]
    for g in range(gates):
        out[PHI_DP, g] = phase_deg(sums[2, g] * count[g], sums[1, g] * count[g]) * f32(period_deg / 360)
    return out
