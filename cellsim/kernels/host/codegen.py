"""From the typed tree to an LLVM function with a kernel's arithmetic, bounds checks and counters.

The function takes an argument block of 64-bit words: the address of a meter's state, and then the arguments.
An array is its address, its shape and, for a matrix, its stride in bytes. A float is passed as a double.
The function returns the cycles of the call, or `-n` if its check number `n` failed.

The state holds the index and the length of a failed check, the address of a Python function, four rows with a
word for each counter, and the results. The machine and the options set only the costs and widths in the
state, so they share one function.

A long call reports its counts to that Python function now and then. Python thus has its turn to handle
Ctrl-C, and the function can end the call by raising an exception.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir

from cellsim.kernels.host import single
from cellsim.kernels.host.arithmetic import DOUBLE, INT, Arithmetic
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import Affine, LoopAnalysis, is_innermost, is_straight
from cellsim.native import jit
from cellsim.native.cache import source_digest
from cellsim.native.jit import POINTER, WORD

BAD_INDEX, BAD_LENGTH, REPORT = range(3)
Indices = dict[tuple[tree.Expression, tree.Variable], Affine]
"""Affine indices, by their expression and their bound."""

_MOST_PASSES = 1 << 32
"""A `while` loop that makes this many passes in one call is taken never to end."""
_PASSES_BETWEEN_REPORTS = 1 << 22
_MOST_COUNTERS_IN_REGISTERS = 48
_MOST_COUNTERS_TO_OPTIMISE = 400
"""LLVM's time grows faster than a function's length, so it does not optimise the longest paged kernels."""


class Row(IntEnum):
    """The parts of a meter's state."""

    COST = 0
    """The cycles that one count adds."""
    LAST = 1
    """The counts of the last call."""
    TOTAL = 2
    """The counts of all calls."""
    WIDTH = 3
    """For the first counter of a loop, the trips that one pass of its machine code takes."""
    RESULTS = 4

    def start(self, program: tree.Program) -> int:
        """The position of the row's first word in the state."""
        return 3 + self * program.counters


class Check(NamedTuple):
    """Something that can go wrong at run time. `problem` may hold `{index}` and `{length}`."""

    site: tree.Site
    problem: str


def host_function(
    program: tree.Program, variant: str, generator: Callable[[], "Generator"]
) -> Callable[[bytes], int]:
    """The function of a kernel, from the cache if it is there. `variant` names what `generator` makes."""

    def generate() -> Any:
        generated = generator()
        module = llvm.parse_assembly(str(generated.module))
        for library in generated.libraries:
            module.link_in(llvm.parse_assembly(library))
        return module

    source = source_digest("kernels/host/*.py", "kernels/language/*.py")
    return jit.load(program.name, f"{source} {variant} {program}", [POINTER], generate)


def checks_of(program: tree.Program) -> list[Check]:
    """The checks of a kernel's function, from number 1. They hold line numbers, so they are not cached."""
    return Generator(program, spu_singles=False).checks


class Generator:
    """Generates a kernel's function."""

    libraries: tuple[str, ...] = (single.LIBRARY,)
    """The LLVM code that the function may call."""

    def __init__(self, program: tree.Program, spu_singles: bool) -> None:
        self.module = ir.Module()
        self.checks: list[Check] = []
        function = ir.Function(self.module, ir.FunctionType(WORD, [POINTER]), jit.ENTRY)
        function.attributes.add("noinline")
        if program.counters > _MOST_COUNTERS_TO_OPTIMISE:
            function.attributes.add("optnone")
        self._program = program
        builder = ir.IRBuilder(function.append_basic_block())
        self._builder = builder
        self._arithmetic = Arithmetic(builder, spu_singles)
        self._jump_targets: dict[str, Any] = {}
        self._variables: dict[tree.Variable, Any] = {}
        """The stack slot of each variable."""
        self._arrays: dict[tree.ArrayParameter, Any] = {}
        """The address of each array."""
        self._checked_ahead: dict[tuple[tree.Expression, tree.Variable], Any] = {}
        """The value of each index, by its expression and its bound, that the loop has checked in advance."""
        # On the stack, the counters are known not to overlap any array.
        counters = self._slot(ir.ArrayType(WORD, program.counters)(None))
        self._counters = builder.bitcast(counters, WORD.as_pointer())
        self._passes_to_report = self._slot(WORD(_PASSES_BETWEEN_REPORTS))

        self._take_arguments(builder.bitcast(function.args[0], WORD.as_pointer()))
        for variable in program.variables:
            self._variables[variable] = self._slot(self._arithmetic.types[variable.type](0))
        self._count(0, WORD(1))
        self._statements(program.body)
        self._store_results()
        self._return(self._store_counts())

    def _take_arguments(self, block: Any) -> None:
        builder = self._builder
        parameters = self._program.parameters.values()
        words = (builder.load(self._word_at(block, WORD(n))) for n in range(1 + 5 * len(parameters)))
        self._state = builder.inttoptr(next(words), WORD.as_pointer())
        for parameter in parameters:
            if isinstance(parameter, tree.ArrayParameter):
                self._take_array(parameter, words)
            elif parameter.type in tree.FLOATS:
                number = builder.bitcast(next(words), DOUBLE)
                value = self._arithmetic.convert(number, "double", parameter.type)
                self._variables[parameter] = self._slot(value)
            else:
                value = builder.trunc(next(words), self._arithmetic.types[parameter.type])
                self._variables[parameter] = self._slot(value)

    def _take_array(self, array: tree.ArrayParameter, words: Iterator[Any]) -> None:
        builder = self._builder
        element = DOUBLE if array.type == "double" else INT
        self._arrays[array] = builder.inttoptr(next(words), element.as_pointer())
        for field in tree.FIELDS[1:] if array.dimensions == 2 else tree.FIELDS[2:3]:
            unit = tree.BYTES[array.type] if field == "stride" else 1
            elements = builder.sdiv(next(words), WORD(unit))
            self._variables[array.field(field)] = self._slot(builder.trunc(elements, INT))

    def _return(self, value: Any) -> None:
        self._builder.ret(value)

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
            if isinstance(branch, tree.If):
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

    def _report_if_due(self, loop: tree.For | tree.While) -> None:
        """Count one pass of a loop towards the next report, and make the report if it is due."""
        builder = self._builder
        self._add(self._passes_to_report, WORD(-1))
        is_due = builder.icmp_signed("<", builder.load(self._passes_to_report), WORD(0))

        def record(counter: Any) -> None:
            count = builder.load(self._word_at(self._counters, counter))
            builder.store(count, self._in_state(Row.LAST, counter))

        test = builder.block
        with builder.if_then(is_due):
            test.terminator.set_weights([1, _PASSES_BETWEEN_REPORTS])
            builder.store(WORD(_PASSES_BETWEEN_REPORTS), self._passes_to_report)
            self._for_each_counter(record)
            with builder.if_then(
                jit.call_python(builder, builder.load(self._word_at(self._state, WORD(REPORT))))
            ):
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
                    builder.store(self._value(value), self._variables[target])
                case tree.Store(target, value):
                    stored = self._value(value)
                    self._arithmetic.store(target.type, stored, self._address(target, is_store=True))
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
                                self._count(counter + arm, WORD(1))
                                self._statements(inner)
                case tree.While():
                    self._while(statement)
                case tree.For():
                    self._for(statement)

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

    def _for(self, loop: tree.For) -> None:
        builder = self._builder
        start, stop, step = map(self._word, (loop.start, loop.stop, loop.step))
        is_zero = builder.zext(builder.icmp_signed("==", step, WORD(0)), WORD)
        self._check(is_zero, WORD(1), Check(loop.site, "the step of the range is zero"))
        sign = builder.select(builder.icmp_signed(">", step, WORD(0)), WORD(1), WORD(-1))
        span = builder.add(builder.sub(stop, start), builder.sub(step, sign))
        trips = self._arithmetic.operate("max", "int", builder.sdiv(span, step), WORD(0))
        if is_straight(loop.body):
            self._count_tiers(loop, trips)
        else:
            self._count(loop.counter, builder.zext(builder.icmp_signed(">", trips, WORD(0)), WORD))

        def variable_at(trip: Any) -> Any:
            return builder.add(start, builder.mul(trip, step))

        indices = _affine_indices(loop)
        if not indices:
            self._passes(loop, trips, variable_at, {})
            return
        # An affine index that is in bounds in the first and the last pass always is. Then a copy of the
        # loop without its check runs, which LLVM can vectorise. Otherwise a branch may yet avoid the access.
        in_bounds = self._is_worth_checking_ahead(loop, trips)
        for variable in (start, variable_at(builder.sub(trips, WORD(1)))):
            for (_, length), index in indices.items():
                fits = builder.icmp_unsigned("<", self._affine(index, variable), self._word(length))
                in_bounds = builder.and_(in_bounds, fits)
        with builder.if_else(in_bounds) as (then, otherwise):
            with then:
                self._passes(loop, trips, variable_at, indices)
            with otherwise:
                self._passes(loop, trips, variable_at, {})

    def _is_worth_checking_ahead(self, loop: tree.For, trips: Any) -> Any:
        return ir.IntType(1)(1)

    def _passes(self, loop: tree.For, trips: Any, variable_at: Callable[[Any], Any], ahead: Indices) -> None:
        """The passes of a loop whose indices in `ahead` are known to be in bounds."""
        # A loop that walks along an array is no longer than the array. It makes no report, so that LLVM can
        # vectorise it, but its passes count towards the next one.
        is_short = any(index.slope for index in ahead.values())
        if is_short:
            self._add(self._passes_to_report, self._builder.neg(trips))

        def one_pass(trip: Any) -> None:
            if not is_short:
                self._report_if_due(loop)
            variable = variable_at(trip)
            self._builder.store(self._builder.trunc(variable, INT), self._variables[loop.variable])
            if not is_straight(loop.body):
                self._count(loop.counter + 1, WORD(1))
            self._check_ahead(ahead, variable)
            self._statements(loop.body)
            self._checked_ahead = {}

        self._repeat(trips, one_pass)

    def _check_ahead(self, indices: Indices, variable: Any) -> None:
        self._checked_ahead = {key: self._affine(index, variable) for key, index in indices.items()}

    def _count_tiers(self, loop: tree.For, trips: Any) -> None:
        """Count the passes of each tier. A tier takes its width in trips at a time, and leaves the rest."""
        builder = self._builder
        remaining = self._slot(builder.trunc(trips, INT))
        for counter in range(loop.counter, loop.counter + 2 * tree.TIERS, 2):
            width = builder.trunc(builder.load(self._in_state(Row.WIDTH, WORD(counter))), INT)
            left = builder.load(remaining)
            with builder.if_then(builder.icmp_unsigned(">=", left, width)):
                self._count(counter, WORD(1))
                self._count(counter + 1, builder.zext(builder.udiv(left, width), WORD))
                builder.store(builder.urem(left, width), remaining)

    def _repeat(self, trips: Any, one_pass: Callable[[Any], None]) -> None:
        """A loop that gives `one_pass` each number in `range(trips)`."""
        builder = self._builder
        done = self._slot(WORD(0))

        def counted_pass() -> None:
            trip = builder.load(done)
            self._add(done, WORD(1))
            one_pass(trip)

        self._loop(lambda: builder.icmp_signed("<", builder.load(done), trips), counted_pass)

    def _loop(self, condition: Callable[[], Any], one_pass: Callable[[], None]) -> None:
        builder = self._builder
        outer_targets = self._jump_targets
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition(), body, after)
        builder.position_at_end(body)
        self._jump_targets = outer_targets | {"break": after, "continue": test}
        one_pass()
        self._jump_targets = outer_targets
        builder.branch(test)
        builder.position_at_end(after)

    def _value(self, expression: tree.Expression) -> Any:
        builder = self._builder
        match expression:
            case tree.Constant(kind, value):
                return self._arithmetic.constant(kind, value)
            case tree.Variable():
                return builder.load(self._variables[expression])
            case tree.Element(kind):
                return self._arithmetic.load(kind, self._address(expression, is_store=False))
            case tree.Operation(kind, "to_int" | "to_single" | "to_double", (operand,)):
                return self._arithmetic.convert(self._value(operand), operand.type, kind)
            case tree.Operation("bool", "and" | "or" as name, (left, right)) if tree.has_load(right):
                # The left side may be what keeps the right side's index in bounds.
                first = self._value(left)
                outcome = self._slot(first)
                with builder.if_then(first if name == "and" else builder.not_(first)):
                    builder.store(self._value(right), outcome)
                return builder.load(outcome)
        operands = expression.operands
        return self._arithmetic.operate(expression.name, operands[0].type, *map(self._value, operands))

    def _word(self, expression: tree.Expression) -> Any:
        return self._builder.sext(self._value(expression), WORD)

    def _affine(self, index: Affine, variable: Any) -> Any:
        """The value of an index for a value of its loop's variable. It does not wrap at 32 bits."""
        builder = self._builder
        total = builder.add(WORD(index.offset), builder.mul(WORD(index.slope), variable))
        for factor, term in index.terms:
            total = builder.add(total, builder.mul(WORD(factor), self._word(term)))
        return total

    def _address(self, element: tree.Element, is_store: bool) -> Any:
        """The address for a load or a store, once its indices have been checked."""
        builder = self._builder
        indices = []
        for index, length, check in _bounds_checks(element):
            value = self._checked_ahead.get((index, length))
            if value is None:
                value = self._word(index)
                self._check(value, self._word(length), check)
            indices.append(value)
        offset = indices[-1]
        if element.row is not None:
            offset = builder.add(builder.mul(indices[0], self._word(element.array.field("stride"))), offset)
        return builder.gep(self._arrays[element.array], [offset], inbounds=True)

    def _check(self, index: Any, length: Any, check: Check) -> None:
        """End the call unless `index` is in `range(length)`."""
        builder = self._builder
        self.checks.append(check)
        with builder.if_then(builder.icmp_unsigned(">=", index, length), likely=False):
            builder.store(index, self._word_at(self._state, WORD(BAD_INDEX)))
            builder.store(length, self._word_at(self._state, WORD(BAD_LENGTH)))
            self._return(WORD(-len(self.checks)))

    def _slot(self, value: Any) -> Any:
        """A new stack slot, set to `value`."""
        builder = self._builder
        with builder.goto_entry_block():
            slot = builder.alloca(value.type)
        builder.store(value, slot)
        return slot

    def _word_at(self, words: Any, position: Any) -> Any:
        return self._builder.gep(words, [position], inbounds=True)

    def _in_state(self, row: Row, position: Any) -> Any:
        return self._word_at(self._word_at(self._state, WORD(row.start(self._program))), position)

    def _counter(self, counter: int) -> Any:
        return self._word_at(self._counters, WORD(counter))

    def _count(self, counter: int, amount: Any) -> None:
        self._add(self._counter(counter), amount)

    def _add(self, address: Any, amount: Any) -> None:
        self._builder.store(self._builder.add(self._builder.load(address), amount), address)


def _bounds_checks(element: tree.Element) -> list[tuple[tree.Expression, tree.Variable, Check]]:
    """Each index of an element, with its bound and its check."""
    array = element.array

    def check(index: str, things: str) -> Check:
        return Check(
            element.site, f"{index} {{index}} is outside {array.name}, which has {{length}} {things}"
        )

    if element.row is None:
        return [(element.column, array.field("columns"), check("index", "elements"))]
    return [
        (element.row, array.field("rows"), check("row", "rows")),
        (element.column, array.field("columns"), check("column", "columns")),
    ]


def _affine_indices(loop: tree.For) -> Indices:
    """The indices that can be checked before an innermost loop, by their expression and their bound."""
    if not is_innermost(loop.body):
        return {}
    analysis = LoopAnalysis(loop)
    indices = {}
    for element in tree.loads_in(loop.body) + tree.stores_in(loop.body):
        for index, length, _ in _bounds_checks(element):
            affine = analysis.affine(index)
            if affine and not affine.has_load:
                indices[index, length] = affine
    return indices
