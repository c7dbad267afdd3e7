"""A workload: a program that is given a fresh chip, and runs on it once."""

from __future__ import annotations

import hashlib
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import TYPE_CHECKING, Annotated, Any

from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Axis, Config, Measurement, Subject
from cellsim.machine import Machine, load_machine
from cellsim.machine.presets import preset_named
from cellsim.machine.wording import too_many_spes
from cellsim.options import Execute, Option, TimingSeed, flag, options_of, tuning_axes

if TYPE_CHECKING:
    from cellsim.analysis.timeline import Timeline
    from cellsim.chip import Chip, Listener, Run


@dataclass(frozen=True)
class ChipOptions:
    """The options that every workload takes. Each is a keyword of `Chip`."""

    title = "The chip"

    max_cycles: Annotated[
        int | None,
        Option("End the run at this cycle, and say where each unit was.", least=1, default_text="no limit"),
    ] = None
    check_races: Annotated[bool, Option("Check every transfer and kernel for data races.")] = True
    execute: Execute = False
    timing_seed: TimingSeed = None


CHIP_OPTIONS = options_of(ChipOptions)

RESERVED = frozenset(
    {
        *CHIP_OPTIONS,
        *("workload", "problem", "machine", "set", "parameters", "seeds", "listeners"),
        *("help", "json", "out", "report", "trace", "trace_limit", "trace_window"),
        *("workers", "scheduler", "plots", "no_plots", "progress", "notify", "startup", "together"),
    }
)
"""The names of the commands' own options and of their functions' keywords, which no workload may use."""

_BUFFERS_TRIED = (1, 2, 3, 4)
_EVENTS_RECORDED = 60_000
_EVENTS_KEPT = 80


class Workload(Subject):
    """A kind of workload adds its own `options` to those of the chip, and defines `execute`."""

    noun = "workload"
    command = "run"
    options: Mapping[str, Option] = CHIP_OPTIONS

    @abstractmethod
    def execute(self, chip: Chip, arguments: Mapping[str, Any]) -> Run:
        """Run on `chip`. `arguments` has a value for each of the workload's own options."""

    @property
    def sha256(self) -> str:
        """A hash of the workload's content, for the record."""
        return hashlib.sha256(self.identity.encode()).hexdigest()

    def inputs(self, keywords: Mapping[str, Any]) -> dict[str, object]:
        """The files that a run with these keywords reads, by their roles. No output may replace one."""
        return {"the workload": self.word, "the machine": keywords.get("machine")}

    def configure(self, **keywords: Any) -> Config:
        given = {name: value for name, value in keywords.items() if value is not None and name != "workload"}
        source = given.pop("machine", "cell")
        machine = load_machine(source, given.pop("parameters", None))
        for name in given.keys() - self.options.keys():
            nearest = get_close_matches(name, self.options, 1, 0)[0]
            raise InputError(f"{self.label} has no option {name!r}; the nearest is {nearest}")
        config = {name: _settled(option, given.get(name)) for name, option in self.options.items()}
        if self._counts_spes and config["spes"] is not None and config["spes"] > machine.chip.spes:
            if "spes" in given:
                raise InputError(too_many_spes(config["spes"], machine))
            config["spes"] = machine.chip.spes
        parameters = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in machine.settings().items()
        }
        return config | {"machine": preset_named(source) or "cell", "parameters": parameters}

    def run(self, config: Config, listeners: Sequence[Listener] = ()) -> Measurement:
        from cellsim.analysis.provenance import code_version, provenance_of
        from cellsim.analysis.run_records import WorkloadRun
        from cellsim.chip import Chip, CycleLimitError, Run

        values = {
            name: option.default if config.get(name) is None else config[name]
            for name, option in self.options.items()
        }
        on_chip = {name: values.pop(name) for name in CHIP_OPTIONS}
        machine = load_machine("cell", config["parameters"])
        try:
            run = self.execute(Chip(machine, listeners=listeners, **on_chip), values)
        except CycleLimitError as limit:
            run = limit.run
        counters = {each.name: getattr(run, each.name) for each in fields(Run)}
        version = code_version(*self.packages)
        provenance = provenance_of(self.command, self.word, self.sha256, config, self.options, version)
        result = WorkloadRun(**counters, config=self.blank(config)["config"], provenance=provenance)
        return Measurement(result.to_dict(), result, result)

    def sample(self, config: Config) -> tuple[dict[str, Any], Timeline | None]:
        from cellsim.analysis.excerpts import typical
        from cellsim.analysis.recorder import Recorder

        recorder = Recorder(limit=_EVENTS_RECORDED)
        record = self.run(config, [recorder]).record
        timeline = recorder.timeline()
        return record, typical(timeline, _EVENTS_KEPT) if timeline.events else None

    def blank(self, config: Config) -> dict[str, Any]:
        return {"metrics": {}, "config": {"workload": self.word} | config}

    def tuning_axes(self, fixed: Mapping[str, Any]) -> list[Axis]:
        """Any option may change the work, so only those that declare values are tried, and two usual ones."""
        config = self.configure(**fixed)
        machine = load_machine("cell", config["parameters"])
        free = [
            replace(option, tune=option.tune or _usual_values(option, machine), default=config[name])
            for name, option in self.options.items()
            if name not in fixed
        ]
        return [*tuning_axes(free)]

    def check_trial(self, trial: Measurement, first: Measurement, fixed: Mapping[str, Any]) -> None:
        if trial.record["status"] != "finished":
            raise InputError(f"{self.label} does not finish within --max-cycles {fixed.get('max_cycles')}")

    @property
    def _counts_spes(self) -> bool:
        return "spes" in self.options and self.options["spes"].kind is int


def _settled(option: Option, given: Any) -> Any:
    """The checked value of an option. A record is JSON, so it gives an infinite default as None."""
    value = option.default if given is None else given
    if value is None or (value == option.default and value in (math.inf, -math.inf)):
        return None
    value = option.check(value)
    if value in (math.inf, -math.inf):
        raise InputError(f"{flag(option.name)} must be finite")
    return value


def _usual_values(option: Option, machine: Machine) -> tuple[int, ...]:
    usual = {"spes": range(1, machine.chip.spes + 1), "buffers": _BUFFERS_TRIED}
    accepted = []
    for value in usual.get(option.name, ()) if option.kind is int else ():
        with suppress(InputError):
            accepted.append(option.check(value))
    return tuple(accepted)
