"""The message for a file that is not understood: what it holds, and the settings to give."""

import textwrap

from pipeline.errors import SeveralLines
from producers.formats.arrays.layout import LayoutError
from producers.formats.arrays.variables import Container

MOST_LINES = 60  # of variables; the largest come first
NAMES_WIDTH = 48  # variables of one type and shape share a line, up to this many characters
SETTINGS_WIDTH = 100


def explain(error: LayoutError, container: Container) -> SeveralLines:
    listing = _listing(container)
    keys = ("h_i, arrays.h_q (or arrays.h)" if key == "samples" else key for key in error.keys)
    settings = textwrap.wrap(", ".join(f"arrays.{key}" for key in keys), SETTINGS_WIDTH)
    return SeveralLines.of(
        f"{error}. It has" + ("" if listing else " no variables."),
        *(f"  {line}" for line in listing),
        "Describe it in a settings file, or with --set:",
        *(f"  {line}" for line in settings),
    )


def _listing(container: Container) -> list[str]:
    alike: dict[tuple[str, str], list[str]] = {}  # by type and shape: the names on each line
    for variable in sorted(container.variables(), key=lambda variable: -variable.size):
        shape = f"({', '.join(map(str, variable.shape))})" if variable.shape else "one value"
        lines = alike.setdefault((variable.kind, shape), [])
        if lines and len(f"{lines[-1]}, {variable.name}") <= NAMES_WIDTH:
            lines[-1] += f", {variable.name}"
        else:
            lines.append(variable.name)
    rows = [(names, kind, shape) for (kind, shape), lines in alike.items() for names in lines]
    names_width = min(NAMES_WIDTH, max((len(names) for names, _, _ in rows), default=0))
    kind_width = max((len(kind) for kind, _ in alike), default=0)
    shown = [f"{names:<{names_width}}   {kind:<{kind_width}}  {shape}" for names, kind, shape in rows[:MOST_LINES]]
    return shown if len(rows) <= MOST_LINES else [*shown, f"and {len(rows) - MOST_LINES} more lines of smaller ones"]
