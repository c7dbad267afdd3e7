"""The cost of each edge of a lowered kernel, and from that the cost of each counter of its host code."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from cellsim.kernels.causes import UNIT_CAUSES
from cellsim.kernels.compiler.graph import Block, Edge, successors_of
from cellsim.kernels.compiler.instructions import QUADWORD, Processor
from cellsim.kernels.compiler.lowered import Lowered
from cellsim.kernels.compiler.pipeline import InFlight, Pipeline
from cellsim.kernels.compiler.ppu.pipeline import PpuPipeline
from cellsim.kernels.compiler.spu.memory import STACK_POINTER
from cellsim.kernels.compiler.spu.pipeline import Layout, SpuPipeline
from cellsim.kernels.compiler.spu.text import code_bytes, slot_offset
from cellsim.kernels.cost_table import CostTable
from cellsim.kernels.language.tree import Program
from cellsim.spu.pipeline import USES_PORT

_SETTLING_PASSES = {"spu": 6, "ppu": 32}
"""After this many passes, a loop is in its steady state. The PPU's fetch can be slow to lose its lead."""

_ARITHMETIC = {
    name: (operations, lanes)
    for names, operations, lanes in (
        ("fa fs fm vaddfp vsubfp", 1, 4),
        ("fma fms fnms vmaddfp vnmsubfp", 2, 4),
        ("dfa dfs dfm", 1, 2),
        ("dfma dfms dfnms", 2, 2),
        ("fadd fsub fmul fdiv fsqrt", 1, 1),
        ("fmadd fmsub fnmsub", 2, 1),
    )
    for name in names.split()
}
"""The floating-point operations of an instruction in each lane, and its lanes if it works on a vector."""


def usual_edge(block: Block) -> Edge:
    """The edge into `block` that is taken to be the usual one: a back edge, or else one without a miss."""
    return min(block.incoming, key=lambda edge: (not edge.backward, edge.missed))


def time_block(block: Block, edge: Edge, before: InFlight, processor: Processor, layout: Layout) -> Pipeline:
    """Run a block, which is entered along `edge` with `before` in flight."""
    pipeline: PpuPipeline | SpuPipeline
    if processor.ppu:
        pipeline = PpuPipeline(processor, processor.ppu, before)
    else:
        pipeline = SpuPipeline(processor, layout, before)
    pipeline.enter(edge, block)
    return pipeline.run(block.instructions)


def time_edges(blocks: list[Block], processor: Processor) -> dict[Edge, Pipeline]:
    """Run each block once for each edge into it, after what its predecessor usually leaves in flight."""
    left: defaultdict[Block | None, InFlight] = defaultdict(InFlight)
    timed: dict[Edge, tuple[InFlight, Pipeline]] = {}
    layout = Layout(blocks)

    def run(edge: Edge, block: Block) -> Pipeline:
        before = left[edge.source]
        if edge not in timed or timed[edge][0] != before:
            timed[edge] = (before, time_block(block, edge, before, processor, layout))
        return timed[edge][1]

    for _ in range(_SETTLING_PASSES[processor.name]):
        previous = dict(left)
        for block in blocks:
            if block.incoming:
                edge = usual_edge(block)
                left[block] = run(edge if edge.source in left else block.incoming[0], block).in_flight()
        if left == previous:
            break
    pipelines = {edge: run(edge, block) for block in blocks for edge in block.incoming}
    if processor.spu:
        _charge_late_hints(blocks, pipelines, processor, layout)
    return pipelines


def _charge_late_hints(
    blocks: list[Block], pipelines: dict[Edge, Pipeline], processor: Processor, layout: Layout
) -> None:
    """A loop of several blocks may wait for its hint in the first pass. Charge that to its entry.

    This assumes that the first pass reaches its end, so it covers only loops whose other branches all leave.
    """
    successors = successors_of(blocks)
    for head in blocks:
        ends = {edge.source for edge in head.incoming if edge.backward} - {head}
        for entry in (edge for edge in head.incoming if ends and not edge.backward):
            block = head
            pipeline = pipelines[entry]
            while block not in ends:
                staying = [(edge, target) for edge, target in successors[block] if target.depth >= head.depth]
                if len(staying) != 1 or staying[0][0].taken or staying[0][1].depth > head.depth:
                    break
                edge, block = staying[0]
                pipeline = time_block(block, edge, pipeline.in_flight(), processor, layout)
                if block in ends:
                    excess = max(pipeline.causes["hint_stall"] - pipelines[edge].causes["hint_stall"], 0)
                    pipelines[entry].causes["hint_stall"] += excess


def _stack_bytes(lowered: Lowered) -> int:
    """The room that the code needs at the top of the local store: its frame, and the caller's back chain."""
    operands = (each.operands for block in lowered.blocks for each in block.instructions)
    if lowered.slots or any(STACK_POINTER in each for each in operands):
        return QUADWORD - slot_offset(lowered.slots - 1)
    return 0


def cost_table(program: Program, lowered: Lowered) -> CostTable:
    """Spread the cost of each edge over the counters that give its count."""
    causes = UNIT_CAUSES[lowered.processor.name]
    kinds = [(array.position, kind) for array in program.arrays for kind in ("load", "store")]
    pipes = dict.fromkeys(timing.pipe for timing in lowered.processor.timings.values())
    keys = (*causes, *kinds, *pipes, "flops", "flop_cycles", "port")
    rows: dict[object, list[int]] = {key: [0] * program.counters for key in keys}
    for edge, pipeline in time_edges(lowered.blocks, lowered.processor).items():
        for key, amount in _amounts(pipeline):
            for counter, weight in edge.frequency.terms:
                rows[key][counter] += weight * amount
    widths = [1] * program.counters
    lanes = [1] * program.counters
    guards = [0] * program.counters
    for loop in lowered.loops:
        widths[loop.counter] = loop.width
        lanes[loop.counter] = loop.lanes
        guards[loop.counter] = loop.guard
    return CostTable(
        code_bytes(lowered),
        {cause: rows[cause] for cause in causes},
        [rows[kind] for kind in kinds],
        widths,
        [rows["flops"], rows["flop_cycles"]],
        {pipe: rows[pipe] for pipe in pipes},
        rows["port"],
        lanes,
        guards,
        _stack_bytes(lowered),
    )


def _amounts(pipeline: Pipeline) -> Iterator[tuple[object, int]]:
    """Cycles by cause, by pipe and at the port, elements by array and direction, and arithmetic."""
    yield from pipeline.causes.items()
    for issue in pipeline.issues:
        instruction = issue.instruction
        if (access := instruction.access) and not instruction.is_prologue:
            yield (access.array.position, "store" if access.is_store else "load"), access.elements
        name = instruction.name
        timing = pipeline.processor.timings[name]
        yield timing.pipe, timing.busy
        yield "port", int(bool(timing.traits & USES_PORT))
        if name in _ARITHMETIC and not instruction.is_prologue:
            operations, lanes = _ARITHMETIC[name]
            yield "flops", operations * (lanes if instruction.vector else 1)
            yield "flop_cycles", max(timing.busy, 1 + timing.stall)
