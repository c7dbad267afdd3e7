"""What stays fixed in a counted loop, and which indices step with it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from cellsim.kernels.language.jumps import escapes
from cellsim.kernels.language.tree import (
    Assign,
    Call,
    Constant,
    Element,
    Expression,
    For,
    Operation,
    Statement,
    Variable,
    While,
    assigned_in,
    bodies_of,
    inputs_of,
    parts_of,
    statements_in,
    stores_in,
)


@dataclass(frozen=True)
class Affine:
    """An index as `slope * variable + offset + sum(factor * term)`, where the loop changes no term."""

    slope: int = 0
    offset: int = 0
    terms: tuple[tuple[int, Expression], ...] = ()

    def plus(self, factor: int, other: Affine) -> Affine:
        """`self + factor * other`."""
        scaled = tuple((factor * weight, term) for weight, term in other.terms)
        return Affine(
            self.slope + factor * other.slope, self.offset + factor * other.offset, self.terms + scaled
        )


class LoopFacts:
    """The analysis of one `for` loop."""

    def __init__(self, loop: For) -> None:
        self.loop = loop
        self.assigned = Counter(assigned_in(loop.body))
        self.written = {element.array for element in stores_in(loop.body)}
        self.carried: set[Variable] = set()
        """The variables whose value can come from the pass before."""
        self._find_carried(loop.body, set())
        self._definitions = {
            statement.target: statement.value
            for statement in statements_in(loop.body)
            if isinstance(statement, Assign)
            and self.assigned[statement.target] == 1
            and statement.target not in self.carried
        }

    def is_fixed(self, expression: Expression) -> bool:
        """Whether `expression` has the same value in every pass."""
        return not any(
            part.array in self.written
            if isinstance(part, Element)
            else part == self.loop.variable or part in self.assigned
            for part in parts_of(expression)
        )

    def affine(self, index: Expression) -> Affine | None:
        """`index` in terms of the loop's variable, if it is such a function of it."""
        match index:
            case Constant(value=value):
                return Affine(offset=int(value))
            case Variable() if index == self.loop.variable:
                return Affine(slope=1)
            case Variable() if index in self._definitions:
                return self.affine(self._definitions[index])
            case Operation(name="add" | "subtract", operands=(left, right)):
                first, second = self.affine(left), self.affine(right)
                return first and second and first.plus(1 if index.name == "add" else -1, second)
            case Operation(
                name="multiply", operands=(Constant(value=by), other) | (other, Constant(value=by))
            ):
                scaled = self.affine(other)
                return scaled and Affine().plus(int(by), scaled)
        return Affine(terms=((1, index),)) if self.is_fixed(index) else None

    def _find_carried(self, body: list[Statement], certain: set[Variable]) -> set[Variable]:
        """Note each read of a variable that is not `certain` to be set in this pass; give those that are."""
        certain = set(certain)
        for statement in body:
            reads = (part for part in parts_of(*inputs_of(statement)) if isinstance(part, Variable))
            self.carried.update(read for read in reads if read in self.assigned and read not in certain)
            after = [self._find_carried(inner, certain) for inner in bodies_of(statement)]
            if isinstance(statement, Assign):
                certain.add(statement.target)
            elif len(after) == 2:
                certain = after[0] & after[1]
        return certain


def counters_in(body: list[Statement]) -> set[Variable]:
    """The variables that `body` changes only by adding or subtracting a constant."""
    steps: Counter[Variable] = Counter()
    for statement in statements_in(body):
        match statement:
            case Assign(target, Operation("int", "add" | "subtract", (old, Constant()))) if old == target:
                steps[target] += 1
    return {variable for variable, times in Counter(assigned_in(body)).items() if steps[variable] == times}


def is_innermost(body: list[Statement]) -> bool:
    """Whether `body` holds no loop."""
    return not any(isinstance(statement, For | While) for statement in statements_in(body))


def is_straight(body: list[Statement]) -> bool:
    """Whether `body` holds no loop and no jump, so that it always runs to its end."""
    calls = any(isinstance(statement, Call) for statement in statements_in(body))
    return is_innermost(body) and not calls and not escapes(body)
