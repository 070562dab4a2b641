"""Tables of figures, as texts that any terminal can lay out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from obca_planner.bench.outcome import Figures


class Table(NamedTuple):
    """Each row has a cell for each header. The first column names the rows."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""


class Figure(NamedTuple):
    """A label, the dotted path to a number in nested figures, its format, and the factor to the label's unit."""

    label: str
    path: str
    style: str = ".1f"
    factor: float = 1

    def cell(self, figures: Figures | None) -> str:
        """Empty where the number is missing."""
        value: Any = figures
        for key in self.path.split("."):
            value = value.get(key) if value else None
        return "" if value is None else format(value * self.factor, self.style)


def side_by_side(corner: str, figures: Sequence[Figure], columns: Mapping[str, Figures], title: str = "") -> Table:
    """A row for each figure that any column has. Published values are one more column, with the same paths."""
    rows = [[figure.label, *map(figure.cell, columns.values())] for figure in figures]
    return Table([corner, *columns], [row for row in rows if any(row[1:])], title)


def listing(corner: str, figures: Sequence[Figure], rows: Mapping[str, Figures], title: str = "") -> Table:
    """A column for each figure."""
    cells = [[name, *(figure.cell(row) for figure in figures)] for name, row in rows.items()]
    return Table([corner, *(figure.label for figure in figures)], cells, title)
