"""A setting's value as it was typed, in the spelling that the schema checks. Its type says what it may mean."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from pipeline.settings import spelling


class _Kind(NamedTuple):
    """What a setting accepts."""

    types: frozenset[type]  # with tuple for a list, and the type of its items
    choices: tuple[str, ...]


def respelt(key: str, field: FieldInfo, value: Any) -> Any:
    """What is not understood is returned for the schema to refuse. Raises ValueError for what is ambiguous."""
    kind = _kind_of(field)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, bool) and bool not in kind.types:
        value = str(value).lower()  # or it would pass as the number 0 or 1
    if isinstance(value, str) and not value.strip():
        return None if field.default is None else ""
    if tuple in kind.types:
        return _list(value, kind)
    if isinstance(value, str) and str in kind.types:
        return _text(key, value)
    return _single(value, kind)


@cache
def _kind_of(field: FieldInfo) -> _Kind:
    parts = list(_parts(field.annotation))
    return _Kind(frozenset(p for p in parts if isinstance(p, type)), tuple(p for p in parts if isinstance(p, str)))


def _parts(annotation: Any) -> Iterator[Any]:
    """Every type and literal within an annotation."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from arguments
        return
    yield origin or annotation
    for argument in arguments[:1] if origin is Annotated else arguments:
        yield from _parts(argument)


def _list(value: Any, kind: _Kind) -> Any:
    if isinstance(value, str):
        value = [item for item in spelling.items(value) if item.strip() or not kind.choices]
    elif isinstance(value, int | float):
        value = [value]
    return [_single(item, kind) for item in value] if isinstance(value, list | tuple) else value


def _single(value: Any, kind: _Kind) -> Any:
    if not isinstance(value, str):
        return value
    if chosen := spelling.choice(value, kind.choices):
        return chosen
    if kind.types & {int, float} and (number := spelling.number(value)):
        return number if number.lstrip("+-").isdigit() else float(number)
    return spelling.plain(spelling.unquoted(value))


def _text(key: str, text: str) -> str:
    if key in _TEXTS:
        return _TEXTS[key](text)
    return _quantity(text) if key.startswith("arrays.") else text


def _quantity(text: str) -> str:
    """A number or a date, perhaps with a unit. The name of a variable is left as it is."""
    plain = spelling.plain(text)
    if re.match(r"\d{4}-\d", plain):
        return plain
    match = re.fullmatch(r"(?P<number>.+?)(?P<unit> +([^\d\s/].*|1?/s))?", plain)
    number = match and spelling.number(match["number"])
    return number + (match["unit"] or "") if match and number else text.replace("\u00a0", " ")


def _listen(text: str) -> str:
    return spelling.choice(text, ["off"]) or spelling.address(text)


def _odim_source(text: str) -> str:
    return re.sub(r"(^|, ?)[a-zA-Z]+:", lambda identifier: identifier[0].upper(), text.replace("\u00a0", " ").strip())


_TEXTS: dict[str, Callable[[str], str]] = {
    "radar.name": lambda text: unicodedata.normalize("NFC", text),  # macOS pastes Ä as A and two dots
    "radar.odim_source": _odim_source,
    "transport.pulses": spelling.address,
    "transport.rays": spelling.address,
    "transport.quality": spelling.address,
    **dict.fromkeys(
        ("transport.keys", "display.overlay"),
        lambda text: str(spelling.home_path(text)) if text.startswith("~") else text,
    ),
    "http.listen": _listen,
    "arrays.axes": spelling.plain,
}
