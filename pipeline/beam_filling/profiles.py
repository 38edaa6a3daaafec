"""Profiles: the moments of a ray made fit for differencing across the beam, by masking and smoothing along range.

A profile is a (row, gate) array. Z_H, ZDR and Z_HV in dB and ΦDP in degrees are the quantities in Ryzhkov's formulas.
Unsmoothed, noise alone would flag a fifth of uniform rain. The last row is the steepest gradient of ΦDP that the path
so far can have built up.
"""

from collections.abc import Collection, Mapping

import numpy as np

from pipeline.kernels.jit import inline, kernel
from pipeline.kernels.running import half_window, running_sums
from pipeline.kernels.vector import NAN, ONE, ZERO, decibels, f32, phase_deg, phasor, wrap
from pipeline.model.fields import Flag
from pipeline.model.rays import SweepInfo
from pipeline.settings.schema import Quality

COHERENCE_M = 2000.0  # over this, the ΦDP of rain is steady and that of noise is not
LEAST_USABLE_SHARE = 0.5  # of the smoothing window; with less, the mean speaks for another range
ROUNDING_MARGIN = 0.99999  # lets a constant phase pass a coherence limit of 1 in float32
LARGEST_VALUE = 1e6  # dB or degrees; beyond any measurement, so only damaged values fail
VECTOR_GATES = 32  # a loop over a multiple of this has no slow remainder
NO_PERIOD = 1e9  # so long that wrapping leaves a difference in dB as it is

LEAST_DEPTH_M = 1000.0  # KDP takes at least this height to fall to nothing; set on real volumes
HEAVIEST_KDP_DEG_M = 0.01  # may fill the path before the first gate, where nothing is seen

Z_H, Z_DR, Z_HV, PHI_DP, STEEPEST = range(5)  # the rows of a profile
PROFILE_ROWS = 5
_COUNT, _COSINE, _SINE, _SUM_Z_H, _SUM_Z_DR, _SUM_Z_HV = range(6)  # the rows that are summed along range
_SUMMED_ROWS = 6
_CLUTTER = int(Flag.CLUTTER)
_NON_WEATHER = int(Flag.NON_WEATHER)


def power_field(names: Collection[str]) -> str | None:
    """The field that stands for Z_H, or None if these fields give no profile.

    At one range SNR differs from reflectivity by a constant, so it has the same gradients.
    """
    if "ZDR" not in names or "PHIDP" not in names or "RHOHV" not in names:
        return None
    return "DBZH" if "DBZH" in names else "SNRH" if "SNRH" in names else None


def masked_flags(settings: Quality) -> int:
    """A gate with one of these flags gives no gradient and gets no index."""
    return _CLUTTER if settings.method == "paper" else _CLUTTER | _NON_WEATHER


@inline
def row_period(row: int, phidp_period_deg: float) -> float:
    """The period at which differences in this row wrap, so that one loop serves all rows."""
    return f32(phidp_period_deg) if row == PHI_DP else f32(NO_PERIOD)


class Smoother:
    """Makes the profiles of one sweep's rays."""

    def __init__(self, info: SweepInfo, names: Collection[str], settings: Quality) -> None:
        self._power_name = power_field(names) or ""
        has_snr = "SNRH" in names
        self._snr_name = "SNRH" if has_snr else self._power_name
        self._min_snr_db = float(settings.min_snr_db) if has_snr else -np.inf
        self._masked = masked_flags(settings)
        self._depths_per_degree = (np.radians(np.maximum(info.gates.range_m, 0)) / LEAST_DEPTH_M).astype(np.float32)
        first_m = max(info.gates.first_m, 0)
        self._unseen = 2 * HEAVIEST_KDP_DEG_M * first_m * float(np.radians(first_m / 2)) / LEAST_DEPTH_M
        self._min_coherence = float(settings.min_coherence)
        self._period_deg = float(info.phidp_period_deg)
        self._coherence_half = half_window(COHERENCE_M, info.gates.spacing_m)
        self._smoothing_half = half_window(settings.smoothing_m, info.gates.spacing_m)

    def smooth(self, fields: Mapping[str, np.ndarray], flags: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fills `out` (ray, row, gate) from (ray, gate) arrays, with NaN where too little of the window is usable.

        Returns for each ray the number of gates beyond which it has no echo.
        """
        return _profiles(
            fields[self._power_name],
            fields["ZDR"],
            fields["PHIDP"],
            fields["RHOHV"],
            fields[self._snr_name],
            flags,
            self._masked,
            self._min_snr_db,
            self._min_coherence,
            self._period_deg,
            self._coherence_half,
            self._smoothing_half,
            self._depths_per_degree,
            self._unseen,
            out,
        )


@kernel
def _profiles(
    z: np.ndarray,
    zdr: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray,
    snr: np.ndarray,
    flags: np.ndarray,
    masked: int,
    min_snr_db: float,
    min_coherence: float,
    period_deg: float,
    coherence_half: int,
    half: int,
    depths_per_degree: np.ndarray,
    unseen: float,
    out: np.ndarray,
) -> np.ndarray:
    rays, gates = z.shape
    ends = np.empty(rays, np.int64)
    for ray in range(rays):
        end = gates
        while end > 0 and not snr[ray, end - 1] >= f32(min_snr_db):
            end -= 1
        end += half  # as far as the last usable gate is smoothed
        end = min(end + -end % VECTOR_GATES, gates)
        profile = out[ray]
        moments = (z[ray][:end], zdr[ray], phidp[ray], rhohv[ray], snr[ray], flags[ray])
        _profile(*moments, masked, min_snr_db, min_coherence, period_deg, coherence_half, half, profile)
        _steepest(profile[PHI_DP][:end], depths_per_degree, period_deg, unseen, profile[STEEPEST])
        for row in range(STEEPEST):
            profile[row][end:] = NAN
        ends[ray] = end
    return ends


@kernel
def _steepest(
    phidp: np.ndarray, depths_per_degree: np.ndarray, period_deg: float, unseen: float, out: np.ndarray
) -> None:
    """|∂ΦDP/∂elevation| ≤ Σ (rise of ΦDP at r) × r × 0.01745 / LEAST_DEPTH_M.

    Near the radar two sweeps pass through the same rain. If their ΦDP differs from there on, the rain has changed.
    Only a rise above the highest ΦDP so far counts, or noise would add up.
    `unseen` is for the path before the first gate.
    """
    last = NAN
    below_highest, bound = ZERO, f32(unseen)
    for g in range(len(phidp)):
        if not np.isnan(phidp[g]):
            step = phidp[g] - last
            if not abs(step) < f32(period_deg / 2):
                step = ZERO if np.isnan(last) else wrap(step, f32(period_deg))
            bound += max(step - below_highest, ZERO) * depths_per_degree[g]
            below_highest = max(below_highest - step, ZERO)
            last = phidp[g]
        out[g] = bound
    out[len(phidp) :] = bound


@kernel
def _profile(
    z: np.ndarray,
    zdr: np.ndarray,
    phidp: np.ndarray,
    rhohv: np.ndarray,
    snr: np.ndarray,
    flags: np.ndarray,
    masked: int,
    min_snr_db: float,
    min_coherence: float,
    period_deg: float,
    coherence_half: int,
    half: int,
    out: np.ndarray,
) -> None:
    """Of one ray, for as many gates as `z` has.

    To vectorise, the mask is a row of ones and zeros, tests are joined with `&`, and a NaN weight marks a gap.
    """
    gates = len(z)
    terms = np.empty((_SUMMED_ROWS, gates), np.float32)
    usable = terms[_COUNT]
    cosine, sine = terms[_COSINE], terms[_SINE]
    z_hv = terms[_SUM_Z_HV]
    for g in range(gates):
        z_hv[g] = z[g] - f32(0.5) * zdr[g] + decibels(rhohv[g])  # Z_HV = Z_H − ZDR/2 + 10 log ρhv

    # Mask weak, cluttered and missing gates. Low RHOHV is no reason: that would remove the very gates to be flagged.
    for g in range(gates):
        weather = (snr[g] >= f32(min_snr_db)) & (flags[g] & masked == 0)
        present = abs(z_hv[g] + phidp[g]) < f32(LARGEST_VALUE)
        usable[g] = ONE if weather & present else ZERO
    for g in range(gates):
        real, imag = phasor(phidp[g] * f32(1 / period_deg))
        cosine[g] = real if usable[g] else ZERO
        sine[g] = imag if usable[g] else ZERO

    # Mask gates around which the mean phasor of ΦDP is short.
    near = running_sums(terms[: _SINE + 1], coherence_half)
    for g in range(gates):
        least = f32(min_coherence) * near[_COUNT, g] * f32(ROUNDING_MARGIN)
        length_squared = near[_COSINE, g] * near[_COSINE, g] + near[_SINE, g] * near[_SINE, g]
        usable[g] = usable[g] if length_squared >= least * least else ZERO
    for term in (cosine, sine, z_hv):
        for g in range(gates):
            term[g] = term[g] if usable[g] else ZERO
    for g in range(gates):
        terms[_SUM_Z_H, g] = z[g] if usable[g] else ZERO
    for g in range(gates):
        terms[_SUM_Z_DR, g] = zdr[g] if usable[g] else ZERO

    # Take running means of what is left, that of ΦDP as a circular mean.
    sums = running_sums(terms, half)
    weight = usable  # the mask has served, and its row is reused
    for g in range(gates):
        window_gates = min(g, half) + min(out.shape[1] - 1 - g, half) + 1
        enough = sums[_COUNT, g] >= f32(LEAST_USABLE_SHARE) * f32(window_gates)
        weight[g] = ONE / sums[_COUNT, g] if enough else NAN
    for row, summed_row in ((Z_H, _SUM_Z_H), (Z_DR, _SUM_Z_DR), (Z_HV, _SUM_Z_HV)):
        mean = out[row]
        total = sums[summed_row]
        for g in range(gates):
            mean[g] = total[g] * weight[g]
    for g in range(gates):
        out[PHI_DP, g] = phase_deg(sums[_SINE, g] * weight[g], sums[_COSINE, g] * weight[g]) * f32(period_deg / 360)
