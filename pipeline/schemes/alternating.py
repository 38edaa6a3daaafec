"""Alternating H and V. Each H pulse and the V after it are integrated as one pulse of twice the period.

V then lags H by one period, which adds the Doppler phase to ΦDP and lowers ρhv; both are undone here (Doviak and Zrnić
1993, chapter 6). Velocity and ΦDP are jointly ambiguous by a Nyquist velocity and 180°, unless ΦDP can be followed out
from a known system phase.
"""

from dataclasses import replace

import numpy as np

from pipeline.cleaning.cleaned import Cleaned
from pipeline.errors import UnsupportedError
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap
from pipeline.model.dwell import NO_EDGE, NO_PAIR, Dwell
from pipeline.model.moments import H, Moments
from pipeline.model.pulses import Sent
from pipeline.model.sums import Sums
from pipeline.moments.estimator import Estimator
from pipeline.schemes.uniform import Uniform

FEWEST_PAIRS = 2  # for one lag product
# ΦDP is followed only through gates that look like rain, so that noise and clutter cannot lead it astray.
RAIN_RHOHV = 0.8
RAIN_SNR_DB = 5.0
LARGEST_STEP_DEG = 45.0  # half of the 90° at which a gate would be turned
FOLLOWING = 0.2  # of each step; averages about nine gates


class Alternating(Uniform):
    def __init__(self, first: Dwell, cell: int) -> None:
        self.phidp_period_deg = 180.0 if first.radar.system_phidp_deg is None else 360.0

    @staticmethod
    def suits(dwell: Dwell) -> bool:
        is_alternating = dwell.radar.polarization == "alternating"
        if is_alternating and dwell.radar.prt_scheme in ("staggered", "dual"):
            raise UnsupportedError("alternating H/V transmission with two PRTs is not supported")
        return is_alternating

    def prepare(self, dwell: Dwell) -> Dwell | None:
        pulses = dwell.pulses
        h_then_v = (pulses["sent"][:-1] == Sent.H) & (pulses["sent"][1:] == Sent.V)
        h_at = np.flatnonzero(h_then_v & (pulses["opens"][1:] == NO_EDGE))
        if len(h_at) < FEWEST_PAIRS:
            return None
        samples = dwell.samples()
        both = np.stack([samples[h_at, 0], samples[h_at + 1, 0]], axis=1)
        both.flags.writeable = False

        pairs = pulses[h_at]
        pairs["step"][1:] = np.diff(pulses["step"].cumsum()[h_at]) // 2
        pairs["step"][0] = 1
        pairs["opens"] = np.where(pairs["step"] > 1, NO_PAIR, pairs["opens"])
        pairs["opens"][0] = max(dwell.opens, NO_PAIR)
        pairs["prt_s"] *= 2
        pairs["scale"] = 1
        return replace(
            dwell,
            pulses=pairs,
            pieces=[both],
            pulses_each=2,
            prt_s=2 * dwell.prt_s,
            first_ns=pairs["time_ns"].item(0),
            incomplete=dwell.incomplete or bool(pulses["step"].max() > 1),
        )

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        radar = estimator.radar
        paired = estimator.moments(sums, cleaned.noise, cleaned.series.prt_s)
        doppler_deg = 180 * sums.lag_turns  # over one period, which is half of the pairs' own
        phidp_deg = paired["PHIDP"] - (-doppler_deg if radar.flip_phidp else doppler_deg)
        with np.errstate(all="ignore"):
            # For a Gaussian spectrum, the correlation at one period is the fourth root of that at two.
            rhohv = paired["RHOHV"] / (paired["SQIH"] * (1 + 1 / paired.snr[H])) ** 0.25
        if radar.system_phidp_deg is None:
            return paired.replacing({"PHIDP": phidp_deg % 180, "RHOHV": rhohv})

        start_deg = radar.system_phidp_deg + (radar.phidp_offset_deg or 0)
        turned = _needs_half_turn(phidp_deg, rhohv, paired["SNRH"], start_deg)
        nyquist_m_s = 2 * paired.nyquist_m_s
        phidp_deg = _wrapped(phidp_deg + np.where(turned, 180, 0), 180)
        velocity_m_s = _wrapped(paired["VRADH"] + np.where(turned, nyquist_m_s, 0), nyquist_m_s)
        return paired.replacing({"PHIDP": phidp_deg, "RHOHV": rhohv, "VRADH": velocity_m_s}, nyquist_m_s=nyquist_m_s)


def _wrapped(values: np.ndarray, limit: float) -> np.ndarray:
    return (values + limit) % (2 * limit) - limit


@kernel
def _needs_half_turn(phidp_deg: np.ndarray, rhohv: np.ndarray, snr_db: np.ndarray, start_deg: float) -> np.ndarray:
    """Which gates need 180° to lie near the ΦDP of the rain before them."""
    turned = np.zeros(len(phidp_deg), np.bool_)
    expected_deg = start_deg
    for g in range(len(phidp_deg)):
        turned[g] = abs(wrap(phidp_deg[g] - expected_deg, 360.0)) > 90
        step_deg = wrap(phidp_deg[g] - expected_deg, 180.0)
        if rhohv[g] > RAIN_RHOHV and snr_db[g] > RAIN_SNR_DB and abs(step_deg) < LARGEST_STEP_DEG:
            expected_deg += FOLLOWING * step_deg
    return turned
