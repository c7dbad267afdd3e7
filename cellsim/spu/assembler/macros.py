"""The directives that choose and repeat statements: conditions, macros, repetitions and included files."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from cellsim.errors import InputError
from cellsim.spu.assembler import source
from cellsim.spu.assembler.source import (
    MOST_CHARACTERS,
    NAME,
    STRING,
    AssemblyError,
    Place,
    Statement,
    StatementError,
    blaming,
    quoted,
    split_operands,
    split_statements,
    string_value,
)

MOST_STATEMENTS = 500_000
"""The limit on the statements of a program, with its macros and repetitions expanded."""
MOST_NESTING = 100
"""The limit on macros, repetitions and included files inside one another."""

_TOO_MANY = f"the program expands beyond the limit of {MOST_STATEMENTS:,} statements"
_LABEL = re.compile(rf"({NAME}|[0-9]{{1,18}})\s*:\s*")
_KEYWORD = re.compile(r"(?:[^\s:\"]++\s*:\s*)*+([\w.$]*)\s*(.*)", re.ASCII | re.DOTALL)
_PARAMETER = re.compile(rf"({NAME})(?::(req|vararg))?(?:=(.*))?")
_REFERENCE = re.compile(r"\\(\(\)|@|[A-Za-z_][A-Za-z0-9_.$]*)")
_ARGUMENT_PIECE = re.compile(rf"{STRING}|\s+|[\w.$]+|.", re.ASCII)
_OPERATORS = "+-*/%<>=&|^!"
_REPETITIONS = (".rept", ".irp", ".irpc")
_SIGN_TESTS = {
    ".if": operator.ne,
    ".elseif": operator.ne,
    ".ifne": operator.ne,
    ".ifeq": operator.eq,
    ".ifgt": operator.gt,
    ".ifge": operator.ge,
    ".iflt": operator.lt,
    ".ifle": operator.le,
}


class Target(Protocol):
    """What receives the statements that remain."""

    def label(self, name: str) -> None:
        """Define a label."""

    def statement(self, text: str, place: Place) -> None:
        """Assemble an instruction, a directive or an assignment."""

    def constant(self, text: str) -> int:
        """The value of an expression that must be known now."""

    def is_defined(self, name: str) -> bool:
        """Whether a symbol has been given a value."""


class _Parameter(NamedTuple):
    name: str
    qualifier: str
    default: str


class _Macro(NamedTuple):
    parameters: list[_Parameter]
    body: list[Statement]


@dataclass
class _Condition:
    place: Place
    active: bool
    settled: bool
    """Whether no later branch may be taken."""
    had_else: bool = False


@dataclass
class _Frame:
    """The statements that are left of a file, a macro or a repetition, and its open conditions."""

    statements: Iterator[Statement]
    is_macro: bool = False
    conditions: list[_Condition] = field(default_factory=list)


class Expander:
    """Feeds the statements of a program to a target. Included files are looked for in `folder`."""

    def __init__(self, target: Target, folder: Path) -> None:
        self._target = target
        self._folder = folder
        self._frames: list[_Frame] = []
        self._macros: dict[str, _Macro] = {}
        self._calls = 0
        self._statements = 0
        self._characters = 0

    def run(self, statements: Iterable[Statement]) -> None:
        """Expand all of a file."""
        self._frames.append(_Frame(iter(statements)))
        while self._frames:
            frame = self._frames[-1]
            if statement := next(frame.statements, None):
                with blaming(statement.place):
                    self._count(1, len(statement.text))
                    self._handle(statement, frame)
            elif frame.conditions:
                raise AssemblyError(f"{frame.conditions[-1].place}: this .if has no .endif")
            else:
                self._frames.pop()

    def _count(self, statements: int, characters: int) -> None:
        self._statements += statements
        self._characters += characters
        if self._statements > MOST_STATEMENTS:
            raise StatementError(_TOO_MANY)
        if self._characters > MOST_CHARACTERS:
            raise StatementError(f"the program expands beyond the limit of {MOST_CHARACTERS:,} characters")

    def _handle(self, statement: Statement, frame: _Frame) -> None:
        text, place = statement
        active = not frame.conditions or frame.conditions[-1].active
        start = 0
        while active and (label := _LABEL.match(text, start)):
            self._target.label(label[1])
            start = label.end()
        text = text[start:]
        keyword, rest = _keyword(text)
        if keyword.startswith(".if") or keyword in (".else", ".elseif", ".endif"):
            self._condition(keyword, rest, place, frame.conditions, active)
        elif not active or not text:
            return
        elif keyword in self._macros and not rest.startswith("="):
            self._call(keyword, rest, place)
        elif keyword == ".macro":
            self._define(rest, self._collect(frame, (".macro",), ".endm"))
        elif keyword in _REPETITIONS:
            self._repeat(keyword, rest, self._collect(frame, _REPETITIONS, ".endr"))
        elif keyword == ".include":
            self._include(rest)
        elif keyword == ".purgem":
            self._macros.pop(rest.lower(), None)
        elif keyword == ".exitm":
            self._leave_macro()
        elif keyword == ".end":
            self._frames.clear()
        elif keyword in (".endm", ".endr"):
            raise StatementError(f"this {keyword} ends nothing")
        else:
            self._target.statement(text, place)

    def _condition(
        self, keyword: str, rest: str, place: Place, open_: list[_Condition], active: bool
    ) -> None:
        if keyword.startswith(".if"):
            holds = active and self._test(keyword, rest)
            open_.append(_Condition(place, holds, settled=holds or not active))
            return
        if not open_:
            raise StatementError(f"this {keyword} has no .if")
        if keyword == ".endif":
            open_.pop()
            return
        condition = open_[-1]
        if condition.had_else:
            raise StatementError(f"this {keyword} comes after an .else")
        condition.had_else = keyword == ".else"
        condition.active = not condition.settled and (condition.had_else or self._test(keyword, rest))
        condition.settled |= condition.active

    def _test(self, keyword: str, rest: str) -> bool:
        if keyword in _SIGN_TESTS:
            return bool(_SIGN_TESTS[keyword](self._target.constant(rest), 0))
        if keyword in (".ifdef", ".ifndef", ".ifnotdef"):
            return self._target.is_defined(rest) == (keyword == ".ifdef")
        if keyword in (".ifb", ".ifnb"):
            return bool(rest) == (keyword == ".ifnb")
        if keyword in (".ifc", ".ifnc", ".ifeqs", ".ifnes"):
            texts = split_operands(rest)
            if len(texts) != 2:
                raise StatementError(f"{keyword} compares two texts")
            return (texts[0] == texts[1]) == (keyword in (".ifc", ".ifeqs"))
        raise StatementError(f"unknown directive {quoted(keyword)}")

    def _collect(self, frame: _Frame, openers: tuple[str, ...], closer: str) -> list[Statement]:
        """The statements up to the `closer` that belongs to the directive at hand."""
        body: list[Statement] = []
        depth = 1
        for statement in frame.statements:
            self._count(1, len(statement.text))
            keyword, _ = _keyword(statement.text)
            depth += (keyword in openers) - (keyword == closer)
            if not depth:
                labels = statement.text[: statement.text.lower().rindex(closer)].strip()
                return [*body, Statement(labels, statement.place)] if labels else body
            body.append(statement)
        raise StatementError(f"this block has no {closer}")

    def _enter(self, statements: Iterable[Statement], is_macro: bool = False) -> None:
        if len(self._frames) > MOST_NESTING:
            raise StatementError(
                f"macros, repetitions and included files are nested beyond the limit of {MOST_NESTING}"
            )
        self._frames.append(_Frame(iter(statements), is_macro))

    def _define(self, heading: str, body: list[Statement]) -> None:
        name, *declarations = _arguments(heading) or [""]
        if not re.fullmatch(NAME, name):
            raise StatementError("a macro needs a name")
        if name.lower() in self._macros:
            raise StatementError(f"the macro {quoted(name)} is already defined")
        parameters = []
        for declaration in filter(None, declarations):
            if not (match := _PARAMETER.fullmatch(declaration)):
                raise StatementError(f"{quoted(declaration)} cannot be a macro's parameter")
            parameters.append(_Parameter(match[1], match[2], _unquoted(match[3] or "")))
        self._macros[name.lower()] = _Macro(parameters, body)

    def _call(self, name: str, rest: str, place: Place) -> None:
        macro = self._macros[name]
        self._count(0, len(macro.parameters))
        values = _bind(name, macro.parameters, _arguments(rest)) | {"@": str(self._calls)}
        self._calls += 1
        self._enter(self._substituted(macro.body, values, place.caller or place), is_macro=True)

    def _leave_macro(self) -> None:
        if not any(frame.is_macro for frame in self._frames):
            raise StatementError("this .exitm is outside all macros")
        while not self._frames.pop().is_macro:
            pass

    def _repeat(self, keyword: str, rest: str, body: list[Statement]) -> None:
        if keyword == ".rept":
            count = self._target.constant(rest)
            if count < 0:
                raise StatementError(f".rept cannot repeat {count} times")
            if count * max(len(body), 1) > MOST_STATEMENTS:
                raise StatementError(_TOO_MANY)
            self._enter(statement for _ in range(count if body else 0) for statement in body)
            return
        name, *values = _arguments(rest) or [""]
        if not re.fullmatch(NAME, name):
            raise StatementError(f"{keyword} needs the name of a parameter")
        values = [_unquoted(value) for value in values]
        if keyword == ".irpc":
            values = list("".join(values))
        passes = (self._substituted(body, {name: value}) for value in values or [""])
        self._enter(statement for statements in passes for statement in statements)

    def _include(self, operand: str) -> None:
        path = self._folder / source.decoded(string_value(operand))
        try:
            text = source.decoded(source.read_bytes(path))
        except InputError as error:
            raise StatementError(str(error)) from None
        self._count(0, len(text))
        self._enter(split_statements(text, path.name))

    def _substituted(
        self, body: list[Statement], values: Mapping[str, str], caller: Place | None = None
    ) -> Iterator[Statement]:
        def replacement(match: re.Match[str]) -> str:
            text = "" if match[1] == "()" else values.get(match[1], match[0])
            self._count(0, len(text))
            return text

        for text, written_at in body:
            place = written_at._replace(caller=caller or written_at.caller)
            with blaming(place):
                expanded = _substitute(text, replacement)
            if not expanded:
                yield Statement("", place)
            yield from (Statement(part, place) for part in expanded)


def _substitute(text: str, replacement: Callable[[re.Match[str]], str]) -> list[str]:
    """The statements that a line of a body becomes. An argument may bring semicolons with it."""
    if "\\" not in text:
        return [text]
    try:
        return [part.text for part in split_statements(_REFERENCE.sub(replacement, text), "")]
    except AssemblyError:
        raise StatementError("an argument leaves a string or a comment open") from None


def _keyword(text: str) -> tuple[str, str]:
    """The first word after any labels, in lower case, and the rest."""
    match = _KEYWORD.match(text)
    assert match
    return match[1].lower(), match[2]


def _unquoted(argument: str) -> str:
    return argument[1:-1] if re.fullmatch(STRING, argument) else argument


def _arguments(text: str) -> list[str]:
    """A macro's arguments, which commas separate, or spaces that do not stand beside an operator."""
    arguments = []
    for operand in split_operands(text):
        pieces = _ARGUMENT_PIECE.findall(operand)
        current: list[str] = []
        depth = 0
        for position, piece in enumerate(pieces):
            depth += (piece == "(") - (piece == ")")
            if depth > 0 or not piece.isspace():
                current.append(piece)
            elif pieces[position - 1] not in _OPERATORS and pieces[position + 1] not in _OPERATORS:
                arguments.append("".join(current))
                current = []
        arguments.append("".join(current))
    return arguments


def _bind(macro: str, parameters: list[_Parameter], arguments: list[str]) -> dict[str, str]:
    """The text of each parameter in a call, whose arguments go by position or as `name=text`."""
    values = dict.fromkeys((parameter.name for parameter in parameters), "")
    positional = iter(parameters)
    for position, argument in enumerate(arguments):
        name, equals, text = argument.partition("=")
        if equals and name in values and not text.startswith("="):
            values[name] = _unquoted(text)
        elif (parameter := next(positional, None)) is None:
            raise StatementError(f"too many arguments for the macro {quoted(macro)}")
        elif parameter.qualifier == "vararg":
            values[parameter.name] = ",".join(arguments[position:])
            break
        else:
            values[parameter.name] = _unquoted(argument)
    for parameter in parameters:
        if parameter.qualifier == "req" and not values[parameter.name]:
            raise StatementError(f"the macro {quoted(macro)} needs its argument {quoted(parameter.name)}")
        values[parameter.name] = values[parameter.name] or parameter.default
    return values
