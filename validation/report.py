"""Results, their tolerances, and the page that shows them."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cell(NamedTuple):
    text: str
    holds: bool = True


def near(value: float, reference: float, tolerance: float, digits: int = 3) -> Cell:
    return within(value, reference - tolerance, reference + tolerance, digits)


def within(value: float, low: float, high: float, digits: int = 3) -> Cell:
    return Cell(f"{value:.{digits}f}".replace("-", "−"), bool(low <= value <= high))


@dataclass
class Table:
    """`method` says how the figures were got and what limits they must keep."""

    title: str
    method: str
    columns: tuple[str, ...]
    rows: list[tuple[Cell, ...]] = field(default_factory=list)
    figure: "tuple[str, Callable[[Figure], None]] | None" = None

    def add(self, *cells: Cell | str | float) -> None:
        assert len(cells) == len(self.columns)
        texts = (c if isinstance(c, Cell | str) else f"{c:.5g}".replace("-", "−") for c in cells)
        self.rows.append(tuple(text if isinstance(text, Cell) else Cell(text) for text in texts))

    def failures(self) -> list[str]:
        return [
            f"{self.title}: {' | '.join(c.text for c in row)}" for row in self.rows if not all(c.holds for c in row)
        ]

    def markdown(self) -> str:
        body = [[cell.text if cell.holds else f"**{cell.text} (fails)**" for cell in row] for row in self.rows]
        lines = ["| " + " | ".join(row) + " |" for row in (self.columns, ["---"] * len(self.columns), *body)]
        picture = f"\n\n![{self.title}]({self.figure[0]})" if self.figure else ""
        return f"## {self.title}\n\n{textwrap.fill(self.method, 120)}\n\n" + "\n".join(lines) + picture
