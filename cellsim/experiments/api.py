"""Experiments on a workload from Python. `cellsim` offers these, and docs/workloads.md is the manual."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from cellsim.analysis import comparison
from cellsim.analysis.inputs import as_records
from cellsim.analysis.recorder import Window
from cellsim.analysis.recording import Recording, check_outputs
from cellsim.analysis.run_records import WorkloadRun, summary
from cellsim.chip import Listener
from cellsim.experiments.subjects.lookup import Named, subject_of, workload_of
from cellsim.experiments.sweeps import grid
from cellsim.experiments.sweeps.plan import sweep_subjects
from cellsim.experiments.sweeps.result import Sweep
from cellsim.experiments.tuning import Tuning, tune_subject
from cellsim.experiments.what_if import Finding, explain_subject, sensitivity_of
from cellsim.files import PathLike


def run(
    workload: Named,
    /,
    *,
    trace: PathLike | None = None,
    report: PathLike | None = None,
    trace_window: Window | None = None,
    trace_limit: int | None = None,
    listeners: Sequence[Listener] = (),
    **options: Any,
) -> WorkloadRun:
    """Run a workload on a fresh chip, as `cellsim run` does.

    The workload is a function, a shipped name or "file.py:name".
    `options` are the workload's own, those of the chip such as `max_cycles` and `execute`, `machine`, and
    `parameters` for `--set`.
    Bad input raises `cellsim.InputError`. An exception in the workload becomes a `cellsim.ProgramError`.
    """
    subject = workload_of(workload)
    config = subject.configure(**options)
    recording = Recording(trace, report, trace_window, trace_limit)
    check_outputs({"--trace": trace, "--report": report}, subject.inputs(options))
    result: WorkloadRun = subject.run(config, [*listeners, *recording.listeners]).result
    for note in recording.write(subject.label, config, result, summary(result)):
        warnings.warn(note, stacklevel=2)
    return result


def sweep(
    workloads: Named | Iterable[Named],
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
    """Run each workload with every combination of the options and parameters, as `cellsim sweep` does.

    `options` are those of `run`. Each, and each of the `parameters`, takes a value, a collection of values or
    a text such as "1-8". With `out`, results are kept in that folder, and only those that it lacks are run.
    `together` names lists that vary together, and are not crossed.
    `workers` is the number of local processes; `scheduler` is a Dask scheduler's address, or a client.
    """
    subjects = [workload_of(named) for named in grid.several("WORKLOAD", workloads)]
    how = {"out": out, "workers": workers, "scheduler": scheduler, "plots": plots}
    return sweep_subjects(subjects, options, parameters, together, progress=progress, notify=notify, **how)


def tune(
    workload: Named,
    *,
    startup: bool = False,
    progress: Callable[[str], None] = lambda _: None,
    **options: Any,
) -> Tuning[WorkloadRun]:
    """Search for the options of a workload that take the fewest cycles, as `cellsim tune` does.

    An option that is given one value stays fixed, and one that is given several is searched over those.
    With `startup`, starting and stopping the SPEs counts too.
    """
    return tune_subject(workload_of(workload), options, startup=startup, progress=progress)


def explain(
    subject: Named, /, *, seeds: int | None = None, workers: int | None = None, **options: Any
) -> Finding:
    """Rank the resources by the gain if each is twice as good, as `cellsim explain` does."""
    return explain_subject(subject_of(subject), options, seeds, workers)


def sensitivity(
    subject: Named, /, *, seeds: int | None = None, workers: int | None = None, **options: Any
) -> Finding:
    """Find the assumed parameters that a workload or a problem leans on, as `cellsim sensitivity` does."""
    return sensitivity_of(subject_of(subject), options, seeds, workers)


class Comparison(dict[str, Any]):
    """The object that `cellsim compare --json` prints. It is shown as that command's text."""

    def __repr__(self) -> str:
        return comparison.comparison_text(self)


def compare(a: Any, b: Any, *, unit: str | None = None) -> Comparison:
    """What differs between two runs, results or records, and where the cycles moved by cause and by phase.

    The cycles are those of the average SPE, or of the `unit` that is named.
    """
    first, second = as_records([a, b])
    return Comparison(comparison.compare(first, second, unit))
