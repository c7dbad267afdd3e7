"""A kernel as a typed tree with every call inlined. Both its host code and its timing come from the tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

Type = Literal["bool", "int", "single", "double", "bool4", "int4", "single4", "bool2", "double2"]
WIDENING: tuple[Type, ...] = ("bool", "int", "single", "double")
FLOATS: tuple[Type, ...] = ("single", "double")
Field = Literal["data", "rows", "columns", "stride"]
FIELDS: tuple[Field, ...] = ("data", "rows", "columns", "stride")
QUADWORD = 16
VECTORS: dict[tuple[Type, int], Type] = {
    ("bool", 4): "bool4",
    ("int", 4): "int4",
    ("single", 4): "single4",
    ("bool", 2): "bool2",
    ("double", 2): "double2",
}
"""The vector types, by the type of a lane and the number of lanes. A vector of bools is a mask."""
LANES: dict[Type, int] = dict.fromkeys(WIDENING, 1) | {kind: lanes for (_, lanes), kind in VECTORS.items()}
SCALAR: dict[Type, Type] = {kind: kind for kind in WIDENING} | {
    kind: scalar for (scalar, _), kind in VECTORS.items()
}
"""The type of one lane."""
BYTES: dict[Type, int] = {"bool": 4, "int": 4, "single": 4, "double": 8}
BYTES.update(dict.fromkeys(VECTORS.values(), QUADWORD))


@dataclass(frozen=True)
class Site:
    """A line of a kernel's source."""

    kernel: str
    file: str
    line: int

    def __str__(self) -> str:
        return f"kernel {self.kernel}, {self.file} line {self.line}"


@dataclass(frozen=True)
class Constant:
    """A literal. A float keeps all its digits until it is used, so that it can be widened exactly."""

    type: Type
    value: float


@dataclass(frozen=True)
class Variable:
    """A scalar or a vector. Its name is unique among the inlined calls."""

    type: Type
    name: str


@dataclass(frozen=True)
class LocalElement(Variable):
    """An element of the local array `name`. Its indices become constants when the loops are copied out."""

    shape: tuple[int, ...]
    indices: tuple[Expression, ...]
    site: Site = field(compare=False, repr=False)


@dataclass(frozen=True)
class Operation:
    """Arithmetic, a comparison or a conversion, lane by lane. The operands all have one type, except in:

    splat(scalar)                       a vector with the scalar in every lane
    pack(scalar, ...)                   a vector with one scalar for each lane
    select(mask, if_true, if_false)
    shuffle(a, b, lane, ...)            the lanes are numbered through `a` and then `b`
    extract(vector, lane)
    look_up(index, item, ...)           an item of a tuple; an expanded tree has none

    The last three may have a `site`, for an error about a lane or an index.
    """

    type: Type
    name: str
    operands: tuple[Expression, ...]
    site: Site | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class ArrayParameter:
    """An array among the kernel's parameters."""

    type: Type
    name: str
    position: int
    dimensions: int
    size: int = 0
    """The bytes of an element, which are by default those of `type`. Bytes and halfwords are ints."""
    is_signed: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.size or BYTES[self.type])

    def field(self, part: Field) -> Variable:
        """The variable that holds the array's address, one of its lengths, or the step between its rows."""
        return Variable("int", f"{self.name}_{part}")


@dataclass(frozen=True)
class Element:
    """`array[column]` or `array[row, column]`. If its type is a vector, that is where its first lane is."""

    type: Type
    array: ArrayParameter
    row: Expression | None
    column: Expression
    site: Site = field(compare=False, repr=False)
    aligned: bool = True
    """Whether a vector's address must be a multiple of 16."""


Expression = Constant | Variable | Operation | Element


@dataclass(eq=False)
class Assign:
    """`target = value`."""

    target: Variable
    value: Expression


@dataclass(eq=False)
class Store:
    """`target = value`, in memory."""

    target: Element
    value: Expression


@dataclass(eq=False)
class Jump:
    """`break` or `continue` in the innermost loop, or `return` from the innermost `Call`."""

    kind: Literal["break", "continue", "return"]


@dataclass(eq=False)
class Call:
    """The inlined body of a kernel that can return early."""

    body: list[Statement]


@dataclass(eq=False)
class If:
    """A branch. Its three counters are the runs of `then`, the runs of `otherwise`, and their minimum.

    An `If` in an `Unrolled` loop has no counters, and neither have its copies. It must become a select.
    """

    condition: Expression
    then: list[Statement]
    otherwise: list[Statement]
    counter: int | None = 0


@dataclass(eq=False)
class While:
    """A loop. Its two counters are the arrivals that make at least one pass, and the passes."""

    condition: Expression
    body: list[Statement]
    site: Site = field(repr=False)
    counter: int = 0


@dataclass(eq=False)
class For:
    """A loop over a range whose bounds the body leaves alone.

    The compiler may split the loop into tiers: an unrolled loop, a loop of single vectors and a scalar
    remainder. Each tier has the two counters of a `While`. A loop that is not split uses only the first two.
    """

    variable: Variable
    start: Expression
    stop: Expression
    step: Expression
    body: list[Statement]
    site: Site = field(repr=False)
    counter: int = 0
    sums: tuple[Variable, ...] = ()
    """The float sums that the loop may add up in another order."""


@dataclass(eq=False)
class Unrolled:
    """A loop of constant length, which the machine code copies out and the host code does not.

    In a `Program` it holds no jump and no other kind of loop, and it has no counters.
    """

    variable: Variable
    start: Expression
    stop: Expression
    step: Expression
    body: list[Statement]
    site: Site = field(repr=False)


TIERS = 3
Statement = Assign | Store | Jump | Call | If | While | For | Unrolled


@dataclass(eq=False)
class Program:
    """A whole kernel at one precision. Counter 0 counts its calls."""

    name: str
    parameters: dict[str, Variable | ArrayParameter]
    body: list[Statement]
    results: tuple[Variable, ...]
    returns_tuple: bool
    counters: int = 0
    """The number of counters. If it is not given, the statements are given their counters here."""

    def __post_init__(self) -> None:
        if not self.counters:
            self.counters = 1
            self._number(self.body, is_unrolled=False)

    def _number(self, body: list[Statement], is_unrolled: bool) -> None:
        for statement in body:
            if isinstance(statement, If) and is_unrolled:
                statement.counter = None
            elif isinstance(statement, If | While | For):
                statement.counter = self.counters
                self.counters += {If: 3, While: 2, For: 2 * TIERS}[type(statement)]
            for inner in bodies_of(statement):
                self._number(inner, is_unrolled or isinstance(statement, Unrolled))

    @property
    def arrays(self) -> list[ArrayParameter]:
        """The array parameters, in order."""
        return [entry for entry in self.parameters.values() if isinstance(entry, ArrayParameter)]

    @property
    def variables(self) -> list[Variable]:
        """The variables that no argument sets. They start at zero."""
        given = {*self.parameters.values(), *(array.field(part) for array in self.arrays for part in FIELDS)}
        read = (part for part in reads_in(self.body) if isinstance(part, Variable))
        used = dict.fromkeys([*assigned_in(self.body), *read, *self.results])
        return [variable for variable in used if variable not in given]


def bodies_of(statement: Statement) -> tuple[list[Statement], ...]:
    """The lists of statements directly inside `statement`."""
    if isinstance(statement, If):
        return statement.then, statement.otherwise
    return (statement.body,) if isinstance(statement, Call | While | For | Unrolled) else ()


def statements_in(body: list[Statement]) -> Iterator[Statement]:
    """Every statement at any depth, in the order of the source."""
    for statement in body:
        yield statement
        for inner in bodies_of(statement):
            yield from statements_in(inner)


def inputs_of(statement: Statement) -> tuple[Expression, ...]:
    """The expressions that `statement` itself reads."""
    match statement:
        case Assign() | Store():
            return (statement.value, *operands_of(statement.target))
        case If() | While():
            return (statement.condition,)
        case For() | Unrolled():
            return statement.start, statement.stop, statement.step
    return ()


def operands_of(expression: Expression) -> tuple[Expression, ...]:
    """The operands of an operation, or the indices of an element."""
    if isinstance(expression, Element):
        return (expression.column,) if expression.row is None else (expression.row, expression.column)
    if isinstance(expression, Operation):
        return expression.operands
    return expression.indices if isinstance(expression, LocalElement) else ()


def parts_of(*expressions: Expression) -> Iterator[Expression]:
    """The expressions and everything inside them."""
    for expression in expressions:
        yield expression
        yield from parts_of(*operands_of(expression))


def has_load(*expressions: Expression) -> bool:
    """Whether any of the expressions reads memory."""
    return any(isinstance(part, Element) for part in parts_of(*expressions))


def reads_in(body: list[Statement]) -> Iterator[Expression]:
    """Every expression, large or small, that `body` reads."""
    for statement in statements_in(body):
        yield from parts_of(*inputs_of(statement))


def loads_in(body: list[Statement]) -> list[Element]:
    """Every element that `body` reads."""
    return [part for part in reads_in(body) if isinstance(part, Element)]


def stores_in(body: list[Statement]) -> list[Element]:
    """Every element that `body` writes."""
    return [statement.target for statement in statements_in(body) if isinstance(statement, Store)]


def assigned_in(body: list[Statement]) -> list[Variable]:
    """The variables that `body` sets, once for each place that does."""
    return [
        statement.target if isinstance(statement, Assign) else statement.variable
        for statement in statements_in(body)
        if isinstance(statement, Assign | For | Unrolled)
    ]
