"""Writers of MPS and the CPLEX LP format, in spellings that other readers share."""

import bz2
import gzip
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from decimal import Context
from itertools import islice, pairwise
from typing import Any

import numpy as np

from cellsim.errors import InputError
from cellsim.files import PathLike, replacing
from solvers.lp.formats.builder import first_few, unused_name
from solvers.lp.formats.decimals import EXACT, INFINITE_BOUND, INFINITE_COEFFICIENT, add, exact, read_number
from solvers.lp.formats.lp_lexer import KEYWORDS, looks_like_arithmetic
from solvers.lp.formats.lp_parser import CONSTANT, UPPER_HALF
from solvers.lp.formats.text import FormatError, quoted
from solvers.lp.matrix import SparseMatrix
from solvers.lp.problem import Problem

MAX_NAME = 240  # bytes: CPLEX, Gurobi and GLPK stop at 255, and a suffix may be added

# HiGHS takes the last five for a section's header wherever they begin a line.
_MPS_RESERVED = ("'MARKER'", "NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION")
_LP_RESERVED = {
    "free",
    *(words[0] for words in KEYWORDS if len(words) == 1),
    "subject",
    "such",
    "lazy",
    "user",
}
# CPLEX allows only these characters. It reserves E for exponents, unless another letter follows it, and
# HiGHS reads a number from the start of "inflow" or "nancy".
_LP_NAME = re.compile(
    r"(?!(?i:inf|nan|e(?![a-df-z]))|__pwl|[\d(),.])[\w!\"#$%&(),.?@`'{}|~]+(?<!,)", re.ASCII
)
_LP_WIDTH = 100
_COMPRESSORS: dict[str | None, Any] = {
    None: nullcontext,
    "gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    "bz2": lambda file: bz2.BZ2File(file, "wb"),
}


def write_problem(problem: Problem, path: PathLike) -> tuple[str, ...]:
    """Replace `path` by the problem. Its ending is .mps or .lp, and then perhaps .gz or .bz2.

    A name that the format cannot hold is changed, and the warnings returned say so. A number that it cannot
    hold is an `InputError`.
    """
    kind, compression = output_format(path)
    is_legal = _is_mps_name if kind == "mps" else _is_lp_name
    format_lines = _mps_lines if kind == "mps" else _lp_lines
    rows = _legal_names(problem.row_names, is_legal)
    columns = _legal_names(problem.column_names, is_legal)
    try:
        _check_finite(
            "bound", INFINITE_BOUND, problem.lower, problem.upper, problem.row_lower, problem.row_upper
        )
        _check_finite(
            "coefficient", INFINITE_COEFFICIENT, problem.matrix.values, problem.cost, [problem.offset]
        )
        lines = format_lines(replace(problem, row_names=rows, column_names=columns))
        with replacing(path) as file, _COMPRESSORS[compression](file) as stream:
            while block := list(islice(lines, 4096)):
                stream.write("\n".join([*block, ""]).encode())
    except FormatError as error:
        raise InputError(f"{os.fspath(path)}: cannot write it: {error}") from None
    warnings = []
    for what, before, after in (
        ("rows", problem.row_names, rows),
        ("columns", problem.column_names, columns),
    ):
        if changes := [f"{old} -> {new}" for old, new in zip(before, after, strict=True) if old != new]:
            warnings.append(f"{what} are renamed to suit the {kind.upper()} format: {first_few(changes)}")
    if problem.decimals:
        warnings.append(f"numbers that a double cannot hold are rounded: {len(problem.decimals):,} of them")
    return tuple(warnings)


def output_format(path: PathLike) -> tuple[str, str | None]:
    """The format and the compression that a file's ending asks for."""
    if not (ending := re.search(r"\.(mps|lp)(?:\.(gz|bz2))?\Z", os.fspath(path).lower())):
        raise InputError(f"{os.fspath(path)}: the name must end in .mps or .lp, and then perhaps .gz or .bz2")
    return ending[1], ending[2]


def name_line(keyword: str, problem: Problem) -> str:
    """The line that gives a problem's name."""
    printable = "".join(c if c.isprintable() else " " for c in problem.name[:MAX_NAME])
    return f"{keyword:13} {' '.join(printable.split())}".rstrip()


def _check_finite(what: str, limit: float, *arrays: Any) -> None:
    for array in map(np.asarray, arrays):
        for value in array[np.isfinite(array) & (np.abs(array) >= limit)]:
            raise FormatError(f"the {what} {value:g} would be read as infinite, as all from {limit:g} up are")


def _legal_names(names: Sequence[str], is_legal: Callable[[str], bool]) -> tuple[str, ...]:
    """Distinct, legal names. A name that is legal already is kept, and any other is changed a little."""
    kept = {name for name in names if _is_one_word(name) and is_legal(name)}
    taken = set(kept)
    legal = []
    for index, name in enumerate(names):
        if name in kept:
            kept.remove(name)
        else:
            name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))  # drop accents
            name = re.sub(r"[^A-Za-z0-9_(),.]", "_", name[:200].replace("[", "(").replace("]", ")"))
            if not (name and is_legal(name)):
                name = "_" + re.sub(r"\W", "_", name)
            name = unused_name(f"{name}_{index + 1}" if name in taken else name, taken)
            taken.add(name)
        legal.append(name)
    return tuple(legal)


def _is_one_word(name: str) -> bool:
    return (
        name.isprintable()
        and 0 < len(name.encode()) <= MAX_NAME
        and " " not in name
        and unicodedata.is_normalized("NFC", name)
    )


def _number(value: float) -> str:
    """The shortest word that reads back as this double. Infinity is 1e30, which every reader knows."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "1e+30")


def _entries(matrix: SparseMatrix, row_names: Sequence[str]) -> Iterator[list[tuple[str, float]]]:
    """For each column in turn, its entries as a row's name and a value."""
    for start, stop in pairwise(matrix.starts.tolist()):
        names = [row_names[row] for row in matrix.rows[start:stop].tolist()]
        yield list(zip(names, matrix.values[start:stop].tolist(), strict=True))


def _is_mps_name(name: str) -> bool:
    """Whether readers take a word as a name, and not as a comment, a marker or a header."""
    return name[0] not in "$*" and name.upper() not in _MPS_RESERVED


def _mps_lines(problem: Problem) -> Iterator[str]:
    """The lines of free MPS. They are in fixed columns too, as far as names and numbers fit."""
    rows = problem.row_names
    columns = problem.column_names
    taken = {*rows, *columns}
    objective, rhs_set, range_set, bound_set = (
        unused_name(name, taken) for name in ("OBJ", "RHS", "RNG", "BND")
    )
    sides = [_mps_record("", rhs_set, objective, _number(-problem.offset))] if problem.offset else []
    ranges = []
    yield name_line("NAME", problem)
    if problem.maximise:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective}")
    for row, lower, upper in zip(rows, problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True):
        kind, side, width = _mps_row(row, lower, upper)
        yield f" {kind}  {row}"
        if side:
            sides.append(_mps_record("", rhs_set, row, _number(side)))
        if width:
            ranges.append(_mps_record("", range_set, row, width))
    yield "COLUMNS"
    for column, cost, entries in zip(
        columns, problem.cost.tolist(), _entries(problem.matrix, rows), strict=True
    ):
        if cost or not entries:
            entries.insert(0, (objective, cost))
        for row, value in entries:
            yield _mps_record("", column, row, _number(value))
    yield from ("RHS", *sides)
    if ranges:
        yield from ("RANGES", *ranges)
    if bounds := [
        _mps_record(kind, bound_set, column, word)
        for column, lower, upper in zip(columns, problem.lower.tolist(), problem.upper.tolist(), strict=True)
        for kind, word in _mps_bounds(lower, upper)
    ]:
        yield from ("BOUNDS", *bounds)
    yield "ENDATA"


def _mps_record(kind: str, first: str, second: str, number: str) -> str:
    return f" {kind:2} {first:8}  {second:8}  {number:>12}".rstrip()


def _mps_row(name: str, lower: float, upper: float) -> tuple[str, float, str]:
    """A row's type, right-hand side and range. A free row is not an N row, since readers drop those."""
    if lower == upper:
        return "E", lower, ""
    if lower == -math.inf:
        return "L", upper, ""
    if upper == math.inf:
        return "G", lower, ""
    if lower > upper:
        raise FormatError(f"MPS cannot hold the crossed bounds of row {quoted(name)}, but the LP format can")
    width = EXACT.subtract(exact(upper), exact(lower))
    if float(width) >= INFINITE_BOUND:
        cause = f"the range of row {quoted(name)} would be read as infinite in MPS, but not in the LP format"
        raise FormatError(cause)
    # The right-hand side is the bound nearer to 0, so that a reader that adds in doubles loses least.
    from_lower = abs(lower) <= abs(upper)
    for word in (_number(float(width)), *(str(Context(digits).plus(width)) for digits in range(17, 40))):
        value = read_number(word)
        reaches = add(lower, value) == upper if from_lower else add(upper, -value) == lower
        if reaches and value < INFINITE_BOUND:
            break
    else:
        word = str(width)
    return ("G", lower, word) if from_lower else ("L", upper, word)


def _mps_bounds(lower: float, upper: float) -> Iterator[tuple[str, str]]:
    if lower == upper:
        yield "FX", _number(lower)
        return
    if lower == -math.inf:
        yield "FR" if upper == math.inf else "MI", ""
    elif lower or upper < 0:
        yield "LO", _number(lower)
    if upper < math.inf:
        yield "UP", _number(upper)


def _is_lp_name(name: str) -> bool:
    """Whether readers take a word as one name, and not as a number or a keyword."""
    return (
        bool(_LP_NAME.fullmatch(name))
        and name.lower() not in _LP_RESERVED
        and not looks_like_arithmetic(name)
        and "," not in name.partition("(")[0] + name.rpartition(")")[2]
        and not name.endswith((UPPER_HALF, CONSTANT))
    )


def _lp_lines(problem: Problem) -> Iterator[str]:
    """The lines of the LP format. The objective names every column, since that numbers the columns."""
    columns = problem.column_names
    costs = list(zip(columns, problem.cost.tolist(), strict=True))
    bounds = list(filter(None, map(_lp_bound, columns, problem.lower.tolist(), problem.upper.tolist())))
    if problem.offset:
        costs.append((CONSTANT, problem.offset))
        bounds.append(_lp_bound(CONSTANT, 1, 1))
    yield name_line("\\Problem name:", problem)
    yield "Maximize" if problem.maximise else "Minimize"
    yield from _lp_statement(unused_name("obj", problem.row_names), costs)
    yield "Subject To"
    rows = _entries(problem.matrix.transposed(), columns)
    for name, terms, lower, upper in zip(
        problem.row_names, rows, problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True
    ):
        terms = terms or [(column, 0.0) for column in columns[:1]]
        if lower == upper:
            yield from _lp_statement(name, terms, f"= {_number(lower)}")
        elif lower == -math.inf:
            yield from _lp_statement(name, terms, f"<= {_number(upper)}")
        else:
            yield from _lp_statement(name, terms, f">= {_number(lower)}")
            if upper < math.inf:
                yield from _lp_statement(name + UPPER_HALF, terms, f"<= {_number(upper)}")
    if bounds:
        yield from ("Bounds", *bounds)
    yield "End"


def _lp_statement(name: str, terms: list[tuple[str, float]], *comparison: str) -> Iterator[str]:
    """The objective or a row, wrapped into lines."""
    line = f" {name}:"
    for index, part in enumerate([*(_lp_term(*term) for term in terms), *comparison]):
        if not index:
            part = part.removeprefix("+ ")
        elif len(line) + len(part) >= _LP_WIDTH:
            yield line
            line = "  "
        line += " " + part
    yield line


def _lp_term(column: str, value: float) -> str:
    sign = "-" if value < 0 else "+"
    return f"{sign} {column}" if abs(value) == 1 else f"{sign} {_number(abs(value))} {column}"


def _lp_bound(column: str, lower: float, upper: float) -> str:
    """A column's line in Bounds, or "" if the column has the default bounds."""
    if lower == upper:
        return f" {column} = {_number(lower)}"
    if upper < math.inf:
        return f" {'-inf' if lower == -math.inf else _number(lower)} <= {column} <= {_number(upper)}"
    if lower == -math.inf:
        return f" {column} free"
    return f" {column} >= {_number(lower)}" if lower else ""
