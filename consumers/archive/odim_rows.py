"""The rays of a PPI as equal rows from north: row k spans [k, k+1) × 360° / rows, whatever the antenna did."""

import math

import numpy as np

from pipeline.model.rays import Sweep

UNSCANNED = -1

FINEST_DEG = 0.05  # of rows whose count follows the rays' spacing; bounds the size of the file
USUAL_SPACINGS_DEG = (0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0)
SAME_SPACING = 0.02  # relative: what jitter leaves of a spacing that was meant to be one of those
CUT_BY_WIDTH_SHARE = 0.9  # of rays that lie in the bin next to the ray before
MISSED_SPACINGS = 1.75  # a step this long has a ray missing in it; jitter stays below
WHOLE_SHARE = 0.6  # of the usual pulses; the longer period of dual PRF gives 2/3
STRADDLING_GAIN = 1.05  # how many more rows half a row's shift must fill, for rays to count as lying on the edges
FARTHEST_ROWS = 0.75  # a ray that points farther from its row's centre gives way to a nearer one
OFF_ELEVATION_DEG = 0.25  # counts as much against a ray as having no pulses
OFF_CENTRE_COST = 0.05  # for each row's width; it only decides between equals


def ray_of_each_row(sweep: Sweep) -> np.ndarray:
    """Indexes into the sweep's rays, or UNSCANNED. Its length is the number of rows."""
    order = np.argsort(sweep.rays["time_ns"], kind="stable")
    rays = sweep.rays[order]
    pointed_deg = rays["azimuth_deg"].astype(float) % 360
    scanned_deg, spacing_deg = _as_scanned(rays, sweep.info.settings)
    count = max(1, round(360 / spacing_deg))
    row_deg = 360 / count
    homes = _homes(scanned_deg / row_deg, count)

    usual_pulses = np.median(rays["pulses"])
    share = np.minimum(rays["pulses"] / usual_pulses, 1) if usual_pulses else np.ones(len(rays))
    off_rows = abs(_wrap(pointed_deg - (homes + 0.5) * row_deg)) / row_deg
    off_deg = abs(_wrap(rays["elevation_deg"] - sweep.info.fixed_angle_deg))
    cost = 1 - share + off_deg / OFF_ELEVATION_DEG + OFF_CENTRE_COST * off_rows
    best_first = np.argsort(cost, kind="stable")
    rows, places = np.unique(homes[best_first], return_index=True)
    winners = best_first[places]

    chosen = np.full(count, UNSCANNED)
    chosen[rows] = winners
    whole = share >= WHOLE_SHARE
    passed = _rows_passed(scanned_deg[whole], homes[whole], count)
    lagging = rows[off_rows[winners] > FARTHEST_ROWS]
    borrowing = np.union1d(np.setdiff1d(passed, rows), lagging)
    chosen[borrowing] = winners[_nearest(pointed_deg[winners], (borrowing + 0.5) * row_deg)]
    return np.where(chosen == UNSCANNED, UNSCANNED, order[chosen])


def _as_scanned(rays: np.ndarray, settings: dict[str, str | int | float | bool]) -> tuple[np.ndarray, float]:
    """The azimuth of each ray's own pulses, and the spacing of the rays."""
    pointed_deg, own_deg = rays["azimuth_deg"].astype(float) % 360, _without_lag(rays)
    width_deg = float(settings.get("rays.width_deg", 0))
    if "rays.pulses" in settings:
        return own_deg, _spacing_deg(own_deg)
    if width_deg:
        bins = np.floor(own_deg / width_deg)
        in_next_bin = np.rint(abs(_wrap(np.diff(bins) * width_deg)) / width_deg) == 1
        if in_next_bin.sum() >= CUT_BY_WIDTH_SHARE * len(in_next_bin):
            return own_deg, width_deg
        if math.isclose(_spacing_deg(own_deg), width_deg, rel_tol=1 - CUT_BY_WIDTH_SHARE):
            return own_deg, width_deg  # with rays missing or cut in two
    return pointed_deg, _spacing_deg(pointed_deg)  # rows of a file, hops of a beam, or another processor's rays


def _without_lag(rays: np.ndarray) -> np.ndarray:
    """The exponential window's azimuth is a mean over earlier rays too. This takes their share out again.

    With d = (1 − β)^pulses, the weights are W[k] = d W[k−1] + (1 − d), and the means W[k] m[k] = d W[k−1] m[k−1]
    + (1 − d) own[k].
    """
    own_deg = rays["azimuth_deg"].astype(float)
    steps_deg = _wrap(np.diff(own_deg, prepend=own_deg[0]))
    pulses_a_step = np.diff(rays["time_ns"], prepend=rays["time_ns"][0]) * 1e-9 / rays["prt_s"]
    after_pause = pulses_a_step > MISSED_SPACINGS * rays["pulses"].max()
    decays = np.nan_to_num((1 - rays["beta"].astype(float)) ** rays["pulses"])  # 0 for the rectangular window
    weight = 0.0
    for k, decay in enumerate(decays.tolist()):
        carried = 0.0 if after_pause[k] else decay * weight
        weight = carried + 1 - decay
        if carried and decay < 1:
            own_deg[k] += steps_deg[k] * carried / (1 - decay)
    return own_deg % 360


def _spacing_deg(azimuth_deg: np.ndarray) -> float:
    """Of rays in time order."""
    steps_deg = abs(_wrap(np.diff(azimuth_deg)))
    steps_deg = np.sort(steps_deg[steps_deg > FINEST_DEG / 2])  # a beam may rest for several rays
    if not len(steps_deg):
        return FINEST_DEG if len(azimuth_deg) > 1 else 1.0
    middle_deg = steps_deg[(len(steps_deg) - 1) // 2]
    spacing_deg = float(steps_deg[abs(steps_deg / middle_deg - 1) < MISSED_SPACINGS - 1].mean())
    usual = (usual for usual in USUAL_SPACINGS_DEG if math.isclose(spacing_deg, usual, rel_tol=SAME_SPACING))
    return next(usual, max(spacing_deg, FINEST_DEG))


def _homes(in_rows: np.ndarray, count: int) -> np.ndarray:
    """The row of each ray. Rays that lie on the edges, and would fall to either side by chance, all go clockwise."""
    plain, shifted = (np.floor(in_rows + shift).astype(int) % count for shift in (0, 0.5))
    return shifted if len(np.unique(shifted)) > STRADDLING_GAIN * len(np.unique(plain)) else plain


def _rows_passed(azimuth_deg: np.ndarray, homes: np.ndarray, count: int) -> np.ndarray:
    """The rows between neighbouring rays that have none missing between them."""
    order = np.argsort(azimuth_deg)
    azimuth_deg, homes = azimuth_deg[order], homes[order]
    steps_deg = np.diff(azimuth_deg, append=azimuth_deg[0] + 360)
    skips_a_row = (np.roll(homes, -1) - homes) % count == 2
    return (homes[skips_a_row & (steps_deg < MISSED_SPACINGS * 360 / count)] + 1) % count


def _nearest(azimuth_deg: np.ndarray, wanted_deg: np.ndarray) -> np.ndarray:
    order = np.argsort(azimuth_deg)
    place = np.searchsorted(azimuth_deg[order], wanted_deg)
    before, after = order[place - 1], order[place % len(order)]
    before_is_nearer = abs(_wrap(azimuth_deg[before] - wanted_deg)) <= abs(_wrap(azimuth_deg[after] - wanted_deg))
    return np.where(before_is_nearer, before, after)


def _wrap(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180
