"""The reader and writer of the MPS basis format.

A file gives the changes to the basis in which every row is basic and every column is at its lower bound.
`XU column row` and `XL column row` make the column basic, and put the row's activity at its upper or lower
bound. `UL name` and `LL name` put a variable at its upper or lower bound. `BS name` means basic to CPLEX
and Gurobi, but nonbasic between its bounds to Clp; the reading that gives a valid basis is taken. The format
cannot say that a variable is nonbasic at zero between far bounds, so a comment does.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellsim.errors import InputError
from cellsim.files import PathLike, write_text
from solvers.lp.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from solvers.lp.formats.builder import first_few
from solvers.lp.formats.decimals import is_number
from solvers.lp.formats.text import FormatError, LineError, Text, quoted, read_text
from solvers.lp.formats.writer import name_line
from solvers.lp.problem import Problem

FORMAT = 1

_VERSION = re.compile(r"\*\s*cellsim basis format\s+(\S+)", re.IGNORECASE)
_ZERO = re.compile(r"\* at zero: (column|row) (.+)")
_PAIRS = {"XU": AT_UPPER, "XL": AT_LOWER}
_SINGLES = {"UL": AT_UPPER, "LL": AT_LOWER, "SB": AT_LOWER, "BS": BASIC}  # SB is MINOS's superbasic
_PLACEHOLDER = "_dummy_"  # Clp writes this where a record has no row
_MOST_WORDS = 64


def read_basis(path: PathLike, problem: Problem) -> Basis:
    """The basis of `problem` in a file. Anything unusable is an `InputError` of one line."""
    return parse_basis(read_text(path), problem)


def parse_basis(text: Text, problem: Problem) -> Basis:
    """The basis in a file's text."""
    parser = _BasisParser(problem)
    text.parse(parser.parse_line, parser.finish)
    return parser.basis


def write_basis(basis: Basis, problem: Problem, path: PathLike) -> None:
    """Replace `path` by the basis: in fixed columns, as far as the names fit."""
    height, width = problem.shape
    statuses = basis.statuses
    if (len(basis.rows), len(basis.columns)) != problem.shape or (statuses == BASIC).sum() != height:
        raise InputError(f"{path}: cannot write it: the basis is not one of the problem {problem.name}")
    lines = [f"* cellsim basis format {FORMAT}", name_line("NAME", problem)]
    nonbasic_rows = iter(np.flatnonzero(basis.rows != BASIC).tolist())
    for name, status in zip(problem.column_names, basis.columns.tolist(), strict=True):
        if status == BASIC:
            row = next(nonbasic_rows)
            kind = "XU" if basis.rows[row] == AT_UPPER else "XL"
            lines.append(f" {kind} {name:8}  {problem.row_names[row]}")
        elif status == AT_UPPER:
            lines.append(f" UL {name}")
    is_free = np.isinf(np.r_[problem.lower, problem.row_lower]) & np.isinf(
        np.r_[problem.upper, problem.row_upper]
    )
    statuses[is_free & (statuses == AT_ZERO)] = AT_LOWER  # the default, which puts a free variable at zero
    for k in np.flatnonzero(statuses == AT_ZERO).tolist():
        variable = f"column {problem.column_names[k]}" if k < width else f"row {problem.row_names[k - width]}"
        lines.append(f"* at zero: {variable}")
    content = "\n".join([*lines, "ENDATA\n"])
    try:
        again = parse_basis(Text("", content.encode(errors="replace"), "utf-8"), problem)
        reads_back = np.array_equal(again.statuses, statuses)
    except LineError:
        reads_back = False
    if not reads_back:
        cause = "a name is empty, repeated, unprintable or ambiguous for its spaces"
        raise InputError(f"{path}: cannot write the basis so that it reads back: {cause}")
    write_text(path, content)


class _BasisParser:
    """The parser of a basis file's records, which builds the basis as it goes."""

    def __init__(self, problem: Problem) -> None:
        self.columns = {name: k for k, name in enumerate(problem.column_names)}
        self.rows = {name: k for k, name in enumerate(problem.row_names)}
        self.basis = Basis.from_names({}, problem)
        self.sides = {"column": (self.columns, self.basis.columns), "row": (self.rows, self.basis.rows)}
        self.named: set[tuple[str, str]] = set()
        self.flagged: dict[str, bool] = {}  # the columns of BS records, and whether each is in Clp's style
        self.begun = self.ended = False

    def finish(self) -> None:
        if not self.begun:
            raise FormatError("the file is empty")
        if not self.ended:
            raise FormatError("the basis ends without ENDATA: it may be truncated")
        height = len(self.basis.rows)
        excess = (self.basis.statuses == BASIC).sum() - height
        if excess not in (0, len(self.flagged)):
            raise FormatError(
                f"the basis has {height + excess} basic variables, but the problem has {height} rows"
            )
        if excess:
            self.basis.columns[[self.columns[name] for name in self.flagged]] = AT_LOWER
            if not all(self.flagged.values()):
                doubt = (
                    "BS is read as nonbasic, as in Clp, since CPLEX's reading gives too many basic variables"
                )
                self.basis = replace(self.basis, warnings=(f"{doubt}: {first_few(self.flagged)}",))

    def parse_line(self, line: str) -> None:
        content = line.strip()
        kind = content.split(None, 1)[0].upper()
        if kind[0] == "*":
            if (version := _VERSION.match(content)) and version[1] != str(FORMAT):
                raise FormatError(
                    f"format {quoted(version[1])} is unknown; this release reads format {FORMAT}"
                )
            if zero := _ZERO.fullmatch(content):
                self._put_at_zero(*zero.groups())
            return
        if self.ended:
            raise FormatError(f"{quoted(content)} comes after ENDATA: a file holds one basis")
        if kind in _PAIRS or kind in _SINGLES:
            self._record(kind, line, content[len(kind) :].lstrip())
        elif kind == "ENDATA":
            self.ended = True
        elif kind.startswith("HIGHS"):
            raise FormatError("this is HiGHS's own basis format; only the MPS basis format is read")
        elif kind.startswith(("ROWS", "OBJSEN")):
            raise FormatError("this is a problem, not a basis")
        elif kind != "NAME" or self.begun:
            raise FormatError(f"expected a record of a basis (XU, XL, UL, LL or BS), found {quoted(content)}")
        self.begun = True

    def _put_at_zero(self, kind: str, name: str) -> None:
        indices, statuses = self.sides[kind]
        if name in indices and statuses[indices[name]] != BASIC:
            statuses[indices[name]] = AT_ZERO

    def _record(self, kind: str, line: str, rest: str) -> None:
        column, row = self._names(kind, line, rest)
        if kind in _PAIRS:
            self._set_status("column", column, BASIC)
            self._set_status("row", row, _PAIRS[kind])
        elif column in self.columns:
            self._set_status("column", column, _SINGLES[kind])
            if kind == "BS":
                self.flagged[column] = row == _PLACEHOLDER
        else:
            self._set_status("row", column, _SINGLES[kind])

    def _set_status(self, kind: str, name: str, status: int) -> None:
        if (kind, name) in self.named:
            raise FormatError(f"{kind} {quoted(name)} appears twice")
        self.named.add((kind, name))
        indices, statuses = self.sides[kind]
        statuses[indices[name]] = status

    def _names(self, kind: str, line: str, rest: str) -> tuple[str, str]:
        """The two names of a record. Names may hold spaces, so the problem decides where they end."""
        words = rest.split()
        if not 1 + (kind in _PAIRS) <= len(words) <= _MOST_WORDS:
            wanted = "a column and a row" if kind in _PAIRS else "a column"
            raise FormatError(f"expected {wanted} after {kind}, found {quoted(rest)}")
        if kind in _PAIRS:
            readings = [
                (column, row) for column, row in _splits(rest) if column in self.columns and row in self.rows
            ]
        else:
            singles = [(name, row) for name, row in _splits(rest) if row in ("", _PLACEHOLDER)]
            readings = [names for names in singles if names[0] in self.columns]
            readings = readings or [names for names in singles if names[0] in self.rows]
        fixed = line[4:12].strip(), line[14:22].strip()
        if fixed in readings:
            return fixed
        if len(readings) == 1:
            return readings[0]
        if readings:
            raise FormatError(
                f"{quoted(rest)} can be split into names in more than one way: use fixed columns"
            )
        column, row = fixed if fixed[0] in self.columns and line[12:14].isspace() else (*words, "")[:2]
        if column.startswith("MPS_Rg") and column[6:] in self.rows:
            raise FormatError(
                f"{quoted(column)} is a column that Gurobi adds for a ranged row: "
                "use this basis with the problem as Gurobi writes it"
            )
        if column not in self.columns:
            raise FormatError(f"the problem has no column {quoted(column)}")
        if kind in _PAIRS and row not in self.rows:
            raise FormatError(f"the problem has no row {quoted(row)}")
        raise FormatError(f"only a value may follow the names, found {quoted(rest)}")


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Each way to split the text in two at a gap, with or without a value at its end."""
    *before, last = text.rsplit(None, 1)
    for names in [text, *before] if is_number(last) else [text]:
        yield names, ""
        for gap in re.finditer(r"\s+", names):
            yield names[: gap.start()], names[gap.end() :]
