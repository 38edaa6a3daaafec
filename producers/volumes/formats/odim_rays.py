"""Where the rays of an ODIM sweep point and when they were taken, in the cases that xradar 0.12 gets wrong.

Each function gives the value of every row, or None where xradar finds the right ones by itself.
"""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from producers.formats.findings import FormatError
from producers.volumes.formats.odim_hdf5 import Attributes, midway_deg, turn_deg

SAME_SWEEP_S = 86_400  # ray times farther than this from the sweep's start are not seconds since 1970


class Scan(NamedTuple):
    """A dataset's attributes, with those that it inherits."""

    what: Attributes
    where: Attributes
    how: Attributes
    rows: int

    def is_rhi(self) -> bool:
        if "product" in self.what and "elangle" in self.where:
            return bool(self.what["product"] == "RHI")
        return "elangle" not in self.where or self.what.get("object") == "ELEV"

    def per_ray(self, key: str) -> np.ndarray | None:
        """An attribute that has a number for every row."""
        values = np.atleast_1d((self.where | self.how).get(key, ()))
        is_whole = values.shape == (self.rows,) and values.dtype.kind in "iuf" and np.isfinite(values).all()
        return values.astype(float) if is_whole else None

    def rhi_azimuth_deg(self) -> float:
        stated = self.where.get("az_angle", self.where.get("azangle"))
        if stated is not None:
            return float(stated)
        if (start_deg := self.per_ray("startazA")) is None:
            raise FormatError("a sweep states neither its elevation nor its azimuth")
        return float(start_deg[0] + np.median(turn_deg(start_deg[0], start_deg))) % 360


def azimuths_deg(scan: Scan) -> np.ndarray | None:
    """xradar takes every ray to turn clockwise, which puts the others 180° off."""
    start_deg, stop_deg = scan.per_ray("startazA"), scan.per_ray("stopazA")
    if start_deg is not None and stop_deg is not None and (start_deg.any() or stop_deg.any()):
        is_clockwise = (turn_deg(start_deg, stop_deg) >= 0).all()
        return None if is_clockwise and start_deg.min() >= 0 else midway_deg(start_deg, stop_deg) % 360
    if start_deg is not None and start_deg.any():
        step_deg = np.median(turn_deg(start_deg[:-1], start_deg[1:])) if scan.rows > 1 else 0
        return (start_deg + step_deg / 2) % 360
    if scan.is_rhi():
        return np.full(scan.rows, scan.rhi_azimuth_deg() % 360)
    first_deg = float(scan.where.get("startaz", 0))
    span_deg = (float(scan.where.get("stopaz", first_deg)) - first_deg) % 360 or 360
    if span_deg == 360:  # the rows of a full turn begin at north, or at `astart`
        first_deg = float(scan.how.get("astart", 0))
    if first_deg == 0 and span_deg == 360 and "startazA" not in scan.how:
        return None
    return (first_deg + (np.arange(scan.rows) + 0.5) * span_deg / scan.rows) % 360


def elevations_deg(scan: Scan) -> np.ndarray | None:
    """xradar's mean of 359.9° and 0.1° is 180°, and it does not know an RHI's `angles`."""
    start_deg, stop_deg = scan.per_ray("startelA"), scan.per_ray("stopelA")
    if start_deg is not None and stop_deg is not None:
        return midway_deg(start_deg, stop_deg) if (np.abs(stop_deg - start_deg) > 180).any() else None
    is_stated = scan.how.keys() & {"startelA", "stopelA", "elangles"}
    if is_stated == {"elangles"} and scan.per_ray("elangles") is not None:
        return None
    for key in ("elangles", "angles", "startelA"):
        if (stated_deg := scan.per_ray(key)) is not None:
            return stated_deg
    if scan.is_rhi():
        raise FormatError("an RHI does not state the elevations of its rays")
    return np.full(scan.rows, float(scan.where["elangle"])) if is_stated else None


def times_s(scan: Scan) -> np.ndarray | None:
    """xradar knows no `startT` (ODIM 2.3), needs `a1gate`, and takes the antenna to turn clockwise."""
    start_s = _moment_s(scan.what, "start") or _moment_s(scan.what, "")
    for prefix in ("az", "", "el"):
        began_s, ended_s = scan.per_ray(f"start{prefix}T"), scan.per_ray(f"stop{prefix}T")
        if began_s is None:
            continue
        middle_s = began_s if ended_s is None else (began_s + ended_s) / 2
        if start_s is None or (np.abs(middle_s - start_s) < SAME_SWEEP_S).all():
            return None if prefix == "az" and ended_s is not None else middle_s
    if start_s is None:
        raise FormatError("a sweep has no times")
    end_s = _moment_s(scan.what, "end") or 0
    is_anticlockwise = not scan.is_rhi() and float(scan.how.get("antspeed") or scan.how.get("rpm") or 0) < 0
    is_complete = "a1gate" in scan.where and "starttime" in scan.what and end_s >= start_s
    if is_complete and not is_anticlockwise and "startazT" not in scan.how:
        return None
    rows_on = np.arange(scan.rows) - int(scan.where.get("a1gate", 0))
    places = (-rows_on if is_anticlockwise else rows_on) % scan.rows
    return start_s + (places + 0.5) / scan.rows * max(end_s - start_s, 0)


def _moment_s(what: Attributes, prefix: str) -> float | None:
    try:
        moment = datetime.strptime(f"{what[f'{prefix}date']}{what[f'{prefix}time']}", "%Y%m%d%H%M%S")
    except (KeyError, ValueError):
        return None
    return moment.replace(tzinfo=UTC).timestamp()
