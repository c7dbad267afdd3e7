"""The options of the kernels' compiler."""

from dataclasses import dataclass

from cellsim.errors import InputError

_MOST_UNROLLED = 64


@dataclass(frozen=True)
class Options:
    """The options of the compiler. They change a kernel's cycles and size. Only `reorder` changes results."""

    simd: bool = True
    """Give innermost loops a register's worth of elements at a time."""
    unroll: int = 4
    """Copies of the body in each pass of an innermost loop."""
    hints: bool = True
    """Tell the SPU that loops repeat and that jumps are taken."""
    select: bool = True
    """Compute both sides of a short `if` and select one, instead of branching."""
    pipeline: bool = True
    """Begin the next pass of an innermost loop on the SPU before this one has ended."""
    reorder: bool = False
    """Let a loop add up floats in another order, so that it can be vectorised."""

    def __post_init__(self) -> None:
        if type(self.unroll) is not int or not 1 <= self.unroll <= _MOST_UNROLLED:
            raise InputError(f"unroll must be a whole number from 1 to {_MOST_UNROLLED}, not {self.unroll!r}")
        for name in ("simd", "hints", "select", "pipeline", "reorder"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
