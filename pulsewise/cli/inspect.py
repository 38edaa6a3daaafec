"""`info`, `plot` and `config`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UsageError, printable
from pulsewise.cli.options import Config, Set, print_path, settings_from, store_picture

if TYPE_CHECKING:
    from pipeline.settings.schema import Settings

log = logging.getLogger(__name__)

File = Annotated[Path, typer.Argument(help="A file of pulses or of moments.")]


def info(file: File, config: Config = None, set_: Set = None) -> None:
    """Describe a file of pulses or of moments."""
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
        int | None, typer.Option(min=0, help="Which sweep of the file, from 0, as `info` lists them. [default: 0]")
    ] = None,
    view: Annotated[
        tuple[float, float, float, float] | None, typer.Option(metavar="LEFT RIGHT BOTTOM TOP", help="Zoom in, in km.")
    ] = None,
    azimuth: Annotated[float | None, typer.Option(metavar="DEG", help="Draw the spectra of the nearest ray.")] = None,
    elevation: Annotated[float | None, typer.Option(metavar="DEG", help="The same, searching all sweeps.")] = None,
    range_km: Annotated[
        float | None, typer.Option(metavar="KM", help="The gate whose spectra are drawn. [default: most moving echo]")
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
        target = out or Path(f"{file.stem}-spectra.png")
        _plot_spectra(file, target, settings_from(config, set_), azimuth, elevation, range_km, sweep)
        return

    from consumers.quicklook import save_quicklook
    from pulsewise.survey import sweeps_in

    if view and not (-1e4 < view[0] < view[1] < 1e4 and -1e4 < view[2] < view[3] < 1e4):
        raise UsageError("--view: give LEFT RIGHT BOTTOM TOP in km, each pair rising")
    names = [name.strip() for entry in field or () for name in entry.split(",")]
    target, errors = out or Path(f"{file.stem}.png"), list[str]()
    chosen = next(
        (found for place, found in sweeps_in(file, settings_from(config, set_), errors) if place == sweep), None
    )
    if errors:
        raise typer.Exit(1)
    if chosen is None:
        raise UsageError(f"{file} has no sweep {sweep}; `pulsewise info` lists them")
    print_path(store_picture(target, lambda path, kind: save_quicklook(chosen, path, names, format=kind, view=view)))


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
    file: Annotated[Path | None, typer.Argument(help="A settings file to check.")] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Print or check the settings in force."""
    from pipeline.settings.load import to_toml

    if file and config:
        raise UsageError("give the settings file once: as the argument, or with --config")
    text = to_toml(settings_from(file or config, set_))
    escaped = text.encode(errors="backslashreplace").decode()
    if escaped != text:
        log.warning("a settings file cannot hold a name that is not UTF-8; give it with --set or in the environment")
    print(escaped, end="")
