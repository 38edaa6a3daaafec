"""A labelled picture of a sweep or of a volume: moments, indexes and flags."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from consumers.drawing.names import name_meant
from consumers.drawing.panels import draw_panel
from consumers.drawing.raster import Extent, rasterise
from pipeline.errors import printable
from pipeline.model.fields import FLAGS_FIELD, MEASURED
from pipeline.model.rays import Sweep, SweepInfo, utc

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
_VOLUME_COLUMNS = 4  # at most, for one name; several names stand side by side, with a row for each sweep


class _Sheet:
    """A figure with a grid of panels. Lengths are in inches."""

    def __init__(self, rows: int, columns: int, *, is_ppi: bool, caption_height: float = 0) -> None:
        self._rows, self._columns = rows, columns
        self._side = 3.3
        self._tall = 3.3 if is_ppi else 2.3
        self._cell_width = self._side + 2.2  # leaves room on the right for a colour bar or the legend
        self._cell_height = self._tall + 0.9 + caption_height
        self._width = self._cell_width * columns
        self._height = self._cell_height * rows + 0.5
        self.figure = Figure(figsize=(self._width, self._height))

    def axes(self, row: int, column: int) -> Axes:
        left = 0.8 + column * self._cell_width
        bottom = 0.55 + (self._rows - 1 - row) * self._cell_height
        place = (left / self._width, bottom / self._height, self._side / self._width, self._tall / self._height)
        return self.figure.add_axes(place)

    def set_title(self, title: str) -> None:
        self.figure.suptitle(title, y=1 - 0.15 / self._height, fontsize=10 + self._columns, parse_math=False)


def save_quicklook(
    sweep: Sweep, path: Path, names: Sequence[str] = (), *, format: str = "png", view: Extent | None = None
) -> None:
    save_figure(sweep_figure(sweep, names, view), path, format)


def save_figure(figure: Figure, path: Path, format: str) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=100, format=format)


def sweep_figure(sweep: Sweep, names: Sequence[str] = (), view: Extent | None = None) -> Figure:
    """A panel for each field or flag that is named, or for the usual ones."""
    names = [name_meant([sweep], name) for name in names] or _default_panels(sweep)
    columns = min(len(names), 2 if len(names) == 4 else 3)
    sheet = _Sheet(math.ceil(len(names) / columns), columns, is_ppi=sweep.info.mode == "ppi")
    raster = rasterise(sweep, names, view)
    for number, name in enumerate(names):
        draw_panel(sheet.axes(*divmod(number, columns)), sweep, raster, name)
    sheet.set_title(f"{_radar_and_time(sweep.info)}   {_angle(sweep.info)}")
    return sheet.figure


def volume_figure(sweeps: Sequence[Sweep], names: Sequence[str] = (), view: Extent | None = None) -> Figure:
    """A panel for each sweep and name. Sweeps of one mode show the same area, so that they can be compared."""
    names = [name_meant(sweeps, name) for name in names] or [_main_field(sweeps)]
    columns = len(names) if len(names) > 1 else math.ceil(len(sweeps) / math.ceil(len(sweeps) / _VOLUME_COLUMNS))
    is_ppi = any(sweep.info.mode == "ppi" for sweep in sweeps)
    sheet = _Sheet(math.ceil(len(sweeps) * len(names) / columns), columns, is_ppi=is_ppi, caption_height=0.3)
    views = {} if view else _shared_views(sweeps, names)
    first = sweeps[0].info
    for number, sweep in enumerate(sweeps):
        raster = rasterise(sweep, names, view or views[sweep.info.mode])
        for place, name in enumerate(names, number * len(names)):
            axes = sheet.axes(*divmod(place, columns))
            draw_panel(axes, sweep, raster, name)
            axes.set_title(f"{_caption(sweep.info, first)}\n{axes.get_title()}", fontsize=11, parse_math=False)
    sheet.set_title(f"{_radar_and_time(first)}   {len(sweeps)} sweeps")
    return sheet.figure


def _default_panels(sweep: Sweep) -> list[str]:
    """Without DBZH, the sweep's other fields fill the places that are free."""
    usual = [name for name in DEFAULT_PANELS if name in sweep.fields]
    others = [] if "DBZH" in usual else [name for name in sweep.fields if name not in usual]
    panels = [*usual, *others][: len(DEFAULT_PANELS) - 1]
    return [*panels, FLAGS_FIELD]


def _main_field(sweeps: Sequence[Sweep]) -> str:
    """DBZH, or failing that the next moment, or any field."""
    present = [name for sweep in sweeps for name in sweep.fields]
    return next((name for name in (*MEASURED, *present) if name in present), FLAGS_FIELD)


def _shared_views(sweeps: Sequence[Sweep], names: Sequence[str]) -> dict[str, Extent]:
    """For each mode, the area that holds all of its sweeps."""
    extents: dict[str, list[Extent]] = {}
    for sweep in sweeps:
        extents.setdefault(sweep.info.mode, []).append(rasterise(sweep, names, None).extent)
    views = {}
    for mode, own in extents.items():
        lefts, rights, bottoms, tops = zip(*own, strict=True)
        views[mode] = (min(lefts), max(rights), min(bottoms), max(tops))
    return views


def _caption(info: SweepInfo, first: SweepInfo) -> str:
    """The radar and the day are named only where they differ from those of the picture's title."""
    start = utc(info.start_ns)
    if (info.radar.name, start.date()) != (first.radar.name, utc(first.start_ns).date()):
        return f"{_angle(info)}, {_radar_and_time(info)}"
    return f"{_angle(info)}, {start:%H:%M:%S}"


def _radar_and_time(info: SweepInfo) -> str:
    return f"{printable(info.radar.name or 'Unnamed radar')}   {utc(info.start_ns):%Y-%m-%d %H:%M:%S} UTC"


def _angle(info: SweepInfo) -> str:
    return f"{info.fixed_angle_deg:.1f}° {'azimuth' if info.mode == 'rhi' else 'elevation'}"
