"""Results go to standard output; progress and notices go to standard error."""

import json
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cellsim.analysis.tables import format_table
from cellsim.progress import Update, progress

_QUIET_SECONDS = 1.0


def print_json(record: object) -> None:
    """Print `record` as strict JSON on one line."""
    print(json.dumps(record, allow_nan=False))


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[object]], *, left: Sequence[int] = (0,)
) -> None:
    """Print plain columns. Those numbered in `left` are aligned left, the others right."""
    print(format_table(header, rows, left=left))


def notice(text: str) -> None:
    """Tell the user something that is not part of the result."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def working() -> Iterator[Update]:
    """Say when kernels are being compiled, and give the function that shows the progress of a long run."""
    from cellsim.kernels.host.jit import announce

    compiled: list[str] = []

    def on_compile(name: str) -> None:
        if not compiled:
            notice("Compiling kernels. They are cached, so later runs start at once.")
        compiled.append(name)
        update(f"compiling {name}")

    with progress(delay=_QUIET_SECONDS) as update, announce(on_compile):
        yield update


@contextmanager
def interruptible(message: str) -> Iterator[threading.Event]:
    """In the block, the first Ctrl-C only sets the event and shows `message`. The second acts as usual."""
    event, usual = threading.Event(), signal.getsignal(signal.SIGINT)

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        event.set()
        os.write(2, f"\n{message}\n".encode())  # `print` may be the very call that was interrupted

    ours = callable(usual) and threading.current_thread() is threading.main_thread()
    if ours:
        signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield event
    finally:
        if ours:
            signal.signal(signal.SIGINT, usual)
