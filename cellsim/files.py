"""Output files: checked before the work that fills them, and never left half written."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from cellsim.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise an `InputError` now if `replacing(path)` would."""
    with _explained(path):
        target = _target(path)
        if not _is_stream(target):
            draft = _draft(target)
            draft.touch(exist_ok=False)
            draft.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` when the block ends, and vanishes if the block fails."""
    with _explained(path):
        target = _target(path)
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
            return
        draft = _draft(target)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Replace `path` by `text` in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


def _target(path: PathLike) -> Path:
    name = os.fspath(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the name of a file")
    if name.endswith(os.sep) or os.path.isdir(name):
        raise InputError(f"{name}: cannot write it: that is a folder")
    if os.path.exists(name) and not os.access(name, os.W_OK):
        raise InputError(f"{name}: cannot write it: it is read-only")
    return Path(name) if _is_stream(Path(name)) else Path(os.path.realpath(name))


def _is_stream(target: Path) -> bool:
    """A pipe or a device is written in place."""
    return target.exists() and not target.is_file()


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        raise InputError(f"{os.fspath(path)}: cannot write it: {cause or error}") from None
