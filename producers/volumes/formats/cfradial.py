"""CfRadial 1 and 2."""

from contextlib import ExitStack
from pathlib import Path

import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, has_member


class CfRadial1(Format):
    name = "CfRadial 1"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(b"CDF") or has_member(path, start, "sweep_start_ray_index")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        return xradar.io.open_cfradial1_datatree(str(path), optional_groups=True)


class CfRadial2(Format):
    name = "CfRadial 2"

    def claims(self, path: Path, start: bytes) -> bool:
        return has_member(path, start, "sweep_group_name")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        return xradar.io.open_cfradial2_datatree(str(path), optional_groups=True)
