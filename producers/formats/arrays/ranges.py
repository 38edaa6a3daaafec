"""The range gates of an array file."""

import numpy as np
from pydantic import ValidationError

from pipeline.model.radar import Gates
from producers.formats.arrays.columns import find_column
from producers.formats.arrays.layout import Layout, LayoutError
from producers.formats.arrays.units import METRES
from producers.formats.findings import FormatError

UNEVEN_GATES = 0.02  # how far a range may lie off the even row; enough for gates of 50 m that are rounded to metres


def find_gates(layout: Layout, count: int) -> Gates:
    if "range" in layout.entries:
        first_m, spacing_m = _from_every_range(layout, count)
        source = "arrays.range"
    else:
        first_m, spacing_m = _one_distance_m(layout, "first_gate"), _one_distance_m(layout, "gate_spacing")
        source = "arrays.first_gate and arrays.gate_spacing"
    try:
        return Gates(count=count, first_m=first_m, spacing_m=spacing_m)
    except ValidationError:
        raise FormatError(f"gates of {spacing_m:g} m from {first_m:g} m are impossible; check {source}") from None


def _one_distance_m(layout: Layout, key: str) -> float:
    try:
        column = find_column(layout, key)
    except LayoutError as error:
        raise LayoutError(str(error), "first_gate", "gate_spacing (or arrays.range)") from None
    if column.variable.size != 1:
        raise LayoutError(f"{column} has {column.variable.size} values, but needs one", key, "range")
    return float(column.whole()[0] * column.factor(METRES, "m or km"))


def _from_every_range(layout: Layout, count: int) -> tuple[float, float]:
    column = find_column(layout, "range")
    column.check_length(count, "gate", or_one=False)
    if count == 1:
        raise FormatError(f"{column} has one gate, and so no spacing; give arrays.first_gate and arrays.gate_spacing")
    range_m = column.whole() * column.factor(METRES, "m or km")
    if not np.isfinite(range_m).all():
        raise FormatError(f"{column} lacks the range of some gates")
    even_m, spacing_m = np.linspace(range_m[0], range_m[-1], count, retstep=True)
    if np.abs(range_m - even_m).max() > UNEVEN_GATES * abs(spacing_m):
        steps_m = np.diff(range_m)
        raise FormatError(f"{column} is not evenly spaced: its steps go from {steps_m.min():g} to {steps_m.max():g} m")
    return float(range_m[0]), float(spacing_m)
