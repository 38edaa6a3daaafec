"""The time and the PRT of every pulse."""

from collections.abc import Iterator

import numpy as np

from pipeline.model.rays import LATEST_NS
from producers.formats.arrays import units
from producers.formats.arrays.columns import Column
from producers.formats.findings import FormatError

SHORTEST_PRT_S, LONGEST_PRT_S = 1e-6, 1.0  # beyond these, the unit is wrong: a PRF was taken for a PRT, say
NO_TIME = -1  # the scan stage counts such a pulse as invalid
FLOAT_STEP_NS = 1000  # Unix time in a double is good to a quarter of this
DATENUM_STEP_NS = 100_000  # a datenum is good to a tenth of this, so that noon may be stored as 11:59:59.99999


class Clock:
    """A time stands for the first pulse that it covers, and the others follow at the PRT."""

    def __init__(self, time: Column, prt: Column, *, prt_is_next: bool) -> None:
        """A pulse's PRT is the interval before it, unless `prt_is_next`."""
        self._time, self._prt, self._prt_is_next = time, prt, prt_is_next
        unit = units.time_unit(time.unit or "s")
        if unit is None:
            raise time.unknown_unit("s, ms, us, ns, datenum or UNIT since DATE")
        self._unit = unit
        self._is_prf = units.plain(prt.unit) in units.HERTZ
        periods_s = {name: tick_ns / 1e9 for name, tick_ns in units.NANOSECONDS.items()}
        self._prt_factor = prt.factor(units.HERTZ | periods_s, "s, ms, us or Hz")
        # Impossible values at the start show a wrong unit. After sound ones, they only spoil their own pulses.
        self._prt_was_sound = self._time_was_sound = False

    def read(self, rows: int, row_pulses: int, block_rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The time in ns and the PRT in s of each pulse, `block_rows` rows at a time."""
        elapsed_s = None  # from the file's first pulse to the end of the last block
        times = self._time.read(rows, block_rows, np.longdouble)  # a double cannot hold Unix time in ns
        for stated_time, stated_prt in zip(times, self._prt.read(rows, block_rows), strict=True):
            row_prt_s = self._prt_s(stated_prt)
            prt_s = np.repeat(row_prt_s, row_pulses)
            if self._time.variable.size > 1:
                after_s = np.outer(row_prt_s, np.arange(row_pulses)).ravel()
                after_s[::row_pulses] = 0  # even if the PRT is missing
            else:
                if elapsed_s is None:
                    elapsed_s = 0.0 if self._prt_is_next else -prt_s[0]
                sums_s = elapsed_s + np.cumsum(prt_s)
                after_s = sums_s - prt_s if self._prt_is_next else sums_s
                elapsed_s = sums_s[-1]
            time_ns = np.repeat(self._time_ns(stated_time), row_pulses) + np.rint(after_s * 1e9)
            yield np.where(_is_possible(time_ns), time_ns, NO_TIME).astype(np.int64), prt_s

    def _prt_s(self, stated: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            prt_s = 1 / (stated * self._prt_factor) if self._is_prf else stated * self._prt_factor
        is_possible = (prt_s >= SHORTEST_PRT_S) & (prt_s < LONGEST_PRT_S)
        self._prt_was_sound |= bool(is_possible.any())
        if not self._prt_was_sound and (value := _first_stated(self._prt, stated)) is not None:
            raise FormatError(
                f"{self._prt} is {value:g} {self._prt.unit or 's'}, which no radar has; give s, ms, us or Hz after it"
                f" (a PRT is from {SHORTEST_PRT_S * 1e6:g} µs to {LONGEST_PRT_S:g} s)"
            )
        return np.where(is_possible, prt_s, np.nan)

    def _time_ns(self, stated: np.ndarray) -> np.ndarray:
        time_ns = stated * self._unit.tick_ns + np.longdouble(self._unit.zero_ns)
        self._time_was_sound |= bool(_is_possible(time_ns).any())
        if not self._time_was_sound and (value := _first_stated(self._time, stated)) is not None:
            raise FormatError(
                f"{self._time} is {value:g} {self._time.unit or 's'}, which is not between 1970 and 2191; "
                "give s, ms, us, ns, datenum or UNIT since DATE after it"
            )
        if self._unit.tick_ns == 1:
            return time_ns
        is_one_datenum = units.plain(self._time.unit) == "datenum" and self._time.variable.size == 1
        step_ns = DATENUM_STEP_NS if is_one_datenum else FLOAT_STEP_NS
        return np.rint(time_ns / step_ns) * step_ns


def _is_possible(time_ns: np.ndarray) -> np.ndarray:
    return (time_ns >= 0) & (time_ns <= LATEST_NS)


def _first_stated(column: Column, values: np.ndarray) -> float | None:
    """Among many values, NaN and zero stand for pulses that were not recorded."""
    stated = values if column.variable.size == 1 else values[np.isfinite(values) & (values != 0)]
    return float(stated[0]) if len(stated) else None
