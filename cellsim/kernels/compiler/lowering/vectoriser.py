"""The vectoriser, which decides whether a loop can use SIMD without changing a bit of its results."""

from collections.abc import Collection
from dataclasses import dataclass

from cellsim.kernels.compiler.instructions import QUADWORD, Processor
from cellsim.kernels.compiler.lowering.reductions import NotVectorisable, Reduction, plan_reductions
from cellsim.kernels.compiler.selector import log2
from cellsim.kernels.language.analysis import Affine, LoopAnalysis, is_straight
from cellsim.kernels.language.tree import (
    BYTES,
    ArrayParameter,
    Constant,
    Element,
    Expression,
    For,
    If,
    Operation,
    Statement,
    Variable,
    reads_in,
    statements_in,
    stores_in,
)


@dataclass(frozen=True)
class VectorPlan:
    """How a loop is vectorised."""

    lanes: int
    body: list[Statement]
    """The loop's body, which also notes the positions that its reductions need."""
    reductions: list[Reduction]
    walked: set[ArrayParameter]
    """The arrays that it reaches by vectors."""


def plan_vectors(
    loop: For, processor: Processor, select: bool, read_outside: Collection[Variable]
) -> VectorPlan:
    """The plan for an innermost loop, or `NotVectorisable`. Other code reads the variables `read_outside`."""
    if not is_straight(loop.body):
        raise NotVectorisable("it can end a pass early, by break, continue or return")
    if loop.step != Constant("int", 1):
        raise NotVectorisable("its step is not 1")
    if not select and any(isinstance(statement, If) for statement in statements_in(loop.body)):
        raise NotVectorisable("it has a condition, and select is off")
    analysis = LoopAnalysis(loop)
    varying = [part for part in reads_in(loop.body) if not analysis.is_invariant(part)] + stores_in(loop.body)
    types = {part.type for part in varying} | {variable.type for variable in analysis.assigned}
    if processor.ppu and "double" in types:
        raise NotVectorisable("VMX has no doubles")
    elements = [part for part in varying if isinstance(part, Element)]
    _check_accesses(analysis, elements)
    if any(map(_needs_scalar_divide, varying)):
        raise NotVectorisable("it divides integers by something other than a power of 2")
    lanes = QUADWORD // max(map(BYTES.__getitem__, types), default=4)
    body, reductions = plan_reductions(analysis, read_outside)
    return VectorPlan(lanes, body, reductions, {element.array for element in elements})


def _check_accesses(analysis: LoopAnalysis, elements: list[Element]) -> None:
    columns: dict[str, Affine] = {}
    for element in elements:
        name = element.array.name
        if element.array.size < 4:
            raise NotVectorisable(f"the elements of {name} are narrower than a word")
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
