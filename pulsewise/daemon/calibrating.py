"""The integrate stage of the daemon, which also measures what `calibrate` does, and serves the page's spectra."""

from pipeline.calibration.sky import Sky
from pipeline.integrate.stage import IntegrateStage
from pipeline.metrics import Readings
from pipeline.model.dwell import Dwell
from pipeline.model.rays import Message, Ray, Sweep
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Settings
from pulsewise.calibration.dwells import SkyDwells
from pulsewise.daemon.tap import Tap

MOST_HITS = 300  # bounds memory, and the time of a fit; a day of routine volumes gives about a hundred
HITS_LAST_S = 86_400.0  # a sunrise and a sunset


class CalibratingStage(IntegrateStage):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.readings: Readings = {}
        self._sky_dwells = SkyDwells(settings)
        self._sky = Sky(MOST_HITS, most_scans=1)
        self.tap: Tap | None = None
        self._has_new_settings = False

    def reconfigure(self, settings: Settings) -> None:
        super().reconfigure(settings)
        self._has_new_settings = True

    def take(self, events: list[Event]) -> list[Message]:
        results: list[Message] = []
        for event in events:
            made = super().take([event])
            results += made
            if self.tap and self.tap.wishes and isinstance(event, Dwell) and made and isinstance(made[-1], Ray):
                self.tap.offer(self.under_settings(event), made[-1])
            for sweep in self._sky_dwells.take([self.under_settings(event) if isinstance(event, Dwell) else event]):
                self._measure(sweep)
            if self._has_new_settings and isinstance(event, SweepStart):
                self._has_new_settings = False
                self._sky_dwells = SkyDwells(self._settings)
                self._sky_dwells.take([event])
        return results

    def _measure(self, sweep: Sweep) -> None:
        sky = self._sky
        sky.forget_hits_far_from(int(sweep.rays["time_ns"][-1]), HITS_LAST_S)
        last_hit = sky.hits[-1] if sky.hits else None
        sky.add(sweep)
        if offset := sky.zdr_offset():
            self.readings |= {
                "birdbath_zdr_offset_db": offset.to_add_db,
                "birdbath_zdr_offset_sd_db": offset.sd_db,
                "birdbath_timestamp_seconds": offset.scans[-1].time_ns * 1e-9,
            }
        if sky.hits and sky.hits[-1] is not last_hit and (sun := sky.sun()):
            self.readings |= {
                "sun_hits": len(sun.used),
                "sun_azimuth_offset_degrees": sun.azimuth_offset_deg,
                "sun_azimuth_offset_sd_degrees": sun.azimuth_sd_deg,
                "sun_elevation_offset_degrees": sun.elevation_offset_deg,
                "sun_elevation_offset_sd_degrees": sun.elevation_sd_deg,
                "sun_timestamp_seconds": sun.used[-1].time_ns * 1e-9,
            }
            if sun.zdr_db is not None and sun.zdr_sd_db is not None:
                self.readings |= {"sun_zdr_db": sun.zdr_db, "sun_zdr_sd_db": sun.zdr_sd_db}
