"""Options that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import printable
from pulsewise.cli.typed import number_option

if TYPE_CHECKING:
    from pipeline.settings.schema import Settings

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Settings file, in TOML.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated. `pulsewise config` lists them."),
]
Format = Annotated[
    str | None, typer.Option(metavar="cfradial|odim", help="A CfRadial file per sweep, or an ODIM file per volume.")
]
PulseFiles = Annotated[list[Path], typer.Argument(metavar="FILE", help="Files, folders or globs of pulses.")]
Speed = Annotated[str, typer.Option(metavar="FACTOR|max", help="Times real time, or as fast as possible.")]
Subscribers = Annotated[
    int, number_option("Subscribers that a lossless stream waits for. [default: 1]", "N", 1, whole=True)
]


def settings_from(config: Path | None, assignments: list[str] | None, **shortcuts: object) -> "Settings":
    """`shortcuts` are options that stand for settings, as section__key."""
    from pipeline.settings.load import load_settings, updated

    settings = load_settings(config, assignments or (), os.environ)
    for key, value in shortcuts.items():
        if value is not None:
            settings = updated(settings, {key.replace("__", "."): value}, "option")
    return settings


def print_path(path: Path) -> None:
    print(printable(path), flush=True)
