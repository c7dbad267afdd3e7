"""The host code of expressions: variables, local arrays, operations, and checked addresses."""

import math
from collections.abc import Iterator
from typing import Any

from llvmlite import ir

from cellsim.kernels.host.arithmetic import INT, Arithmetic
from cellsim.kernels.host.bounds import Bound, Check, Spans, alignment_check, bounds_of
from cellsim.kernels.host.frame import Frame
from cellsim.kernels.host.state import Word
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import Affine
from cellsim.native.jit import WORD


class ExpressionGenerator(Frame):
    """Generates the values of a kernel's expressions."""

    def __init__(self, program: tree.Program, spu_singles: bool) -> None:
        super().__init__(program)
        self._arithmetic = Arithmetic(self._builder, spu_singles)
        self._variables: dict[tree.Variable, Any] = {}
        """The stack slot of each variable."""
        self._local_arrays: dict[str, Any] = {}
        self._arrays: dict[tree.ArrayParameter, Any] = {}
        """The address of each array."""
        self._checked_ahead: Spans = {}
        """The indices that the present loop has checked in advance."""
        self._loop_variable: Any = None
        """The value of that loop's variable, as a word."""
        self._misalignment = self._builder.load(self._state_word(Word.MISALIGNMENT))

    def _take_array(self, array: tree.ArrayParameter, words: Iterator[Any]) -> None:
        builder = self._builder
        element = ir.DoubleType() if array.type == "double" else ir.IntType(8 * array.size)
        self._arrays[array] = builder.inttoptr(next(words), element.as_pointer())
        for field in tree.FIELDS[1:] if array.dimensions == 2 else tree.FIELDS[2:3]:
            unit = array.size if field == "stride" else 1
            elements = builder.sdiv(next(words), WORD(unit))
            self._variables[array.field(field)] = self._slot(builder.trunc(elements, INT))

    def _value(self, expression: tree.Expression) -> Any:
        builder = self._builder
        match expression:
            case tree.Constant(kind, value):
                return self._arithmetic.constant(kind, value)
            case tree.Variable():
                return builder.load(self._place(expression))
            case tree.Element():
                return self._arithmetic.load(expression, self._address(expression, is_store=False))
            case tree.Operation(kind, "splat" | "pack", scalars):
                return self._arithmetic.pack(kind, [self._value(scalar) for scalar in scalars])
            case tree.Operation(_, "look_up", (index, *items)):
                return self._look_up(index, items)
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

    def _place(self, variable: tree.Variable) -> Any:
        """The stack slot of a variable, or of an element of a local array."""
        if not isinstance(variable, tree.LocalElement):
            return self._variables[variable]
        builder = self._builder
        elements = math.prod(variable.shape)
        if variable.name not in self._local_arrays:
            kind = self._arithmetic.types[variable.type]
            self._local_arrays[variable.name] = self._room(ir.ArrayType(kind, elements))
        offset = WORD(0)
        for index, length in zip(variable.indices, variable.shape, strict=True):
            offset = builder.add(builder.mul(offset, WORD(length)), self._within(index, length))
        return builder.gep(self._local_arrays[variable.name], [WORD(0), offset], inbounds=True)

    def _look_up(self, index: tree.Expression, items: list[tree.Expression]) -> Any:
        builder = self._builder
        position = self._within(index, len(items))
        constants = [item for item in items if isinstance(item, tree.Constant)]
        kind = items[0].type
        if len(constants) == len(items) and kind in tree.FLOATS:
            table = self._table([ir.DoubleType()(float(item.value)) for item in constants])
            return self._arithmetic.from_argument(builder.load(builder.gep(table, [position])), kind)
        values = [self._value(item) for item in items]
        if len(constants) == len(items):
            return builder.load(builder.gep(self._table(values), [position]))
        result = values[0]
        for number, value in enumerate(values):
            result = builder.select(builder.icmp_signed("==", position, WORD(number)), value, result)
        return result

    def _within(self, index: tree.Expression, length: int) -> Any:
        """An index that the front end has checked, unless an `and` or an `or` makes its value irrelevant."""
        value = self._word(index)
        return self._builder.select(self._builder.icmp_unsigned("<", value, WORD(length)), value, WORD(0))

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
        indices = [self._index(bound, check) for bound, check in bounds_of(element)]
        offset = indices[-1]
        if element.row is not None:
            offset = builder.add(builder.mul(indices[0], self._word(element.array.field("stride"))), offset)
        if tree.LANES[element.type] > 1 and element.aligned:
            self._check_alignment(element, indices, is_store)
        return builder.gep(self._arrays[element.array], [offset], inbounds=True)

    def _index(self, bound: Bound, check: Check) -> Any:
        if bound in self._checked_ahead:
            return self._affine(self._checked_ahead[bound].whole, self._loop_variable)
        index = self._word(bound.expression)
        is_outside = self._builder.icmp_unsigned(">=", index, self._limit(bound))
        self._fail_if(is_outside, index, self._word(bound.length), check)
        return index

    def _limit(self, bound: Bound) -> Any:
        """The number of places at which a scalar or a vector can start."""
        length = self._word(bound.length)
        if bound.lanes == 1:
            return length
        return self._arithmetic.operate(
            "max", "int", self._builder.sub(length, WORD(bound.lanes - 1)), WORD(0)
        )

    def _check_alignment(self, element: tree.Element, indices: list[Any], is_store: bool) -> None:
        builder = self._builder
        array = element.array
        row = builder.ptrtoint(self._arrays[array], WORD)
        if element.row is not None:
            stride = builder.mul(self._word(array.field("stride")), WORD(array.size))
            row = builder.add(row, builder.mul(indices[0], stride))
        address = builder.add(
            builder.and_(row, self._misalignment), builder.mul(indices[-1], WORD(array.size))
        )
        self._check(
            builder.and_(address, WORD(tree.QUADWORD - 1)), WORD(1), alignment_check(element, is_store)
        )
