"""Points run by the workers of a Dask cluster."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from cellsim.errors import InputError
from cellsim.experiments.sweeps.points import Finished, Point, Workload, code_version

_CONNECT_SECONDS = 10
_LOOK_SECONDS, _COUNT_SECONDS = 0.05, 2.0
_one_at_a_time = threading.Lock()


@contextmanager
def connected(scheduler: Any, workload: Workload) -> Iterator[Any]:
    """A client of the scheduler at this address, whose workers have our code. A client is used as it is."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'cellbe-sim[cluster]'") from None
    borrowed = isinstance(scheduler, distributed.Client)
    if not borrowed and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"--scheduler must be an address such as tcp://HOST:8786, not {scheduler!r}")
    try:
        client = (
            scheduler
            if borrowed
            else distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there: {error}") from None
    try:
        _check_workers(client, workload)
        yield client
    finally:
        if not borrowed:
            client.close()


def run_on_cluster(
    workload: Workload, points: Sequence[Point], client: Any
) -> Generator[tuple[Point, Finished], None, None]:
    """Each point as it finishes. Tasks carry their problems, so only a few more than can run are sent."""
    import distributed

    waiting = deque(points)
    running: dict[Any, Point] = {}
    room, due = 0, 0.0
    try:
        while waiting or running:
            if time.monotonic() >= due:  # Workers come and go, and so may the scheduler.
                room, due = 2 * max(1, sum(client.nthreads().values())), time.monotonic() + _COUNT_SECONDS
            while waiting and len(running) < room:
                point = waiting.popleft()
                running[client.submit(_attempt, workload, point.task, pure=False)] = point
            time.sleep(_LOOK_SECONDS)
            for future in [future for future in running if future.done()]:
                yield running.pop(future), _outcome(future)
    except (OSError, CancelledError, distributed.client.ClosedClientError):
        raise InputError(
            "the Dask scheduler was lost; what had finished is kept, so run it again to go on"
        ) from None
    finally:
        for future in running:
            future.release()


def _check_workers(client: Any, workload: Workload) -> None:
    try:
        versions = client.run(code_version, *workload.packages)
    except Exception as error:
        raise InputError(f"the Dask workers cannot run cellsim; install it there ({error})") from None
    for address, version in versions.items():
        if version != workload.version:
            raise InputError(
                f"the Dask worker {address} has version {version} of the code, and this is {workload.version}"
            )


def _attempt(workload: Workload, task: Any) -> Finished:
    """A simulation holds the interpreter's lock, so threads would only blur each other's `host_seconds`."""
    with _one_at_a_time:
        return workload.attempt(task)


def _outcome(future: Any) -> Finished:
    import distributed

    if future.status != "error":
        finished: Finished = future.result()
        return finished
    error = future.exception()
    if isinstance(error, distributed.KilledWorker):
        return Finished(error="the worker process died, on every try")
    return Finished(error=f"{type(error).__name__}: {error}")
