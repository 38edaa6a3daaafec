"""Sweeps that are fit for calibration, from the few dwells near the sun or the zenith.

Routine moments will not do: the window smears a hit, the clutter filter takes slow snow, the noise estimate may take
the sun, and censoring drops its flanks. So these dwells are integrated apart, each from its own pulses.
"""

import math
from dataclasses import replace

from pipeline.calibration.birdbath import at_zenith
from pipeline.calibration.sun_hits import CLEAR_WIDTHS, HIT_WIDTHS, LOWEST_DEG, TOTAL_POWER, sun_width_deg
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.dwell import AZIMUTH, ELEVATION, Dwell
from pipeline.model.radar import Radar
from pipeline.model.rays import End, Ray, Sweep
from pipeline.quality.gathering import Gathering
from pipeline.quality.steps import Flagged
from pipeline.scan.sweeps import Event, SweepStart
from pipeline.settings.schema import Integrator, Settings
from pipeline.theory.sun import seen_place_deg

REACH_WIDTHS = 2 * CLEAR_WIDTHS  # along the scan; the outer half gives the noise
SUN_STEP_S = 20.0  # how long the sun's place serves for choosing dwells; it moves under 0.1° meanwhile
NO_NOISE_DBM = -180.0  # under any receiver's, so that no gate is lost for lying below the noise
MOST_RAYS = 128  # in one of these sweeps; bounds memory if the antenna stays
ZENITH_RAYS = 32  # these need no neighbours, and are passed on sooner
_FIELDS: tuple[str, ...] = ("SNRH", "ZDR", "RHOHV", "SQIH")


class SkyDwells:
    """Takes the scanner's events, and gives small sweeps."""

    def __init__(self, settings: Settings) -> None:
        plain = _with(
            settings.model_copy(update={"integrator": Integrator(window="rectangular")}),
            clutter={"filter": "off"},
            censor={"snr_db": -200.0},
            moments={"estimator": "classic"},
            uncertainty={"enabled": False},
            trips={"unfold": "off"},
        )
        total = _with(plain, noise={"source": "calibration"}, interference={"filter": "off"})
        self._signal = _Branch(plain, ZENITH_RAYS, keeps_noise=False)
        self._total = _Branch(total, MOST_RAYS, keeps_noise=True)
        self._start: SweepStart | None = None
        self._sun_ns: int | None = None
        self._sun_deg = (0.0, 0.0)

    def take(self, events: list[Event]) -> list[Sweep]:
        sweeps: list[Sweep] = []
        for event in events:
            if isinstance(event, Dwell):
                branch = self._branch_for(event)
                if branch and self._start:
                    sweeps += branch.add(self._start, event)
                continue
            sweeps += self._signal.close() + self._total.close()
            if isinstance(event, SweepStart):
                self._start = event
                self._sun_ns = None  # this may be another radar
        return sweeps

    def _branch_for(self, dwell: Dwell) -> "_Branch | None":
        radar = dwell.radar
        if at_zenith(dwell.angles_deg[ELEVATION]) and radar.is_polarimetric:
            # Without a noise figure, the limit on RHOHV keeps weak echo out.
            return self._total if radar.noise_h_dbm is None or radar.noise_v_dbm is None else self._signal
        return self._total if self._is_near_the_sun(dwell) else None

    def _is_near_the_sun(self, dwell: Dwell) -> bool:
        radar = dwell.radar
        if radar.latitude_deg is None or radar.longitude_deg is None or radar.moves:
            return False
        if self._sun_ns is None or abs(dwell.first_ns - self._sun_ns) > SUN_STEP_S * 1e9:
            azimuth_deg, elevation_deg = seen_place_deg(dwell.first_ns * 1e-9, radar.latitude_deg, radar.longitude_deg)
            self._sun_ns = dwell.first_ns
            self._sun_deg = (float(azimuth_deg), float(elevation_deg))
        sun_deg, width_deg = self._sun_deg, sun_width_deg(radar)
        if sun_deg[ELEVATION] < LOWEST_DEG:
            return False
        turn_deg = (dwell.angles_deg[AZIMUTH] - sun_deg[AZIMUTH] + 180) % 360 - 180
        x_deg = turn_deg * math.cos(math.radians(sun_deg[ELEVATION]))
        y_deg = dwell.angles_deg[ELEVATION] - sun_deg[ELEVATION]
        along_deg, across_deg = (y_deg, x_deg) if dwell.axis == ELEVATION else (x_deg, y_deg)
        return abs(along_deg) < REACH_WIDTHS * width_deg and abs(across_deg) < HIT_WIDTHS * width_deg


def _with(settings: Settings, **sections: dict[str, object]) -> Settings:
    changed = {name: getattr(settings, name).model_copy(update=values) for name, values in sections.items()}
    return settings.model_copy(update=changed)


class _Branch:
    """An integrate stage of its own, and the rays that it has given."""

    def __init__(self, settings: Settings, most_rays: int, *, keeps_noise: bool) -> None:
        self._stage = IntegrateStage(settings)
        self._most_rays = most_rays
        self._keeps_noise = keeps_noise
        self._is_open = False
        self._rays: Gathering | None = None
        self._radars: tuple[Radar, Radar] | None = None  # as stated, and without noise

    def add(self, start: SweepStart, dwell: Dwell) -> list[Sweep]:
        if self._keeps_noise:
            dwell = replace(dwell, radar=self._without_noise(dwell.radar))
        events: list[Event] = [dwell] if self._is_open else [start, dwell]
        self._is_open = True
        self._gather(events)
        return self._gathered() if self._rays and len(self._rays) >= self._most_rays else []

    def close(self) -> list[Sweep]:
        if not self._is_open:
            return []
        self._is_open = False
        self._gather([End("sweep")])
        return self._gathered()

    def _without_noise(self, radar: Radar) -> Radar:
        """The same object each time, or the stage would set itself up anew for each dwell."""
        if self._radars is None or self._radars[0] is not radar:
            levels = {"noise_h_dbm": NO_NOISE_DBM, "noise_v_dbm": NO_NOISE_DBM, "base_dbz_1km": NO_NOISE_DBM}
            self._radars = (radar, radar.model_copy(update=levels))
        return self._radars[1]

    def _gather(self, events: list[Event]) -> None:
        for ray in self._stage.take(events):
            if isinstance(ray, Ray):
                self._rays = self._rays or Gathering(ray, 0)
                fields = {name: ray[name] for name in _FIELDS if name in ray.names}
                self._rays.add(ray, Flagged(fields, ray.flags))

    def _gathered(self) -> list[Sweep]:
        if self._rays is None:
            return []
        sweep = self._rays.sweep(None)
        self._rays = None
        if self._keeps_noise:
            sweep.info = sweep.info.model_copy(update={"settings": sweep.info.settings | {TOTAL_POWER: True}})
        return [sweep]
