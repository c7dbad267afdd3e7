"""Tables: as text for a terminal, as HTML for a notebook or a report, and as CSV, Markdown or LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from cellsim.analysis.records import printable

TableFormat = Literal["text", "csv", "markdown", "latex"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_NUMBER = re.compile(r"[-+]?[0-9][0-9,]*(\.[0-9]+)?(e[-+]?[0-9]+)?%?")
_MARKDOWN_SPECIALS = re.compile(r"[\\`*_\[\]<>|$&~]")
_LATEX_ESCAPES = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    # After the end of a row, LaTeX would take a bracket or a star for an argument.
    | {letter: f"{{{letter}}}" for letter in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\u00b5": r"$\mu$",
    }
)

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
    notes: Sequence[str] = ()
    """Sentences that belong under the table. `formatted` adds them."""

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

    def as_csv(self) -> str:
        """Comma-separated values. Numbers lose their thousands separators, and no text is a formula."""
        left = self.left_columns()

        def value(column: int, cell: str) -> str:
            is_number = column not in left and _NUMBER.fullmatch(cell)
            return cell.replace(",", "") if is_number else spreadsheet_text(cell)

        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, self.header))
        writer.writerows([value(*each) for each in enumerate(row)] for row in self.cells())
        return stream.getvalue().removesuffix("\n")

    def as_markdown(self) -> str:
        """A table in GitHub's Markdown, in which no name can be taken for markup."""
        left = self.left_columns()
        lines = [f"| {' | '.join(map(_markdown_text, row))} |" for row in [self.header, *self.cells()]]
        lines.insert(1, "|" + "".join("---|" if n in left else "--:|" for n in range(len(self.header))))
        return "\n".join(lines)

    def as_latex(self) -> str:
        """A `tabular` that needs no package, in which no name can be taken for a command."""
        left = self.left_columns()
        alignment = "".join("l" if n in left else "r" for n in range(len(self.header)))
        header, *rows = (" & ".join(map(_latex_text, row)) + r" \\" for row in [self.header, *self.cells()])
        body = [r"\hline", header, r"\hline", *rows, r"\hline"]
        return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}"])

    def formatted(self, form: TableFormat) -> str:
        """The table and its notes. LaTeX has the notes as comments, and CSV has no place for them."""
        if form == "csv":
            return self.as_csv()
        if form == "latex":
            return "\n".join([self.as_latex(), *(f"% {_latex_text(note)}" for note in self.notes)])
        if form == "markdown":
            return "\n".join([self.as_markdown(), "", *map(_markdown_text, self.notes)]).rstrip()
        return "\n".join([self.as_text(), "", *map(printable, self.notes)]).rstrip()


def spreadsheet_text(text: str) -> str:
    """Text for a CSV file. What a spreadsheet would take for a formula gets an apostrophe in front."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIALS.sub(r"\\\g<0>", printable(text))


def _latex_text(text: str) -> str:
    return printable(text).translate(_LATEX_ESCAPES)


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
