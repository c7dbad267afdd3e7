"""The compiler's passes in order, from a kernel's tree to its machine code."""

from __future__ import annotations

from collections import Counter

from cellsim.errors import InputError
from cellsim.kernels.compiler.graph import Block, remove_dead_code, successors_of
from cellsim.kernels.compiler.instructions import STACK, Instruction, Processor, Register
from cellsim.kernels.compiler.layout import LINK, lay_out
from cellsim.kernels.compiler.lowered import Loop, Lowered
from cellsim.kernels.compiler.lowering.loops import LoopLowering
from cellsim.kernels.compiler.pipelining import pipeline_loop
from cellsim.kernels.compiler.ppu.selector import PpuSelector
from cellsim.kernels.compiler.registers.allocation import Allocator
from cellsim.kernels.compiler.registers.coalescing import leave_single_assignment
from cellsim.kernels.compiler.registers.liveness import Liveness
from cellsim.kernels.compiler.scheduler import Surroundings, list_schedule
from cellsim.kernels.compiler.selector import Selector
from cellsim.kernels.compiler.spu.memory import MOST_SLOTS
from cellsim.kernels.compiler.spu.selector import SpuSelector
from cellsim.kernels.language.expansion import expand
from cellsim.kernels.language.tree import Program
from cellsim.kernels.options import Options

_SPARE_REGISTERS = 3
"""The registers of each file that the scheduler leaves, since the allocator cannot fill a file perfectly."""
_AFFORDABLE_SLOTS = 254
"""The slots that fit the 4 KiB of stack that an SPE has by default."""


def lower(program: Program, processor: Processor, options: Options) -> Lowered:
    """Choose the instructions of a kernel, schedule them, allocate their registers and lay them out."""
    program = expand(program, split_doubles=processor.ppu is not None, split_all=not options.simd)
    lowered = _attempt(program, processor, options, is_frugal=False)
    if processor.spu and lowered.slots > _AFFORDABLE_SLOTS:
        # Hoisted and shared values may be what fills the stack, rather than the kernel's own variables.
        frugal = _attempt(program, processor, options, is_frugal=True)
        if frugal.slots <= _AFFORDABLE_SLOTS or lowered.slots > MOST_SLOTS:
            lowered = frugal
    if processor.spu and lowered.slots > MOST_SLOTS:
        raise InputError(
            f"kernel {program.name} keeps too many values at once: {lowered.slots} do not fit the SPU's "
            f"registers, and its stack frame has room for {MOST_SLOTS}"
        )
    return lowered


def _attempt(program: Program, processor: Processor, options: Options, is_frugal: bool) -> Lowered:
    selector = SpuSelector(processor) if processor.spu else PpuSelector(processor)
    selector.emitter.is_frugal = is_frugal
    lowering = LoopLowering(program, selector, options)
    lowering.statements(program.body)
    last = selector.emitter.block
    returning = lowering.jump("return", *(lowering.values[result] for result in program.results))
    lowering.join(returning, "return")
    exit_block = selector.emitter.block if returning else selector.emitter.begin_block("return")
    blocks = selector.emitter.blocks
    remove_dead_code(blocks)
    arguments = leave_single_assignment(blocks, selector, list(lowering.arguments.values()))

    allocator = Allocator(processor)
    given = allocator.locations([each.file for each in arguments])
    wanted = allocator.locations([selector.file_of(each.type, vector=False) for each in program.results])
    liveness = Liveness(blocks)
    used = liveness.live_in[blocks[0]]
    taking = [allocator.move(*pair) for pair in zip(arguments, given, strict=True) if pair[0] in used]
    blocks[0].instructions[:0] = [each for each in taking if each.operands[0].file == STACK]
    pipelined = _first_tiers(lowering.loops) if options.pipeline and processor.spu else set()
    _schedule(blocks, processor, liveness, pipelined)
    blocks[0].instructions[:0] = [each for each in taking if each.operands[0].file != STACK]
    if returning and last.branch:
        for location, value in zip(wanted, last.branch.operands, strict=True):
            last.instructions += _giving(location, value, selector, allocator)
        last.branch.operands = tuple(wanted)

    allocator.allocate(blocks)
    for block in allocator.spilling_blocks:
        block.instructions = list_schedule(
            block.instructions, block.branch, processor, Surroundings(block.arrays_are_apart)
        )
    if returning and last.branch:
        last.branch.operands = (LINK,) if processor.spu else ()
    return Lowered(
        program.name,
        processor,
        lay_out(blocks, exit_block, processor),
        lowering.loops,
        dict(zip(lowering.arguments, given, strict=True)),
        list(zip(program.results, wanted, strict=True)),
        allocator.slots,
    )


def _giving(
    location: Register, value: Register, selector: Selector, allocator: Allocator
) -> list[Instruction]:
    """The instructions that put a result in its place. An immediate reaches the stack through a register."""
    if value.file:
        return [allocator.move(location, value)]
    if location.file != STACK:
        return [selector.load_constant(location, value)]
    loaded = Register(file=selector.file_of("int", vector=False))
    return [selector.load_constant(loaded, value), allocator.move(location, loaded)]


def _first_tiers(loops: list[Loop]) -> set[Block]:
    """The loops of one block, apart from those that take only the trips that another has left."""
    return {loop.blocks[0] for loop in loops if len(loop.blocks) == 1 and not loop.is_remainder}


def _schedule(blocks: list[Block], processor: Processor, liveness: Liveness, pipelined: set[Block]) -> None:
    successors = successors_of(blocks)
    for block in list(blocks):
        live_out = liveness.live_out[block]
        touched = {register for each in block.code for register in (each.result, *each.operands)}
        passing = Counter(register.file for register in live_out - touched)
        room = {
            name: max(len(file.numbers) - passing[name] - _SPARE_REGISTERS, len(file.numbers) // 2)
            for name, file in processor.files.items()
        }
        surroundings = Surroundings(block.arrays_are_apart, live_out, room)
        targets = [target for _, target in successors[block]]
        to_schedule: Block | None = block
        if block in pipelined and block in targets and len(targets) == 2:
            targets.remove(block)
            to_schedule = pipeline_loop(blocks, block, processor, surroundings, liveness.live_in[targets[0]])
        if to_schedule:
            to_schedule.instructions = list_schedule(
                to_schedule.instructions, to_schedule.branch, processor, surroundings
            )
