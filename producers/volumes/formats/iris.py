"""What xradar's IRIS reader gets wrong or leaves out."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr
import xradar
from xradar.io.backends.iris import IrisRawFile, iris_mapping

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, blank, decoded, field_names

# Decoded values of the codes for "no data" and "not scanned", in one byte and in two.
_TWO_BYTE = (-327.68, 327.67)
NO_ECHO: dict[str, tuple[float, ...]] = {
    "DBZH": (-32, 95.5, *_TWO_BYTE),
    "DBTH": (-32, 95.5, *_TWO_BYTE),
    "ZDR": (-8, *_TWO_BYTE),
    "VRADH": _TWO_BYTE,
    "KDP": _TWO_BYTE,
    "WRADH": (0, 655.35),
    "PHIDP": (-180 / 254, 180, -360 / 65534, 360),
    "RHOHV": (np.sqrt(254 / 253), -1 / 65536),
    "SQIH": (np.sqrt(254 / 253), -1 / 65536),
}


def beam_width_deg(path: Path) -> float:
    with IrisRawFile(str(path), loaddata=False) as file:
        return round(float(file.ingest_header["task_configuration"]["task_misc_info"]["horizontal_beam_width"]), 3)


def realigned(sweep: xr.Dataset) -> dict[str, np.ndarray]:
    """The moments that lie one ray off their angles, put right (openradar/xradar issue 357).

    The faulty reader turns the first moment that it loads, and the angles with it, by one ray. A second reading is
    sound. So the fault shows as a difference between the two, and a mended xradar gets nothing changed.
    """
    encoding = next((v.encoding for v in sweep.data_vars.values() if v.ndim == 2 and "group" in v.encoding), {})
    if not Path(encoding.get("source", "")).is_file():
        return {}
    number, scanned = encoding["group"], "elevation" if "elevation" in sweep.dims else "azimuth"
    with IrisRawFile(encoding["source"], loaddata=False) as file:
        first, *others = file.data[number]["ingest_data_hdrs"]
        file.get_moment(number, first)
        angles = file.data[number].pop("sweep_data")[scanned]
        file.get_moment(number, first)
        loaded = file.data[number]["sweep_data"]
        if np.array_equal(angles, loaded[scanned]) or not np.array_equal(angles, np.roll(loaded[scanned], -1)):
            return {}
        if sweep[scanned].shape != angles.shape:
            return {}
        order = np.argsort(angles, kind="stable")[np.argsort(np.argsort(sweep[scanned].values, kind="stable"))]
        fixed = {}
        for moment in others:
            name = iris_mapping.get(moment)
            if name in sweep:
                file.get_moment(number, moment)
                stored = np.asarray(loaded[moment])
                if np.array_equal(stored[order], sweep[name].values, equal_nan=True):  # not yet put right by the user
                    fixed[name] = np.roll(stored, -1, axis=0)[order]
    return fixed


class Iris(Format):
    name = "IRIS"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(b"\x1b\x00")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        tree = xradar.io.open_iris_datatree(str(path))
        tree.attrs["beam_width_deg"] = beam_width_deg(path)
        return tree

    def made(self, tree: xr.DataTree) -> bool:
        return tree.attrs.get("source") == "Sigmet"

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        mended = realigned(sweep)
        fields = {name: decoded(sweep[name], values=mended.get(name)) for name in field_names(sweep)}
        for name, values in fields.items():
            blank(values, NO_ECHO.get(name, ()))
        if "VRADH" in fields and "DBZH" in fields:  # its one-byte "no data" arrives as 0 m/s
            fields["VRADH"][(fields["VRADH"] == 0) & np.isnan(fields["DBZH"])] = np.nan
        return fields
