"""The paged form of a kernel, which reaches its arrays through a software cache and can stop at a miss.

IBM's compilers do the same for an `__ea` pointer. A kernel cannot issue DMA, so at a miss the paged form
saves its variables and returns the page that it needs. When it is called again, it resumes at that access.

The accesses are numbered in the order of the text, and the variable `at` steers control through it:

    at == 0        running
    at == k        resuming at access k: everything before it is skipped
    at == STOPPED  leaving after a miss: everything is skipped
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from cellsim.errors import ProgramError
from cellsim.kernels.language.expansion import expand
from cellsim.kernels.language.operators import convert, operate
from cellsim.kernels.language.tree import (
    FIELDS,
    LANES,
    ArrayParameter,
    Assign,
    Call,
    Constant,
    Element,
    Expression,
    For,
    If,
    Jump,
    Operation,
    Program,
    Site,
    Statement,
    Store,
    Type,
    Variable,
    While,
    assigned_in,
    has_load,
    loads_in,
    reads_in,
    stores_in,
)

FRAME_BITS = 8
"""An entry of the page table is a page's number, followed by so many bits for its frame."""
SAVE_AREA = 2048
"""The bytes at the start of the cache in which a stopped kernel keeps its variables."""

_STOPPED = 1 << 14
_SITE = Site("software cache", Path(__file__).name, 1)
_WORDS = ArrayParameter("int", "cache_words", 0, 1)
_NUMBERS = ArrayParameter("double", "cache_numbers", 1, 1)
_TABLE = ArrayParameter("int", "cache_table", 2, 1)
_AT, _SHIFT, _STOP, _PAGE, _ENTRY, _PLACE = (
    Variable("int", f"cache_{name}") for name in ("at", "shift", "stop", "page", "entry", "place")
)


def paged_program(program: Program) -> Program:
    """The paged form of a kernel's tree.

    Its parameters are the cache as integers and as doubles, the page table, the access to resume at (0 to
    begin), log2 of a page's bytes, and the original parameters. Each original array is given as its virtual
    address in elements, its rows and its columns.

    Its results are the access that missed (0 at the end), the page that is needed, and the original results.
    """
    if any(array.type == "single" for array in program.arrays):
        raise ProgramError(f"kernel {program.name} cannot be paged in single precision")
    if any(array.size < 4 for array in program.arrays):
        raise ProgramError(
            f"kernel {program.name} cannot be paged, since it has an array of bytes or halfwords"
        )
    if any(LANES[part.type] > 1 for part in reads_in(program.body)):
        raise ProgramError(f"kernel {program.name} cannot be paged, since it has explicit vectors")
    program = expand(program, split_doubles=False)
    body = _Guard().block(_Flattener().block(program.body, 0))
    scratch = (_AT, _STOP, _PAGE, _ENTRY, _PLACE)
    saved = [variable for variable in dict.fromkeys(assigned_in(body)) if variable not in scratch]
    if 8 * len(saved) > SAVE_AREA:
        raise ProgramError(f"kernel {program.name} has too many variables to be paged")
    save: list[Statement] = []
    restore: list[Statement] = []
    for n, variable in enumerate(saved):
        slot = _element(_NUMBERS, _int(n)) if variable.type == "double" else _element(_WORDS, _int(2 * n))
        save.append(Store(slot, convert(variable, slot.type)))
        restore.append(Assign(variable, convert(slot, variable.type)))
    parameters: list[Variable | ArrayParameter] = [_WORDS, _NUMBERS, _TABLE, _AT, _SHIFT]
    for parameter in program.parameters.values():
        if isinstance(parameter, ArrayParameter):
            parameters += map(parameter.field, FIELDS[:3])
        else:
            parameters.append(parameter)
    return Program(
        f"paged_{program.name}",
        {parameter.name: parameter for parameter in parameters},
        [If(_op("greater", _AT, 0), restore, []), Call(body), If(_op("greater", _STOP, 0), save, [])],
        (_STOP, _PAGE, *program.results),
        returns_tuple=True,
    )


class _Flattener:
    """Rewrites statements so that each access is a statement of its own, and each loop is `while True`."""

    def __init__(self) -> None:
        self._temporaries = 0

    def block(self, body: list[Statement], depth: int) -> list[Statement]:
        return [flat for statement in body for flat in self._statement(statement, depth)]

    def _statement(self, statement: Statement, depth: int) -> Iterator[Statement]:
        self._temporaries = 0
        before: list[Statement] = []
        match statement:
            case Assign(target, value):
                last: Statement = Assign(target, self._without_loads(value, before))
            case Store(target, value):
                value = self._without_loads(value, before)
                last = Store(self._indexed(target, before), value)
            case If(condition, then, otherwise):
                # The outcome is kept, so that resuming at an access takes the same arm.
                outcome = Variable("bool", f"cache_outcome{depth}")
                before.append(Assign(outcome, self._without_loads(condition, before)))
                last = If(outcome, self.block(then, depth + 1), self.block(otherwise, depth + 1))
            case While(condition, body, site):
                test: list[Statement] = []
                if condition != Constant("bool", True):
                    test.append(If(self._without_loads(condition, test), [], [Jump("break")]))
                last = While(Constant("bool", True), test + self.block(body, depth + 1), site)
            case For(variable, start, stop, step, body, site):
                upcoming = Variable("int", f"cache_next{depth}")
                before.append(Assign(upcoming, start))
                if not isinstance(step, Constant):
                    raise ProgramError(f"{site}: a loop that is paged must have a constant step")
                rising = step.value > 0
                heading: list[Statement] = [
                    If(_op("less" if rising else "greater", upcoming, stop), [], [Jump("break")]),
                    Assign(variable, upcoming),
                    Assign(upcoming, _op("add", upcoming, step)),
                ]
                last = While(Constant("bool", True), heading + self.block(body, depth + 1), site)
            case Call(body):
                last = Call(self.block(body, depth))
            case _:
                last = statement
        yield from (*before, last)

    def _without_loads(self, expression: Expression, before: list[Statement]) -> Expression:
        match expression:
            case Element():
                element = self._indexed(expression, before)
                loaded = self._temporary(expression.type)
                before.append(Assign(loaded, element))
                return loaded
            case Operation("bool", "and" | "or" as name, (left, right)) if has_load(right):
                # The left side may be what keeps the right side's index in bounds.
                needed = self._temporary("bool")
                outcome = self._temporary("bool")
                arm: list[Statement] = []
                before += [Assign(outcome, self._without_loads(left, before)), Assign(needed, outcome)]
                arm.append(Assign(outcome, self._without_loads(right, arm)))
                before.append(If(needed, arm, []) if name == "and" else If(needed, [], arm))
                return outcome
            case Operation(kind, name, operands):
                return Operation(kind, name, tuple(self._without_loads(each, before) for each in operands))
        return expression

    def _indexed(self, element: Element, before: list[Statement]) -> Element:
        row = None if element.row is None else self._without_loads(element.row, before)
        return replace(element, row=row, column=self._without_loads(element.column, before))

    def _temporary(self, kind: Type) -> Variable:
        self._temporaries += 1
        return Variable(kind, f"cache_{kind}{self._temporaries}")


class _Guard:
    """Numbers the accesses of flattened statements, and puts every statement under the control of `at`."""

    def __init__(self) -> None:
        self._accesses = 0

    def block(self, body: list[Statement]) -> list[Statement]:
        guarded: list[Statement] = []
        after_hit: list[Statement] | None = None
        for accesses, group in groupby(body, _has_access):
            if accesses:
                for statement in group:
                    inner, after_hit = self._statement(statement)
                    guarded.append(If(self._not_past(), inner, []))
            elif after_hit is None:
                guarded.append(If(_op("equal", _AT, 0), list(group), []))
            else:
                after_hit += group
        return guarded

    def _not_past(self) -> Expression:
        return _op("less_equal", _AT, self._accesses)

    def _statement(self, statement: Statement) -> tuple[list[Statement], list[Statement] | None]:
        """The guarded statement and, if it is an access, the list to which the code after it is appended."""
        match statement:
            case If(condition, then, otherwise):
                return [If(condition, self.block(then), self.block(otherwise))], None
            case While(_, body, site):
                inner = self.block(body)
                return [While(self._not_past(), inner, site)], None
            case Call(body):
                return [Call(self.block(body))], None
            case Assign(target, Element() as element):
                return self._access(element, Assign(target, _cached(element)))
            case Store(element, value):
                return self._access(element, Store(_cached(element), value))
        raise AssertionError(statement)

    def _access(self, element: Element, action: Statement) -> tuple[list[Statement], list[Statement]]:
        self._accesses += 1
        array = element.array
        place = element.column
        if element.row is not None:
            place = _op("add", _op("multiply", element.row, array.field("columns")), place)
        miss: list[Statement] = [
            Assign(_STOP, _int(self._accesses)),
            Assign(_AT, _int(_STOPPED)),
            Jump("return"),
        ]
        slot = _op("and", _PAGE, _op("subtract", _TABLE.field("columns"), 1))
        text: list[Statement] = [
            Assign(_PLACE, _op("add", array.field("data"), place)),
            Assign(_PAGE, _op("shift_right", _PLACE, _page_bits(element))),
            Assign(_ENTRY, _element(_TABLE, slot)),
            If(_op("not_equal", _op("shift_right", _ENTRY, FRAME_BITS), _PAGE), miss, []),
            Assign(_AT, _int(0)),
            action,
        ]
        return text, text


def _page_bits(element: Element) -> Expression:
    """log2 of the number of such elements in a page."""
    return _op("subtract", _SHIFT, 2 if element.type == "int" else 3)


def _cached(element: Element) -> Element:
    """Where the element is, once its entry has been found in the table."""
    frame = _op("and", _ENTRY, (1 << FRAME_BITS) - 1)
    move = _op("shift_left", _op("subtract", frame, _PAGE), _page_bits(element))
    return _element(_WORDS if element.type == "int" else _NUMBERS, _op("add", _PLACE, move))


def _has_access(statement: Statement) -> bool:
    return bool(stores_in([statement]) or loads_in([statement]))


def _element(array: ArrayParameter, index: Expression) -> Element:
    return Element(array.type, array, None, index, _SITE)


def _int(value: int) -> Constant:
    return Constant("int", value)


def _op(name: str, left: Expression, right: Expression | int) -> Expression:
    return operate(name, [left, _int(right) if isinstance(right, int) else right], "double")
