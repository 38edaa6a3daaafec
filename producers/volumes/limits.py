"""A last guard against a misread file: values that no radar can measure are not passed on as data."""

from typing import NamedTuple

import numpy as np

# Wide enough for every band, and for what noise makes of an estimate in a file that was not censored.
LIMITS = {
    "DBZH": (-120, 130),
    "DBTH": (-120, 130),
    "VRADH": (-250, 250),
    "WRADH": (-1, 100),
    "ZDR": (-60, 60),
    "PHIDP": (-720, 1440),  # unwrapped, too
    "RHOHV": (-0.01, 5),  # the correction for noise lifts weak gates far over 1
    "SNRH": (-100, 200),
    "SQIH": (-0.01, 5),
    "KDP": (-250, 250),
    "CCORH": (-200, 200),
}
ANY_FIELD = (-1e30, 1e30)  # beyond this lie fill values, such as netCDF's 9.97e36
MOST_CODES = 2  # so few different impossible values are codes for no data that the file does not declare
MOST_STRAYS = 0.05  # with a larger share of impossible values, the rest cannot be trusted either


class Verdict(NamedTuple):
    values: np.ndarray | None  # None: leave the field out
    words: str = ""


def guarded(values: np.ndarray, moment: str | None) -> Verdict:
    """`moment` is our name for the field, if it has one."""
    low, high = LIMITS.get(moment or "", ANY_FIELD)
    impossible = (values < low) | (values > high)
    if not impossible.any():
        return Verdict(values)
    strays = values[impossible]
    words = (
        f"values that are not possible for {moment}, which lies in {low:g} to {high:g}"
        if moment in LIMITS
        else "absurd values"
    )
    is_coded = len(np.unique(strays)) <= MOST_CODES
    if is_coded or len(strays) <= MOST_STRAYS * np.count_nonzero(~np.isnan(values)):
        return Verdict(np.where(impossible, np.nan, values), f"has some {words}; those gates are left out")
    return Verdict(None, f"has {words}; the field is left out")
