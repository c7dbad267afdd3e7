"""The standard streams of a command. Results go to standard output, and notices to standard error."""

import io
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import (
    AbstractContextManager,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from typing import Any

from cellsim.progress import Update, progress


def print_json(record: object) -> None:
    """Print `record` as strict JSON on one line."""
    print(json.dumps(record, allow_nan=False))


def notice(text: str) -> None:
    """Tell the user something that is not part of the result."""
    print(text, file=sys.stderr, flush=True)


def prints_as_notices(wanted: bool = True) -> AbstractContextManager[object]:
    """In the block, what the user's code prints goes to standard error, and so stays out of the result."""
    return redirect_stdout(sys.stderr) if wanted else nullcontext()


@contextmanager
def working() -> Iterator[Update]:
    """Say when kernels are being compiled, and give the function that shows the progress of a long run."""
    from cellsim.native.jit import announce

    compiled: list[str] = []

    def on_compile(name: str) -> None:
        if not compiled:
            notice("Compiling kernels. They are cached, so later runs start at once.")
        compiled.append(name)
        update(f"compiling {name}")

    with progress() as update, announce(on_compile):
        yield update


@contextmanager
def interruptible(message: str) -> Iterator[threading.Event]:
    """In the block, the first Ctrl-C only sets the event and shows `message`. The second acts as usual."""
    event = threading.Event()
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield event
        return

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        event.set()
        with suppress(OSError):
            os.write(2, f"\n{message}\n".encode())  # `print` may be the very call that was interrupted.

    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def guarded_streams() -> Iterator[list[OSError]]:
    """In the block, printing never fails, so a command always goes on to write its files.

    What is printed to a closed or failing stream is dropped. The list collects standard output's errors.
    """
    # A closed stream's descriptor would go to the next file that is opened, with all that is written to it.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    output = _Guard(sys.stdout, 1, [])
    notices = _Guard(sys.stderr, 2, output.failures if os.path.sameopenfile(1, 2) else [])
    with redirect_stdout(output), redirect_stderr(notices):
        yield output.failures


def stop_if_output_is_lost() -> None:
    """End the command if standard output has failed, as it does when the reader of a pipe has gone.

    A command calls this between the steps of long work, unless it has files to write.
    """
    if isinstance(sys.stdout, _Guard) and sys.stdout.failures:
        sys.exit(1)


class _Guard:
    """A standard stream that notes its errors and raises none."""

    def __init__(self, stream: Any, descriptor: int, failures: list[OSError]) -> None:
        self._stream = stream or os.fdopen(descriptor, "w", closefd=False)
        self._descriptor = descriptor
        self.failures = failures
        if isinstance(self._stream, io.TextIOWrapper):  # A name from a user's file may not fit the encoding.
            self._stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._discard(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._discard(error)

    def _discard(self, error: OSError) -> None:
        """Send the rest to the null device, or Python would complain when it flushes the stream at exit."""
        self.failures.append(error)
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), self._descriptor)
