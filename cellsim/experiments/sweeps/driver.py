"""A whole sweep: open its folder, run the points that it lacks, and write the table and the plots."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from cellsim.analysis.plots import FILE_NAMES
from cellsim.analysis.rows import csv_text, flat_rows
from cellsim.errors import InputError
from cellsim.experiments.sweeps import cluster, local
from cellsim.experiments.sweeps.points import Finished, Point, Workload
from cellsim.experiments.sweeps.result import Sweep, stored_timeline
from cellsim.experiments.sweeps.store import DAMAGED, TABLE, Store, folder_of, opened
from cellsim.files import PathLike, write_text
from cellsim.progress import progress, showing_progress

_Runner = Callable[[Sequence[Point]], Generator[tuple[Point, Finished], None, None]]


def run_sweep(
    workload: Workload,
    points: Sequence[Point],
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    plots: bool = True,
    progress: bool = True,
    notify: Callable[[str], object] = lambda text: None,
) -> Sweep:
    """Without `out`, the results are only returned. `notify` is told what the folder already held."""
    if workers is not None and (
        isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1
    ):
        raise InputError(f"--workers must be a whole number from 1 up, not {workers!r}")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, so it does not go with --scheduler")
    with ExitStack() as stack:
        run: _Runner = partial(local.run_locally, workload, workers=workers)
        if scheduler is not None:
            client = stack.enter_context(cluster.connected(scheduler, workload))
            run = partial(cluster.run_on_cluster, workload, client=client)
            if not client.nthreads():
                notify("The cluster has no workers yet: waiting for one.")
        folder = folder_of(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        store = stack.enter_context(opened(folder, points, workload.version, FILE_NAMES))
        if store.damaged:
            notify(f"Moved {len(store.damaged)} damaged line(s) to {folder / DAMAGED}.")
        if store.records:
            notify(f"{folder} already has {len(store.records):,} of the {len(points):,} points.")
        try:
            with showing_progress(progress):
                _fill(store, run)
        except KeyboardInterrupt:
            if out is not None:
                notify(
                    f"Stopped with {len(store.records):,} of {len(points):,} points; run it again to go on."
                )
            raise
        finally:
            write_text(folder / TABLE, csv_text(flat_rows(store.records)))
        store.tidy()
        if out is None:
            timelines = {point.id: stored_timeline(folder, point.id) for point in points}
            return Sweep(store.records, None, len(points), timelines)
        result = Sweep(store.records, folder, len(points))
        if plots:
            result.save_plots()
        return result


def _fill(store: Store, run: _Runner) -> None:
    done = len(store.records)
    failed = 0
    total = done + len(store.missing())
    for point in store.missing():
        if point.refusal is not None:
            store.add(point, Finished(error=point.refusal))
            done += 1
            failed += 1
    if done == total:
        return
    with progress(total, delay=0) as update, closing(run(store.missing())) as finishing:
        update(f"{done:,} of {total:,} points (new kernels compile first)", done)
        for point, finished in finishing:
            store.add(point, finished)
            done += 1
            failed += finished.record is None
            update(f"{done:,} of {total:,} points" + (f", {failed:,} failed" if failed else ""), done)
