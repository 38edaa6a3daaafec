"""A labelled picture of a sweep: moments, indexes and flags."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cmweather  # noqa: F401  (registers the radar colour maps)
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from consumers.fields import description, has_echo, is_copied
from pipeline.errors import UsageError, printable
from pipeline.model.fields import FIELDS, FLAG_LOOKS, FLAG_MASKS, FLAGS_FIELD
from pipeline.model.radar import EARTH_KM
from pipeline.model.rays import Sweep, utc

DEFAULT_PANELS = (
    "DBZH",
    "ZDR",
    "PHIDP",
    "DBZH_SD",
    "ZDR_SD",
    "VRADH",
    "NBF_DZDR",
    "NBF_DPHIDP",
    "WRADH",
    "RHOHV",
    "NBF_RHOHV",
    FLAGS_FIELD,
)
Extent = tuple[float, float, float, float]  # left, right, bottom, top
_CLEAN = "#e9e9e9"
_PIXELS = 640
_TITLE_LETTERS = 52  # as many as fit over a panel
_SCALE_PERCENTILES = (1, 99)  # of a copied field's values; a few stray gates must not set its colour scale


class _Raster(NamedTuple):
    """The ray and gate under each pixel."""

    ray: np.ndarray
    gate: np.ndarray
    covered: np.ndarray
    extent: Extent
    labels: tuple[str, str]

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.covered, values[self.ray, self.gate], np.nan)


def save_quicklook(
    sweep: Sweep, path: Path, names: Sequence[str] = (), *, format: str = "png", view: Extent | None = None
) -> None:
    names = [_field_meant(sweep, name) for name in names] or _default_panels(sweep)
    columns = min(len(names), 2 if len(names) == 4 else 3)
    rows = math.ceil(len(names) / columns)
    is_ppi = sweep.info.mode == "ppi"
    # In inches. Each cell leaves room on its right for a colour bar or the legend.
    side, tall = 3.3, 3.3 if is_ppi else 2.3
    cell_width, cell_height = side + 2.2, tall + 0.9
    width, height = cell_width * columns, cell_height * rows + 0.5
    figure = Figure(figsize=(width, height))
    raster = _rasterise(sweep, names, view)
    for number, name in enumerate(names):
        left, bottom = 0.8 + number % columns * cell_width, 0.55 + (rows - 1 - number // columns) * cell_height
        axes = figure.add_axes((left / width, bottom / height, side / width, tall / height))
        if name == FLAGS_FIELD:
            _draw_flags(axes, sweep, raster)
        else:
            _draw_field(axes, sweep, raster, name)
        axes.set(xlabel=raster.labels[0], ylabel=raster.labels[1], aspect="equal" if is_ppi else "auto")
    info = sweep.info
    angle = f"{info.fixed_angle_deg:.1f}° {'azimuth' if info.mode == 'rhi' else 'elevation'}"
    title = f"{printable(info.radar.name or 'Unnamed radar')}   {utc(info.start_ns):%Y-%m-%d %H:%M:%S} UTC   {angle}"
    figure.suptitle(title, y=1 - 0.15 / height, fontsize=10 + columns, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=100, format=format)


def _field_meant(sweep: Sweep, typed: str) -> str:
    """In any case, unless two fields differ only by case."""
    available = [*sweep.fields, FLAGS_FIELD]
    if typed in available:
        return typed
    alike = [name for name in available if name.upper() == typed.upper()]
    if not alike:
        raise UsageError(f"the sweep has no field {typed.upper()}; it has {', '.join(available)}")
    if len(alike) > 1 and typed.upper() not in alike:
        raise UsageError(f"{typed} may be {' or '.join(alike)}; spell it as one of them")
    return typed.upper() if typed.upper() in alike else alike[0]


def _default_panels(sweep: Sweep) -> list[str]:
    """Without DBZH, the sweep's other fields fill the places that are free."""
    usual = [name for name in DEFAULT_PANELS if name in sweep.fields]
    others = [] if "DBZH" in usual else [name for name in sweep.fields if name not in usual]
    panels = [*usual, *others][: len(DEFAULT_PANELS) - 1]
    return [*panels, FLAGS_FIELD]


def _colour_scale(sweep: Sweep, name: str) -> tuple[str, float, float]:
    """The colour map and its limits. A copied field may have other units than our namesake."""
    if name in FIELDS and (not is_copied(sweep, name) or description(sweep, name).get("units") == FIELDS[name].units):
        return FIELDS[name].colours, *FIELDS[name].limits
    present = sweep[name][np.isfinite(sweep[name])]
    if not len(present):
        return "viridis", 0, 1
    low, high = np.percentile(present, _SCALE_PERCENTILES)
    return ("viridis", low, high) if low < high else ("viridis", present.min(), present.max())


def _draw_field(axes: Axes, sweep: Sweep, raster: _Raster, name: str) -> None:
    colours, low, high = _colour_scale(sweep, name)
    if name == "VRADH" and (nyquist_m_s := np.nan_to_num(sweep.rays["nyquist_m_s"]).max()):
        low, high = -nyquist_m_s, nyquist_m_s
    elif name == "PHIDP" and (sweep.info.phidp_period_deg < 360 or (sweep[name] > 181).any()):
        low, high = 0, sweep.info.phidp_period_deg
    image = axes.imshow(
        raster.of(sweep[name]), colours, vmin=low, vmax=high, extent=raster.extent, origin="lower",
        interpolation="nearest",
    )  # fmt: skip
    words = description(sweep, name)
    units = words.get("units", "1")
    bar = axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.05, 1)))
    bar.set_label("" if units == "1" else printable(units), parse_math=False)
    title = f"{name}: {words['long_name']}" if "long_name" in words else name
    axes.set_title(textwrap.fill(printable(title), _TITLE_LETTERS, max_lines=2), fontsize=11, parse_math=False)


def _draw_flags(axes: Axes, sweep: Sweep, raster: _Raster) -> None:
    echo = raster.covered & has_echo(sweep)[raster.ray, raster.gate]
    flags = np.where(echo, sweep.flags[raster.ray, raster.gate], 0)
    image = np.zeros((*echo.shape, 4))
    image[echo] = to_rgba(_CLEAN)
    legend = [Patch(color=_CLEAN, label="no flag")]
    for name, (colour, _) in FLAG_LOOKS.items():
        if (flagged := flags & FLAG_MASKS[name] > 0).any():
            image[flagged] = to_rgba(colour)
            legend.append(Patch(color=colour, label=name))
    axes.imshow(image, extent=raster.extent, origin="lower", interpolation="nearest")
    axes.legend(
        handles=legend[::-1], fontsize=7.5, frameon=False, handlelength=0.8, loc="upper left", bbox_to_anchor=(0.98, 1)
    )
    axes.set_title(f"{FLAGS_FIELD}: Quality flags", fontsize=11)


def _rasterise(sweep: Sweep, names: Sequence[str], view: Extent | None) -> _Raster:
    info, rays = sweep.info, sweep.rays
    shown = [has_echo(sweep), *(np.isfinite(sweep[name]) for name in names if is_copied(sweep, name))]
    with_echo = np.flatnonzero(np.any(shown, axis=(0, 1)))
    far_km = max(info.gates.range_m[with_echo[-1] if len(with_echo) else -1] + info.gates.spacing_m, 1) / 1000
    if info.mode == "still":
        seconds = (rays["time_ns"] - info.start_ns) * 1e-9
        extent = view or (0.0, max(float(seconds.max()), 1e-3), 0.0, far_km)
        x, range_km = _grid(extent)
        ray, covered = _nearest(seconds, x, 1e9, 0)
        labels = ("Time (s)", "Range (km)")
    elif info.mode == "rhi":
        tilt = np.radians(rays["elevation_deg"])
        top_km = min(far_km * max(np.sin(tilt).max(), 0) + far_km**2 / (2 * EARTH_KM), 16)
        extent = view or (min(0, far_km * np.cos(tilt).min()), far_km * max(0.05, np.cos(tilt).max()), 0.0, top_km)
        x, height_km = _grid(extent)
        rise_km = height_km - x**2 / (2 * EARTH_KM)
        range_km = np.hypot(x, rise_km)
        ray, covered = _nearest(rays["elevation_deg"], np.degrees(np.arctan2(rise_km, x)), 360, 0.5)
        labels = ("Distance (km)", "Height above the radar (km)")
    else:
        level = max(math.cos(math.radians(info.fixed_angle_deg)), 0.02)
        extent = view or _bounds(np.radians(rays["azimuth_deg"]), far_km * level)
        east_km, north_km = _grid(extent)
        range_km = np.hypot(east_km, north_km) / level
        ray, covered = _nearest(rays["azimuth_deg"], np.degrees(np.arctan2(east_km, north_km)), 360, 0.5)
        labels = ("East (km)", "North (km)")
    gate = np.rint((range_km * 1000 - info.gates.first_m) / info.gates.spacing_m).astype(int)
    covered &= (gate >= 0) & (gate < info.gates.count)
    return _Raster(ray, np.clip(gate, 0, info.gates.count - 1), covered, extent, labels)


def _bounds(azimuth: np.ndarray, radius_km: float) -> Extent:
    east, north = (np.append(f(azimuth), 0) * radius_km for f in (np.sin, np.cos))
    half_km = max(np.ptp(east), np.ptp(north)) / 2 + 0.02 * radius_km
    x_km, y_km = ((values.min() + values.max()) / 2 for values in (east, north))
    return x_km - half_km, x_km + half_km, y_km - half_km, y_km + half_km


def _grid(extent: Extent) -> tuple[np.ndarray, ...]:
    return tuple(np.meshgrid(np.linspace(*extent[:2], _PIXELS), np.linspace(*extent[2:], _PIXELS)))


def _nearest(have: np.ndarray, want: np.ndarray, period: float, lone_reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The nearest ray, and whether it is near enough: a gap in the sweep stays empty."""
    order = np.argsort(have % period)
    ring = np.concatenate([(have % period)[order].astype(float) + turn * period for turn in (-1, 0, 1)])
    nearest = np.searchsorted((ring[1:] + ring[:-1]) / 2, want % period)
    reach = 0.8 * np.median(np.diff(ring[: len(have)])) if len(have) > 1 else lone_reach or period
    return order[nearest % len(have)], np.abs(ring[nearest] - want % period) <= reach
