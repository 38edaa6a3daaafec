"""Alternating H and V. Each H pulse and the V after it are integrated as one pulse of twice the period.

V then lags H by one period, which adds the Doppler phase to ΦDP and lowers ρhv; both are undone here. Velocity and ΦDP
are jointly ambiguous by a Nyquist velocity and 180°, unless ΦDP can be followed out from a known system phase.
"""

from dataclasses import replace

import numpy as np

from pipeline.integrate.sums import LAG_IM, LAG_RE
from pipeline.integrate.values import PHIDP, RHOHV, SNRH, SQIH, VRADH
from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap
from pipeline.model.dwell import NO_PAIR, Dwell
from pipeline.model.pulses import Sent
from pipeline.model.radar import Radar


def paired(dwell: Dwell) -> Dwell | None:
    """None if the dwell holds under two pairs."""
    pulses = dwell.pulses
    first = np.flatnonzero(
        (pulses["sent"][:-1] == Sent.H) & (pulses["sent"][1:] == Sent.V) & (pulses["opens"][1:] == 0)
    )
    if len(first) < 2:
        return None
    samples = dwell.samples()
    joined = np.stack([samples[first, 0], samples[first + 1, 0]], axis=1)
    joined.flags.writeable = False
    records = pulses[first]
    records["step"][1:] = np.diff(pulses["step"].cumsum()[first]) // 2
    records["opens"] = np.where(records["step"] > 1, NO_PAIR, records["opens"])
    records["opens"][0], records["step"][0] = max(dwell.opens, NO_PAIR), 1
    records["prt_s"], records["scale"] = 2 * records["prt_s"], 1
    return replace(
        dwell,
        pulses=records,
        pieces=[joined],
        prt_s=2 * dwell.prt_s,
        first_ns=records["time_ns"].item(0),
        incomplete=dwell.incomplete or pulses["step"].max() > 1,
    )


def separate(values: np.ndarray, snr_h: np.ndarray, sums: np.ndarray, radar: Radar, nyquist_m_s: float) -> float:
    """Correct moments that were computed as if simultaneous. Returns the Nyquist velocity that then holds."""
    doppler_deg = np.degrees(np.arctan2(sums[LAG_IM], sums[LAG_RE])) / 2
    phidp_deg = values[PHIDP] - (-doppler_deg if radar.flip_phidp else doppler_deg)
    with np.errstate(all="ignore"):
        # For a Gaussian spectrum, the correlation at one period is the fourth root of that at two.
        values[RHOHV] /= (values[SQIH] * (1 + 1 / snr_h)) ** 0.25
    if radar.system_phidp_deg is None:
        values[PHIDP] = phidp_deg % 180
        return nyquist_m_s
    turned = _follow(phidp_deg, values[RHOHV], values[SNRH], radar.system_phidp_deg + (radar.phidp_offset_deg or 0))
    values[PHIDP] = (phidp_deg + 180 * turned + 180) % 360 - 180
    values[VRADH] = (values[VRADH] + 2 * nyquist_m_s * (turned + 1)) % (4 * nyquist_m_s) - 2 * nyquist_m_s
    return 2 * nyquist_m_s


@kernel
def _follow(phidp_deg: np.ndarray, rhohv: np.ndarray, snr_db: np.ndarray, start_deg: float) -> np.ndarray:
    """Which gates need half a turn to lie near the ΦDP of the good gates before them."""
    turned, expected_deg = np.zeros(len(phidp_deg), np.bool_), start_deg
    for g in range(len(phidp_deg)):
        turned[g] = abs(wrap(phidp_deg[g] - expected_deg, 360.0)) > 90
        step_deg = wrap(phidp_deg[g] - expected_deg, 180.0)
        if rhohv[g] > 0.8 and snr_db[g] > 5 and abs(step_deg) < 45:
            expected_deg += 0.2 * step_deg
    return turned
