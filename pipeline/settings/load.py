"""Settings from defaults, a TOML file, the environment and the command line, in rising order of rank."""

import codecs
import difflib
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from pipeline.errors import UsageError
from pipeline.settings.schema import Settings

PREFIX = "PULSEWISE_"
KEYS: dict[str, FieldInfo] = {
    f"{name}.{key}": field for name, section in Settings() for key, field in type(section).model_fields.items()
}

Entry = tuple[str, Any, str]  # key, value, where it was found


def load_settings(
    file: Path | None = None, assignments: Iterable[str] = (), environment: Mapping[str, str] | None = None
) -> Settings:
    return _apply(Settings(), [*_from_file(file), *_from_environment(environment or {}), *_from_options(assignments)])


def updated(settings: Settings, values: Mapping[str, Any], origin: str = "settings") -> Settings:
    """A checked copy with `section.key` values changed."""
    return _apply(settings, [(key, value, origin) for key, value in _flatten(values)])


def to_toml(settings: Settings) -> str:
    """Every setting with its meaning; unset ones as comments."""
    lines = []
    for name, section in settings:
        lines.append(f"\n[{name}]")
        for key, value in section:
            text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
            assignment = f"# {key} =" if value is None else f"{key} = {text}"
            lines.append(f"{assignment:<34} # {KEYS[f'{name}.{key}'].description}")
    return "\n".join(lines).lstrip() + "\n"


def _apply(settings: Settings, entries: list[Entry]) -> Settings:
    tree = settings.model_dump(exclude_unset=True)
    given = {}
    for key, value, origin in entries:
        if key not in KEYS:
            raise UsageError(f"{origin}: unknown setting '{key}'; did you mean '{_nearest(key)}'?")
        if isinstance(value, bool) and KEYS[key].annotation is not bool:
            value = str(value).lower()  # or it would pass as the number 0 or 1
        section, name = key.split(".")
        tree.setdefault(section, {})[name] = None if value == "" and KEYS[key].default is None else value
        given[key] = (value, origin)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        problems = error.errors()
        key = ".".join(map(str, problems[0]["loc"][:2]))
        causes = [p["msg"] for p in problems if p["loc"][:2] == problems[0]["loc"][:2]]
        wanted = ", or ".join(c.removeprefix("Value error, ").removeprefix("Input ") for c in causes)
        key = key if key in KEYS else f"{key}.preset"  # a check across keys
        value, origin = given.get(key, ("wsr57", "settings"))
        raise UsageError(f"{origin}: {key} = {value!r}: {wanted}") from None


def _nearest(key: str) -> str:
    same_name = [known for known in KEYS if known.split(".")[1] == key.rpartition(".")[2].lower()]
    return difflib.get_close_matches(key.lower(), same_name or list(KEYS), n=1, cutoff=0)[0]


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _from_file(file: Path | None) -> list[Entry]:
    if file is None:
        return []
    try:
        tree = tomllib.loads(_decode(file.read_bytes()))
    except OSError as error:
        raise UsageError(f"cannot read the settings file {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UsageError(f"{file} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file} is not valid TOML: {error}") from None
    return [(key, value, str(file)) for key, value in _flatten(tree)]


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:  # UTF-16 without its mark: TOML starts with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")


def _from_environment(environment: Mapping[str, str]) -> Iterator[Entry]:
    for variable, value in sorted(environment.items()):
        if variable.startswith(PREFIX):
            section, _, key = variable.removeprefix(PREFIX).lower().partition("_")
            yield f"{section}.{key.lstrip('_')}", value, variable


def _from_options(assignments: Iterable[str]) -> Iterator[Entry]:
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UsageError(f"--set {assignment}: write it as section.key=value")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        yield key, value[1:-1] if quoted else value, "--set"
