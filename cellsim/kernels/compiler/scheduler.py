"""The instruction scheduler, which orders each block, places branch hints and aligns pairs."""

import itertools
from collections import Counter

from cellsim.kernels.compiler.graph import Block
from cellsim.kernels.compiler.instructions import HINT, Hints, Instruction, Processor, Register
from cellsim.kernels.compiler.pipeline import Pipeline


def schedule(blocks: list[Block], processor: Processor) -> None:
    """Give each block its final instructions, the branch among them."""
    for block in blocks:
        block.instructions = _list_schedule(block.instructions, block.branch, processor)
    if processor.hints:
        for block in blocks:
            _place_hint(block, blocks, processor, processor.hints)
    if processor.padding and processor.dual_issue:
        for block in blocks:
            block.instructions = _align(block.instructions, processor)


def _list_schedule(
    body: list[Instruction], branch: Instruction | None, processor: Processor
) -> list[Instruction]:
    """Repeatedly take the instruction that can issue soonest. The longest critical path breaks a tie."""
    code = [*body, branch] if branch else body
    successors = _successors(code)
    critical_path: dict[Instruction, int] = {}
    for instruction in reversed(code):
        latency = processor.timings[instruction.name].latency if instruction.result else 1
        critical_path[instruction] = latency + max(
            map(critical_path.__getitem__, successors[instruction]), default=0
        )
    predecessors = Counter(itertools.chain(*successors.values()))

    pipeline = Pipeline(processor)
    candidates = [instruction for instruction in body if not predecessors[instruction]]
    order = []
    while candidates:
        best = min(candidates, key=lambda each: (pipeline.earliest(each)[0], -critical_path[each]))
        candidates.remove(best)
        pipeline.issue(best)
        order.append(best)
        for successor in successors[best]:
            predecessors[successor] -= 1
            if not predecessors[successor] and successor is not branch:
                candidates.append(successor)
    return [*order, branch] if branch else order


def _successors(code: list[Instruction]) -> dict[Instruction, list[Instruction]]:
    """For each instruction, those that must come after it."""
    successors: dict[Instruction, list[Instruction]] = {instruction: [] for instruction in code}
    writers = {instruction.result: instruction for instruction in code}
    for instruction in code:
        for operand in instruction.operands:
            if operand in writers:
                successors[writers[operand]].append(instruction)
    accesses = [(instruction, instruction.access) for instruction in code if instruction.access]
    for (earlier, first), (later, second) in itertools.combinations(accesses, 2):
        if first.conflicts(second):
            successors[earlier].append(later)
    return successors


def _place_hint(block: Block, blocks: list[Block], processor: Processor, rules: Hints) -> None:
    """Put the hint for `block`'s branch as early as it can go, and pad if that is still too close."""
    if not block.hinted_in or not block.branch:
        return
    reach = rules.reach * 3 // 4  # Aligning adds at most one instruction to three.
    between = blocks[blocks.index(block.hinted_in) + 1 : blocks.index(block) + 1]
    distance = sum(len(each.instructions) for each in between)
    host = block.hinted_in
    if distance >= reach:
        host = block
        distance = 0
    position = max(len(host.instructions) + distance - reach, 0)
    hint = Register(name=HINT)
    host.instructions.insert(position, Instruction(HINT, hint))
    block.branch.operands += (hint,)

    # Not counted: the hint, the branch, and an instruction that aligning may move ahead of the hint.
    lead = len(host.instructions) - position - 3 + distance
    fillers = itertools.islice(itertools.cycle(processor.padding.values()), max(rules.lead - lead, 0))
    end = len(host.instructions) - (host.branch is not None)
    host.instructions[end:end] = [Instruction(name) for name in fillers]


def _align(code: list[Instruction], processor: Processor) -> list[Instruction]:
    """Move each pair onto an 8-byte boundary, and end the block on one, where the next begins."""
    odd = list(processor.padding)[1]
    issues = Pipeline(processor).run(code).issues
    aligned: list[Instruction] = []
    for _, together in itertools.groupby(issues, key=lambda issue: issue.cycle):
        group = [issue.instruction for issue in together]
        if len(group) == 2:
            group.sort(key=lambda each: processor.timings[each.name].pipe == odd)
            # After an instruction that issues alone, a no-op would cost the cycle that the pair saves.
            if aligned and not processor.timings[aligned[-1].name].stall:
                _complete_pair(aligned, processor)
        aligned += group
    _complete_pair(aligned, processor)
    return aligned


def _complete_pair(code: list[Instruction], processor: Processor) -> None:
    """If the last instruction is alone in its 8 bytes, give it a no-op as partner."""
    even, odd = processor.padding
    if len(code) % 2 == 0:
        return
    if processor.timings[code[-1].name].pipe == odd:
        code.insert(-1, Instruction(processor.padding[even]))
    else:
        code.append(Instruction(processor.padding[odd]))
