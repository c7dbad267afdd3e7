"""The register allocator, and the calling convention that fixes where arguments and results are.

Live ranges take the first register that is free at all their points, in the order in which they start. If
none is free, the ranges that are used least for their length are spilled to the stack, and the work is done
again.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from cellsim.kernels.compiler.graph import Block, rename_registers
from cellsim.kernels.compiler.instructions import STACK, Instruction, Processor, Register
from cellsim.kernels.compiler.registers.coalescing import remove_idle_copies
from cellsim.kernels.compiler.registers.liveness import Liveness

_LOOP_WEIGHT = 8
"""The passes that a loop is taken to make, when the uses of registers are weighed."""


class Allocator:
    """Allocates the registers of one kernel."""

    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self._machine: dict[tuple[str, int], Register] = {}
        self._temporaries: set[Register] = set()
        """The registers that carry a spilled value to or from one instruction."""
        self.spilling_blocks: set[Block] = set()

    @property
    def slots(self) -> int:
        """The slots of the stack that the kernel uses."""
        return max((number + 1 for file, number in self._machine if file == STACK), default=0)

    def locations(self, files: list[str]) -> list[Register]:
        """Where the convention passes values of these files: in the registers for that, and then in slots."""
        numbers = {name: iter(file.arguments) for name, file in self._processor.files.items()}
        slots = itertools.count()
        locations = []
        for file in files:
            number = next(numbers[file], None)
            locations.append(
                self._register(STACK, next(slots)) if number is None else self._register(file, number)
            )
        return locations

    def move(self, destination: Register, source: Register) -> Instruction:
        """The instruction that copies a value between registers or slots."""
        if destination.file == STACK:
            return Instruction(self._processor.files[source.file].spill, destination, (source,))
        if source.file == STACK:
            return Instruction(self._processor.files[destination.file].reload, destination, (source,))
        return self._processor.copy(destination, source)

    def allocate(self, blocks: list[Block]) -> None:
        """Replace every virtual register by one of the machine."""
        while True:
            colouring = _Colouring(blocks, self._processor, self._temporaries)
            if not colouring.spilled:
                break
            self._spill(blocks, colouring.spilled)
        numbers = colouring.numbers
        rename_registers(blocks, lambda each: self._register(each.file, numbers[each]) if each.file else each)
        for block in blocks:
            remove_idle_copies(block, self._processor)

    def _register(self, file: str, number: int) -> Register:
        if (file, number) not in self._machine:
            prefix = "slot " if file == STACK else self._processor.files[file].prefix
            self._machine[file, number] = Register(name=f"{prefix}{number}", file=file, number=number)
        return self._machine[file, number]

    def _spill(self, blocks: list[Block], spilled: list[Register]) -> None:
        """Keep these registers on the stack. A constant is instead made again wherever it is needed."""
        writers: dict[Register, list[Instruction]] = {register: [] for register in spilled}
        for block in blocks:
            for instruction in block.instructions:
                if instruction.result in writers:
                    writers[instruction.result].append(instruction)
        homes: dict[Register, Register | Instruction] = {}
        for register, (first, *others) in writers.items():
            homes[register] = Register(file=STACK) if others or first.operands else first
        for block in blocks:
            if any(each.result in homes or not homes.keys().isdisjoint(each.operands) for each in block.code):
                code = [new for each in block.code for new in self._with_spill_code(each, homes)]
                block.instructions = code[:-1] if block.branch else code
                self.spilling_blocks.add(block)

    def _with_spill_code(
        self, instruction: Instruction, homes: dict[Register, Register | Instruction]
    ) -> Iterator[Instruction]:
        result = instruction.result
        if result and homes.get(result) is instruction:
            return
        temporaries = {
            each: Register(file=each.file)
            for each in (*instruction.operands, result)
            if each and each in homes
        }
        self._temporaries.update(temporaries.values())
        for operand in dict.fromkeys(instruction.operands):
            if home := homes.get(operand):
                temporary = temporaries[operand]
                yield (
                    self.move(temporary, home)
                    if isinstance(home, Register)
                    else replace(home, result=temporary)
                )
        instruction.operands = tuple(temporaries.get(each, each) for each in instruction.operands)
        instruction.result = result and temporaries.get(result, result)
        yield instruction
        if result and isinstance(slot := homes.get(result), Register):
            yield self.move(slot, temporaries[result])


class _Colouring:
    """One attempt to give every live range a number."""

    def __init__(self, blocks: list[Block], processor: Processor, temporaries: set[Register]) -> None:
        self.numbers: dict[Register, int] = {}
        self.spilled: list[Register] = []
        self._processor = processor
        self._temporaries = temporaries
        self._ranges = Liveness(blocks).ranges()
        self._taken: defaultdict[str, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))
        """By file and number, the points at which a register of the machine is in use."""
        self._holders: defaultdict[tuple[str, int], list[Register]] = defaultdict(list)
        self._uses: Counter[Register] = Counter()
        self._partners: defaultdict[Register, list[Register]] = defaultdict(list)
        """The other sides of a register's copies. If it gets the number of one, that copy goes."""
        self._turn = 0
        for block in blocks:
            weight = _LOOP_WEIGHT**block.depth
            for instruction in block.code:
                for register in (*instruction.operands, instruction.result):
                    if register and register.file:
                        self._uses[register] += weight
                if instruction.result and processor.is_copy(instruction):
                    self._partners[instruction.result].append(instruction.operands[0])
                    self._partners[instruction.operands[0]].append(instruction.result)
        for register in self._uses:
            if register.number is not None:
                self._assign(register, register.number)
        virtual = [register for register in self._uses if register.number is None]
        for register in sorted(virtual, key=lambda each: self._ranges[each] & -self._ranges[each]):
            self._place(register)

    def _place(self, register: Register) -> None:
        points = self._ranges[register]
        taken = self._taken[register.file]
        for number in self._preferences(register):
            if not taken[number] & points:
                self._assign(register, number)
                return
        rivals = {
            number: [each for each in self._holders[register.file, number] if self._ranges[each] & points]
            for number in self._processor.files[register.file].numbers
        }
        costs = {number: sum(map(self._weight, holders)) for number, holders in rivals.items()}
        cheapest = min(costs, key=costs.__getitem__)
        if costs[cheapest] >= self._weight(register):
            assert register not in self._temporaries
            self.spilled.append(register)
            return
        for rival in rivals[cheapest]:
            self._holders[register.file, cheapest].remove(rival)
            taken[cheapest] ^= self._ranges[rival]
            self.spilled.append(rival)
        self._assign(register, cheapest)

    def _preferences(self, register: Register) -> Iterator[int]:
        if register.file == STACK:
            return itertools.count()
        numbers = self._processor.files[register.file].numbers
        if register in self._temporaries:  # They take turns, so that a reload is free to move up.
            self._turn = (self._turn + 1) % len(numbers)
            numbers = numbers[self._turn :] + numbers[: self._turn]
        wished = [self.numbers[each] for each in self._partners.get(register, ()) if each in self.numbers]
        return itertools.chain(wished, numbers)

    def _assign(self, register: Register, number: int) -> None:
        self.numbers[register] = number
        self._taken[register.file][number] |= self._ranges[register]
        self._holders[register.file, number].append(register)

    def _weight(self, register: Register) -> float:
        """What a spill would cost, for each point that it would free."""
        if register in self._temporaries or register.number is not None:
            return math.inf
        return self._uses[register] / self._ranges[register].bit_count()
