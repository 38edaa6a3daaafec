"""The ZDR offset from a turn at the zenith: seen from below, rain and dry snow have no ZDR (Gorgucci et al. 1999)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.model.fields import Flag
from pipeline.model.rays import Sweep

ZENITH_DEG = 2.0  # a ray this near the zenith counts, whatever the scan mode says
SECTORS = 24  # all are needed and count alike, as canting and side lobes add a ripple in azimuth
LOWEST_M = 600.0  # nearer gates lie in the receivers' recovery and the antenna's near field
LEAST_SNR_DB = 20.0  # of a height's mean; an error of 1 dB in the noise then moves ZDR by 0.01 dB
LEAST_GATE_SNR_DB = 5.0  # a weaker gate is a gap in the echo
LEAST_RHOHV = 0.98  # of a height's median; this drops the melting layer
MOST_SPOILT = 0.05  # of a height's gates; to drop more of them one by one would select by ZDR
FEWEST_HEIGHTS = 3  # for a median, and a scatter
OUTLIER_SIGMAS = 4.0  # a height further from the rest holds clutter, or a receiver that is still recovering
LEAST_SCATTER_DB = 0.02  # between heights; ZDR is often stored no finer
MAD_TO_SIGMA = 1.4826
_SPOILT = np.uint16(Flag.SATURATED | Flag.CLUTTER)


@dataclass(frozen=True)
class Birdbath:
    """The result of one scan. Its ZDR is as measured, without any offset that was known to be applied."""

    time_ns: int  # of the last ray
    zdr_db: float
    sd_db: float  # the standard error of `zdr_db`
    applied_db: float | None  # the offset in the sweeps' ZDR; None if they state none
    height_m: np.ndarray  # (gate)
    zdr_by_height_db: np.ndarray  # (gate), NaN where the turn has gaps
    used: np.ndarray  # (gate), the heights that count
    zdr_by_sector_db: np.ndarray  # (sector), over those heights


def at_zenith(elevation_deg: np.ndarray | float) -> np.ndarray | bool:
    return abs(elevation_deg - 90) < ZENITH_DEG


class BirdbathScan:
    """Sums over the zenith rays of one scan, which may come as many sweeps. Its size does not grow with them."""

    PAUSE_S = 60.0  # a longer one ends the scan
    LONGEST_S = 900.0  # an antenna that stays at the zenith starts a new scan this often

    def __init__(self, first: Sweep) -> None:
        self._gates = first.info.gates
        self._applied_db = first.info.radar.zdr_offset_db
        self._first_ns = self._last_ns = int(first.rays["time_ns"].min())
        self._zdr_sum = np.zeros((SECTORS, self._gates.count))
        self._count = np.zeros((SECTORS, self._gates.count))
        self._snr_excess_db = np.zeros(self._gates.count)  # the sum of SNRH − LEAST_SNR_DB
        self._correlated = np.zeros(self._gates.count)  # the number of gates over LEAST_RHOHV
        self._spoilt = np.zeros(self._gates.count)

    @staticmethod
    def suits(sweep: Sweep) -> bool:
        return {"ZDR", "RHOHV"} <= sweep.fields.keys() and bool(np.any(at_zenith(sweep.rays["elevation_deg"])))

    def goes_on_with(self, sweep: Sweep) -> bool:
        start_ns = int(sweep.rays["time_ns"].min())
        in_time = abs(start_ns - self._last_ns) < self.PAUSE_S * 1e9
        is_short = start_ns - self._first_ns < self.LONGEST_S * 1e9
        is_alike = sweep.info.gates == self._gates and sweep.info.radar.zdr_offset_db == self._applied_db
        return in_time and is_short and is_alike

    def add(self, sweep: Sweep) -> None:
        rows = np.flatnonzero(at_zenith(sweep.rays["elevation_deg"]) & np.isfinite(sweep.rays["azimuth_deg"]))
        zdr_db = sweep["ZDR"][rows]
        has_echo = np.isfinite(zdr_db)
        if "SNRH" in sweep.fields:
            snr_db = sweep["SNRH"][rows]
            has_echo &= snr_db > LEAST_GATE_SNR_DB
            self._snr_excess_db += np.where(has_echo, snr_db - LEAST_SNR_DB, 0).sum(0)
        self._correlated += (has_echo & (sweep["RHOHV"][rows] > LEAST_RHOHV)).sum(0)
        self._spoilt += (has_echo & (sweep.flags[rows] & _SPOILT > 0)).sum(0)
        sectors = (sweep.rays["azimuth_deg"][rows] // (360 / SECTORS)).astype(int) % SECTORS
        for sector in np.unique(sectors):
            within = sectors == sector
            self._zdr_sum[sector] += np.where(has_echo[within], zdr_db[within], 0).sum(0)
            self._count[sector] += has_echo[within].sum(0)
        self._last_ns = int(sweep.rays["time_ns"].max())

    def result(self) -> Birdbath | None:
        """None without a full turn under enough strong, uniform echo."""
        with np.errstate(invalid="ignore"):
            zdr_db = self._zdr_sum / self._count - (self._applied_db or 0)
        by_height_db, count = zdr_db.mean(0), self._count.sum(0)
        used = np.isfinite(by_height_db) & (self._gates.range_m >= LOWEST_M) & (self._snr_excess_db >= 0)
        used &= (self._correlated > count / 2) & (self._spoilt <= MOST_SPOILT * count)
        if used.sum() < FEWEST_HEIGHTS:
            return None
        away_db = np.abs(by_height_db - np.median(by_height_db[used]))
        used &= away_db <= OUTLIER_SIGMAS * max(LEAST_SCATTER_DB, MAD_TO_SIGMA * np.median(away_db[used]))
        by_sector_db = zdr_db[:, used].mean(1)
        sd_db = max(by_height_db[used].std(ddof=1) / math.sqrt(used.sum()), _error_beside_ripple(by_sector_db))
        return Birdbath(
            time_ns=self._last_ns,
            zdr_db=float(by_sector_db.mean()),
            sd_db=float(sd_db),
            applied_db=self._applied_db,
            height_m=self._gates.range_m,
            zdr_by_height_db=by_height_db,
            used=used,
            zdr_by_sector_db=by_sector_db,
        )


def _error_beside_ripple(by_sector_db: np.ndarray) -> float:
    """The standard error of the sectors' mean. A ripple once or twice a turn cancels, and so adds none."""
    harmonics = np.fft.rfft(by_sector_db)[3:] / SECTORS
    return math.sqrt(np.mean(np.abs(harmonics) ** 2))


@dataclass(frozen=True)
class ZdrOffset:
    """What one scan or several say of the offset."""

    setting_db: float  # the whole offset, for calibration.zdr_offset_db
    sd_db: float
    scans: Sequence[Birdbath]  # in time order

    @property
    def applied_db(self) -> float | None:
        return self.scans[-1].applied_db

    @property
    def to_add_db(self) -> float:
        """To ZDR as the latest scan had it."""
        return self.setting_db - (self.applied_db or 0)


def zdr_offset(scans: Sequence[Birdbath]) -> ZdrOffset | None:
    """The mean of the scans. Their scatter is its error where that exceeds what each scan's own error explains."""
    if not scans:
        return None
    zdr_db = np.array([scan.zdr_db for scan in scans])
    sd_db = math.hypot(*(scan.sd_db for scan in scans)) / len(scans)
    if len(scans) > 1:
        sd_db = max(sd_db, float(zdr_db.std(ddof=1)) / math.sqrt(len(scans)))
    return ZdrOffset(-float(zdr_db.mean()), sd_db, sorted(scans, key=lambda scan: scan.time_ns))
