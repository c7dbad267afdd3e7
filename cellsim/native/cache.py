"""The disk cache of compiled code.

An entry is named by a hash of all that it depends on, so it is never stale. An entry also holds a checksum,
so a damaged one is made again and is never used.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

from cellsim.native.clock import compiling

_LOCK_TIMEOUT_SECONDS = 60
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """The stored entry for `key`, or else a new one from `make`. An unusable cache only costs time."""
    path = _path(kind, key)
    content = _read(path)
    if content is None:
        with compiling(), _locked(path.parents[1] / "locks" / path.name):
            content = _read(path)
            if content is None:
                content = make()
                _write(path, content)
    return content


def is_cached(kind: str, key: str) -> bool:
    """Whether there is an entry for `key`."""
    return os.path.exists(_path(kind, key))


def _path(kind: str, key: str) -> Path:
    folder = Path(os.environ.get("CELLSIM_CACHE") or platformdirs.user_cache_path("cellsim"))
    digest = hashlib.sha256(f"{sys.version} {key}".encode()).hexdigest()
    return folder / "kernels" / f"{digest[:32]}.{kind}"


@functools.cache
def source_digest(*patterns: str) -> str:
    """A hash of the source files that match the patterns, which are relative to the `cellsim` package.

    Call this on import, so that it is the digest of the running code even if the files change later.
    """
    package = Path(__file__).parents[1]
    files: list[Path] = []
    for pattern in patterns:
        matches = sorted(package.glob(pattern))
        if not matches:
            raise FileNotFoundError(f"{package / pattern} is missing")
        files += matches
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if stored.startswith(_checksum(path, content)):
            return content
    return None


def _write(path: Path, content: bytes) -> None:
    """Write by renaming, so that another process sees the whole entry or none of it."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)


@contextlib.contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """When several processes miss an entry, as a sweep's workers do, one makes it and the others wait."""
    import filelock  # It is slow to import, and only a miss needs it.

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # A timeout is an OSError.
            lock.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(lock, timeout=_LOCK_TIMEOUT_SECONDS))
        yield
