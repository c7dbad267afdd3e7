"""From a kernel's Python statements to the typed tree, with other kernels inlined."""

from __future__ import annotations

import ast
import contextlib

from cellsim.errors import InputError
from cellsim.kernels import simd
from cellsim.kernels.language.analysis import can_finish, escapes, sums_of
from cellsim.kernels.language.expressions import Translation
from cellsim.kernels.language.intrinsics import IntrinsicTranslator
from cellsim.kernels.language.jumps import remove_jumps
from cellsim.kernels.language.operators import NAMES, OperandError, convert
from cellsim.kernels.language.source import Annotation, Source
from cellsim.kernels.language.tree import (
    BYTES,
    FLOATS,
    LANES,
    SCALAR,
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
    LocalElement,
    Program,
    Statement,
    Store,
    Type,
    Unrolled,
    Variable,
    While,
    assigned_in,
    statements_in,
)
from cellsim.kernels.language.unrolling import unroll
from cellsim.kernels.language.values import LocalArray, Value, View, is_held_in, precision_of


def translate(source: Source, precision: Type, reorder: bool = False) -> Program:
    """The tree of a kernel that the chip calls. With `reorder`, its loops list their float sums."""
    translator = _Translator(source, precision, Translation(), ())
    parameters: dict[str, Variable | ArrayParameter] = {}
    for position, (name, declared) in enumerate(source.parameters.items()):
        kind = declared.element or precision
        if declared.held_in:
            raise source.error(source.definition, f"only an inlined kernel can take {name}; pass an array")
        if declared.dimensions:
            array = ArrayParameter(
                kind, name, position, declared.dimensions, declared.size, declared.is_signed
            )
            parameters[name] = array
            translator.names[name] = View(array)
        else:
            variable = translator.variable(kind, name)
            parameters[name] = variable
            translator.names[name] = variable
    translator.function()
    results = tuple(translator.results or ())
    if any(LANES[result.type] > 1 for result in results):
        raise source.error(source.definition, "only an inlined kernel can return a vector; store it instead")
    body = unroll(translator.body) if translator.translation.needs_constants else translator.body
    if reorder:
        for loop in statements_in(body):
            if isinstance(loop, For):
                loop.sums = sums_of(loop)
    return Program(source.name, parameters, body, results, bool(results) and translator.returns_tuple)


class _Translator(IntrinsicTranslator):
    """The translator of one function's statements. Each inlined call gets a translator of its own."""

    def __init__(
        self, source: Source, precision: Type, translation: Translation, callers: tuple[Source, ...]
    ) -> None:
        super().__init__(source, precision, translation)
        self.callers = callers
        self.results: list[Variable] | None = None
        self.returns_tuple = False
        self._declared_results: list[Annotation] = []

    def function(self) -> Value:
        """Append the function's body, and give what it returns."""
        definition = self.source.definition
        self._declare_results(definition.returns)
        with self.block() as body:
            self._statements(definition.body)
        if (self.results or self._declared_results) and can_finish(body):
            raise self.source.error(definition, "it can reach its end without returning a value")
        body = remove_jumps(body, "return")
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
        precisions = (precision_of(value) for (_, declared), value, _ in given if declared.element is None)
        precision = next(filter(None, precisions), self.precision)
        inner = _Translator(callee, precision, self.translation, (*self.callers, self.source))
        inner.body = self.body
        for (name, declared), value, argument in given:
            called = f"{name} of {callee.name}"
            kind = declared.element or precision
            if declared.dimensions:
                inner._bind_view(
                    name, self._declared_array(declared, kind, value, argument, called), argument
                )
            elif declared.held_in is simd.Local and isinstance(value, LocalArray):
                inner.names[name] = value
            else:
                if declared.held_in:
                    kind = self._declared_type(declared, value, argument, called)
                copy = self.variable(kind, name)
                inner.names[name] = copy
                inner._note_constant(name, copy, self.folded(self._set(copy, value, argument, called)))
        return inner.function()

    def _declared_array(
        self, declared: Annotation, kind: Type, value: Value, node: ast.AST, name: str
    ) -> View:
        """`value`, which must be the kind of array that a callee's parameter declares."""
        wanted = (kind, declared.size or BYTES[kind], declared.is_signed, declared.dimensions)
        if isinstance(value, View):
            array = value.array
            if (array.type, array.size, array.is_signed, len(value.shape)) == wanted:
                return value
        element = f"{'' if declared.is_signed else 'u'}int{8 * declared.size}" if declared.size else kind
        raise self.source.error(node, f"{name} must be a {declared.dimensions}-D array of {element}")

    def _declared_type(self, declared: Annotation, value: Value, node: ast.AST, name: str) -> Type:
        """The type of a variable that is annotated. A vector's lanes are those of its first `value`."""
        if not declared.held_in:
            return declared.element or self.precision
        if isinstance(value, Expression) and is_held_in(value.type, declared.held_in):
            return value.type
        raise self.source.error(node, f"{name} must be of the type simd.{declared.held_in.__name__}")

    def _note_constant(self, name: str, variable: Variable, value: Expression) -> None:
        """Remember the value of a variable, if it is a constant and nothing else sets the variable."""
        known = self.folded(value)
        if isinstance(known, Constant) and known.type not in FLOATS and self.source.settings[name] == 1:
            self.constants[variable] = known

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
        if any(entry.dimensions or entry.held_in is simd.Local for entry in declared):
            raise self.source.error(annotation, "a kernel can return only numbers and vectors")
        self._declared_results = declared
        if not any(entry.held_in for entry in declared):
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
                if not declared.dimensions and declared.held_in is not simd.Local and name not in self.names:
                    self.names[name] = self.variable(self._declared_type(declared, value, node, name), name)
                self._assign(node.target, value)
            case ast.AugAssign() if not self.calls_kernel(node.target):
                whole = ast.copy_location(ast.BinOp(node.target, node.op, node.value), node)
                self._assign(node.target, self.evaluate(whole))
            case ast.If():
                self._if(node)
            case ast.While(orelse=[]):
                self._while(node)
            case ast.For(orelse=[]):
                self._for(node)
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
            case ast.Name(id=name), LocalArray() as array:
                self._bind_local_array(name, array, target)
            case ast.Name(id=name), _ if isinstance(value, Expression):
                variable = self._local(name, value.type, target)
                self._note_constant(name, variable, self._set(variable, value, target, name))
            case ast.Subscript(value=whole), _:
                place = self.evaluate(target)
                if isinstance(place, Element):
                    self.body.append(Store(place, self._coerce(value, place.type, target, place.array.name)))
                elif isinstance(place, LocalElement) and isinstance(self.evaluate(whole), LocalArray):
                    self._set(place, value, target, f"an element of {ast.unparse(whole)}")
                else:
                    raise self.source.error(target, f"`{ast.unparse(target)}` cannot be given this value")
            case _:
                raise self.source.error(target, f"`{ast.unparse(target)}` cannot be given this value")

    def _bind_local_array(self, name: str, array: LocalArray, node: ast.AST) -> None:
        """A name keeps its local array to the end of its block, since no register can point to another."""
        if self.names.setdefault(name, array) != array:
            raise self.source.error(node, f"{name} already stands for something else; use another name")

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

    def _set(self, variable: Variable, value: Value, node: ast.AST, name: str) -> Expression:
        """Assign `value` to `variable`, and give it as the variable's type."""
        coerced = self._coerce(value, variable.type, node, name)
        self.body.append(Assign(variable, coerced))
        return coerced

    def _coerce(self, value: Value, kind: Type, node: ast.AST, name: str) -> Expression:
        if not isinstance(value, Expression):
            raise self.source.error(node, f"{name} must be given a number")
        if LANES[value.type] != LANES[kind]:
            raise self.source.error(node, f"{name} is {NAMES[kind]}, and cannot be given {NAMES[value.type]}")
        if SCALAR[kind] not in FLOATS and WIDENING.index(SCALAR[value.type]) > WIDENING.index(SCALAR[kind]):
            raise self.source.error(
                node, f"{name} is of type {kind}, and cannot be given {NAMES[value.type]}"
            )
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
        condition = self.folded(self.condition(node.test))
        if isinstance(condition, Constant):
            then = self._arm(node.body, is_taken=bool(condition.value))
            self.body += then + self._arm(node.orelse, is_taken=not condition.value)
        else:
            self.body.append(If(condition, self._arm(node.body, True), self._arm(node.orelse, True)))

    def _arm(self, nodes: list[ast.stmt], is_taken: bool) -> list[Statement]:
        """The statements of an arm that can be taken.

        An arm that is never taken gives none, and only declares its scalars. It may be meant for the other
        precision, so it need not be valid.
        """
        if is_taken:
            with self.block() as body:
                self._statements(nodes)
            return body
        known = set(self.names)
        results = self.results
        with contextlib.suppress(InputError), self.block():
            self._statements(nodes)
        self.names = {
            name: value
            for name, value in self.names.items()
            if name in known or (isinstance(value, Variable) and LANES[value.type] == 1)
        }
        if any(LANES[result.type] > 1 for result in self.results or ()):
            self.results = results
        return []

    def _while(self, node: ast.While) -> None:
        with self.block() as body:
            condition = self.condition(node.test)
            if body:  # The test needs statements of its own, so it moves into the loop.
                body.append(If(condition, [], [Jump("break")]))
                condition = Constant("bool", True)
            self._statements(node.body)
        self.body.append(While(condition, remove_jumps(body, "continue"), self.source.site(node)))

    def _for(self, node: ast.For) -> None:
        """A loop over a range, an array or a tuple, with or without `enumerate` and `simd.unrolled`."""
        index_target: ast.expr | None = None
        target = node.target
        over = self._argument_of(simd.unrolled, node.iter) or node.iter
        loop = For if over is node.iter else Unrolled
        self.translation.needs_constants |= loop is Unrolled
        if enumerated := self._argument_of(enumerate, over):
            if not isinstance(target, ast.Tuple) or len(target.elts) != 2:
                raise self.source.error(node, "a loop over enumerate() needs two names, as in `for j, v in`")
            index_target, target = target.elts
            over = enumerated
        if isinstance(over, ast.Call):
            whole = None
            start, stop, step = self._range(over, is_enumerated=index_target is not None)
            index_target = target
        else:
            whole = self.snapshot_all(self.evaluate(over))
            start, stop, step = Constant("int", 0), self.shape_of(whole, over)[0], Constant("int", 1)
        if index_target is None:
            variable = self.variable("int", "index")
        elif isinstance(index_target, ast.Name):
            variable = self._local(index_target.id, "int", node)
        else:
            raise self.source.unsupported(node)
        with self.block() as body:
            if whole is not None:
                self._assign(target, self.item(whole, [variable], over))
            self._statements(node.body)
        if index_target and (variable.type != "int" or variable in assigned_in(body)):
            raise self.source.error(
                node, f"{ast.unparse(index_target)} must be an int that only this loop sets"
            )
        self.body.append(
            loop(variable, start, stop, step, remove_jumps(body, "continue"), self.source.site(node))
        )

    def _argument_of(self, function: object, node: ast.expr) -> ast.expr | None:
        """The only argument of `node`, if that is a call of `function`."""
        match node:
            case ast.Call(func=called, args=[argument], keywords=[]) if (
                self.source.look_up(called) is function
            ):
                return argument
        return None

    def _range(self, call: ast.Call, is_enumerated: bool) -> tuple[Expression, Expression, Expression]:
        """The start, the stop and the step of a call of `range`."""
        is_range = self.source.look_up(call.func) is range and 1 <= len(call.args) <= 3
        if not is_range or call.keywords or is_enumerated:
            problem = "a for loop must run over range() with 1 to 3 arguments, an array, or enumerate(array)"
            raise self.source.error(call, problem)
        pairs = zip(self.in_order(call.args), call.args, strict=True)
        bounds = [self.snapshot(self.as_integer(*pair)) for pair in pairs]
        if len(bounds) == 1:
            bounds.insert(0, Constant("int", 0))
        start, stop, step, *_ = *bounds, Constant("int", 1)
        if step == Constant("int", 0):
            raise self.source.error(call, "the step of a range cannot be zero")
        return start, stop, step

    def _return(self, node: ast.Return) -> None:
        value: Value = ()
        if node.value and not (isinstance(node.value, ast.Constant) and node.value.value is None):
            value = self.evaluate(node.value)
        values = value if isinstance(value, tuple) else (value,)
        expected = len(self._declared_results or values) if self.results is None else len(self.results)
        if len(values) != expected:
            raise self.source.error(node, f"it returns {len(values)} values here, not {expected}")
        if self.results is None and self._declared_results:
            pairs = zip(self._declared_results, values, strict=True)
            self.results = [
                self.variable(self._declared_type(*pair, node, "the result"), "result") for pair in pairs
            ]
        elif self.results is None:
            self.results = [self._variable_for(self.as_scalar(each, node).type, "result") for each in values]
            self.returns_tuple = isinstance(value, tuple)
        for result, each in zip(self.results, values, strict=True):
            self._set(result, each, node, "the result")
        self.body.append(Jump("return"))
