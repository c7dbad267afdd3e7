"""Liveness: the registers whose values are still needed, at the ends of blocks and at every instruction."""

from collections import defaultdict

from cellsim.kernels.compiler.graph import Block, successors_of
from cellsim.kernels.compiler.instructions import Register


class Liveness:
    """The registers that are live into and out of each block. A phi register is set on the edge into it."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks
        self.live_in: dict[Block, set[Register]] = {}
        self.live_out: dict[Block, set[Register]] = {block: set() for block in blocks}
        written: dict[Block, set[Register]] = {}
        for block in blocks:
            read: set[Register] = set()
            written[block] = set()
            for instruction in reversed(block.code):
                if instruction.result:
                    written[block].add(instruction.result)
                    read.discard(instruction.result)
                read.update(instruction.operands)
            self.live_in[block] = {register for register in read if register.file}
        successors = successors_of(blocks)
        waiting = dict.fromkeys(blocks)
        while waiting:
            block, _ = waiting.popitem()
            live = self.live_out[block]
            for edge, target in successors[block]:
                if edge.copies:
                    live |= self.live_in[target] - {destination for destination, _ in edge.copies}
                    live.update(source for _, source in edge.copies if not source.literal)
                else:
                    live |= self.live_in[target]
            known = len(self.live_in[block])
            self.live_in[block] |= live - written[block]
            if len(self.live_in[block]) > known:
                waiting.update(dict.fromkeys(edge.source for edge in block.incoming if edge.source))

    def ranges(self) -> dict[Register, int]:
        """The points at which each register is live, as the bits of an integer.

        An instruction reads at one point and writes at the next, so its result may reuse an operand's
        register. Two registers can be one exactly if their ranges have no bit in common.
        """
        ranges: defaultdict[Register, int] = defaultdict(int)
        ends: dict[Register, int] = {}
        point = sum(2 * len(block.code) + 2 for block in self._blocks)
        for block in reversed(self._blocks):
            live = self.live_out[block]
            for register in ends.keys() - live:
                ranges[register] |= (1 << ends.pop(register)) - (1 << point)
            ends.update(dict.fromkeys(live - ends.keys(), point))
            point -= 1
            for instruction in reversed(block.code):
                point -= 2
                if result := instruction.result:
                    ranges[result] |= (1 << ends.pop(result, point + 2)) - (2 << point)
                for operand in instruction.operands:
                    if operand.file and operand not in ends:
                        ends[operand] = point + 1
            point -= 1
        for register, end in ends.items():
            ranges[register] |= (1 << end) - 1
        return ranges
