"""The problem and the dual method's state in main memory, as the host writes them before the run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import Buffer, Chip
from solvers.dual import field_indices as fields
from solvers.dual.options import DualOptions
from solvers.lp import Scaled
from solvers.lp.basis import AT_LOWER, BASIC, Basis
from solvers.primal.field_indices import LOWER, UPPER, WEIGHT
from solvers.primal.memory_layout import PrimalLayout, State, write_primal_layout, write_state
from solvers.primal.options import RevisedOptions
from solvers.sparse.matrix import MatrixLayout


@dataclass(frozen=True)
class DualLayout:
    """The dual method's arrays. It extends the primal method's, which cleans up and holds the answer."""

    options: DualOptions
    matrix: MatrixLayout
    primal: PrimalLayout
    primal_state: State
    variables: Buffer
    prices: Buffer
    movable: NDArray[np.bool_]
    """For the host: which variables are not fixed. PRICE has no use for the others."""


def write_dual_layout(chip: Chip, scaled: Scaled, options: DualOptions, start: Basis | None) -> DualLayout:
    """Lay a problem out. Without a `start` the basis is the logicals', whose steepest-edge weights are 1."""
    size, structurals = scaled.shape
    if start is None:
        start = Basis(np.full(structurals, AT_LOWER, np.int8), np.full(size, BASIC, np.int8))
    pricing = "devex" if options.pricing == "steepest" else options.pricing
    primal = write_primal_layout(
        chip, scaled, RevisedOptions(spes=0, pricing=pricing, simd=options.simd), start
    )
    state = write_state(chip, primal)

    shared = chip.read(state.variables)
    width = shared.shape[1]
    values = np.zeros((fields.VARIABLE_FIELDS, width))
    values[: len(shared)] = shared
    weights = chip.read(state.prices[WEIGHT])
    # A reduced cost grows with its variable's unit, whereas a violation shrinks with it.
    values[fields.WEIGHT] = 1 / weights if pricing == "dantzig" else weights
    variables = chip.memory.alloc("variables of the dual method", values.shape)
    chip.write(variables, values)
    prices = chip.memory.alloc("prices of the dual method", (width, fields.PRICE_FIELDS))
    state = state._replace(variables=variables[: len(shared)])
    return DualLayout(options, primal.matrix, primal, state, variables, prices, shared[LOWER] < shared[UPPER])
