"""A whole sweep: open its folder, run the points that it lacks, and write the table and the plots."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from numbers import Integral
from typing import Any

from cellsim.analysis.rows import csv_text, flat_rows
from cellsim.errors import InputError
from cellsim.experiments.sweeps import cluster, local
from cellsim.experiments.sweeps.points import Finished, Outcomes, Point, Runner
from cellsim.experiments.sweeps.result import Sweep
from cellsim.experiments.sweeps.store import DAMAGED, TABLE, Store, folder_of, open_store, read_timeline
from cellsim.files import PathLike, write_text
from cellsim.progress import progress, showing_progress


def run_sweep(
    runner: Runner,
    points: Sequence[Point],
    *,
    command: str | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    plots: bool = True,
    progress: bool = True,
    notify: Callable[[str], object] = lambda text: None,
) -> Sweep:
    """Run the points on `workers` local processes, or on the cluster of a Dask `scheduler`.

    The results are kept in the folder `out`, if there is one. `notify` is given notices for the user.
    """
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"--workers must be a whole number from 1 up, not {workers!r}")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, so it does not go with --scheduler")
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connected(scheduler, runner))
        folder = folder_of(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        store = stack.enter_context(open_store(folder, points, runner.version, command))
        if store.damaged:
            notify(f"Moved {len(store.damaged)} damaged line(s) to {folder / DAMAGED}.")
        if store.records:
            notify(f"{folder} already has {len(store.records):,} of the {len(points):,} points.")
        for point in store.missing():
            if point.refusal is not None:
                store.add(point, Finished(error=point.refusal))
        if client is None:
            outcomes = local.run_locally(runner, store.missing(), workers)
        else:
            outcomes = cluster.run_on_cluster(runner, store.missing(), client, notify)
        try:
            with showing_progress(progress), closing(outcomes):
                _store_all(outcomes, store, len(points))
        except KeyboardInterrupt:
            if out is not None:
                notify(
                    f"Stopped with {len(store.records):,} of {len(points):,} points; run it again to go on."
                )
            raise
        finally:
            write_text(folder / TABLE, csv_text(flat_rows(store.records)))
        store.rewrite()
        if out is None:
            timelines = {point.id: read_timeline(folder, point.id) for point in points}
            return Sweep(store.records, None, len(points), timelines)
        result = Sweep(store.records, folder, len(points))
        if plots:
            result.save_plots()
        return result


def _store_all(outcomes: Outcomes, store: Store, total: int) -> None:
    done = len(store.records)
    with progress(total, delay=0) as update:
        if done < total:
            update(f"{done:,} of {total:,} points (new kernels compile first)", done)
        for point, outcome in outcomes:
            store.add(point, outcome)
            done += 1
            failures = f", {store.failures:,} failed" if store.failures else ""
            update(f"{done:,} of {total:,} points{failures}", done)
