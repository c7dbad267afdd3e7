"""The host's wall clock, which stands still while this thread compiles. Time limits are measured by it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Pauses(threading.local):
    seconds = 0.0
    """The time that this thread has spent on compiling."""


_pauses = _Pauses()


def host_clock() -> float:
    """The seconds since an arbitrary moment, without those of compiling."""
    return time.monotonic() - _pauses.seconds


@contextmanager
def compiling() -> Iterator[None]:
    """Leave the time of a block out of `host_clock`. Blocks may be nested."""
    before = host_clock()
    try:
        yield
    finally:
        _pauses.seconds += host_clock() - before
