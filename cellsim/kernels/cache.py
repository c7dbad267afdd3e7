"""The disk cache. Entries are named by a hash of all that they depend on, so none is ever stale."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

_HEADER = b"cellsim kernel cache 1\n"
_PATIENCE_SECONDS = 60


def folder() -> Path:
    """`$CELLSIM_CACHE`, or else the user's cache folder. It may be deleted at any time."""
    return Path(os.environ.get("CELLSIM_CACHE") or platformdirs.user_cache_path("cellsim")) / "kernels"


def cached(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for `key` before, or gives now. A cache that cannot be used only costs time."""
    name = hashlib.sha256(key.encode()).hexdigest()[:32]
    path = folder() / f"{name}.{kind}"
    if (content := _read(path)) is not None:
        return content
    with _turn(path):
        if (content := _read(path)) is None:
            content = make()
            with contextlib.suppress(OSError):
                _write(path, _sealed(content))
    return content


@functools.cache
def compiler_digest(*patterns: str) -> str:
    """A hash of those files of this package that shape an entry."""
    files = sorted(path for pattern in patterns for path in Path(__file__).parent.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _sealed(content: bytes) -> bytes:
    """With a checksum in front: damaged machine code must never run."""
    return _HEADER + hashlib.sha256(content).digest() + content


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        content = stored[len(_sealed(b"")) :]
        if stored == _sealed(content):
            return content
    return None


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Of several processes that miss an entry, as a sweep's workers do, one makes it and the others wait."""
    import filelock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # A timeout is an OSError.
            locks = path.parent.with_name("locks")
            locks.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(locks / path.name, timeout=_PATIENCE_SECONDS))
        yield


def _write(path: Path, content: bytes) -> None:
    """Write by renaming, so that another process sees the whole entry or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(content)
        draft.replace(path)
