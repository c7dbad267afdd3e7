"""A kernel's Python text, its signature, and the names that it can see."""

import ast
import builtins
import contextlib
import functools
import inspect
import linecache
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellsim.errors import InputError
from cellsim.kernels import arguments, simd
from cellsim.kernels.language.tree import Site, Type


@dataclass(frozen=True)
class Annotation:
    """The declared type of a parameter. An element type of None is a float of the call's precision."""

    element: Type | None
    dimensions: int
    size: int = 0
    """The bytes of an array's element, if they are not those of its type."""
    is_signed: bool = True
    held_in: type | None = None
    """For a vector or a local array, its class in `simd`. Only inlined kernels take and return these."""


_ANNOTATIONS: dict[type, Annotation] = {
    bool: Annotation("bool", 0),
    int: Annotation("int", 0),
    float: Annotation(None, 0),
    arguments.Vector: Annotation(None, 1),
    arguments.Matrix: Annotation(None, 2),
    arguments.Vector64: Annotation("double", 1),
    arguments.Matrix64: Annotation("double", 2),
    arguments.IntVector: Annotation("int", 1),
    arguments.IntMatrix: Annotation("int", 2),
    arguments.Int8Vector: Annotation("int", 1, size=1),
    arguments.Int8Matrix: Annotation("int", 2, size=1),
    arguments.UInt8Vector: Annotation("int", 1, size=1, is_signed=False),
    arguments.UInt8Matrix: Annotation("int", 2, size=1, is_signed=False),
    arguments.Int16Vector: Annotation("int", 1, size=2),
    arguments.Int16Matrix: Annotation("int", 2, size=2),
    arguments.UInt16Vector: Annotation("int", 1, size=2, is_signed=False),
    arguments.UInt16Matrix: Annotation("int", 2, size=2, is_signed=False),
    simd.Floats: Annotation(None, 0, held_in=simd.Floats),
    simd.Ints: Annotation("int", 0, held_in=simd.Ints),
    simd.Mask: Annotation("bool", 0, held_in=simd.Mask),
    simd.Local: Annotation(None, 0, held_in=simd.Local),
}
_BY_NAME = {kind.__name__: annotation for kind, annotation in _ANNOTATIONS.items()}


class Source:
    """The definition of a function that is to be a kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not inspect.isfunction(function) or function.__name__ == "<lambda>":
            raise InputError(f"@kernel needs a function made by def, not {function!r}")
        self.function = function
        self.name: str = function.__name__
        self._file = Path(function.__code__.co_filename).name
        self.definition, self._line_offset = self._parse()
        signature = self.definition.args
        if signature.vararg or signature.kwarg or signature.kwonlyargs or signature.defaults:
            raise self.error(self.definition, "parameters must be positional and have no defaults")
        self.parameters = {
            entry.arg: self._parameter(entry) for entry in signature.posonlyargs + signature.args
        }

    @functools.cached_property
    def settings(self) -> Counter[str]:
        """For each name, the number of places that set it. Being a parameter is one."""
        names = (node for node in ast.walk(self.definition) if isinstance(node, ast.Name))
        return Counter([*self.parameters, *(name.id for name in names if isinstance(name.ctx, ast.Store))])

    def run(self, *values: Any, **named: Any) -> Any:
        """Run the function as plain Python. As in a compiled call, its arguments set its precision."""
        given = dict(zip(self.parameters, values, strict=False)) | named
        generic = (given.get(name) for name, declared in self.parameters.items() if not declared.element)
        with simd.precision_of(generic):
            return self.function(*values, **named)

    def site(self, node: ast.AST) -> Site:
        """The line on which `node` stands."""
        return Site(self.name, self._file, getattr(node, "lineno", 1) + self._line_offset)

    def error(self, node: ast.AST, problem: str) -> InputError:
        """An error that names the line of `node`."""
        return InputError(f"{self.site(node)}: {problem}")

    def annotation(self, node: ast.AST, of: str) -> Annotation:
        """The type that the annotation `node` declares. `of` names the annotated thing, for an error."""
        if isinstance(node, ast.Subscript) and self.annotation(node.value, of).held_in is simd.Local:
            return _ANNOTATIONS[simd.Local]
        if isinstance(node, ast.Name | ast.Attribute):
            # A type that is imported only for the type checker cannot be looked up, and goes by its name.
            name = node.id if isinstance(node, ast.Name) else node.attr
            with contextlib.suppress(InputError):
                alias = self.look_up(node)
                if isinstance(alias, type) and alias in _ANNOTATIONS:
                    return _ANNOTATIONS[alias]
            if name in _BY_NAME:
                return _BY_NAME[name]
        raise self.error(node, f"{of} must be annotated as one of {', '.join(_BY_NAME)}")

    def look_up(self, node: ast.expr) -> object:
        """The Python object that a name from outside the function, or an attribute of one, now stands for."""
        path = [node.id] if isinstance(node, ast.Name) else ast.unparse(node).split(".")
        first, *attributes = path
        if self.is_local(first) or not all(name.isidentifier() for name in path):
            raise self.unsupported(node)
        try:
            return functools.reduce(getattr, attributes, self._outer(first))
        except (AttributeError, NameError):
            raise self.error(node, f"{ast.unparse(node)} is not defined") from None

    def is_local(self, name: str) -> bool:
        """Whether the function has a parameter or a variable of this name."""
        return name in self.function.__code__.co_varnames

    def unsupported(self, node: ast.AST) -> InputError:
        """The error for a construct that kernels do not have."""
        return self.error(node, f"`{ast.unparse(node).splitlines()[0]}` is not part of the kernel language")

    def _parameter(self, entry: ast.arg) -> Annotation:
        """A parameter's type. Python may have evaluated it already, from a name that is gone by now."""
        evaluated = self.function.__annotations__.get(entry.arg)
        if isinstance(evaluated, type) and evaluated in _ANNOTATIONS:
            return _ANNOTATIONS[evaluated]
        return self.annotation(entry.annotation or entry, f"parameter {entry.arg}")

    def _outer(self, name: str) -> object:
        cells = dict(zip(self.function.__code__.co_freevars, self.function.__closure__ or (), strict=True))
        if name in cells:
            try:
                return cells[name].cell_contents
            except ValueError:
                raise NameError(name) from None
        scope = self.function.__globals__
        return scope[name] if name in scope else getattr(builtins, name)

    def _parse(self) -> tuple[ast.FunctionDef, int]:
        code = self.function.__code__
        first = code.co_firstlineno
        linecache.checkcache(code.co_filename)
        # `inspect.getsourcelines` would first search all modules for the file, which is slow.
        lines = inspect.getblock(linecache.getlines(code.co_filename, self.function.__globals__)[first - 1 :])
        if not lines:
            raise InputError(
                f"kernel {self.name}: its source cannot be found; define it in a file or a notebook"
            )
        # An indented definition parses as the body of an `if`, whatever its strings and comments hold.
        heading = "if True:\n" if lines[0][0].isspace() else "\n"
        node = ast.parse(heading + "".join(lines)).body[0]
        definition = node.body[0] if isinstance(node, ast.If) else node
        if not isinstance(definition, ast.FunctionDef):
            raise InputError(f"kernel {self.name}: a kernel is a plain def, not an async one")
        return definition, first - 2


class HasSource:
    """The base class of kernels, by which the translator recognises a call of one."""

    source: Source
