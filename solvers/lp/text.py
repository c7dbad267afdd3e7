"""Turn a file into numbered lines, however it was packed and encoded. Every format reads through this."""

import bz2
import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from cellsim.errors import InputError

MAX_BYTES = 512 << 20  # of a file, and of its content once unpacked
MAX_LINE = 1 << 20  # characters
CHUNK = 1 << 20

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {b"PK\x03\x04": "zip", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z"}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f]")
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")  # a byte-order mark, a zero-width space, DOS's end of file


class LineError(InputError):
    """A fault at one line of a file."""

    def __init__(self, path: str, line: int, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return f"{self.path}:{self.line}: {self.cause}"


@dataclass(frozen=True)
class Text:
    """A file's unpacked content, which can be read more than once."""

    path: str
    content: bytes
    encoding: str

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, from 1, and without its ending."""
        stream = io.TextIOWrapper(io.BytesIO(self.content), self.encoding)
        count, unfinished = 0, ""
        while chunk := stream.read(min(CHUNK, MAX_LINE)):
            for mark in _INVISIBLE:
                chunk = chunk.replace(mark, "")
            if control := _CONTROL.search(chunk):
                line = count + 1 + chunk.count("\n", 0, control.start())
                cause = f"not a text file: it holds the control byte 0x{ord(control.group()):02x}"
                raise LineError(self.path, line, cause)
            # What looks the same is read the same: an accent in either Unicode form, a no-break space.
            lines = unicodedata.normalize("NFC", unfinished + chunk).replace("\xa0", " ").split("\n")
            if len(lines[0]) > MAX_LINE:
                raise LineError(self.path, count + 1, f"the line is longer than {MAX_LINE:,} characters")
            unfinished = lines.pop()
            yield from enumerate(lines, count + 1)
            count += len(lines)
        if unfinished:
            yield count + 1, unfinished


def read_text(path: str) -> Text:
    """Read a plain, gzip or bzip2 file, told apart by content."""
    try:
        with open(path, "rb") as file:
            content = _read_limited(path, file)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a directory, not a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    content = _unpack(path, content)
    return Text(path, content, _encoding(path, content))


def quoted(word: str) -> str:
    """A word from a file, fit to stand in a one-line message."""
    return repr(word if len(word) <= 40 else word[:37] + "...")


def _read_limited(path: str, stream: io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(CHUNK):
        if content.tell() + len(chunk) > MAX_BYTES:
            raise InputError(f"{path}: the content is larger than the limit of {MAX_BYTES >> 20} MiB")
        content.write(chunk)
    return content.getvalue()


def _unpack(path: str, content: bytes) -> bytes:
    for magic, kind in _ARCHIVES.items():
        if content.startswith(magic):
            raise InputError(f"{path}: unpack this {kind} file first; only gzip and bzip2 are read directly")
    stream: io.BufferedIOBase
    if content.startswith(b"\x1f\x8b"):
        kind, stream = "gzip", gzip.GzipFile(fileobj=io.BytesIO(content))
    elif re.match(rb"BZh[1-9]", content):
        kind, stream = "bzip2", bz2.BZ2File(io.BytesIO(content))
    else:
        return content
    try:
        return _read_limited(path, stream)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the {kind} data is truncated or damaged") from None


def _encoding(path: str, content: bytes) -> str:
    """The first encoding that fits. A wrong guess at a code page can misspell a name, but not a number."""
    candidates = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not candidates:
        if re.match(rb"([\t-~]\x00){4}", content):
            candidates = ["utf-16-le"]
        elif re.match(rb"(\x00[\t-~]){4}", content):
            candidates = ["utf-16-be"]
        else:
            candidates = ["utf-8", "cp1252", "latin-1"]
    for encoding in candidates:
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for start in range(0, len(content), CHUNK):
                decoder.decode(content[start : start + CHUNK], final=start + CHUNK >= len(content))
        except UnicodeError:
            continue
        return encoding
    raise InputError(f"{path}: the {candidates[0].upper()} text is truncated or damaged")
