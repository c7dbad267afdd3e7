"""The progress of long work: a bar on a terminal or in a notebook, and an occasional plain line in a log.

Any code may report its progress, and need not know whether someone is watching:

    with progress(total=size) as update:
        for chunk in chunks:
            ...
            update(f"reading {name}", bytes_read)

Nothing is shown except inside `showing_progress()`. The command line opens that block around every command,
so the same code is silent when it is called from Python. Progress never goes to standard output.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LOG_SECONDS = 10.0
"""The time between two lines in a log."""


class Update(Protocol):
    """Reports what is being done, and how much of the total is done. A call takes some microseconds."""

    def __call__(self, text: str, done: float = 0, /) -> None: ...


@contextmanager
def showing_progress(shown: bool = True) -> Iterator[None]:
    """Show, or hide, all progress that is reported in the block."""
    token = _display.set(_Display() if shown else None)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def progress(total: float | None = None, *, delay: float = 1.0) -> Iterator[Update]:
    """Give the function by which one piece of work reports its progress. Blocks may be nested.

    `total` is the amount of work in any unit, or None if it is not known. The bar appears at the first
    update after `delay` seconds, so short work shows nothing, and it vanishes when the block ends.
    """
    display = _display.get()
    if display is None:
        yield lambda text, done=0: None
    elif display.has_bars:
        with display.bar(total, delay) as update:
            yield update
    else:
        yield _log(total)


def _log(total: float | None) -> Update:
    due = time.monotonic() + _LOG_SECONDS

    def update(text: str, done: float = 0) -> None:
        nonlocal due
        if time.monotonic() >= due and done != total and sys.stderr:
            due = time.monotonic() + _LOG_SECONDS
            share = f" ({done / total:.0%})" if total else ""
            print(_printable(text) + share, file=sys.stderr, flush=True)

    return update


def _printable(text: str) -> str:
    """A name from the user's file must not control the terminal."""
    return text if text.isprintable() else repr(text)


class _Display:
    """The bars of all work in progress, one below the other."""

    def __init__(self) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._in_notebook = hasattr(shell, "kernel")
        self._notebook_output: Any = None
        self.has_bars = self._in_notebook or bool(sys.stderr and sys.stderr.isatty())

    @contextmanager
    def bar(self, total: float | None, delay: float) -> Iterator[Update]:
        due = time.monotonic() + delay
        task: TaskID | None = None

        def update(text: str, done: float = 0) -> None:
            nonlocal task
            if time.monotonic() < due:
                return
            if task is None:
                task = self._bars.add_task(_printable(text), total=total, completed=int(done))
            self._bars.update(task, description=_printable(text), completed=done)
            self._draw()

        try:
            yield update
        finally:
            if task is not None:
                self._bars.remove_task(task)
                self._draw()

    @cached_property
    def _bars(self) -> Progress:
        """Made on first use, since importing Rich takes longer than many a command."""
        from rich import progress as bars
        from rich.console import Console

        return bars.Progress(
            bars.BarColumn(20),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
            bars.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            speed_estimate_period=3600,
            # Rich prints above the bars what is written meanwhile, but on standard error.
            redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
        )

    def _draw(self) -> None:
        bars = self._bars
        if self._in_notebook:  # Rich's own live display would need ipywidgets there.
            from IPython.display import Pretty, display

            content = bars.make_tasks_table(bars.tasks) if bars.tasks else Pretty("")
            if self._notebook_output is None:
                self._notebook_output = display(content, display_id=True)
            self._notebook_output.update(content)
        elif bars.tasks:
            bars.start()
        else:
            bars.stop()


_display: ContextVar[_Display | None] = ContextVar("display", default=None)
