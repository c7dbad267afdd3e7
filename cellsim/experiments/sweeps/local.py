"""Points run by processes on this computer."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import Pipe, current_process
from multiprocessing.connection import Connection, wait

import cloudpickle
import loky
from loky.backend import get_context

from cellsim.experiments.interrupts import interrupts_blocked
from cellsim.experiments.sweeps.points import Finished, Outcomes, Point, Runner, failure

_POLL_SECONDS = 0.2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


def run_locally(runner: Runner, points: Sequence[Point], workers: int | None) -> Outcomes:
    """Yield each point as it finishes. Closing the generator ends the workers at once.

    Each worker is given one point at a time, so a crash costs only that point.
    """
    waiting = deque(points)
    pool: list[_Worker] = []
    running: dict[_Worker, Point] = {}
    try:
        for _ in range(min(workers or loky.cpu_count(), len(points))):
            with interrupts_blocked():
                pool.append(_Worker())
        while waiting or running:
            for worker in pool:
                while waiting and worker not in running:
                    point = waiting.popleft()
                    try:
                        message = cloudpickle.dumps((runner, point.task))
                    except Exception as error:  # A task may hold any object of the user's.
                        yield point, failure(error)
                    else:
                        worker.send(message)
                        running[worker] = point
            answered = wait([worker.pipe for worker in running]) if running else []
            for worker in pool:
                if worker.pipe in answered:
                    yield running.pop(worker), worker.receive()
    finally:
        for worker in pool:
            worker.stop()


class _Worker:
    """A process and the pipe to it.

    A pool's queues would need named semaphores, which a killed sweep cannot remove. The process is loky's,
    which does not import the user's script again.
    """

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.pipe, far_end = Pipe()
        self._process = get_context("loky").Process(
            target=_serve, args=(far_end, os.getpid()), env=_ONE_THREAD
        )
        self._process.daemon = True  # It ends with Python, even if a second Ctrl-C has cut `stop` short.
        self._process.start()
        far_end.close()

    def stop(self) -> None:
        if self._process.is_alive():
            os.kill(self._process.pid, _KILL)
            self._process.join()
        self.pipe.close()

    def send(self, message: bytes) -> None:
        """Give the process a pickled runner and task. A process that has died is replaced first."""
        if not self._process.is_alive():
            self.stop()
            with interrupts_blocked():
                self._start()
        with suppress(OSError):  # If it dies now, `receive` says so.
            self.pipe.send_bytes(message)

    def receive(self) -> Finished:
        """The outcome of the task that was sent."""
        try:
            outcome: Finished = self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            code = self._process.exitcode
            cause = next((each.name for each in signal.Signals if each == -code), "EXIT")
            return Finished(error=f"the worker process died: {cause}({code})")
        return outcome


def _serve(pipe: Connection, parent: int) -> None:
    """A worker's whole life: it answers each task with its outcome."""
    _follow(parent)
    current_process().daemon = False  # A workload may start processes of its own.
    with suppress(EOFError, OSError):  # The parent has gone.
        while True:
            message = pipe.recv_bytes()
            try:
                runner, task = pickle.loads(message)
                answer = pickle.dumps(runner.attempt(task))
            except BaseException as error:
                answer = pickle.dumps(failure(error))
            pipe.send_bytes(answer)


def _follow(parent: int) -> None:
    """Make the worker leave Ctrl-C to its parent, and end when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # What a workload prints must not mix with the parent's JSON.

    def watch_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch_parent, daemon=True).start()
