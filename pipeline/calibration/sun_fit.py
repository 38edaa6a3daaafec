"""Pointing offsets and the receivers' ZDR from sun hits (Huuskonen and Holleman 2007; Holleman et al. 2010).

At rest the antenna sees P[dB] = P₀ − 12.04 ((x − x₀)² + (y − y₀)²)/Δ². A ray averages that along its path, evenly or
with an exponential window's tail. The fit does the same, so that neither window moves the centre.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.calibration.sun_hits import Hit

FALL_DB = 40 * math.log10(2)  # 12.04, of a one-way Gaussian beam at one width from its axis
FEWEST_HITS = 5
LEAST_SPREAD = 0.15  # of the width: the hits' standard deviation along the line in which they are spread least
MOST_SD_DEG = 0.15  # an offset that is less sure says nothing of use
OUTLIER_DB = 1.5  # a strong hit that is further from the model holds rain or interference
ZDR_OUTLIER_DB = 0.3  # from the hits' median; rain and transmitters are polarised
ZDR_OUTLIER_MADS = 4.5  # and 3 σ, if the hits scatter more
LEAST_SCATTER_DB = 0.1  # a few hits may agree better by chance
SEARCH_WIDTHS = np.linspace(-1.5, 1.5, 21)  # where the centre is first sought
ROUNDS = 6  # of dropping outliers and fitting again; the model is nearly linear
_SHARES = (np.arange(64) + 0.5) / 64  # of a window's weight, at which the path is sampled


@dataclass(frozen=True)
class SunFit:
    """The offsets are to be added to reported angles. Each `sd` is a standard error."""

    azimuth_offset_deg: float
    azimuth_sd_deg: float
    elevation_offset_deg: float
    elevation_sd_deg: float
    zdr_db: float | None  # as measured, without an applied offset; None for one channel
    zdr_sd_db: float | None
    centre_deg: tuple[float, float]  # x₀ and y₀
    peak_db: float  # P₀
    used: list[Hit]
    dropped: list[Hit]


def fit_sun(hits: Sequence[Hit]) -> SunFit | None:
    """None unless enough hits, spread in both directions, agree with the sun's image."""
    if len(hits) < FEWEST_HITS:
        return None
    image = _Image(hits)
    zdr_db = np.array([hit.zdr_db for hit in hits])
    weights = 1 / (1 + np.array([hit.noise_share for hit in hits]))  # a hit's error in dB grows as (S + N)/S
    centre_deg, peak_db = image.rough_centre()
    for _ in range(ROUNDS):
        residual_db, slopes = image.residuals(centre_deg, peak_db)
        used = np.abs(residual_db) * weights < OUTLIER_DB
        if (dual := used & np.isfinite(zdr_db)).any():
            strong = dual & (weights >= np.median(weights[dual]))
            away_db = np.abs(zdr_db - np.median(zdr_db[strong])) * weights
            used &= ~(away_db > max(ZDR_OUTLIER_DB, ZDR_OUTLIER_MADS * np.median(away_db[strong])))
        if used.sum() < max(FEWEST_HITS, len(hits) / 3) or not image.is_spread(used):
            return None
        design, misfit_db = (slopes * weights[:, None])[used], (residual_db * weights)[used]
        change = np.linalg.lstsq(design, misfit_db, rcond=None)[0]
        centre_deg = centre_deg + change[:2]
        peak_db += change[2]

    scatter_db = max(LEAST_SCATTER_DB, math.sqrt(misfit_db @ misfit_db / (used.sum() - len(change))))
    x_sd_deg, y_sd_deg, _ = scatter_db * np.sqrt(np.diag(np.linalg.pinv(design.T @ design)))
    if max(x_sd_deg, y_sd_deg) > MOST_SD_DEG:
        return None
    kept = [hit for hit, is_used in zip(hits, used, strict=True) if is_used]
    shrink = np.mean([math.cos(math.radians(hit.sun_elevation_deg)) for hit in kept])
    dual = used & np.isfinite(zdr_db)
    mean_zdr_db, zdr_sd_db = _mean(zdr_db[dual], weights[dual] ** 2) if dual.sum() >= FEWEST_HITS else (None, None)
    return SunFit(
        azimuth_offset_deg=float(-centre_deg[0] / shrink),
        azimuth_sd_deg=float(x_sd_deg / shrink),
        elevation_offset_deg=float(-centre_deg[1]),
        elevation_sd_deg=float(y_sd_deg),
        zdr_db=mean_zdr_db,
        zdr_sd_db=zdr_sd_db,
        centre_deg=(float(centre_deg[0]), float(centre_deg[1])),
        peak_db=float(peak_db),
        used=kept,
        dropped=[hit for hit, is_used in zip(hits, used, strict=True) if not is_used],
    )


def _mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """And its standard error."""
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights) / (len(values) - 1))


class _Image:
    """The hits against the model. Places are (x, y) in degrees."""

    def __init__(self, hits: Sequence[Hit]) -> None:
        self._place = np.array([(hit.x_deg, hit.y_deg) for hit in hits])
        self._power_db = np.array([hit.power_db for hit in hits])
        self._width_deg = np.array([hit.width_deg for hit in hits])
        step = np.array([(hit.step_x_deg, hit.step_y_deg) for hit in hits])
        memory = np.array([hit.memory_rays for hit in hits])[:, None]
        # In steps from the ray's reported angle, which is the centroid of either window.
        along = np.where(memory > 0, memory * (1 + np.log(_SHARES)), _SHARES - 0.5)
        self._path = self._place[:, None] + along[:, :, None] * step[:, None]  # (hit, share, axis)

    def rough_centre(self) -> tuple[np.ndarray, float]:
        """The centre and peak that suit the most hits, so that outliers cannot lead the fit astray."""
        tried = SEARCH_WIDTHS * np.median(self._width_deg)
        spread = self._width_deg[:, None] ** 2 + 8 * math.log(2) * self._path.var(1)  # Δx² and Δy²
        x_db, y_db = (FALL_DB * (self._place[:, axis] - tried[:, None]) ** 2 / spread[:, axis] for axis in (0, 1))
        peaks_db = self._power_db + x_db[:, None] + y_db  # (x, y, hit)
        peak_db = np.median(peaks_db, axis=2)
        cost = np.minimum(np.abs(peaks_db - peak_db[:, :, None]), 2 * OUTLIER_DB).sum(2)
        x, y = np.unravel_index(cost.argmin(), cost.shape)
        centre_deg = tried[[x, y]]
        # The path lowers the peak, which the parabola does not know.
        return centre_deg, float(np.median(self.residuals(centre_deg, 0.0)[0]))

    def residuals(self, centre_deg: np.ndarray, peak_db: float) -> tuple[np.ndarray, np.ndarray]:
        """Each hit's power over the model's, and the model's slopes by x₀, y₀ and P₀."""
        away = self._path - centre_deg
        fall = FALL_DB / self._width_deg[:, None] ** 2
        gain = 10 ** (-fall * (away**2).sum(2) / 10)
        slopes = 2 * fall * (gain[:, :, None] * away).sum(1) / gain.sum(1, keepdims=True)
        return self._power_db - peak_db - 10 * np.log10(gain.mean(1)), np.column_stack([slopes, np.ones(len(gain))])

    def is_spread(self, used: np.ndarray) -> bool:
        least_variance = np.linalg.eigvalsh(np.cov(self._place[used].T))[0]
        return least_variance > (LEAST_SPREAD * np.median(self._width_deg)) ** 2
