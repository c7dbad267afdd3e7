"""The costs of a compiled kernel, which are all that a fast run needs of its machine code."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CostTable:
    """What one count of each counter adds to a call. An entry may be negative, but a call's sum is not."""

    code_bytes: int
    cycles: dict[str, list[int]]
    """A row of cycles for each cause."""
    accesses: list[list[int]]
    """Two rows for each array: elements loaded, and elements stored."""
    widths: list[int]
    """For a counter that begins a loop, the trips that one pass of the loop takes."""
    arithmetic: list[list[int]]
    """Two rows: floating-point operations, and the cycles for which their instructions hold a pipe."""
    pipes: dict[str, list[int]]
    """A row for each pipe, of the cycles for which it is held."""
    port_cycles: list[int]
    """The cycles in which an SPU's loads and stores have the local store's port."""
    lanes: list[int]
    """For a counter that begins a loop, the lanes of the loop's vectors."""
    guards: list[int]
    """For a counter that begins a loop, the bits of the caller's flags that make the loop skip its passes."""
    stack_bytes: int
    """The room that the code needs on an SPU's stack."""
