"""Options and arguments as people type them."""

import functools
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from pipeline.errors import UsageError
from pipeline.settings import spelling


def with_home_paths(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with ~ expanded in each of its paths."""

    def expanded(value: Any) -> Any:
        if isinstance(value, list):
            return [expanded(item) for item in value]
        return spelling.home_path(value) if isinstance(value, Path) else value

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        command(**{name: expanded(value) for name, value in arguments.items()})

    return run


def with_plain_dashes(words: list[str]) -> list[str]:
    """A word processor makes –out or —out of --out."""
    typeset = re.compile(f"^(-?[{spelling.DASHES}]|[{spelling.DASHES}][-{spelling.DASHES}])(?=[A-Za-z]{{2}})")
    return [word if os.path.lexists(word) else typeset.sub("--", word) for word in words]


def number_option(
    help: str, metavar: str = "NUMBER", low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> Any:
    """An option that takes a number in any spelling that a setting does."""
    limits = f"from {low:g} to {high:g}" if math.isfinite(high) else f"at least {low:g}"

    def number(text: object) -> float:
        try:
            value = parse_number(str(text))
        except ValueError as error:
            raise typer.BadParameter(f"{text}: {error}") from None
        if whole and value != int(value):
            raise typer.BadParameter(f"{text}: give a whole number")
        if not low <= value <= high:
            raise typer.BadParameter(f"{text}: it should be {limits}")
        return int(value) if whole else float(value)

    stated = f"{help} [{limits}]" if math.isfinite(high) else help
    return typer.Option(help=stated, metavar=metavar, parser=number, show_default=False)


def parse_number(text: str) -> float:
    number = spelling.number(text)
    if number is None or not math.isfinite(float(number)):
        raise ValueError("give a finite number")
    return int(number) if number.isdigit() else float(number)


def parse_speed(text: str) -> float:
    if spelling.choice(text, ["max", "inf", "infinity"]):
        return math.inf
    try:
        speed = float(spelling.number(text.strip().rstrip("xX×")) or "nan")
    except ValueError as error:
        raise UsageError(f"--speed {text}: {error}") from None
    if not speed > 0:
        raise UsageError(f"--speed {text}: give a positive number, or max")
    return speed


def parse_address(option: str, text: str) -> str:
    try:
        return spelling.address(text)
    except ValueError as error:
        raise UsageError(f"{option} {text}: {error}") from None


def parse_source(text: str) -> str:
    """An address, the word simulate, or the name of files."""
    if "://" in text:
        return parse_address("--source", text)
    return text if os.path.lexists(text) else spelling.choice(text, ["simulate"]) or text
