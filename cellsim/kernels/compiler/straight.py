"""Lowers code that needs no branch: expressions, assignments, stores, and an `if` as a select."""

from cellsim.kernels.compiler.addresses import address
from cellsim.kernels.compiler.emitter import Emitter
from cellsim.kernels.language.tree import (
    BYTES,
    FIELDS,
    ArrayParameter,
    Assign,
    Constant,
    Element,
    Expression,
    If,
    Program,
    Statement,
    Store,
    Variable,
)
from cellsim.kernels.processors.instructions import QUADWORD, Access, Processor, Register, Sum

Holder = Variable | ArrayParameter
"""What has a value that changes as the program runs. An array's value stands for its contents."""


class StraightLowering:
    """Keeps the register that each variable now lives in."""

    def __init__(self, program: Program, processor: Processor) -> None:
        self.emitter = Emitter(processor)
        self.lanes = 1
        """Elements that a register holds in the loop that is being lowered."""
        self.values: dict[Holder, Register] = {
            variable: self.emitter.constant("int", 0) for variable in program.variables
        }
        for name, entry in program.parameters.items():
            self.values[entry] = Register(name=name)
        for array in program.arrays:
            for part in FIELDS:
                label = array.name if part == "data" else f"{array.name}.{part}"
                self.values[array.field(part)] = Register(name=label)

    def value(self, expression: Expression) -> Register:
        """The register that holds `expression`."""
        match expression:
            case Constant(kind, value):
                return self.emitter.constant(kind, value)
            case Variable():
                return self.values[expression]
            case Element():
                return self._load(expression)
            case _:
                operands = expression.operands
                return self.emitter.operate(expression.name, operands[0].type, *map(self.value, operands))

    def without_branches(self, body: list[Statement], guard: Register | None = None) -> None:
        """Lower `body`. Under a `guard`, its stores put back what was there where the guard is false."""
        for statement in body:
            match statement:
                case Assign(target, value):
                    self.values[target] = self.value(value)
                case Store(target, value):
                    new = self.value(value)
                    if guard:
                        new = self.emitter.operate("select", target.type, guard, new, self._load(target))
                    self._store(target, new)
                case If():
                    self._select(statement, guard)

    def _select(self, branch: If, guard: Register | None) -> None:
        condition = self.value(branch.condition)
        inner = self.emitter.operate("and", "bool", guard, condition) if guard else condition
        before = {holder: value for holder, value in self.values.items() if isinstance(holder, Variable)}
        self.without_branches(branch.then, inner)
        after_then = dict(self.values)
        self.values.update(before.items())
        self.without_branches(branch.otherwise, inner)
        for variable in before:
            first, second = after_then[variable], self.values[variable]
            if first is not second:
                self.values[variable] = self.emitter.operate(
                    "select", variable.type, condition, first, second
                )

    def _locate(self, element: Element, is_store: bool) -> tuple[str, Register, Access]:
        """The recipe, the address and the footprint of an access."""
        array, size = element.array, BYTES[element.type]
        row = self.value(element.row).sum if element.row else Sum()
        column = self.value(element.column)
        data, stride = self.values[array.field("data")], self.values[array.field("stride")]
        pointer = address(self.emitter, data, row, stride, column.sum, size)
        lanes = self.lanes if column.vector else 1
        name = "store" if is_store else "load"
        if 1 < lanes < QUADWORD // size:
            name += "_half"
        elif column.sum.offset % lanes:
            name += "_shifted"
        return name, pointer, Access(array, row, column.sum, lanes, lanes, is_store)

    def _load(self, element: Element) -> Register:
        name, pointer, access = self._locate(element, is_store=False)
        memory = self.values[element.array]
        stored = self.emitter.levels[-1].computed.get((access.row, access.column, memory))
        return stored or self.emitter.transfer(name, (pointer,), access, memory)

    def _store(self, element: Element, value: Register) -> None:
        name, pointer, access = self._locate(element, is_store=True)
        if access.elements > 1:
            value = self.emitter.splat(element.type, value)
        memory = self.values[element.array] = Register(self.emitter.depth)
        self.emitter.transfer(name, (pointer, value), access, memory)
        self.emitter.levels[-1].computed[access.row, access.column, memory] = value
