"""Universal Format."""

from contextlib import ExitStack
from pathlib import Path

import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format


class Uf(Format):
    name = "UF"

    def claims(self, path: Path, start: bytes) -> bool:
        return b"UF" in (start[:2], start[2:4], start[4:6])

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        return xradar.io.open_uf_datatree(str(path))
