"""The daemon's archive stage: it stores each spooled sweep once, from the quality stage or else from the spool."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path

from consumers.archive.stage import Archive
from pipeline.model.rays import End, Message, Sweep, SweepInfo
from pipeline.model.stage import chain
from pipeline.settings.schema import Settings
from pulsewise.spool.entries import Entry, State, list_entries

log = logging.getLogger(__name__)

WRITER_S = 1.0  # how long a sweep waits for the spool to have its end; that takes milliseconds on a sound disk
LOOK_S = 0.25  # between looks at the spool, while something there is in doubt
NEIGHBOURS = 2  # entries on each side that may give a recovered sweep its gradients; split cuts come in twos
NEXT_SWEEP_S = 8.0  # an antenna may take this long to reach its next angle
VOLUME_OVER_S = 10.0  # a recovered volume that has not grown for this long is closed
MOST_MARKS = 256  # of recovered sweeps whose result from the quality stage has not come


class Keeper:
    """`beat` is called during long work, to show that the stage is not hung."""

    def __init__(self, archive: Archive, spool: Path, settings: Settings, beat: Callable[[], None]) -> None:
        self.counts = archive.counts
        self._archive = archive
        self._spool = spool
        self._settings = settings
        self._beat = beat
        self._doubtful: set[Entry] = set()  # the quality stage may never deliver these
        self._unsettled: dict[Entry, tuple[SweepInfo, State]] = {}  # in the open ODIM volume, with their next state
        self._unspooled: deque[tuple[int, int]] = deque(maxlen=MOST_MARKS)  # stored before their entry showed
        self._delivered_volume_ns: int | None = None  # of the last sweep from the quality stage
        self._recovered_s: float | None = None  # when a sweep was last recovered, if none was delivered since
        self._looked_s = 0.0
        self.note_gap()
        for entry in self._doubtful:
            archive.remove_partials(entry.start_ns, entry.volume_start_ns)

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        self._archive.reconfigure(settings)

    def push(self, message: Message) -> list[Message]:
        if isinstance(message, Sweep):
            return self._take(message)
        if not isinstance(message, End) or message.of == "sweep":
            return []
        is_last = message.of == "stream"
        stored = self._recover([e for e in self._due() if is_last or e.volume_start_ns == self._delivered_volume_ns])
        if is_last or not self._volume_goes_on():
            self._close_volume()
        return stored

    def flush(self) -> list[Message]:
        stored = self._recover([entry for entry in self._due() if entry in self._doubtful])
        self._close_volume()
        return stored

    def note_gap(self) -> None:
        """Messages were missed, or a stage has started anew."""
        self._doubtful = {entry for entry in list_entries(self._spool) if not entry.is_settled}

    def recover(self) -> list[Message]:
        """Finish the doubtful sweeps whose next neighbour is neither being scanned nor about to be."""
        if not (self._doubtful or self._recovered_s) or time.monotonic() - self._looked_s < LOOK_S:
            return []
        entries = list_entries(self._spool)
        self._doubtful &= {entry for entry in entries if not entry.is_settled}
        awaiting = {
            entry
            for entry, later in pairwise(entries)
            if later.state == State.OPEN and later.volume_start_ns == entry.volume_start_ns
        }
        if entries and entries[-1].age_s() < NEXT_SWEEP_S:
            awaiting.add(entries[-1])
        stored = self._recover([entry for entry in self._due() if entry in self._doubtful - awaiting])
        self._looked_s = time.monotonic()
        if self._recovered_s and not self._volume_goes_on():
            has_moved_on = bool(entries) and entries[-1].volume_start_ns != self._archive.open_volume_ns
            if has_moved_on or self._looked_s - self._recovered_s > VOLUME_OVER_S:
                self._close_volume()
        return stored

    def _take(self, sweep: Sweep) -> list[Message]:
        entry, volume_ns = self._entry_of(sweep), sweep.info.volume_start_ns
        self._delivered_volume_ns = volume_ns

        def is_of_earlier_volume(other: Entry) -> bool:
            return other.volume_start_ns != volume_ns and (other < entry if entry else other.start_ns < volume_ns)

        # The quality stage delivers volume by volume, so nothing more of earlier ones will come.
        stored = self._recover(list(filter(is_of_earlier_volume, self._due())))
        self._tidy(is_of_earlier_volume)
        if entry is None or entry.state == State.STORED:
            self._unspooled.append((sweep.info.start_ns, len(sweep.rays)))
            return stored + self._store(sweep, None, State.STORED)
        if entry.state == State.RECOVERED or entry in self._unsettled:
            return stored
        if entry.state == State.OPEN or entry.count_rays() > len(sweep.rays):
            self._doubtful.add(entry)
            return stored
        self._recovered_s = None
        return stored + self._store(sweep, entry, State.STORED)

    def _entry_of(self, sweep: Sweep) -> Entry | None:
        """Of several, as when a file is replayed twice, the oldest that is not settled."""
        deadline_s = time.monotonic() + WRITER_S
        times_ns = sweep.rays["time_ns"]
        while True:
            entries = [entry for entry in list_entries(self._spool) if entry.start_ns == sweep.info.start_ns]
            entry = min(entries, key=lambda e: (_remoteness(e, int(times_ns[0])), e.is_settled, e), default=None)
            if entry is None or entry.state != State.OPEN or time.monotonic() > deadline_s:
                return entry
            time.sleep(0.005)

    def _due(self) -> list[Entry]:
        """The finished sweeps that the archive has yet to get."""
        return [e for e in list_entries(self._spool) if e.state == State.FINISHED and e not in self._unsettled]

    def _volume_goes_on(self) -> bool:
        coming = (e for e in list_entries(self._spool) if not e.is_settled and e not in self._unsettled)
        return any(entry.volume_start_ns == self._archive.open_volume_ns for entry in coming)

    def _recover(self, wanted: list[Entry]) -> list[Message]:
        """With these go the sweeps of earlier volumes, as only one ODIM volume is open at a time."""
        if not wanted:
            return []
        last = wanted[-1]
        due = [e for e in self._due() if e in wanted or (e < last and e.volume_start_ns != last.volume_start_ns)]
        stored: list[Message] = []
        for _, of_volume in groupby(due, lambda entry: entry.volume_start_ns):
            entries = list(of_volume)
            for entry in list(entries):
                if self._unspooled and (entry.start_ns, entry.count_rays()) in self._unspooled:
                    entries.remove(entry)
                    _mark(entry, State.STORED)
            for entry, sweep in self._final_sweeps(entries):
                self._recovered_s = time.monotonic()
                if self._archive.has_stored(sweep):  # by a process that died before it could mark the entry
                    _mark(entry, State.RECOVERED)
                else:
                    self.counts["sweeps_recovered",] += 1
                    stored += self._store(sweep, entry, State.RECOVERED)
        self._tidy(lambda _: False)
        return stored

    def _final_sweeps(self, wanted: list[Entry]) -> Iterator[tuple[Entry, Sweep]]:
        """The quality stage's work again, with the neighbours that the spool still has."""
        if not wanted:
            return
        from pipeline.quality.stage import QualityStage

        near = [e for e in _with_neighbours(wanted, list_entries(self._spool)) if e.state != State.OPEN]
        left = {(entry.start_ns, entry.first_ray_ns): entry for entry in reversed(wanted)}
        for result in chain(self._read(near), QualityStage(self._settings, immediate=False)):
            self._beat()
            if isinstance(result, Sweep) and (
                entry := left.pop((result.info.start_ns, int(result.rays["time_ns"][0])), None)
            ):
                yield entry, result
        for entry in left.values():
            self._give_up(entry)

    def _read(self, entries: list[Entry]) -> Iterator[Message]:
        for entry in entries:
            try:
                yield from entry.messages()
            except Exception as error:  # whatever is in it, the daemon must start
                log.error("cannot read %s: %s", entry.path, getattr(error, "strerror", None) or error)
                yield End("sweep")

    def _give_up(self, entry: Entry) -> None:
        """An entry without a ray is that of a sweep which had only just begun. Others are kept, under another name."""
        with suppress(OSError):
            if entry.path.stat().st_size < 64:
                entry.path.unlink()
                return
            self.counts["write_errors",] += 1
            kept = entry.path.rename(entry.path.with_suffix(".damaged"))
            log.error("no ray of a spooled sweep is sound; it is kept as %s", kept)

    def _store(self, sweep: Sweep, entry: Entry | None, state: State) -> list[Message]:
        if entry:
            self._unsettled[entry] = (sweep.info, state)
        stored = self._archive.push(sweep)
        self._settle()
        return stored

    def _close_volume(self) -> None:
        self._recovered_s = None
        self._archive.flush()
        self._settle()

    def _settle(self) -> None:
        for entry, (info, state) in list(self._unsettled.items()):
            if not self._archive.holds(info):
                del self._unsettled[entry]
                _mark(entry, state)

    def _tidy(self, is_past: Callable[[Entry], bool]) -> None:
        """Settled entries go, unless they are neighbours. A recovered one leaves its name until its volume is past."""
        entries = list_entries(self._spool)
        unsettled = [entry for entry in entries if not entry.is_settled]
        needed = _with_neighbours(unsettled + entries[-1:], entries)
        for age, entry in enumerate(reversed(entries)):
            if entry.is_settled and entry not in needed:
                with suppress(OSError):
                    if entry.state == State.STORED or is_past(entry) or age > MOST_MARKS:
                        entry.path.unlink()
                    else:
                        os.truncate(entry.path, 0)


def _remoteness(entry: Entry, ray_ns: int) -> tuple[bool, int]:
    return entry.first_ray_ns > ray_ns, abs(ray_ns - entry.first_ray_ns)


def _with_neighbours(some: list[Entry], entries: list[Entry]) -> list[Entry]:
    chosen = set(some)
    return [
        entry
        for place, entry in enumerate(entries)
        if any(
            other in chosen and other.volume_start_ns == entry.volume_start_ns
            for other in entries[max(0, place - NEIGHBOURS) : place + NEIGHBOURS + 1]
        )
    ]


def _mark(entry: Entry, state: State) -> None:
    with suppress(OSError):  # with the disk gone, the entry is gone too
        entry.mark(state)
