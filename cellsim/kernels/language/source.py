"""A kernel's Python text, its signature, and the names that it can see."""

import ast
import builtins
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellsim.errors import InputError
from cellsim.kernels.arguments import IntMatrix, IntVector, Matrix, Matrix64, Vector, Vector64
from cellsim.kernels.language.tree import Site, Type


@dataclass(frozen=True)
class Annotation:
    """The declared type of a parameter. An element type of None is a float of the call's precision."""

    element: Type | None
    dimensions: int


_ANNOTATIONS: dict[type, Annotation] = {
    bool: Annotation("bool", 0),
    int: Annotation("int", 0),
    float: Annotation(None, 0),
    Vector: Annotation(None, 1),
    Matrix: Annotation(None, 2),
    Vector64: Annotation("double", 1),
    Matrix64: Annotation("double", 2),
    IntVector: Annotation("int", 1),
    IntMatrix: Annotation("int", 2),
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
            entry.arg: self.annotation(entry.annotation or entry, f"parameter {entry.arg}")
            for entry in signature.posonlyargs + signature.args
        }

    def site(self, node: ast.AST) -> Site:
        """The line on which `node` stands."""
        return Site(self.name, self._file, getattr(node, "lineno", 1) + self._line_offset)

    def error(self, node: ast.AST, problem: str) -> InputError:
        """An error that names the line of `node`."""
        return InputError(f"{self.site(node)}: {problem}")

    def annotation(self, node: ast.AST, of: str) -> Annotation:
        """The type that the annotation `node` declares. `of` names the annotated thing, for an error."""
        if isinstance(node, ast.Name | ast.Attribute):
            # By name first: a type that is imported only for the type checker cannot be looked up.
            name = node.id if isinstance(node, ast.Name) else node.attr
            if name in _BY_NAME:
                return _BY_NAME[name]
            alias = self.look_up(node)
            if isinstance(alias, type) and alias in _ANNOTATIONS:
                return _ANNOTATIONS[alias]
        raise self.error(node, f"{of} must be annotated as one of {', '.join(_BY_NAME)}")

    def look_up(self, node: ast.expr) -> object:
        """The Python object that a name from outside the function, or an attribute of one, now stands for."""
        path = ast.unparse(node).split(".")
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
        try:
            lines, first = inspect.getsourcelines(self.function.__code__)
        except OSError:
            raise InputError(
                f"kernel {self.name}: its source cannot be found; define it in a file or a notebook"
            ) from None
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
