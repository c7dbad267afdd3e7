"""Results go to standard output; progress and notices go to standard error."""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from cellsim.analysis.tables import format_table

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.1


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
def working() -> Iterator[Callable[[str], None]]:
    """Say when code is being compiled, and give a function that shows the progress of a long run.

    Progress is one line that is redrawn, so only a terminal gets it.
    """
    from cellsim.kernels.host.jit import announce

    with ExitStack() as stack:
        display = _Display(stack)
        stack.enter_context(announce(display.compiling))
        yield display.progress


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


class _Display:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._terminal = sys.stderr.isatty()
        self._due = time.monotonic() + _QUIET_SECONDS
        self._redraw: Callable[[str], None] | None = None
        self._said_compiling = False

    def compiling(self, name: str) -> None:
        if not self._said_compiling:
            self._said_compiling = True
            notice("Compiling kernels. They are cached, so later runs start at once.")
        self._show(f"compiling {name}")

    def progress(self, text: str) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + _REDRAW_SECONDS
            self._show(text)

    def _show(self, text: str) -> None:
        if not self._terminal:
            return
        if self._redraw is None:
            from rich.console import Console

            status = self._stack.enter_context(Console(stderr=True).status(""))
            self._redraw = status.update
        self._redraw(text)
