"""Working under any locale."""

import codecs
import io
import os
import sys

_STAND_INS = {
    "°": " deg",
    "±": "+/-",
    "×": "x",
    "…": "...",
    "−": "-",
    "–": "-",
    "µ": "u",
    "β": "beta",
    "ρ": "rho",
    "Φ": "Phi",
}


def leave_ascii_locale() -> None:
    """Start again in Python's UTF-8 mode, as Python itself would under the C locale unless told not to.

    An ASCII interpreter cannot name a file after the radar Ängelholm, and that cannot be changed once it runs.
    """
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})


def spell_out_unprintable() -> None:
    """A sign that the terminal's encoding lacks is printed as a word or an escape."""
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")


def print_toml(text: str) -> None:
    """TOML is UTF-8, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text.removesuffix("\n"))


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end]
    return "".join(_STAND_INS.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end
