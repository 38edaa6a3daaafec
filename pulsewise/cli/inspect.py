"""`info`, `plot` and `config`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UsageError, printable
from pipeline.settings.spelling import plain, unquoted
from pulsewise.cli.options import Config, Set, print_path, settings_from
from pulsewise.cli.pictures import picture_target, store_picture
from pulsewise.cli.terminal import print_toml
from pulsewise.cli.typed import number_option, parse_number

if TYPE_CHECKING:
    from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

FARTHEST_KM = 10_000  # of a view; no gate lies farther

File = Annotated[Path, typer.Argument(metavar="FILE", help="A file of pulses or of moments.")]


def info(file: File, config: Config = None, set_: Set = None) -> None:
    """Describe a file of pulses or of moments.

    Examples:
        pulsewise info pulses.iwrf_ts
        pulsewise info scan.mat --config site.toml
    """
    from pulsewise.survey import describe_file

    errors: list[str] = []
    lines = describe_file(file, settings_from(config, set_), errors)
    if errors:
        raise typer.Exit(1)
    for label, text in lines:
        print(f"{label:<16} {printable(text)}")


def plot(
    file: File,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: the file's name with .png, here]")] = None,
    field: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Draw only these fields.")] = None,
    sweep: Annotated[
        int | None,
        number_option("Which sweep of the file, from 0, as `info` lists them. [default: 0]", "N", 0, whole=True),
    ] = None,
    view: Annotated[
        tuple[str, str, str, str] | None, typer.Option(metavar="LEFT RIGHT BOTTOM TOP", help="Zoom in, in km.")
    ] = None,
    azimuth: Annotated[float | None, number_option("Draw the spectra of the nearest ray.", "DEG")] = None,
    elevation: Annotated[float | None, number_option("The same, searching all sweeps.", "DEG")] = None,
    range_km: Annotated[
        float | None, number_option("The gate whose spectra are drawn. [default: most moving echo]", "KM")
    ] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Draw the moments, indexes and flags of a sweep, or the Doppler spectra of a ray."""
    if sweep is None and elevation is None:
        sweep = 0
    if (azimuth, elevation, range_km) != (None, None, None):
        if field or view:
            raise UsageError("--field and --view are for a sweep; leave them out to draw spectra")
        target = picture_target(out, f"{file.stem}-spectra.png")
        _plot_spectra(file, target, settings_from(config, set_), azimuth, elevation, range_km, sweep)
        return

    extent = _extent(view) if view else None
    names = [unquoted(name) for entry in field or () for name in entry.split(",") if plain(name)]
    target, errors = picture_target(out, f"{file.stem}.png"), list[str]()

    from consumers.quicklook import save_quicklook
    from pulsewise.survey import check_field_names, sweeps_in

    check_field_names(file, names)
    chosen = next(
        (found for place, found in sweeps_in(file, settings_from(config, set_), errors) if place == sweep), None
    )
    if errors:
        raise typer.Exit(1)
    if chosen is None:
        raise UsageError(f"{file} has no sweep {sweep}; `pulsewise info` lists them")
    print_path(store_picture(target, lambda path, kind: save_quicklook(chosen, path, names, format=kind, view=extent)))


def _extent(view: tuple[str, str, str, str]) -> tuple[float, float, float, float]:
    try:
        left, right, bottom, top = map(parse_number, view)
    except ValueError as error:
        raise UsageError(f"--view {' '.join(view)}: {error}") from None
    if not (-FARTHEST_KM < left < right < FARTHEST_KM and -FARTHEST_KM < bottom < top < FARTHEST_KM):
        raise UsageError(f"--view: give LEFT RIGHT BOTTOM TOP in km, each pair rising and within ±{FARTHEST_KM}")
    return left, right, bottom, top


def _plot_spectra(
    file: Path,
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

    pulses = PulseFiles([file], settings)
    try:
        found = spectra_of(pulses, settings, azimuth_deg, elevation_deg, sweep)
    finally:
        if pulses.errors:  # they were logged, and are the cause of whatever else went wrong
            raise typer.Exit(1)
    print_path(store_picture(target, lambda path, kind: save_spectra(found, path, range_km, format=kind)))


def config(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A settings file to check.")] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Print or check the settings in force.

    Examples:
        pulsewise config
        pulsewise config site.toml --set integrator.beta=1/16
    """
    from pipeline.settings.load import to_toml

    if file and config:
        raise UsageError("give the settings file once: as the argument, or with --config")
    text = to_toml(settings_from(file or config, set_))
    escaped = text.encode(errors="backslashreplace").decode()
    if escaped != text:
        log.warning("a settings file cannot hold a name that is not UTF-8; give it with --set or in the environment")
    print_toml(escaped)
