"""From Python expressions to the typed tree."""

from __future__ import annotations

import ast
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from cellsim.kernels.language.operators import (
    BINARY,
    COMPARISONS,
    DIVISIONS,
    constant,
    convert,
    operate,
    widest,
)
from cellsim.kernels.language.source import HasSource, Source
from cellsim.kernels.language.tree import (
    FLOATS,
    ArrayParameter,
    Assign,
    Constant,
    Element,
    Expression,
    If,
    Operation,
    Statement,
    Type,
    Variable,
    parts_of,
)


@dataclass(frozen=True)
class View:
    """An array parameter, or one row of it."""

    array: ArrayParameter
    row: Expression | None = None

    @property
    def shape(self) -> tuple[Variable, ...]:
        """The variables that hold the view's lengths."""
        if self.array.dimensions == 2 and self.row is None:
            return self.array.field("rows"), self.array.field("columns")
        return (self.array.field("columns"),)


Value = Expression | View | tuple["Value", ...]
"""What a Python expression can stand for. Views and tuples exist only during translation."""


class ExpressionTranslator(ABC):
    """Translates the expressions of one call of a kernel. Any statements that they need go to `body`."""

    def __init__(self, source: Source, precision: Type, serials: Iterator[int]) -> None:
        self.source = source
        self.precision = precision
        self.serials = serials
        self.names: dict[str, Expression | View] = {}
        self.body: list[Statement] = []

    @abstractmethod
    def inline(self, callee: Source, node: ast.Call) -> Value:
        """Append the body of another kernel, and give its results."""

    @contextmanager
    def block(self) -> Iterator[list[Statement]]:
        """Collect statements in a new list. Rows that are named inside it are forgotten after it."""
        outer = self.body
        visible = set(self.names)
        self.body = []
        yield self.body
        self.body = outer
        self.names = {
            name: value
            for name, value in self.names.items()
            if name in visible or not isinstance(value, View)
        }

    def variable(self, kind: Type, name: str = "value") -> Variable:
        """A new variable."""
        return Variable(kind, f"{name}_{next(self.serials)}")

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
        return self.snapshot(value)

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
        calls = (part for part in ast.walk(node) if isinstance(part, ast.Call))
        return any(isinstance(self.source.look_up(call.func), HasSource) for call in calls)

    def scalars(self, *nodes: ast.expr) -> list[Expression]:
        """The values of `nodes`, which must be numbers."""
        return [self.as_scalar(*pair) for pair in zip(self.in_order(nodes), nodes, strict=True)]

    def scalar(self, node: ast.expr) -> Expression:
        """The value of `node`, which must be a number."""
        return self.as_scalar(self.evaluate(node), node)

    def as_scalar(self, value: Value, node: ast.AST) -> Expression:
        """`value`, which must be a number."""
        if isinstance(value, View | tuple):
            raise self.source.error(node, f"`{ast.unparse(node)}` is not a number")
        return value

    def as_integer(self, value: Value, node: ast.AST) -> Expression:
        """`value`, which must be an integer."""
        number = self.as_scalar(value, node)
        if number.type in FLOATS:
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
                return self._view(array).shape
            case ast.Name() | ast.Attribute():
                return self._outer_constant(node)
            case ast.Tuple(elts=items):
                return tuple(self.in_order(items))
            case ast.Subscript():
                return self._subscript(node)
            case ast.UnaryOp():
                return self._unary(node)
            case ast.BinOp(op=operator) if type(operator) in BINARY:
                return self._binary(node)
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

    def _view(self, node: ast.expr) -> View:
        view = self.evaluate(node)
        if not isinstance(view, View):
            raise self.source.error(node, f"`{ast.unparse(node)}` is not an array")
        return view

    def _outer_constant(self, node: ast.expr) -> Constant:
        value = self.source.look_up(node)
        number = value.item() if isinstance(value, np.generic) else value
        if not isinstance(number, int | float):
            raise self.source.error(node, f"{ast.unparse(node)} is not a parameter, a variable or a number")
        return constant(number, self.precision)

    def _subscript(self, node: ast.Subscript) -> Value:
        nodes = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        whole, *given = self.in_order([node.value, *nodes])
        indices = [self.as_integer(*pair) for pair in zip(given, nodes, strict=True)]
        match whole, indices:
            case tuple(items), [Constant(value=index)] if -len(items) <= index < len(items):
                return items[int(index)]
            case View(array, row) as view, [column] if len(view.shape) == 1:
                return Element(array.type, array, row, column, self.source.site(node))
            case View(array), [index]:
                return View(array, index)
            case View(array) as view, [index, column] if len(view.shape) == 2:
                return Element(array.type, array, index, column, self.source.site(node))
        raise self.source.error(node, f"`{ast.unparse(node.value)}` cannot be indexed in this way")

    def _unary(self, node: ast.UnaryOp) -> Expression:
        match node.op, node.operand:
            case ast.Not(), operand:
                return Operation("bool", "not", (self.condition(operand),))
            case ast.USub(), ast.Constant(value=int(number)):
                return constant(-number, self.precision)
        value = self.scalar(node.operand)
        if isinstance(node.op, ast.Invert):
            return self._operate("xor", value, Constant("int", -1))
        return self._operate("negate", value) if isinstance(node.op, ast.USub) else value

    def _binary(self, node: ast.BinOp) -> Expression:
        name = BINARY[type(node.op)]
        left, right = self.scalars(node.left, node.right)
        if name in ("add", "subtract"):
            if factors := _float_factors(right):
                return self._operate("fma" if name == "add" else "fnms", *factors, left)
            if factors := _float_factors(left):
                return self._operate("fma" if name == "add" else "fms", *factors, right)
        return self._operate(name, left, right)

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
                raise self.source.error(node, f"outside a condition, `{name}` takes only bools")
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
        condition = self.condition(node.test)
        with self.block() as then:
            first = self.scalar(node.body)
        with self.block() as otherwise:
            second = self.scalar(node.orelse)
        result = self.variable(widest(first.type, second.type))
        then.append(Assign(result, convert(first, result.type)))
        otherwise.append(Assign(result, convert(second, result.type)))
        self.body.append(If(condition, then, otherwise))
        return result

    def _call(self, node: ast.Call) -> Value:
        function = self.source.look_up(node.func)
        if isinstance(function, HasSource):
            return self.inline(function.source, node)
        if (function is min or function is max) and len(node.args) >= 2:
            name = "min" if function is min else "max"
            return functools.reduce(functools.partial(self._operate, name), self.scalars(*node.args))
        if len(node.args) == 1:
            if function is len:
                return self._view(node.args[0]).shape[0]
            if function is abs or function is math.sqrt:
                return self._operate("abs" if function is abs else "sqrt", *self.scalars(*node.args))
            if function is bool:
                return self.condition(node.args[0])
            if function is int or function is float:
                return convert(self.scalar(*node.args), "int" if function is int else self.precision)
        raise self.source.error(
            node,
            f"`{ast.unparse(node)}`: a kernel can call other kernels, "
            "len, abs, min, max, int, float, bool and math.sqrt",
        )


def _float_factors(value: Expression) -> tuple[Expression, ...]:
    """The factors of a floating-point product. Any other value has none."""
    match value:
        case Operation("single" | "double", "multiply", factors):
            return factors
    return ()
