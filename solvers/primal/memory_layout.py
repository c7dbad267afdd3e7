"""The problem and a unit's state in main memory: written by the host before the run, and read after it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer, Chip
from cellsim.runtime.workspace import padded
from solvers.lp import Answer, Scaled
from solvers.lp.basis import BASIC, Basis
from solvers.lp.matrix import Floats
from solvers.primal import field_indices as field
from solvers.primal.options import PrimalOptions
from solvers.sparse.matrix import MatrixLayout, write_matrix

_FARTHEST_START = 1e6
"""A variable whose nearer bound is farther off than this starts at zero, where its value costs no digits."""


@dataclass(frozen=True)
class PrimalLayout:
    """The problem as all units see it. A logical variable is minus its row's activity, so [A | I] x = 0."""

    scaled: Scaled
    options: PrimalOptions
    matrix: MatrixLayout
    start: Basis | None
    """The first basis, or None if the crash is to choose it."""


class State(NamedTuple):
    """One iterating unit's arrays. `solvers.primal.field_indices` describes the three matrices."""

    work: Buffer
    """The one vector that FTRAN and BTRAN work in."""
    prices: Buffer
    products: Buffer
    """The result of PRICE."""
    rows: Buffer
    variables: Buffer
    basic: Buffer
    """The basis heading, as it was last given to INVERT."""


class FinalStatus(NamedTuple):
    """The final status. For `unbounded`, it also has the variable that nothing blocks and its direction."""

    status: str
    variable: int = 0
    direction: float = 0.0


def write_primal_layout(
    chip: Chip, scaled: Scaled, options: PrimalOptions, start: Basis | None
) -> PrimalLayout:
    return PrimalLayout(scaled, options, write_matrix(chip, scaled, options.storage), start)


def write_state(chip: Chip, layout: PrimalLayout) -> State:
    """Write a state that has no basis yet. It is padded with fixed variables, and rows that never block."""
    size, structurals = layout.scaled.shape
    alloc = chip.memory.alloc
    height = padded(size)
    width = padded(size + structurals)
    state = State(
        alloc("work vector", height),
        alloc("prices", (field.PRICE_FIELDS, width)),
        alloc("products", width),
        alloc("rows", (field.ROW_FIELDS, height)),
        alloc("variables", (field.VARIABLE_FIELDS, width)),
        alloc("basic variables", height, np.int32),
    )
    chip.write(state.variables, _first_variables(layout.scaled, width, layout.start))
    if layout.start is not None:
        chip.write(state.basic[:size], np.flatnonzero(layout.start.statuses == BASIC).astype(np.int32))
    chip.write(state.prices[field.WEIGHT], _first_weights(layout, width))
    return state


def _first_variables(scaled: Scaled, width: int, start: Basis | None) -> Floats:
    variables = np.zeros((field.VARIABLE_FIELDS, width))
    real = sum(scaled.shape)
    lower = variables[field.LOWER]
    upper = variables[field.UPPER]
    lower[:real] = np.maximum(np.concatenate([scaled.lower, -scaled.row_upper]), -field.INFINITY)
    upper[:real] = np.minimum(np.concatenate([scaled.upper, -scaled.row_lower]), field.INFINITY)
    variables[field.COST, : scaled.shape[1]] = scaled.cost
    variables[field.REFERENCE] = 1
    nearer = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    value = np.where(np.abs(nearer) <= _FARTHEST_START, nearer, np.clip(0, lower, upper))
    if start is not None:
        value[:real] = _signs(scaled) * start.nonbasic_values(*scaled.bounds)
    variables[field.VALUE] = value
    variables[field.SIDE] = np.select(
        [lower == upper, value == lower, value == upper],
        [field.STUCK, field.RISES, field.FALLS],
        field.EITHER,
    )
    return variables


def _signs(scaled: Scaled) -> Floats:
    """The signs that turn the variables into the columns' values and the rows' activities, and back."""
    return np.repeat([1.0, -1.0], scaled.shape[::-1])


def _first_weights(layout: PrimalLayout, width: int) -> Floats:
    weights = np.ones(width)
    units = layout.scaled.units
    if layout.options.pricing == "bland":
        weights += np.arange(width)
    sizes = np.concatenate([units.columns, units.rows])
    if layout.options.pricing == "dantzig" and len(sizes):  # the rule is about the user's own coefficients
        weights[: len(sizes)] = np.clip(sizes / np.median(sizes), 1e-14, 1e14) ** 2
    return weights


def read_solution(
    chip: Chip, layout: PrimalLayout, state: State, final: FinalStatus
) -> tuple[Answer | None, Basis, Floats]:
    """Read the answer, the basis and the columns' values from a published state.

    Its work vector holds the duals, or the column of a ray.
    """
    scaled = layout.scaled
    size, structurals = scaled.shape
    work = chip.read(state.work)[:size]
    rows = chip.read(state.rows)[:, :size]
    variables = chip.read(state.variables)[:, : size + structurals]
    basic = rows[field.NUMBER].astype(np.intp)
    values = variables[field.VALUE]
    basis = Basis.at(_signs(scaled) * values, variables[field.IS_BASIC] != 0, *scaled.bounds, structurals)
    values[basic] = rows[field.VALUE]
    x = values[:structurals]

    answer = None
    if final.status == "optimal":
        answer = Answer("optimal", x=x, duals=work)
    elif final.status == "infeasible":
        answer = Answer("infeasible", farkas=work)
    elif final.status == "unbounded":
        ray = np.zeros(len(values))
        ray[basic] = -final.direction * work
        ray[final.variable] = final.direction
        answer = Answer("unbounded", x=x, ray=ray[:structurals])
    return answer, basis, x
