"""What sweeps have shown of the zenith and the sun."""

from collections import deque

from pipeline.calibration.birdbath import Birdbath, BirdbathScan, ZdrOffset, zdr_offset
from pipeline.calibration.sun_fit import SunFit, fit_sun
from pipeline.calibration.sun_hits import Hit, sun_hits
from pipeline.model.rays import Sweep


class Sky:
    """Takes the sweeps of one radar in time order, and holds on to none of them."""

    def __init__(self, most_hits: int | None = None, most_scans: int | None = None) -> None:
        """With limits, only the latest hits and birdbath scans count."""
        self.hits: deque[Hit] = deque(maxlen=most_hits)
        self.saw_zenith = False
        self._scans: deque[Birdbath] = deque(maxlen=most_scans)
        self._open: BirdbathScan | None = None

    def add(self, sweep: Sweep) -> None:
        self.hits += sun_hits(sweep)
        if not BirdbathScan.suits(sweep):
            return
        self.saw_zenith = True
        if self._open is None or not self._open.goes_on_with(sweep):
            self._scans = self._scans_so_far()
            self._open = BirdbathScan(sweep)
        self._open.add(sweep)

    def forget_hits_far_from(self, time_ns: int, within_s: float) -> None:
        recent = [hit for hit in self.hits if abs(hit.time_ns - time_ns) <= within_s * 1e9]
        self.hits = deque(recent, self.hits.maxlen)

    def zdr_offset(self) -> ZdrOffset | None:
        return zdr_offset(self._scans_so_far())

    def sun(self) -> SunFit | None:
        return fit_sun(list(self.hits))

    def _scans_so_far(self) -> deque[Birdbath]:
        scans = self._scans.copy()
        if self._open and (latest := self._open.result()):
            scans.append(latest)
        return scans
