"""The timing of hand-written instructions, as in a micro-benchmark. Nothing is reordered or padded.

A line is an instruction and its registers, the result first: `fma y, a, x, y`. Stores, branches and no-ops
have no result. `hbr` hints the last branch. The code starts on a 128-byte line.
"""

import re
from collections import defaultdict
from collections.abc import Iterable

from cellsim.errors import InputError
from cellsim.kernels.compiler.costs import time_edges
from cellsim.kernels.compiler.graph import Block, Edge, Frequency
from cellsim.kernels.compiler.instructions import Instruction, Processor, Register
from cellsim.kernels.compiler.pipeline import Pipeline
from cellsim.spu.isa import OPCODES


def assemble(lines: Iterable[str], processor: Processor) -> list[Instruction]:
    """The instructions that `lines` hold, one a line."""
    registers: defaultdict[str, Register] = defaultdict(Register)
    branches = processor.branches.values()
    without_result = {*processor.stores, *branches, *processor.padding.values()}
    if processor.spu:
        without_result |= {each.mnemonic for each in OPCODES if not each.writes}
    code = []
    for line in lines:
        name, *names = re.split(r"[\s,()]+", line.strip(" \t)"))
        if name not in processor.timings:
            raise InputError(f"the {processor.name.upper()} has no instruction {name!r}")
        operands = [registers[each] for each in names]
        result = None if name in without_result or not operands else operands.pop(0)
        code.append(Instruction(name, result, tuple(operands)))
    for instruction in code:
        if instruction.name.startswith("hbr"):
            instruction.hinted = _last_branch(code, processor)
    return code


def _last_branch(code: list[Instruction], processor: Processor) -> Instruction | None:
    names = set(processor.branches.values())
    return next((each for each in reversed(code) if each.name in names), None)


def _block(label: str, lines: Iterable[str], processor: Processor) -> Block:
    code = assemble(lines, processor)
    return Block(label, code, _last_branch(code, processor))


def time_sequence(lines: Iterable[str], processor: Processor) -> Pipeline:
    """Run straight code once, from an idle pipeline."""
    entry = Edge(None, Frequency())
    block = _block("sequence", lines, processor)
    block.incoming = [entry]
    return time_edges([block], processor)[entry]


def time_loop(lines: Iterable[str], processor: Processor) -> Pipeline:
    """One pass, in the steady state, of a loop whose last line branches to its first."""
    block = _block("loop", lines, processor)
    back = Edge(block, Frequency(), taken=True, backward=True)
    block.incoming = [Edge(None, Frequency()), back]
    return time_edges([block], processor)[back]
