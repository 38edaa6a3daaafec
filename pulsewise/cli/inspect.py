"""`info` and `config`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import UsageError, printable
from pulsewise.cli.options import Config, Set, settings_from
from pulsewise.cli.terminal import print_toml

log = logging.getLogger(__name__)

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
