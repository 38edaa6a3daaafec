"""CfRadial 1 and 2."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr
import xradar

from pipeline.model.radar import LIGHT_SPEED_M_S
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.cfradial_sweeps import Cut, cut_sweeps, fixed_angle_deg, runs
from producers.volumes.formats.cfradial_values import first_value, in_si, measured, times, two_prts
from producers.volumes.formats.format import Format, as_text, engines, field_names, has_member
from producers.volumes.formats.odim import tidy_source

_NEEDED = ("time", "range", "azimuth", "elevation", "sweep_start_ray_index", "sweep_end_ray_index")
_NUMBERS = ("azimuth", "elevation", "prt", "prt_ratio", "pulse_width", "nyquist_velocity", "n_samples")


class _CfRadial(Format):
    def made(self, tree: xr.DataTree) -> bool:
        """Neither of xradar's readers signs its trees, but the fields show that they came from netCDF."""
        encodings = [v.encoding for child in tree.children.values() for v in child.data_vars.values() if v.ndim == 2]
        is_netcdf = any("original_shape" in encoding for encoding in encodings)
        return is_netcdf and engines(tree) <= {"None", "cfradial1"}

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        return {name: measured(sweep[name]) for name in field_names(sweep)}


class CfRadial1(_CfRadial):
    name = "CfRadial 1"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(b"CDF") or has_member(path, start, "sweep_start_ray_index")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        file = stack.enter_context(_opened(path))
        if lacking := [name for name in _NEEDED if name not in file.variables]:
            raise FormatError(f"a netCDF file, but not CfRadial: it lacks {', '.join(lacking)}")
        file = file.assign_coords(time=times(measured(file["time"]), as_text(file["time"].attrs.get("units", ""))))
        return _volume(file, file, cut_sweeps(file, findings), findings)


class CfRadial2(_CfRadial):
    name = "CfRadial 2"

    def claims(self, path: Path, start: bytes) -> bool:
        return any(has_member(path, start, member) for member in ("sweep_group_name", "sweep_0", "sweep_0001"))

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        """xradar replaces the units of time and range without converting, and drops most of the root."""
        groups = _without_fields(path)
        names = sorted((name for name in groups if re.fullmatch(r"/sweep_\d+", name)), key=lambda n: int(n[7:]))
        tree = xradar.io.open_cfradial2_datatree(str(path), engine="netcdf4", decode_times=False)
        sweeps = [
            _in_stated_units(child.to_dataset(inherit=False), groups[name])
            for child, name in zip(tree.children.values(), names, strict=True)
        ]
        root = groups["/"].assign_attrs(tree.attrs)
        site = {name: tree[name].variable for name in ("latitude", "longitude", "altitude") if name in tree.coords}
        root = root.assign({name: value for name, value in site.items() if name not in root.variables})
        if "frequency" not in root.variables and sweeps:
            root["frequency"] = first_value(groups[names[0]], "frequency", "carrier_frequency_hz")
        return _volume(root, groups.get("/radar_parameters", root), _joined(sweeps), findings)


def _opened(path: Path) -> xr.Dataset:
    return xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False, decode_coords=False)


def _without_fields(path: Path) -> dict[str, xr.Dataset]:
    """Every group, in memory. netCDF can crash on a file with strings that is open twice, so this one is closed."""
    groups = xr.open_groups(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    with ExitStack() as stack:
        for group in groups.values():
            stack.enter_context(group)
        return {name: group.drop_vars(field_names(group)).load() for name, group in groups.items()}


def _in_stated_units(sweep: xr.Dataset, stored: xr.Dataset) -> xr.Dataset:
    time = stored["time" if "time" in stored.variables else "time_us"]
    range_units = stored["range"].attrs.get("units", "") if "range" in stored.variables else "meters"
    return sweep.drop_vars("frequency", errors="ignore").assign_coords(
        time=times(measured(sweep["time"]), as_text(time.attrs.get("units", ""))),
        range=in_si(sweep["range"].assign_attrs(units=range_units)),
    )


def _joined(sweeps: list[xr.Dataset]) -> Iterable[xr.Dataset]:
    """With a birdbath's single rays as one sweep."""
    cuts = [
        Cut(
            as_text(sweep["sweep_mode"].values).lower(),
            first_value(sweep, "sweep_fixed_angle"),
            first_value(sweep, "elevation"),
            sweep.sizes["time"],
        )
        for sweep in sweeps
    ]
    for run in runs(cuts):
        parts = [sweeps[k] for k in run]
        if len(parts) == 1:
            yield parts[0]
            continue
        parts = [
            part.assign(
                {name: (("time", "range"), measured(part[name]), part[name].attrs) for name in field_names(part)}
            )
            for part in parts
        ]
        whole = xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override", join="outer")
        yield whole.assign(sweep_fixed_angle=fixed_angle_deg(cuts[run[0]], len(run)))


def _volume(root: xr.Dataset, parameters: xr.Dataset, sweeps: Iterable[xr.Dataset], findings: Findings) -> xr.DataTree:
    frequency_hz = first_value(root, "frequency")
    if not frequency_hz > 0:
        frequency_hz = first_value(parameters, "frequency")
    wavelength_m = LIGHT_SPEED_M_S / frequency_hz if frequency_hz > 0 else np.nan
    names = [as_text(root.attrs.get(key, "")) for key in ("instrument_name", "site_name")]
    radar = xr.Dataset(
        {name: first_value(root, name) for name in ("latitude", "longitude", "altitude")},
        attrs={
            "instrument_name": next((name for name in names if name not in ("", "None", "unknown")), ""),
            "odim_source": tidy_source(as_text(root.attrs.get("odim_source", ""))),
            "wavelength_m": wavelength_m,
            "beam_width_deg": first_value(parameters, "radar_beam_width_h", "beam_width_h"),
        },
    )
    if "platform_type" in root:
        radar["platform_type"] = as_text(root["platform_type"].values)
    children = {f"sweep_{k}": _tidy(sweep, wavelength_m, findings) for k, sweep in enumerate(sweeps)}
    return xr.DataTree.from_dict({"/": radar} | children)


def _tidy(sweep: xr.Dataset, wavelength_m: float, findings: Findings) -> xr.Dataset:
    """With its numbers in SI units, and without rays that point nowhere."""
    numbers = {name: (sweep[name].dims, in_si(sweep[name])) for name in _NUMBERS if name in sweep.variables}
    sweep = sweep.assign(numbers).set_coords(["azimuth", "elevation"])
    scanned = "elevation" if "rhi" in as_text(sweep["sweep_mode"].values).lower() else "azimuth"
    has_direction = np.abs(sweep[scanned].values) <= 720
    if has_direction.any() and not has_direction.all():
        findings.note(f"rays without an {scanned} are left out")
        sweep = sweep.isel(time=has_direction)
    return sweep.assign(two_prts(sweep, wavelength_m))
