"""From the typed tree to an LLVM function with a kernel's arithmetic, bounds checks and counters.

The function takes an argument block of 64-bit words: the address of a meter's state, and then the arguments.
An array is its address, its shape and, for a matrix, its stride in bytes. A float is passed as a double.
The function returns the cycles of the call, or `-n` if its check number `n` failed.

A long call reports its counts to a Python function now and then. Python thus has its turn to handle
Ctrl-C, and the function can end the call by raising an exception.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from llvmlite import ir

from cellsim.kernels.host import flags, single
from cellsim.kernels.host.arithmetic import DOUBLE, INT
from cellsim.kernels.host.bounds import Check, Spans, spans_in
from cellsim.kernels.host.state import Row, Word, last_arguments
from cellsim.kernels.host.sums import SumGenerator
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import is_straight
from cellsim.native import jit
from cellsim.native.jit import WORD

_MOST_PASSES = 1 << 32
"""A `while` loop that makes this many passes in one call is taken never to end."""
_PASSES_BETWEEN_REPORTS = 1 << 22
_MOST_COUNTERS_IN_REGISTERS = 48
_MOST_COUNTERS_TO_OPTIMISE = 400
"""LLVM's time grows faster than a function's length, so it does not optimise the longest paged kernels."""


class Passes(NamedTuple):
    """The passes that a `for` loop is about to make."""

    loop: tree.For
    trips: Any
    variable_at: Callable[[Any], Any]
    """Gives the value of the loop's variable in a trip."""
    repeat: Callable[[Callable[[Any], None]], None]
    """Makes the loop, given a function that generates the pass of a trip."""


def checks_of(program: tree.Program) -> list[Check]:
    """The checks of a kernel's function, from number 1. They hold line numbers, so they are not cached."""
    return Generator(program, spu_singles=False).checks


class Generator(SumGenerator):
    """Generates a kernel's function."""

    def __init__(self, program: tree.Program, spu_singles: bool) -> None:
        super().__init__(program, spu_singles)
        builder = self._builder
        if program.counters > _MOST_COUNTERS_TO_OPTIMISE:
            self._function.attributes.add("optnone")
        # On the stack, the counters are known not to overlap any array.
        counters = self._slot(ir.ArrayType(WORD, program.counters)(None))
        self._counters = builder.bitcast(counters, WORD.as_pointer())
        self._passes_to_report = self._slot(WORD(_PASSES_BETWEEN_REPORTS))

        self._flags = self._find_flags(self._take_arguments())
        for variable in program.variables:
            if not isinstance(variable, tree.LocalElement):
                self._variables[variable] = self._slot(self._arithmetic.types[variable.type](None))
        self._count(0, WORD(1))
        self._statements(program.body)
        self._store_results()
        self._return(self._store_counts())

    @property
    def libraries(self) -> list[str]:
        """The LLVM code that the function calls."""
        return single.libraries_for(self.module)

    def _take_arguments(self) -> dict[tree.ArrayParameter, int]:
        """Load the arguments, and give the position of each array in the block."""
        builder = self._builder
        position = 1

        def load_words() -> Iterator[Any]:
            nonlocal position
            for number in itertools.count(1):
                position = number + 1
                yield builder.load(self._word_at(self._block, WORD(number)))

        words = load_words()
        positions = {}
        for parameter in self._program.parameters.values():
            if isinstance(parameter, tree.ArrayParameter):
                positions[parameter] = position
                self._take_array(parameter, words)
            elif parameter.type in tree.FLOATS:
                number = builder.bitcast(next(words), DOUBLE)
                self._variables[parameter] = self._slot(
                    self._arithmetic.from_argument(number, parameter.type)
                )
            else:
                value = builder.trunc(next(words), self._arithmetic.types[parameter.type])
                self._variables[parameter] = self._slot(value)
        return positions

    def _find_flags(self, positions: dict[tree.ArrayParameter, int]) -> Any:
        """The flags word of the call, which is also left in the state."""
        if not positions:
            return WORD(0)
        builder = self._builder
        written = {element.array for element in tree.stores_in(self._program.body)}
        table = self._table([WORD(word) for word in flags.table_of(self._program, positions, written)])
        function = builder.inttoptr(
            builder.load(self._state_word(Word.FIND_FLAGS)), flags.SIGNATURE.as_pointer()
        )
        last = self._program.arrays[-1]
        end = positions[last] + 2 * last.dimensions
        numbers = (len(positions), end, last_arguments(self._program).start)
        return builder.call(function, [self._block, self._state, table, *map(WORD, numbers)])

    def _store_results(self) -> None:
        builder = self._builder
        for position, result in enumerate(self._program.results):
            value = self._value(result)
            if result.type in tree.FLOATS:
                word = builder.bitcast(self._arithmetic.convert(value, result.type, "double"), WORD)
            else:
                word = builder.zext(value, WORD)
            builder.store(word, self._in_state(Row.RESULTS, WORD(position)))

    def _store_counts(self) -> Any:
        """Record the counters in the state, and give the sum of count x cost."""
        builder = self._builder
        for branch in tree.statements_in(self._program.body):
            if isinstance(branch, tree.If) and branch.counter is not None:
                arms = (builder.load(self._counter(branch.counter + arm)) for arm in range(2))
                self._count(branch.counter + 2, self._arithmetic.operate("min", "int", *arms))
        cycles = self._slot(WORD(0))

        def record(counter: Any) -> None:
            count = builder.load(self._word_at(self._counters, counter))
            builder.store(count, self._in_state(Row.LAST, counter))
            self._add(self._in_state(Row.TOTAL, counter), count)
            self._add(cycles, builder.mul(count, builder.load(self._in_state(Row.COST, counter))))

        self._for_each_counter(record)
        return builder.load(cycles)

    def _for_each_counter(self, record: Callable[[Any], None]) -> None:
        # LLVM moves the counters into registers only if no loop indexes them.
        if self._program.counters <= _MOST_COUNTERS_IN_REGISTERS:
            for counter in range(self._program.counters):
                record(WORD(counter))
        else:
            self._repeat(WORD(self._program.counters), record)

    def _copy_counters(self) -> None:
        """Leave the counts so far in the state. Every loop has this code, so it must be quick to compile."""
        builder = self._builder
        counters = self._program.counters
        if counters <= _MOST_COUNTERS_IN_REGISTERS:
            for counter in range(counters):
                builder.store(builder.load(self._counter(counter)), self._in_state(Row.LAST, WORD(counter)))
        else:
            target = builder.bitcast(self._in_state(Row.LAST, WORD(0)), jit.POINTER)
            source = builder.bitcast(self._counters, jit.POINTER)
            memmove = self.module.declare_intrinsic("llvm.memmove", [jit.POINTER, jit.POINTER, WORD])
            builder.call(memmove, [target, source, WORD(8 * counters), ir.IntType(1)(0)])

    def _report_if_due(self, loop: tree.For | tree.While) -> None:
        """Count one pass of a loop towards the next report, and make the report if it is due."""
        builder = self._builder
        self._add(self._passes_to_report, WORD(-1))
        is_due = builder.icmp_signed("<", builder.load(self._passes_to_report), WORD(0))
        test = builder.block
        with builder.if_then(is_due):
            test.terminator.set_weights([1, _PASSES_BETWEEN_REPORTS])
            builder.store(WORD(_PASSES_BETWEEN_REPORTS), self._passes_to_report)
            self._copy_counters()
            with builder.if_then(jit.call_python(builder, builder.load(self._state_word(Word.REPORT)))):
                self._return(WORD(-1))
            if isinstance(loop, tree.While):
                problem = "this loop has made over {length} passes in one call, and is taken never to end"
                passes = builder.load(self._counter(loop.counter + 1))
                self._check(passes, WORD(_MOST_PASSES), Check(loop.site, problem))

    def _statements(self, body: list[tree.Statement]) -> None:
        builder = self._builder
        for statement in body:
            match statement:
                case tree.Assign(target, value):
                    builder.store(self._value(value), self._place(target))
                case tree.Store(target, value):
                    stored = self._value(value)
                    self._arithmetic.store(target, stored, self._address(target, is_store=True))
                case tree.Jump(kind):
                    builder.branch(self._jump_targets[kind])
                    builder.position_at_end(builder.append_basic_block())
                case tree.Call(inner):
                    outer_targets = self._jump_targets
                    after = builder.append_basic_block()
                    self._jump_targets = outer_targets | {"return": after}
                    self._statements(inner)
                    self._jump_targets = outer_targets
                    builder.branch(after)
                    builder.position_at_end(after)
                case tree.If(condition, then, otherwise, counter):
                    with builder.if_else(self._value(condition)) as arms:
                        for arm, inner in enumerate((then, otherwise)):
                            with arms[arm]:
                                if counter is not None:
                                    self._count(counter + arm, WORD(1))
                                self._statements(inner)
                case tree.While():
                    self._while(statement)
                case tree.For():
                    self._for(statement)
                case tree.Unrolled():
                    self._unrolled(statement)

    def _while(self, loop: tree.While) -> None:
        builder = self._builder
        is_first_pass = self._slot(WORD(1))

        def one_pass() -> None:
            self._report_if_due(loop)
            self._count(loop.counter, builder.load(is_first_pass))
            self._count(loop.counter + 1, WORD(1))
            builder.store(WORD(0), is_first_pass)
            self._statements(loop.body)

        self._loop(lambda: self._value(loop.condition), one_pass)

    def _trips(self, loop: tree.For | tree.Unrolled) -> tuple[Any, Callable[[Any], Any]]:
        """The number of a loop's trips, and a function that gives the value of its variable in each."""
        builder = self._builder
        start, stop, step = map(self._word, (loop.start, loop.stop, loop.step))
        if not isinstance(loop.step, tree.Constant) or not loop.step.value:
            is_zero = builder.zext(builder.icmp_signed("==", step, WORD(0)), WORD)
            self._check(is_zero, WORD(1), Check(loop.site, "the step of the range is zero"))
        sign = builder.select(builder.icmp_signed(">", step, WORD(0)), WORD(1), WORD(-1))
        span = builder.add(builder.sub(stop, start), builder.sub(step, sign))
        trips = self._arithmetic.operate("max", "int", builder.sdiv(span, step), WORD(0))
        return trips, lambda trip: builder.add(start, builder.mul(trip, step))

    def _unrolled(self, loop: tree.Unrolled) -> None:
        trips, variable_at = self._trips(loop)

        def one_pass(trip: Any) -> None:
            self._builder.store(self._builder.trunc(variable_at(trip), INT), self._variables[loop.variable])
            self._statements(loop.body)

        self._repeat(trips, one_pass)

    def _for(self, loop: tree.For) -> None:
        builder = self._builder
        trips, variable_at = self._trips(loop)
        repeat = functools.partial(self._repeat, trips)
        if not is_straight(loop.body):
            self._count(loop.counter, builder.zext(builder.icmp_signed(">", trips, WORD(0)), WORD))
        elif loop.sums:
            repeat = functools.partial(self._reordered_passes, loop, trips, self._count_tiers(loop, trips))
        else:
            self._count_tiers(loop, trips)
        passes = Passes(loop, trips, variable_at, repeat)
        spans = spans_in(loop)
        if not spans:
            self._passes(passes, {})
            return
        # An affine index that is in bounds in the first and the last pass always is. Then a copy of the
        # loop without its check runs, which LLVM can vectorise. Otherwise a branch may yet avoid the access.
        in_bounds = self._is_worth_checking_ahead(loop, trips)
        for variable in (variable_at(WORD(0)), variable_at(builder.sub(trips, WORD(1)))):
            for bound, span in spans.items():
                fixed = self._affine(span.fixed, variable)
                for offset in dict.fromkeys((span.least, span.most)):
                    fits = builder.icmp_unsigned("<", builder.add(fixed, WORD(offset)), self._limit(bound))
                    in_bounds = builder.and_(in_bounds, fits)
        with builder.if_else(in_bounds) as (then, otherwise):
            with then:
                self._passes(passes, spans)
            with otherwise:
                self._passes(passes, {})

    def _is_worth_checking_ahead(self, loop: tree.For, trips: Any) -> Any:
        return ir.IntType(1)(1)

    def _passes(self, passes: Passes, ahead: Spans) -> None:
        """The passes of a loop whose indices in `ahead` are known to be in bounds."""
        loop = passes.loop
        # A loop that walks along an array is no longer than the array. It makes no report, so that LLVM can
        # vectorise it, but its passes count towards the next one.
        is_short = any(span.whole.slope for span in ahead.values())
        if is_short:
            self._add(self._passes_to_report, self._builder.neg(passes.trips))

        def one_pass(trip: Any) -> None:
            if not is_short:
                self._report_if_due(loop)
            self._loop_variable = passes.variable_at(trip)
            self._builder.store(self._builder.trunc(self._loop_variable, INT), self._variables[loop.variable])
            if not is_straight(loop.body):
                self._count(loop.counter + 1, WORD(1))
            self._checked_ahead = ahead
            self._statements(loop.body)
            self._checked_ahead = {}

        passes.repeat(one_pass)

    def _count_tiers(self, loop: tree.For, trips: Any) -> list[Any]:
        """Count the passes of each tier, and give the trips that each takes.

        A tier takes its width in trips at a time, and leaves the rest. If its guard is raised, it takes none.
        """
        builder = self._builder
        remaining = self._slot(builder.trunc(trips, INT))
        taken = []
        for counter in range(loop.counter, loop.counter + 2 * tree.TIERS, 2):
            width = builder.trunc(builder.load(self._in_state(Row.WIDTH, WORD(counter))), INT)
            raised = builder.and_(self._flags, builder.load(self._in_state(Row.GUARD, WORD(counter))))
            left = builder.load(remaining)
            runs = builder.and_(
                builder.icmp_unsigned(">=", left, width), builder.icmp_signed("==", raised, WORD(0))
            )
            with builder.if_then(runs):
                self._count(counter, WORD(1))
                self._count(counter + 1, builder.zext(builder.udiv(left, width), WORD))
                builder.store(builder.urem(left, width), remaining)
            if loop.sums:
                taken.append(builder.zext(builder.sub(left, builder.load(remaining)), WORD))
        return taken

    def _counter(self, counter: int) -> Any:
        return self._word_at(self._counters, WORD(counter))

    def _count(self, counter: int, amount: Any) -> None:
        self._add(self._counter(counter), amount)
