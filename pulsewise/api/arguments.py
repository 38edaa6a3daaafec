"""Arguments that the API's functions share."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pipeline.errors import PulsewiseError
from pipeline.settings.load import load_settings, updated
from pipeline.settings.schema import Settings
from producers.paths import Name

Files = Name | Iterable[Name]
SettingsLike = Mapping[str, Any] | Name | None


def as_settings(settings: SettingsLike) -> Settings:
    """From a mapping such as {"integrator.beta": 0.1}, or a TOML file. The environment is not read."""
    if isinstance(settings, str | PathLike):
        return load_settings(Path(settings))
    return updated(Settings(), settings or {})


def as_names(files: Files) -> list[Name]:
    return [files] if isinstance(files, str | PathLike) else list(files)


def raise_any(errors: list[str]) -> None:
    if errors:
        raise PulsewiseError("; ".join(errors))
