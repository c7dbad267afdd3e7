"""From what the user names, a file, an example or a generator, to a problem."""

import os
import re
from importlib.resources import files
from importlib.resources.abc import Traversable

from cellsim.errors import InputError
from solvers.lp.formats.builder import Builder
from solvers.lp.formats.mps_reader import read_mps
from solvers.lp.formats.text import NOT_UTF_8, STANDARD_INPUT, Text, decode, read_text
from solvers.lp.generators import parse_generator
from solvers.lp.problem import Problem

Source = str | os.PathLike[str] | Problem

_LP_START = re.compile(r"(min|max)(imi[sz]e|imum)?\b|subject\s+to\b|such\s+that\b|s\.?t\b", re.IGNORECASE)
_MPS_START = re.compile(r"(NAME|ROWS|OBJSEN(SE?)?|OBJNAME)\b", re.IGNORECASE)
# What another code page looks like: a run of accents, or a symbol other than the euro, pound or degree.
_GARBLED = re.compile(r"[^ -~]{3}|[^ -~\w\u20ac\xa3\xb0]")


def load(source: Source) -> Problem:
    """Read a file, "-" (standard input) or "example:NAME", or run a generator.

    Anything unusable is an `InputError` of one line.
    """
    if isinstance(source, Problem):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem is a path, a generator's name or a Problem, not {type(source).__name__}")
    if isinstance(source, str) and (generator := parse_generator(source)):
        return generator.build()
    path = os.fspath(source)
    if re.match(r"[\w-]{2,}:|(dense|klee-minty|examples?)$", path) and not os.path.exists(path):
        return _read(_example(path))
    return _read(read_text(source))


def load_standard_input(content: bytes) -> Problem:
    """The problem that "-" gives when standard input holds `content`."""
    return _read(decode(STANDARD_INPUT, content))


def example_names() -> list[str]:
    """The words that name the examples, such as "example:foundry"."""
    return [f"example:{name}" for name in sorted(_example_files())]


def peek_shape(source: Source) -> tuple[int, int] | None:
    """The rows and columns that a generator would give, without running it. None for anything else."""
    generator = parse_generator(source) if isinstance(source, str) else None
    return generator.shape if generator else None


def _read(text: Text) -> Problem:
    """Read MPS or the LP format, told apart by content."""
    name = re.sub(r"(\.(mps|lp|gz|bz2))+$", "", os.path.basename(text.path), flags=re.IGNORECASE).strip("<>")
    if _is_lp_format(text):
        from solvers.lp.formats.lp_reader import read_lp

        builder = read_lp(text, Builder(name))
    else:
        builder = read_mps(text, lambda: Builder(name))
    if text.encoding == NOT_UTF_8:
        for garbled in filter(_GARBLED.search, (*builder.rows, *builder.columns)):
            builder.warn("the file is not UTF-8, and was read as Windows-1252; check these names", garbled)
    return builder.to_problem()


def _is_lp_format(text: Text) -> bool:
    """Whether the file begins as an LP file does, and not as MPS."""
    commented = False
    for _, line in text.lines():
        start = line.lstrip()
        if _MPS_START.match(start):
            return False
        if _LP_START.match(start):
            return True
        commented |= start.startswith("\\")
        if start[:1] not in ("", "\\", "*"):
            break
    return commented


def _example(spec: str) -> Text:
    kind, _, wanted = spec.partition(":")
    if kind not in ("example", "examples"):
        raise InputError(
            f"{spec}: no such file; the generators are dense:ROWSxCOLUMNS and klee-minty:N, "
            "and example:NAME is an example"
        )
    for name, file in _example_files().items():
        if wanted.lower() in (name, file.name):
            return decode(file.name, file.read_bytes())
    listed = ", ".join(example_names())
    raise InputError(f"{spec}: no such example; there are {listed}")


def _example_files() -> dict[str, Traversable]:
    return {
        file.name.partition(".")[0]: file
        for file in files("solvers").joinpath("examples").iterdir()
        if file.name.endswith((".mps", ".lp"))
    }
