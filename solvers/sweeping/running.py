"""Many solves at once. The manual is docs/sweeps.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cellsim.analysis.excerpts import lead_unit, typical
from cellsim.analysis.recorder import Recorder
from cellsim.experiments.sweeps.points import Finished, Workload, code_version
from cellsim.experiments.sweeps.result import Sweep, load_sweep
from cellsim.experiments.sweeps.running import run_sweep
from cellsim.files import PathLike
from solvers.lp import Source
from solvers.solving import solve
from solvers.sweeping.parcels import Parcel
from solvers.sweeping.points import points_of

__all__ = ["Sweep", "load_sweep", "sweep"]

_PACKAGES = ("cellsim", "solvers")
_EVENTS_SEARCHED, _EVENTS_KEPT = 30_000, 80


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


def _run(task: tuple[Parcel, dict[str, Any]]) -> Finished:
    parcel, config = task
    if config["precision"] == "exact":
        with parcel.unpacked() as source:
            return Finished(solve(source, **config).to_dict())
    recorder = Recorder(limit=_EVENTS_SEARCHED)
    result = solve(parcel.read(), **config, listeners=[recorder])
    timeline = recorder.timeline()
    if (unit := lead_unit(timeline)) is None:
        return Finished(result.to_dict())
    phases = {name: n for name, n in result.units[unit].phases.items() if name not in ("startup", "idle")}
    longest = max(phases, key=phases.__getitem__, default=None)
    return Finished(result.to_dict(), typical(timeline, _EVENTS_KEPT, longest).to_dict())
