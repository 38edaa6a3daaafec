"""The values beside the samples: a number or a variable, with its unit."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from producers.formats.arrays import units
from producers.formats.arrays.layout import Layout, LayoutError
from producers.formats.arrays.packing import Packing
from producers.formats.arrays.slabs import slabs
from producers.formats.arrays.variables import TEXT, Variable, as_text
from producers.formats.findings import FormatError

SLAB_VALUES = 2**16
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Column:
    key: str  # of the `arrays` section
    variable: Variable
    unit: str  # empty if none is stated

    def __str__(self) -> str:
        return f"{self.variable.name} (arrays.{self.key})"

    def check_length(self, count: int, counted: str, *, or_one: bool = True) -> None:
        """Axes of length 1 do not count, because MATLAB has neither scalars nor vectors."""
        variable = self.variable
        is_vector = sum(length != 1 for length in variable.shape) <= 1
        if not (is_vector and variable.size == count) and not (or_one and variable.size == 1):
            has = f"length {variable.size}" if is_vector else f"the shape {variable.shape}"
            wanted = f"one value{', or one' if or_one else ''} for each of the {count} {counted}s"
            raise LayoutError(f"{self} has {has}, but needs {wanted}", self.key, "axes")

    def factor(self, table: dict[str, float], usual: str) -> float:
        """From its unit to the one that is 1 in the table, which also holds if none is stated."""
        if self.unit and units.plain(self.unit) not in table:
            raise self.unknown_unit(usual)
        return table.get(units.plain(self.unit), 1)

    def unknown_unit(self, usual: str) -> FormatError:
        return FormatError(f"{self} has the unit '{self.unit}', which is not understood; give {usual} after it")

    def whole(self, dtype: type = np.float64) -> np.ndarray:
        values = Packing(self.variable).real(self.variable.whole().ravel(), dtype)
        if len(values) == 1 and not np.isfinite(values[0]):
            raise FormatError(f"{self} is not a number")
        return values

    def read(self, rows: int, block_rows: int, dtype: type = np.float64) -> Iterator[np.ndarray]:
        """A value for each of `rows` rows, `block_rows` at a time."""
        if self.variable.size == 1:
            value = self.whole(dtype)
            return (np.repeat(value, min(block_rows, rows - start)) for start in range(0, rows, block_rows))
        packing, axis = Packing(self.variable), self.variable.shape.index(rows)
        stored = slabs(self.variable, axis, block_rows * math.ceil(SLAB_VALUES / block_rows))
        values = (packing.real(slab.ravel(), dtype) for slab in stored)
        return itertools.chain.from_iterable(np.split(v, range(block_rows, len(v), block_rows)) for v in values)


def find_column(layout: Layout, key: str) -> Column:
    entry = layout.entries[key].strip()
    if key == "time" and (time_ns := units.date_ns(entry)) is not None:
        return Column(key, _constant(entry, np.longdouble(time_ns)), "ns")
    number, _, unit = entry.partition(" ")
    if _NUMBER.fullmatch(number):
        return Column(key, _constant(number, np.longdouble(number)), unit.strip())
    # A name may have spaces, and so may a unit.
    for end in [len(entry), *reversed([space.start() for space in re.finditer(" ", entry)])]:
        if variable := layout.find(entry[:end]):
            return _of_variable(key, variable, entry[end:].strip())
    if key == "time" and re.match(r"\d{4}-\d", entry):
        raise FormatError(f"arrays.time is '{entry}'; write a date as 2024-05-01T12:00:00Z")
    raise layout.lacking(key)


def _of_variable(key: str, variable: Variable, unit: str) -> Column:
    if key == "time" and variable.kind.startswith("datetime64"):
        times = variable.whole().astype("datetime64[ns]")
        times_ns = np.where(np.isnat(times), np.nan, times.astype(np.int64).astype(np.longdouble))
        return Column(key, _constant(variable.name, times_ns), "ns")
    if key == "time" and variable.kind == TEXT and (time_ns := units.date_ns(as_text(variable.whole()))) is not None:
        return Column(key, _constant(variable.name, np.longdouble(time_ns)), "ns")
    if not variable.is_real:
        raise LayoutError(f"{variable.name} (arrays.{key}) is {variable.kind}, but must hold real numbers", key)
    if key == "sweep":  # a count, whatever its attribute says
        return Column(key, variable, unit)
    return Column(key, variable, unit or as_text(variable.attributes.get("units", "")))


def _constant(name: str, value: np.ndarray | np.floating) -> Variable:
    values = np.atleast_1d(value)
    return Variable(name, values.shape, "float", values.__getitem__)
