"""Indexes and flags for the rays of one sweep, given the sweeps around it."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeline.model.fields import FLAGS_FIELD
from pipeline.model.rays import Neighbour, Sweep, SweepInfo
from pipeline.quality.indexes import INDEXES, Side, add_curvature, gradients, indexes
from pipeline.quality.neighbours import NEAREST_BEAMS, HeldSweep, Look, candidates
from pipeline.quality.profiles import Smoother, power_field
from pipeline.settings.schema import Quality


def can_assess(info: SweepInfo, names: Collection[str]) -> bool:
    return info.mode != "still" and info.radar.beam_width_deg is not None and power_field(names) is not None


def with_settings(info: SweepInfo, settings: Quality) -> SweepInfo:
    return info.model_copy(update={"settings": info.settings | {f"quality.{key}": value for key, value in settings}})


class Assessor:
    def __init__(self, info: SweepInfo, held: Iterable[HeldSweep], settings: Quality) -> None:
        self._info = info
        self._beam_deg = info.radar.beam_width_deg or math.nan
        self.nearest_deg = NEAREST_BEAMS * self._beam_deg
        self._reach_deg = settings.neighbour_beams * self._beam_deg
        self._below, self._above = candidates(info, held, settings.neighbour_beams, settings.max_age_s)
        self._limits = np.array([settings.zdr_db, settings.phidp_deg, settings.rhohv_factor], np.float32)
        self._curved = settings.curvature
        self._used: set[HeldSweep] = set()

    def __call__(
        self, look: Look, first: Side | None, second: Side | None, power: np.ndarray, flags: np.ndarray
    ) -> np.ndarray:
        """The (3, gate) indexes of a ray, given the rays on either side of it. Sets their bits in `flags`."""
        curvature = np.zeros(len(power) if self._curved else 0, np.float32)
        along = self._gradients(look, first, second, curvature)
        across = self._gradients(look, self._opposite(look, self._below), self._opposite(look, self._above), curvature)
        return indexes(along, across, curvature, power, self._beam_deg, self._limits, flags)

    def neighbours(self) -> tuple[Neighbour, ...]:
        """The sweeps that have given gradients so far."""
        used = sorted((other.info.fixed_angle_deg, other.info.start_ns) for other in self._used)
        return tuple(Neighbour(fixed_angle_deg=angle, start_ns=start) for angle, start in used)

    def _opposite(self, look: Look, sweeps: Sequence[HeldSweep]) -> Side | None:
        for sweep in sweeps:
            side = sweep.opposite(look, self._info.gates, self._beam_deg, self._reach_deg)
            if side is not None and self._within_reach(side):
                self._used.add(sweep)
                return side
        return None

    def _within_reach(self, side: Side) -> bool:
        return 0.8 * self.nearest_deg <= abs(side.distance_deg) <= 1.1 * self._reach_deg  # real angles wobble

    def _gradients(self, look: Look, first: Side | None, second: Side | None, curvature: np.ndarray) -> np.ndarray:
        absent = Side(look.profile, math.nan)
        first, second = (side if side and self._within_reach(side) else absent for side in (first, second))
        if first.distance_deg * second.distance_deg > 0:
            second = absent
        arguments = (look.profile, *first, *second, float(self._info.phidp_period_deg))
        if self._curved:
            add_curvature(*arguments, curvature)
        return gradients(*arguments)


def assess_ray_by_ray(
    sweep: Sweep, own: HeldSweep, held: Iterable[HeldSweep], settings: Quality
) -> Iterator[Sweep | None]:
    """Gives None after each ray; then the sweep with its final indexes and flags, and the neighbours used."""
    assessor = Assessor(sweep.info, held, settings)
    power, flags = sweep.fields[power_field(sweep.fields) or ""], sweep.flags.copy()
    values = [np.empty(flags.shape, np.float32) for _ in INDEXES]
    for k, look in enumerate(own.looks):
        values[0][k], values[1][k], values[2][k] = assessor(
            look, *own.beside(look, assessor.nearest_deg), power[k], flags[k]
        )
        yield None
    yield replace(
        sweep,
        info=with_settings(sweep.info, settings),
        fields=sweep.fields | dict(zip(INDEXES, values, strict=True)),
        flags=flags,
        neighbours=assessor.neighbours(),
    )


def assess_volume(sweeps: Sequence[Sweep], settings: Quality) -> list[Sweep]:
    """Sweeps that are all at hand, in the same order. Those that cannot be assessed come back as they are."""
    held = {k: _hold(sweep, settings) for k, sweep in enumerate(sweeps) if _is_polarimetric(sweep)}
    return [
        next(filter(None, assess_ray_by_ray(sweep, held[k], held.values(), settings))) if k in held else sweep
        for k, sweep in enumerate(sweeps)
    ]


def _is_polarimetric(sweep: Sweep) -> bool:
    """The Doppler half of a split cut may have the fields, all missing, and must not stand in for the other half."""
    if not can_assess(sweep.info, sweep.fields):
        return False
    has_echo = np.isfinite(sweep[power_field(sweep.fields) or ""]).any()
    return bool(np.isfinite(sweep["ZDR"]).any() or not has_echo)


def _hold(sweep: Sweep, settings: Quality) -> HeldSweep:
    smooth = Smoother(sweep.info, sweep.fields, settings)
    arrays = sweep.fields | {FLAGS_FIELD: sweep.flags}
    looks = [
        Look.of(
            sweep.info,
            azimuth,
            elevation,
            smooth({name: values[k] for name, values in arrays.items()}.__getitem__),
        )
        for k, (azimuth, elevation) in enumerate(sweep.rays[["azimuth_deg", "elevation_deg"]].tolist())
    ]
    return HeldSweep(sweep.info, looks)
