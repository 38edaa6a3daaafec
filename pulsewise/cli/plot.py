"""`plot`."""

import logging
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UsageError
from pipeline.settings.spelling import choice, plain, unquoted
from pulsewise.cli.options import Config, Set, print_path, settings_from
from pulsewise.cli.pictures import is_picture, picture_target, store_picture
from pulsewise.cli.typed import number_option, parse_number

if TYPE_CHECKING:
    from pipeline.model.rays import Sweep
    from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

FARTHEST_KM = 10_000  # of a view; no gate lies farther
MOST_SWEEPS = 32  # in one picture, as all are held in memory; a WSR-88D's volume has fewer
MOST_PANELS = 128  # of a volume's picture, which then has 32 million pixels


def plot(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files, folders or globs of pulses or moments.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The picture; its suffix sets the format. [default: the input's name, .png]"),
    ] = None,
    field: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Draw only these fields or flags, separated by commas and in any case."),
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="N|all",
            help="Which sweep, from 0, as `info` lists them. [default: 0 of one file, all of several or of a folder]",
        ),
    ] = None,
    view: Annotated[
        tuple[str, str, str, str] | None, typer.Option(metavar="LEFT RIGHT BOTTOM TOP", help="Zoom in, in km.")
    ] = None,
    azimuth: Annotated[float | None, number_option("Draw the spectra of the ray nearest to this.", "DEG")] = None,
    elevation: Annotated[
        float | None, number_option("Draw spectra from the sweep that comes nearest to this.", "DEG")
    ] = None,
    range_km: Annotated[
        float | None, number_option("The gate whose spectra are drawn. [default: most moving echo]", "KM")
    ] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Draw a sweep, a volume, or the spectra of a ray.

    One sweep gets a panel for each of its main fields and one for its flags. A volume gets a panel of reflectivity for
    each sweep. --field chooses other fields, or flags by name.

    Examples:
        pulsewise plot sweeps --out volume.png
        pulsewise plot volume.h5 --sweep all --field ZDR
        pulsewise plot volume.h5 --sweep 2 --field DBZH,clutter,nbf_zdr
        pulsewise plot pulses.iwrf_ts --azimuth 245 --elevation 0.5 --range-km 42
    """
    wants_all = sweep is not None and bool(choice(sweep, ["all"]))
    number = None if sweep is None or wants_all else _sweep_number(sweep)
    if (azimuth, elevation, range_km) != (None, None, None):
        if field or view:
            raise UsageError("--field and --view are for a sweep; leave them out to draw spectra")
        if wants_all:
            raise UsageError("spectra are drawn for one ray; give --sweep a number, or leave it out")
        if number is None and elevation is None:
            number = 0
        target = picture_target(out, f"{_stem(files[0])}-spectra.png")
        _plot_spectra(_inputs(files), target, settings_from(config, set_), azimuth, elevation, range_km, number)
        return

    extent = _extent(view) if view else None
    names = [unquoted(name) for entry in field or () for name in entry.split(",") if plain(name)]
    target = picture_target(out, f"{_stem(files[0])}.png")

    from consumers.quicklook import save_figure, sweep_figure, volume_figure
    from pulsewise.survey import check_field_names, sweeps_of_files

    paths, settings, errors = _inputs(files), settings_from(config, set_), list[str]()
    check_field_names(paths, names)
    needs_products = "attenuated" in map(str.lower, names)  # the one flag that is set after the indexes
    found = sweeps_of_files(paths, settings, errors, products=needs_products)
    if wants_all or (number is None and (len(paths) > 1 or _is_folder(files[0]))):
        sweeps = _first_sweeps(found, names_each=len(names) or 1)
    else:
        sweeps = list(islice((one for place, one in found if place == (number or 0)), 1))
        if errors:
            raise typer.Exit(1)
    if sweeps:
        figure = volume_figure(sweeps, names, extent) if len(sweeps) > 1 else sweep_figure(sweeps[0], names, extent)
        print_path(store_picture(target, lambda path, kind: save_figure(figure, path, kind)))
    if errors:
        raise typer.Exit(1)
    if not sweeps:
        lack = f"{paths[0]} has" if len(paths) == 1 else "these files have"
        raise UsageError(f"{lack} no sweep {number or 0}; `pulsewise info` lists them")


def _stem(name: Path) -> str:
    """What the picture is named after: a file, or a folder, or the folder in which a glob looks."""
    while not os.path.lexists(name) and set(str(name)) & set("*?"):
        name = name.parent
    if _is_folder(name):
        return name.resolve().name or "volume"
    return name.stem


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112  (Path.is_dir raises where permission is lacking)


def _inputs(names: list[Path]) -> list[Path]:
    """Pictures that a folder or a glob brings along are passed over, as an earlier `plot` may have left them."""
    from producers.paths import expand

    errors: list[str] = []
    found = expand(names, errors)
    if errors:
        raise typer.Exit(1)
    return [path for path in found if not is_picture(path)] or found


def _first_sweeps(found: Iterator[tuple[int, "Sweep"]], names_each: int) -> list["Sweep"]:
    """As many as one picture holds, in the order of their places."""
    most = max(min(MOST_SWEEPS, MOST_PANELS // names_each), 1)
    by_place = dict(islice(found, most + 1))
    if len(by_place) > most:
        log.warning("only the first %d sweeps are drawn; name fewer files, or choose one with --sweep", most)
    return [by_place[place] for place in sorted(by_place)[:most]]


def _sweep_number(text: str) -> int:
    try:
        number = parse_number(text)
    except ValueError:
        number = -1
    if number < 0 or number != int(number):
        raise UsageError(f"--sweep {text}: give a whole number from 0, or all")
    return int(number)


def _extent(view: tuple[str, str, str, str]) -> tuple[float, float, float, float]:
    try:
        left, right, bottom, top = map(parse_number, view)
    except ValueError as error:
        raise UsageError(f"--view {' '.join(view)}: {error}") from None
    if not (-FARTHEST_KM < left < right < FARTHEST_KM and -FARTHEST_KM < bottom < top < FARTHEST_KM):
        raise UsageError(f"--view: give LEFT RIGHT BOTTOM TOP in km, each pair rising and within ±{FARTHEST_KM}")
    return left, right, bottom, top


def _plot_spectra(
    paths: list[Path],
    target: Path,
    settings: "Settings",
    azimuth_deg: float | None,
    elevation_deg: float | None,
    range_km: float | None,
    sweep: int | None,
) -> None:
    from consumers.spectra_picture import save_spectra
    from producers.files import PulseFiles
    from pulsewise.api.spectra import spectra_of

    pulses = PulseFiles(paths, settings)
    try:
        found = spectra_of(pulses, settings, azimuth_deg, elevation_deg, sweep)
    finally:
        if pulses.errors:  # they were logged, and are the cause of whatever else went wrong
            raise typer.Exit(1)
    print_path(store_picture(target, lambda path, kind: save_spectra(found, path, range_km, format=kind)))
