"""Output files, which are checked before the work that fills them, and are never left half written."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from cellsim.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise an `InputError` now if `replacing(path)` would."""
    _check_name(path)
    if not _is_stream(path):
        with write_errors(path), _draft(Path(os.path.realpath(path))) as draft:
            draft.touch(exist_ok=False)


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` when the block ends, and vanishes if the block fails.

    A pipe or a device is written in place. If the reader of a pipe leaves, the block ends without an error.
    """
    _check_name(path)
    if _is_stream(path):
        with write_errors(path), suppress(BrokenPipeError), open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    with write_errors(path), _draft(target) as draft:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def write_text(path: PathLike, text: str) -> None:
    """Replace `path` by `text` in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


@contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        raise InputError(f"{os.fspath(path)}: cannot write it: {cause or error}") from None


def _check_name(path: PathLike) -> None:
    name = os.fspath(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the name of a file")
    if name.endswith(os.sep) or os.path.isdir(name):
        raise InputError(f"{name}: cannot write it: that is a folder")
    if os.path.exists(name) and not os.access(name, os.W_OK):
        raise InputError(f"{name}: cannot write it: it is read-only")


def _is_stream(path: PathLike) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """The name of a temporary file beside `target`. No file of that name outlasts the block."""
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
