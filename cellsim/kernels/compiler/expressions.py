"""The lowering of code that needs no branch: expressions, addresses, stores, and an `if` as a select."""

from dataclasses import dataclass, replace

from cellsim.kernels.compiler.emitter import Emitter
from cellsim.kernels.compiler.instructions import QUADWORD, Access, Linear, Processor, Register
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

Location = Variable | ArrayParameter
"""Something whose value changes as the program runs. An array's value stands for its contents."""


class ExpressionLowering:
    """Lowers branch-free code, and keeps the register that holds the present value of each location."""

    def __init__(self, program: Program, processor: Processor) -> None:
        self.emitter = Emitter(processor)
        self.lanes = 1
        """Elements that a register holds in the loop that is being lowered."""
        self.values: dict[Location, Register] = {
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
        """Lower `body`. Where a `guard` is false, a store writes back the old value."""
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
        before = {
            location: value for location, value in self.values.items() if isinstance(location, Variable)
        }
        self.without_branches(branch.then, inner)
        after_then = dict(self.values)
        self.values.update(before.items())
        self.without_branches(branch.otherwise, inner)
        for variable in before:
            first = after_then[variable]
            second = self.values[variable]
            if first is not second:
                self.values[variable] = self.emitter.operate(
                    "select", variable.type, condition, first, second
                )

    def _locate(self, element: Element, is_store: bool) -> tuple[str, Register, Access]:
        """The pattern, the address and the footprint of an access."""
        array = element.array
        size = BYTES[element.type]
        row = self.value(element.row).sum if element.row else Linear()
        column = self.value(element.column)
        data = self.values[array.field("data")]
        stride = self.values[array.field("stride")]
        pointer = _address(self.emitter, data, row, stride, column.sum, size)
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
        stored = self.emitter.scopes[-1].computed.get((access.row, access.column, memory))
        return stored or self.emitter.transfer(name, (pointer,), access, memory)

    def _store(self, element: Element, value: Register) -> None:
        name, pointer, access = self._locate(element, is_store=True)
        if access.elements > 1:
            value = self.emitter.splat(element.type, value)
        memory = Register(self.emitter.depth)
        self.values[element.array] = memory
        self.emitter.transfer(name, (pointer, value), access, memory)
        self.emitter.scopes[-1].computed[access.row, access.column, memory] = value


@dataclass(frozen=True)
class _Term:
    """`register * factor` bytes, or that many rows if there is a `stride`."""

    register: Register
    factor: int = 1
    stride: Register | None = None


def _address(
    emitter: Emitter, data: Register, row: Linear, stride: Register, column: Linear, size: int
) -> Register:
    """The address of an element, less `column.offset`, which a load or a store adds at no cost."""
    terms = [_Term(data), *(_Term(register, factor, stride) for register, factor in row.terms)]
    terms += [_Term(register, factor * size) for register, factor in column.terms]
    pointer = _total(emitter, terms)
    return emitter.operate("add", "int", pointer, _scaled(emitter, _Term(stride, row.offset)))


def _total(emitter: Emitter, terms: list[_Term]) -> Register:
    """The sum of the terms. Where they are affine in a loop, it is strength-reduced to a stepped pointer."""
    depth = max(term.register.depth for term in terms)
    outer = [term for term in terms if term.register.depth < depth]
    inner = [term for term in terms if term.register.depth == depth]
    scope = emitter.scopes[depth]
    if not all(term.register in scope.induction for term in inner):
        return _add(emitter, [_total(emitter, outer)] if outer else [], inner)
    key = tuple(terms)
    if key not in scope.pointers:
        firsts = [replace(term, register=scope.induction[term.register][0]) for term in inner]
        steps = [replace(term, register=scope.induction[term.register][1]) for term in inner]
        pointer = Register(depth)
        scope.pointers[key] = pointer
        scope.induction[pointer] = (_total(emitter, outer + firsts), _add(emitter, [], steps))
    return scope.pointers[key]


def _add(emitter: Emitter, registers: list[Register], terms: list[_Term]) -> Register:
    total, *rest = registers + [_scaled(emitter, term) for term in terms]
    for register in rest:
        total = emitter.operate("add", "int", total, register)
    return total


def _scaled(emitter: Emitter, term: _Term) -> Register:
    scaled = emitter.operate("multiply", "int", term.register, emitter.constant("int", term.factor))
    return emitter.operate("multiply", "int", scaled, term.stride) if term.stride else scaled
