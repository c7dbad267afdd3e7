"""The tree that the compiler takes: without `Unrolled` loops, local arrays or look-ups in tuples."""

import itertools
from collections.abc import Callable
from dataclasses import replace

from cellsim.kernels.language import tree
from cellsim.kernels.language.tree import (
    LANES,
    SCALAR,
    Assign,
    Constant,
    Element,
    Expression,
    If,
    LocalElement,
    Operation,
    Program,
    Statement,
    Store,
    Unrolled,
    Variable,
)
from cellsim.kernels.language.unrolling import Copier


def expand(program: Program, split_doubles: bool, split_all: bool = False) -> Program:
    """`program` with its unrolled loops copied out, and a variable for each element of a local array.

    The branches and loops that remain keep their counters. With `split_doubles`, every vector of two lanes
    becomes two scalars. With `split_all`, every vector becomes scalars. The result is `program` itself if
    there is nothing to do.
    """
    parts = [*tree.reads_in(program.body), *tree.assigned_in(program.body)]
    body = program.body
    if any(map(_is_indexed, parts)) or any(isinstance(each, Unrolled) for each in tree.statements_in(body)):
        expander = _Expander()
        body = expander.block(body)
        body = _without_unused_constants(body, expander.read | set(program.results))
    widest = 1
    if split_all:
        widest = 4
    elif split_doubles:
        widest = 2
    if any(1 < LANES[part.type] <= widest for part in parts):
        body = _Splitter(widest).block(body)
    return program if body is program.body else replace(program, body=body)


def _is_indexed(part: Expression) -> bool:
    return isinstance(part, LocalElement) or (isinstance(part, Operation) and part.name == "look_up")


class _Expander(Copier):
    """A copier that writes out unrolled loops, and turns the elements of local arrays into variables."""

    def __init__(self) -> None:
        super().__init__()
        self.read: set[Variable] = set()
        """The variables that the copy reads."""

    def fold(self, expression: Expression) -> Expression:
        folded = super().fold(expression)
        if isinstance(folded, Variable):
            self.read.add(folded)
        return folded

    def place(self, variable: Variable) -> Variable:
        folded = super().place(variable)
        if not isinstance(folded, LocalElement):
            return folded
        name, _, serial = folded.name.rpartition("_")
        indices = ",".join(str(index.value) for index in folded.indices if isinstance(index, Constant))
        return Variable(folded.type, f"{name}[{indices}]_{serial}")

    def can_drop(self, branch: If) -> bool:
        return branch.counter is None


def _without_unused_constants(body: list[Statement], read: set[Variable]) -> list[Statement]:
    """Drop the assignments of constants that folding has left without a reader."""
    return [
        _with_bodies(each, lambda inner: _without_unused_constants(inner, read))
        for each in body
        if not (isinstance(each, Assign) and isinstance(each.value, Constant) and each.target not in read)
    ]


def _with_bodies(statement: Statement, change: Callable[[list[Statement]], list[Statement]]) -> Statement:
    """`statement` with a change made to each list of statements directly inside it."""
    if isinstance(statement, If):
        return replace(statement, then=change(statement.then), otherwise=change(statement.otherwise))
    if isinstance(statement, tree.Call | tree.While | tree.For):
        return replace(statement, body=change(statement.body))
    return statement


class _Splitter:
    """Turns each vector of up to `widest` lanes into scalars."""

    def __init__(self, widest: int) -> None:
        self._widest = widest
        self._serials = itertools.count()

    def block(self, body: list[Statement]) -> list[Statement]:
        return [split for statement in body for split in self._statement(statement)]

    def _is_split(self, expression: Expression) -> bool:
        return 1 < LANES[expression.type] <= self._widest

    def _statement(self, statement: Statement) -> list[Statement]:
        match statement:
            case Assign(target, value) if self._is_split(target):
                return self._assign(target, value)
            case Store(target, value) if self._is_split(target):
                return self._store(target, value)
            case Assign(target, value):
                statement = Assign(target, self._lane(value, 0))
            case Store(target, value):
                statement = Store(self._element_lane(target, 0), self._lane(value, 0))
            case If() | tree.While():
                statement = replace(statement, condition=self._lane(statement.condition, 0))
            case tree.For():
                start, stop, step = (self._lane(bound, 0) for bound in tree.inputs_of(statement))
                statement = replace(statement, start=start, stop=stop, step=step)
        return [_with_bodies(statement, self.block)]

    def _assign(self, target: Variable, value: Expression) -> list[Statement]:
        """A lane that reads an earlier lane of the target is computed before that one is set."""
        before: list[Statement] = []
        assignments: list[Assign] = []
        for lane in range(LANES[target.type]):
            part = self._lane(value, lane)
            if any(earlier.target in tree.parts_of(part) for earlier in assignments):
                part = self._kept(part, before)
            assignments.append(Assign(_variable_lane(target, lane), part))
        return [*before, *assignments]

    def _store(self, target: Element, value: Expression) -> list[Statement]:
        """Everything is read before any lane is stored."""
        before: list[Statement] = []
        lanes = range(LANES[target.type])
        values = [self._kept(self._lane(value, lane), before) for lane in lanes]
        if tree.has_load(*tree.operands_of(target)):
            row = None if target.row is None else self._kept(self._lane(target.row, 0), before)
            target = replace(target, row=row, column=self._kept(self._lane(target.column, 0), before))
        return [*before, *(Store(self._element_lane(target, lane), values[lane]) for lane in lanes)]

    def _kept(self, value: Expression, before: list[Statement]) -> Variable:
        copy = Variable(value.type, f"lane.kept_{next(self._serials)}")
        before.append(Assign(copy, value))
        return copy

    def _lane(self, expression: Expression, lane: int) -> Expression:
        """One lane of a vector to split. Anything else is given whole, with the vectors inside it split."""
        is_split = self._is_split(expression)
        match expression:
            case Variable() if is_split:
                return _variable_lane(expression, lane)
            case Element():
                return self._element_lane(expression, lane)
            case Operation(_, "extract", (vector, Constant(value=chosen))) if self._is_split(vector):
                return self._lane(vector, int(chosen))
            case Operation(_, "splat" | "pack", scalars) if is_split:
                return self._lane(scalars[lane % len(scalars)], 0)
            case Operation(kind, "shuffle", operands) if is_split:
                number = operands[2 + lane]
                assert isinstance(number, Constant)
                which, chosen = divmod(int(number.value), LANES[kind])
                return self._lane(operands[which], chosen)
            case Operation(kind, name, operands):
                lanes = tuple(self._lane(operand, lane) for operand in operands)
                return Operation(SCALAR[kind] if is_split else kind, name, lanes)
        return expression

    def _element_lane(self, element: Element, lane: int) -> Element:
        row = None if element.row is None else self._lane(element.row, 0)
        column = self._lane(element.column, 0)
        if not self._is_split(element):
            return replace(element, row=row, column=column)
        if lane and isinstance(column, Constant):
            column = Constant("int", column.value + lane)
        elif lane:
            column = Operation("int", "add", (column, Constant("int", lane)))
        return Element(SCALAR[element.type], element.array, row, column, element.site)


def _variable_lane(variable: Variable, lane: int) -> Variable:
    name, _, serial = variable.name.rpartition("_")
    return Variable(SCALAR[variable.type], f"{name}.{lane}_{serial}")
