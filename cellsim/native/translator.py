"""From the Python source of the models' compiled functions to an LLVM module.

A function is translated once for each list of argument types with which it is called. Its variables live in
stack slots, and it returns its result through a pointer. LLVM's optimiser moves both into registers.
"""

from __future__ import annotations

import ast
import builtins
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import EnumType
from typing import Any, Protocol

from llvmlite import ir

from cellsim.errors import ProgramError
from cellsim.native.values import WORD, Operations, Unsupported, integer, llvm_type, type_of

_RESULT_POINTER = ir.IntType(8).as_pointer()


class Source(Protocol):
    """What the translator needs to know of a compiled function."""

    @property
    def file_lines(self) -> list[str]: ...
    @property
    def is_inlined(self) -> bool: ...


Sources = Mapping[Callable[..., Any], Source]


def translate(function: Callable[..., int], sources: Sources, entry_name: str) -> Any:
    """A module in which the function `entry_name` takes `function`'s integers and gives its result."""
    module = _Module(sources)
    parameters = [WORD] * function.__code__.co_argcount
    entry = ir.Function(module.llvm, ir.FunctionType(WORD, parameters), entry_name)
    body = _Body(module, function, entry)
    result = body.call(function, entry.args)
    if not isinstance(result, ir.Value):
        raise ProgramError(f"{function.__name__} cannot be compiled: it must return an integer")
    body.builder.ret(result)
    return module.llvm


@dataclass
class _Variable:
    """A stack slot. It takes the type of the first value that is assigned to it."""

    kind: Any = None
    slot: Any = None


class _Module:
    """The translations of all the functions that one entry point reaches."""

    def __init__(self, sources: Sources) -> None:
        self.llvm = ir.Module()
        self.sources = sources
        self._bodies: dict[object, _Body | None] = {}

    def body(self, function: Callable[..., Any], kinds: tuple[Any, ...]) -> _Body:
        """The translation of a function for arguments of these types."""
        if (function, kinds) not in self._bodies:
            self._bodies[function, kinds] = None
            self._bodies[function, kinds] = self._translate(function, kinds)
        if (body := self._bodies[function, kinds]) is None:
            raise Unsupported("recursion")
        return body

    def _translate(self, function: Callable[..., Any], kinds: tuple[Any, ...]) -> _Body:
        source = self.sources[function]
        signature = ir.FunctionType(ir.VoidType(), [_RESULT_POINTER, *map(llvm_type, kinds)])
        target = ir.Function(self.llvm, signature, self.llvm.get_unique_name(f"python.{function.__name__}"))
        if source.is_inlined:
            target.attributes.add("alwaysinline")
        lines = inspect.getblock(source.file_lines[function.__code__.co_firstlineno - 1 :])
        (definition,) = ast.parse(textwrap.dedent("".join(lines))).body
        assert isinstance(definition, ast.FunctionDef)
        body = _Body(self, function, target)
        body.define(definition, kinds)
        return body


class _Body(ast.NodeVisitor):
    """Fills in one LLVM function. A visit to an expression gives its value."""

    def __init__(self, module: _Module, function: Callable[..., Any], target: Any) -> None:
        self.target = target
        self.result = _Variable()
        self._module = module
        self._function = function
        self._variables: dict[str, _Variable] = {}
        self._loops: list[tuple[Any, Any]] = []
        """Where `continue` and `break` go, for each enclosing loop."""
        self._slots = ir.IRBuilder(target.append_basic_block())
        self.builder = ir.IRBuilder(target.append_basic_block())
        self._slots.position_before(self._slots.branch(self.builder.block))
        self._operations = Operations(self.builder)

    def define(self, definition: ast.FunctionDef, kinds: Sequence[Any]) -> None:
        """Translate the function's statements, for arguments of the types `kinds`."""
        for parameter, kind, argument in zip(definition.args.args, kinds, self.target.args[1:], strict=True):
            self._assign(ast.Name(parameter.arg), self._operations.unpack(kind, argument))
        self._statements(definition.body)
        self.builder.ret_void()

    def call(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        """Call a compiled function, and give its result."""
        if len(arguments) != function.__code__.co_argcount:
            raise Unsupported(f"a call of {function.__name__} with {len(arguments)} arguments")
        callee = self._module.body(function, type_of(tuple(arguments)))
        packed = [self._operations.pack(argument) for argument in arguments]
        if callee.result.kind is None:
            self.builder.call(callee.target, [_RESULT_POINTER(None), *packed])
            return None
        result = _Variable(callee.result.kind, self._slots.alloca(llvm_type(callee.result.kind)))
        self.builder.call(callee.target, [self.builder.bitcast(result.slot, _RESULT_POINTER), *packed])
        return self._get(result)

    def generic_visit(self, node: ast.AST) -> None:
        raise Unsupported(f"`{ast.unparse(node).splitlines()[0]}`")

    # Variables

    def _set(self, variable: _Variable, value: Any) -> None:
        if variable.kind is None:
            variable.kind = type_of(value)
            variable.slot = self._slots.alloca(llvm_type(variable.kind))
        elif variable.kind != type_of(value):
            raise Unsupported("values of two types in one variable or result")
        self.builder.store(self._operations.pack(value), variable.slot)

    def _get(self, variable: _Variable) -> Any:
        return self._operations.unpack(variable.kind, self.builder.load(variable.slot))

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self._set(self._variables.setdefault(target.id, _Variable()), value)
        elif isinstance(target, ast.Tuple):
            if not isinstance(value, tuple) or len(value) != len(target.elts):
                raise Unsupported(f"`{ast.unparse(target)}` for another number of values")
            for part, item in zip(target.elts, value, strict=True):
                self._assign(part, item)
        else:
            self._operations.store(self._place(target), value)

    def _place(self, node: ast.expr, owner: Any = None) -> Any:
        """The view that an attribute or a subscript names. `owner` is what it is taken of, if known."""
        if not isinstance(node, ast.Attribute | ast.Subscript):
            return self.generic_visit(node)
        if owner is None:
            owner = self.visit(node.value)
        if isinstance(node, ast.Attribute):
            return self._operations.field(owner, node.attr)
        subscripts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if any(isinstance(each, ast.UnaryOp) and isinstance(each.op, ast.USub) for each in subscripts):
            raise Unsupported("a negative subscript")
        return self._operations.element(owner, [self.visit(each) for each in subscripts])

    # Statements

    def _statements(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            try:
                self.visit(statement)
            except Unsupported as error:
                code = self._function.__code__
                place = f"{code.co_filename}:{code.co_firstlineno + statement.lineno - 1}"
                raise ProgramError(f"{place}: {code.co_name} cannot be compiled: it has {error}") from None

    def _new_block(self) -> Any:
        return self.target.append_basic_block()

    def _jump(self, destination: Any, next_block: Any = None) -> None:
        """End the block with a jump, and go on in `next_block`, or else in a block that nothing reaches."""
        self.builder.branch(destination)
        self.builder.position_at_end(next_block or self._new_block())

    def _go_on_if(self, condition: Any, otherwise: Any) -> None:
        onward = self._new_block()
        self.builder.cbranch(self._operations.is_true(condition), onward, otherwise)
        self.builder.position_at_end(onward)

    def visit_Pass(self, node: ast.Pass) -> None:
        """It needs no instruction."""

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self._assign(node.target, self.visit(node.value))

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        operations = self._operations
        if isinstance(node.target, ast.Name):
            self._assign(node.target, self.visit(ast.BinOp(node.target, node.op, node.value)))
        else:
            place = self._place(node.target)
            operations.store(
                place, operations.binary(node.op, operations.load(place), self.visit(node.value))
            )

    def visit_Return(self, node: ast.Return) -> None:
        if node.value and (value := self.visit(node.value)) is not None:
            self._set(self.result, value)
            destination = self.builder.bitcast(self.target.args[0], llvm_type(self.result.kind).as_pointer())
            self.builder.store(self.builder.load(self.result.slot), destination)
        self.builder.ret_void()
        self.builder.position_at_end(self._new_block())

    def visit_If(self, node: ast.If) -> None:
        otherwise = self._new_block()
        end = self._new_block()
        self._go_on_if(self.visit(node.test), otherwise)
        self._statements(node.body)
        self._jump(end, otherwise)
        self._statements(node.orelse)
        self._jump(end, end)

    def visit_While(self, node: ast.While) -> None:
        start = self._new_block()
        end = self._new_block()
        self._jump(start, start)
        self._go_on_if(self.visit(node.test), end)
        self._loop_body(node, start, end)

    def visit_For(self, node: ast.For) -> None:
        """A loop over a `range`, or over a tuple of integers."""
        builder = self.builder
        items = None
        if isinstance(node.iter, ast.Call) and self.visit(node.iter.func) is range:
            bounds = [integer(self.visit(each)) for each in node.iter.args]
        elif isinstance(items := self.visit(node.iter), tuple):
            bounds = [WORD(len(items))]
        else:
            raise Unsupported(f"a loop over `{ast.unparse(node.iter)}`")
        first, stop = bounds[:2] if len(bounds) > 1 else (WORD(0), bounds[0])
        step = bounds[2] if len(bounds) == 3 else WORD(1)
        counter = _Variable()
        self._set(counter, first)
        start = self._new_block()
        end = self._new_block()
        self._jump(start, start)
        count = self._get(counter)
        is_below = self._operations.compare(ast.Lt(), count, stop)
        is_above = self._operations.compare(ast.Gt(), count, stop)
        self._go_on_if(builder.select(builder.icmp_signed(">", step, WORD(0)), is_below, is_above), end)
        self._set(counter, builder.add(count, step, flags=["nsw"]))
        self._assign(node.target, self._operations.item(items, count) if items else count)
        self._loop_body(node, start, end)

    def _loop_body(self, node: ast.For | ast.While, start: Any, end: Any) -> None:
        if node.orelse:
            raise Unsupported("a loop with `else`")
        self._loops.append((start, end))
        self._statements(node.body)
        self._loops.pop()
        self._jump(start, end)

    def visit_Continue(self, node: ast.Continue) -> None:
        self._jump(self._loops[-1][0])

    def visit_Break(self, node: ast.Break) -> None:
        self._jump(self._loops[-1][1])

    # Expressions

    def visit_Constant(self, node: ast.Constant) -> Any:
        return self._operations.constant(node.value)

    def visit_Tuple(self, node: ast.Tuple) -> Any:
        return tuple(self.visit(item) for item in node.elts)

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id in self._variables:
            return self._get(self._variables[node.id])
        code = self._function.__code__
        if node.id in code.co_varnames or node.id in code.co_freevars:
            raise Unsupported(f"the variable {node.id} before an assignment to it")
        for scope in self._function.__globals__, vars(builtins):
            if node.id in scope:
                return self._operations.constant(scope[node.id])
        raise Unsupported(f"the unknown name {node.id}")

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        owner = self.visit(node.value)
        if inspect.ismodule(owner) or isinstance(owner, EnumType):
            return self._operations.constant(getattr(owner, node.attr))
        return self._operations.load(self._place(node, owner))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        owner = self.visit(node.value)
        if isinstance(owner, tuple) and not isinstance(node.slice, ast.UnaryOp):
            return self._operations.item(owner, self.visit(node.slice))
        return self._operations.load(self._place(node, owner))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return self._operations.unary(node.op, self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return self._operations.binary(node.op, self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> Any:
        left = self.visit(node.left)
        if len(node.ops) == 1:
            return self._operations.compare(node.ops[0], left, self.visit(node.comparators[0]))
        result = _Variable()
        end = self._new_block()
        for operator, operand in zip(node.ops, node.comparators, strict=True):
            right = self.visit(operand)
            holds = self._operations.compare(operator, left, right)
            self._set(result, holds)
            self._go_on_if(holds, end)
            left = right
        self._jump(end, end)
        return self._get(result)

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        result = _Variable()
        end = self._new_block()
        for operand in node.values[:-1]:
            value = self.visit(operand)
            self._set(result, value)
            is_open = value if isinstance(node.op, ast.And) else self._operations.unary(ast.Not(), value)
            self._go_on_if(is_open, end)
        self._set(result, self.visit(node.values[-1]))
        self._jump(end, end)
        return self._get(result)

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        result = _Variable()
        otherwise = self._new_block()
        end = self._new_block()
        self._go_on_if(self.visit(node.test), otherwise)
        self._set(result, self.visit(node.body))
        self._jump(end, otherwise)
        self._set(result, self.visit(node.orelse))
        self._jump(end, end)
        return self._get(result)

    def visit_Call(self, node: ast.Call) -> Any:
        function = self.visit(node.func)
        if node.keywords:
            raise Unsupported("a keyword argument")
        arguments = [self.visit(argument) for argument in node.args]
        if function in self._module.sources:
            return self.call(function, arguments)
        if primitive := self._operations.primitives.get(getattr(function, "__name__", "")):
            return primitive(*arguments)
        raise Unsupported(f"a call of {ast.unparse(node.func)}, which is not compiled code")
