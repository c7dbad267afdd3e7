"""From subjects and lists of options and parameters to the points of a sweep."""

from __future__ import annotations

import os
import pickle
from collections import Counter
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from cellsim.analysis.provenance import code_version, sweep_command
from cellsim.analysis.records import FAILED, SCHEMA
from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Config, Subject
from cellsim.experiments.sweeps import grid
from cellsim.experiments.sweeps.driver import run_sweep
from cellsim.experiments.sweeps.points import Finished, Point, Record, Runner, fingerprint
from cellsim.experiments.sweeps.result import Sweep
from cellsim.machine import Machine, load_machine
from cellsim.machine.presets import preset_named

_UNKNOWN = dict.fromkeys(("status", "error", "cycles", "startup_cycles", "host_seconds"))


def sweep_subjects(
    subjects: Sequence[Subject],
    options: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    together: grid.Together = (),
    **how: Any,
) -> Sweep:
    """Run each subject with every combination of the options and parameters. `how` goes to `run_sweep`."""
    points, command = plan_of(subjects, options, parameters, together)
    for subject in subjects:
        pickle.dumps(subject)  # One that cannot be sent to a worker says so now, and not for each point.
    packages = subjects[0].packages
    return run_sweep(Runner(_sample, packages, code_version(*packages)), points, command=command, **how)


def run_all(tasks: Sequence[tuple[Subject, Config]], workers: int | None = None) -> list[Record]:
    """The record of each subject's run with its config, made on local processes. A run may have `failed`.

    If `workers` is 0, the runs are made in this process.
    """
    points = []
    for number, (subject, config) in enumerate(tasks):
        points.append(Point(str(number), {}, (subject, config), _blank(subject, config)))
    packages = tuple(dict.fromkeys(package for subject, _ in tasks for package in subject.packages))
    runner = Runner(_run, packages, code_version(*packages))
    if workers == 0:
        return [_record(point, runner.attempt(point.task)) for point in points]
    return list(run_sweep(runner, points, workers=workers))


def plan_of(
    subjects: Sequence[Subject],
    options: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    together: grid.Together,
) -> tuple[list[Point], str]:
    """The points of a sweep, and its command.

    A value that is wrong by itself is an error. One that does not go with the others fails its points.
    """
    noun = subjects[0].noun
    for other in subjects:
        if other.noun != noun:
            raise InputError(
                f"{other.word} is a {other.noun} and {subjects[0].word} a {noun}; sweep them apart"
            )
    machines = {} if options.get("machine") is None else _machines(options["machine"])
    axes = _axes(subjects, options, list(machines), parameters)
    labelled = _labelled(subjects)
    grid.combinations({noun: list(labelled)} | axes, together)  # It refuses too many.

    chosen = list(grid.combinations(axes, together))
    places = [(label, _applying(subject, at)) for label, subject in labelled.items() for at in chosen]
    for name, values in axes.items():
        if not any(name in at for _, at in places):  # Nothing that is swept has it: let `configure` say so.
            given = next((value for value in values if value is not None), None)
            places = [(label, {name: given} | at) for label, at in places]
    points: dict[str, Point] = {}
    for label, at in places:
        subject = labelled[label]
        config, refusal = _settle(subject, at, machines)
        key = fingerprint(subject.identity, config)
        blank = _blank(subject, config)
        points.setdefault(key, Point(key, {noun: label} | at, (subject, config), blank, refusal))
    refusals = [point.refusal for point in points.values()]
    if all(refusals):
        raise InputError(refusals[0])
    groups = dict.fromkeys(grid.groups_of(axes, together).values())
    return list(points.values()), sweep_command([subject.word for subject in labelled.values()], axes, groups)


def _blank(subject: Subject, config: Config) -> Record:
    return {"schema": SCHEMA, **_UNKNOWN, "units": {}, **subject.blank(config)}


def _record(point: Point, outcome: Finished) -> Record:
    return outcome.record or point.blank | {"status": FAILED, "error": outcome.error}


def _run(task: tuple[Subject, Config]) -> Finished:
    subject, config = task
    return Finished(subject.run(config).record)


def _sample(task: tuple[Subject, Config]) -> Finished:
    subject, config = task
    record, timeline = subject.sample(config)
    return Finished(record, timeline.to_dict() if timeline else None)


def _axes(
    subjects: Sequence[Subject],
    options: Mapping[str, Any],
    machines: Sequence[str | None],
    parameters: Mapping[str, Any] | None,
) -> dict[str, Sequence[Any]]:
    """The checked values of each axis."""
    declared = {name: option for subject in subjects for name, option in subject.options.items()}
    for name in options.keys() - {*declared, "machine"}:
        nearest = get_close_matches(name, [*declared, "machine"], 1, 0)[0]
        raise InputError(f"a sweep has no option {name!r}; the nearest is {nearest}")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError('parameters must map keys to values, as in {"memory.bandwidth": [12.8, 25.6]}')
    axes: dict[str, Sequence[Any]] = {}
    for name, option in declared.items():
        if options.get(name) is not None:
            axes[name] = grid.option_values(option, options[name])
    if machines:
        axes["machine"] = machines
    for key, values in (parameters or {}).items():
        axes[key] = grid.parameter_values(key, values)
    if "spes" in axes:  # It changes fastest, so that a table reads as one scaling series after another.
        axes["spes"] = axes.pop("spes")
    return axes


def _labelled(subjects: Sequence[Subject]) -> dict[str, Subject]:
    """Each subject once, under a label of its own."""
    distinct = list({subject.identity: subject for subject in subjects}.values())
    labels = Counter(subject.label for subject in distinct)
    words = Counter(subject.word for subject in distinct)
    labelled = {}
    for number, subject in enumerate(distinct, 1):
        if labels[subject.label] == 1:
            labelled[subject.label] = subject
        elif words[subject.word] == 1:
            labelled[subject.word] = subject
        else:
            labelled[f"{subject.label} #{number}"] = subject
    return labelled


def _machines(given: Any) -> dict[str | None, str | Machine | None]:
    """The machines by their labels. Files are read once, now."""
    found: dict[str | None, str | Machine | None] = {}
    for number, machine in enumerate(grid.machines(given), 1):
        if machine is None or preset_named(machine):
            found[preset_named(machine)] = preset_named(machine)
        elif isinstance(machine, Machine):
            found[f"machine {number}"] = machine
        elif isinstance(machine, str | os.PathLike):
            found[os.fspath(machine)] = load_machine(machine)
        else:
            raise InputError(f"a machine is a preset's name, a file or a Machine, not {machine!r}")
    return found


def _is_parameter(axis: str) -> bool:
    return "." in axis


def _applying(subject: Subject, at: Mapping[str, Any]) -> dict[str, Any]:
    """A place in the grid, without the axes that mean nothing to this subject there."""
    known = subject.applicable(at)
    return {
        name: value for name, value in at.items() if ("parameters" if _is_parameter(name) else name) in known
    }


def _settle(
    subject: Subject, at: Mapping[str, Any], machines: Mapping[Any, Any]
) -> tuple[Config, str | None]:
    """The whole configuration of a point; or what was asked for, and why that cannot be."""
    asked = {name: value for name, value in at.items() if not _is_parameter(name)}
    asked["parameters"] = {name: value for name, value in at.items() if _is_parameter(name)} or None
    try:
        return subject.configure(**asked | {"machine": machines.get(at.get("machine"))}), None
    except InputError as error:
        return asked, str(error)
