"""What an xradar DataTree says of its radar."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.model.radar import LIGHT_SPEED_M_S, Radar
from pipeline.settings.schema import Settings
from producers.formats.findings import Findings
from producers.volumes.formats import FORMATS
from producers.volumes.formats.format import Format, as_text

READER_KEY = "pulsewise_reader"


def format_of_tree(tree: xr.DataTree) -> Format:
    """Also for trees that users opened themselves."""
    if READER_KEY in tree.attrs:
        return next(known for known in FORMATS if known.name == tree.attrs[READER_KEY])
    return next((known for known in FORMATS if known.made(tree)), Format())


def radar_of(tree: xr.DataTree, settings: Settings, findings: Findings) -> Radar:
    parameters = tree["radar_parameters"].to_dataset() if "radar_parameters" in tree.children else xr.Dataset()
    root = tree.to_dataset()
    name = as_text(tree.attrs.get("instrument_name", ""))
    widths = (settings.radar.beam_width_deg, parameters.get("radar_beam_width_h"), tree.attrs.get("beam_width_deg"))
    beam_deg = next(filter(None, map(first_number, widths)), None)
    if beam_deg is None and (beam_deg := format_of_tree(tree).usual_beam_width_deg(name)):
        findings.note(f"the beam width is taken as a WSR-88D's, {beam_deg}°; radar.beam_width_deg overrides it")
    frequency_hz = first_number(root.get("frequency"))
    platform = as_text(root["platform_type"].values) if "platform_type" in root else None
    radar = findings.radar(
        name=None if name in ("", "None", "unknown") else name,
        odim_source=as_text(tree.attrs.get("odim_source", "")) or None,
        latitude_deg=first_number(root.get("latitude")),
        longitude_deg=first_number(root.get("longitude")),
        altitude_m=first_number(root.get("altitude")),
        wavelength_m=first_number(tree.attrs.get("wavelength_m"))
        or (LIGHT_SPEED_M_S / frequency_hz if frequency_hz else None),
        beam_width_deg=beam_deg,
        platform=platform if platform in ("vehicle", "ship") else None,
    )
    return radar.overridden(settings.radar)


def first_number(value: Any) -> float | None:
    """The first finite value of a number, an array or a variable."""
    numbers = np.ravel(np.asarray(np.nan if value is None else value, float))
    return next(map(float, numbers[np.isfinite(numbers)]), None)
