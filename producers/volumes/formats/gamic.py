"""GAMIC HDF5."""

from contextlib import ExitStack
from pathlib import Path

import h5py
import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, as_text, has_member


class Gamic(Format):
    name = "GAMIC"

    def claims(self, path: Path, start: bytes) -> bool:
        return has_member(path, start, "scan0")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        tree = xradar.io.open_gamic_datatree(str(path))
        with h5py.File(path) as file:
            facts = dict(file["how"].attrs) if "how" in file else {}
        tree.attrs["beam_width_deg"] = facts.get("azimuth_beam")
        tree.attrs["instrument_name"] = as_text(facts.get("site_name", ""))
        return tree
