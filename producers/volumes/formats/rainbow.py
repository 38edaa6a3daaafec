"""Leonardo (Gematronik) Rainbow 5."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, decoded, engines, field_names


class Rainbow(Format):
    name = "Rainbow"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(b"<volume")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        tree = xradar.io.open_rainbow_datatree(str(path))
        with path.open("rb") as file:
            header = file.read(2**20).partition(b"<!-- END XML")[0].decode(errors="replace")
        if width := re.search(r"<beamwidth>([\d.]+)<", header):
            tree.attrs["beam_width_deg"] = float(width[1])
        if name := re.search(r'<(?:sensor|radar)info[^>]* id="([^"]+)"', header):
            tree.attrs["instrument_name"] = name[1]
        return tree

    def made(self, tree: xr.DataTree) -> bool:
        return "rainbow" in engines(tree)

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        return {name: decoded(sweep[name], reserved=(0,)) for name in field_names(sweep)}
