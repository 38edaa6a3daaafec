"""How well `nbf_rhohv` does on a volume, judged by the moments alone: its misses as well as its hits.

Rays are cut into segments, and each is sorted by the moments, never by the indexes. The loss of a segment of rain is
its RHOHV against that of like rain with little ΦDP in front of it. docs/beam-filling.md says how to read the card.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d

from pipeline.model.fields import Flag
from pipeline.model.radar import EARTH_KM
from pipeline.model.rays import Sweep
from pipeline.products.strength import rhohv_without_noise, snr_or_guess

HIGHEST_SWEEP_DEG = 3.6  # above this, little rain lies behind rain
SEGMENT_KM = 5
MOST_SEGMENTS = 60
FILLED_SHARE = 0.8  # of a segment's gates must have echo

STORM_DBZ, STORM_RHOHV = 30, 0.9  # without such echo in front, ΦDP cannot have built up
STORM_REACH_DEG, RISE_REACH_DEG = 2, 1  # what lies this far to the side is still within the beam
STEADY_PHASE = 0.9  # the least length of ΦDP's mean phasor in rain
RAIN_DBZ = (15, 50)
RAIN_SNR_DB, WEAKEST_SNR_DB = 20, 12  # mean and least; below them RHOHV depends on the noise figure
NEAREST_RAIN_KM = 30  # beyond most clutter
LARGEST_FALL_DEG = 30  # a ΦDP further below the system's has wrapped
CLASS_DB, TOP_CLASS_KM = 10, 8  # rain is alike within this many dB and the same km of height
CONTROL_RISE_DEG, FEWEST_CONTROLS = 20, 8  # segments behind less ΦDP give a class its usual RHOHV
PURE_RAIN_RHOHV = 0.965  # a class that is usually lower is melting snow or hail
REAL_LOSS = 0.01
WEDGE_LOSS, WEDGE_RISE_DEG, WEDGE_SEGMENTS = 0.02, 40, 3


class Scorecard(NamedTuple):
    clear_gates: int  # with echo, and no storm in front
    stray_gates: int  # those of them that are flagged
    flagged: int  # segments of rain
    real: int  # those of them that show a loss
    wedges: int  # segments in wedges
    found: int  # those of them that are flagged
    predicted_loss: float  # summed over the flagged segments
    observed_loss: float

    def lines(self) -> list[str]:
        lines = [f"stray: on {_share(self.stray_gates, self.clear_gates, 2)} gates with no storm in front"]
        if self.flagged:
            lines.append(f"real: RHOHV is lower in {_share(self.real, self.flagged)} flagged 5 km segments of rain")
            predicted, observed = self.predicted_loss / self.flagged, self.observed_loss / self.flagged
            lines.append(f"loss of RHOHV in those: predicted {predicted:.3f}, observed {observed:.3f}")
        else:
            lines.append("real: no rain is flagged")
        if self.wedges:
            lines.append(f"found: {_share(self.found, self.wedges)} wedge segments; {self.wedges - self.found} missed")
        else:
            lines.append("found: there is no wedge to find")
        return lines


class _Segments(NamedTuple):
    """Arrays of (ray, segment)."""

    behind_storm: np.ndarray
    is_rain: np.ndarray
    rhohv: np.ndarray
    rise_deg: np.ndarray
    likeness: np.ndarray  # a number for each class of strength and height
    predicted_loss: np.ndarray
    echo_gates: np.ndarray
    flagged_gates: np.ndarray
    is_flagged: np.ndarray


def scorecard(sweeps: Iterable[Sweep]) -> Scorecard | None:
    """Of one volume's low sweeps. None if none has reflectivity and indexes."""
    parts = [_segments(sweep) for sweep in sweeps if _can_be_scored(sweep)]
    if not parts:
        return None
    s = _Segments(*(np.concatenate([_padded(array) for array in arrays]) for arrays in zip(*parts, strict=True)))
    usual = np.full(s.rhohv.shape, np.nan)
    is_control = s.is_rain & (s.rise_deg < CONTROL_RISE_DEG)
    for likeness in np.unique(s.likeness[is_control]):
        controls = s.rhohv[is_control & (s.likeness == likeness)]
        if len(controls) >= FEWEST_CONTROLS:
            usual[s.likeness == likeness] = np.median(controls)
    is_rain = s.is_rain & (usual >= PURE_RAIN_RHOHV)
    loss = 1 - s.rhohv / usual
    is_low = is_rain & (s.rise_deg >= WEDGE_RISE_DEG) & (loss >= WEDGE_LOSS)
    in_wedge = binary_opening(is_low, np.ones((1, WEDGE_SEGMENTS)))
    flagged = is_rain & s.is_flagged
    return Scorecard(
        clear_gates=int(s.echo_gates[~s.behind_storm].sum()),
        stray_gates=int(s.flagged_gates[~s.behind_storm].sum()),
        flagged=int(flagged.sum()),
        real=int((loss[flagged] >= REAL_LOSS).sum()),
        wedges=int(in_wedge.sum()),
        found=int((in_wedge & flagged).sum()),
        predicted_loss=float(s.predicted_loss[flagged].sum()),
        observed_loss=float(loss[flagged].sum()),
    )


def describe_scorecard(sweeps: Iterable[Sweep]) -> list[str]:
    card = scorecard(sweeps)
    if card is None:
        return []
    return [f"Scorecard of nbf_rhohv, under {HIGHEST_SWEEP_DEG}°:", *(f"  {line}" for line in card.lines())]


def _can_be_scored(sweep: Sweep) -> bool:
    info = sweep.info
    is_low = info.mode == "ppi" and info.fixed_angle_deg < HIGHEST_SWEEP_DEG
    return is_low and {"DBZH", "NBF_RHOHV"} <= sweep.fields.keys() and len(sweep.rays) > 1 and _segment_count(sweep) > 0


def _segment_gates(sweep: Sweep) -> int:
    return max(1, round(1000 * SEGMENT_KM / sweep.info.gates.spacing_m))


def _segment_count(sweep: Sweep) -> int:
    return min(sweep.info.gates.count // _segment_gates(sweep), MOST_SEGMENTS)


def _segments(sweep: Sweep) -> _Segments:
    order = np.argsort(sweep.rays["azimuth_deg"])
    step_deg = max(float(np.median(np.diff(sweep.rays["azimuth_deg"][order]))), 0.01)
    size, count, period_deg = _segment_gates(sweep), _segment_count(sweep), sweep.info.phidp_period_deg

    def cut(values: np.ndarray) -> np.ndarray:
        return values[order, : count * size].reshape(len(order), count, size)

    def nearby(values: np.ndarray, reach_deg: float) -> np.ndarray:
        return maximum_filter1d(values, 2 * round(reach_deg / step_deg) + 1, axis=0, mode="wrap")

    gates_snr_db = cut(snr_or_guess(sweep.fields, sweep.info))
    gates_dbz, gates_phidp = cut(sweep["DBZH"]), cut(sweep["PHIDP"])
    gates_rhohv = cut(rhohv_without_noise(sweep.fields, sweep.info))
    is_filled = np.isfinite(gates_dbz + gates_rhohv + gates_phidp).mean(axis=2) >= FILLED_SHARE
    dbz, rhohv = _mean(gates_dbz), _mean(np.minimum(gates_rhohv, 1))
    phasor = _mean(np.exp(np.complex64(2j * np.pi / period_deg) * gates_phidp))
    range_km = sweep.info.gates.range_m[: count * size].reshape(count, size).mean(axis=1) / 1000
    height_km = range_km * np.sin(np.radians(sweep.info.fixed_angle_deg)) + range_km**2 / (2 * EARTH_KM)

    is_storm = nearby(is_filled & (dbz >= STORM_DBZ) & (rhohv > STORM_RHOHV), STORM_REACH_DEG)
    behind_storm = np.logical_or.accumulate(is_storm, axis=1)
    behind_storm[:, :-1] |= behind_storm[:, 1:]  # its near edge

    is_steady = is_filled & (abs(phasor) > STEADY_PHASE)
    is_strong = (_mean(gates_snr_db) >= RAIN_SNR_DB) & ~(gates_snr_db < WEAKEST_SNR_DB).any(axis=2)
    is_rain = is_steady & is_strong & (dbz >= RAIN_DBZ[0]) & (dbz < RAIN_DBZ[1]) & (range_km > NEAREST_RAIN_KM)
    first_rain = is_rain & (is_rain.cumsum(axis=1) == 1)
    turned_deg = np.angle(phasor * phasor[first_rain].sum().conj()) * period_deg / (2 * np.pi)
    rise_deg = (turned_deg + LARGEST_FALL_DEG) % period_deg - LARGEST_FALL_DEG

    flagged_gates = np.count_nonzero(cut(sweep.flags) & Flag.NBF_RHOHV, axis=2)
    return _Segments(
        behind_storm=behind_storm,
        is_rain=is_rain,
        rhohv=rhohv,
        rise_deg=nearby(np.where(is_steady, rise_deg, 0), RISE_REACH_DEG),
        likeness=100 * (np.nan_to_num(dbz) // CLASS_DB) + np.floor(np.minimum(height_km, TOP_CLASS_KM)),
        predicted_loss=np.nan_to_num(1 - _mean(cut(sweep["NBF_RHOHV"]))),
        echo_gates=np.isfinite(gates_rhohv).sum(axis=2),
        flagged_gates=flagged_gates,
        is_flagged=2 * flagged_gates >= size,
    )


def _mean(gates: np.ndarray) -> np.ndarray:
    """Of each segment's gates that have a value, or NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(gates, axis=2) / np.isfinite(gates).sum(axis=2)


def _padded(array: np.ndarray) -> np.ndarray:
    return np.pad(array, ((0, 0), (0, MOST_SEGMENTS - array.shape[1])))


def _share(part: int, whole: int, decimals: int = 0) -> str:
    return f"{part / max(whole, 1):.{decimals}%} of {whole:,}"
