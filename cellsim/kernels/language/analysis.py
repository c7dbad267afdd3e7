"""Analyses of the tree: where jumps lead, what is invariant in a loop, and which indices are affine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from cellsim.kernels.language import tree
from cellsim.kernels.language.tree import Expression, Statement, Variable


def escapes(body: list[Statement]) -> set[str]:
    """The kinds of jump by which control can leave `body`."""
    kinds: set[str] = set()
    for statement in body:
        match statement:
            case tree.Jump(kind):
                kinds.add(kind)
            case tree.For() | tree.While() | tree.Unrolled():
                kinds |= escapes(statement.body) & {"return"}
            case tree.If():
                kinds |= escapes(statement.then + statement.otherwise)
    return kinds


def can_finish(body: list[Statement]) -> bool:
    """Whether control can run off the end of `body`."""
    match body:
        case [*_, tree.Jump()]:
            return False
        case [*_, tree.If(_, then, otherwise)]:
            return can_finish(then) or can_finish(otherwise)
        case [*_, tree.While(tree.Constant(value=True), inner)]:
            return "break" in escapes(inner)
    return True


def is_innermost(body: list[Statement]) -> bool:
    """Whether `body` holds no loop, other than those that are unrolled."""
    return not any(isinstance(statement, tree.For | tree.While) for statement in tree.statements_in(body))


def is_straight(body: list[Statement]) -> bool:
    """Whether `body` holds no jump, and no loop that is not unrolled, so that it always runs to its end."""
    straight = (tree.Assign, tree.Store, tree.If, tree.Unrolled)
    return all(isinstance(each, straight) for each in tree.statements_in(body))


def certain_loads(*expressions: Expression) -> Iterator[tree.Element]:
    """The loads in the expressions that no `and` or `or` can skip."""
    for expression in expressions:
        operands = tree.operands_of(expression)
        match expression:
            case tree.Element():
                yield expression
            case tree.Operation("bool", "and" | "or"):
                operands = operands[:1]
        yield from certain_loads(*operands)


def induction_variables(body: list[Statement]) -> set[Variable]:
    """The variables that `body` changes only by adding or subtracting a constant."""
    steps: Counter[Variable] = Counter()
    for statement in tree.statements_in(body):
        match statement:
            case tree.Assign(target, tree.Operation("int", "add" | "subtract", (old, tree.Constant()))):
                steps[target] += old == target
    return {
        variable for variable, times in Counter(tree.assigned_in(body)).items() if steps[variable] == times
    }


def sums_of(loop: tree.For) -> tuple[Variable, ...]:
    """The float variables to which one statement of a straight loop adds, and which it does not else use."""
    if not is_straight(loop.body):
        return ()
    assigned = Counter(tree.assigned_in(loop.body))
    reads = Counter(part for part in tree.reads_in(loop.body) if isinstance(part, Variable))
    statements = list(tree.statements_in(loop.body))
    copied = tree.assigned_in([each for each in statements if isinstance(each, tree.Unrolled)])
    return tuple(
        each.target
        for each in statements
        if isinstance(each, tree.Assign) and each.target in _addends(each.value)
        if assigned[each.target] == reads[each.target] == 1
        if each.target not in copied and not isinstance(each.target, tree.LocalElement)
    )


def _addends(value: Expression) -> tuple[Expression, ...]:
    """The operands that a scalar floating-point operation adds, as they are, to something else."""
    match value:
        case tree.Operation("single" | "double", "add", operands):
            return operands
        case tree.Operation("single" | "double", "subtract", (addend, _)):
            return (addend,)
        case tree.Operation("single" | "double", "fma" | "fnms", (_, _, addend)):
            return (addend,)
    return ()


@dataclass(frozen=True)
class Affine:
    """An index as `slope * variable + offset + sum(factor * term)`, where each term is loop-invariant."""

    slope: int = 0
    offset: int = 0
    terms: tuple[tuple[int, Expression], ...] = ()

    @property
    def has_load(self) -> bool:
        """Whether any of its terms reads memory."""
        return tree.has_load(*(term for _, term in self.terms))

    def plus(self, factor: int, other: Affine) -> Affine:
        """`self + factor * other`."""
        slope = self.slope + factor * other.slope
        offset = self.offset + factor * other.offset
        scaled = tuple((factor * weight, term) for weight, term in other.terms)
        return Affine(slope, offset, self.terms + scaled)


class LoopAnalysis:
    """What one `for` loop changes, and what it carries from one pass to the next."""

    def __init__(self, loop: tree.For) -> None:
        self.loop = loop
        self.assigned = Counter(tree.assigned_in(loop.body))
        self.written = {element.array for element in tree.stores_in(loop.body)}
        self.carried: set[Variable] = set()
        """The variables whose value can come from the pass before."""
        self._find_carried(loop.body, set())
        self._definitions = {
            statement.target: statement.value
            for statement in tree.statements_in(loop.body)
            if isinstance(statement, tree.Assign)
            and self.assigned[statement.target] == 1
            and statement.target not in self.carried
            and not isinstance(statement.target, tree.LocalElement)
        }

    def is_invariant(self, expression: Expression) -> bool:
        """Whether `expression` has the same value in every pass."""
        for part in tree.parts_of(expression):
            if isinstance(part, tree.Element) and part.array in self.written:
                return False
            if part == self.loop.variable or part in self.assigned or isinstance(part, tree.LocalElement):
                return False
        return True

    def affine(self, index: Expression) -> Affine | None:
        """`index` as an affine function of the loop's variable, if it is one."""
        match index:
            case tree.Constant(value=value):
                return Affine(offset=int(value))
            case Variable() if index == self.loop.variable:
                return Affine(slope=1)
            case Variable() if index in self._definitions:
                return self.affine(self._definitions[index])
            case tree.Operation(name="add" | "subtract", operands=operands):
                left, right = map(self.affine, operands)
                sign = 1 if index.name == "add" else -1
                return left.plus(sign, right) if left and right else None
            case tree.Operation(_, "multiply", (tree.Constant(_, by), other) | (other, tree.Constant(_, by))):
                scaled = self.affine(other)
                return Affine().plus(int(by), scaled) if scaled else None
        return Affine(terms=((1, index),)) if self.is_invariant(index) else None

    def _find_carried(self, body: list[Statement], defined: set[Variable]) -> set[Variable]:
        """Note the variables that `body` may read before this pass has set them.

        `defined` holds the variables that are certainly set before `body`. The result holds those after it.
        """
        for statement in body:
            for part in tree.parts_of(*tree.inputs_of(statement)):
                if isinstance(part, Variable) and part in self.assigned and part not in defined:
                    self.carried.add(part)
            inside = defined | {statement.variable} if isinstance(statement, tree.Unrolled) else defined
            after = [self._find_carried(inner, inside) for inner in tree.bodies_of(statement)]
            if isinstance(statement, tree.Assign):
                defined = defined | {statement.target}
            elif isinstance(statement, tree.If):
                defined = after[0] & after[1]
        return defined
