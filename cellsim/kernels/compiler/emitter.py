"""The emitter of instructions, which eliminates common subexpressions and hoists loop invariants."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from cellsim.kernels.compiler.graph import Block
from cellsim.kernels.compiler.instructions import Instruction, Register

_FRUGAL_MEMORY = 256
"""A frugal emitter forgets what it has computed each time that it has emitted this many instructions."""


@dataclass
class Scope:
    """The function itself, or one of the loops around the code that is being emitted."""

    before: Block
    """The block before the loop, to which its invariants are hoisted."""
    computed: dict[Hashable, Instruction] = field(default_factory=dict)
    stored: dict[Hashable, Register] = field(default_factory=dict)
    """The value of each element that has been stored, by its indices and the array's contents."""
    induction: dict[Register, tuple[Register, Register]] = field(default_factory=dict)
    """The registers that grow by the same step in each pass, with their first value and that step."""
    pointers: dict[Hashable, Register] = field(default_factory=dict)
    """The induction registers that are addresses, by the terms of the address."""
    hoisted: int = 0
    """The instructions that have been hoisted out of the loop."""


class Emitter:
    """The blocks so far, and the values that are known in the last of them."""

    def __init__(self) -> None:
        self.blocks = [Block("entry")]
        self.scopes = [Scope(self.blocks[0])]
        self.is_frugal = False
        """Whether to save registers rather than instructions: nothing is hoisted, and little is shared."""
        self._emitted = 0

    @property
    def block(self) -> Block:
        """The block that is being filled."""
        return self.blocks[-1]

    @property
    def depth(self) -> int:
        """The number of loops around that block."""
        return len(self.scopes) - 1

    def begin_block(self, label: str) -> Block:
        """Go on in a new block."""
        before_loops = self.scopes[1].before if self.depth else None
        self.blocks.append(Block(label, depth=self.depth, before_loops=before_loops))
        return self.block

    @contextmanager
    def loop(self) -> Iterator[Scope]:
        """Emit the body of a loop, whose invariants go to the end of the present block."""
        self.scopes.append(Scope(self.block))
        yield self.scopes[-1]
        self.scopes.pop()

    @contextmanager
    def conditionally(self) -> Iterator[None]:
        """Afterwards, forget what was computed meanwhile, since it may have been skipped."""
        computed = self.scopes[-1].computed
        known = len(computed)
        yield
        while len(computed) > known:
            computed.popitem()

    def compute(
        self,
        name: str,
        operands: tuple[Register, ...],
        file: str,
        vector: bool,
        *,
        immediate: int | None = None,
        purpose: Hashable = None,
        least_depth: int = 0,
    ) -> Instruction:
        """The instruction that computes a value. A new one is hoisted as far as its operands allow.

        `purpose` tells apart instructions that look the same, such as loads before and after a store.
        """
        depth = max([least_depth, *(operand.depth for operand in operands)])
        if self.is_frugal:
            depth = self.depth
            purpose = (purpose, self._emitted // _FRUGAL_MEMORY)
        computed = self.scopes[depth].computed
        key = (name, operands, immediate, purpose, vector)
        if key not in computed:
            self._emitted += 1
            result = Register(depth, file=file, vector=vector)
            computed[key] = Instruction(name, result, operands, immediate, vector=vector)
            block = self.block if depth == self.depth else self.scopes[depth + 1].before
            block.instructions.append(computed[key])
            self.scopes[-1].hoisted += depth < self.depth
        return computed[key]
