"""Reading a settings file: TOML in any Unicode encoding, in which a value may also be written as after `--set`."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.errors import UsageError
from pipeline.settings.spelling import DOUBLE_QUOTES, SINGLE_QUOTES, plain

MAX_FILE_BYTES = 10**6  # every setting with its comment takes 15 kB
_MOST_MENDS = 500  # more lines than there are settings; each mend parses the file again
_SHOWN_LETTERS = 60  # of a line in a message

_COMMENT = r"\s*(#.*)?"
_QUOTED = [re.compile(f"[{kind}](?P<text>[^{kind}]*)[{kind}]{_COMMENT}") for kind in (DOUBLE_QUOTES, SINGLE_QUOTES)]
_LIST = re.compile(rf"(?P<text>\[[^#=]*\]){_COMMENT}")
_BARE = re.compile(rf"(?P<text>[^#=\[{{{DOUBLE_QUOTES}{SINGLE_QUOTES}][^#={DOUBLE_QUOTES}]*?)(\s+#.*)?")


def read_toml(file: Path) -> dict[str, Any]:
    """Valid TOML is read as such. Only a line that the parser refuses is mended, if it has one meaning."""
    lines = _read_text(file).split("\n")
    mended: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except (ValueError, RecursionError) as error:
            place = re.search(r"at line (\d+)", str(error))
            if place is None:
                raise UsageError(f"{file} is not valid TOML: {error}") from None
            index = int(place[1]) - 1
            if index in mended or len(mended) == _MOST_MENDS:
                raise UsageError(f"{file} is not valid TOML: {error}: {lines[index][:_SHOWN_LETTERS]}") from None
            lines[index] = _mended(lines[index])
            mended.add(index)


def _mended(line: str) -> str:
    if line.lstrip().startswith("```"):  # copied from a page of Markdown with its fence
        return ""
    key, equals, value = line.partition("=")
    if equals:
        for pattern in (*_QUOTED, _LIST, _BARE):
            if match := pattern.fullmatch(value.strip()):
                return f"{plain(key)} = {json.dumps(match['text'], ensure_ascii=False)}"
    return plain(line)


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the settings file {file}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"{file} is no settings file: it is over the limit of {MAX_FILE_BYTES / 1e6:g} MB")
    encoding = _encoding_of(data)
    if re.search(r"[\x00-\x08]", data.decode(encoding, errors="replace")):
        raise UsageError(f"{file} is no settings file: it holds binary data, not TOML text")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{file} is neither UTF-8 nor UTF-16, at line {line}; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in data[:2]:  # UTF-16 without its mark: TOML starts with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"
