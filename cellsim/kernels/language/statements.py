"""From a kernel's Python statements to the typed tree, with other kernels inlined."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Iterator

from cellsim.kernels.language.analysis import can_finish, escapes
from cellsim.kernels.language.expressions import ExpressionTranslator, Value, View
from cellsim.kernels.language.operators import OperandError, convert
from cellsim.kernels.language.source import Source
from cellsim.kernels.language.tree import (
    FLOATS,
    WIDENING,
    ArrayParameter,
    Assign,
    Call,
    Constant,
    Element,
    Expression,
    For,
    If,
    Jump,
    Program,
    Statement,
    Store,
    Type,
    Variable,
    While,
    assigned_in,
)


def translate(source: Source, precision: Type) -> Program:
    """The tree of a kernel that the chip calls."""
    translator = _Translator(source, precision, itertools.count(), ())
    parameters: dict[str, Variable | ArrayParameter] = {}
    for position, (name, declared) in enumerate(source.parameters.items()):
        kind = declared.element or precision
        if declared.dimensions:
            array = ArrayParameter(kind, name, position, declared.dimensions)
            parameters[name] = array
            translator.names[name] = View(array)
        else:
            variable = translator.variable(kind, name)
            parameters[name] = variable
            translator.names[name] = variable
    translator.function()
    results = tuple(translator.results or ())
    return Program(
        source.name, parameters, translator.body, results, bool(results) and translator.returns_tuple
    )


class _Translator(ExpressionTranslator):
    def __init__(
        self, source: Source, precision: Type, serials: Iterator[int], callers: tuple[Source, ...]
    ) -> None:
        super().__init__(source, precision, serials)
        self.callers = callers
        self.results: list[Variable] | None = None
        self.returns_tuple = False

    def function(self) -> Value:
        """Append the function's body, and give what it returns."""
        definition = self.source.definition
        self._declare_results(definition.returns)
        with self.block() as body:
            self._statements(definition.body)
        if self.results and can_finish(body):
            raise self.source.error(definition, "it can reach its end without returning a value")
        body = _remove_jumps(body, "return")
        self.body += [Call(body)] if "return" in escapes(body) else body
        if self.results and not self.returns_tuple:
            return self.results[0]
        return tuple(self.results or ())

    def inline(self, callee: Source, node: ast.Call) -> Value:
        if callee is self.source or callee in self.callers:
            raise self.source.error(node, f"{callee.name} is recursive, so it cannot be inlined")
        if len(node.args) != len(callee.parameters):
            raise self.source.error(node, f"{callee.name} takes {len(callee.parameters)} arguments")
        given = list(zip(callee.parameters.items(), self.in_order(node.args), node.args, strict=True))
        precisions = (
            value.array.type
            for (_, declared), value, _ in given
            if declared.element is None and isinstance(value, View) and value.array.type in FLOATS
        )
        precision = next(precisions, self.precision)
        inner = _Translator(callee, precision, self.serials, (*self.callers, self.source))
        inner.body = self.body
        for (name, declared), value, argument in given:
            kind = declared.element or precision
            if not declared.dimensions:
                copy = self.variable(kind, name)
                inner.names[name] = copy
                self._set(copy, value, argument, f"{name} of {callee.name}")
            elif (
                isinstance(value, View)
                and value.array.type == kind
                and len(value.shape) == declared.dimensions
            ):
                inner._bind_view(name, value, argument)
            else:
                wanted = f"a {declared.dimensions}-D array of {kind}"
                raise self.source.error(argument, f"{name} of {callee.name} must be {wanted}")
        return inner.function()

    def _declare_results(self, annotation: ast.expr | None) -> None:
        match annotation:
            case None:
                return
            case ast.Constant(value=None):
                nodes = []
            case ast.Subscript(slice=items):
                nodes = items.elts if isinstance(items, ast.Tuple) else [items]
                self.returns_tuple = True
            case _:
                nodes = [annotation]
        declared = [self.source.annotation(node, "a result") for node in nodes]
        if any(entry.dimensions for entry in declared):
            raise self.source.error(annotation, "a kernel can return only numbers")
        self.results = [self.variable(entry.element or self.precision, "result") for entry in declared]

    def _statements(self, nodes: list[ast.stmt]) -> None:
        for node in nodes:
            try:
                self._statement(node)
            except OperandError as error:
                raise self.source.error(node, str(error)) from None
            if not can_finish(self.body[-1:]):
                break

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.Expr(value=ast.Constant()):
                pass
            case ast.Expr(value=ast.Call() as call):
                self.evaluate(call)
            case ast.Assign():
                value = self.evaluate(node.value)
                if self._needs_snapshot(node):
                    value = self.snapshot_all(value)
                for target in node.targets:
                    self._assign(target, value)
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as initial):
                declared = self.source.annotation(node.annotation, name)
                value = self.evaluate(initial)
                if not declared.dimensions and name not in self.names:
                    self.names[name] = self.variable(declared.element or self.precision, name)
                self._assign(node.target, value)
            case ast.AugAssign() if not self.calls_kernel(node.target):
                whole = ast.copy_location(ast.BinOp(node.target, node.op, node.value), node)
                self._assign(node.target, self.evaluate(whole))
            case ast.If():
                self._if(node)
            case ast.While(orelse=[]):
                self._while(node)
            case ast.For(target=ast.Name(id=name), iter=ast.Call(keywords=[]) as call, orelse=[]):
                self._for(node, name, call)
            case ast.Break() | ast.Continue():
                self.body.append(Jump("break" if isinstance(node, ast.Break) else "continue"))
            case ast.Return():
                self._return(node)
            case _:
                raise self.source.unsupported(node)

    def _needs_snapshot(self, node: ast.Assign) -> bool:
        """Whether setting the targets one by one can change what is yet to be assigned, as in a swap."""
        read = {part.id for part in ast.walk(node.value) if isinstance(part, ast.Name)}
        match node.targets:
            case [ast.Tuple(elts=targets)]:
                return not all(isinstance(each, ast.Name) and each.id not in read for each in targets)
            case [target]:
                return self.calls_kernel(target)
        return True

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target, value:
            case ast.Tuple(elts=targets), tuple(values) if len(targets) == len(values):
                for pair in zip(targets, values, strict=True):
                    self._assign(*pair)
            case ast.Name(id=name), View() as view:
                self._bind_view(name, view, target)
            case ast.Name(id=name), _ if not isinstance(value, tuple):
                self._set(self._local(name, self.as_scalar(value, target).type, target), value, target, name)
            case ast.Subscript(), _ if isinstance(element := self.evaluate(target), Element):
                self.body.append(
                    Store(element, self._coerce(value, element.type, target, element.array.name))
                )
            case _:
                raise self.source.error(target, f"`{ast.unparse(target)}` cannot be given this value")

    def _variable_for(self, kind: Type, name: str) -> Variable:
        """A new variable for a value of type `kind`. A float variable has the call's precision."""
        return self.variable(self.precision if kind in FLOATS else kind, name)

    def _local(self, name: str, kind: Type, node: ast.AST) -> Variable:
        """The variable `name`. If it is new, it is to hold a `kind`."""
        if name not in self.names:
            self.names[name] = self._variable_for(kind, name)
        variable = self.names[name]
        if not isinstance(variable, Variable):
            raise self.source.error(node, f"{name} is an array, and cannot become a number")
        return variable

    def _set(self, variable: Variable, value: Value, node: ast.AST, name: str) -> None:
        self.body.append(Assign(variable, self._coerce(value, variable.type, node, name)))

    def _coerce(self, value: Value, kind: Type, node: ast.AST, name: str) -> Expression:
        if isinstance(value, View | tuple):
            raise self.source.error(node, f"{name} must be given a number")
        if kind not in FLOATS and WIDENING.index(value.type) > WIDENING.index(kind):
            given = "a float" if value.type in FLOATS else "an int"
            raise self.source.error(node, f"{name} is of type {kind}, and cannot be given {given}")
        return convert(value, kind)

    def _bind_view(self, name: str, view: View, node: ast.AST) -> None:
        """Bind a name to an array or a row. A name keeps its array, and only its row's index can change."""
        index = None if view.row is None else self.variable("int", name)
        known = self.names.setdefault(name, View(view.array, index))
        if not isinstance(known, View) or (known.array, known.shape) != (view.array, view.shape):
            raise self.source.error(node, f"{name} already stands for something else; use another name")
        if isinstance(known.row, Variable) and view.row is not None:
            self.body.append(Assign(known.row, view.row))

    def _if(self, node: ast.If) -> None:
        condition = self.condition(node.test)
        with self.block() as then:
            self._statements(node.body)
        with self.block() as otherwise:
            self._statements(node.orelse)
        if isinstance(condition, Constant):
            self.body += then if condition.value else otherwise
        else:
            self.body.append(If(condition, then, otherwise))

    def _while(self, node: ast.While) -> None:
        with self.block() as body:
            condition = self.condition(node.test)
            if body:  # The test needs statements of its own, so it moves into the loop.
                body.append(If(condition, [], [Jump("break")]))
                condition = Constant("bool", True)
            self._statements(node.body)
        self.body.append(While(condition, _remove_jumps(body, "continue"), self.source.site(node)))

    def _for(self, node: ast.For, name: str, call: ast.Call) -> None:
        if self.source.look_up(call.func) is not range or not 1 <= len(call.args) <= 3:
            raise self.source.error(node, "a for loop must run over range() with 1 to 3 arguments")
        pairs = zip(self.in_order(call.args), call.args, strict=True)
        bounds = [self.snapshot(self.as_integer(*pair)) for pair in pairs]
        if len(bounds) == 1:
            bounds.insert(0, Constant("int", 0))
        start, stop, step, *_ = *bounds, Constant("int", 1)
        if step == Constant("int", 0):
            raise self.source.error(node, "the step of a range cannot be zero")
        variable = self._local(name, "int", node)
        with self.block() as body:
            self._statements(node.body)
        if variable.type != "int" or variable in assigned_in(body):
            raise self.source.error(node, f"{name} must be an int that only this loop sets")
        self.body.append(
            For(variable, start, stop, step, _remove_jumps(body, "continue"), self.source.site(node))
        )

    def _return(self, node: ast.Return) -> None:
        value: Value = ()
        if node.value is not None and ast.unparse(node.value) != "None":
            value = self.evaluate(node.value)
        values = value if isinstance(value, tuple) else (value,)
        if self.results is None:
            self.results = [self._variable_for(self.as_scalar(each, node).type, "result") for each in values]
            self.returns_tuple = isinstance(value, tuple)
        if len(values) != len(self.results):
            raise self.source.error(node, f"it returns {len(values)} values here, not {len(self.results)}")
        for result, each in zip(self.results, values, strict=True):
            self._set(result, each, node, "the result")
        self.body.append(Jump("return"))


def _remove_jumps(body: list[Statement], kind: str) -> list[Statement]:
    """Drop the jumps of a `kind` that leads to the end of `body`, wherever an `else` can stand for them.

    `if c: continue` followed by the rest of a loop becomes `if not c: rest`, which can become a select.
    """
    for position, statement in enumerate(body):
        before = body[:position]
        rest = body[position + 1 :]
        if isinstance(statement, Jump) and statement.kind == kind:
            return before
        if isinstance(statement, If) and kind in escapes([statement]):
            arms = [statement.then, statement.otherwise]
            if rest and all(map(can_finish, arms)):
                continue
            then, otherwise = (_remove_jumps(arm + rest if can_finish(arm) else arm, kind) for arm in arms)
            return [*before, If(statement.condition, then, otherwise)]
    return body
