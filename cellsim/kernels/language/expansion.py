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


def expand(program: Program, split_doubles: bool) -> Program:
    """`program` with its unrolled loops copied out, and a variable for each element of a local array.

    The branches and loops that remain keep their counters. With `split_doubles`, every vector of two lanes
    becomes two scalars. The result is `program` itself if there is nothing to do.
    """
    parts = [*tree.reads_in(program.body), *tree.assigned_in(program.body)]
    body = program.body
    if any(map(_is_indexed, parts)) or any(isinstance(each, Unrolled) for each in tree.statements_in(body)):
        expander = _Expander()
        body = expander.block(body)
        body = _without_unused_constants(body, expander.read | set(program.results))
    if split_doubles and any(LANES[part.type] == 2 for part in parts):
        body = _Splitter().block(body)
    return program if body is program.body else replace(program, body=body)


def _is_indexed(part: Expression) -> bool:
    return isinstance(part, LocalElement) or (isinstance(part, Operation) and part.name == "look_up")


class _Expander(Copier):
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
    """Turns each vector of two lanes into two scalars."""

    def __init__(self) -> None:
        self._serials = itertools.count()

    def block(self, body: list[Statement]) -> list[Statement]:
        return [split for statement in body for split in self._statement(statement)]

    def _statement(self, statement: Statement) -> list[Statement]:
        match statement:
            case Assign(target, value) if LANES[target.type] == 2:
                return self._assign(target, value)
            case Store(target, value) if LANES[target.type] == 2:
                return self._store(target, value)
            case Assign(target, value):
                statement = Assign(target, _lane(value, 0))
            case Store(target, value):
                statement = Store(_element_lane(target, 0), _lane(value, 0))
            case If() | tree.While():
                statement = replace(statement, condition=_lane(statement.condition, 0))
            case tree.For(_, start, stop, step):
                statement = replace(
                    statement, start=_lane(start, 0), stop=_lane(stop, 0), step=_lane(step, 0)
                )
        return [_with_bodies(statement, self.block)]

    def _assign(self, target: Variable, value: Expression) -> list[Statement]:
        first, second = (Assign(_variable_lane(target, lane), _lane(value, lane)) for lane in range(2))
        before: list[Statement] = []
        if first.target in tree.parts_of(second.value):
            second.value = self._kept(second.value, before)
        return [*before, first, second]

    def _store(self, target: Element, value: Expression) -> list[Statement]:
        """Everything is read before either lane is stored."""
        before: list[Statement] = []
        values = [self._kept(_lane(value, lane), before) for lane in range(2)]
        if tree.has_load(*tree.operands_of(target)):
            row = None if target.row is None else self._kept(_lane(target.row, 0), before)
            target = replace(target, row=row, column=self._kept(_lane(target.column, 0), before))
        return [*before, *(Store(_element_lane(target, lane), values[lane]) for lane in range(2))]

    def _kept(self, value: Expression, before: list[Statement]) -> Variable:
        copy = Variable(value.type, f"lane.kept_{next(self._serials)}")
        before.append(Assign(copy, value))
        return copy


def _lane(expression: Expression, lane: int) -> Expression:
    """One lane of a vector of two. Any other expression is given whole, with those inside it split."""
    is_split = LANES[expression.type] == 2
    match expression:
        case Variable() if is_split:
            return _variable_lane(expression, lane)
        case Element():
            return _element_lane(expression, lane)
        case Operation(_, "extract", (vector, Constant(value=chosen))) if LANES[vector.type] == 2:
            return _lane(vector, int(chosen))
        case Operation(_, "splat" | "pack", scalars) if is_split:
            return _lane(scalars[lane % len(scalars)], 0)
        case Operation(_, "shuffle", operands) if is_split:
            number = operands[2 + lane]
            assert isinstance(number, Constant)
            which, chosen = divmod(int(number.value), 2)
            return _lane(operands[which], chosen)
        case Operation(kind, name, operands):
            lanes = tuple(_lane(operand, lane) for operand in operands)
            return Operation(SCALAR[kind] if is_split else kind, name, lanes)
    return expression


def _variable_lane(variable: Variable, lane: int) -> Variable:
    name, _, serial = variable.name.rpartition("_")
    return Variable(SCALAR[variable.type], f"{name}.{lane}_{serial}")


def _element_lane(element: Element, lane: int) -> Element:
    row = None if element.row is None else _lane(element.row, 0)
    column = _lane(element.column, 0)
    if LANES[element.type] != 2:
        return replace(element, row=row, column=column)
    if lane and isinstance(column, Constant):
        column = Constant("int", column.value + 1)
    elif lane:
        column = Operation("int", "add", (column, Constant("int", 1)))
    return Element(SCALAR[element.type], element.array, row, column, element.site)
