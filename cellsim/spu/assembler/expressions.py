"""Expressions and symbols, with GNU's operators, precedence and 64-bit arithmetic.

An expression is parsed once, into a function that gives its value. Its names are bound as it is parsed, so
that a later `.set` does not change it, and one that needs a later label is evaluated again at the end.
"""

from __future__ import annotations

import operator
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from cellsim.spu.assembler.sections import Section
from cellsim.spu.assembler.source import CHARACTER, NAME, StatementError, quoted, unescaped
from cellsim.spu.isa import sign_extended

_BITS = 64
_LONGEST_NUMBER = 160


class UnknownValueError(StatementError):
    """A value depends on a symbol that is not defined yet, or on where a section will lie."""


class Value(NamedTuple):
    """A plain number, or an address as its offset in a section."""

    offset: int
    section: Section | None = None

    @property
    def number(self) -> int:
        """The plain number or the final address."""
        if self.section is None:
            return self.offset
        if self.section.address is None:
            raise UnknownValueError("an address is not known until the end, and a constant is needed here")
        return self.section.address + self.offset


Expression = Callable[[], Value]


class Symbol:
    """One definition of a name, which may be used before it is made."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.definition: Expression | None = None
        self.is_label = False
        self._value: Value | None = None

    def value(self) -> Value:
        """The value of its definition."""
        if self._value is None:
            if self.definition is None:
                raise UnknownValueError(f"{self.description} is not defined")
            self._value = self.definition()
        return self._value


class Symbols:
    """The names of a program, and its numbered local labels."""

    def __init__(self) -> None:
        self.named: dict[str, Symbol] = {}
        self._local: dict[tuple[int, int], Symbol] = {}
        self._local_counts: Counter[int] = Counter()

    def lookup(self, name: str) -> Symbol:
        """The present definition of a name, or else its next."""
        if name not in self.named:
            self.named[name] = Symbol(f"the symbol {quoted(name)}")
        return self.named[name]

    def is_defined(self, name: str) -> bool:
        """Whether a name has been given a value."""
        return name in self.named and self.named[name].definition is not None

    def local(self, number: int, forward: bool) -> Symbol:
        """The label that `1b` or `1f` means here."""
        key = number, self._local_counts[number] + forward
        return self._local.setdefault(key, Symbol(f"the local label {number}{'f' if forward else 'b'}"))

    def define_label(self, name: str, value: Value) -> None:
        """Give a name or a number the address of the next byte."""
        if name.isdigit():
            symbol = self.local(int(name), forward=True)
            self._local_counts[int(name)] += 1
        else:
            symbol = self.lookup(name)
            if symbol.is_label and symbol.value() != value:
                raise StatementError(f"the label {quoted(name)} is already defined")
            if symbol.definition and not symbol.is_label:
                symbol = self._renew(name)
        symbol.definition = lambda: value
        symbol.is_label = True

    def assign(self, name: str, expression: Expression) -> Symbol:
        """Give a name a value, which replaces any earlier one from here on."""
        symbol = self.lookup(name)
        if symbol.is_label:
            raise StatementError(f"the label {quoted(name)} is already defined")
        if symbol.definition:
            symbol = self._renew(name)
        symbol.definition = expression
        return symbol

    def _renew(self, name: str) -> Symbol:
        del self.named[name]
        return self.lookup(name)


def _quotient(left: int, right: int) -> int:
    if not right:
        raise StatementError("division by zero")
    return abs(left) // abs(right) * (-1 if (left < 0) != (right < 0) else 1)


def _comparison(test: Callable[[int, int], bool]) -> Callable[[int, int], int]:
    return lambda left, right: -test(left, right)


_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_LEVELS: tuple[dict[str, Callable[[int, int], int]], ...] = (
    {"||": lambda left, right: int(bool(left or right))},
    {"&&": lambda left, right: int(bool(left and right))},
    {sign: _comparison(test) for sign, test in _COMPARISONS.items()},
    {"+": operator.add, "-": operator.sub},
    {"|": operator.or_, "&": operator.and_, "^": operator.xor, "!": lambda left, right: left | ~right},
    {
        "*": operator.mul,
        "/": _quotient,
        "%": lambda left, right: left - right * _quotient(left, right),
        "<<": lambda left, right: left << right if 0 <= right < _BITS else 0,
        ">>": lambda left, right: left % (1 << _BITS) >> right if 0 <= right < _BITS else 0,
    },
)
"""The binary operators, from the loosest to the tightest."""
_PRECEDENCE = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}
_UNARY: dict[str, Callable[[int], int]] = {
    "-": operator.neg,
    "~": operator.invert,
    "!": lambda number: int(not number),
}
_HALVES: dict[str, Callable[[int], int]] = {
    "@h": lambda number: sign_extended(number >> 16, 16),
    "@l": lambda number: number & 0xFFFF,
}
_TOKEN = re.compile(rf"[0-9]\w*|{NAME}|{CHARACTER}|@\w*|<<|>>|[<>=!]=|<>|&&|\|\||\S", re.ASCII)
_NUMBER = re.compile(r"(?:0x([0-9a-f]+)|0b([01]+)|(0[0-7]*)|([1-9][0-9]*))u?l{0,2}", re.IGNORECASE)
_NAME = re.compile(NAME)


def _combine(sign: str, left: Value, right: Value) -> Value:
    if sign == "+" and not (left.section and right.section):
        return Value(sign_extended(left.offset + right.offset, _BITS), left.section or right.section)
    if sign == "-" and not right.section:
        return Value(sign_extended(left.offset - right.offset, _BITS), left.section)
    apply = _LEVELS[_PRECEDENCE[sign]][sign]
    if left.section is right.section and (sign == "-" or sign in _COMPARISONS):
        operands = left.offset, right.offset
    else:
        operands = left.number, right.number
    return Value(sign_extended(apply(*(sign_extended(each, _BITS) for each in operands)), _BITS))


def parse(text: str, symbols: Symbols, here: Value) -> Expression:
    """The expression that is all of `text`. A dot in it stands for `here`."""
    parser = _Parser(text, symbols, here)
    expression = parser.whole()
    if parser.tokens:
        raise parser.unexpected()
    return expression


class _Parser:
    """A parser by precedence climbing."""

    def __init__(self, text: str, symbols: Symbols, here: Value) -> None:
        self._text = text
        self._symbols = symbols
        self._here = here
        self.tokens: list[str] = _TOKEN.findall(text)[::-1]

    def whole(self) -> Expression:
        """An expression, of which `@h` or `@l` at the end takes a half."""
        expression = self._binary(0)
        if self.tokens and (half := _HALVES.get(self.tokens[-1].lower())):
            self.tokens.pop()
            return lambda: Value(half(expression().number))
        return expression

    def unexpected(self) -> StatementError:
        """The error for the next token."""
        if not self._text.strip():
            return StatementError("an operand is missing")
        if not self.tokens:
            return StatementError(f"the expression {quoted(self._text)} is incomplete")
        return StatementError(f"unexpected {quoted(self.tokens[-1])} in the expression {quoted(self._text)}")

    def _binary(self, level: int) -> Expression:
        first = self._operand()
        rest: list[tuple[str, Expression]] = []
        while self.tokens and _PRECEDENCE.get(self.tokens[-1], -1) >= level:
            sign = self.tokens.pop()
            rest.append((sign, self._binary(_PRECEDENCE[sign] + 1)))

        def evaluate() -> Value:
            value = first()
            for sign, operand in rest:
                value = _combine(sign, value, operand())
            return value

        return evaluate if rest else first

    def _operand(self) -> Expression:
        if not self.tokens:
            raise self.unexpected()
        token = self.tokens.pop()
        if token == "+":
            return self._operand()
        if token in _UNARY:
            operand = self._operand()
            return lambda: Value(_UNARY[token](operand().number))
        if token == "(":
            inner = self.whole()
            if self.tokens[-1:] != [")"]:
                raise self.unexpected()
            self.tokens.pop()
            return inner
        if token == ".":
            return lambda: self._here
        if _NAME.fullmatch(token):
            return self._symbols.lookup(token).value
        return self._literal(token)

    def _literal(self, token: str) -> Expression:
        if len(token) > _LONGEST_NUMBER:
            raise StatementError(f"the number {quoted(token)} is too long")
        if token[-1] in "bf" and token.isascii() and token[:-1].isdigit():
            return self._symbols.local(int(token[:-1]), forward=token[-1] == "f").value
        if match := _NUMBER.fullmatch(token):
            group = match.lastindex or 0
            value = Value(int(match[group], (16, 2, 8, 10)[group - 1]))
        elif token[0] == "'" and len(token) > 1:
            value = Value(unescaped(token[1:])[0])
        else:
            self.tokens.append(token)
            raise self.unexpected()
        return lambda: value
