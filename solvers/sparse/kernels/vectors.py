"""What both forms of the inverse need of dense vectors."""

from cellsim.kernels import Vector, kernel

NOISE = 1e-14
"""A smaller entry of a vector or a factor counts as zero."""


@kernel(unroll=4)
def make_unit(x: Vector, one: int) -> None:
    """Zero `x`, but for a 1 at `one` if that lies within it."""
    for i in range(len(x)):
        x[i] = 0.0
    if 0 <= one < len(x):
        x[one] = 1.0
