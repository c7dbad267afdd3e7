"""The cost of each edge of a lowered kernel, and from that the cost of each counter of its host code."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from cellsim.kernels.causes import UNIT_CAUSES
from cellsim.kernels.compiler.graph import Block, Edge
from cellsim.kernels.compiler.instructions import Processor
from cellsim.kernels.compiler.pipeline import InFlight, Pipeline
from cellsim.kernels.compiler.ppu_pipeline import PpuPipeline
from cellsim.kernels.compiler.spu_pipeline import Layout, SpuPipeline
from cellsim.kernels.compiler.statements import Lowered
from cellsim.kernels.language.tree import Program
from cellsim.spu.isa import INSTRUCTION_BYTES
from cellsim.spu.pipeline import USES_PORT

_SETTLING_PASSES = {"spu": 4, "ppu": 32}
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
    before = before.copied(edge.copies)
    pipeline: PpuPipeline | SpuPipeline
    if processor.ppu:
        pipeline = PpuPipeline(processor, processor.ppu, before)
    else:
        pipeline = SpuPipeline(processor, layout, before)
    pipeline.enter(edge, block)
    return pipeline.run(block.instructions)


def time_edges(blocks: list[Block], processor: Processor) -> dict[Edge, Pipeline]:
    """Run each block once for each edge into it, after what its predecessor usually leaves in flight."""
    left: dict[Block | None, InFlight] = {None: InFlight()}
    layout = Layout(blocks)

    def run(edge: Edge, block: Block) -> Pipeline:
        return time_block(block, edge, left[edge.source], processor, layout)

    for _ in range(_SETTLING_PASSES[processor.name]):
        previous = dict(left)
        for block in blocks:
            edge = usual_edge(block)
            left[block] = run(edge if edge.source in left else block.incoming[0], block).in_flight()
        if left == previous:
            break
    return {edge: run(edge, block) for block in blocks for edge in block.incoming}


def code_bytes(lowered: Lowered) -> int:
    """The size of the code."""
    return INSTRUCTION_BYTES * sum(len(block.instructions) for block in lowered.blocks)


@dataclass(frozen=True)
class CostTable:
    """What one count of each counter adds to a call. An entry may be negative, but a call's sum is not."""

    code_bytes: int
    cycles: dict[str, list[int]]
    """A row of cycles for each cause."""
    accesses: list[list[int]]
    """Two rows for each array: elements loaded, and elements stored."""
    widths: list[int]
    """For a counter that begins a loop, the trips that one pass of the loop takes."""
    arithmetic: list[list[int]]
    """Two rows: floating-point operations, and the cycles for which their instructions hold a pipe."""
    pipes: dict[str, list[int]]
    """A row for each pipe, of the cycles for which it is held."""
    port_cycles: list[int]
    """The cycles in which an SPU's loads and stores have the local store's port."""

    @staticmethod
    def of(program: Program, lowered: Lowered) -> CostTable:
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
        for loop in lowered.loops:
            widths[loop.counter] = loop.lanes * loop.copies
        return CostTable(
            code_bytes(lowered),
            {cause: rows[cause] for cause in causes},
            [rows[kind] for kind in kinds],
            widths,
            [rows["flops"], rows["flop_cycles"]],
            {pipe: rows[pipe] for pipe in pipes},
            rows["port"],
        )


def _amounts(pipeline: Pipeline) -> Iterator[tuple[object, int]]:
    """Cycles by cause, by pipe and at the port, elements by array and direction, and arithmetic."""
    yield from pipeline.causes.items()
    for issue in pipeline.issues:
        if access := issue.instruction.access:
            yield (access.array.position, "store" if access.is_store else "load"), access.elements
        name = issue.instruction.name
        result = issue.instruction.result
        timing = pipeline.processor.timings[name]
        yield timing.pipe, timing.busy
        yield "port", int(bool(timing.traits & USES_PORT))
        if name in _ARITHMETIC:
            operations, lanes = _ARITHMETIC[name]
            yield "flops", operations * (lanes if result and result.vector else 1)
            yield "flop_cycles", max(timing.busy, 1 + timing.stall)
