"""Sums, numbers and columns in the CPLEX LP format."""

import math
import re
import unicodedata
from dataclasses import dataclass, field

from solvers.lp.formats.builder import Fault, Model, Number, add
from solvers.lp.formats.lp_lexer import (
    INFINITIES,
    OPENINGS,
    SENSES,
    SIGNS,
    Words,
    is_name,
    is_numeral,
    is_one_word,
    shown,
)
from solvers.lp.formats.text import quoted

TRUNCATED = "the file ends without End: it may be truncated"

_PLAIN_NAME = re.compile(r"(?!(?i:inf|nan)|__)[A-Za-z_]\w*+(?:\([\w,]*\)|\[[\w,]*\])?\w*", re.ASCII)
_SYMBOLS = "\xb2\xb3\xb7\u2010\u2011\u2012\u2014"  # squared, cubed, a raised dot, dashes
_COMMENTS = ("#", "//", "%", "!")  # of other languages
_ARITHMETIC = re.compile(r"/[0-9.]+$|^[$\u20ac\xa3][0-9.]|^%$")
_REFUSED = {
    **dict.fromkeys("[]^", "quadratic terms are not supported"),
    "->": "indicator constraints are not supported",
    "<->": "indicator constraints are not supported",
    "*": "'*' only joins a number to a column: quadratic terms are not supported, and comments begin with \\",
    "": TRUNCATED,
}


@dataclass
class Sum:
    """A coefficient for each column named, and a constant if one was written."""

    terms: dict[int, Number] = field(default_factory=dict)
    constant: Number | None = None


class Terms:
    """Reads the parts that the objective, rows and bounds have in common."""

    def __init__(self, words: Words, model: Model) -> None:
        self.words = words
        self.model = model
        self._exponents: dict[str, tuple[str, int]] = {}  # "e1" for a constant written 2e1, and its line

    def sum(self, in_objective: bool = False) -> Sum:
        """Read terms for as long as signs join them. A column named twice gets the total."""
        words, total = self.words, Sum()
        word = words.peek()
        if word not in SIGNS and word not in SENSES:
            self._term(total, 1, in_objective)
        while self._plain_terms(total.terms) in SIGNS:
            self._term(total, self.sign(), in_objective)
        return total

    def sign(self) -> int:
        """Take any signs that come next, and give their product."""
        product = 1
        while (word := self.words.peek()) in SIGNS:
            product *= SIGNS[word]
            self.words.at += 1
        return product

    def sense(self, expected: str) -> str:
        """Take <=, >= or =."""
        if (word := self.words.peek()) not in SENSES:
            raise self.unexpected(expected)
        self.words.at += 1
        return SENSES[word]

    def bound(self) -> Number:
        """Take a signed number, which may be infinite."""
        sign, word = self.sign(), self.words.peek()
        if not is_numeral(word) and word.lower() not in INFINITIES:
            if word in self.model.columns:
                raise Fault(f"expected a number, found the column {quoted(word)}: put columns on the left")
            raise self.unexpected("a number")
        self.words.at += 1
        return 0 + sign * self.model.bound(word)

    def bound_is_next(self) -> int:
        """The count of words in the signed number that comes next on this line, or 0."""
        count = 0
        while (word := self.words.ahead(count)) in SIGNS:
            count += 1
        return count + 1 if is_numeral(word) or word.lower() in INFINITIES else 0

    def column(self, warning: str = "") -> int:
        """Take a column's name, and add the column if it is new."""
        name = self.words.peek()
        if (index := self.model.columns.get(name)) is None:
            if name.lower() in (*INFINITIES, "nan"):
                raise Fault(f"{quoted(name)} is not a finite number, and cannot name a column")
            if not _PLAIN_NAME.fullmatch(name):
                self._check_name(name)
            if warning:
                self.model.warn(warning, name)
            index = self.model.add_column(name)
        self.words.at += 1
        return index

    def unexpected(self, expected: str) -> Fault:
        """Why the next word cannot stand where it does."""
        word = self.words.peek()
        if word in _REFUSED:
            return Fault(_REFUSED[word])
        if word == ":" and self.words.ahead(1) == ":":
            return Fault("SOS constraints are not supported")
        hint = ""
        if self.words.line[0].startswith(_COMMENTS) or word.startswith(_COMMENTS):
            hint = "; a comment begins with \\"
        elif ":" in self.words.line[self.words.at :] and self.words.at:
            hint = "; a name cannot hold a space"
        elif is_numeral(word) and is_numeral(self.words.line[self.words.at - 1]) and self.words.at:
            hint = "; a number cannot hold a space"
        return Fault(f"expected {expected}, found {shown(word)}{hint}")

    def finish(self) -> None:
        """Refuse what only the whole list of columns shows to be ambiguous."""
        for name, (word, line) in self._exponents.items():
            if name in self.model.columns:
                raise Fault(
                    f"{quoted(word)} may be a number or a multiple of {quoted(name)}: add a space", line
                )

    def _plain_terms(self, terms: dict[int, Number]) -> str:
        """A short cut for `_term`: take terms while nothing about them needs care, and give the next word."""
        words, model = self.words, self.model
        numbers, columns = model.coefficients, model.columns
        while words.peek() in SIGNS:
            line, at = words.line, words.at
            last = len(line) - 1
            while at < last and (sign := SIGNS.get(line[at])):
                name = line[at + 1]
                value: Number
                if name > ":":  # so it is no number
                    value, end = sign, at + 2
                elif at + 1 < last and (name in numbers or is_numeral(name)):
                    value = numbers.get(name) or model.coefficient(name)
                    name, value, end = line[at + 2], value if sign > 0 else -value, at + 3
                else:
                    break
                if (column := columns.get(name)) is None:
                    if not _PLAIN_NAME.fullmatch(name) or name.lower() in OPENINGS:
                        break
                    column = model.add_column(name)
                terms[column] = add(terms[column], value) if column in terms else value
                at = end
            words.at = at
            if at <= last:
                break
        return words.peek()

    def _term(self, total: Sum, sign: int, in_objective: bool) -> None:
        words = self.words
        word = words.peek()
        value: Number = sign
        if is_numeral(word):
            value, line = sign * self.model.coefficient(word), words.number
            words.at += 1
            if words.peek() == "*" and words.at:
                words.at += 1
            elif not self._column_is_next(in_objective):
                total.constant = add(total.constant or 0, value)
                if exponent := re.search(r"[eE][0-9]+$", word):
                    self._exponents[exponent[0]] = word, line
                return
        column = self.column()
        total.terms[column] = add(total.terms.get(column, 0), value)

    def _column_is_next(self, in_objective: bool) -> bool:
        """After a number. The objective may end in a constant, which the next section's keyword follows."""
        words = self.words
        if in_objective and (count := words.keyword()[1]) and (count > 1 or not words.at):
            return False
        return is_name(words.peek()) and words.ahead(1) != ":"

    def _check_name(self, name: str) -> None:
        """Other readers take a stray piece of arithmetic for a name, and so solve another problem."""
        if not is_name(name):
            raise self.unexpected("a column's name")
        if name.startswith("__pwl("):
            raise Fault("piecewise-linear terms are not supported")
        if self.words.spaced:
            if not is_one_word(name):
                self.model.warn("as in Gurobi, whose header this file has, each of these is one name", name)
        elif name.count("[") != name.count("]"):
            raise Fault(f"{quoted(name)} has an unmatched bracket; a name cannot hold a space")
        elif name[0] == "/" or any(
            c in _SYMBOLS or (c > "~" and unicodedata.category(c) == "Sm") for c in name
        ):
            raise Fault(f"{quoted(name)} is not a name: write each term as a decimal number and a column")
        elif name[0] in ",)" or name[-1] == "," or (name[0] == "(" and ")" not in name):
            raise Fault(f"{quoted(name)} is not a name: terms are not grouped by parentheses or commas")
        elif "," in name and all(part in self.model.columns for part in name.split(",")):
            raise Fault(
                f"{quoted(name)} is a list of columns: give each a statement of its own, or use spaces"
            )
        elif looks_like_arithmetic(name):
            self.model.warn("these look like arithmetic, but are read as names", name)


def looks_like_arithmetic(name: str) -> bool:
    """Whether a name, though legal, may be meant otherwise: x/2, $5, or half of f(a-b)."""
    return name.count("(") != name.count(")") or name[0].isnumeric() or bool(_ARITHMETIC.search(name))


def sides(sense: str, value: Number) -> tuple[Number | None, Number | None]:
    """The lower and upper bound that `... sense value` sets."""
    lower, upper = (None if sense == "<=" else value), (None if sense == ">=" else value)
    if lower == math.inf or upper == -math.inf:
        raise Fault(f"nothing can be {sense} {value}")
    return lower, upper


def turned(sense: str) -> str:
    """The sense with its two sides exchanged."""
    return {"<=": ">=", ">=": "<="}.get(sense, sense)
