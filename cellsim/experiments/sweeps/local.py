"""Points run by processes on this computer."""

import os
import re
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

import loky

from cellsim.experiments.sweeps.points import Finished, Outcomes, Point, Runner, result_of

_POLL_SECONDS = 0.2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_locally(runner: Runner, points: Sequence[Point], workers: int | None) -> Outcomes:
    """Yield each point as it finishes. Closing the generator ends the workers at once.

    A worker that dies breaks its whole pool. So each worker has a pool to itself, and is given one point at
    a time, and a crash costs only that point.
    """
    waiting = deque(points)
    idle = [_new_pool() for _ in range(min(workers or loky.cpu_count(), len(points)))]
    running: dict[Future[Finished], tuple[Point, Any]] = {}
    try:
        with warnings.catch_warnings():
            # loky replaces a worker that has grown much, as one does after a large problem, and warns of it.
            warnings.filterwarnings("ignore", module="loky")
            while waiting or running:
                while waiting and idle:
                    with _interrupts_blocked():
                        pool = idle.pop()
                        try:
                            future = pool.submit(runner.attempt, waiting[0].task)
                            running[future] = waiting.popleft(), pool
                        except loky.BrokenProcessPool:
                            pool.shutdown(kill_workers=True)
                            idle.append(_new_pool())
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    point, pool = running.pop(future)
                    idle.append(pool)
                    yield point, _outcome(future)
    finally:
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown(kill_workers=True)


def _new_pool() -> Any:
    return loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Hold Ctrl-C back. A worker that starts in the block inherits that, and so prints no traceback."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # If the tracker started later, it would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _outcome(future: Future[Finished]) -> Finished:
    error = future.exception()
    if not isinstance(error, loky.BrokenProcessPool):
        return result_of(future)
    cause = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
    return Finished(error="the worker process died" + (f": {cause[1]}" if cause else ""))


def _start_worker(parent: int) -> None:
    """Make the worker leave Ctrl-C to its parent, and end when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # What a workload prints must not mix with the parent's JSON.

    def watch_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch_parent, daemon=True).start()
