"""The choice of the loops to unroll, and the copying out of loops with their constants folded.

A register has no address, so the index of a local array must be a constant, as must a lane number. A loop of
constant length is unrolled if such a number depends on it, or if the source asks.

The host code keeps an unrolled loop as a loop, which is quicker to compile. It cannot if the loop holds a
jump or a loop with counters, since each copy needs counters of its own. Such a loop is copied out here.
"""

from dataclasses import replace

from cellsim.errors import InputError
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import can_finish, escapes, is_straight
from cellsim.kernels.language.folding import Folder, constant_operands
from cellsim.kernels.language.jumps import enclose
from cellsim.kernels.language.tree import (
    Assign,
    Call,
    Constant,
    Expression,
    For,
    If,
    Statement,
    Store,
    Unrolled,
    Variable,
    While,
)

MOST_STATEMENTS = 20_000
"""More copies of statements than this would not fit in a local store."""


def unroll(body: list[Statement]) -> list[Statement]:
    """`body` with its loops to unroll as `Unrolled` or copied out, and with its constant indices checked."""
    wanted: set[For] = set()
    _find_needs(body, set(), wanted)
    return _Unroller(wanted).block(body)


def _find_needs(body: list[Statement], after: set[Variable], wanted: set[For]) -> set[Variable]:
    """The variables that must be constants before `body`, given those `after` it.

    The loops that set any such variable are added to `wanted`.
    """
    needed = set(after)
    for statement in reversed(body):
        inputs = tree.inputs_of(statement)
        is_needed = isinstance(statement, Unrolled)
        if isinstance(statement, Assign):
            is_needed = statement.target in needed
            needed.discard(statement.target)
            needed |= _variables_in(*tree.operands_of(statement.target))
        elif isinstance(statement, For | Unrolled | While):
            while not (inside := _find_needs(statement.body, needed, wanted)) <= needed:
                needed |= inside
            if not isinstance(statement, While):
                is_needed |= _sets_for_later(statement, needed)
                needed.discard(statement.variable)
            if is_needed and isinstance(statement, For):
                wanted.add(statement)
        elif isinstance(statement, If | Call):
            is_needed = not needed.isdisjoint(tree.assigned_in([statement]))
            arms = [_find_needs(arm, needed, wanted) for arm in tree.bodies_of(statement)]
            needed = set.union(*arms)
        if is_needed:
            needed |= _variables_in(*inputs)
        for part in tree.parts_of(*inputs):
            if isinstance(part, tree.LocalElement):
                needed |= _variables_in(*part.indices)
            elif isinstance(part, tree.Operation):
                needed |= _variables_in(*constant_operands(part))
    return needed


def _sets_for_later(loop: For | Unrolled, needed: set[Variable]) -> bool:
    """Whether a loop sets a variable that must be a constant at the start of a pass or after the loop."""
    return not needed.isdisjoint(tree.assigned_in([loop]))


def _variables_in(*expressions: Expression) -> set[Variable]:
    return {part for part in tree.parts_of(*expressions) if type(part) is Variable}


class Copier(Folder):
    """Copies statements with their constants folded, and copies `Unrolled` loops out."""

    def __init__(self) -> None:
        super().__init__({}, is_final=True)
        self._statements = 0

    def block(self, body: list[Statement]) -> list[Statement]:
        """A copy of `body`, up to a jump that is certain."""
        copy: list[Statement] = []
        for statement in body:
            copy += self.statement(statement)
            if not can_finish(copy[-1:]):
                break
        return copy

    def statement(self, statement: Statement) -> list[Statement]:
        """What stands for `statement` in the copy."""
        self._statements += 1
        match statement:
            case Assign(target, value):
                return [self._assign(target, self.fold(value))]
            case Store(target, value):
                return [Store(self.element(target), self.fold(value))]
            case If():
                return self._if(statement)
            case Unrolled():
                return self.unrolled(statement)
            case For():
                return [self.loop(statement)]
            case While(condition, body):
                self.forget([statement])
                statement = replace(statement, condition=self.fold(condition), body=self.block(body))
            case Call(body):
                statement = Call(self.block(body))
        self.forget([statement])
        return [statement]

    def loop(self, loop: For | Unrolled) -> For | Unrolled:
        """A copy of a loop that is still a loop."""
        start, stop, step = map(self.fold, tree.inputs_of(loop))
        self.forget([loop])
        body = self.block(loop.body)
        self.forget([loop])
        return replace(loop, start=start, stop=stop, step=step, body=body)

    def unrolled(self, loop: For | Unrolled) -> list[Statement]:
        """A copy of a loop's body for each value of its variable."""
        values = self.range_of(loop)
        if values is None:
            raise InputError(f"{loop.site}: a loop that is unrolled must have a constant length")
        has_jumps = bool(escapes(loop.body))
        copies: list[Statement] = []
        for value in values:
            copy = self.block([Assign(loop.variable, Constant("int", value)), *loop.body])
            if has_jumps and "continue" in escapes(copy):
                self.forget(loop.body)
                copy = enclose(copy, "continue", loop.variable.name)
            copies += copy
            if self._statements > MOST_STATEMENTS:
                raise InputError(f"{loop.site}: unrolling this loop makes over {MOST_STATEMENTS} statements")
            if not can_finish(copy):
                break
        if has_jumps and "break" in escapes(copies):
            self.forget([loop])
            return enclose(copies, "break", loop.variable.name)
        return copies

    def range_of(self, loop: For | Unrolled) -> range | None:
        """The values of a loop's variable, if they are known."""
        bounds = [
            int(each.value) for each in map(self.fold, tree.inputs_of(loop)) if isinstance(each, Constant)
        ]
        if len(bounds) < 3:
            return None
        if not bounds[2]:
            raise InputError(f"{loop.site}: the step of a range cannot be zero")
        return range(*bounds)

    def forget(self, body: list[Statement]) -> None:
        """Take the variables that `body` sets to be unknown."""
        for variable in tree.assigned_in(body):
            self.constants.pop(variable, None)

    def can_drop(self, branch: If) -> bool:
        """Whether an `if` may give way to one of its arms, if its condition is a constant."""
        return True

    def _assign(self, target: Variable, value: Expression) -> Assign:
        place = self.place(target)
        if isinstance(value, Constant) and value.type in ("int", "bool") and type(target) is Variable:
            self.constants[target] = value
        else:
            self.constants.pop(target, None)
        return Assign(place, value)

    def _if(self, branch: If) -> list[Statement]:
        condition = self.fold(branch.condition)
        if isinstance(condition, Constant) and self.can_drop(branch):
            return self.block(branch.then if condition.value else branch.otherwise)
        before = dict(self.constants)
        then = self.block(branch.then)
        after_then = self.constants
        self.constants = before
        otherwise = self.block(branch.otherwise)
        if not can_finish(otherwise):
            self.constants = after_then
        elif can_finish(then):
            self.constants = dict(self.constants.items() & after_then.items())
        return [If(condition, then, otherwise, branch.counter)]


class _Unroller(Copier):
    """Copies every loop to unroll, which checks it, but keeps the loop itself where the host code can."""

    def __init__(self, wanted: set[For]) -> None:
        super().__init__()
        self._wanted = wanted

    def statement(self, statement: Statement) -> list[Statement]:
        if not isinstance(statement, For) or statement not in self._wanted:
            return super().statement(statement)
        # If its length is unknown, it stays a loop, and whatever needed its variable is the error.
        if not self.is_final or self.range_of(statement) is not None:
            return self.unrolled(statement)
        return super().statement(statement)

    def unrolled(self, loop: For | Unrolled) -> list[Statement]:
        if not self.is_final:
            rolled = self.loop(loop)
            return [
                Unrolled(rolled.variable, rolled.start, rolled.stop, rolled.step, rolled.body, rolled.site)
            ]
        before = dict(self.constants)
        copies = super().unrolled(loop)
        inner = tree.statements_in(loop.body)
        can_stay = all(
            isinstance(each, Assign | Store | If | Unrolled) or each in self._wanted for each in inner
        )
        if not copies or not can_stay or not is_straight(copies):
            return copies
        folder = _Unroller(self._wanted)
        folder.constants = before
        folder.is_final = False
        return folder.unrolled(loop)
