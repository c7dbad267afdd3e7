"""The lines of a problem in the CPLEX LP format, in spellings that other readers share."""

import math
import re
from collections.abc import Iterable, Iterator

from solvers.lp.formats.builder import decimal
from solvers.lp.formats.lp_lexer import KEYWORDS
from solvers.lp.formats.lp_statements import CONSTANT, UPPER_HALF
from solvers.lp.formats.lp_terms import looks_like_arithmetic
from solvers.lp.formats.names import title, unused
from solvers.lp.problem import Problem

_WIDTH = 100
# HiGHS reads a number from the start of "inflow" or "nancy".
_NAME = re.compile(r"(?!(?i:inf|nan)|__pwl)(?:[^\W\d]|[!\"#$%&?@`'{}|~])[\w!\"#$%&(),.?@`'{}|~]*(?<!,)")
_RESERVED = {"free", *(words[0] for words in KEYWORDS if len(words) == 1), "subject", "such", "lazy", "user"}


def fits(name: str) -> bool:
    """Whether readers take the word as one name, and not as a number or a keyword."""
    return (
        bool(_NAME.fullmatch(name))
        and name.lower() not in _RESERVED
        and not looks_like_arithmetic(name)
        and "," not in name.partition("(")[0] + name.rpartition(")")[2]
        and not name.endswith((UPPER_HALF, CONSTANT))
        and not {"\xb2", "\xb3"} & set(name)
    )


def lines(problem: Problem) -> Iterator[str]:
    """The file, given names that fit."""
    columns = problem.column_names
    yield f"\\Problem name: {title(problem.name)}".rstrip()
    yield "Maximize" if problem.maximise else "Minimize"
    # Every column is in the objective, since columns are numbered as they first appear.
    terms = list(map(_term, problem.cost.tolist(), columns))
    if problem.offset:
        terms.append(_term(problem.offset, CONSTANT))
    yield from _wrapped(unused("obj", problem.row_names), terms)
    yield "Subject To"
    by_rows = problem.matrix.transposed()
    starts = by_rows.starts.tolist()
    for row, (lower, upper) in enumerate(
        zip(problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)
    ):
        name, span = problem.row_names[row], slice(starts[row], starts[row + 1])
        terms = list(
            map(_term, by_rows.values[span].tolist(), (columns[k] for k in by_rows.rows[span].tolist()))
        )
        terms = terms or [_term(0, column) for column in columns[:1]]
        if lower == upper:
            yield from _wrapped(name, [*terms, f"= {decimal(lower)}"])
        elif lower == -math.inf:
            yield from _wrapped(name, [*terms, f"<= {decimal(upper)}"])
        else:
            yield from _wrapped(name, [*terms, f">= {decimal(lower)}"])
            if upper < math.inf:
                yield from _wrapped(name + UPPER_HALF, [*terms, f"<= {decimal(upper)}"])
    bounds = list(filter(None, map(_bound, columns, problem.lower.tolist(), problem.upper.tolist())))
    if problem.offset:
        bounds.append(_bound(CONSTANT, 1, 1))
    if bounds:
        yield "Bounds"
        yield from bounds
    yield "End"


def _term(value: float, column: str) -> str:
    sign = "-" if value < 0 else "+"
    return f"{sign} {column}" if abs(value) == 1 else f"{sign} {decimal(abs(value))} {column}"


def _wrapped(name: str, parts: Iterable[str]) -> Iterator[str]:
    line = f" {name}:"
    for index, part in enumerate(parts):
        if not index:
            part = part.removeprefix("+ ")
        elif len(line) + len(part) >= _WIDTH:
            yield line
            line = "  "
        line += " " + part
    yield line


def _bound(column: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f" {column} = {decimal(lower)}"
    if upper == math.inf:
        return f" {column} free" if lower == -math.inf else f" {column} >= {decimal(lower)}" if lower else ""
    return f" {'-inf' if lower == -math.inf else decimal(lower)} <= {column} <= {decimal(upper)}"
