"""Cutting blocks of pulses into dwells: the pulses of one ray."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.pulses import PulseBlock, Scan
from pipeline.model.radar import Gates, Radar
from pipeline.model.stage import Counts
from pipeline.scan import antenna
from pipeline.scan.antenna import AZIMUTH, ELEVATION, FULL, MOVED_DEG, STILL, TURN, UNFINISHED
from pipeline.scan.continuity import GAP, HISTORY, SWEEP, TRACKED, VOLUME, admit
from pipeline.settings.schema import Settings

STILL_PULSES = 64
FEWEST_PULSES = 3  # a ray cut shorter than this is dropped
MAX_DWELL_SAMPLES = 32_000_000  # bounds memory under a very slow antenna

_SMALL_PIECE = 6  # pulses; below this, joining pieces is cheaper than a kernel call for each
_STATED_AXIS = {Scan.PPI: AZIMUTH, Scan.RHI: ELEVATION, Scan.STILL: STILL}
_COUNTED = (  # as `admit` returns them
    ("pulses",),
    ("pulses_lost", "gap"),
    ("pulses_lost", "invalid"),
    ("pulses_skipped", "repeated"),
    ("pulses_skipped", "between_sweeps"),
)


@dataclass(slots=True)
class Dwell:
    radar: Radar
    gates: Gates
    pulses: np.ndarray  # TRACKED
    pieces: list[np.ndarray]  # views of the blocks' samples, (pulse, channel, 2 × gate)
    axis: int
    rate_deg_s: float  # signed
    position_deg: float  # along the moving axis: the ray's lower edge, or the first pulse if rays are counted
    opens: int
    closes: int
    incomplete: bool  # pulses were lost right after it, or it spans under half a ray
    usable: bool

    @property
    def phased(self) -> bool:
        return bool(np.count_nonzero(self.pulses["phase_deg"]))

    def samples(self) -> np.ndarray:
        """A scaled float32 copy of all pieces."""
        joined = np.concatenate(self.pieces, dtype=np.float32)
        if self.pieces[0].dtype == np.int16:
            joined *= self.pulses["scale"][:, None, None]
        return joined


class DwellCutter:
    """Holds pulses until their dwell is complete. Samples are copied only if they came in very small blocks."""

    def __init__(self, settings: Settings, counts: Counts) -> None:
        self._settings, self._prt_scheme = settings.rays, settings.radar.prt_scheme
        self._width_deg = 0.0 if settings.rays.pulses else settings.rays.width_deg
        self._counts = counts
        self._history = np.zeros(1, HISTORY)
        self._buffer = np.empty(1024, TRACKED)
        self._start = self._stop = 0
        self._pieces: deque[tuple[Radar, np.ndarray]] = deque()
        self._last: PulseBlock | None = None
        self._axis: int | None = None  # None: to be found from the next pulses
        self._last_axis = STILL
        self._rate_deg_s = 0.0
        self._rest_deg = np.zeros(2)
        self._mark: tuple[int, float] | None = None  # time and angle from which the rate is measured

    def push(self, block: PulseBlock) -> list[Dwell]:
        dwells = self._change_over(block)
        self._last = block
        self._make_room(len(block))
        keep = np.empty(len(block), np.bool_)
        scaled = block.iq.dtype == np.int16
        pulses, two_prts = (
            _read_only(block.pulses),
            (self._prt_scheme or block.radar.prt_scheme) in ("staggered", "dual"),
        )
        count, *tallies = admit(
            pulses, scaled, two_prts, block.published_ns, self._history, self._buffer[self._stop :], keep
        )
        for key, value in zip(_COUNTED, tallies, strict=True):
            if value:
                self._counts[key] += value
        if count:
            iq = _read_only(block.iq if count == len(block) else block.iq[keep])
            self._pieces.append(
                (block.radar, iq.reshape(count, iq.shape[1], 2 * iq.shape[2]) if scaled else iq.view(np.float32))
            )
            self._stop += count
        return dwells + self._cut(final=False)

    def flush(self, *, end_of_stream: bool = False) -> list[Dwell]:
        dwells = self._cut(final=True)
        self._history["edge"] = np.maximum(self._history["edge"], GAP)
        if end_of_stream:
            self._history[:] = 0
            self._history["edge"] = VOLUME
        return dwells

    def pending(self) -> np.ndarray:
        return self._buffer[self._start : self._stop]

    def note_last_sent(self, sequence: int) -> None:
        last = self._history[0]
        if last["started"] and sequence > last["sequence"]:
            self._counts["pulses_lost", "gap"] += sequence - int(last["sequence"])
            last["sequence"] = sequence

    def _change_over(self, block: PulseBlock) -> list[Dwell]:
        last = self._last
        if last is None:
            return []
        other_radar = block.radar is not last.radar and _identity(block.radar) != _identity(last.radar)
        if block.stream != last.stream:
            return self.flush(end_of_stream=True)
        if other_radar or (block.gates is not last.gates and block.gates != last.gates):
            dwells = self.flush()
            self._history["edge"] = np.maximum(self._history["edge"], SWEEP)
            return dwells
        return self.flush() if block.iq.dtype != last.iq.dtype else []

    def _make_room(self, more: int) -> None:
        if self._stop + more > len(self._buffer):
            # A new buffer, because dwells that wait elsewhere still look at the old one.
            held = self.pending()
            self._buffer = np.empty(max(4096, 2 * (len(held) + more)), TRACKED)
            self._buffer[: len(held)] = held
            self._start, self._stop = 0, len(held)

    def _cut(self, final: bool) -> list[Dwell]:
        dwells: list[Dwell] = []
        while self._start < self._stop and self._last is not None:
            pending = self.pending()
            longest = max(FEWEST_PULSES, MAX_DWELL_SAMPLES // (self._last.gates.count * self._last.iq.shape[1]))
            if self._axis is None or pending["opens"].item(0) >= GAP:
                looked_at, stray = self._find_motion(pending, longest, final)
                if not looked_at:
                    break
                if stray:
                    self._counts["pulses_skipped", "between_sweeps"] += looked_at
                    dwells.append(self._take(pending, looked_at, TURN, self._last.gates, skip=True))
                    continue
            if self._axis == STILL:
                count, why = antenna.find_still_end(pending, self._rest_deg, self._settings.pulses or STILL_PULSES)
            else:
                direction, limit = math.copysign(1, self._rate_deg_s), self._settings.pulses or longest
                count, why = antenna.find_scanning_end(pending, self._last_axis, direction, self._width_deg, limit)
            if why == UNFINISHED and not final:
                break
            if count:
                dwells.append(self._take(pending, count, why, self._last.gates))
            if why == TURN:
                self._axis = None
        return dwells

    def _find_motion(self, pending: np.ndarray, longest: int, final: bool) -> tuple[int, bool]:
        """Pulses looked at, and whether the antenna was on its way to a sweep of the stated kind."""
        first = pending[0]
        stated = _STATED_AXIS.get(first["scan"])
        looked_at, axis, rate_deg_s = (
            (1, STILL, 0.0) if stated == STILL else antenna.find_motion(pending, longest, final)
        )
        if not looked_at:
            return 0, False
        if axis != STILL and stated not in (None, axis):
            self._axis = None
            return looked_at, True
        span_s = (pending[looked_at - 1]["time_ns"] - first["time_ns"]) * 1e-9
        # A few pulses between two gaps show no motion, though the scan goes on.
        too_few = stated != STILL and span_s * abs(self._rate_deg_s) < MOVED_DEG / 2 and first["opens"] < SWEEP
        if axis == STILL and self._last_axis != STILL and too_few:
            axis, rate_deg_s = self._last_axis, self._rate_deg_s
        self._axis = self._last_axis = axis
        self._rate_deg_s, self._mark = rate_deg_s, None
        self._rest_deg[:] = np.nan if stated == STILL else first["angle_deg"]
        return looked_at, False

    def _take(self, pending: np.ndarray, count: int, why: int, gates: Gates, skip: bool = False) -> Dwell:
        radar, pieces, wanted = self._pieces[0][0], [], count
        while wanted:
            owner, piece = self._pieces.popleft()
            if len(piece) > wanted:
                self._pieces.appendleft((owner, piece[wanted:]))
            pieces.append(piece[:wanted])
            wanted -= len(pieces[-1])
        self._start += count
        if (
            len(pieces) > 2 and len(pieces) * _SMALL_PIECE > count and pieces[0].size
        ):  # a campaign plans without samples
            pieces = [_read_only(np.concatenate(pieces))]

        axis = self._last_axis
        opens, closes, prt_s, first_ns, first_deg, last_ns, last_deg, lost_after = _ends(
            pending, count, AZIMUTH if axis == STILL else axis
        )
        position_deg, whole_ray = 0.0, float(self._settings.pulses or STILL_PULSES)
        if axis != STILL:
            position_deg = first_deg
            self._measure_rate(first_ns, first_deg, last_ns, last_deg)
            if self._width_deg:
                position_deg = math.floor(position_deg / self._width_deg) * self._width_deg
                whole_ray = self._width_deg / abs(self._rate_deg_s * prt_s)
        cut_short = why != FULL or (opens >= GAP and self._width_deg > 0 and axis != STILL)
        usable = not skip and (count >= FEWEST_PULSES or not cut_short)
        if not usable and not skip:
            self._counts["pulses_skipped", "short_dwell"] += count
        incomplete = lost_after or (cut_short and count < whole_ray / 2)
        if why == TURN and count < len(pending):
            pending[count]["opens"] = max(pending[count]["opens"], GAP)
        return Dwell(
            radar, gates, pending[:count], pieces, axis, self._rate_deg_s, position_deg,
            opens, closes, incomplete, usable,
        )  # fmt: skip

    def _measure_rate(self, first_ns: int, first_deg: float, last_ns: int, last_deg: float) -> None:
        """Over this dwell and the one before, or over as many as it takes to outgrow jitter."""
        mark_ns, mark_deg = self._mark = self._mark or (first_ns, first_deg)
        moved_deg = math.remainder(last_deg - mark_deg, 360)
        if abs(moved_deg) >= MOVED_DEG and moved_deg * self._rate_deg_s > 0 and last_ns > mark_ns:
            self._rate_deg_s = moved_deg / ((last_ns - mark_ns) * 1e-9)
            self._mark = (first_ns, first_deg)


@kernel
def _ends(pulses: np.ndarray, count: int, axis: int) -> tuple[int, int, float, int, float, int, float, bool]:
    """What a dwell needs of its first and last pulses, and of the next. Records are slow to read from Python."""
    first, last = pulses[0], pulses[count - 1]
    lost_after = count < len(pulses) and pulses[count]["step"] > 1
    return (
        first["opens"], last["closes"], first["prt_s"],
        first["time_ns"], first["angle_deg"][axis], last["time_ns"], last["angle_deg"][axis], lost_after,
    )  # fmt: skip


def _identity(radar: Radar) -> tuple[object, ...]:
    """What may not change within a sweep. Calibration values may, but not which of them are known."""
    known = [
        value is None for value in (radar.noise_h_dbm, radar.noise_v_dbm, radar.base_dbz_1km, radar.system_phidp_deg)
    ]
    return (
        radar.name,
        radar.polarization,
        radar.prt_scheme,
        radar.wavelength_m,
        radar.pulse_width_s,
        radar.beam_width_deg,
        known,
    )


def _read_only(array: np.ndarray) -> np.ndarray:
    """Kernels then need compiling for one array type only, whether pulses came from a socket or from memory."""
    flags = array.flags
    plain = flags.c_contiguous and flags.aligned
    if plain and not flags.writeable:
        return array
    view = (array if plain else array.copy()).view()
    view.flags.writeable = False
    return view
