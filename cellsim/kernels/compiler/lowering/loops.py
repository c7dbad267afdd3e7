"""The lowering of loops. An innermost `for` may be split into tiers, each taking the trips that are left.

The first tiers are unrolled or vectorised. They rely on arguments that are aligned and do not overlap, so a
guard on the caller's flags can leave every trip to the last tier, which relies on nothing.
"""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from cellsim.kernels.compiler.instructions import Register
from cellsim.kernels.compiler.lowered import Loop
from cellsim.kernels.compiler.lowering.reductions import NotVectorisable
from cellsim.kernels.compiler.lowering.statements import StatementLowering
from cellsim.kernels.compiler.lowering.vectoriser import VectorPlan, plan_vectors
from cellsim.kernels.compiler.selector import Selector
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import certain_loads, is_innermost, is_straight
from cellsim.kernels.language.flags import overlap_bit, unaligned_bit
from cellsim.kernels.language.tree import Constant, For, Program, Variable, While
from cellsim.kernels.options import Options

_LONGEST_UNROLLED = 128
"""A body with more statements than this gains nothing from copies of itself."""


class LoopLowering(StatementLowering):
    """Lowers a whole kernel."""

    def __init__(self, program: Program, selector: Selector, options: Options) -> None:
        super().__init__(program, selector, options)
        self.loops: list[Loop] = []
        self._reads = _variable_reads(program.body) + Counter(program.results)

    def loop(self, loop: For | While) -> None:
        if isinstance(loop, For):
            self._for(loop)
            return
        test = None if loop.condition == Constant("bool", True) else lambda: self.value(loop.condition)
        blocks = self.repeat(loop, loop.counter, test, lambda: self.statements(loop.body))
        if is_innermost(loop.body):
            reason = "its number of passes is not known when it starts" if self.options.simd else ""
            self.loops.append(Loop(loop.site, loop.counter, scalar_because=reason, blocks=blocks))

    def _for(self, loop: For) -> None:
        index = Variable("int", f"index{loop.counter}")
        self.values[index] = self.value(loop.start)
        whole = Loop(loop.site, loop.counter)
        plan = None
        if is_innermost(loop.body):
            whole = replace(whole, has_explicit_vectors=_has_explicit_vectors(loop))
            if self.options.simd and not whole.has_explicit_vectors:
                read_outside = self._reads - _variable_reads(loop.body)
                try:
                    plan = plan_vectors(loop, self.selector.processor, self.options.select, read_outside)
                except NotVectorisable as obstacle:
                    whole = replace(whole, scalar_because=str(obstacle))
        tiers = self._tiers(loop, whole, plan)
        # The counters of an `if` cannot tell the tiers apart, so no tier of a split loop has a branch.
        is_split = len(tiers) > 1 or tiers[0].width > 1
        lower_body = self.without_branches if is_split else self.statements
        is_certain = bool(self._known_trips(loop)) and not tiers[0].guard
        if plan and tiers[0].lanes > 1:
            self._vector_tiers(loop, index, [tier for tier in tiers if tier.lanes > 1], plan, is_certain)
        for tier in tiers:
            if tier.lanes == 1:
                self._tier(loop, index, tier, lambda _: lower_body(loop.body), is_certain)
        del self.values[index]

    def _tiers(self, loop: For, whole: Loop, plan: VectorPlan | None) -> list[Loop]:
        """The tiers of a loop. If its trips are known, those that would never run are left out."""
        inside = list(tree.statements_in(loop.body))
        branches = (each for each in inside if isinstance(each, tree.If))
        if not plan and not (is_straight(loop.body) and all(map(self.can_select, branches))):
            return [whole]
        written = {element.array for element in tree.stores_in(loop.body)}
        bits = []
        if len(written | {element.array for element in tree.loads_in(loop.body)}) > 1:
            bits += [overlap_bit(self.program, array) for array in written]
        if plan:
            bits += [unaligned_bit(self.program, array) for array in plan.walked]
        guard = functools.reduce(operator.or_, bits, 0)
        lanes = plan.lanes if plan else 1
        unroll = self.options.unroll if len(inside) <= _LONGEST_UNROLLED else 1
        trips = self._known_trips(loop)
        tiers = []
        for copies in dict.fromkeys([unroll, 1]):
            tier = replace(whole, lanes=lanes, copies=copies, guard=guard)
            is_worth_a_guard = tier.width > 1 or (whole.has_explicit_vectors and unroll == 1 and guard)
            if is_worth_a_guard and (trips is None or trips >= tier.width):
                tiers.append(tier)
                if trips is not None:
                    trips %= tier.width
        if trips != 0 or guard or not tiers:
            tiers.append(whole)
        return [
            replace(tier, counter=loop.counter + 2 * number, is_remainder=number > 0)
            for number, tier in enumerate(tiers)
        ]

    def _known_trips(self, loop: For) -> int | None:
        start, stop, step = (self.value(bound).constant for bound in (loop.start, loop.stop, loop.step))
        if start is None or stop is None or not step:
            return None
        return len(range(start, stop, step))

    def _vector_tiers(
        self, loop: For, index: Variable, tiers: list[Loop], plan: VectorPlan, is_certain: bool
    ) -> None:
        """Each copy of the body keeps its own partial reductions, which are combined at the end."""
        selector = self.selector
        values = self.values
        before = {variable: values[variable] for variable in tree.assigned_in(loop.body)}
        starts = {}
        for reduction in plan.reductions:
            for variable in reduction.variables:
                starts[variable] = self.zero(variable.type) if reduction.starts_at_zero else before[variable]
            if reduction.position:
                starts[reduction.position] = selector.constant("int", -(2**31))
        copies = range(tiers[0].copies)
        partials = {
            _copy_of(variable, copy): selector.splat(variable.type, start)
            for variable, start in starts.items()
            for copy in copies
        }
        values.update(partials.items())

        def one_copy(copy: int) -> None:
            self.values.update({each: self.values[_copy_of(each, copy)] for each in starts})
            self.without_branches(plan.body)
            for each in starts:
                self.values[_copy_of(each, copy)] = selector.splat(each.type, self.values.pop(each))
            self.values.update(before.items())

        self.certain = _certain_elements(loop.body)
        for tier in tiers:
            self._tier(loop, index, tier, one_copy, is_certain, list(partials))
        self.certain = ()
        self.values.update(before.items())
        for reduction in plan.reductions:
            kept = [
                {each: self.values.pop(_copy_of(each, copy)) for each in reduction.state} for copy in copies
            ]
            for variable, total in reduction.combine(selector, kept, plan.lanes).items():
                if reduction.operation and reduction.starts_at_zero:
                    total = selector.operate(reduction.operation, variable.type, before[variable], total)
                self.values[variable] = total

    def _tier(
        self,
        loop: For,
        index: Variable,
        tier: Loop,
        one_copy: Callable[[int], None],
        is_certain: bool,
        partials: Sequence[Variable] = (),
    ) -> None:
        """One loop that takes `tier.width` trips at a time, for as long as that many remain."""
        selector = self.selector
        step = self.value(loop.step)
        start = self.values[index]
        counted = Variable("int", "lanes") if tier.lanes > 1 else index

        def steps(count: int) -> Register:
            return selector.operate("multiply", "int", step, selector.constant("int", count))

        def body() -> None:
            first = self.values[counted]
            if tier.lanes > 1:
                first.known = self.values[index].sum
            self.lanes = tier.lanes
            for copy in range(tier.copies):
                self.values[loop.variable] = selector.operate("add", "int", first, steps(copy * tier.lanes))
                one_copy(copy)
            self.lanes = 1
            last = selector.operate("add", "int", self.values[index], steps(tier.width - 1))
            self.values[loop.variable] = last

        limit = selector.operate("subtract", "int", self.value(loop.stop), steps(tier.width - 1))
        if tier.guard:
            limit = selector.operate("select", "int", self.has_flag(tier.guard), start, limit)
        if tier.lanes > 1:
            self.values[counted] = selector.operate("add", "int", selector.lane_numbers(tier.lanes), start)
        self.arrays_are_apart = any(
            tier.guard & overlap_bit(self.program, each) for each in self.program.arrays
        )
        blocks = self.repeat(
            loop,
            tier.counter,
            lambda: self._is_before(self.values[index], limit, step),
            body,
            extra=[loop.variable, *partials],
            induction=dict.fromkeys((index, counted), steps(tier.width)),
            certain=is_certain,
            is_remainder=tier.is_remainder,
        )
        self.arrays_are_apart = False
        if tier.lanes > 1:
            del self.values[counted]
            modulus, remainder = start.sum.congruence
            reached = self.values[index]  # Whole vectors leave the index aligned as it was.
            reached.modulus = math.gcd(modulus, tier.width)
            reached.remainder = remainder
        if is_innermost(loop.body):
            self.loops.append(replace(tier, blocks=blocks))

    def _is_before(self, index: Register, limit: Register, step: Register) -> Register:
        """Whether `index` has not reached `limit`, in the direction of `step`."""
        operate = self.selector.operate
        if step.constant is not None:
            return operate("less" if step.constant > 0 else "greater", "int", index, limit)
        sign = operate("shift_right", "int", step, self.selector.constant("int", 31))
        return operate("less", "int", operate("xor", "int", index, sign), operate("xor", "int", limit, sign))


def _variable_reads(body: list[tree.Statement]) -> Counter[Variable]:
    return Counter(part for part in tree.reads_in(body) if isinstance(part, Variable))


def _certain_elements(body: list[tree.Statement]) -> set[tree.Element]:
    """The elements that every pass of a straight loop loads or stores."""
    loads = {load for statement in body for load in certain_loads(*tree.inputs_of(statement))}
    return loads | {statement.target for statement in body if isinstance(statement, tree.Store)}


def _has_explicit_vectors(loop: For) -> bool:
    return any(tree.LANES[part.type] > 1 for part in tree.reads_in(loop.body))


def _copy_of(variable: Variable, copy: int) -> Variable:
    return Variable(variable.type, f"{variable.name}#{copy}")
