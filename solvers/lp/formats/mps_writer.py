"""The lines of a problem in free MPS. They are in fixed columns too, as far as names and numbers fit."""

import math
from collections.abc import Iterator
from decimal import Context, Decimal

from solvers.lp.formats.builder import INFINITE_BOUND, MAX_DIGITS, Fault, add_range, decimal
from solvers.lp.formats.names import title, unused
from solvers.lp.formats.text import quoted
from solvers.lp.problem import Problem

# HiGHS takes these for a section's header wherever they begin a line.
_HEADERS = ("NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION")


def fits(name: str) -> bool:
    """Whether readers take the word as a name, and not as a comment, a marker or a header."""
    return name[0] not in "$*" and name.upper() not in ("'MARKER'", *_HEADERS)


def lines(problem: Problem) -> Iterator[str]:
    """The file, given names that fit."""
    rows, columns = problem.row_names, problem.column_names
    taken = {*rows, *columns}
    objective, rhs, ranges, bounds = (unused(name, taken) for name in ("OBJ", "RHS", "RNG", "BND"))
    forms = list(map(_row_form, rows, problem.row_lower.tolist(), problem.row_upper.tolist()))
    yield f"NAME          {title(problem.name)}".rstrip()
    if problem.maximise:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective}")
    yield from (f" {kind}  {row}" for row, (kind, _, _) in zip(rows, forms, strict=True))
    yield "COLUMNS"
    matrix, starts = problem.matrix, problem.matrix.starts.tolist()
    for column, cost, start, stop in zip(columns, problem.cost.tolist(), starts, starts[1:], strict=False):
        if cost or start == stop:
            yield _record("", column, objective, decimal(cost))
        for row, value in zip(
            matrix.rows[start:stop].tolist(), matrix.values[start:stop].tolist(), strict=True
        ):
            yield _record("", column, rows[row], decimal(value))
    yield "RHS"
    if problem.offset:
        yield _record("", rhs, objective, decimal(-problem.offset))
    yield from (
        _record("", rhs, row, decimal(side)) for row, (_, side, _) in zip(rows, forms, strict=True) if side
    )
    if any(width for _, _, width in forms):
        yield "RANGES"
        yield from (
            _record("", ranges, row, width) for row, (_, _, width) in zip(rows, forms, strict=True) if width
        )
    if problem.lower.any() or (problem.upper < math.inf).any():
        yield "BOUNDS"
        for column, lower, upper in zip(columns, problem.lower.tolist(), problem.upper.tolist(), strict=True):
            yield from (_record(kind, bounds, column, word) for kind, word in _bounds(lower, upper))
    yield "ENDATA"


def _record(kind: str, first: str, second: str, number: str) -> str:
    return f" {kind:2} {first:8}  {second:8}  {number:>12}".rstrip()


def _row_form(name: str, lower: float, upper: float) -> tuple[str, float, str]:
    """A row's type, right-hand side and range. A free row is not an N row, since readers drop those."""
    if lower == upper:
        return "E", lower, ""
    if lower == -math.inf:
        return "L", upper, ""
    if upper == math.inf:
        return "G", lower, ""
    if lower > upper:
        raise Fault(f"MPS cannot hold the crossed bounds of row {quoted(name)}, but the LP format can")
    # From the side nearer to 0, so that a reader that adds in doubles loses least.
    kind, side, other, sign = ("G", lower, upper, 1) if abs(lower) <= abs(upper) else ("L", upper, lower, -1)
    exact = Context(MAX_DIGITS).subtract(Decimal(repr(upper)), Decimal(repr(lower)))
    if float(exact) >= INFINITE_BOUND:
        raise Fault(
            f"the range of row {quoted(name)} would be read as infinite in MPS, but not in the LP format"
        )
    words = (
        decimal(float(exact)),
        *(str(Context(digits).plus(exact)) for digits in range(17, 40)),
        str(exact),
    )
    return (
        kind,
        side,
        next(w for w in words if add_range(side, sign, w) == other and float(w) < INFINITE_BOUND),
    )


def _bounds(lower: float, upper: float) -> Iterator[tuple[str, str]]:
    if lower == upper:
        yield "FX", decimal(lower)
    elif (lower, upper) == (-math.inf, math.inf):
        yield "FR", ""
    else:
        if lower == -math.inf:
            yield "MI", ""
        elif lower or upper < 0:
            yield "LO", decimal(lower)
        if upper < math.inf:
            yield "UP", decimal(upper)
