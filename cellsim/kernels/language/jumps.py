"""Rewritings that do away with jumps, or turn them into jumps of another kind."""

from dataclasses import replace

from cellsim.kernels.language.analysis import can_finish, escapes
from cellsim.kernels.language.tree import Assign, Call, Constant, For, If, Jump, Statement, Variable, While


def remove_jumps(body: list[Statement], kind: str) -> list[Statement]:
    """Drop the jumps of a `kind` that leads to the end of `body`, wherever an `else` can stand for them.

    `if c: continue` followed by the rest of a loop becomes `if not c: rest`, which can become a select.
    """
    for position, statement in enumerate(body):
        before = body[:position]
        rest = body[position + 1 :]
        if isinstance(statement, Jump) and statement.kind == kind:
            return before
        if isinstance(statement, If) and kind in escapes([statement]):
            arms = [statement.then, statement.otherwise]
            if rest and all(map(can_finish, arms)):
                continue
            then, otherwise = (remove_jumps(arm + rest if can_finish(arm) else arm, kind) for arm in arms)
            return [*before, If(statement.condition, then, otherwise)]
    return body


def enclose(body: list[Statement], kind: str, name: str) -> list[Statement]:
    """Put `body` in a `Call`, so that its jumps of a `kind` lead to its end although it is in no loop.

    A jump of another kind sets a flag, named after `name`, and is made again after the `Call`.
    """
    others = [Jump(each) for each in ("break", "return") if each != kind and each in escapes(body)]
    flags: dict[str, Variable] = {
        jump.kind: Variable("bool", f"{name}.{kind}.{jump.kind}") for jump in others
    }

    def redirected(statements: list[Statement], is_in_loop: bool) -> list[Statement]:
        result: list[Statement] = []
        for statement in statements:
            match statement:
                case Jump(leaving) if leaving == "return" or not is_in_loop:
                    if leaving != kind:
                        result.append(Assign(flags[leaving], Constant("bool", True)))
                    result.append(Jump("return"))
                case If(condition, then, otherwise):
                    result.append(
                        If(condition, redirected(then, is_in_loop), redirected(otherwise, is_in_loop))
                    )
                case For() | While():
                    result.append(replace(statement, body=redirected(statement.body, True)))
                case _:
                    result.append(statement)
        return result

    return [
        *(Assign(flag, Constant("bool", False)) for flag in flags.values()),
        Call(redirected(body, False)),
        *(If(flags[jump.kind], [jump], []) for jump in others),
    ]
