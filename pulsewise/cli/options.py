"""Options that several commands share."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import PulsewiseError, UsageError, printable

if TYPE_CHECKING:
    from pipeline.settings.schema import Settings

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE.toml", help="Settings file.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="One setting; `pulsewise config` lists them.")
]
Format = Annotated[str | None, typer.Option(help="cfradial (a file per sweep) or odim (a file per volume).")]
PulseFiles = Annotated[list[Path], typer.Argument(help="Files, folders or globs of pulses.")]
Speed = Annotated[str, typer.Option(metavar="X|max", help="Times real time, or max.")]
Subscribers = Annotated[int, typer.Option(min=1, help="Subscribers that a lossless stream waits for.")]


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


def store_picture(target: Path, draw: Callable[[Path, str], None]) -> Path:
    """`draw` gets a path and the format that the target's name asks for."""
    from consumers.archive.storage import store

    kind = target.suffix[1:].lower() or "png"
    if kind not in ("png", "jpg", "pdf", "svg"):
        raise UsageError(f"cannot draw a .{kind} file; use .png, .jpg, .pdf or .svg")
    try:
        return store(target, lambda partial: draw(partial, kind))
    except OSError as error:
        raise PulsewiseError(f"cannot write {target}: {error.strerror}") from None


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise UsageError(f"--speed {text}: give a positive number, or max")
    return speed
