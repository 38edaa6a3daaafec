"""Where a volume ends, in a stream that does not say."""

from dataclasses import dataclass
from typing import NamedTuple

from pipeline.model.dwell import PRT_TOLERANCE
from pipeline.model.rays import Mode

SAME_ANGLE_DEG = 0.1
MAX_SWEEPS = 100


@dataclass(slots=True)
class Scanned:
    """A sweep. The two halves of a split cut differ in their PRT."""

    mode: Mode
    angle_deg: float
    shortest_prt_s: float
    longest_prt_s: float
    number: int  # as the pulses state it

    def note_prt(self, prt_s: float) -> None:
        if prt_s < self.shortest_prt_s:
            self.shortest_prt_s = prt_s
        elif prt_s > self.longest_prt_s:
            self.longest_prt_s = prt_s

    def note_final_angle(self, angle_deg: float) -> None:
        """Until the sweep ends, its angle is only that of its first rays."""
        self.angle_deg = angle_deg

    def repeats(self, earlier: "Scanned", within_deg: float = SAME_ANGLE_DEG) -> bool:
        shortest_s = earlier.shortest_prt_s * (1 - PRT_TOLERANCE)
        longest_s = earlier.longest_prt_s * (1 + PRT_TOLERANCE)
        return self.is_at(earlier, within_deg) and shortest_s <= self.shortest_prt_s <= longest_s

    def is_at(self, other: "Scanned", within_deg: float = SAME_ANGLE_DEG) -> bool:
        return self.mode == other.mode and abs(self.angle_deg - other.angle_deg) < within_deg


class _Insert(NamedTuple):
    """Low sweeps that a volume repeats on its way up, as a WSR-88D's SAILS does."""

    after: Scanned
    sweeps: list[Scanned]


class VolumeTracker:
    """A volume ends when a sweep comes again: by its number if those start over, or else by its angle.

    That a repeated sweep was only an insert shows when the climb resumes, which is too late for that volume. It stays
    in two parts, and the insert is expected from then on.
    """

    def __init__(self) -> None:
        self.sweeps: list[Scanned] = []
        self._earlier: list[Scanned] = []  # the volume before, if a repeat ended it
        self._inserts: list[_Insert] = []
        self._numbers_start_over = False

    def is_over_at(self, sweep: Scanned, *, sways: bool) -> bool:
        is_numbered = bool(self.sweeps) and sweep.number != self.sweeps[-1].number
        if is_numbered and any(sweep.number == seen.number for seen in self.sweeps):
            self._numbers_start_over = True
            return not self._expects(sweep)
        if is_numbered and self._numbers_start_over:
            return False
        within_deg = SAME_ANGLE_DEG
        if sways and self.sweeps:  # its first rays tell its angle only roughly: half the way that the antenna came
            within_deg = max(within_deg, abs(sweep.angle_deg - self.sweeps[-1].angle_deg) / 2)
        return any(sweep.repeats(seen, within_deg) for seen in self.sweeps) and not self._expects(sweep)

    def add(self, sweep: Scanned) -> bool:
        """Returns whether this sweep resumes the volume before."""
        resumes = self._resumes(sweep)
        if resumes:
            self._inserts = [*self._inserts[-MAX_SWEEPS:], _Insert(self._earlier[-1], list(self.sweeps))]
            self._earlier = []
        self.sweeps.append(sweep)
        return resumes

    def end(self, *, by_repeat: bool) -> None:
        self._earlier = self.sweeps if by_repeat else []
        self.sweeps = []

    def _resumes(self, sweep: Scanned) -> bool:
        """After nothing but repeats, it skips the last volume's highest sweep and goes on above it."""
        if not (self._earlier and self.sweeps):
            return False
        top = self._earlier[-1]
        all_repeats = all(any(seen.repeats(old) for old in self._earlier) for seen in self.sweeps)
        skips_top = not any(seen.is_at(top) for seen in self.sweeps)
        is_above = all(sweep.angle_deg > old.angle_deg + SAME_ANGLE_DEG for old in self._earlier)
        return all_repeats and skips_top and is_above and sweep.mode == top.mode == "ppi"

    def _expects(self, sweep: Scanned) -> bool:
        for insert in self._inserts:
            for done, expected in enumerate(insert.sweeps):
                if len(self.sweeps) > done and self.sweeps[-1 - done].is_at(insert.after) and sweep.repeats(expected):
                    return True
        return False
