"""Software pipelining of a loop that is one block, by rotation.

The instructions of the first cycles of a pass move to the end of the pass before, where the scheduler can mix
them with the waits for the last results. A copy of them before the loop serves the first pass. The last pass
thus begins one that never happens. That is harmless on an SPU, where neither a load nor arithmetic can trap,
as long as no store moves and nothing that is needed after the loop is overwritten.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from cellsim.kernels.compiler.graph import Block, split_edges
from cellsim.kernels.compiler.instructions import Instruction, Processor, Register
from cellsim.kernels.compiler.pipeline import Pipeline
from cellsim.kernels.compiler.scheduler import Node, Surroundings, dependences, list_schedule
from cellsim.kernels.compiler.spu.memory import DISPLACEMENTS

_MOST_ROTATIONS = 3
_LONGEST_CUT = 48
"""The most cycles of a pass that one rotation moves. That covers the latency of a few instructions."""
_LEAST_GAIN = 0.01
"""A rotation costs code and a prologue, so it must save this share of a pass."""
_FOLDABLE = {"lqd": DISPLACEMENTS, "ai": range(-512, 512)}
"""The instructions that add their immediate to a register, with the values that it can have."""


@dataclass(frozen=True)
class _Candidate:
    """The loop after some rotations."""

    prologue: list[Instruction]
    body: list[Instruction]
    """The instructions in an order that keeps the steps of pointers last."""
    scheduled: list[Instruction]
    steady: Pipeline
    """A pass of the scheduled instructions in the steady state."""


def pipeline_loop(
    blocks: list[Block],
    loop: Block,
    processor: Processor,
    surroundings: Surroundings,
    needed_after: Collection[Register],
) -> Block | None:
    """Schedule `loop`, with as many rotations as pay. Give the block of its prologue, if it gets one."""
    rotator = _Rotator(loop, processor, surroundings, needed_after)
    best = rotator.scheduled([], loop.instructions)
    bound = _resource_bound(loop.code, processor)
    for _ in range(_MOST_ROTATIONS):
        stalls = best.steady.cycles - bound
        least_gain = max(1, _LEAST_GAIN * best.steady.cycles)
        if stalls < least_gain:
            break
        cuts = {min(cut, _LONGEST_CUT) for cut in (stalls, best.steady.cycles // 2)}
        rotated = filter(None, (rotator.rotated(best, cut) for cut in sorted(cuts)))
        quickest = min(rotated, key=lambda each: each.steady.cycles, default=best)
        if best.steady.cycles - quickest.steady.cycles < least_gain:
            break
        best = quickest
    loop.instructions = best.scheduled
    if not best.prologue:
        return None
    entering = [edge for edge in loop.incoming if not edge.backward]
    prologue = split_edges(blocks, entering, loop, f"prologue of {loop.label}")
    prologue.instructions = best.prologue
    prologue.arrays_are_apart = loop.arrays_are_apart
    return prologue


def _resource_bound(code: list[Instruction], processor: Processor) -> int:
    """The cycles that the pipes need for a pass."""
    timings = [processor.timings[each.name] for each in code]
    alone = sum(1 + timing.stall for timing in timings if timing.stall)
    pipes = Counter(timing.pipe for timing in timings if not timing.stall)
    return alone + (max(pipes.values()) if processor.dual_issue else pipes.total())


class _Rotator:
    """The rotation of one loop, which moves the start of each pass to the end of the pass before."""

    def __init__(
        self,
        loop: Block,
        processor: Processor,
        surroundings: Surroundings,
        needed_after: Collection[Register],
    ) -> None:
        assert loop.branch
        self._loop = loop
        self._branch = loop.branch
        self._processor = processor
        self._surroundings = surroundings
        self._kept = {*needed_after, *loop.branch.operands}

    def scheduled(self, prologue: list[Instruction], body: list[Instruction]) -> _Candidate:
        """Schedule a pass for what an earlier schedule of it leaves in flight."""
        processor = self._processor
        first_reads: set[Register] = set()
        for instruction in reversed(body):
            first_reads -= {instruction.result}
            first_reads.update(instruction.operands)
        surroundings = replace(self._surroundings, live_out=first_reads | self._kept)
        late: Mapping[Register, int] = {}
        candidates = []
        for _ in range(2):
            order = list_schedule(body, self._branch, processor, surroundings, late)
            before = Pipeline(processor).run([*order, self._branch]).in_flight()
            steady = Pipeline(processor, before).run([*order, self._branch])
            candidates.append(_Candidate(prologue, body, order, steady))
            late = before.registers
            if first_reads.isdisjoint(late):
                break
        return min(candidates, key=lambda each: each.steady.cycles)

    def rotated(self, candidate: _Candidate, cut: int) -> _Candidate | None:
        """The loop in which all that can has moved from the first `cut` cycles of a pass to the end."""
        steps = _steps(candidate.body)
        early = {issue.instruction for issue in candidate.steady.issues if issue.cycle < cut}
        moved = []
        staying = []
        nodes = dependences(candidate.body, self._processor, self._loop.arrays_are_apart)
        held_back: set[Node] = set()
        for node in nodes:
            instruction = node.instruction
            result = instruction.result
            if (
                result
                and result not in self._kept
                and result not in steps
                and instruction in early
                and node not in held_back
            ):
                moved.append(instruction)
            else:
                held_back.update(node.successors)
                staying.append(instruction)
        if not moved:
            return None
        prologue = [*candidate.prologue, *(replace(each, is_prologue=True) for each in moved)]
        return self.scheduled(prologue, self._with_next_pass(staying, moved, steps))

    def _with_next_pass(
        self, staying: list[Instruction], moved: list[Instruction], steps: Mapping[Register, Instruction]
    ) -> list[Instruction]:
        """`staying` and then `moved`.

        A pointer that both read is stepped last, so that the moved instructions need not wait for the others.
        They reach one step further instead.
        """
        last_steps = {
            register: step
            for register, step in steps.items()
            if _is_read_only_before(register, step, staying)
            and any(register in each.operands for each in moved)
        }
        ahead: dict[Register, Instruction] = {}
        next_pass = []
        for original in moved:
            instruction = replace(original)
            if instruction.access:
                instruction.access = instruction.access.in_next_pass(self._loop.steps, self._loop.depth)
            for register in [each for each in instruction.operands if each in last_steps]:
                if not _fold_step(instruction, last_steps[register]):
                    if register not in ahead:
                        ahead[register] = replace(last_steps[register], result=Register(file=register.file))
                        next_pass.append(ahead[register])
                    stepped = ahead[register].result or register
                    instruction.operands = tuple(
                        stepped if each is register else each for each in instruction.operands
                    )
            next_pass.append(instruction)
        last = list(last_steps.values())
        return [*(each for each in staying if each not in last), *next_pass, *last]


def _steps(body: list[Instruction]) -> dict[Register, Instruction]:
    """The instructions that add an invariant to a register that nothing else writes."""
    writes = Counter(each.result for each in body)
    return {
        each.result: each
        for each in body
        if each.name in ("a", "ai")
        and each.result is each.operands[0]
        and writes[each.result] == 1
        and not any(writes[other] for other in each.operands[1:])
    }


def _is_read_only_before(register: Register, step: Instruction, code: list[Instruction]) -> bool:
    """Whether `register` has other readers in `code`, and they all come before its step."""
    readers = [each for each in code if register in each.operands]
    return len(readers) > 1 and readers[-1] is step


def _fold_step(instruction: Instruction, step: Instruction) -> bool:
    """Add a constant step to the immediate of a load or an addition, if it fits."""
    size = step.immediate if step.name == "ai" else step.operands[1].constant
    if not isinstance(size, int) or not isinstance(instruction.immediate, int):
        return False
    total = instruction.immediate + size
    fits = total in _FOLDABLE.get(instruction.name, ())
    if fits:
        instruction.immediate = total
    return fits
