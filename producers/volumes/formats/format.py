"""What a format of moments provides."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

import h5py
import numpy as np
import xarray as xr

from producers.formats.findings import Findings

START_BYTES = 64


class Format:
    """As it stands, this serves for a tree that no known reader made.

    `open` gives an xradar-style tree. What xradar leaves behind goes into it as follows, wherever the file states it:

    - root attributes `instrument_name`, `odim_source`, `wavelength_m`, `beam_width_deg`
    - sweep variables, one value or one per ray: `nyquist_velocity`, `prt`, `n_samples`, `pulse_width` (s)
    - for two periods, the sweep variables `prt_mode` (staggered or dual), `prt_short` and `prt_long` (s)
    """

    name = "other"
    aliases: ClassVar[
        Mapping[str, Sequence[str]]
    ] = {}  # by our name: this format's own, which go before the common ones

    def claims(self, path: Path, start: bytes) -> bool:
        """Whether the file, which begins with `start`, has this format."""
        return False

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        """Whatever must be closed or removed afterwards goes on the stack."""
        raise TypeError(f"{self.name} is no format of files")

    def made(self, tree: xr.DataTree) -> bool:
        """Whether a tree that the user opened came from this format's reader."""
        return False

    def usual_beam_width_deg(self, radar_name: str) -> float | None:
        """For a format of one kind of radar, whose files do not state it."""
        return None

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        """Each (ray, gate) field under its name in the sweep, as float64 with NaN for every code that means no data."""
        return {name: decoded(sweep[name]) for name in field_names(sweep)}


def field_names(sweep: xr.Dataset) -> list[str]:
    is_field = {
        name: v.ndim == 2 and "range" in v.dims and v.dtype.kind in "iufb" for name, v in sweep.data_vars.items()
    }
    return [str(name) for name in is_field if is_field[name]]


def decoded(variable: xr.DataArray, reserved: Sequence[float] = (), values: np.ndarray | None = None) -> np.ndarray:
    """The variable's values, or these in their place, less its code for no echo and the `reserved` stored counts."""
    values = np.array(variable.transpose(..., "range").values if values is None else values, np.float64)
    if "dtype" not in variable.encoding:  # the counts are no longer known
        return values
    gain, offset = variable.encoding.get("scale_factor", 1.0), variable.encoding.get("add_offset", 0.0)
    is_counted = np.dtype(variable.encoding["dtype"]).kind in "iu"
    for code in [*reserved, *np.ravel(variable.attrs.get("_Undetect", ()))]:
        values[np.abs(values - (code * gain + offset)) <= (0.25 * abs(gain) if is_counted else 0)] = np.nan
    return values


def blank(values: np.ndarray, codes: Sequence[float]) -> None:
    """Turn these decoded values into NaN."""
    for code in codes:
        values[np.abs(values - code) < 5e-6] = np.nan


def has_member(path: Path, start: bytes, member: str) -> bool:
    """Whether it is an HDF5 file with this group or variable."""
    if not start.startswith(b"\x89HDF"):
        return False
    with h5py.File(path) as file:
        return member in file


def engines(tree: xr.DataTree) -> set[str]:
    """The names of the xradar readers that made its sweeps."""
    return {str(child.to_dataset().encoding.get("engine")) for child in tree.children.values()}


def as_text(value: Any) -> str:
    item = np.asarray(value).ravel()[0]
    return (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip("\0 ")
