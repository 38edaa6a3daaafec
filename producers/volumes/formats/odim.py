"""ODIM_H5."""

import re
from contextlib import ExitStack
from pathlib import Path

import h5py
import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, as_text, has_member


class Odim(Format):
    name = "ODIM"

    def claims(self, path: Path, start: bytes) -> bool:
        return has_member(path, start, "dataset1")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        tree = xradar.io.open_odim_datatree(str(path))
        with h5py.File(path) as file:
            facts = {
                k: v for group in ("dataset1/how", "what", "how") if group in file for k, v in file[group].attrs.items()
            }
        source = dict(re.findall(r"(\w+):([^,]+)", as_text(facts.get("source", ""))))
        tree.attrs["beam_width_deg"] = facts.get("beamwH", facts.get("beamwidth"))
        tree.attrs["instrument_name"] = next(filter(None, map(source.get, ("NOD", "PLC", "RAD", "WMO"))), "")
        return tree
