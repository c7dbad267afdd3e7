"""The problem and the dual method's state in main memory, as the host writes them before the run."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import Buffer, Chip
from solvers.dual import field_indices as fields
from solvers.lp import Scaled
from solvers.lp.basis import AT_LOWER, BASIC, Basis
from solvers.primal import field_indices as primal_fields
from solvers.primal import memory_layout as primal_image
from solvers.sparse.matrix import MatrixImage


@dataclass(frozen=True)
class Image:
    """`primal` and `shared` are the primal method's image and state, in which the answer is left."""

    pricing: str
    bound_flipping: bool
    primal: primal_image.Image
    shared: primal_image.State
    variables: Buffer
    prices: Buffer
    movable: NDArray[np.bool_]
    """For the host: which variables are not fixed. PRICE has no use for the others."""

    @property
    def matrix(self) -> MatrixImage:
        return self.primal.matrix


def write_image(chip: Chip, scaled: Scaled, options: Any, start: Basis | None) -> Image:
    """Without a `start`, the first basis is that of the logicals, whose steepest-edge weights are all 1."""
    size, structurals = scaled.shape
    if start is None:
        start = Basis(np.full(structurals, AT_LOWER, np.int8), np.full(size, BASIC, np.int8))
    pricing = "devex" if options.pricing == "steepest" else options.pricing
    image = primal_image.write_image(
        chip, scaled, SimpleNamespace(**vars(options) | {"pricing": pricing, "storage": "columns"}), start
    )
    shared = primal_image.write_state(chip, image)

    first = chip.read(shared.variables)
    width = first.shape[1]
    values = np.zeros((fields.VARIABLE_FIELDS, width))
    values[: len(first)] = first
    weights = chip.read(shared.prices[primal_fields.WEIGHT])
    # A reduced cost grows with its variable's unit, where a violation shrinks with it.
    values[fields.WEIGHT] = 1 / weights if pricing == "dantzig" else weights
    variables = chip.memory.alloc("variables of the dual method", values.shape)
    chip.write(variables, values)
    return Image(
        options.pricing,
        options.bound_flipping,
        image,
        shared._replace(variables=variables[: len(first)]),
        variables,
        chip.memory.alloc("prices of the dual method", (width, fields.PRICE_FIELDS)),
        first[primal_fields.LOWER] < first[primal_fields.UPPER],
    )
