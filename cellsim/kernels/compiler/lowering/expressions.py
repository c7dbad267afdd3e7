"""The lowering of code that needs no branch: expressions, loads and stores, and an `if` as a select."""

from collections.abc import Collection
from typing import TypeGuard

from cellsim.kernels.compiler.convention import FLAGS, argument_variables
from cellsim.kernels.compiler.instructions import QUADWORD, Access, Linear, Register
from cellsim.kernels.compiler.lowering.addresses import low_bits_of, pointer_to
from cellsim.kernels.compiler.selector import Place, Selector
from cellsim.kernels.language.tree import (
    LANES,
    SCALAR,
    ArrayParameter,
    Assign,
    Constant,
    Element,
    Expression,
    If,
    Operation,
    Program,
    Statement,
    Store,
    Type,
    Variable,
    assigned_in,
)

Location = Variable | ArrayParameter
"""Something whose value changes as the program runs. An array's value stands for its contents."""


class ExpressionLowering:
    """Lowers branch-free code, and keeps the register that holds the present value of each location."""

    def __init__(self, program: Program, selector: Selector) -> None:
        self.program = program
        self.selector = selector
        self.emitter = selector.emitter
        self.lanes = 1
        """Elements that a register holds in the loop that is being lowered."""
        self.arrays_are_apart = False
        """Whether a guard has made sure that no array to which this loop stores overlaps another."""
        self.certain: Collection[Element] = ()
        """The elements that every pass of this loop reaches, so that they lie inside their arrays."""
        self.arguments = {
            variable: self.new_register(variable.type) for variable in argument_variables(program)
        }
        self.values: dict[Location, Register] = {each: self.zero(each.type) for each in program.variables}
        self.values.update(self.arguments.items())
        self.values.update({array: Register() for array in program.arrays})

    def new_register(self, kind: Type, vector: bool = False) -> Register:
        """A register for a value of type `kind`, which the present loop changes."""
        vector = vector or LANES[kind] > 1
        return Register(self.emitter.depth, file=self.selector.file_of(SCALAR[kind], vector), vector=vector)

    def zero(self, kind: Type) -> Register:
        """The value with which a variable starts."""
        return self.selector.constant(SCALAR[kind], 0, vector=LANES[kind] > 1)

    def has_flag(self, mask: int) -> Register:
        """Whether the caller has set any of these bits of the flags."""
        masked = self.selector.operate("and", "int", self.values[FLAGS], self.selector.constant("int", mask))
        return self.selector.operate("not_equal", "int", masked, self.zero("int"))

    def value(self, expression: Expression) -> Register:
        """The register that holds `expression`."""
        match expression:
            case Constant(kind, value):
                return self.selector.constant(kind, value)
            case Variable():
                return self.values[expression]
            case Element():
                return self._load(expression)
            case _:
                result = self._operation(expression)
                return (
                    self.selector.splat(SCALAR[expression.type], result)
                    if LANES[expression.type] > 1
                    else result
                )

    def without_branches(self, body: list[Statement], guard: Register | None = None) -> None:
        """Lower `body`, whose stores take effect only where `guard` holds."""
        for statement in body:
            match statement:
                case Assign(target, value):
                    self.values[target] = self.value(value)
                case Store(target, value):
                    self._store(target, self.value(value), guard)
                case If():
                    self._select(statement, guard)

    def arrays_changed_by(self, stores: list[Element]) -> list[ArrayParameter]:
        """The arrays whose contents these stores may change."""
        if stores and not self.arrays_are_apart:
            return self.program.arrays
        return [element.array for element in stores]

    def _operation(self, operation: Operation) -> Register:
        selector = self.selector
        kind = SCALAR[operation.type]
        numbers = [int(each.value) for each in operation.operands[1:] if _is_integer(each)]
        operands = [self.value(each) for each in operation.operands]
        match operation.name:
            case "splat":
                return operands[0]
            case "pack":
                return selector.pack(kind, operands)
            case "shuffle":
                return selector.shuffle(kind, operands[0], operands[1], numbers)
            case "extract":
                return selector.extract(kind, operands[0], numbers[0], LANES[operation.operands[0].type])
        return selector.operate(operation.name, SCALAR[operation.operands[-1].type], *operands)

    def _select(self, branch: If, guard: Register | None) -> None:
        operate = self.selector.operate
        condition = self.value(branch.condition)
        before = {variable: self.values[variable] for variable in assigned_in([branch])}
        after = []
        for arm, holds in ((branch.then, condition), (branch.otherwise, operate("not", "bool", condition))):
            self.values.update(before.items())
            self.without_branches(arm, operate("and", "bool", guard, holds) if guard else holds)
            after.append({variable: self.values[variable] for variable in before})
        for variable in before:
            then, otherwise = (arm[variable] for arm in after)
            if then is not otherwise:
                self.values[variable] = operate("select", SCALAR[variable.type], condition, then, otherwise)

    def _place(self, element: Element, is_store: bool) -> Place:
        array = element.array
        row = self.value(element.row).sum if element.row else Linear()
        column = self.value(element.column)
        data = self.values[array.field("data")]
        stride = self.values.get(array.field("stride"), data)
        pointer = pointer_to(self.selector, data, row, stride, column.sum, array.size)
        lanes = self.lanes if column.vector else LANES[element.type]
        modulus, remainder = array.size, 0
        if column.vector:  # The loop's guard has made sure that every row starts on a quadword.
            modulus, remainder = Linear().plus(array.size, column.sum).congruence
        elif lanes > 1 and element.aligned:
            modulus = QUADWORD
        contents = self.values[array]
        return Place(
            pointer,
            column.sum.offset * array.size,
            Access(array, row, column.sum, 0, lanes - 1, lanes, is_store),
            contents,
            self.emitter.depth if self._is_crowded() else contents.depth,
            modulus,
            remainder,
            rows_are_aligned=column.vector,
            low_bits=low_bits_of(self.selector, pointer),
        )

    def _is_crowded(self) -> bool:
        """Whether the invariants of this loop may fill half the registers, so that more would be spilled."""
        registers = min(len(file.numbers) for file in self.selector.processor.files.values())
        return self.emitter.scopes[-1].hoisted >= registers // 2

    def _load(self, element: Element) -> Register:
        place = self._place(element, is_store=False)
        return self.emitter.scopes[-1].stored.get(_key(place, place.contents)) or self.selector.load(place)

    def _store(self, element: Element, value: Register, guard: Register | None) -> None:
        place = self._place(element, is_store=True)
        if place.access.elements > 1:
            value = self.selector.splat(element.array.type, value)
            guard = guard and self.selector.splat("bool", guard)
        self.selector.store(place, value, guard, element in self.certain)
        for array in self.arrays_changed_by([element]):
            self.values[array] = Register(self.emitter.depth)
        if not guard and element.array.size >= 4:  # A narrower element does not keep the whole value.
            self.emitter.scopes[-1].stored[_key(place, self.values[element.array])] = value


def _key(place: Place, contents: Register) -> tuple[object, ...]:
    return place.access.row, place.access.column, place.access.elements, contents


def _is_integer(expression: Expression) -> TypeGuard[Constant]:
    return isinstance(expression, Constant) and expression.type == "int"
