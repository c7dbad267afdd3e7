"""Tables, as plain text for a terminal and as HTML for a notebook or a report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from cellsim.analysis.records import printable

Counts = Mapping[str, Mapping[str, int]]
"""For each unit, its cycles by cause or by phase."""


@dataclass(frozen=True)
class Table:
    """A table. A cell is a string, a number or None. Only a report shows the title."""

    title: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    left: Sequence[int] | None = None
    """The numbers of the columns that are aligned left. By default, those that hold a string are."""

    def left_columns(self) -> Sequence[int]:
        """The numbers of the columns that are aligned left."""
        if self.left is not None:
            return self.left
        return [n for n in range(len(self.header)) if any(isinstance(row[n], str) for row in self.rows)]

    def cells(self) -> list[list[str]]:
        """The rows, with each cell as it is shown."""
        return [list(map(_format_cell, row)) for row in self.rows]

    def as_text(self) -> str:
        """The columns two spaces apart, under a ruled header. No line is wrapped or cut."""
        # Rich measures the cells, in which a character can be two columns wide. Its own Table class
        # lays out each cell as a paragraph, which is too slow for the solution of a large problem.
        from rich.cells import cell_len

        left = self.left_columns()
        columns = []
        for number, column in enumerate(zip(self.header, *self.rows, strict=True)):
            cells = list(map(_format_cell, column))
            lengths = list(map(cell_len, cells))
            width = max(lengths)
            pad = str.ljust if number in left else str.rjust
            padded = [pad(cell, width + len(cell) - n) for cell, n in zip(cells, lengths, strict=True)]
            padded.insert(1, "-" * width)
            columns.append(padded)
        return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))

    def as_html(self) -> str:
        """A `table` element that needs no style sheet."""
        from cellsim.analysis.templates import render

        return render("table.html", model=self)


def _format_cell(cell: object) -> str:
    if isinstance(cell, str):
        return printable(cell)
    if isinstance(cell, Integral):
        return f"{cell:,}"
    if isinstance(cell, Real):
        return f"{cell:.10g}"
    return "" if cell is None else printable(str(cell))


def format_table(
    header: Sequence[str], rows: Sequence[Sequence[object]], *, left: Sequence[int] = (0,)
) -> str:
    """A table as text, with each cell as `str` gives it. The columns numbered in `left` are aligned left."""
    return Table("", header, [tuple(map(str, row)) for row in rows], left).as_text()


def count_table(title: str, counts: Counts, order: Sequence[str] = ()) -> str:
    """A table as text, with a column for each unit and a row for each key. Keys in `order` come first."""
    return unit_table(title, counts, order, lambda part, _: f"{part:,}").as_text()


def share_table(title: str, counts: Counts, order: Sequence[str] = ()) -> str:
    """As `count_table`, in per cent of each unit's cycles."""
    return unit_table(title, counts, order, format_share).as_text()


def unit_table(title: str, counts: Counts, order: Iterable[str], cell: Callable[[int, int], str]) -> Table:
    """A row for each key that some unit has cycles for. `cell` is given those cycles and the unit's total."""
    keys = dict.fromkeys([*order, *(key for unit in counts.values() for key in unit)])
    rows = [
        [key, *(cell(unit.get(key, 0), sum(unit.values())) for unit in counts.values())]
        for key in keys
        if any(unit.get(key) for unit in counts.values())
    ]
    return Table("", [title, *counts], rows, left=[0])


def format_share(part: int, whole: int) -> str:
    """A share in per cent, without the per cent sign."""
    if part == 0:
        return "-"
    return "<0.1" if 2000 * part < whole else f"{100 * part / whole:.1f}"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits a time, and the unit's length in seconds."""
    units = (("s", 1.0), ("ms", 1e-3), ("\u00b5s", 1e-6))
    return next(((name, size) for name, size in units if seconds >= size), ("ns", 1e-9))


def format_seconds(seconds: float) -> str:
    """A time to four digits, in ASCII."""
    unit, size = time_unit(seconds)
    return f"{seconds / size:.4g} {unit}".replace("\u00b5", "u")
