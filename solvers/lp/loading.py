"""From what the user names, a file or a generator, to a problem."""

import os
import re
from collections.abc import Callable

from cellsim.errors import InputError
from solvers.lp.generators import parse_generator
from solvers.lp.model import Model, Number, read_double
from solvers.lp.mps import read_mps
from solvers.lp.problem import Problem
from solvers.lp.text import LineError, Text, read_text

Source = str | os.PathLike[str] | Problem

_LP_FORMAT = re.compile(r"\\|(min|max)(imi[sz]e|imum)?\b|subject to\b", re.IGNORECASE)


def load(source: Source) -> Problem:
    """Read a file or run a generator. Anything unusable is an `InputError` of one line."""
    opened = open_source(source, read_double)
    return opened if isinstance(opened, Problem) else opened.to_problem()


def peek_shape(source: Source) -> tuple[int, int] | None:
    """The rows and columns that a generator would give, without running it. None for anything else."""
    generator = parse_generator(source) if isinstance(source, str) else None
    return generator.shape if generator else None


def open_source(source: Source, read_number: Callable[[str], Number]) -> Problem | Model:
    """A file's model, with its decimals read by `read_number`, or the problem that needs no reading."""
    if isinstance(source, Problem):
        return source
    if isinstance(source, str) and (generator := parse_generator(source)):
        return generator.build()
    path = os.fspath(source)
    if not path or "\0" in path:
        raise InputError(f"{path!r} is not the name of a file")
    if re.match(r"[\w-]{2,}:|(dense|klee-minty)$", path) and not os.path.exists(path):
        raise InputError(f"{path}: no such file; the generators are dense:ROWSxCOLUMNS and klee-minty:N")
    text = read_text(path)
    _refuse_lp_format(text)
    name = re.sub(r"(\.(mps|gz|bz2))+$", "", os.path.basename(path), flags=re.IGNORECASE)
    return read_mps(text, lambda: Model(name, read_number))


def _refuse_lp_format(text: Text) -> None:
    for number, line in text.lines():
        if _LP_FORMAT.match(line.lstrip()):
            raise LineError(text.path, number, "this is the CPLEX LP format, which is not supported: use MPS")
        if line.strip():
            return
