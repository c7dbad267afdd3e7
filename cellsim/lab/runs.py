"""What happens inside the worker process: it runs jobs, and describes each run for the page."""

from __future__ import annotations

import json
import multiprocessing
import os
import pickle
import signal
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

from cellsim.analysis.colours import CAUSE_COLOURS, cause_colour, ink_on
from cellsim.analysis.records import printable, solving_cycles
from cellsim.analysis.replay import ReplayRecorder
from cellsim.analysis.report.scene import scene
from cellsim.analysis.runs import without_startup
from cellsim.chip import Listener
from cellsim.errors import OUT_OF_MEMORY, InputError, ProgramError
from cellsim.experiments.subjects.subject import Measurement
from cellsim.lab import limits
from cellsim.lab.jobs import Job
from cellsim.machine import load_machine
from cellsim.native.jit import announce

_PROGRESS_SECONDS = 0.1


class _Cancelled(BaseException):
    """The exception that ends a run that is no longer wanted. A workload's own handlers let it pass."""


class _Supervisor(Listener):
    """A listener that reports a run's progress, and ends the run when it is cancelled or too long."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._due = 0.0

    def kernel(self, unit: str, name: str, start: int, end: int) -> None:
        self._reach(end)

    def wait(self, unit: str, cause: str, start: int, end: int) -> None:
        self._reach(end)

    def compiling(self, name: str) -> None:
        self._report(f"Compiling {printable(name)}. Later runs will find it in the cache.")

    def _reach(self, cycle: int) -> None:
        if cycle > limits.CYCLES:
            raise InputError(
                f"the run has passed the lab's limit of {limits.CYCLES:,} cycles; the command has none"
            )
        if time.monotonic() >= self._due:
            self._report(f"Running, at cycle {cycle:,} with start-up.")

    def _report(self, text: str) -> None:
        if self._pipe.poll():  # All that the server sends during a run is its cancellation.
            raise _Cancelled
        self._pipe.send(("progress", text))
        self._due = time.monotonic() + _PROGRESS_SECONDS


def serve(pipe: Connection) -> None:
    """The worker's main function. It answers each pickled job, and ignores a cancellation that comes late."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The server has the Ctrl-C too, and ends this process.
    threading.Thread(target=_exit_with_server, daemon=True).start()
    while True:
        try:
            if pickled := pipe.recv_bytes():
                pipe.send(_answer(pickled, _Supervisor(pipe)))
        except (EOFError, ConnectionError):
            return


def _exit_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)


def _answer(pickled: bytes, supervisor: _Supervisor) -> tuple[str, Any]:
    try:
        job: Job = pickle.loads(pickled)
        recorder = ReplayRecorder(limit=limits.EVENTS) if job.replay else None
        with announce(supervisor.compiling):
            measured = job.subject.run(job.config, [supervisor, recorder] if recorder else [supervisor])
        view = json.dumps(_view(job, measured, recorder), separators=(",", ":"))
        return "done", (measured.record, view)
    except _Cancelled:
        return "failed", "the run was cancelled"
    except (InputError, ProgramError) as error:
        return "failed", str(error)
    except MemoryError:
        return "failed", OUT_OF_MEMORY
    except Exception as error:  # Whatever has gone wrong, the page is told, and the worker goes on.
        return "failed", f"{type(error).__name__}: {error}"


def _view(job: Job, measured: Measurement, recorder: ReplayRecorder | None) -> dict[str, Any]:
    """What the page shows of a run."""
    record = measured.record
    machine = load_machine("cell", job.config["parameters"])
    causes = {name: without_startup(unit["cycles"]) for name, unit in record["units"].items()}
    present = set().union(*causes.values())
    view = {
        "cycles": solving_cycles(record),
        "clock": machine.chip.clock,
        "spes": job.config.get("spes"),
        "facts": job.catalogue.facts(measured),
        "warnings": list(measured.warnings),
        "bottleneck": record["bottleneck"]["sentence"],
        "causes": causes,
        "colours": {cause: colour for cause, colour in CAUSE_COLOURS.items() if cause in present},
        "inks": {cause: ink_on(cause_colour(cause)) for cause in present},
    }
    if recorder:
        timeline = recorder.timeline()
        view["timeline"] = scene(timeline, machine, measured.run)
        view["panels"] = job.catalogue.panel_data(measured)
        if timeline.capped:
            view["warnings"].append(
                f"the replay ends at cycle {timeline.end:,}, after {limits.EVENTS:,} events"
            )
    return view
