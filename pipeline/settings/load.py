"""Settings from defaults, a TOML file, the environment and the command line, in rising order of rank."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from pipeline.errors import UsageError
from pipeline.settings import spelling
from pipeline.settings.schema import Integrator, Settings
from pipeline.settings.toml_file import read_toml
from pipeline.settings.values import respelt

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
    stored, others = _from_file(file), [*_from_environment(environment or {}), *_from_options(assignments)]
    return _apply(Settings(), [*_yielding_to_preset(stored, others), *others])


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
    for entry in entries:
        key, value = _understood(entry)
        section, name = key.split(".")
        tree.setdefault(section, {})[name] = value
        given[key] = entry._replace(key=key)
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise _usage_error(error, given, tree) from None


def _understood(entry: Entry) -> tuple[str, Any]:
    """Its key and value in their plain spelling."""
    key = ".".join(map(spelling.folded, entry.key.split(".")))
    if key not in KEYS:
        raise UsageError(f"{entry.origin}: unknown setting '{entry.key}'; did you mean '{_nearest(key)}'?")
    try:
        return key, respelt(key, KEYS[key], entry.value)
    except (ValueError, UsageError) as error:
        raise UsageError(f"{entry.origin}: {key} = {entry.value!r}: {error}") from None


def _yielding_to_preset(stored: list[Entry], others: list[Entry]) -> list[Entry]:
    """A file that `config` printed states every default, and those must not stand in a preset's way.

    Such a file is known by its whole [integrator] section, with the default receiver, which no preset has.
    """
    in_file = dict(map(_understood, stored))
    preset = (in_file | dict(map(_understood, others))).get("integrator.preset")
    defaults = Settings().flat("integrator")
    is_printed = defaults.keys() <= in_file.keys() and in_file["integrator.receiver"] == defaults["integrator.receiver"]
    if not (preset and is_printed):
        return stored
    return [entry for entry in stored if _understood(entry) not in defaults.items()]


def _usage_error(error: ValidationError, given: Mapping[str, Entry], tree: Mapping[str, Any]) -> UsageError:
    """Names the first setting that is wrong, where it was given, and everything that it may be."""
    problems = error.errors()
    section_and_key = problems[0]["loc"][:2]
    causes = [problem["msg"] for problem in problems if problem["loc"][:2] == section_and_key]
    wanted = ", or ".join(dict.fromkeys(c.removeprefix("Value error, ").removeprefix("Input ") for c in causes))
    key = ".".join(map(str, section_and_key))
    if key not in KEYS:  # the only check across keys is that of the preset
        key = f"integrator.{_against_preset(tree['integrator'])}"
        wanted = f"integrator.preset = {tree['integrator']['preset']!r} {wanted}"
    section, name = key.split(".")
    entry = given.get(key, Entry(key, tree[section].get(name), "settings"))
    return UsageError(f"{entry.origin}: {key} = {entry.value!r}: {wanted}")


def _against_preset(integrator: Mapping[str, Any]) -> str:
    """The first key whose value the preset cannot have."""
    for name, value in integrator.items():
        try:
            Integrator.model_validate({"preset": integrator["preset"], name: value})
        except ValidationError:
            return name
    return "preset"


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
    entries = [Entry(key, value, str(file)) for key, value in _flatten(read_toml(spelling.home_path(file)))]
    spellings: dict[str, str] = {}
    for entry in entries:
        if (first := spellings.setdefault(_understood(entry)[0], entry.key)) != entry.key:
            raise UsageError(f"{file}: one setting is given twice, as {first} and as {entry.key}")
    return entries


def _from_environment(environment: Mapping[str, str]) -> Iterator[Entry]:
    for variable, value in sorted(environment.items()):
        if variable.startswith(PREFIX):
            name = variable.removeprefix(PREFIX).lower()
            known = (section for section in Settings.model_fields if name.startswith(f"{section}_"))
            section = next(known, name.partition("_")[0])
            yield Entry(f"{section}.{name.removeprefix(section).lstrip('_')}", spelling.unquoted(value), variable)


def _from_options(assignments: Iterable[str]) -> Iterator[Entry]:
    for assignment in assignments:
        key, equals, value = spelling.unquoted(assignment).partition("=")
        if not equals:
            raise UsageError(f"--set {assignment}: write it as section.key=value")
        yield Entry(key.strip(), spelling.unquoted(value), "--set")
