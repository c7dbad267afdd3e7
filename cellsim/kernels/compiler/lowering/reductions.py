"""The reductions of a vectorised loop: how they are recognised, and how their lanes are combined.

Each lane keeps a partial result. Where the order of the passes matters, as between equal maxima, a lane also
keeps the position of its last change. Combining two lanes then replays the later change on the earlier one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from cellsim.kernels.compiler.instructions import Register
from cellsim.kernels.compiler.selector import Selector
from cellsim.kernels.language.analysis import LoopAnalysis
from cellsim.kernels.language.tree import (
    FLOATS,
    Assign,
    Expression,
    If,
    Operation,
    Statement,
    Variable,
    parts_of,
    reads_in,
)

_STRICT_ORDERS = ("less", "greater")
_ORDERS = (*_STRICT_ORDERS, "less_equal", "greater_equal")
_OPPOSITES = dict(zip(_ORDERS, reversed(_ORDERS), strict=True))

Partial = dict[Variable, Register]
"""The registers that hold a reduction's variables."""


class NotVectorisable(Exception):
    """The loop stays scalar, for the reason that the message gives."""


@dataclass(frozen=True)
class Reduction:
    """Variables that a loop changes together."""

    variables: tuple[Variable, ...]
    operation: str | None = None
    """The operation that combines two partial results, if their order does not matter."""
    position: Variable | None = None
    """Otherwise, the variable that holds the position of the last change."""
    test: Expression | None = None
    """Whether a later change replaces an earlier one, in terms of the variables and their `_later` forms."""

    @property
    def state(self) -> tuple[Variable, ...]:
        """All that a lane keeps."""
        return (*self.variables, self.position) if self.position else self.variables

    @property
    def starts_at_zero(self) -> bool:
        """Whether the value from before the loop must count only once, and so joins at the end."""
        return self.operation in ("add", "xor")

    def combine(self, selector: Selector, copies: list[Partial], lanes: int) -> Partial:
        """The scalar results, from the vectors that the copies of the loop's body have kept."""
        while len(copies) > 1:
            copies = [*copies[2:], self._merge(selector, copies[0], copies[1])]
        (total,) = copies
        distance = lanes // 2
        while distance:
            rotation = [(lane + distance) % lanes for lane in range(lanes)]
            rotated = {
                each: selector.shuffle(each.type, total[each], total[each], rotation) for each in total
            }
            total = self._merge(selector, total, rotated)
            distance //= 2
        return {each: selector.extract(each.type, total[each], 0, lanes) for each in self.variables}

    def _merge(self, selector: Selector, first: Partial, second: Partial) -> Partial:
        if self.operation:
            return {
                each: selector.operate(self.operation, each.type, first[each], second[each]) for each in first
            }

        def chosen(takes_second: Register) -> Partial:
            return {
                each: selector.operate("select", each.type, takes_second, second[each], first[each])
                for each in first
            }

        assert self.position
        second_is_later = selector.operate("greater", "int", second[self.position], first[self.position])
        if not self.test:
            return chosen(second_is_later)
        first_is_later = selector.operate("not", "bool", second_is_later)
        values = chosen(first_is_later) | {
            _later(each): value for each, value in chosen(second_is_later).items()
        }
        later_wins = _evaluate(selector, self.test, values)
        first_wins = selector.operate("xor", "bool", second_is_later, later_wins)
        return chosen(selector.operate("not", "bool", first_wins))


def plan_reductions(
    analysis: LoopAnalysis, read_outside: Collection[Variable]
) -> tuple[list[Statement], list[Reduction]]:
    """The loop's body with the positions noted, and its reductions. Only these may pass between passes."""
    planner = _Planner(analysis, read_outside)
    body = planner.rewrite(analysis.loop.body)
    reads = Counter(part for part in reads_in(analysis.loop.body) if isinstance(part, Variable))
    for variable in analysis.assigned:
        if variable in analysis.carried and planner.reduction_reads[variable] < reads[variable]:
            name = variable.name.rpartition("_")[0]
            raise NotVectorisable(
                f"{name} is a float that each pass takes from the last, and only a plain search, "
                "or a sum with the option reorder, can change its order"
                if variable.type in FLOATS
                else f"each pass needs {name} from the last"
            )
    return body, list(planner.reductions.values())


class _Planner:
    """The search of a loop's body for its reductions."""

    def __init__(self, analysis: LoopAnalysis, read_outside: Collection[Variable]) -> None:
        self._analysis = analysis
        self._read_outside = read_outside
        self.reductions: dict[Variable, Reduction] = {}
        """Each reduction, by its first variable."""
        self.reduction_reads: Counter[Variable] = Counter()

    def rewrite(self, body: list[Statement]) -> list[Statement]:
        return [new for statement in body for new in self._statement(statement)]

    def _statement(self, statement: Statement) -> list[Statement]:
        analysis = self._analysis
        match statement:
            case Assign(target, value) if target in analysis.carried and analysis.assigned[target] == 1:
                if operation := self._order_free_operation(target, value):
                    self.reductions[target] = Reduction((target,), operation)
                    self.reduction_reads[target] += 1
                elif search := _as_search(statement):
                    return [self._search(search) or statement]
            case Assign(target) if target in self._read_outside:
                reduction = Reduction((target,), position=_position_of(target))
                self.reductions[target] = reduction
                return [statement, Assign(_position_of(target), analysis.loop.variable)]
            case If(condition, then, otherwise):
                return [self._search(statement) or If(condition, self.rewrite(then), self.rewrite(otherwise))]
        return [statement]

    def _order_free_operation(self, target: Variable, value: Expression) -> str | None:
        if target in self._analysis.loop.sums:
            return "add"
        match value:
            case Operation("int" | "bool", "add" | "and" | "or" | "xor" | "min" | "max", operands):
                return value.name if target in operands else None
            case Operation("int", "subtract", (old, _)) if old == target:
                return "add"
            case Operation(_, "min" | "max", (old, Operation(name="abs"))) if old == target:
                return value.name  # Equal magnitudes have equal bits.
        return None

    def _search(self, branch: If) -> If | None:
        """If `branch` keeps the best element so far, note its reduction, and add the position to its arm."""
        analysis = self._analysis
        condition = branch.condition
        arm = branch.then
        is_order = isinstance(condition, Operation) and condition.name in _ORDERS
        if not arm and isinstance(condition, Operation) and is_order and condition.operands[0].type == "int":
            # Only integers have an opposite of each order. A float may be a NaN.
            condition = replace(condition, name=_OPPOSITES[condition.name])
            arm = branch.otherwise
        elif branch.otherwise:
            return None
        new = {each.target: each.value for each in arm if isinstance(each, Assign)}
        reads_changes = not (analysis.carried | new.keys()).isdisjoint(parts_of(*new.values()))
        if len(new) != len(arm) or reads_changes or any(analysis.assigned[each] > 1 for each in new):
            return None
        tests = [_replay(term, new, analysis.carried) for term in _terms(condition, "and")]
        found = [test for test in tests if test]
        if len(found) != 1:
            return None
        (test,) = found
        self.reduction_reads.update(part for part in parts_of(test) if isinstance(part, Variable))
        first = next(iter(new))
        self.reductions[first] = Reduction(tuple(new), position=_position_of(first), test=test)
        return If(condition, [*arm, Assign(_position_of(first), analysis.loop.variable)], [])


def _as_search(statement: Assign) -> If | None:
    """`best = max(best, x)` as `if x > best: best = x`."""
    match statement.value:
        case Operation(_, "min" | "max" as name, (old, new)) if old == statement.target:
            beats = Operation("bool", "less" if name == "min" else "greater", (new, old))
            return If(beats, [Assign(statement.target, new)], [])
    return None


def _replay(
    test: Expression, new: Mapping[Variable, Expression], carried: set[Variable]
) -> Expression | None:
    """`x > best`, or `x > best or x == best and y > second`, with the `_later` variables for x and y."""

    def replayed(comparison: Expression, names: tuple[str, ...]) -> Operation | None:
        if isinstance(comparison, Operation) and comparison.name in names:
            for old in carried & new.keys():
                if comparison.operands == (new[old], old):
                    return replace(comparison, operands=(_later(old), old))
                if comparison.operands == (old, new[old]):
                    return replace(comparison, operands=(old, _later(old)))
        return None

    first, *ties = _terms(test, "or")
    if not ties:
        return replayed(first, _ORDERS)
    tie = _terms(ties[0], "and")
    if len(ties) != 1 or len(tie) != 2:
        return None
    best = replayed(first, _STRICT_ORDERS)
    same = replayed(tie[0], ("equal",))
    second = replayed(tie[1], _ORDERS)
    if best and same and second and set(best.operands) == set(same.operands):
        return Operation("bool", "or", (best, Operation("bool", "and", (same, second))))
    return None


def _terms(condition: Expression, name: str) -> list[Expression]:
    if isinstance(condition, Operation) and condition.name == name:
        return [term for operand in condition.operands for term in _terms(operand, name)]
    return [condition]


def _evaluate(selector: Selector, test: Expression, values: Partial) -> Register:
    if isinstance(test, Variable):
        return values[test]
    assert isinstance(test, Operation)
    operands = [_evaluate(selector, operand, values) for operand in test.operands]
    return selector.operate(test.name, test.operands[0].type, *operands)


def _later(variable: Variable) -> Variable:
    return Variable(variable.type, f"{variable.name}#later")


def _position_of(variable: Variable) -> Variable:
    return Variable("int", f"{variable.name}#position")
