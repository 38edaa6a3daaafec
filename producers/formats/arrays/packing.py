"""From stored values to the numbers that they stand for: `scale_factor`, `add_offset` and `_FillValue`."""

import numpy as np

from producers.formats.arrays.variables import PART_NAMES, Variable
from producers.formats.findings import FormatError

NEVER_WRITTEN = 9.969209968386869e36  # what netCDF leaves in floats, where no _FillValue is stated


class Packing:
    def __init__(self, variable: Variable) -> None:
        self._scale = _one_number(variable, "scale_factor", 1)
        self._offset = _one_number(variable, "add_offset", 0)
        stated = [np.ravel(variable.attributes.get(key, [])) for key in ("_FillValue", "missing_value")]
        self._fills = [fill for fills in stated if fills.dtype.kind in "iufcV" for fill in fills]
        if not self._fills and variable.kind in ("float32", "float64"):
            self._fills = [np.float64(NEVER_WRITTEN)]

    def real(self, stored: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """A copy, with NaN for the fill value."""
        values = self._scaled(stored, dtype)
        for fill in self._fills:
            values[_equal(stored, parts(np.asarray(fill))[0])] = np.nan
        return values

    def complex(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """I and Q, as float32. A real fill value is looked for in each; a complex one must match in both."""
        stored_i, stored_q = parts(stored)
        i, q = self._scaled(stored_i, np.float32), self._scaled(stored_q, np.float32)
        for fill in self._fills:
            if fill.dtype.kind in "iuf":
                i[_equal(stored_i, fill) | _equal(stored_q, fill)] = np.nan
            else:
                fill_i, fill_q = parts(np.asarray(fill))
                i[_equal(stored_i, fill_i) & _equal(stored_q, fill_q)] = np.nan
        return i, q

    def _scaled(self, stored: np.ndarray, dtype: type) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            if (self._scale, self._offset) == (1, 0):
                return stored.astype(dtype)
            wide = stored.astype(np.promote_types(dtype, np.float64))
            return (wide * self._scale + self._offset).astype(dtype, copy=False)


def parts(stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real and the imaginary part, whether stored as a complex number or as a compound."""
    for real, imaginary in PART_NAMES:
        if {real, imaginary} <= set(stored.dtype.names or ()):
            return stored[real], stored[imaginary]
    return stored.real, stored.imag


def _equal(stored: np.ndarray, fill: np.ndarray) -> np.ndarray:
    """A fill value may be stated more precisely than it can be stored."""
    with np.errstate(over="ignore", invalid="ignore"):
        return stored == (fill.astype(stored.dtype) if stored.dtype.kind == "f" else fill)


def _one_number(variable: Variable, key: str, default: float) -> float:
    value = np.asarray(variable.attributes.get(key, default))
    if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise FormatError(f"the {key} of {variable.name} is not one number")
    return float(value.item())
