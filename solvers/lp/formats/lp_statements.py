"""What the rows and bounds of the CPLEX LP format mean."""

import math

from solvers.lp.formats.builder import Fault, Number, add
from solvers.lp.formats.lp_lexer import SENSES, SIGNS, is_name
from solvers.lp.formats.lp_terms import Sum, Terms, sides, turned
from solvers.lp.formats.names import unused
from solvers.lp.formats.text import quoted

UPPER_HALF = "~upper"
"""Most readers know no ranged row. We write one as two rows, and this ends the name of the second."""
CONSTANT = "~constant"
"""Gurobi takes a constant for a name, and GLPK refuses one. We write it as this column, fixed at 1."""

_UNUSED = "these columns are in no row and not in the objective"

Limits = list[tuple[str, Number]]  # each is a sense and the number on its right


class Statements:
    """Builds a model from statements. Each method takes one from the words."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.words, self.model = terms, terms.words, terms.model
        self.unnamed = False
        self.last_row: tuple[str | None, dict[int, Number]] = (None, {})
        self.lower: dict[int, Number] = {}
        self.upper: dict[int, Number] = {}
        self.binaries: set[int] = set()

    def row(self) -> None:
        """`name: sum <= number`, `name: number <= sum` or `name: number <= sum <= number`."""
        words, terms = self.words, self.terms
        name = words.label()
        if name in self.model.rows:
            raise Fault(f"row {quoted(str(name))} is declared twice")
        if (
            name is None
            and len(words.line) == 1
            and words.peek() not in self.model.columns
            and is_name(words.peek())
        ):
            self.model.warn(
                "these are no keywords, so each is read as a new column that begins a row", words.peek()
            )
        limits = self._leading_limit()
        start = words.number
        if limits and self._ends_in_bound():  # a row with no columns, as in 0 >= -5
            total, limits = Sum(constant=limits[0][1]), [(turned(limits[0][0]), terms.bound())]
            if math.isinf(total.constant or 0):
                raise Fault("the left side of a row must be finite")
        else:
            total = terms.sum()
            if not limits or words.peek() in SENSES:
                if limits and name is None and words.number > start:
                    self.model.warn("these lines are read as one ranged row", f"{start} to {words.number}")
                limits.append((terms.sense("+, -, <=, >= or ="), terms.bound()))
                self._end_of_row()
            elif not total.terms:
                raise terms.unexpected("a column's name")
            elif words.at < len(words.line) and words.at:
                self._end_of_row()
        lower, upper = _interval(limits)
        shift = total.constant or 0
        self._add_row(
            name,
            total.terms,
            -math.inf if lower is None else add(lower, -shift),
            math.inf if upper is None else add(upper, -shift),
        )

    def bound(self) -> None:
        """`column free`, or a column compared with a number on either side or both."""
        words, terms = self.words, self.terms
        words.label()
        limits = self._leading_limit()
        if not limits and not is_name(words.peek()) and words.peek():
            raise Fault("a bound compares one column, with no sign or factor, with a number")
        name, column = words.peek(), terms.column(_UNUSED)
        if not limits and words.peek().lower() == "free":
            words.at += 1
            if self.upper.get(column, math.inf) != math.inf:
                self.model.warn("'free' after an upper bound removes only the lower bound", name)
            limits = [(">=", -math.inf)]
        elif not limits or words.peek() in SENSES:
            limits.append((terms.sense("<=, >=, = or 'free' in a bound"), terms.bound()))
        if words.at and words.ahead() and not self._bound_is_next():
            raise terms.unexpected("the end of the bound")
        for given, new in zip((self.lower, self.upper), _interval(limits), strict=True):
            if new is not None:
                if (old := given.get(column, new)) != new and math.isfinite(old):
                    self.model.warn("a bound is given twice, and the later one holds", name)
                given[column] = new

    def integer(self) -> int:
        """A name in Generals."""
        name, column = self.words.peek(), self.terms.column(_UNUSED)
        self.model.warn("integer columns are treated as continuous, giving the LP relaxation", name)
        return column

    def binary(self) -> None:
        """A name in Binaries."""
        self.binaries.add(self.integer())

    def finish(self) -> None:
        """Apply the bounds, and name the rows that have no name."""
        model = self.model
        names = list(model.columns)
        for column in sorted(self.binaries):
            lower, upper = self.lower.get(column, 0), self.upper.get(column, 1)
            if lower < 0 or 1 < upper < math.inf:
                model.warn("binary columns are held between 0 and 1, despite wider bounds", names[column])
            self.lower[column], self.upper[column] = max(lower, 0), min(upper, 1)
        for column, value in self.lower.items():
            model.lower[column] = value
        for column, value in self.upper.items():
            model.upper[column] = value
            if value < 0 and column not in self.lower:
                model.warn("a negative upper bound leaves the lower bound at 0, above it", names[column])
        last = len(names) - 1
        is_constant = names[-1:] == [CONSTANT] and model.lower[last] == model.upper[last] == 1
        if is_constant and last not in model.entry_columns:
            model.offset = add(model.offset, model.cost.pop())
            del model.columns[CONSTANT], model.lower[last], model.upper[last]
        if self.unnamed:
            model.rows = {self._row_name(name, index): index for name, index in model.rows.items()}

    def _leading_limit(self) -> Limits:
        """Take `number sense`, if that is next."""
        self.words.peek()
        count = self.terms.bound_is_next()
        if not count or self.words.ahead(count) not in SENSES:
            return []
        value = self.terms.bound()
        return [(turned(self.terms.sense("")), value)]

    def _ends_in_bound(self) -> bool:
        self.words.peek()
        count = self.terms.bound_is_next()
        return count > 0 and self.words.ahead(count) in ("", ";")

    def _end_of_row(self) -> None:
        """More on a row's last line would be read as the start of the next row, which is seldom meant."""
        words = self.words
        word = words.ahead()
        if (
            word in ("", ";")
            or words.ahead(1) == ":"
            or (words.keyword()[1] and word not in self.model.columns)
        ):
            return
        if word in SIGNS or word in self.model.columns:
            raise Fault(
                f"{quoted(word)} follows the right-hand side, which must be one number and end its line"
            )
        raise self.terms.unexpected("the end of the row")

    def _bound_is_next(self) -> bool:
        """Whether the rest of this line begins a statement of its own."""
        words = self.words
        after = words.ahead(self.terms.bound_is_next() or 1)
        return (
            words.ahead() == ";"
            or after in SENSES
            or after.lower() in ("free", ":")
            or words.keyword()[1] > 0
        )

    def _add_row(self, name: str | None, terms: dict[int, Number], lower: Number, upper: Number) -> None:
        model = self.model
        last_name, last_terms = self.last_row
        self.last_row = (name, terms)
        is_half = name == f"{last_name}{UPPER_HALF}" and last_name in model.rows and terms == last_terms
        if is_half and lower == -math.inf and model.row_upper[-1] == math.inf:
            model.row_upper[-1] = upper
            return
        self.unnamed |= name is None
        index = model.add_row(name or f" {len(model.rows)}", lower, upper)  # no name begins with a space
        model.add_entries(index, terms)

    def _row_name(self, name: str, index: int) -> str:
        return unused(f"c{index + 1}", self.model.rows) if name[0] == " " else name


def _interval(limits: Limits) -> tuple[Number | None, Number | None]:
    if len(limits) == 1:
        return sides(*limits[0])
    given = dict(limits)
    if set(given) != {"<=", ">="}:
        raise Fault("the two senses of a range must both be <= or both be >=")
    return sides(">=", given[">="])[0], sides("<=", given["<="])[1]
