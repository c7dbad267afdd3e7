"""Lowers control flow: branches, the places where paths meet, and the skeleton of a loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from cellsim.kernels.compiler.emitter import Level
from cellsim.kernels.compiler.graph import Block, Edge, Flow
from cellsim.kernels.compiler.straight import Holder, StraightLowering
from cellsim.kernels.language.loops import counters_in, is_innermost
from cellsim.kernels.language.tree import For, Program, Statement, Variable, While, assigned_in, stores_in
from cellsim.kernels.processors.instructions import Instruction, Processor, Register


@dataclass(frozen=True)
class Path:
    """An edge that has left a block and not yet arrived, and the values that it carries."""

    source: Block
    flow: Flow
    missed: bool
    values: dict[Holder, Register]


class ControlLowering(StraightLowering):
    """Keeps count of how often the code that is being lowered runs."""

    def __init__(self, program: Program, processor: Processor, hints: bool) -> None:
        super().__init__(program, processor)
        self.predicts = processor.hints is None
        self.hints = hints and not self.predicts
        self.flow: Flow | None = Flow.of(0)
        """None once the last block has been left."""
        self.jumps: dict[str, list[Path]] = {"break": [], "continue": [], "return": []}
        self.hint_is_taken = False
        """The SPU holds one hint, and an innermost loop keeps it for the branch that repeats it."""
        self.emitter.block.incoming.append(Edge(None, self.flow))

    def fall_through(self) -> list[Path]:
        """Leave the block without a branch."""
        flow, self.flow = self.flow, None
        return [] if flow is None else [Path(self.emitter.block, flow, False, dict(self.values))]

    def jump(self, name: str = "jump", *reads: Register) -> list[Path]:
        """Leave the block by a branch that is always taken."""
        if self.flow is None:
            return []
        block = self.emitter.block
        block.branch = Instruction(self.emitter.processor.branches[name], None, reads)
        block.hinted_in = block if self.hints and not self.hint_is_taken else None
        return [replace(path, missed=not (self.predicts or block.hinted_in)) for path in self.fall_through()]

    def branch(
        self, condition: Register, taken: Flow, expected: bool = False
    ) -> tuple[list[Path], list[Path]]:
        """Leave the block by a conditional branch; give the path that takes it and the one that does not."""
        self.emitter.block.branch = Instruction(self.emitter.processor.branches["branch"], None, (condition,))
        (path,) = self.fall_through()
        return [replace(path, flow=taken, missed=not expected)], [
            replace(path, flow=path.flow - taken, missed=expected)
        ]

    def meet(self, paths: list[Path], label: str) -> None:
        """Go on where `paths` meet. A variable that they disagree on gets a new register."""
        if not paths:
            return
        depth = self.emitter.depth
        self.flow = sum((path.flow for path in paths), Flow())
        self.values = dict(paths[0].values)
        merged = {
            holder: Register(depth, vector=any(path.values[holder].vector for path in paths))
            for holder, value in self.values.items()
            if value.depth > depth or any(path.values.get(holder, value) is not value for path in paths)
            if all(holder in path.values for path in paths)
        }
        self.values.update(merged)
        if len(paths) > 1 or paths[0].source.branch or paths[0].source is not self.emitter.block or merged:
            self.emitter.blocks.append(Block(label, incoming=[_edge(path, merged) for path in paths]))

    def repeat(
        self,
        loop: For | While,
        counter: int,
        test: Callable[[], Register] | None,
        body: Callable[[], None],
        extra: Sequence[Variable] = (),
        stepping: Mapping[Variable, Register] | None = None,
        certain: bool = False,
    ) -> list[Block]:
        """Lower a loop that is tested before it and at the end of each pass; give its blocks.

        `body` sets what the loop's own body does, and `extra`. `stepping` grows by a step after each pass.
        A loop that is `certain` to make a pass needs no test before it.
        """
        emitter, label, innermost = self.emitter, f"line {loop.site.line}", is_innermost(loop.body)
        entered, passes = Flow.of(counter), Flow.of(counter + 1)
        level = Level(emitter.block)
        skipping: list[Path] = []
        if test and not certain and self.flow is not None:
            skipping, entering = self.branch(test(), self.flow - entered)
            skipping = [replace(path, missed=not self.predicts) for path in skipping]
        else:
            entering = self.fall_through()

        first = len(emitter.blocks)
        emitter.levels.append(level)
        emitter.blocks.append(head := Block(label))
        homes = self._make_homes(loop.body, extra, stepping or {})
        outer_jumps, self.jumps = self.jumps, {**self.jumps, "break": [], "continue": []}
        self.flow, self.hint_is_taken = passes, innermost
        body()
        if self.jumps["continue"]:
            level.computed.clear()
            self.meet(self.fall_through() + self.jumps["continue"], "next pass")

        head.incoming = [_edge(path, homes) for path in entering]
        head.incoming[0].copies += [(register, start) for register, (start, _) in level.stepping.items()]
        leaving = self._go_round(head, homes, test, passes - entered, level.before if innermost else None)
        blocks, breaking = emitter.blocks[first:], self.jumps["break"]
        emitter.levels.pop()
        self.jumps, self.hint_is_taken = outer_jumps, False
        self.meet(leaving + skipping + breaking, f"after {label}")
        return blocks

    def _make_homes(
        self, body: list[Statement], extra: Sequence[Variable], stepping: Mapping[Variable, Register]
    ) -> dict[Holder, Register]:
        """Give all that a loop changes the register in which it goes from one pass to the next."""
        counters = counters_in(body) | stepping.keys()
        changing: list[Holder] = [*assigned_in(body), *(each.array for each in stores_in(body))]
        homes = {
            holder: Register(self.emitter.depth, vector=self.values[holder].vector, counts=holder in counters)
            for holder in [*changing, *extra, *stepping]
        }
        for variable, step in stepping.items():
            self.emitter.levels[-1].stepping[homes[variable]] = (self.values[variable], step)
        self.values.update(homes)
        return homes

    def _go_round(
        self,
        head: Block,
        homes: dict[Holder, Register],
        test: Callable[[], Register] | None,
        repeats: Flow,
        hint_block: Block | None,
    ) -> list[Path]:
        """End a pass: step the pointers and branch back. Give the path that leaves the loop instead."""
        if self.flow is None:
            return []
        emitter = self.emitter
        stepped = {
            register: emitter.operate("add", "int", register, step)
            for register, (_, step) in emitter.levels[-1].stepping.items()
        }
        self.values.update({holder: stepped[home] for holder, home in homes.items() if home in stepped})
        if test:
            (back,), leaving = self.branch(test(), repeats, expected=self.hints or self.predicts)
        else:
            self.hint_is_taken = False
            (back,), leaving = self.jump(), []
        if self.hints:
            emitter.block.hinted_in = hint_block or emitter.block
        edge = _edge(back, homes)
        head.incoming.append(replace(edge, backward=True, copies=edge.copies + list(stepped.items())))
        return leaving


def _edge(path: Path, registers: dict[Holder, Register]) -> Edge:
    copies = [(register, path.values[holder]) for holder, register in registers.items()]
    return Edge(path.source, path.flow, path.missed, copies=copies)
