"""Cutting clean pulses into dwells: the pulses of one ray."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.vector import wrap
from pipeline.model.dwell import AZIMUTH, ELEVATION, GAP, STILL, STILL_PULSES, SWEEP, UNIFORM, VOLUME, Dwell
from pipeline.model.pulses import PulseBlock, Scan
from pipeline.model.radar import Gates, Radar
from pipeline.model.stage import Counts
from pipeline.scan import antenna
from pipeline.scan.antenna import EDGE, FULL, RESTING, TURN, UNFINISHED, mean_deg
from pipeline.scan.encoder import MOVED_DEG
from pipeline.scan.findings import RAGGED_GATES
from pipeline.scan.queue import PRT_SCHEMES, Piece, PulseQueue, read_only
from pipeline.settings.schema import Settings

FEWEST_PULSES = 3  # a ray cut shorter than this is dropped
MAX_DWELL_SAMPLES = 32_000_000  # bounds memory under a very slow antenna
CREEPING_DEG_S, CREEPING_PULSES = 0.2, 2048  # a slower antenna's rays end after this many: the weather moves on
STATED_AXIS = {Scan.PPI: AZIMUTH, Scan.RHI: ELEVATION, Scan.STILL: STILL}

_SMALL_PIECE = 6  # pulses; below this, joining pieces is cheaper than a kernel call for each
_SCHEME_NAMES = {number: name for name, number in PRT_SCHEMES.items()}


class _Outline(NamedTuple):
    """What is needed of a dwell's pulses. Their records are slow to read from Python."""

    opens: int
    closes: int
    prt_s: float
    prt_scheme: int
    states_sweeps: bool
    phased: bool
    published_ns: int
    lost_after: bool
    first_ns: int
    last_ns: int
    first_deg: float  # along the axis
    last_deg: float
    azimuth_deg: float  # the means
    elevation_deg: float
    drift_deg: float


class DwellCutter:
    """Holds pulses until their dwell is complete. Samples are copied only if they came in very small blocks."""

    def __init__(self, settings: Settings, counts: Counts) -> None:
        self.queue = PulseQueue(settings, counts)
        self._counted_pulses = settings.rays.pulses
        self._width_deg = 0.0 if settings.rays.pulses else settings.rays.width_deg
        self._counts = counts
        self._last: PulseBlock | None = None
        self._motion: int | None = None  # None: to be found from the next pulses
        self._last_motion = STILL
        self._rate_deg_s = 0.0
        self._rest_deg = np.zeros(2)
        self._mark: tuple[int, float] | None = None  # time and angle from which the rate is measured
        self._inferred: tuple[Radar, int, Radar] | None = None  # a radar as stated, a scheme, and the two together
        self._findings = 0

    @property
    def findings(self) -> int:
        return self._findings | self.queue.findings

    def push(self, block: PulseBlock) -> list[Dwell]:
        dwells = self._change_over(block)
        self._last = block
        self.queue.push(block)
        return dwells + self._cut(final=False)

    def flush(self, *, end_of_stream: bool = False) -> list[Dwell]:
        if self._last is not None:
            self.queue.settle(self._last)
        dwells = self._cut(final=True)
        if end_of_stream:
            self.queue.forget_stream()
        self.queue.interrupt(VOLUME if end_of_stream else GAP)
        return dwells

    def _change_over(self, block: PulseBlock) -> list[Dwell]:
        last = self._last
        if last is None:
            return []
        if block.stream != last.stream:
            return self.flush(end_of_stream=True)
        other_radar = block.radar is not last.radar and _identity(block.radar) != _identity(last.radar)
        other_ranges = block.gates is not last.gates and _ranges(block.gates) != _ranges(last.gates)
        if other_radar or other_ranges:
            dwells = self.flush()
            self.queue.interrupt(SWEEP)
            return dwells
        return self.flush() if block.iq.dtype != last.iq.dtype else []

    def _cut(self, final: bool) -> list[Dwell]:
        dwells: list[Dwell] = []
        while len(pending := self.queue.clean()):
            opens, has_angles, gates = _first(pending)
            if not has_angles:
                dwells.append(self._skip(pending, antenna.count_unknown(pending), "no_angle"))
                continue
            longest = max(FEWEST_PULSES, MAX_DWELL_SAMPLES // (2 * gates))
            if self._motion is None or opens >= GAP:
                looked_at, is_transition = self._find_motion(pending, longest, final)
                if not looked_at:
                    break
                if is_transition:
                    dwells.append(self._skip(pending, looked_at, "between_sweeps"))
                    continue
            count, why = self._find_end(pending, longest)
            if why == UNFINISHED and not final:
                break
            if count:
                dwells.append(self._take(pending, count, why))
            if why == TURN:
                self._motion = None
        return dwells

    def _find_end(self, pending: np.ndarray, longest: int) -> tuple[int, int]:
        if self._last_motion in (STILL, RESTING):
            unless_counted = STILL_PULSES if self._last_motion == STILL else longest
            return antenna.find_still_end(pending, self._rest_deg, self._counted_pulses or unless_counted)
        if abs(self._rate_deg_s) < CREEPING_DEG_S:
            longest = min(longest, CREEPING_PULSES)
        limit = self._counted_pulses or longest
        return antenna.find_scanning_end(pending, self._last_motion, self._rate_deg_s, self._width_deg, limit)

    def _find_motion(self, pending: np.ndarray, longest: int, final: bool) -> tuple[int, bool]:
        """Pulses looked at, and whether the antenna was on its way to a sweep of the stated kind."""
        first = pending[0]
        stated = RESTING if first["in_row"] else STATED_AXIS.get(first["scan"])
        if stated is not None and stated in (STILL, RESTING):
            self._set_motion(stated, 0.0)
            return 1, False
        looked_at, motion, rate_deg_s = antenna.find_motion(pending, longest, final)
        if not looked_at:
            return 0, False
        if motion in (AZIMUTH, ELEVATION) and stated not in (None, motion):
            return looked_at, True
        span_s = (pending[looked_at - 1]["time_ns"] - first["time_ns"]) * 1e-9
        # A few pulses between two gaps show no motion, though the scan goes on.
        too_few = span_s * abs(self._rate_deg_s) < MOVED_DEG / 2 and first["opens"] < SWEEP
        if motion == STILL and self._last_motion in (AZIMUTH, ELEVATION) and too_few:
            motion, rate_deg_s = self._last_motion, self._rate_deg_s
        self._set_motion(motion, rate_deg_s)
        if motion == STILL:
            self._rest_deg[:] = first["angle_deg"]
        return looked_at, False

    def _set_motion(self, motion: int, rate_deg_s: float) -> None:
        self._motion = self._last_motion = motion
        self._rate_deg_s = rate_deg_s
        self._mark = None
        self._rest_deg[:] = np.nan

    def _skip(self, pending: np.ndarray, count: int, cause: str) -> Dwell:
        """A dwell that only carries its edges on."""
        self._counts["pulses_skipped", cause] += count
        self._motion = None
        dwell, _ = self._assemble(pending, count)
        dwell.usable = False
        return dwell

    def _take(self, pending: np.ndarray, count: int, why: int) -> Dwell:
        dwell, outline = self._assemble(pending, count)
        if dwell.rests:
            whole_ray, cut_short = 0.0, why != FULL and not (why == EDGE and pending[0]["in_row"])
        elif dwell.axis == STILL or not self._width_deg:
            whole_ray, cut_short = float(self._counted_pulses or STILL_PULSES), why != FULL
        else:
            whole_ray = min(self._width_deg / abs(self._rate_deg_s * outline.prt_s), CREEPING_PULSES)
            cut_short = why != FULL or outline.opens >= GAP
            dwell.position_deg = math.floor(outline.first_deg / self._width_deg) * self._width_deg
        if dwell.axis != STILL:
            self._measure_rate(outline)
            dwell.rate_deg_s = self._rate_deg_s
        dwell.turns = why == TURN
        dwell.incomplete = outline.lost_after or (cut_short and count < whole_ray / 2)
        if cut_short and count < FEWEST_PULSES:
            dwell.usable = False
            self._counts["pulses_skipped", "short_dwell"] += count
        if why == TURN:
            self.queue.interrupt_clean(GAP)
        return dwell

    def _assemble(self, pending: np.ndarray, count: int) -> tuple[Dwell, _Outline]:
        rests = self._last_motion == RESTING
        axis = STILL if rests else self._last_motion
        outline = _Outline._make(_outline(pending, count, AZIMUTH if axis == STILL else axis))
        pieces = self.queue.take(count)
        radar, gates, _, stated_radar = pieces[0]
        samples = [piece.samples for piece in pieces]
        ragged = len(pieces) > 1 and any(piece.gates.count != gates.count for piece in pieces)
        if ragged:
            gates = _usual_piece(pieces).gates
            self._findings |= RAGGED_GATES if outline.prt_scheme == UNIFORM and count >= FEWEST_PULSES else 0
        elif len(pieces) > 2 and len(pieces) * _SMALL_PIECE > count and samples[0].size:  # a campaign plans with none
            samples = [read_only(np.concatenate(samples))]
        dwell = Dwell(
            radar if outline.prt_scheme == UNIFORM else self._with_scheme(radar, outline.prt_scheme),
            gates,
            pending[:count],
            samples,
            outline.prt_s,
            axis,
            self._rate_deg_s,
            outline.first_deg,
            (outline.azimuth_deg, outline.elevation_deg),
            abs(math.remainder(outline.last_deg - outline.first_deg, 360)),
            outline.drift_deg,
            outline.opens,
            outline.closes,
            outline.states_sweeps,
            outline.phased,
            outline.first_ns,
            outline.published_ns,
            rests=rests,
            ragged=ragged,
            stated_radar=stated_radar,
        )
        return dwell, outline

    def _with_scheme(self, radar: Radar, scheme: int) -> Radar:
        """The same object for as long as nothing changes, which is how later steps know."""
        if self._inferred is None or self._inferred[0] is not radar or self._inferred[1] != scheme:
            self._inferred = (radar, scheme, radar.model_copy(update={"prt_scheme": _SCHEME_NAMES[scheme]}))
        return self._inferred[2]

    def _measure_rate(self, dwell: _Outline) -> None:
        """Over this dwell and the one before, or over as many as it takes to outgrow jitter."""
        mark_ns, mark_deg = self._mark = self._mark or (dwell.first_ns, dwell.first_deg)
        elapsed_ns = dwell.last_ns - mark_ns
        moved_deg = math.remainder(dwell.last_deg - mark_deg, 360)
        advance_deg = moved_deg if self._rate_deg_s > 0 else -moved_deg
        if advance_deg >= MOVED_DEG and elapsed_ns > 0:
            self._rate_deg_s = moved_deg / (elapsed_ns * 1e-9)
            self._mark = (dwell.first_ns, dwell.first_deg)
        elif advance_deg <= -MOVED_DEG or elapsed_ns > antenna.stall_ns(self._rate_deg_s):
            self._motion = None  # it has turned or stopped, too slowly for one dwell to show


def _usual_piece(pieces: list[Piece]) -> Piece:
    """One whose gates three quarters of the pulses have."""
    by_gates = sorted(pieces, key=lambda piece: piece.gates.count)
    pulses = np.cumsum([len(piece.samples) for piece in by_gates])
    return by_gates[np.searchsorted(pulses, pulses[-1] / 4)]


@kernel
def _first(pulses: np.ndarray) -> tuple[int, bool, int]:
    first = pulses[0]
    return first["opens"], not np.isnan(first["angle_deg"][AZIMUTH]), first["gates"]


@kernel
def _outline(pulses: np.ndarray, count: int, axis: int) -> tuple[float, ...]:
    """The members of an _Outline for the first `count` pulses; a plain tuple is quicker to return."""
    own, half = pulses[:count], count // 2
    first, last = own[0], own[-1]
    excess_s = 0.0  # over the first PRT, so that equal ones give exactly that
    phased = False
    for pulse in own:
        phased |= pulse["phase_deg"] != 0
        excess_s += pulse["prt_s"] - first["prt_s"]
    along_deg, across_deg = mean_deg(own, axis), mean_deg(own, 1 - axis)
    drift_deg = 4 * wrap(mean_deg(own[half:], 1 - axis) - across_deg, 360.0)  # the later half lies a quarter on
    return (
        first["opens"],
        last["closes"],
        first["prt_s"] + excess_s / count,
        last["prt_scheme"],
        first["states_sweeps"],
        phased,
        last["published_ns"],
        count < len(pulses) and pulses[count]["step"] > 1,
        first["time_ns"],
        last["time_ns"],
        first["angle_deg"][axis],
        last["angle_deg"][axis],
        along_deg if axis == AZIMUTH else across_deg,
        across_deg if axis == AZIMUTH else along_deg,
        drift_deg,
    )


def _ranges(gates: Gates) -> tuple[float, float]:
    return gates.first_m, gates.spacing_m


def _identity(radar: Radar) -> tuple[object, ...]:
    """What may not change within a sweep. Calibration values may, but not which of them are known."""
    calibration = (radar.noise_h_dbm, radar.noise_v_dbm, radar.base_dbz_1km, radar.system_phidp_deg)
    return (
        radar.name,
        radar.polarization,
        radar.prt_scheme,
        radar.wavelength_m,
        radar.pulse_width_s,
        radar.beam_width_deg,
        [value is None for value in calibration],
    )
