"""A linear program as the subject of an experiment.

The solver is imported only where it runs, so that a command's `--help` is quick.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Axis, Config, Measurement, Subject
from cellsim.machine import Machine, load_machine
from cellsim.options import Option, flag, tuning_axes
from solvers.methods import METHODS, OPTIONS, config_of, declared_options, option_names, resolve
from solvers.simplex.options import ChipOptions

if TYPE_CHECKING:
    from cellsim.analysis.timeline import Timeline
    from cellsim.chip import Listener
    from solvers.experiments.payloads import Payload
    from solvers.lp import Source
    from solvers.simplex.monitor import Pivot

_TUNING_ITERATIONS = 96
"""A multiple of every block tried, so that none ends on a part of one."""
_FEWEST_REPLAYED = 4
_MOST_REPLAYED = 128
"""Iterations that are run again for a timeline."""


class LinearProgram(Subject):
    """A file, an example, a generator or a `Problem`. It is read when it is first needed, and only once."""

    noun = "problem"
    command = "solve"
    packages = ("cellsim", "solvers")
    unrepeatable = ("time_limit",)
    tuning_limits: ClassVar[Mapping[str, int]] = {"max_iterations": _TUNING_ITERATIONS}
    options: Mapping[str, Option] = OPTIONS

    def __init__(self, source: Source) -> None:
        self._source = source
        self.word = (
            os.fspath(source) if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
        )

    @classmethod
    def claims(cls, word: str) -> bool:
        from solvers.lp import load

        if not os.path.isfile(word):
            return re.fullmatch(r"-|(dense|klee-minty|examples?)(:.*)?", word) is not None
        try:
            load(word)
        except InputError:
            return False
        return True

    @classmethod
    def named(cls, word: str) -> Self:
        return cls(word)

    @classmethod
    def find(cls, words: Sequence[str]) -> Self | None:
        """An early record has only the problem's own name, which may be that of an example or a generator."""
        from solvers.lp import load, peek_shape

        for word in (*words, f"example:{words[0]}"):
            with suppress(InputError):
                if os.path.isfile(word) or peek_shape(word) or (word.startswith("example") and load(word)):
                    return cls(word)
        return None

    @property
    def label(self) -> str:
        return self._payload.label

    @property
    def identity(self) -> str:
        return self._payload.identity

    def configure(self, **keywords: Any) -> Config:
        basis = keywords.pop("basis", None)
        for name in keywords.keys() - {*OPTIONS, "machine", "parameters"}:
            raise InputError(f"a solve takes no {flag(name)}")
        return config_of(resolve(**keywords)) | ({} if basis is None else {"basis": basis})

    def run(self, config: Config, listeners: Sequence[Listener] = ()) -> Measurement:
        from solvers.api import solve, with_provenance

        result = with_provenance(solve(self._problem, **config, listeners=listeners), self.word)
        return Measurement(result.to_dict(), result._run, result, result.warnings)

    def sample(self, config: Config) -> tuple[dict[str, Any], Timeline | None]:
        """Recording slows the host, so the solve runs unrecorded, and then its first iterations again."""
        from cellsim.analysis.excerpts import Sampler
        from cellsim.analysis.records import solving_cycles

        record = self.run(config).record
        if not (cycles := solving_cycles(record)):  # Reading has settled it, or the solve is exact.
            return record, None
        sampler = Sampler(record)

        def stop_early(pivot: Pivot) -> None:
            last = pivot.iteration >= _MOST_REPLAYED
            if pivot.iteration >= _FEWEST_REPLAYED and sampler.satisfied(pivot.cycle or 0, last):
                raise StopIteration

        replay = self.repeatable(record)["config"] | {"check_races": False, "callback": stop_early}
        self.run(replay, [sampler])
        return record, sampler.excerpt(cycles)

    def repeatable(self, record: Mapping[str, Any]) -> Mapping[str, Any]:
        """A time limit gives the very run that a limit of as many iterations does.

        If it has halted the chip, only the iterations can be repeated, and not the cycles after the last.
        """
        config = record["config"] | {"time_limit": None}
        if record["status"] != "time_limit":
            return {**record, "config": config}
        config["max_iterations"] = record["iterations"]
        if record.get("halted"):
            iterations = {key: record[key] for key in ("iterations", "pivot_digest", "provenance")}
            return {**iterations, "status": "iteration_limit", "config": config, "units": {}}
        return {**record, "status": "iteration_limit", "config": config}

    def blank(self, config: Config) -> dict[str, Any]:
        unknown = dict.fromkeys(("objective", "x", "iterations", "pivot_digest"))
        return {"problem": self.label, **unknown, "config": config}

    def applicable(self, keywords: Mapping[str, Any]) -> Sequence[str]:
        return option_names(keywords.get("method"), keywords.get("precision"))

    def tuning_axes(self, fixed: Mapping[str, Any]) -> list[Axis]:
        from solvers.api import refuse_before_generating

        resolved = resolve(**fixed)
        if not isinstance(resolved, ChipOptions):
            raise InputError("--precision exact solves on the host, so it has no cycles to tune")
        machine = load_machine("cell", resolved.parameters)
        refuse_before_generating(self._problem, resolved)
        return _tuning_axes(fixed, resolved, machine)

    def check_trial(self, trial: Measurement, first: Measurement, fixed: Mapping[str, Any]) -> None:
        from solvers.result import ANSWERS

        status = trial.record["status"]
        expected = first.record["status"]
        if not trial.record["iterations"]:
            raise InputError("the solve makes no iteration, so there is nothing to tune")
        if status != expected and not (expected == "iteration_limit" and status in ANSWERS):
            raise InputError(f"it ends as {status}, and the first run as {expected}")
        for warning in trial.warnings:  # such as that a block was too large, and was reduced
            if warning not in first.warnings and not warning.startswith(tuple(map(flag, fixed))):
                raise InputError(warning)

    @cached_property
    def _payload(self) -> Payload:
        from solvers.experiments.payloads import payload_of

        return payload_of(self._source)

    @cached_property
    def _problem(self) -> Source:
        return self._payload.read()

    def __getstate__(self) -> dict[str, Any]:
        return {"word": self.word, "_payload": self._payload}


def _tuning_axes(fixed: Mapping[str, Any], resolved: ChipOptions, machine: Machine) -> list[Axis]:
    """The settings to try: first the number of SPEs, then the options that declare values to tune."""
    free = {name: option for name, option in declared_options(type(resolved)).items() if name not in fixed}
    on_the_ppe = {name: None for name in resolved.only_for_spes if name in free}
    if fixed.get("spes") == 0:
        free = {name: option for name, option in free.items() if name not in on_the_ppe}
    axes: list[Axis] = [*tuning_axes(free.values())]
    if "spes" not in fixed and "iteration_processes" not in fixed:
        fewer = METHODS[resolved.method].spe_counts(machine)[:-1]
        settings = [{"spes": count, **(on_the_ppe if count == 0 else {})} for count in fewer]
        axes.insert(0, [{"spes": None}, *settings])
    return axes
