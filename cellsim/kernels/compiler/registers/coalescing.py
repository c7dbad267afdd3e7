"""The way out of single assignment: constants are loaded, and phi registers are merged with their sources.

Two registers become one if they are never live together. Otherwise their copy becomes an instruction.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from cellsim.kernels.compiler.graph import Block, Edge, rename_registers, split_edges, successors_of
from cellsim.kernels.compiler.instructions import Instruction, Processor, Register
from cellsim.kernels.compiler.registers.liveness import Liveness
from cellsim.kernels.compiler.selector import Selector

Copies = list[tuple[Register, Register]]
"""(destination, source) pairs that take effect together."""


def leave_single_assignment(
    blocks: list[Block], selector: Selector, arguments: list[Register]
) -> list[Register]:
    """Remove the copies from all edges. Give the registers that now stand for `arguments`."""
    processor = selector.processor
    for block in blocks:
        block.instructions = list(_with_tied_operands(block.instructions, selector))
    _load_constants(blocks, selector)
    _save_phis_that_outlive_their_loop(blocks, processor)
    merged = _coalesce(blocks, processor)
    _place_copies(blocks, selector)
    return [merged.get(each, each) for each in arguments]


def _copy(destination: Register, source: Register, selector: Selector) -> Instruction:
    if source.literal:
        return selector.load_constant(destination, source)
    return selector.processor.copy(destination, source)


def _with_tied_operands(code: list[Instruction], selector: Selector) -> Iterator[Instruction]:
    """An instruction that overwrites its last operand works on a copy of it."""
    for instruction in code:
        if instruction.name in selector.processor.accumulating and instruction.result:
            yield _copy(instruction.result, instruction.operands[-1], selector)
            instruction.operands = (*instruction.operands[:-1], instruction.result)
        yield instruction


def _load_constants(blocks: list[Block], selector: Selector) -> None:
    """A constant that an instruction reads is loaded in its block, or else before all the loops around it."""
    loaded: dict[tuple[Block, str, bytes], Register] = {}
    loads: defaultdict[Block, list[Instruction]] = defaultdict(list)

    def in_register(operand: Register, block: Block) -> Register:
        if not (operand.literal and operand.file):
            return operand
        key = (block, operand.file, operand.literal)
        if key not in loaded:
            loaded[key] = Register(file=operand.file, known=operand.known)
            loads[block].append(selector.load_constant(loaded[key], operand))
        return loaded[key]

    for block in blocks:
        home = block.before_loops or block
        for instruction in block.code:
            instruction.operands = tuple(in_register(each, home) for each in instruction.operands)
    for block, instructions in loads.items():
        block.instructions = _before_first_uses(instructions, block.instructions)


def _before_first_uses(loads: list[Instruction], code: list[Instruction]) -> list[Instruction]:
    waiting = {load.result: load for load in loads}
    merged = []
    for instruction in code:
        merged += [waiting.pop(each) for each in instruction.operands if each in waiting]
        merged.append(instruction)
    return [*merged, *waiting.values()]


def _save_phis_that_outlive_their_loop(blocks: list[Block], processor: Processor) -> None:
    """If a loop's last branch passes on the old value of a phi register, copy that value early in the pass.

    Otherwise the copy for the next pass could not come before the branch.
    """
    successors = successors_of(blocks)
    for head in blocks:
        for back in (edge for edge in head.incoming if edge.backward):
            phis = {destination for destination, source in back.copies if source is not destination}
            for edge, _ in successors[back.source]:
                for position, (destination, source) in enumerate(edge.copies):
                    if edge is not back and source in phis:
                        saved = Register(file=source.file)
                        head.instructions.insert(0, processor.copy(saved, source))
                        edge.copies[position] = (destination, saved)


def _coalesce(blocks: list[Block], processor: Processor) -> dict[Register, Register]:
    """Merge the two sides of every copy that allows it, those in the deepest loops first."""
    wishes: list[tuple[int, Register, Register]] = []
    for block in blocks:
        for edge in block.incoming:
            depth = min(block.depth, edge.source.depth if edge.source else 0)
            wishes += [(2 * depth + 1, *copy) for copy in edge.copies if not copy[1].literal]
        for instruction in block.instructions:
            if instruction.result and processor.is_copy(instruction):
                wishes.append((2 * block.depth, instruction.result, instruction.operands[0]))
    ranges = Liveness(blocks).ranges()
    merged: dict[Register, Register] = {}

    def leader(register: Register) -> Register:
        found = register
        while found in merged:
            found = merged[found]
        if found is not register:
            merged[register] = found
        return found

    for _, destination, source in sorted(wishes, key=lambda wish: -wish[0]):
        destination = leader(destination)
        source = leader(source)
        if destination is not source and source.file and not ranges[destination] & ranges[source]:
            ranges[source] |= ranges.pop(destination)
            source.known = None
            merged[destination] = source
    rename_registers(blocks, leader)
    for block in blocks:
        remove_idle_copies(block, processor)
        for edge in block.incoming:
            edge.copies = [
                (destination, source) for destination, source in edge.copies if destination is not source
            ]
    return {register: leader(register) for register in list(merged)}


def remove_idle_copies(block: Block, processor: Processor) -> None:
    """Remove the copies of a register to itself."""
    block.instructions = [
        each
        for each in block.instructions
        if not (each.operands == (each.result,) and processor.is_copy(each))
    ]


def _place_copies(blocks: list[Block], selector: Selector) -> None:
    """Turn the copies that remain on edges into instructions, before the branch where that is safe."""
    live_in = Liveness(blocks).live_in
    successors = successors_of(blocks)
    for block in list(blocks):
        ways: dict[bool, tuple[list[Edge], Block]] = {}
        for edge, target in successors[block]:
            ways.setdefault(edge.taken, ([], target))[0].append(edge)
        copies = {taken: edges[0].copies for taken, (edges, _) in ways.items()}
        for taken in sorted(ways, reverse=True):
            edges, target = ways[taken]
            if not copies[taken]:
                continue
            needed = set(block.branch.operands if block.branch else ())
            if len(ways) == 2:
                others = copies[not taken]
                needed |= live_in[ways[not taken][1]] - {destination for destination, _ in others}
                needed.update(source for _, source in others)
            fits_before_branch = needed.isdisjoint(destination for destination, _ in copies[taken])
            home = block
            if len(ways) == 2 and taken and fits_before_branch:
                copies[False] = [copy for copy in copies[False] if copy not in copies[True]]
            elif len(ways) == 2 or not fits_before_branch:
                home = split_edges(blocks, edges, target, "copies")
            home.instructions += _in_sequence(copies[taken], selector)
    for edge in itertools.chain.from_iterable(block.incoming for block in blocks):
        edge.copies = []


def _in_sequence(copies: Copies, selector: Selector) -> Iterator[Instruction]:
    """Order the copies so that none overwrites a source too early. A cycle takes a spare register."""
    waiting = dict(copies)
    while waiting:
        sources = set(waiting.values())
        free = [destination for destination in waiting if destination not in sources]
        for destination in free:
            yield _copy(destination, waiting.pop(destination), selector)
        if not free:
            blocked = next(iter(waiting))
            spare = Register(file=blocked.file)
            yield _copy(spare, blocked, selector)
            waiting = {each: spare if source is blocked else source for each, source in waiting.items()}
