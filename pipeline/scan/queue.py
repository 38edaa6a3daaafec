"""Pulses waiting for their ray, with their headers mended. The rest of the scan sees only the clean ones."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.model.dwell import DUAL, STAGGERED, TRACKED, UNIFORM, UNSTATED
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Gates, Radar
from pipeline.model.stage import Counts
from pipeline.scan.clock import CLOCK, NEXT, PREVIOUS, UNKNOWN_INTERVAL
from pipeline.scan.continuity import COUNTER, STATED, TALLIES, TALLY, Stated, admit, prt_is_unchecked
from pipeline.scan.encoder import TRACK, follow_antenna
from pipeline.scan.findings import PRT_UNCHECKED
from pipeline.scan.periods import PERIODS, judge_periods
from pipeline.settings.schema import Settings

PRT_SCHEMES = {"uniform": UNIFORM, "staggered": STAGGERED, "dual": DUAL, None: UNSTATED}
_INTERVALS = {"previous": PREVIOUS, "next": NEXT, None: UNKNOWN_INTERVAL}
_LEAST_ROOM = 4096  # pulses
_NO_PULSES = 0

# All that the kernels remember of a stream. `admitted`, `judged` and `clean` count the pulses that each step has done.
_STATE = np.dtype(
    align=True,
    dtype=[
        ("counter", COUNTER),
        ("clock", CLOCK),
        ("periods", PERIODS),
        ("tally", TALLY),
        ("admitted", "i8"),
        ("judged", "i8"),
        ("clean", "i8"),
    ],
)


class Piece(NamedTuple):
    """Samples of consecutive pulses, (pulse, channel, 2 × gate), with their block's description."""

    radar: Radar
    gates: Gates
    samples: np.ndarray
    stated_radar: Radar


class PulseQueue:
    def __init__(self, settings: Settings, counts: Counts) -> None:
        self._settings = settings
        self._counts = counts
        self._state, self._tracks = np.zeros(1, _STATE), np.zeros(2, TRACK)
        self._stated = np.zeros(1, STATED)
        self._radar = Radar()
        self._described: tuple[Radar, int, bool] | None = None  # what `_stated` was made from
        self._buffer = np.empty(_LEAST_ROOM, TRACKED)
        self._start = self._clean = self._stop = 0
        self._pieces: deque[Piece] = deque()
        self.findings = 0

    def __len__(self) -> int:
        """Of clean pulses."""
        return self._clean - self._start

    def clean(self) -> np.ndarray:
        return self._buffer[self._start : self._clean]

    def held(self) -> np.ndarray:
        """The clean pulses, and those after them that are still in doubt."""
        return self._buffer[self._start : self._stop]

    def push(self, block: PulseBlock) -> None:
        count, radar = len(block), block.radar
        scaled = block.iq.dtype == np.int16
        self._make_room(count)
        if (radar, block.gates.count, scaled) != self._described:
            self._described = (radar, block.gates.count, scaled)
            self._describe(radar, block.gates.count, scaled)
        keep = np.empty(count, np.bool_)
        kept = self._advance(read_only(block.pulses), keep, block.published_ns, final=False)
        if kept:
            iq = read_only(block.iq if kept == count else block.iq[keep])
            samples = iq.reshape(kept, iq.shape[1], 2 * iq.shape[2]) if scaled else iq.view(np.float32)
            self._pieces.append(Piece(self._radar, block.gates, samples, radar))

    def _describe(self, stated: Radar, gates: int, scaled: bool) -> None:
        """The settings outrank what the pulses state. The radar stays one object for as long as it is the same."""
        radar = stated.overridden(self._settings.radar, self._settings.calibration)
        if radar != self._radar:
            self._radar = radar
        counted_rays = self._settings.rays.pulses is not None
        scheme, interval = PRT_SCHEMES[radar.prt_scheme], _INTERVALS[radar.prt_interval]
        self._stated[0] = Stated(0, gates, scaled, scheme, interval, counted_rays)

    def settle(self, last: PulseBlock) -> None:
        """Decide every doubt without waiting for the pulses after this block."""
        self._advance(read_only(last.pulses[:_NO_PULSES]), np.empty(_NO_PULSES, np.bool_), 0, final=True)

    def take(self, count: int) -> list[Piece]:
        """Remove the first clean pulses, and give their samples."""
        self._start += count
        pieces = []
        while count:
            piece = self._pieces.popleft()
            if len(piece.samples) > count:
                self._pieces.appendleft(Piece(piece.radar, piece.gates, piece.samples[count:], piece.stated_radar))
                piece = Piece(piece.radar, piece.gates, piece.samples[:count], piece.stated_radar)
            pieces.append(piece)
            count -= len(piece.samples)
        return pieces

    def interrupt(self, edge: int) -> None:
        """Put at least this edge before the next pulse."""
        counter = self._state[0]["counter"]
        counter["edge"] = max(counter["edge"], edge)

    def interrupt_clean(self, edge: int) -> None:
        """Put at least this edge before the first clean pulse, if there is one."""
        if len(self):
            first = self._buffer[self._start]
            first["opens"] = max(first["opens"], edge)

    def forget_stream(self) -> None:
        """The queue must be empty."""
        self._state, self._tracks = np.zeros(1, _STATE), np.zeros(2, TRACK)
        self._buffer = np.empty(_LEAST_ROOM, TRACKED)
        self._start = self._clean = self._stop = 0

    def note_last_sent(self, sequence: int) -> None:
        counter = self._state[0]["counter"]
        if counter["started"] and sequence > counter["sequence"]:
            self._counts["pulses_lost", "gap"] += sequence - int(counter["sequence"])
            counter["sequence"] = sequence

    def _advance(self, pulses: np.ndarray, keep: np.ndarray, published_ns: int, *, final: bool) -> int:
        before = self._stop
        self._stop, self._clean, findings, all_kept = _mend(
            pulses, self._stated, self._state, self._tracks, self._buffer, keep, published_ns, final
        )
        self.findings |= findings
        if not all_kept:
            for key, value in zip(TALLIES.values(), self._state[0]["tally"].tolist(), strict=True):
                if value:
                    self._counts[key] += value
        elif len(pulses):
            self._counts[TALLIES["received"]] += len(pulses)
        return self._stop - before

    def _make_room(self, more: int) -> None:
        if self._stop + more <= len(self._buffer):
            return
        held, shift = self.held(), self._start
        # A new buffer, because dwells that wait elsewhere still look at the old one.
        self._buffer = np.empty(max(_LEAST_ROOM, 2 * (len(held) + more)), TRACKED)
        self._buffer[: len(held)] = held
        self._start, self._clean, self._stop = 0, self._clean - shift, self._stop - shift
        for place in ("admitted", "judged", "clean"):
            self._state[place] -= shift


@kernel
def _mend(
    pulses: np.ndarray,
    block: np.ndarray,
    states: np.ndarray,
    tracks: np.ndarray,
    buffer: np.ndarray,
    keep: np.ndarray,
    published_ns: int,
    final: bool,
) -> tuple[int, int, int, bool]:
    """The three steps in one call. Returns where the admitted and the clean pulses end, findings, and whether the
    tally holds nothing but pulses that were kept."""
    state, stated = states[0], block[0]
    stated["published_ns"] = published_ns
    tally = state["tally"]
    tally["received"] = tally["lost"] = tally["invalid"] = tally["repeated"] = tally["between_sweeps"] = 0
    kept, of_clock = admit(pulses, stated, state["counter"], state["clock"], tally, buffer[state["admitted"] :], keep)
    state["admitted"] += kept
    judged, of_periods = judge_periods(buffer[state["judged"] : state["admitted"]], state["periods"], final)
    state["judged"] += judged
    clean, of_angles = follow_antenna(
        buffer[state["clean"] : state["judged"]], tracks, stated["counted_rays"] != 0, final
    )
    state["clean"] += clean

    findings = of_clock | of_periods | of_angles
    if prt_is_unchecked(state["clock"], stated, state["periods"]["scheme"]):
        findings |= PRT_UNCHECKED
    return state["admitted"], state["clean"], findings, kept == len(pulses) and not tally["lost"]


def read_only(array: np.ndarray) -> np.ndarray:
    """Kernels then need compiling for one array type only, whether pulses came from a socket or from memory."""
    flags = array.flags
    plain = flags.c_contiguous and flags.aligned
    if plain and not flags.writeable:
        return array
    view = (array if plain else array.copy()).view()
    view.flags.writeable = False
    return view
