"""The kernels of the standard method. `cellsim kernel` offers those named here."""

from solvers.standard.kernels.pricing import describe_column, flip, price, seat_leaving, update_and_price
from solvers.standard.kernels.ratio_test import advance, describe_row, longest_step, offer_row, seat_entering
from solvers.standard.kernels.rebuild import (
    add_objective,
    add_rows,
    adopt_sums,
    aim_columns,
    aim_rows,
    clamp_values,
    multiply,
    survey_rows,
)
from solvers.standard.kernels.reinversion import mark_basis, offer_returning, release_rows, save_basis
from solvers.standard.kernels.update import (
    apply_pivots,
    apply_pivots_into,
    gather_column,
    make_column,
    make_pivot_row,
    note_pivot,
)
from solvers.standard.kernels.vectors import add_multiple, clear_field, copy_rows, fill_field

__all__ = [
    "add_multiple",
    "add_objective",
    "add_rows",
    "adopt_sums",
    "advance",
    "aim_columns",
    "aim_rows",
    "apply_pivots",
    "apply_pivots_into",
    "clamp_values",
    "clear_field",
    "copy_rows",
    "describe_column",
    "describe_row",
    "fill_field",
    "flip",
    "gather_column",
    "longest_step",
    "make_column",
    "make_pivot_row",
    "mark_basis",
    "multiply",
    "note_pivot",
    "offer_returning",
    "offer_row",
    "price",
    "release_rows",
    "save_basis",
    "seat_entering",
    "seat_leaving",
    "survey_rows",
    "update_and_price",
]
