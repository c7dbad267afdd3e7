"""The lowering of control flow: branches, the joins of paths, and the skeleton of a loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from cellsim.kernels.compiler.graph import Block, Edge, Frequency
from cellsim.kernels.compiler.instructions import Instruction, Register
from cellsim.kernels.compiler.lowering.expressions import ExpressionLowering, Location
from cellsim.kernels.compiler.selector import Selector
from cellsim.kernels.language.analysis import is_innermost
from cellsim.kernels.language.tree import For, Program, Statement, Variable, While, assigned_in, stores_in


@dataclass(frozen=True)
class Path:
    """An edge that has left a block and not yet arrived, and the values that it carries."""

    source: Block
    frequency: Frequency
    missed: bool
    values: dict[Location, Register]
    taken: bool = False


class ControlLowering(ExpressionLowering):
    """Builds the control-flow graph, and keeps the frequency of the code that is being lowered."""

    def __init__(self, program: Program, selector: Selector, hints: bool) -> None:
        super().__init__(program, selector)
        self.has_predictor = selector.processor.hints is None
        self.hints = hints and not self.has_predictor
        self.frequency: Frequency | None = Frequency.of(0)
        """The frequency of the present block, or None once control has left it."""
        self.jumps: dict[str, list[Path]] = {"break": [], "continue": [], "return": []}
        self.hint_in_use = False
        """The SPU holds one hint, and an innermost loop keeps it for the branch that repeats it."""
        self.emitter.block.incoming.append(Edge(None, self.frequency))

    def fall_through(self) -> list[Path]:
        """Leave the block without a branch."""
        if self.frequency is None:
            return []
        path = Path(self.emitter.block, self.frequency, False, dict(self.values))
        self.frequency = None
        return [path]

    def jump(self, name: str = "jump", *reads: Register) -> list[Path]:
        """Leave the block by a branch that is always taken."""
        if self.frequency is None:
            return []
        block = self.emitter.block
        block.branch = Instruction(self.selector.processor.branches[name], None, reads)
        block.hinted_in = block if self.hints and not self.hint_in_use else None
        missed = not (self.has_predictor or block.hinted_in)
        return [replace(path, missed=missed, taken=True) for path in self.fall_through()]

    def branch(
        self, condition: Register, wanted: bool, taken: Frequency, expected: bool = False
    ) -> tuple[list[Path], list[Path]]:
        """Branch if `condition` is as `wanted`. Give the path that takes the branch, and the other."""
        self.emitter.block.branch = self.selector.test(condition, wanted)
        (path,) = self.fall_through()
        untaken = replace(path, frequency=path.frequency - taken, missed=expected)
        return [replace(path, frequency=taken, missed=not expected, taken=True)], [untaken]

    def join(self, paths: list[Path], label: str) -> None:
        """Go on where `paths` join. A location whose values differ between them gets a phi register."""
        if not paths:
            return
        depth = self.emitter.depth
        self.frequency = sum((path.frequency for path in paths), Frequency())
        self.values = dict(paths[0].values)
        merged = {
            location: self._phi(location, value.vector)
            for location, value in self.values.items()
            if value.depth > depth or any(path.values.get(location, value) is not value for path in paths)
            if all(location in path.values for path in paths)
        }
        self.values.update(merged)
        if len(paths) > 1 or paths[0].source.branch or paths[0].source is not self.emitter.block or merged:
            self.emitter.begin_block(label).incoming = [_edge(path, merged) for path in paths]

    def repeat(
        self,
        loop: For | While,
        counter: int,
        test: Callable[[], Register] | None,
        body: Callable[[], None],
        extra: Sequence[Variable] = (),
        induction: Mapping[Variable, Register] | None = None,
        certain: bool = False,
        is_remainder: bool = False,
    ) -> list[Block]:
        """Lower a loop that is tested before it and at the end of each pass; give its blocks.

        `body` emits one pass, which sets the variables of the loop's body and those in `extra`.
        Each variable in `induction` grows by its step after each pass.
        A loop that is `certain` to make a pass needs no test before it.
        One that `is_remainder` is often skipped, so its invariants are computed after that test.
        """
        emitter = self.emitter
        label = f"line {loop.site.line}"
        innermost = is_innermost(loop.body)
        entered = Frequency.of(counter)
        passes = Frequency.of(counter + 1)
        hint_block = emitter.block if innermost else None
        skipping: list[Path] = []
        entering: list[Path] = []
        if test and not certain and self.frequency is not None:
            skipping, entering = self.branch(test(), False, self.frequency - entered)
            skipping = [replace(path, missed=not self.has_predictor) for path in skipping]
            if is_remainder:
                self.join(entering, f"before {label}")
        outer_jumps = self.jumps
        self.jumps = outer_jumps | {"break": [], "continue": []}
        first = len(emitter.blocks)
        (entry,) = self.fall_through() or entering

        with emitter.conditionally() if is_remainder else nullcontext(), emitter.loop() as scope:
            head = emitter.begin_block(label)
            head.arrays_are_apart = self.arrays_are_apart
            phis = self._make_phis(loop.body, extra, induction or {})
            self.frequency = passes
            self.hint_in_use = innermost
            body()
            if self.jumps["continue"]:
                scope.computed.clear()
                self.join(self.fall_through() + self.jumps["continue"], "next pass")
            head.steps = {register: step.sum for register, (_, step) in scope.induction.items()}
            head.incoming = [_edge(entry, phis)]
            head.incoming[0].copies += [(each, scope.induction[each][0]) for each in scope.pointers.values()]
            leaving = self._end_pass(head, phis, test, passes - entered, hint_block)

        blocks = emitter.blocks[first:]
        self.hint_in_use = False
        self.join(leaving + skipping + self.jumps["break"], f"after {label}")
        self.jumps = outer_jumps
        return blocks

    def _make_phis(
        self, body: list[Statement], extra: Sequence[Variable], induction: Mapping[Variable, Register]
    ) -> dict[Location, Register]:
        """Give each location that a loop changes a phi register, which carries it from pass to pass."""
        changing: list[Location] = [*assigned_in(body), *self.arrays_changed_by(stores_in(body))]
        phis = {
            location: self._phi(location, self.values[location].vector)
            for location in [*changing, *extra, *induction]
        }
        for variable, step in induction.items():
            phi = phis[variable]
            first = self.values[variable]
            self.emitter.scopes[-1].induction[phi] = (first, step)
            modulus, remainder = first.sum.congruence
            phi.modulus = math.gcd(modulus, *step.sum.congruence)
            phi.remainder = remainder % phi.modulus
        self.values.update(phis)
        return phis

    def _phi(self, location: Location, vector: bool) -> Register:
        if isinstance(location, Variable):
            return self.new_register(location.type, vector)
        return Register(self.emitter.depth)

    def _end_pass(
        self,
        head: Block,
        phis: dict[Location, Register],
        test: Callable[[], Register] | None,
        repeats: Frequency,
        hint_block: Block | None,
    ) -> list[Path]:
        """End a pass: step the pointers and branch back. Give the path that leaves the loop instead."""
        if self.frequency is None:
            return []
        emitter = self.emitter
        scope = emitter.scopes[-1]
        scope.computed.clear()  # A step that comes last can overwrite its register.
        stepped = {
            register: self.selector.operate("add", "int", register, step)
            for register, (_, step) in scope.induction.items()
        }
        self.values.update({location: stepped[phi] for location, phi in phis.items() if phi in stepped})
        if test:
            (back,), leaving = self.branch(test(), True, repeats, expected=self.hints or self.has_predictor)
        else:
            self.hint_in_use = False
            (back,) = self.jump()
            leaving = []
        if self.hints:
            emitter.block.hinted_in = hint_block or emitter.block
        edge = _edge(back, phis)
        edge.copies += [(pointer, stepped[pointer]) for pointer in scope.pointers.values()]
        head.incoming.append(replace(edge, backward=True))
        return leaving


def _edge(path: Path, registers: dict[Location, Register]) -> Edge:
    copies = [(register, path.values[location]) for location, register in registers.items()]
    return Edge(path.source, path.frequency, path.missed, path.taken, copies=copies)
