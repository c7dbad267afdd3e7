"""The kernels of the primal revised methods and of the sparse core, as attributes, for `cellsim kernel`."""

from solvers.primal.simplex import STEP_CODE
from solvers.sparse.kernels import products
from solvers.sparse.product_form.factor import FACTOR_CODE
from solvers.sparse.product_form.invert import INVERT_CODE

globals().update({each.name: each for each in STEP_CODE + FACTOR_CODE + INVERT_CODE})
dot_columns, dot_blocks = products.dot_columns, products.dot_blocks
subtract_columns, place_entries = products.subtract_columns, products.place_entries
