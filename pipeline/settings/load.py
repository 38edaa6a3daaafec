"""Settings from defaults, a TOML file, the environment and the command line, in rising order of rank."""

import codecs
import difflib
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from pipeline.errors import UsageError
from pipeline.settings.schema import Settings

PREFIX = "PULSEWISE_"  # of the environment's variables
_ASSIGNMENT_COLUMNS = 34  # the comments of `to_toml` line up after this many characters
KEYS: dict[str, FieldInfo] = {
    f"{name}.{key}": field for name, section in Settings() for key, field in type(section).model_fields.items()
}


class Entry(NamedTuple):
    """One setting as it was given, not yet checked."""

    key: str  # section.key
    value: Any
    origin: str  # where it was found, for messages: a file, a variable or an option


def load_settings(
    file: Path | None = None, assignments: Iterable[str] = (), environment: Mapping[str, str] | None = None
) -> Settings:
    return _apply(Settings(), [*_from_file(file), *_from_environment(environment or {}), *_from_options(assignments)])


def updated(settings: Settings, values: Mapping[str, Any], origin: str = "settings") -> Settings:
    """A checked copy with `section.key` values changed."""
    return _apply(settings, [Entry(key, value, origin) for key, value in _flatten(values)])


def to_toml(settings: Settings) -> str:
    """Every setting with its meaning; unset ones as comments."""
    lines = []
    for name, section in settings:
        lines.append(f"\n[{name}]")
        for key, value in section:
            text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
            assignment = f"# {key} =" if value is None else f"{key} = {text}"
            lines.append(f"{assignment:<{_ASSIGNMENT_COLUMNS}} # {KEYS[f'{name}.{key}'].description}")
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
        given[key] = Entry(key, value, origin)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise _usage_error(error, given) from None


def _usage_error(error: ValidationError, given: Mapping[str, Entry]) -> UsageError:
    """Names the first setting that is wrong, where it was given, and everything that it may be."""
    problems = error.errors()
    section_and_key = problems[0]["loc"][:2]
    causes = [problem["msg"] for problem in problems if problem["loc"][:2] == section_and_key]
    wanted = ", or ".join(cause.removeprefix("Value error, ").removeprefix("Input ") for cause in causes)
    key = ".".join(map(str, section_and_key))
    if key not in KEYS:
        key = f"{key}.preset"  # the only check across keys is that of the preset
    entry = given.get(key, Entry(key, "wsr57", "settings"))
    return UsageError(f"{entry.origin}: {key} = {entry.value!r}: {wanted}")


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
    return [Entry(key, value, str(file)) for key, value in _flatten(tree)]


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
            yield Entry(f"{section}.{key.lstrip('_')}", value, variable)


def _from_options(assignments: Iterable[str]) -> Iterator[Entry]:
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UsageError(f"--set {assignment}: write it as section.key=value")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        yield Entry(key, value[1:-1] if quoted else value, "--set")
