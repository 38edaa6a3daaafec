"""Numbers, words, paths and addresses as people type or paste them.

What has one meaning is put into its plain spelling. What has two raises a ValueError that says how to write it.
"""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from pipeline.errors import UsageError

LAST_PORT = 65_535  # of TCP
MAX_NAME_BYTES = 255  # of one file or folder: NAME_MAX of the usual file systems
MAX_PATH_BYTES = 4095  # PATH_MAX of Linux, less the closing zero

DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe58\ufe63\uff0d"
DOUBLE_QUOTES = '"\u201c\u201d\u201e\u201f\u00ab\u00bb\uff02'
SINGLE_QUOTES = "'\u2018\u2019\u201a\u201b\u2039\u203a\uff07"
_SPACES = "\u00a0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Not NFKC, which would turn 10² into 102.
_PLAIN = str.maketrans(
    {chr(wide): chr(narrow) for wide, narrow in _FULL_WIDTH.items()}
    | dict.fromkeys(DASHES, "-")
    | dict.fromkeys(DOUBLE_QUOTES, '"')
    | dict.fromkeys(SINGLE_QUOTES, "'")
    | dict.fromkeys(_SPACES, " ")
    | dict.fromkeys(_INVISIBLE, "")
    | dict.fromkeys("\u2044\u2215", "/")
)

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[ ',.])\d{3}((?P=mark)\d{3})*)(?P<rest>[.,]\d+)?")


def plain(text: str) -> str:
    """With ASCII for the dashes, quotes and spaces of typeset text, and nothing around it."""
    return text.translate(_PLAIN).strip()


def unquoted(text: str) -> str:
    """Without the spaces and the pair of quotes, straight or curly, that may surround it."""
    text = text.strip().strip(_INVISIBLE).strip()
    is_quoted = len(text) > 1 and any(text[0] in kind and text[-1] in kind for kind in (DOUBLE_QUOTES, SINGLE_QUOTES))
    return text[1:-1] if is_quoted else text


def choice(text: str, choices: Iterable[str]) -> str | None:
    """The one that is meant, whatever the case, and whether words are joined by hyphen, underscore or space."""
    typed = folded(text).removesuffix(".")
    return next((known for known in choices if folded(known) == typed), None)


def folded(text: str) -> str:
    return re.sub(r"[-\s]", "_", plain(unquoted(text)).lower())


def number(text: str) -> str | None:
    """As Python spells it, such as 0.0625 for 1/16 and -0.5 for −0,5. None if the text is no number."""
    text = re.sub(r"^([+-]) +", r"\1", plain(unquoted(text)))
    if re.fullmatch(r"[+-]?[¼-¾⅐-⅞]", text):
        text = plain(unicodedata.normalize("NFKC", text))
    above, slash, below = text.partition("/")
    if not slash:
        return _decimal(text)
    numerator, denominator = _decimal(above.strip()), _decimal(below.strip())
    if numerator is None or denominator is None:
        return None
    if float(denominator) == 0:
        raise ValueError("divides by zero")
    return repr(float(numerator) / float(denominator))


def _decimal(text: str) -> str | None:
    if _DECIMAL.fullmatch(text):
        return text
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"the comma may mark decimals or thousands; write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    if (grouped := _GROUPED.fullmatch(text)) and grouped["mark"] not in (grouped["rest"] or ""):
        text = grouped["whole"].replace(grouped["mark"], "") + (grouped["rest"] or "")
    text = text.replace(",", ".")
    return text if _DECIMAL.fullmatch(text) else None


def items(text: str) -> list[str]:
    """Of a list. Commas separate, unless semicolons do, which leaves the comma to mark decimals."""
    text = plain(text).strip("[]() ").rstrip(",;")
    if ";" in text:
        return text.split(";")
    if re.search(r"\d,\d+,? +[+-]?\d+,\d", text) and "." not in text:
        raise ValueError("the commas may mark decimals or separate; write decimals with a point, as in 0.5,1.5")
    return text.split(",") if "," in text else re.split(r"(?<![-+/ ]) +(?![ /])", text)


def home_path(name: str | os.PathLike[str]) -> Path:
    """With a leading ~ or ~user expanded, which shells do not do after = or within quotes."""
    path = Path(name)
    first = path.parts[0] if path.parts else ""
    if first == "~" or (first.startswith("~") and not os.path.lexists(first)):
        try:
            path = path.expanduser()
        except RuntimeError:
            raise UsageError(f"{name}: no home folder is known for {first}; yours is written ~/") from None
    _check_length(path)
    return path


def _check_length(path: Path) -> None:
    encoded = str(path).encode(errors="replace")
    if (longest := max(map(len, encoded.split(b"/")))) > MAX_NAME_BYTES:
        raise UsageError(f"{path}: a name of {longest} bytes is too long; the limit is {MAX_NAME_BYTES}")
    if len(encoded) > MAX_PATH_BYTES:
        raise UsageError(f"{path}: a path of {len(encoded)} bytes is too long; the limit is {MAX_PATH_BYTES}")


def address(text: str) -> str:
    """SCHEME://HOST:PORT, HOST:PORT or ipc://PATH, with the scheme in lower case and ~ expanded."""
    scheme, mark, place = unquoted(text).rpartition("://")
    scheme = plain(scheme).lower()
    if scheme == "ipc":
        return f"ipc://{home_path(place) if place.startswith('~') else place}"
    place = plain(place).removesuffix("/")
    port = re.search(r":(-?\d+)$", place)
    lowest = 1 if scheme else 0  # a server may ask for any free port
    if port and not lowest <= float(port[1]) <= LAST_PORT:
        raise ValueError(f"the port of HOST:PORT should be from {lowest} to {LAST_PORT}")
    return scheme + mark + place
