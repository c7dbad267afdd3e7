"""A sweep's progress: a bar on a terminal or in a notebook, and now and then a line in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

Show = Callable[[int, int], None]
"""Takes the points done, and how many of them failed."""

_LOG_SECONDS = 15.0
_STARTING = "(new kernels compile first)"


def showing(done: int, total: int, wanted: bool) -> AbstractContextManager[Show]:
    """Whichever display suits this process."""
    if not wanted or done == total:
        return nullcontext(lambda done, failed: None)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _in_notebook(done, total)
    return _on_terminal(done, total) if sys.stderr and sys.stderr.isatty() else nullcontext(_in_log(total))


def _count(done: int, total: int, failed: int) -> str:
    return f"{done:,} of {total:,} points" + f", {failed:,} failed" * bool(failed)


@contextmanager
def _on_terminal(done: int, total: int) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = BarColumn(20), TimeElapsedColumn(), TimeRemainingColumn(), "{task.description}"
    with Progress(*columns, console=Console(stderr=True), transient=True, speed_estimate_period=3600) as bar:
        task = bar.add_task(f"{_count(done, total, 0)} {_STARTING}", total=total, completed=done)
        yield lambda done, failed: bar.update(task, completed=done, description=_count(done, total, failed))


@contextmanager
def _in_notebook(done: int, total: int) -> Iterator[Show]:
    from IPython.display import display

    def bar(done: int, failed: int, note: str = "") -> dict[str, Any]:
        words = f"{_count(done, total, failed)} {note}"
        return {
            "text/html": f'<progress value="{done}" max="{total}"></progress> {words}',
            "text/plain": words,
        }

    handle = display(bar(done, 0, _STARTING), raw=True, display_id=True)
    try:
        yield lambda done, failed: handle.update(bar(done, failed), raw=True)
    finally:
        handle.update({"text/plain": ""}, raw=True)


def _in_log(total: int) -> Show:
    due = time.monotonic() + _LOG_SECONDS

    def show(done: int, failed: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            print(_count(done, total, failed), file=sys.stderr, flush=True)

    return show
