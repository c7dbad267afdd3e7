"""The flags word, in which a caller tells a kernel which of its arrays are unaligned or overlap.

The low half has a bit for each array that is not aligned, and the high half has one for each array that the
kernel stores to and that shares a quadword with another. The arrays from the sixteenth on share their bits.
A kernel that `can_work_in_place` may be given one array twice, and that does not count as overlap.
"""

from collections import Counter

from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import LoopAnalysis, is_straight
from cellsim.kernels.language.tree import ArrayParameter, Program

_HALF = 16


def unaligned_bit(program: Program, array: ArrayParameter) -> int:
    """The mask of the flag that says that an array, or a row of it, does not start on a quadword."""
    return 1 << min(program.arrays.index(array), _HALF - 1)


def overlap_bit(program: Program, array: ArrayParameter) -> int:
    """The mask of the flag that says that an array shares a quadword with another argument."""
    return unaligned_bit(program, array) << _HALF


def can_work_in_place(program: Program) -> bool:
    """Whether each loop that the compiler may reorder stays right if two arguments are the same array."""
    reads = Counter(tree.reads_in(program.body)) + Counter(program.results)
    loops = (each for each in tree.statements_in(program.body) if isinstance(each, tree.For))
    return all(_is_elementwise(loop, reads) for loop in loops if is_straight(loop.body))


def _is_elementwise(loop: tree.For, reads: Counter[tree.Expression]) -> bool:
    """Whether a pass only computes one element, from elements in the same column, and then stores it.

    Each load then comes before the store that needs it, however the passes are interleaved.
    """
    stores = tree.stores_in(loop.body)
    elements = stores + tree.loads_in(loop.body)
    if not stores or len({element.array for element in elements}) == 1:
        return True
    analysis = LoopAnalysis(loop)
    reads_outside = reads - Counter(tree.reads_in(loop.body))
    if analysis.carried or any(variable in reads_outside for variable in analysis.assigned):
        return False
    if len(stores) > 1 or not isinstance(loop.body[-1], tree.Store):
        return False
    column = analysis.affine(stores[0].column)
    return bool(column and column.slope) and all(
        analysis.affine(element.column) == column
        and (element.row is None or analysis.is_invariant(element.row))
        and tree.LANES[element.type] == 1
        for element in elements
    )
