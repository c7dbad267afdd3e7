"""Points run by processes on this computer."""

from __future__ import annotations

import os
import re
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

import loky

from cellsim.experiments.sweeps.points import Finished, Point, Workload

_WATCH_SECONDS = 0.2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_locally(
    workload: Workload, points: Sequence[Point], workers: int | None
) -> Generator[tuple[Point, Finished], None, None]:
    """Each point as it finishes. Closing the generator ends the workers at once.

    A worker that dies breaks its whole pool, so each has a pool to itself: a crash costs one point, and it
    is plain which.
    """
    waiting = deque(points)
    pools = [_new_pool() for _ in range(min(workers or loky.cpu_count(), len(points)))]
    running: dict[Future[Finished], tuple[int, Point]] = {}

    def start(slot: int) -> None:
        if not waiting:
            return
        point = waiting.popleft()
        with _deaf_children():
            try:
                future = pools[slot].submit(workload.attempt, point.task)
            except loky.BrokenProcessPool:
                pools[slot].shutdown(kill_workers=True)
                pools[slot] = _new_pool()
                future = pools[slot].submit(workload.attempt, point.task)
        running[future] = slot, point

    try:
        with warnings.catch_warnings():
            # loky replaces a worker that has grown much, as one does after a large problem, and warns of it.
            warnings.filterwarnings("ignore", module="loky")
            for slot in range(len(pools)):
                start(slot)
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    slot, point = running.pop(future)
                    yield point, _outcome(future)
                    start(slot)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _new_pool() -> Any:
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Hold Ctrl-C back meanwhile. A worker inherits that, and so prints no traceback while it starts."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Were it to start later, it would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _outcome(future: Future[Finished]) -> Finished:
    try:
        return future.result()
    except loky.BrokenProcessPool as error:
        cause = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
        return Finished(error="the worker process died" + (f": {cause[1]}" if cause else ""))


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
