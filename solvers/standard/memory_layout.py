"""The problem in main memory: written before the run and read after it, by the host."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import Buffer, Chip
from cellsim.runtime.transfers import LINE, round_up
from solvers.lp import Answer, Scaled
from solvers.lp.basis import BASIC, Basis
from solvers.lp.matrix import Floats
from solvers.standard import field_indices as fields
from solvers.standard.layout import Layout, Precision, precisions, split_at_most
from solvers.standard.options import StandardOptions

_FARTHEST_START = 1e6
"""A variable whose bounds are both farther off starts at zero, where its value costs no digits."""
_ELEMENTS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class MemoryLayout:
    """The arrays of one precision. Positions count the tableau's columns first and then its rows."""

    layout: Layout
    matrix: Buffer
    """The scaled matrix, which is never changed."""
    tableau: Buffer
    """The stored tableau. A resident row is read from here once, and not kept up to date."""
    first_state: Buffer
    """The state with all logicals basic, where each variable's position is its number."""
    state: Buffer
    held: Buffer
    """A row for each held-back pivot: its pivot row, and then its multipliers."""


def matrix_bytes(shape: tuple[int, int], precision: Precision) -> int:
    """The main memory that a matrix of this padded `shape` takes."""
    itemsize = np.dtype(precision).itemsize
    return shape[0] * _stride(shape[1], itemsize) * itemsize


def _stride(width: int, itemsize: int) -> int:
    """The elements from one row to the next.

    Long rows start an odd number of lines apart, so that a column spreads over all the memory's banks.
    """
    if width * itemsize < 8 * LINE:
        return width
    return (round_up(width * itemsize, LINE) // LINE | 1) * LINE // itemsize


def write_problem(
    chip: Chip, scaled: Scaled, layout: Layout, options: StandardOptions, start: Basis | None
) -> MemoryLayout:
    """Put the problem in main memory, with its logicals basic and the variables of `start` marked."""

    def matrix_of(name: str, height: int, width: int) -> Buffer:
        shape = (height, _stride(width, layout.itemsize))
        return chip.memory.alloc(name, shape, layout.precision)[:, :width]

    positions = layout.width + layout.height
    memory = MemoryLayout(
        layout,
        matrix=matrix_of("matrix", layout.height, layout.width),
        tableau=matrix_of("tableau", layout.height, layout.width),
        first_state=matrix_of("first state", fields.ROW_FIELDS, positions),
        state=matrix_of("state", fields.ROW_FIELDS, positions),
        held=matrix_of("held-back pivots", layout.block, positions),
    )
    first = layout.precision is precisions(options)[0]
    height, width = scaled.shape
    for span in split_at_most(range(width), max(_ELEMENTS_AT_ONCE // layout.height, 1), 1):
        columns = scaled.dense_columns(span.start, span.stop).astype(layout.precision, copy=False)
        for target in (memory.matrix, memory.tableau) if first else (memory.matrix,):
            chip.write(target[:height, span.start : span.stop], columns)
    state = _first_state(scaled, layout, options).astype(layout.precision)
    chip.write(memory.first_state, state)
    if start is not None:
        real = _real_positions(scaled, layout)
        state[fields.WAS_BASIC, layout.width :] = 1
        state[fields.WAS_BASIC, real] = start.statuses == BASIC
        state[fields.VALUE, real] = start.nonbasic_values(*scaled.bounds)
    chip.write(memory.state, state)
    return memory


def _first_state(scaled: Scaled, layout: Layout, options: StandardOptions) -> Floats:
    """The state with all logicals basic. Dummy columns are fixed at zero, and dummy rows are free."""
    state = np.zeros((fields.ROW_FIELDS, layout.width + layout.height))
    real = _real_positions(scaled, layout)
    state[fields.NUMBER] = np.arange(state.shape[1])
    state[fields.LOWER, layout.width :] = -np.inf
    state[fields.UPPER, layout.width :] = np.inf
    state[fields.LOWER, real], state[fields.UPPER, real] = scaled.bounds
    state[fields.COST, : scaled.shape[1]] = scaled.cost

    state[fields.WEIGHT] = 1 + state[fields.NUMBER] if options.pricing == "bland" else 1
    units = np.concatenate([scaled.units.columns, scaled.units.rows])
    if options.pricing == "dantzig" and len(units):  # the rule is about the unscaled coefficients
        state[fields.WEIGHT, real] = np.clip(units / np.median(units), 1e-14, 1e14) ** 2

    lower, upper = state[[fields.LOWER, fields.UPPER], : layout.width]
    nearest = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    start = np.where(np.abs(nearest) <= _FARTHEST_START, nearest, np.clip(0, lower, upper))
    state[fields.VALUE, : layout.width] = start
    # The probe's nonbasic values are irregular numbers between -1 and 1.
    state[fields.PROBE, : scaled.shape[1]] = np.arange(1, scaled.shape[1] + 1) ** 2 * np.sqrt(2) % 2 - 1
    clipped: Floats = np.clip(state, -fields.INFINITY, fields.INFINITY)
    return clipped


def _real_positions(scaled: Scaled, layout: Layout) -> NDArray[np.intp]:
    """The first positions of the problem's own variables, without the dummies."""
    height, width = scaled.shape
    return np.concatenate([np.arange(width), layout.width + np.arange(height)])


def read_solution(
    chip: Chip, memory: MemoryLayout, scaled: Scaled, status: str, column: int, direction: float
) -> tuple[Answer | None, Basis, Floats]:
    """The answer, the basis and x. If `unbounded`, nothing blocked that `column` in that `direction`."""
    state = chip.read(memory.state).astype(np.float64)
    width = scaled.shape[1]
    positions = np.argsort(state[fields.NUMBER])[_real_positions(scaled, memory.layout)]
    basic = positions >= memory.layout.width
    variables = state[:, positions]
    x = variables[fields.VALUE, :width]
    # A row's multiplier is its logical's reduced cost less its cost, which only phase I gives it.
    multipliers = np.where(basic, -variables[fields.WORKING_COST], variables[fields.REDUCED_COST])[width:]
    answer = None
    if status == "optimal":
        answer = Answer("optimal", x=x, duals=multipliers)
    elif status == "infeasible":
        answer = Answer("infeasible", farkas=multipliers)
    elif status == "unbounded":
        rates = np.where(basic, variables[fields.ENTRY], positions == column)
        answer = Answer("unbounded", x=x, ray=direction * rates[:width])
    return answer, Basis.at(variables[fields.VALUE], basic, *scaled.bounds, width), x
