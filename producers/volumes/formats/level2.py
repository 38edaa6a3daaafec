"""NEXRAD Level II."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr
import xradar

from producers.formats.findings import Findings
from producers.volumes.formats.format import Format, blank, decoded, engines, field_names

WSR_88D_BEAM_DEG = 0.95
_RESERVED_CODES = (0, 1)  # below threshold; range folded
# The same as decoded values, for trees that have lost their encoding.
_NO_ECHO = {
    "DBZH": (-33, -32.5),
    "VRADH": (-64.5, -64),
    "WRADH": (-64.5, -64),
    "ZDR": (-8, -7.9375, -13.0625, -13.03125),
    "PHIDP": (-2 / 2.8361, -1 / 2.8361),
    "RHOHV": (60.5 / 300, 61.5 / 300),
}


class Level2(Format):
    name = "Level II"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith((b"AR2V", b"ARCHIVE2"))

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        return xradar.io.open_nexradlevel2_datatree(str(path))

    def made(self, tree: xr.DataTree) -> bool:
        return "nexradlevel2" in engines(tree) or "vcp_pulse_width" in tree.attrs

    def usual_beam_width_deg(self, radar_name: str) -> float | None:
        is_terminal_radar = radar_name.startswith("T") and radar_name != "TJUA"  # TDWRs share the format
        return None if is_terminal_radar else WSR_88D_BEAM_DEG

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        fields = {name: decoded(sweep[name], _RESERVED_CODES) for name in field_names(sweep)}
        for name, values in fields.items():
            if "dtype" not in sweep[name].encoding:
                blank(values, _NO_ECHO.get(name, ()))
        return fields
