"""Where `break`, `continue` and `return` lead, and how to do without the last two."""

from cellsim.kernels.language.tree import Call, Constant, For, If, Jump, Statement, While, bodies_of


def escapes(body: list[Statement]) -> set[str]:
    """The kinds of jump by which control can leave `body`."""
    kinds: set[str] = set()
    for statement in body:
        if isinstance(statement, Jump):
            kinds.add(statement.kind)
        elif isinstance(statement, For | While):
            kinds |= escapes(statement.body) & {"return"}
        elif not isinstance(statement, Call):
            kinds = kinds.union(*map(escapes, bodies_of(statement)))
    return kinds


def can_finish(body: list[Statement]) -> bool:
    """Whether control can run off the end of `body`."""
    match body[-1] if body else None:
        case Jump():
            return False
        case If(then=then, otherwise=otherwise):
            return can_finish(then) or can_finish(otherwise)
        case While(condition=Constant(value=True), body=inner):
            return "break" in escapes(inner)
    return True


def untangle(body: list[Statement], kind: str) -> list[Statement]:
    """Drop the jumps of a `kind` that leads to the end of `body`, wherever an `else` can stand for them.

    `if c: continue` followed by the rest of a loop becomes `if not c: rest`, which can become a select.
    """
    for position, statement in enumerate(body):
        before, rest = body[:position], body[position + 1 :]
        if isinstance(statement, Jump) and statement.kind == kind:
            return before
        if isinstance(statement, If) and kind in escapes([statement]):
            arms = [statement.then, statement.otherwise]
            if rest and all(map(can_finish, arms)):
                continue
            then, otherwise = (untangle(arm + rest if can_finish(arm) else arm, kind) for arm in arms)
            return [*before, If(statement.condition, then, otherwise)]
    return body
