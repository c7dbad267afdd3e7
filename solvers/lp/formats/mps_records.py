"""What the records of an MPS file mean, once their lines have been split into fields."""

import math
from collections.abc import Container

from solvers.lp.formats.builder import Fault, Model, Number, add_range, is_number
from solvers.lp.formats.text import quoted

_ROW_BOUNDS = {"L": (-math.inf, 0), "G": (0, math.inf), "E": (0, 0)}
_SENSES = {stem + end: stem == "MAX" for stem in ("MAX", "MIN") for end in ("", "IMIZE", "IMISE", "IMUM")}
_VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI")
_PLAIN_BOUNDS: dict[str, tuple[Number | None, Number | None]] = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0, 1),
}


class Records:
    """Builds a model from records. Each section has a method, which takes a line's non-blank fields."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.row_types: dict[str, str] = {}
        self.objective: str | None = None
        self.sense_given = False
        self.column: str | None = None  # the one whose entries are being read
        self.rows_of_column: set[str] = set()
        self.among_integers = False
        self.integers: list[str] = []
        self.first_set: dict[str, str] = {}
        self.current_set: dict[str, str] = {}
        self.sides: dict[str, Number] = {}
        self.widths: dict[str, str] = {}  # as written
        self.lower: dict[str, Number] = {}
        self.upper: dict[str, Number] = {}

    def objective_sense(self, fields: list[str]) -> None:
        """OBJSENSE: MAX or MIN."""
        word = " ".join(fields)
        if word.upper() not in _SENSES:
            raise Fault(f"the objective's sense must be MAX or MIN, not {quoted(word)}")
        if self.sense_given:
            raise Fault("the objective's sense is given twice")
        self.model.maximise, self.sense_given = _SENSES[word.upper()], True

    def objective_name(self, fields: list[str]) -> None:
        """OBJNAME: the N row to optimise, in place of the first."""
        if self.objective is not None:
            raise Fault("OBJNAME must come before ROWS, and name one row")
        self.objective = " ".join(fields)

    def row(self, fields: list[str]) -> None:
        """ROWS: type, name."""
        if len(fields) == 6 and fields[0].upper() == "N" and all(map(is_number, fields[2:])):
            raise Fault("several objectives, with priorities and weights, are not supported")
        if len(fields) != 2:
            raise Fault(f"expected a row's type and name, found {_shown(fields)}")
        kind, name = fields[0].upper(), fields[1]
        if name in self.row_types:
            raise Fault(f"row {quoted(name)} is declared twice")
        if kind in _ROW_BOUNDS:
            self.model.add_row(name, *_ROW_BOUNDS[kind])
        elif kind != "N":
            raise Fault(f"unknown row type {quoted(fields[0])}: use N, L, G or E")
        elif self.objective in (None, name):
            self.objective = name
        else:
            self.model.warn("N rows other than the objective are left out", name)
        self.row_types[name] = kind

    def entries(self, fields: list[str]) -> None:
        """COLUMNS: column, then one or two pairs of row and value."""
        if len(fields) > 2 and fields[1] not in self.row_types and self._marker(fields):
            return
        if len(fields) not in (3, 5):
            raise Fault(f"expected a column and one or two pairs of row and value, found {_shown(fields)}")
        model = self.model
        if fields[0] != self.column:
            self._begin_column(fields[0])
        column = len(model.columns) - 1
        for place in range(1, len(fields), 2):
            row = fields[place]
            if row not in self.row_types:
                raise _unknown("row", row, self.row_types)
            if row in self.rows_of_column:
                raise Fault(f"column {quoted(fields[0])} has a second value for row {quoted(row)}")
            self.rows_of_column.add(row)
            value = model.coefficient(fields[place + 1])
            if (index := model.rows.get(row)) is not None:
                model.add_entry(index, column, value)
            elif row == self.objective:
                model.cost[column] = value

    def right_hand_side(self, fields: list[str]) -> None:
        """RHS: perhaps a set's name, then one or two pairs of row and value."""
        for row, word in self._pairs("RHS", fields, self.sides):
            self.sides[row] = (
                self.model.coefficient(word) if row == self.objective else self.model.bound(word)
            )
            self._bound_row(row)

    def row_range(self, fields: list[str]) -> None:
        """RANGES: laid out as RHS."""
        for row, word in self._pairs("RANGES", fields, self.widths):
            self.widths[row] = word
            if self.row_types[row] == "N":
                self.model.warn("a range on an N row is ignored", row)
            self._bound_row(row)

    def bound(self, fields: list[str]) -> None:
        """BOUNDS: type, perhaps a set's name, column, and for some types a value."""
        kind = fields[0].upper()
        set_name, column, word = self._bound_fields(kind, fields)
        if not self._in_first_set("BOUNDS", set_name):
            return
        if kind in _PLAIN_BOUNDS:
            lower, upper = _PLAIN_BOUNDS[kind]
        else:
            value = self.model.bound(word)
            lower, upper = (None if kind[0] == "U" else value), (None if kind[0] == "L" else value)
        if lower == math.inf or upper == -math.inf:
            raise Fault(f"no value of column {quoted(column)} can meet the infinite bound {quoted(word)}")
        if kind in ("BV", "LI", "UI"):
            self.integers.append(column)
        for side, given, new in (("lower", self.lower, lower), ("upper", self.upper, upper)):
            if new is None:
                continue
            if (old := given.get(column, new)) != new:
                if math.isfinite(old):
                    raise Fault(f"column {quoted(column)} already has the {side} bound {float(old):g}")
                self.model.warn("an infinite bound is replaced by a later, finite one", column)
            given[column] = new

    def finish(self) -> None:
        """Apply the conventions that depend on what the file has not said."""
        model = self.model
        if self.objective is not None and self.row_types.get(self.objective) != "N":
            raise Fault(f"OBJNAME names {quoted(self.objective)}, which is not an N row")
        if self.objective in self.sides:
            model.offset = 0 - self.sides[self.objective]
        for column in self.integers:
            model.warn("integer columns are treated as continuous, giving the LP relaxation", column)
            if column not in self.lower and column not in self.upper:
                model.warn("integer columns with no bounds are taken to lie between 0 and 1", column)
                self.upper[column] = 1
        for column, value in self.upper.items():
            model.upper[model.columns[column]] = value
            if value < 0 and column not in self.lower:
                model.warn("a negative upper bound, given alone, makes the lower bound -infinity", column)
                self.lower[column] = -math.inf
        for column, value in self.lower.items():
            model.lower[model.columns[column]] = value

    def _marker(self, fields: list[str]) -> bool:
        words = [word.strip("'\"\u2018\u2019").upper() for word in fields]
        if words[-2] != "MARKER" and "'MARKER'" not in fields:
            return False
        if words[-1] not in ("INTORG", "INTEND"):
            kind = "SOS constraints" if any("SOS" in word for word in words[2:]) else "markers of this kind"
            raise Fault(f"{kind} are not supported: {quoted(fields[-1])}")
        self.among_integers = words[-1] == "INTORG"
        return True

    def _begin_column(self, name: str) -> None:
        if name in self.model.columns:
            raise Fault(f"column {quoted(name)} appears twice: a column's entries must stand together")
        self.model.add_column(name)
        self.column = name
        self.rows_of_column.clear()
        if self.among_integers:
            self.integers.append(name)

    def _pairs(self, section: str, fields: list[str], given: Container[str]) -> list[tuple[str, str]]:
        named = len(fields) % 2
        # "RHS LIMIT" has lost its value; it does not give the value LIMIT to a row called RHS.
        if not 2 <= len(fields) <= 5 or (
            not named and fields[1] in self.row_types and not is_number(fields[1])
        ):
            raise Fault(
                f"expected a set's name and one or two pairs of row and value, found {_shown(fields)}"
            )
        pairs = list(zip(fields[named::2], fields[named + 1 :: 2], strict=True))
        for row, word in pairs:
            if row not in self.row_types:
                raise _unknown("row", row, self.row_types)
            self.model.read_number(word)
        if not self._in_first_set(section, fields[0] if named else ""):
            return []
        for row, _ in pairs:
            if row in given or [name for name, _ in pairs] == [row, row]:
                raise Fault(f"row {quoted(row)} has a second value in {section}")
        return pairs

    def _in_first_set(self, section: str, name: str) -> bool:
        """Whether a record counts. A blank name continues the set before it, or joins the first."""
        if name:
            self.current_set[section] = name
            self.first_set.setdefault(section, name)
        if self.current_set.get(section) == self.first_set.get(section):
            return True
        self.model.warn(f"only the first set in {section} is used; ignored", self.current_set[section])
        return False

    def _bound_row(self, row: str) -> None:
        kind, side = self.row_types[row], self.sides.get(row, 0)
        if kind == "N":
            return
        width = self.model.bound(self.widths[row]) if row in self.widths else 0 if kind == "E" else math.inf
        downwards = kind == "L" or (kind == "E" and width < 0)
        sign = -1 if downwards else 1
        other: Number
        if math.isinf(width):
            other = sign * math.inf
        elif width and isinstance(width, float):
            other = add_range(float(side), sign, self.widths[row])
        else:
            other = side + sign * max(width, -width)
        lower, upper = (other, side) if downwards else (side, other)
        if lower == math.inf or upper == -math.inf:
            raise Fault(f"row {quoted(row)} can never meet its infinite right-hand side")
        index = self.model.rows[row]
        self.model.row_lower[index], self.model.row_upper[index] = lower, upper

    def _bound_fields(self, kind: str, fields: list[str]) -> tuple[str, str, str]:
        """The set, column and value of a bound. A type that needs no value may still have one."""
        if kind in ("SC", "SI"):
            raise Fault(f"semi-continuous columns ({kind} bounds) are not supported")
        if kind not in _VALUED_BOUNDS and kind not in _PLAIN_BOUNDS:
            known = ", ".join([*_VALUED_BOUNDS, *_PLAIN_BOUNDS])
            raise Fault(f"unknown bound type {quoted(fields[0])}: use one of {known}")
        columns, rest = self.model.columns, fields[1:]
        if len(rest) == 1 and kind in _PLAIN_BOUNDS:
            rest = ["", rest[0], "0"]
        elif len(rest) == 2:
            lacks_set = rest[0] in columns and (kind in _VALUED_BOUNDS or rest[1] not in columns)
            if lacks_set or (is_number(rest[1]) and rest[1] not in columns):
                rest = ["", *rest]
            elif kind in _PLAIN_BOUNDS:
                rest = [*rest, "0"]
        if len(rest) != 3:
            raise Fault(f"expected a bound's type, set, column and value, found {_shown(fields)}")
        set_name, column, word = rest
        if column not in columns:
            raise _unknown("column", column, columns)
        self.model.read_number(word)
        return set_name, column, word


def _unknown(kind: str, name: str, known: dict[str, str] | dict[str, int]) -> Fault:
    alike = next((other for other in known if other.casefold() == name.casefold()), None)
    hint = f"; names are case-sensitive, and there is a {quoted(alike)}" if alike else ""
    return Fault(f"unknown {kind} {quoted(name)}: it is not in {kind.upper()}S{hint}")


def _shown(fields: list[str]) -> str:
    return f"{len(fields)} fields: {quoted(' '.join(fields))}"
