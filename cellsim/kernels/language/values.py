"""What a Python expression can stand for while a kernel is being translated."""

from dataclasses import dataclass

from cellsim.kernels import simd
from cellsim.kernels.language.tree import FLOATS, LANES, SCALAR, ArrayParameter, Expression, Type, Variable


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


@dataclass(frozen=True)
class LocalArray:
    """A small array of scalars or vectors, which lives in registers."""

    type: Type
    name: str
    shape: tuple[int, ...]


Value = Expression | View | LocalArray | tuple["Value", ...]
"""Only expressions reach the tree."""

_CLASSES: dict[Type, type] = {
    "bool": simd.Mask,
    "int": simd.Ints,
    "single": simd.Floats,
    "double": simd.Floats,
}


def is_held_in(kind: Type, annotation: type) -> bool:
    """Whether `kind` is a vector that the class `annotation` stands for."""
    return LANES[kind] > 1 and _CLASSES[SCALAR[kind]] is annotation


def precision_of(value: Value) -> Type | None:
    """The precision that an argument gives to a call. Only an array or a vector of floats gives one."""
    if isinstance(value, tuple):
        return None
    kind = value.array.type if isinstance(value, View) else value.type
    has_many = isinstance(value, View | LocalArray) or LANES[kind] > 1
    return SCALAR[kind] if has_many and SCALAR[kind] in FLOATS else None
