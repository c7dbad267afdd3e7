"""From what the user names, a file, an example or a generator, to a problem."""

import os
import re
from collections.abc import Callable
from importlib.resources import files

from cellsim.errors import InputError
from solvers.lp.formats.builder import Model, Number, read_double
from solvers.lp.formats.lp_reader import is_lp_format, read_lp
from solvers.lp.formats.mps_reader import read_mps
from solvers.lp.formats.text import NOT_UTF_8, Text, decode, read_text
from solvers.lp.generators import parse_generator
from solvers.lp.problem import Problem

Source = str | os.PathLike[str] | Problem

# What another code page looks like: a run of accents, or a symbol other than the euro, pound or degree.
_GARBLED = re.compile(r"[^ -~]{3}|[^ -~\w\u20ac\xa3\xb0]")


def load(source: Source) -> Problem:
    """Read a file, "-" (standard input) or "example:NAME", or run a generator.

    Anything unusable is an `InputError` of one line.
    """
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
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem is a path, a generator's name or a Problem, not {type(source).__name__}")
    if isinstance(source, str) and (generator := parse_generator(source)):
        return generator.build()
    path = os.fspath(source)
    if re.match(r"[\w-]{2,}:|(dense|klee-minty|examples?)$", path) and not os.path.exists(path):
        return read_model(_example(path), read_number)
    return read_model(read_text(source), read_number)


def read_model(text: Text, read_number: Callable[[str], Number] = read_double) -> Model:
    """Read MPS or the LP format, told apart by content."""
    name = re.sub(r"(\.(mps|lp|gz|bz2))+$", "", os.path.basename(text.path), flags=re.IGNORECASE).strip("<>")
    if is_lp_format(text):
        model = read_lp(text, Model(name, read_number))
    else:
        model = read_mps(text, lambda: Model(name, read_number))
    if text.encoding == NOT_UTF_8:
        for garbled in filter(_GARBLED.search, (*model.rows, *model.columns)):
            model.warn("the file is not UTF-8, and was read as Windows-1252; check these names", garbled)
    return model


def _example(spec: str) -> Text:
    kind, _, wanted = spec.partition(":")
    if kind not in ("example", "examples"):
        raise InputError(
            f"{spec}: no such file; the generators are dense:ROWSxCOLUMNS and klee-minty:N, "
            "and example:NAME is an example"
        )
    examples = {
        file.name.partition(".")[0]: file
        for file in files("solvers").joinpath("examples").iterdir()
        if file.name.endswith((".mps", ".lp"))
    }
    for name, file in examples.items():
        if wanted.lower() in (name, file.name):
            return decode(file.name, file.read_bytes())
    listed = ", ".join(f"example:{name}" for name in sorted(examples))
    raise InputError(f"{spec}: no such example; there are {listed}")
