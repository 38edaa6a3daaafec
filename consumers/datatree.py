"""Sweeps as an xradar-style DataTree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from consumers.archive.cfradial import (
    identifiers,
    iso_time,
    linked_attributes,
    prt_mode,
    range_attributes,
    ray_variables,
    site_variables,
    sweep_mode,
)
from consumers.platform import is_mobile, platform_is_mobile, platform_type, warn_of_motion
from pipeline import __version__
from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.model.rays import Sweep


def to_datatree(sweeps: Sequence[Sweep]) -> xr.DataTree:
    """Groups sweep_0, sweep_1, … in the order given, each sorted by its scanned angle."""
    radar, names = sweeps[0].info.radar, [f"sweep_{number}" for number in range(len(sweeps))]
    root = xr.Dataset(
        {
            "volume_number": sweeps[0].info.volume,
            "platform_type": platform_type(radar),
            "instrument_type": "radar",
            "time_coverage_start": iso_time(min(sweep.info.start_ns for sweep in sweeps)),
            "time_coverage_end": iso_time(max(sweep.rays["time_ns"].max() for sweep in sweeps)),
            "sweep_group_name": ("sweep", names),
            "sweep_fixed_angle": ("sweep", [sweep.info.fixed_angle_deg for sweep in sweeps]),
        },
        {name: ((), value, attributes) for name, (value, attributes) in site_variables(radar).items()},
        {
            "Conventions": "Cf/Radial",
            **identifiers(radar),
            "history": f"Pulsewise {__version__}",
            "platform_is_mobile": platform_is_mobile(radar),
        },
    )
    if radar.wavelength_m:  # a scalar, as every sweep would inherit a dimension
        root["frequency"] = ((), LIGHT_SPEED_M_S / radar.wavelength_m, {"units": "s-1"})
    if is_mobile(radar):
        warn_of_motion(radar)
    groups = {name: _dataset(sweep, number) for number, (name, sweep) in enumerate(zip(names, sweeps, strict=True))}
    if radar.beam_width_deg:
        groups["radar_parameters"] = xr.Dataset({f"radar_beam_width_{plane}": radar.beam_width_deg for plane in "hv"})
    return xr.DataTree.from_dict({"/": root, **groups})


def _dataset(sweep: Sweep, number: int) -> xr.Dataset:
    dimension = {"ppi": "azimuth", "rhi": "elevation", "still": "time"}[sweep.info.mode]
    variables: dict[str, Any] = {
        name: ((dimension, "range"), sweep[name], attributes) for name, attributes in linked_attributes(sweep).items()
    }
    for name, (values, attributes) in ray_variables(sweep).items():
        variables[name] = (dimension, values, attributes)
    variables |= {
        "sweep_mode": sweep_mode(sweep),
        "sweep_number": number,
        "prt_mode": prt_mode(sweep.info.radar),
        "follow_mode": "none",
    }
    variables["sweep_fixed_angle"] = sweep.info.fixed_angle_deg
    if sweep.info.system_phidp_deg is not None:
        variables["system_phidp"] = sweep.info.system_phidp_deg
    coordinates = {
        "azimuth": variables.pop("azimuth"),
        "elevation": variables.pop("elevation"),
        "time": (dimension, sweep.rays["time_ns"].astype("datetime64[ns]"), {"standard_name": "time"}),
        "range": ("range", sweep.info.gates.range_m.astype(np.float32), range_attributes(sweep.info.gates)),
    }
    return xr.Dataset(variables, coordinates).sortby(dimension)
