"""The layout of finished code: the order of the blocks, branch hints, and the alignment of pairs."""

import itertools

from cellsim.kernels.compiler.graph import Block, split_edges, successors_of
from cellsim.kernels.compiler.instructions import Hints, Instruction, Processor, Register
from cellsim.kernels.compiler.pipeline import Pipeline

LINK = Register(name="$0", number=0)
"""The SPU's register for the return address."""
_SHORTEST_HINTED = 4
"""A hint at the start of a shorter block would delay the block's branch about as much as a miss does."""


def lay_out(blocks: list[Block], exit_block: Block, processor: Processor) -> list[Block]:
    """The blocks in their final order, each with its final instructions, the branch among them."""
    blocks = _in_order(blocks, exit_block, processor)
    for block in blocks:
        block.instructions = list(block.code)
    if processor.hints:
        positions = {block: position for position, block in enumerate(blocks)}
        for block in blocks:
            if block.hinted_in:
                between = blocks[positions[block.hinted_in] : positions[block] + 1]
                _place_hint(between or [block], processor, processor.hints)
    if processor.padding and processor.dual_issue:
        for block in blocks:
            block.instructions = _align(block.instructions, processor)
    return blocks


def _in_order(blocks: list[Block], exit_block: Block, processor: Processor) -> list[Block]:
    """Put each block after the one that falls into it. If several would, all but the first jump instead."""
    for block in list(blocks):
        falling = [edge for edge in block.incoming if edge.source and not edge.taken]
        jumping = [edge for edge in falling if edge.backward]
        jumping += [edge for edge in falling if not edge.backward][1:]
        for edge in jumping:
            source = edge.source
            if not source or source.branch:
                source = split_edges(blocks, [edge], block, "jump")
            source.branch = Instruction(processor.branches["jump"])
            (onward,) = (each for each in block.incoming if each.source is source)
            onward.taken = True
            onward.missed = processor.hints is not None
    following = {
        source: target
        for source, ways in successors_of(blocks).items()
        for edge, target in ways
        if not edge.taken
    }
    starts = set(blocks) - set(following.values()) - {exit_block}
    order = []
    for start in (blocks[0], *(block for block in blocks if block in starts), exit_block):
        current: Block | None = start
        while current:
            order.append(current)
            current = following.get(current)
    return order


def _place_hint(blocks: list[Block], processor: Processor, rules: Hints) -> None:
    """Hint the last block's branch as early as a hint reaches, and pad if that is still too close."""
    branch = blocks[-1].branch
    assert branch
    reach = rules.reach * 3 // 4 - 2  # Aligning adds at most one instruction to three, and one to a block.
    host = blocks[0]
    distance = sum(len(each.instructions) for each in blocks[1:])
    if distance + len(blocks) >= reach:
        host = blocks[-1]
        distance = 0
    if host is blocks[-1] and len(host.instructions) < _SHORTEST_HINTED:
        return
    position = max(len(host.instructions) + distance + len(blocks) - reach, 0)
    position = min(position, len(host.instructions) - (host.branch is not None))
    if branch.name == processor.branches["return"]:
        hint = Instruction("hbr", None, (LINK,), hinted=branch)
    else:
        hint = Instruction("hbrr", hinted=branch)
    host.instructions.insert(position, hint)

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
        if len(group) == 2 and processor.timings[group[0].name].pipe == odd and _commute(*group):
            group.reverse()
        is_pair = len(group) == 2 and processor.timings[group[1].name].pipe == odd
        # After an instruction that issues alone, a no-op would cost the cycle that the pair saves.
        if is_pair and aligned and not processor.timings[aligned[-1].name].stall:
            _complete_pair(aligned, processor)
        aligned += group
    _complete_pair(aligned, processor)
    return aligned


def _commute(first: Instruction, second: Instruction) -> bool:
    """Whether two instructions that can issue together may change places."""
    return second.result is None or second.result not in (first.result, *first.operands)


def _complete_pair(code: list[Instruction], processor: Processor) -> None:
    """If the last instruction is alone in its 8 bytes, give it a no-op as partner."""
    even, odd = processor.padding
    if len(code) % 2 == 0:
        return
    if processor.timings[code[-1].name].pipe == odd:
        code.insert(-1, Instruction(processor.padding[even]))
    else:
        code.append(Instruction(processor.padding[odd]))
