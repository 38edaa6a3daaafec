"""One panel: a field, one flag, or all flags."""

import textwrap

import cmweather  # noqa: F401  (registers the radar colour maps)
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from consumers.drawing.raster import Raster
from consumers.fields import description, has_echo, is_copied
from consumers.summary import flagged_shares
from pipeline.errors import printable
from pipeline.model.fields import FIELDS, FLAG_LOOKS, FLAG_MASKS, FLAGS_FIELD
from pipeline.model.rays import Sweep

FLAGGED = "#d7191c"  # of a flag that is drawn alone; its colour among the others may be too pale for that
FLAGGED_WITHOUT_ECHO = "#fbd9c4"
_CLEAN = "#e9e9e9"
_TITLE_LETTERS = 52  # as many as fit over a panel
_SCALE_PERCENTILES = (1, 99)  # of a copied field's values; a few stray gates must not set its colour scale


def draw_panel(axes: Axes, sweep: Sweep, raster: Raster, name: str) -> None:
    """`name` is spelt as the sweep or the table of flags spells it. The colour bar or legend stands on the right."""
    if name in sweep.fields:
        _draw_field(axes, sweep, raster, name)
    elif name == FLAGS_FIELD:
        _draw_flags(axes, sweep, raster)
    elif name in FLAG_MASKS:
        _draw_flag(axes, sweep, raster, name)
    else:  # only other sweeps of the volume have it
        axes.set(xlim=raster.extent[:2], ylim=raster.extent[2:])
        _set_title(axes, f"{name}: not in this sweep")
    axes.set(xlabel=raster.labels[0], ylabel=raster.labels[1], aspect="equal" if sweep.info.mode == "ppi" else "auto")


def _colour_scale(sweep: Sweep, name: str) -> tuple[str, float, float]:
    """The colour map and its limits. A copied field may have other units than our namesake."""
    if name in FIELDS and (not is_copied(sweep, name) or description(sweep, name).get("units") == FIELDS[name].units):
        return FIELDS[name].colours, *FIELDS[name].limits
    present = sweep[name][np.isfinite(sweep[name])]
    if not len(present):
        return "viridis", 0, 1
    low, high = np.percentile(present, _SCALE_PERCENTILES)
    return ("viridis", low, high) if low < high else ("viridis", present.min(), present.max())


def _draw_field(axes: Axes, sweep: Sweep, raster: Raster, name: str) -> None:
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
    _set_title(axes, title)


def _draw_flags(axes: Axes, sweep: Sweep, raster: Raster) -> None:
    echo = has_echo(sweep)
    layers = [("no flag", _CLEAN, echo)]
    layers += [(name, look.colour, echo & (sweep.flags & FLAG_MASKS[name] > 0)) for name, look in FLAG_LOOKS.items()]
    _paint(axes, raster, layers)
    _set_title(axes, f"{FLAGS_FIELD}: Quality flags")


def _draw_flag(axes: Axes, sweep: Sweep, raster: Raster, name: str) -> None:
    echo = has_echo(sweep)
    flagged = sweep.flags & FLAG_MASKS[name] > 0
    layers = [
        ("other echo", _CLEAN, echo),
        ("flagged,\nno value", FLAGGED_WITHOUT_ECHO, flagged & ~echo),
        ("flagged", FLAGGED, flagged & echo),
    ]
    _paint(axes, raster, layers)
    share = flagged_shares(sweep)[name]
    amount = "none" if share == 0 else "under 0.1%" if share < 0.001 else f"{share:.1%}"
    _set_title(axes, f"{name}: {amount} of the echo")


def _paint(axes: Axes, raster: Raster, layers: list[tuple[str, str, np.ndarray]]) -> None:
    """Each layer is a label, a colour and a (ray, gate) mask, and covers those before it."""
    image = np.zeros((*raster.covered.shape, 4), np.float32)
    legend: list[Patch] = []
    for label, colour, gates in layers:
        pixels = raster.covered & gates[raster.ray, raster.gate]
        if pixels.any() or not legend:
            image[pixels] = to_rgba(colour)
            legend.append(Patch(color=colour, label=label))
    axes.imshow(image, extent=raster.extent, origin="lower", interpolation="nearest")
    axes.legend(
        handles=legend[::-1], fontsize=7.5, frameon=False, handlelength=0.8, loc="upper left", bbox_to_anchor=(0.98, 1)
    )


def _set_title(axes: Axes, title: str) -> None:
    axes.set_title(textwrap.fill(printable(title), _TITLE_LETTERS, max_lines=2), fontsize=11, parse_math=False)
