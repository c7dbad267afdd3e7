"""A kernel as a typed tree with every call inlined. Both its host code and its timing come from the tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

Type = Literal["bool", "int", "single", "double"]
WIDENING: tuple[Type, ...] = ("bool", "int", "single", "double")
FLOATS: tuple[Type, ...] = ("single", "double")
Field = Literal["data", "rows", "columns", "stride"]
FIELDS: tuple[Field, ...] = ("data", "rows", "columns", "stride")
BYTES: dict[Type, int] = {"bool": 4, "int": 4, "single": 4, "double": 8}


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
    """A scalar. Its name is unique among the inlined calls."""

    type: Type
    name: str


@dataclass(frozen=True)
class Operation:
    """Arithmetic, a comparison or a conversion. The operands all have one type."""

    type: Type
    name: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class ArrayParameter:
    """An array among the kernel's parameters."""

    type: Type
    name: str
    position: int
    dimensions: int

    def field(self, part: Field) -> Variable:
        """The variable that holds the array's address, one of its lengths, or the step between its rows."""
        return Variable("int", f"{self.name}_{part}")


@dataclass(frozen=True)
class Element:
    """`array[column]` or `array[row, column]`."""

    type: Type
    array: ArrayParameter
    row: Expression | None
    column: Expression
    site: Site = field(compare=False, repr=False)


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
    """A branch. Its three counters are the runs of `then`, the runs of `otherwise`, and their minimum."""

    condition: Expression
    then: list[Statement]
    otherwise: list[Statement]
    counter: int = 0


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


TIERS = 3
Statement = Assign | Store | Jump | Call | If | While | For


@dataclass(eq=False)
class Program:
    """A whole kernel at one precision. Counter 0 counts its calls."""

    name: str
    parameters: dict[str, Variable | ArrayParameter]
    body: list[Statement]
    results: tuple[Variable, ...]
    returns_tuple: bool
    counters: int = 1

    def __post_init__(self) -> None:
        for statement in statements_in(self.body):
            if isinstance(statement, If | While | For):
                statement.counter = self.counters
                self.counters += {If: 3, While: 2, For: 2 * TIERS}[type(statement)]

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
    return (statement.body,) if isinstance(statement, Call | While | For) else ()


def statements_in(body: list[Statement]) -> Iterator[Statement]:
    """Every statement at any depth, in the order of the source."""
    for statement in body:
        yield statement
        for inner in bodies_of(statement):
            yield from statements_in(inner)


def inputs_of(statement: Statement) -> tuple[Expression, ...]:
    """The expressions that `statement` itself reads."""
    match statement:
        case Assign():
            return (statement.value,)
        case Store():
            return (statement.value, *operands_of(statement.target))
        case If() | While():
            return (statement.condition,)
        case For():
            return statement.start, statement.stop, statement.step
    return ()


def operands_of(expression: Expression) -> tuple[Expression, ...]:
    """The operands of an operation, or the indices of an element."""
    if isinstance(expression, Element):
        return (expression.column,) if expression.row is None else (expression.row, expression.column)
    return expression.operands if isinstance(expression, Operation) else ()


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
        if isinstance(statement, Assign | For)
    ]
