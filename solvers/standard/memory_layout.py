"""The problem in main memory: written before the run and read after it, by the host."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer, Chip
from cellsim.runtime.transfers import LINE, round_up
from solvers.lp import Answer, Scaled
from solvers.lp.basis import BASIC, Basis
from solvers.lp.matrix import Floats
from solvers.standard import field_indices as fields
from solvers.standard.layout import Layout, cut_below
from solvers.standard.settings import Precision, Settings

_FARTHEST_START = 1e6
"""A variable whose bounds are both farther off starts at zero, where its value costs no digits."""
_ELEMENTS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Image:
    """The arrays of one precision. Positions count the tableau's columns first and then its rows."""

    layout: Layout
    matrix: Buffer
    """The scaled matrix, which is never changed."""
    tableau: Buffer
    """Of use only for the rows that are not resident."""
    first_state: Buffer
    """The state with all logicals basic, where each variable's position is its number."""
    state: Buffer
    held: Buffer


def tableau_bytes(shape: tuple[int, int], precision: Precision) -> int:
    """The room for one copy of a tableau of padded `shape`."""
    itemsize = np.dtype(precision).itemsize
    return shape[0] * _stride(shape[1], itemsize) * itemsize


def _stride(width: int, itemsize: int) -> int:
    """Long rows start an odd number of lines apart, so that a column spreads over all the memory's banks."""
    if width * itemsize < 8 * LINE:
        return width
    return (round_up(width * itemsize, LINE) // LINE | 1) * LINE // itemsize


def write_image(chip: Chip, scaled: Scaled, layout: Layout, settings: Settings, start: Basis | None) -> Image:
    """Put the problem in main memory, with its logicals basic and the variables of `start` marked."""

    def matrix_of(name: str, height: int, width: int) -> Buffer:
        shape = (height, _stride(width, layout.itemsize))
        return chip.memory.alloc(name, shape, layout.precision)[:, :width]

    positions = layout.width + layout.height
    image = Image(
        layout,
        matrix=matrix_of("matrix", layout.height, layout.width),
        tableau=matrix_of("tableau", layout.height, layout.width),
        first_state=matrix_of("first state", fields.ROW_FIELDS, positions),
        state=matrix_of("state", fields.ROW_FIELDS, positions),
        held=matrix_of("held-back pivots", layout.block, positions),
    )
    first = layout.precision is settings.stages[0]
    height, width = scaled.shape
    for span in cut_below(range(width), max(_ELEMENTS_AT_ONCE // layout.height, 1), 1):
        columns = scaled.dense_columns(span.start, span.stop).astype(layout.precision, copy=False)
        for target in (image.matrix, image.tableau) if first else (image.matrix,):
            chip.write(target[:height, span.start : span.stop], columns)
    state = _first_state(scaled, layout, settings).astype(layout.precision)
    chip.write(image.first_state, state)
    if start is not None:
        real = _real_positions(scaled, layout)
        state[fields.WAS_BASIC, layout.width :] = 1
        state[fields.WAS_BASIC, real] = start.statuses == BASIC
        state[fields.VALUE, real] = start.resting_values(*scaled.bounds)
    chip.write(image.state, state)
    return image


def _first_state(scaled: Scaled, layout: Layout, settings: Settings) -> Floats:
    """Dummy columns are fixed at zero, and dummy rows are free."""
    state = np.zeros((fields.ROW_FIELDS, layout.width + layout.height))
    real = _real_positions(scaled, layout)
    state[fields.NUMBER] = np.arange(state.shape[1])
    state[fields.LOWER, layout.width :] = -np.inf
    state[fields.UPPER, layout.width :] = np.inf
    state[fields.LOWER, real], state[fields.UPPER, real] = scaled.bounds
    state[fields.COST, : scaled.shape[1]] = scaled.cost

    state[fields.WEIGHT] = 1 + state[fields.NUMBER] if settings.pricing == "bland" else 1
    if settings.pricing == "dantzig":  # the rule is about the user's coefficients, so undo the scaling
        units = np.concatenate([scaled.units.columns, scaled.units.rows])
        state[fields.WEIGHT, real] = np.clip(units / np.median(units), 1e-14, 1e14) ** 2 if len(units) else 1

    lower, upper = state[fields.LOWER, : layout.width], state[fields.UPPER, : layout.width]
    nearest = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    start = np.where(np.abs(nearest) <= _FARTHEST_START, nearest, np.clip(0, lower, upper))
    state[fields.VALUE, : layout.width] = start
    state[fields.PROBE, : scaled.shape[1]] = np.arange(1, scaled.shape[1] + 1) ** 2 * np.sqrt(2) % 2 - 1
    clipped: Floats = np.clip(state, -fields.INFINITY, fields.INFINITY)
    return clipped


def _real_positions(scaled: Scaled, layout: Layout) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
    height, width = scaled.shape
    return np.concatenate([np.arange(width), layout.width + np.arange(height)])


def read_basis(chip: Chip, image: Image, scaled: Scaled) -> Basis:
    """The basis of the final state."""
    state = chip.read(image.state).astype(np.float64)
    order = np.argsort(state[fields.NUMBER])[_real_positions(scaled, image.layout)]
    return Basis.at(state[fields.VALUE, order], order >= image.layout.width, *scaled.bounds, scaled.shape[1])


def read_answer(
    chip: Chip, image: Image, scaled: Scaled, status: str, column: int, direction: float
) -> Answer:
    """The answer in the final state. If `unbounded`, nothing blocked that `column` in that `direction`."""
    state = chip.read(image.state).astype(np.float64)
    columns, rows = state[:, : image.layout.width], state[:, image.layout.width :]
    order = np.argsort(state[fields.NUMBER])[_real_positions(scaled, image.layout)]
    width = scaled.shape[1]
    x = state[fields.VALUE, order[:width]]
    if status == "unbounded":
        rates = np.concatenate([np.arange(image.layout.width) == column, rows[fields.ENTRY]])
        return Answer("unbounded", x=x, ray=direction * rates[order[:width]])
    # A row's multiplier is its logical's reduced cost less its cost, which only phase I gives it.
    multipliers = np.concatenate([columns[fields.REDUCED_COST], -rows[fields.WORKING_COST]])[order[width:]]
    if status == "infeasible":
        return Answer("infeasible", farkas=multipliers)
    return Answer("optimal", x=x, duals=multipliers)
