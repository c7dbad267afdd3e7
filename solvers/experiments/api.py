"""Sweeps and tuning of solves from Python. The manuals are docs/sweeps.md and docs/tuning.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cellsim.experiments.sweeps import grid
from cellsim.experiments.sweeps.plan import sweep_subjects
from cellsim.experiments.sweeps.result import Sweep, load_sweep
from cellsim.experiments.tuning import Tuning, tune_subject
from cellsim.files import PathLike
from solvers.experiments.linear_program import LinearProgram
from solvers.lp import Source
from solvers.result import Result

__all__ = ["load_sweep", "sweep", "tune"]


def sweep(
    problems: Source | Iterable[Source],
    *,
    out: PathLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    together: grid.Together = (),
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
    `together` names lists that vary together, and are not crossed.
    `notify` is given the notices that the command prints. Bad input raises `cellsim.InputError`.
    """
    return sweep_subjects(
        [LinearProgram(source) for source in grid.several("PROBLEM", problems)],
        options,
        parameters,
        together,
        out=out,
        workers=workers,
        scheduler=scheduler,
        plots=plots,
        progress=progress,
        notify=notify,
    )


def tune(
    problem: Source,
    *,
    startup: bool = False,
    progress: Callable[[str], None] = lambda _: None,
    **options: Any,
) -> Tuning[Result]:
    """Search for the options of `solve` that take the fewest cycles, as `cellsim tune` does.

    An option that is given one value stays fixed, and one that is given several is searched over those.
    With `startup`, starting and stopping the SPEs counts too.
    """
    return tune_subject(LinearProgram(problem), options, startup=startup, progress=progress)
