"""Write a problem to a file that reads back equal."""

import bz2
import gzip
import io
import os
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np

from cellsim.errors import InputError
from cellsim.files import PathLike, replacing
from solvers.lp.formats import lp_writer, mps_writer
from solvers.lp.formats.builder import INFINITE_BOUND, INFINITE_COEFFICIENT, Fault, some
from solvers.lp.formats.names import fit_names
from solvers.lp.problem import Problem

_WRITERS = {
    "mps": (mps_writer.fits, mps_writer.lines),
    "lp": (lp_writer.fits, lp_writer.lines),
}


def write_problem(problem: Problem, path: PathLike) -> tuple[str, ...]:
    """Replace `path` by the problem. Its ending is .mps or .lp, and then perhaps .gz or .bz2.

    A name that the format cannot hold is changed, and the warnings returned say so. A number that it cannot
    hold is an `InputError`.
    """
    kind, packing = output_format(path)
    fits, lines = _WRITERS[kind]
    rows, columns = fit_names(problem.row_names, fits), fit_names(problem.column_names, fits)
    try:
        check_numbers(problem)
        text = lines(replace(problem, row_names=tuple(rows), column_names=tuple(columns)))
        with replacing(path) as file, ExitStack() as stack:
            stream: IO[bytes] | io.BufferedIOBase = file
            if packing == "gz":
                stream = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
            elif packing == "bz2":
                stream = stack.enter_context(bz2.BZ2File(file, "wb"))
            while block := list(islice(text, 4096)):
                stream.write("\n".join([*block, ""]).encode())
    except Fault as fault:
        raise InputError(f"{os.fspath(path)}: cannot write it: {fault}") from None
    warnings = []
    for what, old, new in (("rows", problem.row_names, rows), ("columns", problem.column_names, columns)):
        if changes := [
            f"{before} -> {after}" for before, after in zip(old, new, strict=True) if before != after
        ]:
            warnings.append(f"{what} are renamed to suit the {kind.upper()} format: {some(changes)}")
    return tuple(warnings)


def output_format(path: PathLike) -> tuple[str, str | None]:
    """The format and the packing that a file's ending asks for."""
    if not (ending := re.search(r"\.(mps|lp)(?:\.(gz|bz2))?\Z", os.fspath(path).lower())):
        raise InputError(f"{os.fspath(path)}: the name must end in .mps or .lp, and then perhaps .gz or .bz2")
    return ending[1], ending[2]


def check_numbers(problem: Problem) -> None:
    """Raise a `Fault` for a number that no file can hold."""
    for what, limit, arrays in (
        ("bound", INFINITE_BOUND, (problem.lower, problem.upper, problem.row_lower, problem.row_upper)),
        (
            "coefficient",
            INFINITE_COEFFICIENT,
            (problem.matrix.values, problem.cost, np.array([problem.offset])),
        ),
    ):
        for array in arrays:
            for value in array[np.isfinite(array) & (np.abs(array) >= limit)]:
                raise Fault(f"the {what} {value:g} would be read as infinite, as all from {limit:g} up are")
