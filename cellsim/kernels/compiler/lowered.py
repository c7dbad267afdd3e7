"""What the compiler gives: a kernel's machine code, and a description of its innermost loops."""

from dataclasses import dataclass, field

from cellsim.kernels.compiler.graph import Block
from cellsim.kernels.compiler.instructions import Processor, Register
from cellsim.kernels.language.tree import Site, Variable


@dataclass(frozen=True)
class Loop:
    """An innermost loop as it was lowered. One loop of the source may become three."""

    site: Site
    counter: int
    lanes: int = 1
    copies: int = 1
    scalar_because: str = ""
    has_explicit_vectors: bool = False
    is_remainder: bool = False
    """Whether it takes only the trips that an earlier tier has left."""
    guard: int = 0
    """The bits of the caller's flags that make the loop skip all its passes."""
    blocks: list[Block] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The trips that one pass takes."""
        return self.lanes * self.copies


@dataclass(frozen=True)
class Lowered:
    """A kernel's machine code. The last block is empty, and stands for the caller."""

    name: str
    processor: Processor
    blocks: list[Block]
    loops: list[Loop]
    arguments: dict[Variable, Register]
    """Where the caller puts each argument."""
    results: list[tuple[Variable, Register]]
    slots: int
    """The slots that it needs on the stack."""
