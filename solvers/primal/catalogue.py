"""The kernels of the primal revised methods and of the sparse core, as attributes, for `cellsim kernel`."""

from solvers.primal.simplex import STEP_CODE
from solvers.sparse.kernels.products import dot_blocks, dot_columns, place_entries, subtract_columns
from solvers.sparse.product_form.factor import FACTOR_CODE
from solvers.sparse.product_form.invert import INVERT_CODE

__all__ = ["dot_blocks", "dot_columns", "place_entries", "subtract_columns"]
globals().update({each.name: each for each in STEP_CODE + FACTOR_CODE + INVERT_CODE})
