"""From Python expressions to the typed tree."""

from __future__ import annotations

import ast
import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from cellsim.errors import InputError
from cellsim.kernels.language.folding import Folder
from cellsim.kernels.language.operators import (
    BINARY,
    COMPARISONS,
    DIVISIONS,
    HIGHEST_POWER,
    NAMES,
    OperandError,
    constant,
    convert,
    operate,
    widest,
)
from cellsim.kernels.language.source import HasSource, Source
from cellsim.kernels.language.tree import (
    FLOATS,
    LANES,
    SCALAR,
    Assign,
    Constant,
    Element,
    Expression,
    If,
    LocalElement,
    Operation,
    Statement,
    Type,
    Variable,
    parts_of,
)
from cellsim.kernels.language.values import LocalArray, Value, View

_LONGEST_CHAIN = 48
"""After this many operators in a row, the value so far goes to a variable, since the passes recurse."""


@dataclass
class Translation:
    """What the translators of a kernel, and of the kernels that it inlines, have in common."""

    serials: Iterator[int] = field(default_factory=itertools.count)
    needs_constants: bool = False
    """Whether anything so far has lanes, or indices or bounds that must turn out to be constants."""


class ExpressionTranslator(ABC):
    """Translates the expressions of one call of a kernel. Any statements that they need go to `body`."""

    def __init__(self, source: Source, precision: Type, translation: Translation) -> None:
        self.source = source
        self.precision = precision
        self.translation = translation
        self.names: dict[str, Expression | View | LocalArray] = {}
        self.constants: dict[Variable, Constant] = {}
        """The ints and bools that only one place sets, to a constant, and that it has certainly set."""
        self.body: list[Statement] = []

    @abstractmethod
    def inline(self, callee: Source, node: ast.Call) -> Value:
        """Append the body of another kernel, and give its results."""

    @abstractmethod
    def intrinsic(self, function: object, node: ast.Call) -> Value | None:
        """The value of a call of a function of `simd`, or None for any other function."""

    @contextmanager
    def block(self) -> Iterator[list[Statement]]:
        """Collect statements in a new list. Rows that are named inside it are forgotten after it."""
        outer = self.body
        visible = set(self.names)
        constants = dict(self.constants)
        self.body = []
        try:
            yield self.body
        finally:
            self.body = outer
            self.constants = constants
            self.names = {
                name: value
                for name, value in self.names.items()
                if name in visible or not isinstance(value, View | LocalArray)
            }

    def folded(self, value: Expression) -> Expression:
        """`value` as a constant, if it is an int or a bool that is known by now. Otherwise `value` itself."""
        if value.type not in ("int", "bool"):
            return value
        result = Folder(self.constants, is_final=False).fold(value)
        return result if isinstance(result, Constant) else value

    def variable(self, kind: Type, name: str = "value") -> Variable:
        """A new variable."""
        return Variable(kind, f"{name}_{next(self.translation.serials)}")

    def snapshot(self, value: Expression) -> Expression:
        """Copy `value` into a new variable, so that later statements cannot change it."""
        if isinstance(value, Constant):
            return value
        copy = self.variable(value.type)
        self.body.append(Assign(copy, value))
        return copy

    def snapshot_all(self, value: Value) -> Value:
        """A snapshot of a number, of a row's index, or of each item of a tuple."""
        if isinstance(value, tuple):
            return tuple(map(self.snapshot_all, value))
        if isinstance(value, View):
            return value if value.row is None else View(value.array, self.snapshot(value.row))
        return value if isinstance(value, LocalArray) else self.snapshot(value)

    def in_order(self, nodes: Sequence[ast.expr]) -> list[Value]:
        """Evaluate from left to right, although a call on the right may store to what the left has read."""
        values: list[Value] = []
        for node in nodes:
            if values and self.calls_kernel(node):
                values = list(map(self.snapshot_all, values))
            values.append(self.evaluate(node))
        return values

    def calls_kernel(self, node: ast.expr) -> bool:
        """Whether evaluating `node` runs another kernel."""
        if isinstance(node, ast.Name | ast.Constant):
            return False
        calls = (part for part in ast.walk(node) if isinstance(part, ast.Call))
        return any(isinstance(self.source.look_up(call.func), HasSource) for call in calls)

    def scalars(self, *nodes: ast.expr) -> list[Expression]:
        """The values of `nodes`, which must be numbers."""
        return [self.as_scalar(*pair) for pair in zip(self.in_order(nodes), nodes, strict=True)]

    def scalar(self, node: ast.expr) -> Expression:
        """The value of `node`, which must be a number."""
        return self.as_scalar(self.evaluate(node), node)

    def as_scalar(self, value: Value, node: ast.AST) -> Expression:
        """`value`, which must be a number or a vector."""
        if not isinstance(value, Expression):
            raise self.source.error(node, f"`{ast.unparse(node)}` is not a number")
        return value

    def as_integer(self, value: Value, node: ast.AST) -> Expression:
        """`value`, which must be an integer."""
        number = self.as_scalar(value, node)
        if number.type not in ("bool", "int"):
            raise self.source.error(node, f"`{ast.unparse(node)}` is not an integer")
        return convert(number, "int")

    def condition(self, node: ast.expr) -> Expression:
        """The truth of `node`."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, is_condition=True)
        return convert(self.scalar(node), "bool")

    def evaluate(self, node: ast.expr) -> Value:
        """The value that `node` stands for."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return constant(number, self.precision)
            case ast.Name(id=name) if self.source.is_local(name):
                if name not in self.names:
                    raise self.source.error(node, f"{name} has no value here")
                return self.names[name]
            case ast.Attribute(value=array, attr="shape"):
                return self.shape_of(self.evaluate(array), array)
            case ast.Name() | ast.Attribute():
                return self._outer_constant(self.source.look_up(node), node)
            case ast.Tuple(elts=items):
                return tuple(self.in_order(items))
            case ast.Subscript():
                return self._subscript(node)
            case ast.UnaryOp():
                return self._unary(node)
            case ast.BinOp(op=operator) if type(operator) in BINARY:
                return self._chain(node)
            case ast.Compare(ops=operators) if all(type(each) in COMPARISONS for each in operators):
                return self._compare(node)
            case ast.BoolOp():
                return self._short_circuit(node.op, node.values, is_condition=False)
            case ast.IfExp():
                return self._conditional(node)
            case ast.Call(keywords=[]):
                return self._call(node)
        raise self.source.unsupported(node)

    def _operate(self, name: str, *operands: Expression) -> Expression:
        return operate(name, list(operands), self.precision)

    def shape_of(self, value: Value, node: ast.expr) -> tuple[Expression, ...]:
        """The lengths of an array or of a tuple."""
        if isinstance(value, View):
            return value.shape
        if isinstance(value, Expression):
            raise self.source.error(node, f"`{ast.unparse(node)}` is not an array")
        lengths = value.shape if isinstance(value, LocalArray) else (len(value),)
        return tuple(Constant("int", length) for length in lengths)

    def _outer_constant(self, value: object, node: ast.expr) -> Value:
        if isinstance(value, tuple):
            return tuple(self._outer_constant(item, node) for item in value)
        number = value.item() if isinstance(value, np.generic) else value
        if not isinstance(number, int | float):
            problem = "is not a parameter, a variable, a number or a tuple of numbers"
            raise self.source.error(node, f"{ast.unparse(node)} {problem}")
        return constant(number, self.precision)

    def _subscript(self, node: ast.Subscript) -> Value:
        nodes = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        whole, *given = self.in_order([node.value, *nodes])
        return self.item(
            whole, [self.as_integer(*pair) for pair in zip(given, nodes, strict=True)], node.value
        )

    def item(self, whole: Value, indices: list[Expression], node: ast.expr) -> Value:
        """`whole[indices]`, where `node` stands for `whole`."""
        site = self.source.site(node)
        match whole, indices:
            case tuple(items), [index] if not isinstance(self.folded(index), Constant):
                return self._look_up(items, index, node)
            case tuple(items), [index]:
                known = self.folded(index)
                if isinstance(known, Constant) and -len(items) <= known.value < len(items):
                    return items[int(known.value)]
            case LocalArray(kind, name, shape), _ if len(indices) == len(shape):
                return LocalElement(kind, name, shape, tuple(indices), site)
            case View(array, row) as view, [column] if len(view.shape) == 1:
                return Element(array.type, array, row, column, site)
            case View(array), [index]:
                return View(array, index)
            case View(array) as view, [index, column] if len(view.shape) == 2:
                return Element(array.type, array, index, column, site)
        raise self.source.error(node, f"`{ast.unparse(node)}` cannot be indexed in this way")

    def _look_up(self, items: Sequence[Value], index: Expression, node: ast.expr) -> Value:
        """An item of a tuple, whose index is to become a constant. Tuples in it are taken by columns."""
        rows = [item for item in items if isinstance(item, tuple)]
        if len(rows) == len(items) and len(set(map(len, rows))) == 1:
            return tuple(self._look_up(column, index, node) for column in zip(*rows, strict=True))
        numbers = [item for item in items if isinstance(item, Expression)]
        if not items or len(numbers) < len(items):
            raise self.source.error(node, f"`{ast.unparse(node)}` must hold numbers, or tuples of one length")
        self.translation.needs_constants = True
        kind = widest(*(number.type for number in numbers))
        operands = (index, *(convert(number, kind) for number in numbers))
        return Operation(kind, "look_up", operands, self.source.site(node))

    def _unary(self, node: ast.UnaryOp) -> Expression:
        match node.op, node.operand:
            case ast.Not(), operand:
                return Operation("bool", "not", (self.condition(operand),))
            case ast.USub(), ast.Constant(value=int(number)):
                return constant(-number, self.precision)
        value = self.scalar(node.operand)
        if isinstance(node.op, ast.Invert) and value.type in ("bool4", "bool2"):
            return Operation(value.type, "not", (value,))
        if isinstance(node.op, ast.Invert):
            return self._operate("xor", value, Constant("int", -1))
        return self._operate("negate", value) if isinstance(node.op, ast.USub) else value

    def _chain(self, node: ast.BinOp) -> Expression:
        """Operators from left to right, as in `a * b + c + d`. A source generator may write any number."""
        links = [node]
        while isinstance(first := links[-1].left, ast.BinOp) and type(first.op) in BINARY:
            links.append(first)
        value = self.scalar(first)
        depth = 0
        for link in reversed(links):
            name = BINARY[type(link.op)]
            may_fuse = name in ("add", "subtract") and _float_factors(value, LANES[value.type])
            if self.calls_kernel(link.right) or (depth >= _LONGEST_CHAIN and not may_fuse):
                value = self.snapshot(value)
                depth = 0
            value = self._binary(name, value, self.scalar(link.right))
            depth += 1
        return value

    def _binary(self, name: str, left: Expression, right: Expression) -> Expression:
        if name in ("floor_divide", "modulo"):  # Each lane is divided by itself, and reads the whole vector.
            left, right = (self.snapshot(each) if LANES[each.type] > 1 else each for each in (left, right))
        if name in ("add", "subtract"):
            lanes = max(LANES[left.type], LANES[right.type])
            if factors := _float_factors(right, lanes):
                return self._operate("fma" if name == "add" else "fnms", *factors, left)
            if factors := _float_factors(left, lanes):
                return self._operate("fma" if name == "add" else "fms", *factors, right)
        if name == "power" and not isinstance(left, Constant):
            return self._power(left, self.folded(right))
        return self._operate(name, left, self.folded(right) if name == "power" else right)

    def _power(self, base: Expression, exponent: Expression) -> Expression:
        """A small whole power, as a product from left to right."""
        match exponent:
            case Constant("int", 0):
                return convert(Constant("int", 1), widest(base.type, "int"))
            case Constant("int", times) if 0 < times <= HIGHEST_POWER:
                factor = base if isinstance(base, Variable) else self.snapshot(base)
                return functools.reduce(functools.partial(self._operate, "multiply"), [factor] * int(times))
        return self._operate("power", base, exponent)

    def _compare(self, node: ast.Compare) -> Expression:
        first, second, *rest = (node.left, *node.comparators)
        if not rest:
            return self._operate(COMPARISONS[type(node.ops[0])], *self.scalars(first, second))
        if any(self.calls_kernel(middle) for middle in node.comparators[:-1]):
            raise self.source.error(node, "a call in the middle of a chained comparison needs a variable")
        links = [ast.Compare(first, node.ops[:1], [second]), ast.Compare(second, node.ops[1:], rest)]
        return self._short_circuit(ast.And(), [ast.copy_location(link, node) for link in links], True)

    def _short_circuit(
        self, operator: ast.boolop, nodes: Sequence[ast.expr], is_condition: bool
    ) -> Expression:
        """`and` or `or`. An operand that needs statements or a division is put behind a branch."""
        name = "and" if isinstance(operator, ast.And) else "or"

        def truth(node: ast.expr) -> Expression:
            value = self.condition(node) if is_condition else self.scalar(node)
            if value.type != "bool":
                problem = f"outside a condition, `{name}` takes only bools, not {NAMES[value.type]}"
                raise self.source.error(node, problem)
            return value

        result = truth(nodes[0])
        for node in nodes[1:]:
            with self.block() as needed:
                value = truth(node)
            slow = any(isinstance(part, Operation) and part.name in DIVISIONS for part in parts_of(value))
            if needed or slow:
                flag = self.variable("bool")
                needed.append(Assign(flag, value))
                self.body.append(Assign(flag, result))
                self.body.append(If(flag, needed, []) if name == "and" else If(flag, [], needed))
                result = flag
            else:
                result = Operation("bool", name, (result, value))
        return result

    def _conditional(self, node: ast.IfExp) -> Expression:
        condition = self.folded(self.condition(node.test))
        if isinstance(condition, Constant):
            return self._chosen(*((node.body, node.orelse) if condition.value else (node.orelse, node.body)))
        with self.block() as then:
            first = self.scalar(node.body)
        with self.block() as otherwise:
            second = self.scalar(node.orelse)
        result = self.variable(widest(first.type, second.type))
        then.append(Assign(result, convert(first, result.type)))
        otherwise.append(Assign(result, convert(second, result.type)))
        self.body.append(If(condition, then, otherwise))
        return result

    def _chosen(self, taken: ast.expr, other: ast.expr) -> Expression:
        """The arm of a conditional that a constant chooses. The other can widen a scalar, or be invalid."""
        value = self.scalar(taken)
        kind = value.type
        with suppress(InputError, OperandError), self.block():
            kind = widest(kind, self.scalar(other).type)
        return self.snapshot(convert(value, kind) if LANES[value.type] == 1 else value)

    def _call(self, node: ast.Call) -> Value:
        function = self.source.look_up(node.func)
        if isinstance(function, HasSource):
            return self.inline(function.source, node)
        if (value := self.intrinsic(function, node)) is not None:
            return value
        if (function is min or function is max) and len(node.args) >= 2:
            name = "min" if function is min else "max"
            return functools.reduce(functools.partial(self._operate, name), self._without_lanes(node))
        if len(node.args) == 1:
            if function is len:
                return self.shape_of(self.evaluate(node.args[0]), node.args[0])[0]
            if function is abs:
                return self._operate("abs", *self.scalars(*node.args))
            if function is math.sqrt:
                return self._operate("sqrt", *self._without_lanes(node))
            if function is bool:
                return self.condition(node.args[0])
            if function is int or function is float:
                return convert(self.scalar(*node.args), "int" if function is int else self.precision)
        raise self.source.error(
            node,
            f"`{ast.unparse(node)}`: a kernel can call other kernels, "
            "len, abs, min, max, int, float, bool, math.sqrt and the functions of simd",
        )

    def _without_lanes(self, node: ast.Call) -> list[Expression]:
        """The arguments of a function that, in Python, cannot work lane by lane."""
        values = self.scalars(*node.args)
        if any(LANES[value.type] > 1 for value in values):
            raise self.source.error(node, "for vectors, use simd.minimum, simd.maximum and simd.sqrt")
        return values


def _float_factors(value: Expression, lanes: int) -> tuple[Expression, ...]:
    """The factors of a floating-point product that has so many lanes. Any other value has none."""
    match value:
        case Operation(kind, "multiply", factors) if SCALAR[kind] in FLOATS and LANES[kind] == lanes:
            return factors
    return ()
