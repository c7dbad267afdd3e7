"""The numerics of a resumable kernel, written straight in LLVM's language.

Such a kernel has ten times the statements of its original, and Numba would take minutes over their Python
text. The arithmetic, the counters and the two blocks of words are those of `cellsim.kernels.host`. There are
no bounds checks, since every access goes to a frame that the page table names.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

from llvmlite import binding, ir

from cellsim.errors import ProgramError
from cellsim.kernels.host import layout
from cellsim.kernels.language import tree

_WORD = ir.IntType(64)
_TYPES = {"bool": ir.IntType(1), "int": ir.IntType(32), "double": ir.DoubleType()}
_SIGNATURE = ir.FunctionType(_WORD, [_WORD.as_pointer()])
_ENTRY = "resumable"
_RELATIONS = dict(less="<", less_equal="<=", greater=">", greater_equal=">=", equal="==", not_equal="!=")  # noqa: C408
_ON_INTEGERS = {"add": "add", "subtract": "sub", "multiply": "mul", "negate": "neg", "not": "not_"}
_ON_INTEGERS |= {"and": "and_", "or": "or_", "xor": "xor", "shift_left": "shl", "shift_right": "ashr"}
_ON_DOUBLES = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}


class NativeNumerics:
    """Stands in for `Numerics`. Its text is a function of one line, which calls the real one."""

    def __init__(self, program: tree.Program, unit: str) -> None:
        self._program = program
        self.checks = ()

    @cached_property
    def text(self) -> str:
        return (
            f"from {__name__} import linked\nbody = linked({str(_Writer(self._program).module)!r})\n"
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
        function = ir.Function(self.module, _SIGNATURE, _ENTRY)
        for attribute in ("nounwind", "noinline", "optnone"):  # optimising so long a function takes seconds
            function.attributes.add(attribute)
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._targets: dict[str, Any] = {}
        self._places: dict[str, Any] = {}
        self._name = program.name
        words = (builder.load(builder.gep(function.args[0], [_WORD(n)])) for n in range(1 << 10))
        self._state = builder.inttoptr(next(words), _WORD.as_pointer())
        for entry in program.parameters.values():
            if isinstance(entry, tree.Variable):
                self._declare(entry, self._from_word(next(words), entry.type))
            else:
                self._places[entry.name] = builder.inttoptr(next(words), _TYPES[entry.type].as_pointer())
                self._declare(entry.field("columns"), self._from_word(next(words), "int"))
        for variable in program.variables:
            self._declare(variable, _TYPES[variable.type](0))
        self._for_each_counter(program, lambda cell: builder.store(_WORD(0), cell(layout.LAST)))
        self._count(0)
        self._statements(program.body)
        self._finish(program)

    def _finish(self, program: tree.Program) -> None:
        """Store the results, add the counts to their totals, and return the cycles."""
        builder = self._builder
        for slot, result in enumerate(program.results, layout.slot(program.counters)):
            widen = {"double": builder.bitcast, "int": builder.sext, "bool": builder.zext}[result.type]
            builder.store(widen(self._value(result), _WORD), builder.gep(self._state, [_WORD(slot)]))
        cycles = self._variable(_WORD(0))

        def settle(cell: Any) -> None:
            times = builder.load(cell(layout.LAST))
            self._add(cell(layout.TOTAL), times)
            self._add(cycles, builder.mul(times, builder.load(cell(layout.COST))))

        self._for_each_counter(program, settle)
        builder.ret(builder.load(cycles))

    def _for_each_counter(self, program: tree.Program, action: Any) -> None:
        builder, slot = self._builder, self._variable(_WORD(layout.slot(0)))
        body, after = builder.append_basic_block(), builder.append_basic_block()
        self._go_on(body)
        action(lambda part: builder.gep(self._state, [builder.add(builder.load(slot), _WORD(part))]))
        self._add(slot, _WORD(layout.WORDS_A_COUNTER))
        builder.cbranch(
            builder.icmp_signed("<", builder.load(slot), _WORD(layout.slot(program.counters))), body, after
        )
        builder.position_at_end(after)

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
                    self._go_on(self._inside(inner, "return"))
                case tree.If(condition, then, otherwise, counter):
                    with builder.if_else(self._value(condition)) as arms:
                        for number, (arm, inner) in enumerate(zip(arms, (then, otherwise), strict=True)):
                            with arm:
                                self._count(counter + number)
                                self._statements(inner)
                case tree.While():
                    self._loop(statement)

    def _loop(self, loop: tree.While) -> None:
        builder = self._builder
        body, test, after = (builder.append_basic_block() for _ in range(3))
        with builder.if_then(self._value(loop.condition)):
            self._count(loop.counter)
        self._go_on(test)
        builder.cbranch(self._value(loop.condition), body, after)
        builder.position_at_end(body)
        self._count(loop.counter + 1)
        outer, self._targets = self._targets, self._targets | {"break": after, "continue": test}
        self._statements(loop.body)
        self._targets = outer
        builder.branch(test)
        builder.position_at_end(after)

    def _inside(self, body: list[tree.Statement], jump: str) -> Any:
        """Write `body`, and return the block to which a `jump` in it leads."""
        outer, after = self._targets, self._builder.append_basic_block()
        self._targets = outer | {jump: after}
        self._statements(body)
        self._targets = outer
        return after

    def _value(self, expression: tree.Expression) -> Any:
        match expression:
            case tree.Constant(kind, value):
                return _TYPES[kind](float(value) if kind == "double" else int(value))
            case tree.Variable(name=name):
                return self._builder.load(self._places[name])
            case tree.Element():
                return self._builder.load(self._address(expression))
        return self._operate(
            expression.name, expression.operands[0].type, *map(self._value, expression.operands)
        )

    def _operate(self, name: str, kind: str, *operands: Any) -> Any:
        builder, first, last, real = self._builder, operands[0], operands[-1], kind == "double"
        if name in _RELATIONS:
            floating = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
            return (floating if real else builder.icmp_signed)(_RELATIONS[name], first, last)
        if method := (_ON_DOUBLES if real else _ON_INTEGERS).get(name):
            return getattr(builder, method)(*operands)
        match name, kind:
            case "min" | "max", _:
                return builder.select(
                    self._operate("less" if name == "min" else "greater", kind, last, first), last, first
                )
            case "abs", "int":
                return self._operate("max", kind, first, builder.neg(first))
            case "abs", "double":
                return builder.call(self.module.declare_intrinsic("llvm.fabs", [first.type]), [first])
            case "fma" | "fms" | "fnms", _:
                factor = builder.fneg(first) if name == "fnms" else first
                return builder.fma(factor, operands[1], builder.fneg(last) if name == "fms" else last)
            case "to_double", "int":
                return builder.sitofp(first, _TYPES["double"])
            case "to_int", "bool":
                return builder.zext(first, _TYPES["int"])
        raise ProgramError(
            f"kernel {self._name}: the operation {name} on a {kind} is not supported in a paged kernel"
        )

    def _from_word(self, word: Any, kind: str) -> Any:
        return (self._builder.bitcast if kind == "double" else self._builder.trunc)(word, _TYPES[kind])

    def _address(self, element: tree.Element) -> Any:
        return self._builder.gep(self._places[element.array.name], [self._value(element.column)])

    def _declare(self, variable: tree.Variable, value: Any) -> None:
        self._places[variable.name] = self._variable(value)

    def _variable(self, value: Any) -> Any:
        builder = self._builder
        with builder.goto_entry_block():
            place = builder.alloca(value.type)
        builder.store(value, place)
        return place

    def _count(self, counter: int) -> None:
        self._add(self._builder.gep(self._state, [_WORD(layout.slot(counter, layout.LAST))]), _WORD(1))

    def _add(self, place: Any, amount: Any) -> None:
        self._builder.store(self._builder.add(self._builder.load(place), amount), place)

    def _go_on(self, block: Any) -> None:
        self._builder.branch(block)
        self._builder.position_at_end(block)
