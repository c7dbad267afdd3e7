"""The server's handle on the worker process, which stays warm from one run to the next."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from cellsim.analysis.records import Record
from cellsim.errors import ProgramError
from cellsim.experiments.interrupts import interrupts_blocked
from cellsim.lab import limits, runs
from cellsim.lab.jobs import Job

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 3.0
"""A cancelled run that has not ended after this long is taken to hang, and its process is replaced."""


class Finished(NamedTuple):
    """What the worker gives for a job."""

    record: Record
    view: str
    """What the page shows, as JSON."""


@dataclass
class Ticket:
    """What the thread that waits for a run shares with the request that wants it."""

    progress: str = "Waiting for the worker."
    cancelled: threading.Event = field(default_factory=threading.Event)


class Worker:
    """The worker process, which runs one job at a time. A process that dies or hangs is replaced."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._closed = False
        self._start()

    def run(self, job: Job, ticket: Ticket) -> Finished:
        """Wait for the job's turn and for its end. Any failure is a `ProgramError` that gives the cause."""
        pickled = pickle.dumps(job)
        with self._turn:
            if ticket.cancelled.is_set() or self._closed:
                raise ProgramError("the run was cancelled")
            if not self._process.is_alive():
                self._replace()
            try:
                self._pipe.send_bytes(pickled)
                return self._wait(ticket)
            except (EOFError, OSError):
                self._process.join(_GRACE_SECONDS)
                cause = _cause_of_death(self._process.exitcode)
                self._replace()
                raise ProgramError(f"the worker process {cause}; a new one has been started") from None

    def close(self) -> None:
        """End the process, and with it any run."""
        self._closed = True
        self._process.kill()
        with self._turn:
            self._stop()

    def _wait(self, ticket: Ticket) -> Finished:
        deadline = time.monotonic() + limits.SECONDS
        overdue = f"the run has passed the lab's limit of {limits.SECONDS:g} seconds, and has been stopped"
        told = False
        while time.monotonic() < deadline:
            if ticket.cancelled.is_set() and not told:
                self._pipe.send_bytes(b"")
                told = True
                deadline = time.monotonic() + _GRACE_SECONDS
                overdue = "the run was cancelled"
            if self._pipe.poll(_POLL_SECONDS):
                kind, content = self._pipe.recv()
                if kind == "done":
                    return Finished(*content)
                if kind == "failed":
                    raise ProgramError(content)
                ticket.progress = content
        self._replace()
        raise ProgramError(overdue)

    def _start(self) -> None:
        # The server has threads, so its process must not be forked.
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=runs.serve, args=(far_end,), daemon=True)
        with interrupts_blocked():
            self._process.start()
        far_end.close()

    def _stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _replace(self) -> None:
        self._stop()
        if not self._closed:
            self._start()


def _cause_of_death(code: int | None) -> str:
    if code is None:
        return "stopped answering"
    return (
        f"was ended by the signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"
    )
