"""The numbered lines of a file, however it was compressed and encoded. Every reader starts here."""

import bz2
import codecs
import gzip
import io
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from typing import IO, Any

import numpy as np

from cellsim.errors import InputError
from cellsim.files import PathLike
from cellsim.progress import Update, progress

MAX_BYTES = 512 << 20  # of a file, and of its content once unpacked
MAX_LINE = 16 << 20  # characters: enough for a row of a million terms
LIMITS = {"rows": 250_000, "columns": 1_000_000, "terms": 10_000_000, "digits in a number": 1000}
"""A file beyond these would take minutes to read, so it is refused unless the user lifts them."""
CHUNK = 1 << 20
STANDARD_INPUT = "<stdin>"
NOT_UTF_8 = "utf-8+cellsim-windows-1252"  # UTF-8 where it is valid, and Windows-1252 elsewhere

_UNMEASURED_CHUNKS = 64
_WORDS_IN_A_TERM = 3  # a sign, a number and a column; or in MPS a column, a row and a number
_BLANK, _OPERATOR, _LETTER = range(3)
_BYTE_CLASSES = bytearray([_BLANK] * 33 + [_LETTER] * 223)
for _byte in b"+-<>=;":
    _BYTE_CLASSES[_byte] = _OPERATOR
_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {
    "zip": rb"PK\x03\x04",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf",
    "tar": rb"(?=.{,256}\x00).{257}ustar[\x00 ]",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f]")
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")  # a byte-order mark, a zero-width space, DOS's end of file


class FormatError(Exception):
    """Why a line cannot be used. The reader adds the file, and the line's number unless one is given."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class LimitError(FormatError):
    """A file is beyond one of `LIMITS`."""


class LineError(InputError):
    """An error at one line of a file. Its arguments are the path, the line's number and the cause."""

    def __str__(self) -> str:
        return "{}:{}: {}".format(*self.args)


@dataclass(frozen=True)
class Text:
    """A file's unpacked content, which can be read more than once."""

    path: str
    content: bytes
    encoding: str  # or NOT_UTF_8

    @property
    def ends_in_newline(self) -> bool:
        """Whether the last line is finished."""
        return self.content[-4:].rstrip(b"\0").endswith((b"\n", b"\r"))

    def lines(self, update: Update | None = None) -> Iterator[tuple[int, str]]:
        """Each line that is not empty, with its number, from 1, and without its ending."""
        encoding, _, errors = self.encoding.partition("+")
        stream = io.TextIOWrapper(io.BytesIO(self.content), encoding, errors or "strict")
        count = 0
        while chunk := stream.read(min(CHUNK, MAX_LINE)):
            last = len(chunk) - chunk.rfind("\n") - 1
            rest = stream.readline(MAX_LINE + 1 - last)
            too_long = last + len(rest.rstrip("\n")) > MAX_LINE
            chunk += rest
            for mark in _INVISIBLE:
                chunk = chunk.replace(mark, "")
            if control := _CONTROL.search(chunk):
                line = count + 1 + chunk.count("\n", 0, control.start())
                raise LineError(self.path, line, _not_text(ord(control.group())))
            if too_long:
                line = count + 1 + chunk.count("\n", 0, -1)
                raise LineError(self.path, line, f"the line is longer than {MAX_LINE:,} characters")
            if not chunk.isascii():  # what looks the same is read the same
                chunk = unicodedata.normalize("NFC", chunk).replace("\xa0", " ")
                chunk = chunk.replace("\u2028", "\n").replace("\u2029", "\n")
            if not chunk.isspace():
                yield from filter(itemgetter(1), enumerate(chunk.split("\n"), count + 1))
            count += chunk.count("\n")
            if update:
                update(f"reading {self.path}", stream.buffer.tell())

    def parse(self, parse_line: Callable[[str], None], finish: Callable[[], None]) -> None:
        """Give each line that is not blank to a parser, and say where any `FormatError` arose."""
        number = 1
        try:
            with progress(len(self.content)) as update:
                for number, line in self.lines(update):  # noqa: B007
                    if not line.isspace():
                        parse_line(line)
            finish()
        except FormatError as error:
            raise LineError(self.path, number, str(error)) from error


def read_text(source: PathLike) -> Text:
    """Read a plain, gzip or bzip2 file, told apart by content. The string "-" is standard input."""
    path = STANDARD_INPUT if source == "-" else os.fspath(source)
    if not path or "\0" in path:
        raise InputError(f"{path!r} is not the name of a file")
    try:
        if source == "-":
            content = _join(_chunks(path, _standard_input()))
        else:
            with open(path, "rb") as file:
                _check_size(path, os.fstat(file.fileno()).st_size)
                content = _join(_chunks(path, file))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a directory, not a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return decode(path, content)


def decode(path: str, content: bytes) -> Text:
    """The text of a file's bytes."""
    content = _unpack(path, content)
    return Text(path, content, _encoding(path, content))


def check_limit(what: str, count: float) -> None:
    """Refuse a count that is beyond its limit, unless the user has lifted the limits."""
    if count > LIMITS[what] and os.environ.get("CELLSIM_READ_LIMITS", "").lower() != "off":
        raise LimitError(
            f"the file has more than the limit of {LIMITS[what]:,} {what}; "
            "to read it all the same, set CELLSIM_READ_LIMITS=off in the environment"
        )


def quoted(word: str) -> str:
    """A word from a file, fit to stand in a one-line message."""
    return repr(word if len(word) <= 40 else word[:37] + "...")


def _not_text(byte: int) -> str:
    return f"not a text file: it holds the control byte 0x{byte:02x}"


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.closed:
        raise InputError(f"{STANDARD_INPUT}: standard input is closed")
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer
    return io.BytesIO(sys.stdin.read(MAX_BYTES + 1).encode())  # a program has put text in its place


def _check_size(path: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path}: the content is larger than the limit of {MAX_BYTES >> 20} MiB")


def _chunks(path: str, stream: IO[bytes]) -> Iterator[bytes]:
    """A stream's bytes. They are measured as they come, so that too large a file is refused unparsed."""
    size = 0
    words = 0
    with progress() as update:
        while chunk := stream.read(CHUNK):
            if not size and chunk.startswith(bytes(8)):
                raise LineError(path, 1, _not_text(0))
            size += len(chunk)
            words += _count_words(chunk)
            _check_size(path, size)
            try:
                check_limit("terms", words / _WORDS_IN_A_TERM)
            except LimitError as error:
                raise InputError(f"{path}: {error}") from None
            update(f"loading {path}: {size >> 20} MiB")
            yield chunk


def _count_words(chunk: bytes) -> int:
    """The names, numbers and operators in some text. Without its zero bytes, UTF-16 counts as ASCII does."""
    classes = np.frombuffer(chunk.translate(_BYTE_CLASSES, b"\0"), np.uint8)
    is_letter = classes == _LETTER
    return int(np.count_nonzero(classes == _OPERATOR) + np.count_nonzero(is_letter[1:] > is_letter[:-1]))


def _join(chunks: Iterable[bytes]) -> bytes:
    """The chunks as one. Unlike `bytes.join`, this holds the content only once."""
    content = io.BytesIO()
    content.writelines(chunks)
    return content.getvalue()


def _unpack(path: str, content: bytes) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = _decompress(path, "gzip", gzip.open, content)
    elif re.match(rb"BZh[1-9]", content):
        content = _decompress(path, "bzip2", bz2.open, content)
    for kind, signature in _ARCHIVES.items():
        if re.match(signature, content, re.DOTALL):
            raise InputError(f"{path}: unpack this {kind} file first; only gzip and bzip2 are read directly")
    return content


def _decompress(path: str, kind: str, opener: Callable[[IO[bytes]], Any], packed: bytes) -> bytes:
    """Decompress. Large content is measured before it is kept, so that a small file cannot fill memory."""
    try:
        chunks = _chunks(path, opener(io.BytesIO(packed)))
        start = _join(islice(chunks, _UNMEASURED_CHUNKS))
        if not sum(map(len, chunks)):
            return start
        del start
        return _join(_chunks(path, opener(io.BytesIO(packed))))
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the {kind} data is truncated or damaged") from None


def _encoding(path: str, content: bytes) -> str:
    """The content's encoding. A wrong guess at a code page can misspell a name, but not a number."""
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if re.match(rb"([\t-~]\x00){4}", content):
        encoding = "utf-16-le"
    elif re.match(rb"(\x00[\t-~]){4}", content):
        encoding = "utf-16-be"
    try:
        content.decode(encoding)
    except UnicodeError:
        if encoding == "utf-8":
            return NOT_UTF_8
        raise InputError(f"{path}: the {encoding.upper()} text is truncated or damaged") from None
    return encoding


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(NOT_UTF_8.partition("+")[2], _as_windows_1252)
