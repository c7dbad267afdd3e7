"""The records of an MPS file, once their lines have been split into fields."""

import math
from collections.abc import Collection, Iterator

from solvers.lp.formats.builder import RELAXED, UNUSED, Builder
from solvers.lp.formats.decimals import add, is_number, read_coefficient, read_number
from solvers.lp.formats.text import FormatError, quoted

_SENSES = {stem + end: stem == "MAX" for stem in ("MAX", "MIN") for end in ("", "IMIZE", "IMISE", "IMUM")}
_VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI")
_PLAIN_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0, 1),
}


class RecordParser:
    """Adds records to a builder. Each section has a method, which takes a line's non-blank fields."""

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.row_types: dict[str, str] = {}
        self.objective: str | None = None
        self.sense_given = False
        self.column = ""  # the one whose entries are being read
        self.rows_of_column: set[str] = set()
        self.in_integer_block = False
        self.integers: list[str] = []
        self.first_set: dict[str, str] = {}
        self.current_set: dict[str, str] = {}
        self.sides: dict[str, float] = {}
        self.widths: dict[str, float] = {}

    def objective_sense(self, fields: list[str]) -> None:
        """OBJSENSE: MAX or MIN."""
        word = " ".join(fields)
        if word.upper() not in _SENSES:
            raise FormatError(f"the objective's sense must be MAX or MIN, not {quoted(word)}")
        if self.sense_given:
            raise FormatError("the objective's sense is given twice")
        self.builder.maximise = _SENSES[word.upper()]
        self.sense_given = True

    def objective_name(self, fields: list[str]) -> None:
        """OBJNAME: the N row to optimise, in place of the first."""
        if self.objective is not None:
            raise FormatError("OBJNAME must come before ROWS, and name one row")
        self.objective = " ".join(fields)

    def row(self, fields: list[str]) -> None:
        """ROWS: type, name."""
        if len(fields) == 6 and fields[0].upper() == "N" and all(map(is_number, fields[2:])):
            raise FormatError("several objectives, with priorities and weights, are not supported")
        if len(fields) != 2:
            raise FormatError(f"expected a row's type and name, found {_described(fields)}")
        kind = fields[0].upper()
        name = fields[1]
        if name in self.row_types:
            raise FormatError(f"row {quoted(name)} is declared twice")
        self.row_types[name] = kind
        if kind in ("L", "G", "E"):
            self.builder.add_row(name, -math.inf if kind == "L" else 0, math.inf if kind == "G" else 0)
        elif kind != "N":
            raise FormatError(f"unknown row type {quoted(fields[0])}: use N, L, G or E")
        elif self.objective in (None, name):
            self.objective = name
        else:
            self.builder.warn("N rows other than the objective are left out", name)

    def entries(self, fields: list[str]) -> None:
        """COLUMNS: column, then one or two pairs of row and value."""
        if len(fields) > 2 and fields[1] not in self.row_types and self._marker(fields):
            return
        if len(fields) not in (3, 5):
            raise FormatError(
                f"expected a column and one or two pairs of row and value, found {_described(fields)}"
            )
        builder = self.builder
        if fields[0] != self.column:
            self._begin_column(fields[0])
        column = len(builder.columns) - 1
        for place in (1,) if len(fields) == 3 else (1, 3):
            row = fields[place]
            if row not in self.row_types:
                raise _unknown("row", row, self.row_types)
            if row in self.rows_of_column:
                raise FormatError(f"column {quoted(fields[0])} has a second value for row {quoted(row)}")
            self.rows_of_column.add(row)
            value = read_coefficient(fields[place + 1])
            if (index := builder.rows.get(row)) is not None:
                builder.entry_rows.append(index)
                builder.entry_columns.append(column)
                builder.entry_values.append(value)
            elif row == self.objective:
                builder.cost[column] = value

    def right_hand_side(self, fields: list[str]) -> None:
        """RHS: perhaps a set's name, then one or two pairs of row and value."""
        for row, word in self._pairs("RHS", fields, self.sides):
            read = read_coefficient if row == self.objective else self.builder.read_bound
            self.sides[row] = read(word)
            self._bound_row(row)

    def row_range(self, fields: list[str]) -> None:
        """RANGES: laid out as RHS."""
        for row, word in self._pairs("RANGES", fields, self.widths):
            self.widths[row] = self.builder.read_bound(word)
            if self.row_types[row] == "N":
                self.builder.warn("a range on an N row is ignored", row)
            self._bound_row(row)

    def bound(self, fields: list[str]) -> None:
        """BOUNDS: type, perhaps a set's name, column, and for some types a value."""
        builder = self.builder
        kind = fields[0].upper()
        set_name, column, word = self._bound_fields(kind, fields)
        if not self._in_first_set("BOUNDS", set_name):
            return
        if column not in builder.columns:
            builder.warn(UNUSED, column)
            builder.add_column(column)
        if kind in _PLAIN_BOUNDS:
            lower, upper = _PLAIN_BOUNDS[kind]
        else:
            value = builder.read_bound(word)
            lower = None if kind in ("UP", "UI") else value
            upper = None if kind in ("LO", "LI") else value
        if lower == math.inf or upper == -math.inf:
            raise FormatError(
                f"no value of column {quoted(column)} can meet the infinite bound {quoted(word)}"
            )
        if kind in ("BV", "LI", "UI"):
            self.integers.append(column)
        for side, given, new in (("lower", builder.lower, lower), ("upper", builder.upper, upper)):
            if new is None:
                continue
            if (old := given.get(column, new)) != new:
                if math.isfinite(old):
                    raise FormatError(f"column {quoted(column)} already has the {side} bound {old:g}")
                builder.warn("an infinite bound is replaced by a later, finite one", column)
            given[column] = new

    def finish(self) -> None:
        """Apply the conventions that depend on what the file has not said."""
        builder = self.builder
        if self.objective is not None and self.row_types.get(self.objective) != "N":
            raise FormatError(f"OBJNAME names {quoted(self.objective)}, which is not an N row")
        if self.objective in self.sides:
            builder.offset = add(0, -self.sides[self.objective])
        for column in self.integers:
            builder.warn(RELAXED, column)
            if column not in builder.lower and column not in builder.upper:
                builder.warn("integer columns with no bounds are taken to lie between 0 and 1", column)
                builder.upper[column] = 1
        for column in builder.negative_columns():
            builder.warn("a negative upper bound, given alone, makes the lower bound -infinity", column)
            builder.lower[column] = -math.inf

    def _marker(self, fields: list[str]) -> bool:
        """Read a record if it is a marker, and say whether it was."""
        words = [word.strip("'\"\u2018\u2019").upper() for word in fields]
        if words[-2] != "MARKER" and "'MARKER'" not in fields:
            return False
        if words[-1] not in ("INTORG", "INTEND"):
            kind = "SOS constraints" if any("SOS" in word for word in words[2:]) else "markers of this kind"
            raise FormatError(f"{kind} are not supported: {quoted(fields[-1])}")
        self.in_integer_block = words[-1] == "INTORG"
        return True

    def _begin_column(self, name: str) -> None:
        if name in self.builder.columns:
            raise FormatError(f"column {quoted(name)} appears twice: a column's entries must stand together")
        self.builder.add_column(name)
        self.column = name
        self.rows_of_column.clear()
        if self.in_integer_block:
            self.integers.append(name)

    def _pairs(self, section: str, fields: list[str], given: Collection[str]) -> Iterator[tuple[str, str]]:
        """The pairs of row and value in a record of RHS or RANGES. There are none in an ignored set."""
        named = len(fields) % 2
        # "RHS LIMIT" has lost its value; it does not give the value LIMIT to a row called RHS.
        lacks_value = not named and fields[1] in self.row_types and not is_number(fields[1])
        if lacks_value or not 2 <= len(fields) <= 5:
            raise FormatError(
                f"expected a set's name and one or two pairs of row and value, found {_described(fields)}"
            )
        counts = self._in_first_set(section, fields[0] if named else "")
        for row, word in zip(fields[named::2], fields[named + 1 :: 2], strict=True):
            if row not in self.row_types:
                raise _unknown("row", row, self.row_types)
            read_number(word)
            if counts:
                if row in given:
                    raise FormatError(f"row {quoted(row)} has a second value in {section}")
                yield row, word

    def _in_first_set(self, section: str, name: str) -> bool:
        """Whether a record counts. A blank name continues the set before it, or joins the first."""
        if name:
            self.current_set[section] = name
            self.first_set.setdefault(section, name)
        if self.current_set.get(section) == self.first_set.get(section):
            return True
        self.builder.warn(f"only the first set in {section} is used; ignored", self.current_set[section])
        return False

    def _bound_row(self, row: str) -> None:
        """Set a row's bounds from its type, and from its right-hand side and range so far."""
        kind = self.row_types[row]
        if kind == "N":
            return
        width = self.widths.get(row, 0 if kind == "E" else math.inf)
        if (kind == "L" and width > 0) or (kind == "G" and width < 0):
            width = -width
        side = self.sides.get(row, 0)
        other = width if math.isinf(width) else add(side, width)
        lower, upper = (other, side) if width < 0 else (side, other)
        if lower == math.inf or upper == -math.inf:
            raise FormatError(f"row {quoted(row)} can never meet its infinite right-hand side")
        index = self.builder.rows[row]
        self.builder.row_lower[index] = lower
        self.builder.row_upper[index] = upper

    def _bound_fields(self, kind: str, fields: list[str]) -> tuple[str, str, str]:
        """The set, column and value of a bound. A type that needs no value may still have one."""
        if kind in ("SC", "SI"):
            raise FormatError(f"semi-continuous columns ({kind} bounds) are not supported")
        if kind not in _VALUED_BOUNDS and kind not in _PLAIN_BOUNDS:
            known = ", ".join([*_VALUED_BOUNDS, *_PLAIN_BOUNDS])
            raise FormatError(f"unknown bound type {quoted(fields[0])}: use one of {known}")
        columns = self.builder.columns
        rest = fields[1:]
        if len(rest) == 1 and kind in _PLAIN_BOUNDS:
            rest = ["", rest[0], "0"]
        elif len(rest) == 2:
            lacks_set = rest[0] in columns and (kind in _VALUED_BOUNDS or rest[1] not in columns)
            if lacks_set or (is_number(rest[1]) and rest[1] not in columns):
                rest = ["", *rest]
            elif kind in _PLAIN_BOUNDS:
                rest = [*rest, "0"]
        if len(rest) != 3:
            raise FormatError(f"expected a bound's type, set, column and value, found {_described(fields)}")
        set_name, column, word = rest
        if column not in columns:  # a new column, unless the record has more likely been split wrongly
            lacks_column = column == self.current_set.get("BOUNDS")
            has_spaced_set = kind in _PLAIN_BOUNDS and len(fields) == 4 and word in columns
            has_extra_field = " " in column and not any(" " in name for name in columns)
            if lacks_column or has_spaced_set or has_extra_field:
                raise _unknown("column", column, columns)
        read_number(word)
        return set_name, column, word


def _unknown(kind: str, name: str, known: Collection[str]) -> FormatError:
    alike = next((other for other in known if other.casefold() == name.casefold()), None)
    hint = f"; names are case-sensitive, and there is a {quoted(alike)}" if alike else ""
    return FormatError(f"unknown {kind} {quoted(name)}: it is not in {kind.upper()}S{hint}")


def _described(fields: list[str]) -> str:
    return f"{len(fields)} fields: {quoted(' '.join(fields))}"
