"""The numerics of a long kernel, written straight in LLVM's language.

The time that Numba takes over a function's Python text grows faster than its length: to minutes for a paged
kernel. This gives the same results, checks and counts as `Numerics` in a fraction of a second, but its loops
keep every check and count in memory, and it has no single precision.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from llvmlite import binding, ir

from cellsim.kernels.host import layout
from cellsim.kernels.host.instructions import TYPES, WORD, operate
from cellsim.kernels.host.numerics import MOST_PASSES, Check, Numerics, index_checks
from cellsim.kernels.language import tree
from cellsim.kernels.language.loops import is_straight

LONG = 48
"""A kernel with so many counters is written here."""
_TOO_LONG_TO_OPTIMISE = 400
_SIGNATURE = ir.FunctionType(WORD, [WORD.as_pointer()])
_ENTRY = "direct"


def numerics_of(program: tree.Program, unit: str) -> Numerics | DirectNumerics:
    """The form that suits a kernel."""
    values = (*program.parameters.values(), *program.variables, *tree.reads_in(program.body))
    if program.counters >= LONG and all(value.type in TYPES for value in values):
        return DirectNumerics(program)
    return Numerics(program, unit)


class DirectNumerics:
    """Stands in for `Numerics`. Its text is a function of one line, which calls the real one."""

    def __init__(self, program: tree.Program) -> None:
        self._program = program

    @cached_property
    def _writer(self) -> _Writer:
        return _Writer(self._program)

    @property
    def checks(self) -> list[Check]:
        return self._writer.checks

    @cached_property
    def text(self) -> str:
        return (
            f"from {__name__} import linked\nbody = linked({str(self._writer.module)!r})\n"
            "def numerics(arguments):\n    return body(arguments)\n"
        )


def linked(assembly: str) -> Any:
    """What Numba needs in order to call the function in `assembly`."""
    from numba import extending, types  # a run that finds its kernels in the cache does not need Numba

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        context.active_code_library.add_llvm_module(binding.parse_assembly(assembly))
        return builder.call(ir.Function(builder.module, _SIGNATURE, _ENTRY), arguments)

    return extending.intrinsic(lambda _context, words: (types.int64(words), emit))


class _Writer:
    def __init__(self, program: tree.Program) -> None:
        self.module = ir.Module()
        self.checks: list[Check] = []
        function = ir.Function(self.module, _SIGNATURE, _ENTRY)
        for attribute in ("nounwind", "noinline", "optnone")[
            : 2 + (program.counters > _TOO_LONG_TO_OPTIMISE)
        ]:
            function.attributes.add(attribute)
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._targets: dict[str, Any] = {}
        self._places: dict[str, Any] = {}
        self._take_arguments(program, function.args[0])
        for variable in program.variables:
            self._places[variable.name] = self._cell(TYPES[variable.type](0))
        self._repeat(WORD(program.counters), lambda n: builder.store(WORD(0), self._word_of(n, layout.LAST)))
        self._count(0)
        self._statements(program.body)
        self._finish(program)

    def _take_arguments(self, program: tree.Program, block: Any) -> None:
        builder = self._builder
        words = (builder.load(builder.gep(block, [WORD(n)])) for n in range(1 + 4 * len(program.parameters)))
        self._state = builder.inttoptr(next(words), WORD.as_pointer())
        for entry in program.parameters.values():
            kind = TYPES[entry.type]
            if isinstance(entry, tree.Variable):
                convert = builder.bitcast if entry.type == "double" else builder.trunc
                self._places[entry.name] = self._cell(convert(next(words), kind))
                continue
            self._places[entry.field("data").name] = builder.inttoptr(next(words), kind.as_pointer())
            for part in tree.FIELDS[1:] if entry.dimensions == 2 else tree.FIELDS[2:3]:
                word = builder.sdiv(next(words), WORD(tree.BYTES[entry.type] if part == "stride" else 1))
                self._places[entry.field(part).name] = self._cell(builder.trunc(word, TYPES["int"]))

    def _finish(self, program: tree.Program) -> None:
        """Store the results, add the counts to their totals, and return the cycles."""
        builder, cycles = self._builder, self._cell(WORD(0))
        for slot, result in enumerate(program.results, layout.slot(program.counters)):
            widen = {"double": builder.bitcast, "int": builder.sext, "bool": builder.zext}[result.type]
            builder.store(widen(self._value(result), WORD), builder.gep(self._state, [WORD(slot)]))
        for branch in tree.statements_in(program.body):
            if isinstance(branch, tree.If):
                then, otherwise, rarer = (self._word_of(branch.counter + n, layout.LAST) for n in range(3))
                builder.store(
                    operate(builder, "min", "int", builder.load(then), builder.load(otherwise)), rarer
                )

        def settle(counter: Any) -> None:
            times = builder.load(self._word_of(counter, layout.LAST))
            self._add(self._word_of(counter, layout.TOTAL), times)
            self._add(cycles, builder.mul(times, builder.load(self._word_of(counter, layout.COST))))

        self._repeat(WORD(program.counters), settle)
        builder.ret(builder.load(cycles))

    def _statements(self, body: list[tree.Statement]) -> None:
        builder = self._builder
        for statement in body:
            match statement:
                case tree.Assign(target, value):
                    builder.store(self._value(value), self._places[target.name])
                case tree.Store(target, value):
                    builder.store(self._value(value), self._address(target))
                case tree.Jump(kind):
                    builder.branch(self._targets[kind])
                    builder.position_at_end(builder.append_basic_block())
                case tree.Call(inner):
                    outer, after = self._targets, builder.append_basic_block()
                    self._targets = outer | {"return": after}
                    self._statements(inner)
                    self._targets = outer
                    builder.branch(after)
                    builder.position_at_end(after)
                case tree.If(condition, then, otherwise, counter):
                    with builder.if_else(self._value(condition)) as arms:
                        for number, (arm, inner) in enumerate(zip(arms, (then, otherwise), strict=True)):
                            with arm:
                                self._count(counter + number)
                                self._statements(inner)
                case tree.While():
                    self._while(statement)
                case tree.For():
                    self._for(statement)

    def _while(self, loop: tree.While) -> None:
        builder, arrival = self._builder, self._cell(WORD(1))

        def one_pass() -> None:
            passes = builder.load(self._word_of(loop.counter + 1, layout.LAST))
            self._check(passes, WORD(MOST_PASSES), Check.endless(loop.site))
            self._count(loop.counter, builder.load(arrival))
            self._count(loop.counter + 1)
            builder.store(WORD(0), arrival)
            self._statements(loop.body)

        self._loop(lambda: self._value(loop.condition), one_pass)

    def _for(self, loop: tree.For) -> None:
        builder, straight = self._builder, is_straight(loop.body)
        start, stop, step = (self._word(each) for each in (loop.start, loop.stop, loop.step))
        self._check(
            builder.zext(builder.icmp_signed("==", step, WORD(0)), WORD), WORD(1), Check.no_step(loop.site)
        )
        nudge = builder.select(builder.icmp_signed(">", step, WORD(0)), WORD(1), WORD(-1))
        span = builder.sub(builder.add(builder.sub(stop, start), step), nudge)
        left = trips = operate(builder, "max", "int", builder.sdiv(span, step), WORD(0))
        for counter in range(loop.counter, loop.counter + 2 * (tree.TIERS if straight else 1), 2):
            passes = trips
            if straight:
                width = builder.load(self._word_of(counter, layout.WIDTH))
                passes = builder.udiv(left, width)
                left = builder.sub(left, builder.mul(passes, width))
                self._count(counter + 1, passes)
            self._count(counter, builder.zext(builder.icmp_signed(">", passes, WORD(0)), WORD))

        def one_pass(trip: Any) -> None:
            value = builder.trunc(builder.add(start, builder.mul(trip, step)), TYPES["int"])
            builder.store(value, self._places[loop.variable.name])
            if not straight:
                self._count(loop.counter + 1)
            self._statements(loop.body)

        self._repeat(trips, one_pass)

    def _repeat(self, trips: Any, one_pass: Callable[[Any], object]) -> None:
        builder, done = self._builder, self._cell(WORD(0))

        def counted_pass() -> None:
            trip = builder.load(done)
            self._add(done, WORD(1))
            one_pass(trip)

        self._loop(lambda: builder.icmp_signed("<", builder.load(done), trips), counted_pass)

    def _loop(self, condition: Callable[[], Any], one_pass: Callable[[], None]) -> None:
        builder, outer = self._builder, self._targets
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition(), body, after)
        builder.position_at_end(body)
        self._targets = outer | {"break": after, "continue": test}
        one_pass()
        self._targets = outer
        builder.branch(test)
        builder.position_at_end(after)

    def _value(self, expression: tree.Expression) -> Any:
        builder = self._builder
        match expression:
            case tree.Constant(kind, value):
                return TYPES[kind](float(value) if kind == "double" else int(value))
            case tree.Variable(name=name):
                return builder.load(self._places[name])
            case tree.Element():
                return builder.load(self._address(expression))
            case tree.Operation("bool", "and" | "or" as name, (left, right)) if tree.has_load(right):
                outcome = self._cell(first := self._value(left))
                with builder.if_then(first if name == "and" else builder.not_(first)):
                    builder.store(self._value(right), outcome)
                return builder.load(outcome)
        operands = expression.operands
        return operate(builder, expression.name, operands[0].type, *map(self._value, operands))

    def _word(self, expression: tree.Expression) -> Any:
        return self._builder.sext(self._value(expression), WORD)

    def _address(self, element: tree.Element) -> Any:
        builder, array = self._builder, element.array
        *row, offset = (
            self._check(self._word(index), self._word(length), check)
            for index, length, check in index_checks(element)
        )
        if row:
            offset = builder.add(builder.mul(row[0], self._word(array.field("stride"))), offset)
        return builder.gep(self._places[array.field("data").name], [offset])

    def _check(self, index: Any, length: Any, check: Check) -> Any:
        """`index`, if it is in `range(length)`. If not, the kernel ends."""
        builder = self._builder
        self.checks.append(check)
        with builder.if_then(builder.icmp_unsigned(">=", index, length), likely=False):
            builder.store(index, builder.gep(self._state, [WORD(layout.BAD_INDEX)]))
            builder.store(length, builder.gep(self._state, [WORD(layout.BAD_LENGTH)]))
            builder.ret(WORD(-len(self.checks)))
        return index

    def _cell(self, value: Any) -> Any:
        """A new variable, set to `value`."""
        builder = self._builder
        with builder.goto_entry_block():
            cell = builder.alloca(value.type)
        builder.store(value, cell)
        return cell

    def _word_of(self, counter: Any, part: int) -> Any:
        """Where one of a counter's words is in the meter's state."""
        builder = self._builder
        if isinstance(counter, int):
            return builder.gep(self._state, [WORD(layout.slot(counter, part))])
        slot = builder.add(builder.mul(counter, WORD(layout.WORDS_A_COUNTER)), WORD(layout.slot(0, part)))
        return builder.gep(self._state, [slot])

    def _count(self, counter: int, amount: Any = None) -> None:
        self._add(self._word_of(counter, layout.LAST), amount or WORD(1))

    def _add(self, cell: Any, amount: Any) -> None:
        self._builder.store(self._builder.add(self._builder.load(cell), amount), cell)
