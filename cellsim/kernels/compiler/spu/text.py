"""An SPU kernel as text for GNU's assembler. Its machine code is assembled from this text."""

import re

from cellsim.kernels.compiler.graph import Block
from cellsim.kernels.compiler.instructions import QUADWORD, STACK, Instruction, Register
from cellsim.kernels.compiler.lowered import Lowered
from cellsim.kernels.compiler.spu.memory import SCRATCH_OFFSET, STACK_POINTER
from cellsim.spu.isa import BY_MNEMONIC, INSTRUCTION_BYTES
from cellsim.spu.pipeline import LINE_BYTES
from cellsim.spu.syntax import operand_kinds


def slot_offset(slot: int) -> int:
    """Where a slot is, from the stack pointer. A kernel calls nothing, so its frame lies below that."""
    return SCRATCH_OFFSET - QUADWORD * (slot + 1)


def constant_pool(lowered: Lowered) -> list[bytes]:
    """The constants that follow the code, each a quadword."""
    immediates = (each.immediate for block in lowered.blocks for each in block.instructions)
    return list(dict.fromkeys(each for each in immediates if isinstance(each, bytes)))


def code_bytes(lowered: Lowered) -> int:
    """The size of the code with its constants."""
    size = INSTRUCTION_BYTES * sum(len(block.instructions) for block in lowered.blocks)
    pool = constant_pool(lowered)
    return size + (-size % QUADWORD + QUADWORD * len(pool) if pool else 0)


class AssemblyText:
    """Writes a kernel's instructions, with labels for its blocks, its hinted branches and its constants."""

    def __init__(self, lowered: Lowered) -> None:
        self._lowered = lowered
        self._constants = {
            value: f".Lconstant{number}" for number, value in enumerate(constant_pool(lowered))
        }
        self.labels: dict[Block, str] = {}
        """The label of each block that is the target of a branch."""
        self._targets: dict[Instruction | None, str] = {}
        for block in lowered.blocks[:-1]:
            for edge in block.incoming:
                if edge.taken and edge.source:
                    self._targets[edge.source.branch] = self.labels.setdefault(block, f".L{len(self.labels)}")
        hinted = (each.hinted for block in lowered.blocks for each in block.instructions if each.hinted)
        self._sites = {branch: f".Lbranch{number}" for number, branch in enumerate(hinted)}

    def instruction(self, instruction: Instruction) -> str:
        """One instruction."""
        name = instruction.name
        result = instruction.result
        operands = instruction.operands
        immediate = instruction.immediate
        if name in self._lowered.processor.padding.values():
            return name
        if name == "lr" and result:
            return f"lr {result.name}, {operands[0].name}"
        slot = next((each for each in (result, *operands) if each and each.file == STACK), None)
        if slot and slot.number is not None:
            immediate = slot_offset(slot.number)
            operands = (STACK_POINTER, *(each for each in operands if each is not slot))
        opcode = BY_MNEMONIC[name]
        fields = {kind: register.name for kind, register in zip(opcode.reads, operands, strict=True)}
        if result and opcode.writes:
            fields["rt"] = result.name
        if instruction.hinted:
            fields["site"] = self._sites[instruction.hinted]
        if isinstance(immediate, bytes):
            fields["rel"] = self._constants[immediate]
        elif target := self._targets.get(instruction.hinted or instruction):
            fields["rel"] = target
        written = []
        for operand in opcode.operands:
            first, *base = (fields.get(kind, str(immediate)) for kind in operand_kinds(operand))
            written.append(f"{first}({base[0]})" if base else first)
        return f"{name} {', '.join(written)}"

    def __str__(self) -> str:
        lowered = self._lowered
        symbol = re.sub(r"\W", "_", lowered.name, flags=re.ASCII)
        lines = [f"# {lowered.name}: every register but $0 and $1 may be overwritten."]
        lines += [f"#   {_location(where)}: {each.name}" for each, where in lowered.arguments.items()]
        lines += [f"#   {_location(where)}: result {n}" for n, (_, where) in enumerate(lowered.results, 1)]
        lines += ["\t.text", f"\t.balign {LINE_BYTES}", f"\t.global {symbol}", f"{symbol}:"]
        for block in lowered.blocks[:-1]:
            if block in self.labels:
                lines.append(f"{self.labels[block]}:")
            if block.instructions:
                lines.append(f"\t# {block.label}")
            for instruction in block.instructions:
                if instruction in self._sites:
                    lines.append(f"{self._sites[instruction]}:")
                lines.append(f"\t{self.instruction(instruction)}")
        if self._constants:
            lines.append(f"\t.balign {QUADWORD}")
        for value, label in self._constants.items():
            words = ", ".join(f"0x{word}" for word in value.hex(" ", 4).split())
            lines += [f"{label}:", f"\t.long {words}"]
        return "\n".join(lines) + "\n"


def _location(register: Register) -> str:
    if register.file == STACK and register.number is not None:
        return f"{slot_offset(register.number)}({STACK_POINTER.name})"
    return register.name
