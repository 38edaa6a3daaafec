"""`info`, `plot` and `config`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import PulsewiseError, UsageError, printable
from pulsewise.cli.options import Config, Set, settings_from

if TYPE_CHECKING:
    from collections.abc import Iterator

    from pipeline.model.rays import Sweep
    from pipeline.settings.schema import Settings

File = Annotated[Path, typer.Argument(help="A pulse file or a sweep file.")]


def info(file: File, config: Config = None, set_: Set = None) -> None:
    """Describe a pulse file or a sweep file."""
    from consumers.summary import describe_sweep

    settings = settings_from(config, set_)
    if _is_sweep_file(file):
        from consumers.cfradial import read_sweep

        lines = describe_sweep(read_sweep(file))
    else:
        from producers.files import PulseFiles
        from pulsewise.survey import describe_pulses

        pulses = PulseFiles([file])
        lines = describe_pulses(pulses, settings)
        if pulses.errors:
            raise typer.Exit(1)
    for label, text in lines:
        print(f"{label:<17}{printable(text)}")


def plot(
    file: File,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: the file's name with .png, here]")] = None,
    field: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Draw only these fields.")] = None,
    sweep: Annotated[int, typer.Option(min=0, help="Which sweep of a pulse file, from 0.")] = 0,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Draw the moments, indexes and flags of a sweep."""
    from consumers.quicklook import save_quicklook
    from consumers.storage import store

    names = [name.strip().upper() for entry in field or () for name in entry.split(",")]
    target = out or Path(f"{file.stem}.png")
    chosen = _pick(_sweeps(file, settings_from(config, set_)), sweep)
    try:
        path = store(target, lambda partial: save_quicklook(chosen, partial, names, format=target.suffix[1:] or "png"))
    except OSError as error:
        raise PulsewiseError(f"cannot write {target}: {error.strerror}") from None
    print(printable(path))


def config(
    file: Annotated[Path | None, typer.Argument(help="A settings file to check.")] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Print the settings in force, as TOML; or say what is wrong with them."""
    from pipeline.settings.load import to_toml

    if file and config:
        raise UsageError("give the settings file once: as the argument, or with --config")
    print(to_toml(settings_from(file or config, set_)), end="")


def _is_sweep_file(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4).startswith((b"\x89HDF", b"CDF"))
    except OSError as error:
        raise PulsewiseError(f"{path}: {error.strerror}") from None


def _sweeps(path: Path, settings: "Settings") -> "Iterator[tuple[int, Sweep]]":
    """Each with its place in time: they become final in another order."""
    if _is_sweep_file(path):
        from consumers.cfradial import read_sweep

        yield 0, read_sweep(path)
        return

    from pipeline.integrate.stage import IntegrateStage
    from pipeline.model.rays import Ray, Sweep
    from pipeline.model.stage import chain
    from pipeline.quality.stage import QualityStage
    from producers.files import PulseFiles

    pulses, places = PulseFiles([path]), dict[int, int]()
    for message in chain(pulses, IntegrateStage(settings), QualityStage(settings)):
        if isinstance(message, Ray):
            places.setdefault(message.sweep.start_ns, len(places))
        elif isinstance(message, Sweep):
            yield places[message.info.start_ns], message
    if pulses.errors:
        raise typer.Exit(1)


def _pick(sweeps: "Iterator[tuple[int, Sweep]]", wanted: int) -> "Sweep":
    count = 0
    for place, sweep in sweeps:
        if place == wanted:
            return sweep
        count += 1
    raise UsageError(f"--sweep {wanted}: the file holds {count}, counted from 0")
