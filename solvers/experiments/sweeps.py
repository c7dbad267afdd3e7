"""Many solves at once. The manual is docs/sweeps.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cellsim.analysis.excerpts import Sampler
from cellsim.analysis.records import solving_cycles
from cellsim.experiments.sweeps.driver import run_sweep
from cellsim.experiments.sweeps.points import Finished, Workload, code_version
from cellsim.experiments.sweeps.result import Sweep, load_sweep
from cellsim.files import PathLike
from solvers.api import solve
from solvers.experiments.payloads import Payload
from solvers.experiments.points import points_of
from solvers.lp import Source
from solvers.simplex.monitor import Pivot

__all__ = ["Sweep", "load_sweep", "sweep"]

_PACKAGES = ("cellsim", "solvers")
_FEWEST_REPLAYED, _MOST_REPLAYED = 4, 128
"""Iterations that are run again for a timeline."""


def sweep(
    problems: Source | Iterable[Source],
    *,
    out: PathLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    plots: bool = True,
    progress: bool = True,
    notify: Callable[[str], object] = lambda text: None,
    **options: Any,
) -> Sweep:
    """Solve each problem with every combination of the options and parameters, as `cellsim sweep` does.

    `options` are those of `solve`. Each, and each of the `parameters`, takes a value, a collection of values
    or a text such as "1-8". With `out`, results are kept in that folder, and only those that it lacks are
    run. `workers` is the number of local processes; `scheduler` is a Dask scheduler's address, or a client.
    `notify` is given the notices that the command prints. Bad input raises `cellsim.InputError`.
    """
    return run_sweep(
        Workload(_run, _PACKAGES, code_version(*_PACKAGES)),
        points_of(problems, options, parameters),
        out=out,
        workers=workers,
        scheduler=scheduler,
        plots=plots,
        progress=progress,
        notify=notify,
    )


def _run(task: tuple[Payload, dict[str, Any]]) -> Finished:
    payload, config = task
    problem = payload.read()
    record = solve(problem, **config).to_dict()
    if not (cycles := solving_cycles(record)):  # Reading has settled it, or the solve is exact.
        return Finished(record)
    sampler = Sampler(record)

    def stop_early(pivot: Pivot) -> None:
        last = pivot.iteration >= _MOST_REPLAYED
        if pivot.iteration >= _FEWEST_REPLAYED and sampler.satisfied(pivot.cycle or 0, last):
            raise StopIteration

    # A time limit gives the very run that a limit of as many iterations does.
    limit = record["iterations"] if record["status"] == "time_limit" else config["max_iterations"]
    same: dict[str, Any] = config | {"max_iterations": limit, "time_limit": None, "check_races": False}
    solve(problem, **same, callback=stop_early, listeners=[sampler])
    return Finished(record, sampler.excerpt(cycles).to_dict())
