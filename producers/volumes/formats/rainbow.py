"""Leonardo (Gematronik) Rainbow 5."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import xradar
from xradar.io.backends.rainbow import RainbowFile

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, decoded, engines, field_names


class Rainbow(Format):
    name = "Rainbow"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(b"<volume")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        tree = xradar.io.open_rainbow_datatree(str(path))
        with RainbowFile(str(path), loaddata=False) as file:
            sensor = file.sensorinfo or {}
            groups = {
                "/": tree.to_dataset().assign_attrs(
                    instrument_name=sensor.get("@id", ""),
                    beam_width_deg=_number(sensor, "beamwidth"),
                    wavelength_m=_number(sensor, "wavelen"),
                )
            }
            for k, own in enumerate(file.slices):
                stated = {**file.pargroup, **own}
                sweep = _with_true_range(tree[f"sweep_{k}"].to_dataset(inherit=False), stated)
                sweep = _with_true_angles(sweep, file, k)
                groups[f"sweep_{k}"] = sweep.assign(_pulse_facts(stated, _number(sensor, "wavelen")))
        return xr.DataTree.from_dict(groups)

    def made(self, tree: xr.DataTree) -> bool:
        return "rainbow" in engines(tree)

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        return {name: decoded(sweep[name], reserved=(0,)) for name in field_names(sweep)}


def _number(stated: dict[str, Any], name: str) -> float:
    """NaN unless the header gives a positive number."""
    try:
        value = float(stated.get(name, "nan"))
    except (TypeError, ValueError):
        return np.nan
    return value if value > 0 else np.nan


def _with_true_range(sweep: xr.Dataset, stated: dict[str, Any]) -> xr.Dataset:
    """xradar looks for `start_range` under another name, and then starts the gates at the antenna."""
    start_m, range_m = 1000 * _number(stated, "start_range"), sweep["range"].values
    is_unshifted = np.isclose(range_m[0], 1000 * _number(stated, "rangestep") / 2)
    return sweep.assign_coords(range=range_m + start_m) if start_m > 0 and is_unshifted else sweep


def _with_true_angles(sweep: xr.Dataset, file: RainbowFile, number: int) -> xr.Dataset:
    """xradar's middle of a ray is 180° off where it passes north anticlockwise, or passes the horizon in an RHI."""
    blobs = {blob.get("@refid"): blob for blob in file.blobs[number]}
    if "stopangle" not in blobs:
        return sweep
    for name in ("startangle", "stopangle"):
        file.get_blob(int(blobs[name]["@blobid"]), number)
    start, stop = blobs["startangle"]["data"], blobs["stopangle"]["data"]
    middle_deg = (start + ((stop - start + 180) % 360 - 180) / 2) % 360
    scanned = sweep[file.first_dimension]
    rows = np.argsort(np.argsort(sweep["time"].values, kind="stable"))  # the file has its rays in time order
    is_opposite = np.isclose((middle_deg[rows] - scanned.values) % 360, 180, atol=0.01)
    return sweep.assign_coords({scanned.name: (scanned.dims, np.where(is_opposite, middle_deg[rows], scanned.values))})


def _pulse_facts(stated: dict[str, Any], wavelength_m: float) -> dict[str, Any]:
    """The Nyquist velocity is wavelength / (4 PRT), with the difference of the two periods where there are two."""
    short_s, long_s = 1 / _number(stated, "highprf"), 1 / _number(stated, "lowprf")
    facts = {"prt": short_s, "n_samples": _number(stated, "timesamp"), "pulse_width": _number(stated, "dynpw") * 1e-6}
    if stated.get("stagger", "None") == "None":
        return facts | {"nyquist_velocity": wavelength_m / (4 * short_s)}
    if long_s > short_s:
        periods = {"prt_mode": "dual", "prt_short": short_s, "prt_long": long_s}
        return facts | periods | {"nyquist_velocity": wavelength_m / (4 * (long_s - short_s))}
    return facts
