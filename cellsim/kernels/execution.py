"""The executed speed: a kernel's machine code runs on the interpreter, in the SPE's own local store.

Python programs keep their buffers in the host's byte order. Each load and store of a kernel therefore
converts the elements that it moves, at no simulated cost. That serves arguments of different types that
overlap, too.
"""

from __future__ import annotations

import functools
import struct
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellsim.errors import InputError, ProgramError
from cellsim.kernels.arguments import Array
from cellsim.kernels.causes import UNIT_CAUSES
from cellsim.kernels.compiler.convention import FLAGS
from cellsim.kernels.compiler.instructions import QUADWORD, STACK, Register
from cellsim.kernels.compiler.lowered import Lowered
from cellsim.kernels.compiler.spu.selector import scalar_bytes
from cellsim.kernels.compiler.spu.text import AssemblyText, slot_offset
from cellsim.kernels.host.single import single_value
from cellsim.kernels.language.tree import ArrayParameter, Type, Variable
from cellsim.kernels.meter import Call, CallAbandoned, Compiled, Meter
from cellsim.machine.cores import SpuParameters
from cellsim.native.functions import address_of
from cellsim.spu.abi import STACK_POINTER
from cellsim.spu.assembler import assemble
from cellsim.spu.isa import INSTRUCTION_BYTES
from cellsim.spu.processor import Processor

_PATIENCE = 16
_LEAST_CYCLE_LIMIT = 1 << 20
"""Code is taken never to end after this long, and `_PATIENCE` times the cycles of the fast run."""
_BRANCH_REACH = 128 << 10
"""The bytes that a branch can span each way. In a local store of twice that, it wraps round to any place."""


class MachineCode:
    """A kernel's assembled code, which runs at any address that starts a line."""

    def __init__(self, lowered: Lowered) -> None:
        self.arguments = lowered.arguments
        self.results = lowered.results
        image = assemble(str(AssemblyText(lowered)), lowered.name)
        self.bytes = np.frombuffer(image.read(0, image.end), np.uint8)
        accesses = (each.access for block in lowered.blocks for each in block.instructions)
        sizes = [access.array.size if access and sys.byteorder == "little" else 1 for access in accesses]
        self.element_sizes = np.array(sizes, np.uint8)
        """For each instruction, the size of the elements whose bytes it must reverse."""


@functools.lru_cache(maxsize=1024)
def _machine_code(compiled: Compiled) -> MachineCode:
    return MachineCode(compiled.lower())


class Executor:
    """Runs kernels on the SPU whose local store is `store`."""

    def __init__(self, spu: SpuParameters, store: NDArray[np.uint8]) -> None:
        self.store = store
        self.instructions = 0
        """The instructions of all calls."""
        self.addresses: dict[Compiled, int] = {}
        """Where each kernel's code lies in the local store."""
        self._processor = Processor(spu, store)
        self._origin = address_of(store)
        self._stack_pointer = len(store) - QUADWORD

    def meter(self, compiled: Compiled) -> ExecutedMeter:
        """A meter that runs a kernel here."""
        if compiled.code_bytes > _BRANCH_REACH and len(self.store) > 2 * _BRANCH_REACH:
            raise InputError(
                f"kernel {compiled.name} has {compiled.code_bytes:,} bytes of code, and a branch spans only "
                f"{_BRANCH_REACH:,} in so large a local store; split the kernel, or do not execute it"
            )
        return ExecutedMeter(compiled, _machine_code(compiled), self)

    def address(self, array: Array) -> int:
        """Where an array starts in the local store."""
        return array.pointer - self._origin

    def call(
        self, code: MachineCode, address: int, values: dict[Variable, float], most_cycles: int
    ) -> tuple[list[Any], dict[str, int]] | None:
        """Run `code` at `address`. Give its results and cycles by cause, or None if it does not return."""
        processor = self._processor
        self.store[address : address + len(code.bytes)] = code.bytes
        first = address // INSTRUCTION_BYTES
        processor.element_sizes[first : first + len(code.element_sizes)] = code.element_sizes
        processor.registers[STACK_POINTER, 0] = self._stack_pointer
        for variable, location in code.arguments.items():
            self._write(location, scalar_bytes(variable.type, values[variable]))
        has_returned = processor.call(address, most_cycles)
        self.instructions += processor.instructions
        if not has_returned:
            return None
        return [_value(each.type, self._read(location)) for each, location in code.results], processor.causes

    def _write(self, location: Register, data: bytes) -> None:
        words = self._words(location)
        words[: len(data) // 4] = np.frombuffer(data, ">u4")

    def _read(self, location: Register) -> bytes:
        return self._words(location).astype(">u4").tobytes()

    def _words(self, location: Register) -> NDArray[Any]:
        assert location.number is not None
        if location.file == STACK:
            start = self._stack_pointer + slot_offset(location.number)
            return self.store[start : start + QUADWORD].view(">u4")
        words: NDArray[Any] = self._processor.registers[location.number]
        return words


class ExecutedMeter(Meter):
    """A meter whose results and cycles are those of the machine code.

    Machine code checks no index. So the host code makes each call first, and what it stored is then undone.
    It reports mistakes, and supplies the counts for flops and for the local store's port, as in a fast run.
    """

    def __init__(self, compiled: Compiled, code: MachineCode, executor: Executor) -> None:
        super().__init__(compiled, None)
        self._code = code
        self._executor = executor
        self._causes: Counter[str] = Counter()
        self._rehearse = self.call
        self.call = self._execute
        self.repeat = self._repeat

    def causes(self) -> dict[str, int]:
        """The cycles of all calls so far, by cause."""
        return {cause: self._causes[cause] for cause in UNIT_CAUSES["spu"]}

    def _repeat(self, first_arguments: Sequence[Any]) -> Call:
        return self._execute

    def _execute(self, arguments: Sequence[Any]) -> tuple[Any, int]:
        compiled = self._compiled
        expected = self._check(arguments)
        limit = max(_PATIENCE * expected, _LEAST_CYCLE_LIMIT)
        outcome = self._executor.call(
            self._code, self._executor.addresses[compiled], self._values(arguments), limit
        )
        if outcome is None:
            raise ProgramError(
                f"kernel {compiled.name}: its machine code has not returned after {limit:,} cycles, "
                f"though the fast run takes {expected:,}. "
                "A loop may depend on a denormal, which the SPU reads as zero."
            )
        results, causes = outcome
        self._causes.update(causes)
        result = tuple(results) if compiled.program.returns_tuple else next(iter(results), None)
        return result, sum(causes.values())

    def _check(self, arguments: Sequence[Any]) -> int:
        """Run the host code, undo its stores, and give its cycles."""
        written = [arguments[position] for position in self._compiled.writes if position < len(arguments)]
        areas = [self._bytes_of(array) for array in written]
        saved = [area.copy() for area in areas]
        try:
            _, cycles = self._rehearse(arguments)
        except CallAbandoned:
            spent = (self._cycles_by_cause @ self.counts).tolist()
            self._causes.update(dict(zip(UNIT_CAUSES["spu"], spent, strict=True)))
            raise
        for area, contents in zip(areas, saved, strict=True):
            area[:] = contents
        return cycles

    def _bytes_of(self, array: Array) -> NDArray[np.uint8]:
        start = self._executor.address(array)
        last_row = max(array.shape[0] - 1, 0) * array.stride if len(array.shape) == 2 else 0
        return self._executor.store[start : start + last_row + array.shape[-1] * array.dtype.itemsize]

    def _values(self, arguments: Sequence[Any]) -> dict[Variable, float]:
        values: dict[Variable, float] = {FLAGS: self.flags}
        for parameter, given in zip(self._compiled.program.parameters.values(), arguments, strict=True):
            if isinstance(parameter, ArrayParameter):
                values[parameter.field("data")] = self._executor.address(given)
                values[parameter.field("rows")] = given.shape[0]
                values[parameter.field("columns")] = given.shape[-1]
                values[parameter.field("stride")] = given.stride
            else:
                values[parameter] = given
        return values


def _value(kind: Type, register: bytes) -> Any:
    """The scalar with which a register begins."""
    if kind == "double":
        return struct.unpack_from(">d", register)[0]
    if kind == "single":
        return single_value(int.from_bytes(register[:4]))
    number = int.from_bytes(register[:4], signed=True)
    return bool(number) if kind == "bool" else number
