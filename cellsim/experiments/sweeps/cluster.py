"""Points run by the workers of a Dask cluster."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any

from cellsim.analysis.provenance import code_version
from cellsim.errors import InputError
from cellsim.experiments.sweeps.points import Finished, Outcomes, Point, Runner, result_of

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25
_TRIES = 2
"""A worker can also be lost through no fault of its point, so the point gets another try."""

_simulating = threading.Lock()


@contextmanager
def connected(scheduler: Any, runner: Runner) -> Iterator[Any]:
    """A client of a cluster whose workers have our code. `scheduler` is an address, or a client to borrow."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'cellbe-sim[cluster]'") from None
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif isinstance(scheduler, str) and scheduler.strip():
            try:
                client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: no Dask scheduler answers there: {error}"
                ) from None
            stack.callback(client.close)
        else:
            raise InputError(f"--scheduler must be an address such as tcp://HOST:8786, not {scheduler!r}")
        _check_workers(client, runner)
        yield client


def run_on_cluster(
    runner: Runner, points: Sequence[Point], client: Any, notify: Callable[[str], object]
) -> Outcomes:
    """Yield each point as it finishes.

    When a worker dies, Dask blames every task that the worker held, and moves them all to the next worker.
    So each worker is given one point at a time, which Dask may not move, and a crash costs only that point.
    """
    import distributed

    waiting = deque(points)
    running: dict[str, tuple[Point, Future[Finished]]] = {}  # By the worker's address.
    deaths: Counter[str] = Counter()
    try:
        while waiting or running:
            done, _ = wait([future for _, future in running.values()], _POLL_SECONDS, FIRST_COMPLETED)
            workers = client.nthreads()
            for address, (point, future) in list(running.items()):
                if future in done and not isinstance(future.exception(), distributed.KilledWorker):
                    del running[address]
                    yield point, result_of(future)
                elif future in done or address not in workers:
                    del running[address]
                    future.cancel()
                    deaths[point.id] += 1
                    if deaths[point.id] < _TRIES:
                        waiting.append(point)  # The other points go first, while there are workers.
                    else:
                        yield point, Finished(error="the worker process died, on every try")
            for address in workers:
                if waiting and address not in running:
                    point = waiting.popleft()
                    executor = client.get_executor(workers=[address], pure=False)
                    running[address] = point, executor.submit(_attempt, runner, point.task)
            if waiting and not workers:
                notify("The cluster has no workers: the sweep is waiting for one.")
                demand = client.submit(int, pure=False)  # An adaptive cluster grows only when it has a task.
                client.wait_for_workers(1)
                demand.release()
    except (OSError, CancelledError, distributed.client.ClosedClientError):
        raise InputError(
            "the Dask scheduler was lost; what had finished is kept, so run it again to go on"
        ) from None
    finally:
        for _, future in running.values():
            future.cancel()


def _check_workers(client: Any, runner: Runner) -> None:
    try:
        versions = client.run(code_version, *runner.packages)
    except Exception as error:
        raise InputError(f"the Dask workers cannot run cellsim; install it there ({error})") from None
    for address, version in versions.items():
        if version != runner.version:
            raise InputError(
                f"the Dask worker {address} has version {version} of the code, and this is {runner.version}"
            )


def _attempt(runner: Runner, task: Any) -> Finished:
    """Workers can share a process, where two simulations at once would blur each other's `host_seconds`."""
    with _simulating:
        return runner.attempt(task)
