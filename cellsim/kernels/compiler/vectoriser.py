"""The vectoriser, which decides whether a loop can use SIMD without changing a bit of its results."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from cellsim.kernels.compiler.emitter import log2
from cellsim.kernels.compiler.instructions import QUADWORD, Processor
from cellsim.kernels.language.analysis import Affine, LoopAnalysis, is_straight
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

_STRICT_ORDERS = ("less", "greater")
_ORDERS = (*_STRICT_ORDERS, "less_equal", "greater_equal")


class NotVectorisable(Exception):
    """The loop stays scalar, for the reason that the message gives."""


@dataclass(frozen=True)
class VectorPlan:
    """The number of elements in a register, and the operation that combines the lanes of each reduction."""

    lanes: int
    reductions: dict[Variable, str]


def plan_vectors(loop: For, processor: Processor, select: bool) -> VectorPlan:
    """The plan for an innermost loop, or `NotVectorisable`."""
    if not is_straight(loop.body):
        raise NotVectorisable("it can end a pass early, by break, continue or return")
    if loop.step != Constant("int", 1):
        raise NotVectorisable("its step is not 1")
    if not select and any(isinstance(statement, If) for statement in statements_in(loop.body)):
        raise NotVectorisable("it has a condition, and select is off")
    analysis = LoopAnalysis(loop)
    varying = [part for part in reads_in(loop.body) if not analysis.is_invariant(part)] + stores_in(loop.body)
    types = {part.type for part in varying} | {variable.type for variable in analysis.assigned}
    if not all(("load", kind) in processor.vector for kind in types - {"bool"}):
        raise NotVectorisable("VMX has no doubles")
    _check_accesses(analysis, [part for part in varying if isinstance(part, Element)])
    if any(map(_needs_scalar_divide, varying)):
        raise NotVectorisable("it divides integers by something other than a power of 2")
    return VectorPlan(QUADWORD // max(map(BYTES.__getitem__, types), default=4), _reductions(analysis))


def _check_accesses(analysis: LoopAnalysis, elements: list[Element]) -> None:
    columns: dict[str, Affine] = {}
    for element in elements:
        name = element.array.name
        row = analysis.affine(element.row or Constant("int", 0))
        column = analysis.affine(element.column)
        if not row or not column:
            raise NotVectorisable(f"it indexes {name} indirectly")
        if row.slope or column.slope != 1:
            raise NotVectorisable(f"it does not walk along {name} one element at a time")
        if columns.setdefault(name, column) != column and element.array in analysis.written:
            raise NotVectorisable(f"one pass may write an element of {name} that another uses")


def _needs_scalar_divide(part: Expression) -> bool:
    match part:
        case Operation(name="floor_divide" | "modulo", operands=(_, divisor)):
            return not isinstance(divisor, Constant) or log2(divisor.value) is None
    return False


def _reductions(analysis: LoopAnalysis) -> dict[Variable, str]:
    """Every value that is carried from pass to pass must be a reduction that order does not affect."""
    body = analysis.loop.body
    reads = Counter(part for part in reads_in(body) if isinstance(part, Variable))
    # What is merely set, such as the place of a maximum, is reduced by a compare and a select.
    reductions = {variable: "or" if variable.type == "bool" else "max" for variable in analysis.assigned}
    reduction_reads: Counter[Variable] = Counter()
    for statement in statements_in(body):
        for variable, operation in _reduction_reads(statement, analysis.carried):
            reduction_reads[variable] += 1
            reductions[variable] = "or" if variable.type == "bool" else operation
    for variable in analysis.assigned:
        if variable in analysis.carried and (
            reduction_reads[variable] < reads[variable] or analysis.assigned[variable] > 1
        ):
            name = variable.name.rpartition("_")[0]
            raise NotVectorisable(
                f"{name} is a float that each pass takes from the last, and sums are not reordered"
                if variable.type in FLOATS
                else f"each pass needs {name} from the last"
            )
    return reductions


def _reduction_reads(statement: Statement, carried: set[Variable]) -> Iterator[tuple[Variable, str]]:
    """One entry for each read by which `statement` keeps a count, a maximum or the like."""
    match statement:
        case Assign(target, Operation(kind, name, (left, right))) if target in (left, right):
            exact = kind not in FLOATS and name in ("add", "and", "or", "xor")
            if exact or name in ("min", "max"):
                yield target, name
            elif kind == "int" and name == "subtract" and left == target:
                yield target, "add"
        case If(Operation(name=name) as condition, [], [_, *_] as arm) if name in _ORDERS:
            yield from _reduction_reads(If(condition, arm, []), carried)
        case If(condition, arm, []) if all(isinstance(each, Assign) for each in arm):
            new = {each.target: each.value for each in arm if isinstance(each, Assign)}
            if not carried.intersection(parts_of(*new.values())):
                reads = (_argmax_reads(test, new, carried) for test in _terms(condition, "and"))
                searches = list(filter(None, reads))
                if len(searches) == 1:
                    yield from ((variable, "max") for variable in searches[0])


def _argmax_reads(
    test: Expression, new: dict[Variable, Expression], carried: set[Variable]
) -> list[Variable]:
    """The reads in `x > best`, or in `x > best or x == best and y > second`, where `new` keeps x and y."""

    def beaten(comparison: Expression, names: tuple[str, ...]) -> list[Variable]:
        if not isinstance(comparison, Operation) or comparison.name not in names:
            return []
        pairs = (comparison.operands, comparison.operands[::-1])
        return [old for old in carried if (old, new.get(old)) in pairs]

    first, *ties = _terms(test, "or")
    if not ties:
        return beaten(first, _ORDERS)
    best = beaten(first, _STRICT_ORDERS)
    tie = _terms(ties[0], "and")
    if best and len(ties) == 1 and len(tie) == 2 and beaten(tie[0], ("equal",)) == best:
        return best + best + beaten(tie[1], _ORDERS)
    return []


def _terms(condition: Expression, name: str) -> list[Expression]:
    if isinstance(condition, Operation) and condition.name == name:
        return [term for operand in condition.operands for term in _terms(operand, name)]
    return [condition]
