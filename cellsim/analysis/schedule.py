"""A kernel's schedule: a row an instruction and a character a cycle, and what limits each inner loop."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cellsim.analysis.records import plural
from cellsim.analysis.tables import format_table
from cellsim.kernels.compiler.costs import time_edges, usual_edge
from cellsim.kernels.compiler.graph import Edge
from cellsim.kernels.compiler.instructions import STACK, Instruction, Processor, Register
from cellsim.kernels.compiler.lowered import Loop, Lowered
from cellsim.kernels.compiler.pipeline import Pipeline
from cellsim.kernels.compiler.ppu.pipeline import PpuPipeline
from cellsim.kernels.compiler.spu.text import AssemblyText, code_bytes

_COLUMNS = 60
_WAITS = {
    "dependency": "-",
    "hint_stall": "h",
    "fetch_stall": "f",
    "port_stall": "p",
    "unit_busy": "u",
    "wait": "w",
}
LEGEND = (
    "I issues alone, D issues in a pair, = result on its way, # stalls all issue (double precision)\n"
    "Waits for: - an operand, h its hint, f its fetch, u a busy unit, m the refill after a miss. "
    f"Time wraps at {_COLUMNS} cycles."
)
_NAMES_LEGEND = "A load or a store names its array, and the constant part of its index."


@dataclass(frozen=True)
class Row:
    """One instruction. Its cycle counts from the start of its block."""

    instruction: str
    pipe: str
    cycle: int
    timeline: str


@dataclass(frozen=True)
class BlockListing:
    """A basic block, timed as it is usually entered. A loop is timed in its steady state."""

    label: str
    cycles: int
    rows: list[Row]


@dataclass(frozen=True)
class LoopSummary:
    """One pass of an innermost loop, along the path on which no branch misses if there is one."""

    kernel: str
    line: int
    lanes: int
    copies: int
    cycles_per_pass: int
    cycles_per_element: float
    causes: dict[str, int]
    bounds: dict[str, int]
    """The cycles that a pass would take if only one resource limited it."""
    bottleneck: str
    scalar_because: str
    has_explicit_vectors: bool


@dataclass(frozen=True)
class Schedule:
    """All that `cellsim kernel` shows."""

    code_bytes: int
    blocks: list[BlockListing]
    loops: list[LoopSummary]


def schedule_of(lowered: Lowered) -> Schedule:
    """The schedule of a lowered kernel."""
    timed = time_edges(lowered.blocks, lowered.processor)
    text = AssemblyText(lowered) if lowered.processor.spu else None
    write = text.instruction if text else _without_immediates
    labels = {block: block.label for block in lowered.blocks}
    for loop in lowered.loops:
        labels[loop.blocks[0]] += f": {_shape(loop.copies, loop.lanes, loop.has_explicit_vectors)} a pass"
    for block, name in text.labels.items() if text else ():
        labels[block] += f" [{name}]"
    blocks = [
        _listing(labels[block], timed[usual_edge(block)], write)
        for block in lowered.blocks
        if block.instructions
    ]
    loops = [_summary(loop, timed, lowered.processor) for loop in lowered.loops]
    return Schedule(code_bytes(lowered), blocks, loops)


def format_schedule(schedule: Schedule) -> str:
    """The listing, and then a table of the innermost loops."""
    width = max(len(row.instruction) for block in schedule.blocks for row in block.rows)
    lines = [LEGEND, _NAMES_LEGEND]
    for block in schedule.blocks:
        lines += ["", f"{block.label} ({block.cycles} cycles)"]
        lines += [
            f"{row.cycle:5}  {row.pipe:8}{row.instruction:{width}}  {row.timeline}" for row in block.rows
        ]
    if schedule.loops:
        header = ["loop", "a pass takes", "cycles", "an element", "bottleneck", "bound set by each alone"]
        lines += ["", format_table(header, [_cells(loop) for loop in schedule.loops], left=(0, 1, 4, 5))]
    reasons = (
        f"{_location(loop)} is scalar: {loop.scalar_because}."
        for loop in schedule.loops
        if loop.scalar_because
    )
    return "\n".join([*lines, "", *dict.fromkeys(reasons), f"Code size: {schedule.code_bytes} bytes"])


def _cells(loop: LoopSummary) -> list[object]:
    bounds = ", ".join(f"{name} {cycles}" for name, cycles in loop.bounds.items())
    shape = _shape(loop.copies, loop.lanes, loop.has_explicit_vectors)
    per_element = f"{loop.cycles_per_element:.2f}"
    return [_location(loop), shape, loop.cycles_per_pass, per_element, loop.bottleneck, bounds]


def _location(loop: LoopSummary) -> str:
    return f"{loop.kernel} line {loop.line}"


def _shape(copies: int, lanes: int, has_explicit_vectors: bool) -> str:
    if has_explicit_vectors:
        return plural(copies, "trip")
    return f"{plural(copies, 'vector')} of {lanes}" if lanes > 1 else plural(copies, "scalar")


def _listing(label: str, pipeline: Pipeline, write: Callable[[Instruction], str]) -> BlockListing:
    together = Counter(issue.cycle for issue in pipeline.issues)
    rows = []
    for position, issue in enumerate(pipeline.issues):
        timing = pipeline.processor.timings[issue.instruction.name]
        drawn = timeline(
            issue.cycle,
            0 if position else pipeline.causes["branch_miss"],
            issue.cause,
            issue.waited,
            is_paired=together[issue.cycle] == 2,
            stall=timing.stall,
            latency=timing.latency if issue.instruction.result else 0,
        )
        rows.append(
            Row(write(issue.instruction) + _comment(issue.instruction), timing.pipe, issue.cycle, drawn)
        )
    return BlockListing(label, pipeline.cycles, rows)


def timeline(
    cycle: int, refilled: int, cause: str, waited: int, *, is_paired: bool, stall: int, latency: int
) -> str:
    """An instruction's timeline, wrapped at the last column. A long wait or latency is cut to fit."""
    before = "m" * min(refilled, _COLUMNS) + _WAITS.get(cause, "") * min(waited, _COLUMNS)
    before = before[-(_COLUMNS // 2) :]
    issue = "D" if is_paired else "I"
    after = ("#" * stall).ljust(latency - 1, "=")
    ring = [" "] * _COLUMNS
    for at, character in enumerate((before + issue + after)[:_COLUMNS], cycle - len(before)):
        ring[at % _COLUMNS] = character
    return "".join(ring).rstrip()


def _without_immediates(instruction: Instruction) -> str:
    """A PPU instruction. Its displacements and shift counts are not kept, since it is only timed."""
    registers = [each.name for each in (instruction.result, *instruction.operands) if each]
    return f"{instruction.name} {', '.join(registers)}".rstrip()


def _comment(instruction: Instruction) -> str:
    if access := instruction.access:
        return f"  # {access.array.name}" + (f" {access.column.offset:+}" if access.column.offset else "")
    is_spill = any(each and each.file == STACK for each in (instruction.result, *instruction.operands))
    return "  # stack" if is_spill else ""


def _summary(loop: Loop, timed: Mapping[Edge, Pipeline], processor: Processor) -> LoopSummary:
    path = [usual_edge(loop.blocks[0])]
    while (
        (source := path[0].source) and source is not loop.blocks[0] and source.depth >= loop.blocks[0].depth
    ):
        path.insert(0, usual_edge(source))
    causes = sum((timed[edge].causes for edge in path), Counter[str]())
    bounds: Counter[str] = Counter()
    for issue in (issue for edge in path for issue in timed[edge].issues):
        timing = processor.timings[issue.instruction.name]
        if timing.stall:
            bounds["double unit"] += 1 + timing.stall
        elif issue.instruction.name not in processor.padding.values():
            bounds[f"{timing.pipe} pipe"] += timing.busy
    bounds["latency"] = _latency_bound(path, timed, processor)
    for pipeline in (timed[edge] for edge in path):
        if isinstance(pipeline, PpuPipeline):
            bounds["fetch"] += pipeline.fetch_cycles
    bounds["branch misses"] = causes["branch_miss"]
    ranked = {resource: bound for resource, bound in bounds.most_common() if bound > 0}
    cycles = causes.total()
    return LoopSummary(
        kernel=loop.site.kernel,
        line=loop.site.line,
        lanes=loop.lanes,
        copies=loop.copies,
        cycles_per_pass=cycles,
        cycles_per_element=cycles / (loop.lanes * loop.copies),
        causes=dict(causes),
        bounds=ranked,
        bottleneck=next(iter(ranked), "none"),
        scalar_because=loop.scalar_because,
        has_explicit_vectors=loop.has_explicit_vectors,
    )


def _latency_bound(path: list[Edge], timed: Mapping[Edge, Pipeline], processor: Processor) -> int:
    """The cycles of a pass if any number of instructions could issue at once, but passes stayed in order."""
    ready: defaultdict[Register, int] = defaultdict(int)
    starts = [0]
    for _ in range(4):
        latest = starts[-1]
        for edge in [path[-1], *path[:-1]]:
            for instruction in (issue.instruction for issue in timed[edge].issues):
                cycle = max([starts[-1], *(ready[operand] for operand in instruction.operands)])
                latest = max(latest, cycle)
                if instruction.result:
                    ready[instruction.result] = cycle + processor.latency(instruction)
        starts.append(latest + 1)
    return starts[-1] - starts[-2]
