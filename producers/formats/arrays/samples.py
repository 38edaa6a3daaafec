"""The variables that hold the samples, as complex64 (pulse, channel, gate)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pipeline.model.radar import MAX_GATES
from producers.formats.arrays.layout import ALTERNATIVES, Layout, LayoutError
from producers.formats.arrays.packing import Packing
from producers.formats.arrays.slabs import slabs
from producers.formats.arrays.variables import Variable
from producers.formats.findings import FormatError

SAMPLE_BYTES = 8
_ORDER = ("ray", "pulse", "channel", "gate", "iq")
_EVERYTHING = ("samples", "axes", "azimuth", "elevation", "time", "prt", "range")


class _Part(NamedTuple):
    """One variable: a channel, both channels, or the I or Q of either."""

    key: str
    variable: Variable
    packing: Packing


class Samples:
    """A row is one ray of a file with a ray axis, and otherwise one pulse."""

    def __init__(self, layout: Layout, *, drops_last_axes: bool) -> None:
        """MATLAB `drops_last_axes` if their length is 1."""
        self._axes = layout.axes
        self._channels = [parts for key in ("h", "v") if (parts := _parts_of(layout, key))]
        first = self._channels[0][0]
        for part in (part for parts in self._channels for part in parts):
            self._check_type(part)
            self._check_shape(part, first, drops_last_axes)
        lengths = dict.fromkeys(_ORDER, 1) | dict(zip(self._axes, first.variable.shape, strict=False))
        self._check_lengths(first, lengths)

        self.has_rays = "ray" in self._axes
        self.row_name = "ray" if self.has_rays else "pulse"
        self.rows = lengths[self.row_name]
        self.row_pulses = lengths["pulse"] if self.has_rays else 1
        self.gates = lengths["gate"]
        self.channels = lengths["channel"] * len(self._channels)
        self.row_bytes = self.row_pulses * self.channels * self.gates * SAMPLE_BYTES

    def read(self, slab_rows: int, block_rows: int, working: Callable[[], None]) -> Iterator[np.ndarray]:
        """The file is read `slab_rows` at a time, a multiple of the `block_rows` that each result holds."""
        readers = [[self._read(part, slab_rows, block_rows, working) for part in parts] for parts in self._channels]
        for start in range(0, self.rows, block_rows):
            pulses = min(block_rows, self.rows - start) * self.row_pulses
            iq = np.empty((pulses, self.channels, self.gates), np.complex64)
            for number, parts in enumerate(self._channels):
                target = iq if len(self._channels) == 1 else iq[:, number : number + 1]
                target.real, target.imag = _i_and_q(parts, [next(reader) for reader in readers[number]])
            iq[np.isnan(iq)] = complex(np.nan, np.nan)  # half a sample is none
            yield iq

    def _read(self, part: _Part, slab_rows: int, block_rows: int, working: Callable[[], None]) -> Iterator[np.ndarray]:
        """Stored values, as (pulse, channel, gate, iq)."""
        axis, stored_axes = self._axes.index(self.row_name), len(part.variable.shape)
        axes = self._axes + [name for name in _ORDER if name not in self._axes]
        for slab in slabs(part.variable, axis, slab_rows, working) if axis < stored_axes else [part.variable.whole()]:
            ordered = np.expand_dims(slab, tuple(range(stored_axes, len(axes)))).transpose([*map(axes.index, _ORDER)])
            rows = ordered if self.has_rays else ordered[0, :, None]
            for start in range(0, len(rows), block_rows):
                yield rows[start : start + block_rows].reshape(-1, *rows.shape[2:])

    def _check_type(self, part: _Part) -> None:
        variable, is_half = part.variable, part.key not in ("h", "v")
        said = f"{variable.name} (arrays.{part.key}) is {variable.kind}"
        if is_half and "iq" in self._axes:
            raise FormatError(f"arrays.{part.key} is only I or Q, so arrays.axes cannot have iq")
        if part.key.startswith("v") and "channel" in self._axes:
            raise FormatError(f"with channel in arrays.axes, arrays.h holds both channels; leave out arrays.{part.key}")
        if is_half or "iq" in self._axes:
            if not variable.is_real:
                raise LayoutError(f"{said}, but separate I and Q must be real numbers", part.key, "axes")
        elif not variable.is_complex:
            cure = "name its I and Q apart, or give it an iq axis"
            raise LayoutError(f"{said}, but samples must be complex; {cure}", *ALTERNATIVES[part.key], "axes")

    def _check_shape(self, part: _Part, first: _Part, drops_last_axes: bool) -> None:
        shape = part.variable.shape
        said = f"{part.variable.name} (arrays.{part.key}) has the shape {shape}"
        if len(shape) > len(self._axes) or (len(shape) < len(self._axes) and not drops_last_axes):
            raise LayoutError(f"{said}, but arrays.axes is {','.join(self._axes)}", part.key, "axes")
        if shape != first.variable.shape:
            raise LayoutError(f"{said}, but {first.variable.name} has {first.variable.shape}", part.key, "axes")

    def _check_lengths(self, first: _Part, lengths: dict[str, int]) -> None:
        said = f"{first.variable.name} has the shape {first.variable.shape} and arrays.axes is {','.join(self._axes)}"
        if not first.variable.size:
            raise FormatError(f"{first.variable.name} (arrays.{first.key}) is empty")
        if "iq" in self._axes and lengths["iq"] != 2:
            raise LayoutError(f"{said}, but iq must have length 2", "axes")
        if lengths["channel"] > 2:
            raise LayoutError(f"{said}, but channel must have length 1 or 2", "axes")
        if lengths["gate"] > MAX_GATES:
            raise LayoutError(f"{said}, but there can be at most {MAX_GATES} gates", "axes")


def _parts_of(layout: Layout, channel: str) -> list[_Part]:
    parts = []
    for key in (key for key in (channel, *ALTERNATIVES[channel]) if key in layout.entries):
        variable = layout.find(layout.entries[key])
        if variable is None and key not in layout.given:
            raise LayoutError("cannot tell which variables hold the pulses", *_EVERYTHING)
        if variable is None:
            raise LayoutError(str(layout.lacking(key)), key, "axes")
        parts.append(_Part(key, variable, Packing(variable)))
    return parts


def _i_and_q(parts: list[_Part], stored: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """From two variables, from the two ends of an iq axis, or from complex numbers."""
    if parts[0].variable.is_complex:
        return parts[0].packing.complex(stored[0][..., 0])
    i = parts[0].packing.real(stored[0][..., 0], np.float32)
    q = parts[-1].packing.real(stored[-1][..., -1], np.float32)
    return i, q
