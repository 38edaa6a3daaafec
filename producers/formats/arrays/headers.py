"""The record of each pulse: its number, time, angles and markers."""

from collections.abc import Iterator

import numpy as np

from pipeline.model.pulses import Marker, Scan, blank_pulses
from producers.formats.arrays.clock import Clock
from producers.formats.arrays.columns import Column, find_column
from producers.formats.arrays.layout import Layout, LayoutError
from producers.formats.arrays.motion import scan_of
from producers.formats.arrays.samples import Samples
from producers.formats.arrays.units import DEGREES
from producers.formats.findings import FormatError

_ANGLES = ("azimuth", "elevation", "phase")
_LARGEST_SWEEP = 2**31 - 1


class Headers:
    def __init__(self, layout: Layout, samples: Samples, *, prt_is_next: bool) -> None:
        self._samples, self._is_one_sweep = samples, layout.is_cube
        self._columns = _find_columns(layout)
        for column in self._columns.values():
            column.check_length(samples.rows, samples.row_name)
        self._clock = Clock(self._columns["time"], self._columns["prt"], prt_is_next=prt_is_next)
        self._to_deg = {
            key: self._columns[key].factor(DEGREES, "deg or rad") for key in _ANGLES if key in self._columns
        }
        self._scan = Scan.UNKNOWN
        if samples.has_rays:
            angles_deg = (self._columns[key].whole() * self._to_deg[key] for key in ("azimuth", "elevation"))
            self._scan = scan_of(*(np.broadcast_to(angle_deg, samples.rows) for angle_deg in angles_deg))

    def read(self, block_rows: int) -> Iterator[np.ndarray]:
        """PULSE records, for `block_rows` rows at a time."""
        rows, row_pulses = self._samples.rows, self._samples.row_pulses
        angles = {key: self._columns[key].read(rows, block_rows) for key in self._to_deg}
        sweeps = _sweep_numbers(self._columns["sweep"], rows, block_rows) if "sweep" in self._columns else None
        for number, (time_ns, prt_s) in enumerate(self._clock.read(rows, row_pulses, block_rows)):
            pulses = blank_pulses(len(time_ns))
            pulses["sequence"] = number * block_rows * row_pulses + np.arange(len(pulses))
            pulses["time_ns"], pulses["prt_s"] = time_ns, prt_s
            pulses["scan"] = self._scan
            for key, values in angles.items():
                with np.errstate(over="ignore"):
                    pulses[f"{key}_deg"] = np.repeat(next(values) * self._to_deg[key], row_pulses)
            if sweeps is not None:
                pulses["sweep"] = np.repeat(next(sweeps), row_pulses)
            self._mark(pulses)
            yield pulses

    def _mark(self, pulses: np.ndarray) -> None:
        markers, row_pulses = pulses["markers"], self._samples.row_pulses
        if self._samples.has_rays:
            markers[::row_pulses] |= int(Marker.RAY_START)
            markers[row_pulses - 1 :: row_pulses] |= int(Marker.RAY_END)
        if self._is_one_sweep:
            markers[pulses["sequence"] == 0] |= int(Marker.SWEEP_START)
            markers[pulses["sequence"] == self._samples.rows * row_pulses - 1] |= int(Marker.SWEEP_END)


def _find_columns(layout: Layout) -> dict[str, Column]:
    """All that are missing are named at once."""
    columns: dict[str, Column] = {}
    errors = []
    for key in ("azimuth", "elevation", "time", "prt", "sweep", "phase"):
        try:
            if key in layout.entries:
                columns[key] = find_column(layout, key)
        except LayoutError as error:
            errors.append(error)
    if errors:
        raise LayoutError("; ".join(map(str, errors)), *(key for error in errors for key in error.keys))
    return columns


def _sweep_numbers(column: Column, rows: int, block_rows: int) -> Iterator[np.ndarray]:
    """A missing number is taken as no change of sweep."""
    column.factor({}, "no unit")
    last = None
    for stated in column.read(rows, block_rows):
        known = ~np.isnan(stated)
        numbers = stated[known]
        if ((numbers != np.rint(numbers)) | (np.abs(numbers) > _LARGEST_SWEEP)).any():
            raise FormatError(f"{column} must hold whole numbers, of at most {_LARGEST_SWEEP:,}")
        if last is None and len(numbers):
            last = numbers[0]
        filled = np.append(-1 if last is None else last, numbers)[np.cumsum(known)]
        if len(numbers):
            last = numbers[-1]
        yield filled
