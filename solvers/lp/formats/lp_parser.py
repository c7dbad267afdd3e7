"""The statements of the CPLEX LP format: the objective's sum, rows, bounds and lists of columns."""

import math
import re
import unicodedata

from solvers.lp.formats.builder import RELAXED, UNUSED, Builder, unused_name
from solvers.lp.formats.decimals import add, exact, read_coefficient
from solvers.lp.formats.lp_lexer import (
    INFINITIES,
    KEYWORD_STARTS,
    SENSES,
    SIGNS,
    Lexer,
    is_name,
    is_numeral,
    is_one_token,
    looks_like_arithmetic,
)
from solvers.lp.formats.text import FormatError, quoted

UPPER_HALF = "~upper"
"""Most readers know no ranged row. We write one as two rows, and this ends the name of the second."""
CONSTANT = "~constant"
"""Gurobi takes a constant for a name, and GLPK refuses one. We write it as this column, fixed at 1."""

_PLAIN_NAME = re.compile(r"(?!(?i:inf|nan)|__)[A-Za-z_]\w*+(?:\([\w,]*\)|\[[\w,]*\])?\w*", re.ASCII)
_SYMBOLS = "\xb2\xb3\xb7\u2010\u2011\u2012\u2014"  # squared, cubed, a raised dot, dashes
_REVERSED = {"<=": ">=", ">=": "<=", "=": "="}

Terms = dict[int, float]  # a coefficient for each of some columns
Comparisons = list[tuple[str, float]]  # each is a sense and the number on its right


class StatementParser:
    """Takes statements from a lexer, one at each call, and adds them to a builder."""

    def __init__(self, lexer: Lexer, builder: Builder) -> None:
        self.lexer = lexer
        self.builder = builder
        self.last_name: str | None = None  # of the last row
        self.last_terms: Terms = {}
        self.binaries: list[str] = []
        self.exponents: dict[str, tuple[str, int]] = {}  # for "e1", a constant written 2e1 and its line

    def objective(self) -> None:
        """A sum."""
        self.builder.cost, self.builder.offset = self._sum(in_objective=True)

    def row(self) -> None:
        """`name: sum <= number`, `name: number <= sum` or `name: number <= sum <= number`."""
        lexer = self.lexer
        builder = self.builder
        name = lexer.label()
        if name in builder.rows:
            raise FormatError(f"row {quoted(name)} is declared twice")
        first = lexer.peek()
        if name is None and len(lexer.tokens) == 1 and first not in builder.columns and is_name(first):
            builder.warn("these are no keywords, so each is read as a new column that begins a row", first)
        comparisons = self._leading_comparison()
        start = lexer.line_number
        terms: Terms = {}
        if comparisons and lexer.after_number() in ("", ";"):  # a row with no columns, as in 0 >= -5
            [(sense, constant)] = comparisons
            comparisons = [(_REVERSED[sense], self._number())]
            if math.isinf(constant):
                raise FormatError("the left side of a row must be finite")
        else:
            terms, constant = self._sum()
            if not comparisons or lexer.peek() in SENSES:
                if comparisons and name is None and lexer.line_number > start:
                    builder.warn("these lines are read as one ranged row", f"{start} to {lexer.line_number}")
                comparisons.append(self._comparison("+, -, <=, >= or ="))
                self._end_of_row()
            elif not terms:
                raise lexer.unexpected("a column's name")
            elif lexer.position:
                self._end_of_row()
        sides = _sides(comparisons)
        lower = add(sides.get(">=", -math.inf), -constant)
        upper = add(sides.get("<=", math.inf), -constant)
        if self._is_upper_half(name, terms) and lower == -math.inf:
            builder.row_upper[-1] = upper
        else:
            index = builder.add_row(name or f" {len(builder.rows)}", lower, upper)  # `finish` names it
            builder.entry_rows += [index] * len(terms)
            builder.entry_columns += terms
            builder.entry_values += terms.values()
        self.last_name = name
        self.last_terms = terms

    def bound(self) -> None:
        """`column free`, or a column compared with a number on either side or both."""
        lexer = self.lexer
        builder = self.builder
        lexer.label()
        comparisons = self._leading_comparison()
        name = lexer.peek()
        if not comparisons and name and not is_name(name):
            raise FormatError("a bound compares one column, with no sign or factor, with a number")
        self._column(UNUSED)
        if not comparisons and lexer.peek().lower() == "free":
            lexer.take()
            if builder.upper.get(name, math.inf) != math.inf:
                builder.warn("'free' after an upper bound removes only the lower bound", name)
            comparisons = [(">=", -math.inf)]
        elif not comparisons or lexer.peek() in SENSES:
            comparisons.append(self._comparison("<=, >=, = or 'free' in a bound"))
        if lexer.position and lexer.ahead() not in ("", ";") and not lexer.keyword().section:
            following = lexer.after_number() or lexer.ahead(1)  # tells whether another bound begins here
            if following not in SENSES and following.lower() not in ("free", ":"):
                raise lexer.unexpected("the end of the bound")
        for sense, new in _sides(comparisons).items():
            given = builder.lower if sense == ">=" else builder.upper
            old = given.get(name, new)
            if old != new and math.isfinite(old):
                builder.warn("a bound is given twice, and the later one holds", name)
            given[name] = new

    def integer(self) -> None:
        """A name in Generals."""
        self._column(UNUSED)
        self.builder.warn(RELAXED, self.lexer.ahead(-1))

    def binary(self) -> None:
        """A name in Binaries."""
        self.binaries.append(self.lexer.peek())
        self.integer()

    def finish(self) -> None:
        """Do what needs the whole file: refuse ambiguous numbers, apply bounds, and name unnamed rows."""
        builder = self.builder
        for name, (token, line) in self.exponents.items():
            if name in builder.columns:
                cause = f"{quoted(token)} may be a number or a multiple of {quoted(name)}: add a space"
                raise FormatError(cause, line)
        for name in self.binaries:
            lower = builder.lower.get(name, 0)
            upper = builder.upper.get(name, 1)
            if lower < 0 or 1 < upper < math.inf:
                builder.warn("binary columns are held between 0 and 1, despite wider bounds", name)
            builder.lower[name] = max(lower, 0)
            builder.upper[name] = min(upper, 1, key=exact)
        for name in builder.negative_columns():
            builder.warn("a negative upper bound leaves the lower bound at 0, above it", name)
        last = len(builder.columns) - 1
        is_one = exact(builder.lower.get(CONSTANT, 0)) == exact(builder.upper.get(CONSTANT, 0)) == 1
        if is_one and builder.columns[CONSTANT] == last and last not in builder.entry_columns:
            builder.offset = add(builder.offset, builder.cost.get(last, 0))
            del builder.columns[CONSTANT]
        builder.rows = {
            unused_name(f"c{index + 1}", builder.rows) if name[0] == " " else name: index
            for name, index in builder.rows.items()
        }

    def _is_upper_half(self, name: str | None, terms: Terms) -> bool:
        """Whether a row repeats the last one, to give it an upper bound."""
        return (
            name == f"{self.last_name}{UPPER_HALF}"
            and self.last_name in self.builder.rows
            and self.builder.row_upper[-1] == math.inf
            and terms == self.last_terms
            and all(exact(terms[column]) == exact(self.last_terms[column]) for column in terms)
        )

    def _end_of_row(self) -> None:
        """More on a row's last line would be read as the start of the next row, which is seldom meant."""
        lexer = self.lexer
        token = lexer.ahead()
        if token in ("", ";") or lexer.ahead(1) == ":":
            return
        if token in SIGNS or token in self.builder.columns:
            cause = f"{quoted(token)} follows the right-hand side, which must be one number and end its line"
            raise FormatError(cause)
        if not lexer.keyword().section:
            raise lexer.unexpected("the end of the row")

    def _leading_comparison(self) -> Comparisons:
        """Take `number sense`, if that is next."""
        if self.lexer.after_number() not in SENSES:
            return []
        value = self._number()
        return [(_REVERSED[SENSES[self.lexer.take()]], value)]

    def _comparison(self, expected: str) -> tuple[str, float]:
        """Take `sense number`."""
        if self.lexer.peek() not in SENSES:
            raise self.lexer.unexpected(expected)
        return SENSES[self.lexer.take()], self._number()

    def _number(self) -> float:
        """Take a signed number, which may be infinite."""
        sign = self.lexer.sign()
        token = self.lexer.peek()
        if not is_numeral(token) and token.lower() not in INFINITIES:
            if token in self.builder.columns:
                raise FormatError(
                    f"expected a number, found the column {quoted(token)}: put columns on the left"
                )
            raise self.lexer.unexpected("a number")
        value = self.builder.read_bound(self.lexer.take())
        return -value if sign < 0 and value else value

    def _sum(self, in_objective: bool = False) -> tuple[Terms, float]:
        """Take terms for as long as signs join them. Return their coefficients, and the constant."""
        terms: Terms = {}
        constant = 0.0
        if self.lexer.peek() not in SIGNS and self.lexer.peek() not in SENSES:
            constant = self._term(terms, in_objective)
        while self._plain_terms(terms) in SIGNS:
            constant = add(constant, self._term(terms, in_objective))
        return terms, constant

    def _plain_terms(self, terms: Terms) -> str:
        """The fast path of `_term`: take terms while nothing about them needs care. Return the next token."""
        lexer = self.lexer
        columns = self.builder.columns
        while lexer.peek() in SIGNS:
            tokens = lexer.tokens
            position = lexer.position
            last = len(tokens) - 1
            while position < last and (sign := SIGNS.get(tokens[position])):
                end = position + 1
                value: float = sign
                if "0" <= tokens[end] < ":":  # it begins with a digit
                    if end == last or (lexer.gurobi and not is_numeral(tokens[end])):
                        break
                    value = read_coefficient(tokens[end])
                    if sign < 0:
                        value = -value
                    end += 1
                name = tokens[end]
                if (column := columns.get(name)) is None:
                    if not _PLAIN_NAME.fullmatch(name) or name.lower() in KEYWORD_STARTS:
                        break
                    column = self.builder.add_column(name)
                terms[column] = add(terms[column], value) if column in terms else value
                position = end + 1
            lexer.position = position
            if position <= last:
                break
        return lexer.peek()

    def _term(self, terms: Terms, in_objective: bool) -> float:
        """Take a term. Return it if it is a constant, and otherwise add it to `terms` and return 0."""
        lexer = self.lexer
        value: float = lexer.sign()
        token = lexer.peek()
        if is_numeral(token):
            line = lexer.line_number
            magnitude = read_coefficient(lexer.take())
            value = magnitude if value > 0 else -magnitude
            if lexer.peek() == "*" and lexer.position:
                lexer.take()
            elif not self._column_is_next(in_objective):
                if exponent := re.search(r"[eE][0-9]+$", token):
                    self.exponents[exponent[0]] = token, line
                return add(0, value)
        column = self._column()
        terms[column] = add(terms.get(column, 0), value)
        return 0

    def _column_is_next(self, in_objective: bool) -> bool:
        """Whether a column follows a number. The objective may end in a constant, before a keyword."""
        lexer = self.lexer
        if in_objective and (length := lexer.keyword().length) and (length > 1 or not lexer.position):
            return False
        return is_name(lexer.peek()) and lexer.ahead(1) != ":"

    def _column(self, warning: str = "") -> int:
        """Take a column's name. A new column is added, with the warning if there is one."""
        name = self.lexer.peek()
        if name not in self.builder.columns:
            if not _PLAIN_NAME.fullmatch(name):
                self._check_name(name)
            if warning:
                self.builder.warn(warning, name)
            self.builder.add_column(name)
        return self.builder.columns[self.lexer.take()]

    def _check_name(self, name: str) -> None:
        """Other readers take a stray piece of arithmetic for a name, and so solve another problem."""
        shown = quoted(name)
        if name.lower() in (*INFINITIES, "nan"):
            raise FormatError(f"{shown} is not a finite number, and cannot name a column")
        if not is_name(name):
            raise self.lexer.unexpected("a column's name")
        if name.startswith("__pwl("):
            raise FormatError("piecewise-linear terms are not supported")
        if self.lexer.gurobi:
            if not is_one_token(name):
                self.builder.warn("as in Gurobi, whose header this file has, each of these is one name", name)
        elif name.count("[") != name.count("]"):
            raise FormatError(f"{shown} has an unmatched bracket; a name cannot hold a space")
        elif name[0] == "/" or any(
            c in _SYMBOLS or (c > "~" and unicodedata.category(c) == "Sm") for c in name
        ):
            raise FormatError(f"{shown} is not a name: write each term as a decimal number and a column")
        elif name[0] in ",)" or name[-1] == "," or (name[0] == "(" and ")" not in name):
            raise FormatError(f"{shown} is not a name: terms are not grouped by parentheses or commas")
        elif "," in name and all(part in self.builder.columns for part in name.split(",")):
            raise FormatError(
                f"{shown} is a list of columns: give each a statement of its own, or use spaces"
            )
        elif looks_like_arithmetic(name):
            self.builder.warn("these look like arithmetic, but are read as names", name)


def _sides(comparisons: Comparisons) -> dict[str, float]:
    """The lower bound that comparisons set, under ">=", and the upper bound, under "<="."""
    sides = dict(comparisons)
    if len(comparisons) > 1 and set(sides) != {"<=", ">="}:
        raise FormatError("the two senses of a range must both be <= or both be >=")
    for sense, value in comparisons:
        if math.isinf(value) and sense != ("<=" if value > 0 else ">="):
            raise FormatError(f"nothing can be {sense} {value}")
    return dict.fromkeys((">=", "<="), sides["="]) if "=" in sides else sides
