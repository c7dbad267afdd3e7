"""Whether a loop can take several elements at a time without changing a bit of its results."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from cellsim.kernels.language.loops import Affine, LoopFacts, is_straight
from cellsim.kernels.language.tree import (
    BYTES,
    FLOATS,
    Assign,
    Constant,
    Element,
    Expression,
    For,
    If,
    Operation,
    Statement,
    Variable,
    parts_of,
    reads_in,
    statements_in,
    stores_in,
)
from cellsim.kernels.processors.instructions import QUADWORD, Processor

_STRICT_ORDERS = ("less", "greater")
_ORDERS = (*_STRICT_ORDERS, "less_equal", "greater_equal")


class NotVectorisable(Exception):
    """Its text says why the loop stays scalar."""


@dataclass(frozen=True)
class VectorPlan:
    """How many elements go in a register, and the operation that merges the lanes of each running result."""

    lanes: int
    merges: dict[Variable, str]


def plan_vectors(loop: For, processor: Processor, select: bool) -> VectorPlan:
    """The plan for an innermost loop, or `NotVectorisable`."""
    if not is_straight(loop.body):
        raise NotVectorisable("it can end a pass early, by break, continue or return")
    if loop.step != Constant("int", 1):
        raise NotVectorisable("its step is not 1")
    if not select and any(isinstance(statement, If) for statement in statements_in(loop.body)):
        raise NotVectorisable("it has a condition, and select is off")
    facts = LoopFacts(loop)
    varying = [part for part in reads_in(loop.body) if not facts.is_fixed(part)] + list(stores_in(loop.body))
    types = {part.type for part in varying} | {variable.type for variable in facts.assigned}
    if not all(("load", kind) in processor.vector for kind in types - {"bool"}):
        raise NotVectorisable("VMX has no doubles")
    _check_accesses(facts, [part for part in varying if isinstance(part, Element)])
    if any(map(_needs_scalar_divide, varying)):
        raise NotVectorisable("it divides integers by something other than a power of 2")
    return VectorPlan(QUADWORD // max(map(BYTES.__getitem__, types), default=4), _merges(facts))


def _check_accesses(facts: LoopFacts, elements: list[Element]) -> None:
    columns: dict[str, Affine] = {}
    for element in elements:
        name = element.array.name
        row = facts.affine(element.row or Constant("int", 0))
        column = facts.affine(element.column)
        if not row or not column:
            raise NotVectorisable(f"it indexes {name} indirectly")
        if row.slope or column.slope != 1:
            raise NotVectorisable(f"it does not walk along {name} one element at a time")
        if columns.setdefault(name, column) != column and element.array in facts.written:
            raise NotVectorisable(f"one pass may write an element of {name} that another uses")


def _needs_scalar_divide(part: Expression) -> bool:
    match part:
        case Operation(name="floor_divide" | "modulo", operands=(_, divisor)):
            return not (
                isinstance(divisor, Constant) and divisor.value > 0 and int(divisor.value).bit_count() == 1
            )
    return False


def _merges(facts: LoopFacts) -> dict[Variable, str]:
    """Every value that is carried from pass to pass must be a running result that order does not affect."""
    body = facts.loop.body
    reads = Counter(part for part in reads_in(body) if isinstance(part, Variable))
    # What is merely set, such as the place of a maximum, is merged by a compare and a select.
    merges = {variable: "or" if variable.type == "bool" else "max" for variable in facts.assigned}
    harmless: Counter[Variable] = Counter()
    for statement in statements_in(body):
        for variable, merge in _running_results(statement, facts.carried):
            harmless[variable] += 1
            merges[variable] = "or" if variable.type == "bool" else merge
    for variable in facts.assigned:
        if variable in facts.carried and (
            harmless[variable] < reads[variable] or facts.assigned[variable] > 1
        ):
            name = variable.name.rpartition("_")[0]
            raise NotVectorisable(
                f"{name} is a float that each pass takes from the last, and sums are not reordered"
                if variable.type in FLOATS
                else f"each pass needs {name} from the last"
            )
    return merges


def _running_results(statement: Statement, carried: set[Variable]) -> Iterator[tuple[Variable, str]]:
    """One entry for each read by which `statement` keeps a count, a maximum or the like."""
    match statement:
        case Assign(target, Operation(kind, name, (left, right))) if target in (left, right):
            exact = kind not in FLOATS and name in ("add", "and", "or", "xor")
            if exact or name in ("min", "max"):
                yield target, name
            elif kind == "int" and name == "subtract" and left == target:
                yield target, "add"
        case If(Operation(name=name) as condition, [], [_, *_] as arm) if name in _ORDERS:
            yield from _running_results(If(condition, arm, []), carried)
        case If(condition, arm, []) if all(isinstance(each, Assign) for each in arm):
            new = {each.target: each.value for each in arm if isinstance(each, Assign)}
            if not carried.intersection(parts_of(*new.values())):
                records = [
                    found for test in _terms(condition, "and") if (found := _record(test, new, carried))
                ]
                if len(records) == 1:
                    yield from ((variable, "max") for variable in records[0])


def _record(test: Expression, new: dict[Variable, Expression], carried: set[Variable]) -> list[Variable]:
    """The reads in `x > best`, or in `x > best or x == best and y > second`, where `new` keeps x and y."""

    def beaten(comparison: Expression, names: tuple[str, ...]) -> list[Variable]:
        if not isinstance(comparison, Operation) or comparison.name not in names:
            return []
        pairs = (comparison.operands, comparison.operands[::-1])
        return [old for old in carried if (old, new.get(old)) in pairs]

    first, *ties = _terms(test, "or")
    if not ties:
        return beaten(first, _ORDERS)
    best, tie = beaten(first, _STRICT_ORDERS), _terms(ties[0], "and")
    if best and len(ties) == 1 and len(tie) == 2 and beaten(tie[0], ("equal",)) == best:
        return best + best + beaten(tie[1], _ORDERS)
    return []


def _terms(condition: Expression, name: str) -> list[Expression]:
    if isinstance(condition, Operation) and condition.name == name:
        return [term for operand in condition.operands for term in _terms(operand, name)]
    return [condition]
