"""The text of a program: its statements, their operands and its strings."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cellsim.errors import InputError

MOST_CHARACTERS = 16 << 20
"""The limit on a source file, and on all the text that macros and repetitions expand to."""

NAME = r"[A-Za-z_.$][A-Za-z0-9_.$]*"
STRING = r'"(?:[^"\\\n]|\\.)*+"'
CHARACTER = r"'(?:\\[^\n]|[^\\\n])'?"

_PIECE = re.compile(rf"{STRING}|{CHARACTER}|#[^\n]*|/\*.*?(?:\*/|\Z)|[^\"'#/;\n]+|.", re.DOTALL)
_OPERAND_PIECE = re.compile(rf"{STRING}|{CHARACTER}|[^\"'(),]+|.")
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|[xX][0-9a-fA-F]+|.)", re.DOTALL)
_ESCAPES = {b"b": 8, b"t": 9, b"n": 10, b"v": 11, b"f": 12, b"r": 13}
_LONGEST_QUOTATION = 60


class AssemblyError(InputError):
    """A program that cannot be assembled. The message names the line."""


class StatementError(Exception):
    """A fault in the statement at hand. `blaming` adds the line, which makes it an `AssemblyError`."""


class Place(NamedTuple):
    """Where a statement was written."""

    file: str
    line: int
    caller: Place | None = None
    """For a statement of a macro, the outermost call."""

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}"
        return f"{place} (in a macro called at {self.caller})" if self.caller else place


class Statement(NamedTuple):
    """Labels and an instruction or directive, without comments."""

    text: str
    place: Place


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """Report a fault inside the block as an error at `place`."""
    try:
        yield
    except StatementError as error:
        raise AssemblyError(f"{place}: {error}") from None
    except RecursionError:
        raise AssemblyError(f"{place}: an expression is nested too deeply, or defined by itself") from None


def quoted(text: str) -> str:
    """A piece of source for a message, shortened if it is long."""
    text = text.strip()
    return repr(text if len(text) <= _LONGEST_QUOTATION else text[:_LONGEST_QUOTATION] + "...")


def read_bytes(path: Path, limit: int = MOST_CHARACTERS) -> bytes:
    """The contents of an ordinary file of at most `limit` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decoded(data: bytes) -> str:
    """The text of a source file. Bytes that are not UTF-8 pass into strings unchanged."""
    return data.decode("utf-8-sig", "surrogateescape")


def split_statements(text: str, file: str) -> Iterator[Statement]:
    """The statements of a text, which line ends and semicolons separate."""
    line = 1
    pieces: list[str] = []
    for match in _PIECE.finditer(text + "\n"):
        piece = match[0]
        if piece in ("\n", ";"):
            if statement := "".join(pieces).strip():
                yield Statement(statement, Place(file, line))
            pieces.clear()
        elif piece == '"':
            raise AssemblyError(f"{Place(file, line)}: a string has no closing quote")
        elif piece.startswith("/*"):
            if not piece[2:].endswith("*/"):
                raise AssemblyError(f"{Place(file, line)}: a comment has no closing */")
            if "\n" in piece and (statement := "".join(pieces).strip()):
                yield Statement(statement, Place(file, line))
                pieces.clear()
            pieces.append(" ")
        elif not piece.startswith("#"):
            pieces.append(piece)
        line += piece.count("\n")


def split_operands(text: str) -> list[str]:
    """The parts of a text between the commas that are outside strings and parentheses."""
    if not text.strip():
        return []
    operands: list[list[str]] = [[]]
    depth = 0
    for piece in _OPERAND_PIECE.findall(text):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and depth <= 0:
            operands.append([])
        else:
            operands[-1].append(piece)
    return ["".join(pieces).strip() for pieces in operands]


def unescaped(text: str) -> bytes:
    """The bytes that the inside of a string stands for."""

    def byte(match: re.Match[bytes]) -> bytes:
        escape = match[1]
        if escape[0] in b"01234567":
            return bytes([int(escape, 8) & 0xFF])
        if len(escape) > 1:
            return bytes([int(escape[1:][-2:], 16)])
        return bytes([_ESCAPES.get(escape, escape[0])])

    try:
        return _ESCAPE.sub(byte, text.encode("utf-8", "surrogateescape"))
    except UnicodeEncodeError:
        raise StatementError("a string holds a character that has no encoding") from None


def string_value(operand: str) -> bytes:
    """The bytes of an operand that is a string, or several strings side by side."""
    if not re.fullmatch(rf"(?:{STRING}\s*)+", operand):
        raise StatementError(f"expected a string in double quotes, not {quoted(operand)}")
    return b"".join(unescaped(string[1:-1]) for string in re.findall(STRING, operand))
