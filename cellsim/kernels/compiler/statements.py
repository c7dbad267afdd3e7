"""The lowering of statements: the choice between a branch and a select, and the splitting of loops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cellsim.errors import InputError
from cellsim.kernels.compiler.control import ControlLowering, Path
from cellsim.kernels.compiler.graph import Block, Frequency, remove_dead_code
from cellsim.kernels.compiler.instructions import Processor, Register
from cellsim.kernels.compiler.scheduler import schedule
from cellsim.kernels.compiler.vectoriser import NotVectorisable, VectorPlan, plan_vectors
from cellsim.kernels.language.analysis import can_finish, is_innermost, is_straight
from cellsim.kernels.language.operators import DIVISIONS
from cellsim.kernels.language.tree import (
    Assign,
    Call,
    Constant,
    Element,
    For,
    If,
    Jump,
    Operation,
    Program,
    Site,
    Statement,
    Variable,
    While,
    reads_in,
    statements_in,
    stores_in,
)

_MOST_UNROLLED = 64
_LONGEST_SELECT = 12
"""In scalar code, an `if` with more operations than this is worth a branch."""


@dataclass(frozen=True)
class Options:
    """The options of the compiler. They change a kernel's cycles and its size, and never its results."""

    simd: bool = True
    """Give innermost loops a register's worth of elements at a time."""
    unroll: int = 4
    """Copies of the body in each pass of an innermost loop."""
    hints: bool = True
    """Tell the SPU that loops repeat and that jumps are taken."""
    select: bool = True
    """Compute both sides of a short `if` and select one, instead of branching."""

    def __post_init__(self) -> None:
        if type(self.unroll) is not int or not 1 <= self.unroll <= _MOST_UNROLLED:
            raise InputError(f"unroll must be a whole number from 1 to {_MOST_UNROLLED}, not {self.unroll!r}")
        for name in ("simd", "hints", "select"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")


@dataclass(frozen=True)
class Loop:
    """An innermost loop as it was lowered. One loop of the source may become three."""

    site: Site
    counter: int
    blocks: list[Block]
    lanes: int = 1
    copies: int = 1
    scalar_because: str = ""


@dataclass(frozen=True)
class Lowered:
    """A kernel's scheduled code. The last block is empty, and stands for the caller."""

    processor: Processor
    blocks: list[Block]
    loops: list[Loop]


def lower(program: Program, processor: Processor, options: Options) -> Lowered:
    """Choose and schedule the instructions of a kernel."""
    lowering = _Lowering(program, processor, options)
    lowering.statements(program.body)
    lowering.join(lowering.jump("return", *(lowering.values[result] for result in program.results)), "return")
    blocks = lowering.emitter.blocks
    remove_dead_code(blocks)
    schedule(blocks, processor)
    return Lowered(processor, blocks, lowering.loops)


class _Lowering(ControlLowering):
    def __init__(self, program: Program, processor: Processor, options: Options) -> None:
        super().__init__(program, processor, options.hints)
        self.options = options
        self.loops: list[Loop] = []

    def statements(self, body: list[Statement], conditional: bool = False) -> None:
        for statement in body:
            match statement:
                case _ if self.frequency is None:
                    return
                case Assign(target, Constant() | Variable() as value) if conditional:
                    self.values[target] = self.emitter.move(target.type, self.value(value))
                case If() if not self._can_select(statement):
                    self._if(statement)
                case Jump(kind):
                    self.jumps[kind] += self.jump()
                case Call():
                    self._call(statement)
                case While():
                    self._while(statement)
                case For():
                    self._for(statement)
                case _:
                    self.without_branches([statement])

    def _can_select(self, branch: If) -> bool:
        arms = branch.then + branch.otherwise
        work = [part for part in reads_in(arms) if isinstance(part, Operation | Element)]
        return (
            self.options.select
            and not self.has_predictor
            and is_straight(arms)
            and len(work) + len(stores_in(arms)) <= _LONGEST_SELECT
            and not any(isinstance(part, Operation) and part.name in DIVISIONS for part in work)
        )

    def _if(self, branch: If) -> None:
        """The first arm follows the branch, unless it is empty or it alone jumps away."""
        near, far = branch.then, branch.otherwise
        to_far = Frequency.of(branch.counter + 1)
        if can_finish(far) and not (near and can_finish(near)):
            near, far = far, near
            to_far = Frequency.of(branch.counter)
        taken, untaken = self.branch(self.value(branch.condition), to_far)
        if self.has_predictor:  # The predictor learns the commoner way, so it misses the rarer.
            (path,) = taken
            rarer = Frequency.of(branch.counter + 2)
            taken = [replace(path, frequency=to_far - rarer, missed=False), replace(path, frequency=rarer)]
        after = self._arm(near, untaken, "if: not taken", jumps_over=bool(far) and can_finish(far))
        after += self._arm(far, taken, "if: taken", jumps_over=False)
        self.join(after, "after if")

    def _arm(self, body: list[Statement], paths: list[Path], label: str, jumps_over: bool) -> list[Path]:
        match body:
            case []:
                return paths
            case [Jump(kind)]:  # The branch itself can go there.
                self.jumps[kind] += paths
                return []
        with self.emitter.conditionally():
            self.join(paths, label)
            self.statements(body, conditional=True)
            return self.jump() if jumps_over else self.fall_through()

    def _call(self, call: Call) -> None:
        outer = self.jumps["return"]
        self.jumps["return"] = []
        with self.emitter.conditionally():
            self.statements(call.body)
        self.join(self.fall_through() + self.jumps["return"], "after return")
        self.jumps["return"] = outer

    def _while(self, loop: While) -> None:
        test = None if loop.condition == Constant("bool", True) else lambda: self.value(loop.condition)
        blocks = self.repeat(loop, loop.counter, test, lambda: self.statements(loop.body))
        if is_innermost(loop.body):
            reason = "its number of passes is not known when it starts" if self.options.simd else ""
            self.loops.append(Loop(loop.site, loop.counter, blocks, scalar_because=reason))

    def _for(self, loop: For) -> None:
        """Lower the loop as up to three in a row, each taking the trips that the one before has left."""
        index = Variable("int", f"index{loop.counter}")
        self.values[index] = self.value(loop.start)
        plan = VectorPlan(1, {})
        reason = ""
        if self.options.simd and is_innermost(loop.body):
            try:
                plan = plan_vectors(loop, self.emitter.processor, self.options.select)
            except NotVectorisable as obstacle:
                reason = str(obstacle)
        branches = (each for each in statements_in(loop.body) if isinstance(each, If))
        can_split = plan.lanes > 1 or (is_straight(loop.body) and all(map(self._can_select, branches)))
        shapes = _shapes(plan.lanes, self.options.unroll if can_split else 1, self._known_trips(loop))
        tiers = [Loop(loop.site, loop.counter + 2 * n, [], *shape, reason) for n, shape in enumerate(shapes)]
        self._vector_tiers(loop, index, [tier for tier in tiers if tier.lanes > 1], plan)
        for tier in tiers:
            if tier.lanes == 1:
                self._tier(loop, index, tier)

    def _known_trips(self, loop: For) -> int | None:
        start, stop, step = (self.value(bound).constant for bound in (loop.start, loop.stop, loop.step))
        if start is None or stop is None or not step:
            return None
        return len(range(start, stop, step))

    def _vector_tiers(self, loop: For, index: Variable, tiers: list[Loop], plan: VectorPlan) -> None:
        """Each copy of the body keeps its own partial reductions, which are combined at the end."""
        if not tiers:
            return
        copies = range(tiers[0].copies)
        for variable in plan.reductions:
            start = self.emitter.splat(variable.type, self.values[variable])
            self.values.update({_copy_of(variable, copy): start for copy in copies})
        for tier in tiers:
            self._tier(loop, index, tier, list(plan.reductions))
        for variable, operation in plan.reductions.items():
            parts = [self.values.pop(_copy_of(variable, copy)) for copy in copies]
            self.values[variable] = self.emitter.reduce(operation, variable.type, parts, plan.lanes)
        self.values[loop.variable] = self.values[index]

    def _tier(self, loop: For, index: Variable, tier: Loop, private: Sequence[Variable] = ()) -> None:
        """One loop that takes `tier.lanes * tier.copies` trips at a time, for as long as that many remain."""
        emitter = self.emitter
        width = tier.lanes * tier.copies
        step = self.value(loop.step)
        counted = Variable("int", "lanes") if tier.lanes > 1 else index
        # The counters of an `if` cannot tell the tiers apart, so no tier of a split loop has a branch.
        lower_body = self.without_branches if width > 1 or tier.counter > loop.counter else self.statements

        def steps(count: int) -> Register:
            return emitter.operate("multiply", "int", step, emitter.constant("int", count))

        def body() -> None:
            self.lanes = tier.lanes
            first = self.values[counted]
            first.known = self.values[index].sum
            for copy in range(tier.copies):
                self.values[loop.variable] = emitter.operate("add", "int", first, steps(copy * tier.lanes))
                self.values.update({each: self.values[_copy_of(each, copy)] for each in private})
                lower_body(loop.body)
                for each in private:
                    self.values[_copy_of(each, copy)] = emitter.splat(each.type, self.values[each])
            self.lanes = 1

        def test() -> Register:
            return emitter.operate("less", "int", self.values[index], limit)

        limit = emitter.operate("subtract", "int", self.value(loop.stop), steps(width - 1))
        if tier.lanes > 1:
            self.values[counted] = emitter.lane_numbers(self.values[index])
        extra = [loop.variable, *(_copy_of(each, copy) for each in private for copy in range(tier.copies))]
        induction = dict.fromkeys((index, counted), steps(width))
        blocks = self.repeat(
            loop, tier.counter, test, body, extra, induction, certain=bool(self._known_trips(loop))
        )
        if is_innermost(loop.body):
            self.loops.append(replace(tier, blocks=blocks))


def _shapes(lanes: int, unroll: int, trips: int | None) -> list[tuple[int, int]]:
    """The lanes and copies of each tier. If the trips are known, tiers that would never run are left out."""
    shapes = []
    for shape in dict.fromkeys([(lanes, unroll), (lanes, 1), (1, 1)]):
        if trips is None or trips >= math.prod(shape):
            shapes.append(shape)
            if trips:
                trips %= math.prod(shape)
    return shapes or [(1, 1)]


def _copy_of(variable: Variable, copy: int) -> Variable:
    return Variable(variable.type, f"{variable.name}#{copy}")
