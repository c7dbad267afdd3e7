"""Refusals of a machine that is too small, with a size that works."""

from collections.abc import Callable

from cellsim.errors import CapacityError, InputError
from cellsim.machine import Machine

# The least main memory that a sparse method takes for each row, column and nonzero.
_ROW_BYTES = 250
_COLUMN_BYTES = 120
_NONZERO_BYTES = 12
_COPIES = 8
"""No method keeps more copies of all that."""
_FACTOR_BYTES = 1000
"""For each nonzero of a basis, this holds its factors with their fill, their updates and their copies."""


def refuse_if_too_large(shape: tuple[int, int], nonzeros: int, machine: Machine) -> None:
    """Raise an error, before any work is done, if main memory cannot hold even a sparse method's problem."""
    needed = _least_memory(shape, nonzeros)
    if needed > machine.memory.size:
        cause = (
            f"a problem of {shape[0]:,} x {shape[1]:,} with about {nonzeros:,} nonzeros needs more than "
            f"{needed / 2**20:,.1f} MiB, but the machine has {machine.memory.size / 2**20:,.1f} MiB"
        )
        raise _refusal(cause, machine, "memory.size", ample_memory(shape, nonzeros))


def ample_memory(shape: tuple[int, int], nonzeros: int) -> int:
    """A size of main memory that leaves any sparse method room for its factors, whose fill is not known."""
    rows, columns = shape
    in_a_basis = rows + nonzeros * min(rows, columns) // max(columns, 1)
    return 1 << (_COPIES * _least_memory(shape, nonzeros) + _FACTOR_BYTES * in_a_basis).bit_length()


def refusal_of(
    error: CapacityError, machine: Machine, ample: int, start_on: Callable[[Machine], object]
) -> InputError:
    """The refusal for a run that lacked room. `ample` is a size of main memory.

    Each unit finds out for itself that its local store is too small, and the first is seldom the one that
    needs most. So `start_on` starts the run again on larger machines, until every unit has room.
    """
    if error.parameter == "memory.size":
        return _refusal(error.cause, machine, error.parameter, max(ample, 4 * machine.memory.size))
    size = error.size
    while True:
        try:
            start_on(machine.with_settings({error.parameter: size}))
        except CapacityError as again:
            if again.parameter == error.parameter:
                size = again.size
                continue
        return _refusal(error.cause, machine, error.parameter, size)


def _least_memory(shape: tuple[int, int], nonzeros: int) -> int:
    return shape[0] * _ROW_BYTES + shape[1] * _COLUMN_BYTES + nonzeros * _NONZERO_BYTES


def _refusal(cause: str, machine: Machine, parameter: str, size: int) -> InputError:
    try:
        machine.with_settings({parameter: size})
    except InputError:  # no machine can have so much
        return InputError(cause)
    return InputError(f"{cause}. What would fit: --set {parameter}={size}")
