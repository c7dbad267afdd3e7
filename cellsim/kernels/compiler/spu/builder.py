"""The builder with which the SPU's sequences are written, and its operations on truth values.

Every register is a quadword, so a scalar and a vector take the same instructions. A scalar is in the leftmost
word or doubleword. In a vector of two lanes, a 32-bit value is in the left word of each lane. A truth value
is a word of ones or of zeros.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable

from cellsim.kernels.compiler.emitter import Emitter
from cellsim.kernels.compiler.instructions import QUADWORD, Register
from cellsim.kernels.compiler.spu.processor import FILE

SIGN = 0x80000000
ALL_BITS = 0xFFFFFFFF


class Builder:
    """Emits one instruction for each call. An integer among the operands is the instruction's immediate."""

    def __init__(self, emitter: Emitter, inverses: dict[Register, Register]) -> None:
        self.emitter = emitter
        self.inverses = inverses
        self.magnitudes: set[Register] = set()
        """The floats whose sign is known to be clear."""
        self.origins: dict[Register, tuple[Register, list[int]]] = {}
        """For a scalar that was taken from a vector, that vector and the shuffle that splats it."""
        self._literals: dict[tuple[bytes, bool], Register] = {}

    def __call__(self, name: str, *operands: Register | int, vector: bool | None = None) -> Register:
        registers = tuple(each for each in operands if isinstance(each, Register))
        immediate = operands[-1] if isinstance(operands[-1], int) else None
        if vector is None:
            vector = any(each.vector for each in registers)
        result = self.emitter.compute(name, registers, FILE, vector, immediate=immediate).result
        assert result
        return result

    def literal(self, pattern: bytes, vector: bool = False) -> Register:
        """The constant in which `pattern` repeats."""
        key = (pattern * (QUADWORD // len(pattern)), vector)
        if key not in self._literals:
            self._literals[key] = Register(file=FILE, vector=vector, literal=key[0])
        return self._literals[key]

    def words(self, *words: int) -> Register:
        """The constant in which these words repeat."""
        return self.literal(struct.pack(f">{len(words)}I", *(word & ALL_BITS for word in words)))

    def high(self, word: int) -> Register:
        """The constant with `word` in the left half of each doubleword, and zero in the right."""
        return self.words(word, 0)

    def shuffle(self, left: Register, right: Register, words: Iterable[int]) -> Register:
        """The given words, where those of `right` are numbered from 4. The pattern may repeat."""
        pattern = bytes(4 * word + byte for word in words for byte in range(4))
        return self("shufb", left, right, self.literal(pattern))

    def is_negative(self, number: Register) -> Register:
        """Whether the sign bit of each word is set."""
        return self("cgt", self.words(0), number)

    def invert(self, truth: Register) -> Register:
        """The opposite truth value. It costs nothing where its user can be turned round instead."""
        if truth in self.inverses:
            return self.inverses[truth]
        opposite = self("nor", truth, truth)
        self.inverses[opposite] = truth
        return opposite

    def logic(self, name: str, left: Register, right: Register) -> Register:
        """`and` or `or`, which takes the opposite of an operand at no cost."""
        if left in self.inverses:
            left, right = right, left
        if left in self.inverses:
            other = "or" if name == "and" else "and"
            return self.invert(self(other, self.inverses[left], self.inverses[right]))
        if right in self.inverses:
            return self(f"{name}c", left, self.inverses[right])
        return self(name, left, right)

    def widen(self, truth: Register) -> Register:
        """A truth value that fills each doubleword."""
        return self.shuffle(truth, truth, (0, 0, 2, 2)) if truth.vector else self("fsm", truth)

    def select(self, truth: Register, then: Register, otherwise: Register, doubles: bool = False) -> Register:
        """`then` where `truth` holds, and `otherwise` elsewhere."""
        if truth in self.inverses:
            return self.select(self.inverses[truth], otherwise, then, doubles)
        return self("selb", otherwise, then, self.widen(truth) if doubles else truth)
