"""One run beside runs on machines that differ from its own in a few parameters.

`sensitivity` and `explain` are built on this. A run whose path depends on timing is repeated on several
timing seeds, and the medians are compared.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.records import FAILED, Record, solving_cycles
from cellsim.analysis.series import comparable
from cellsim.analysis.spread import SEED, USUAL_SEEDS, Spread, depends_on_timing
from cellsim.errors import InputError
from cellsim.experiments.subjects.subject import Subject
from cellsim.experiments.sweeps.plan import run_all
from cellsim.experiments.sweeps.points import fingerprint
from cellsim.machine import Machine, load_machine

Changes = Mapping[str, object]


@dataclass(frozen=True)
class Timing:
    """The cycles on one machine, or the reason why there are none."""

    spread: Spread | None
    """The cycles without start-up, over the seeds."""
    with_startup: int | None = None
    error: str | None = None

    @property
    def cycles(self) -> int | None:
        return None if self.spread is None else int(self.spread.median)


class Variants:
    """A run, and its repetitions on machines that differ from its own.

    The run itself is made at once. `seeds` is the number of timing seeds, if not the usual one.
    """

    def __init__(
        self, subject: Subject, options: Mapping[str, Any], seeds: int | None, workers: int | None
    ) -> None:
        if seeds is not None and (seeds < 1 or options.get(SEED) is not None):
            raise InputError("--seeds must be from 1 up, and does not go with --timing-seed")
        self._subject = subject
        self._workers = workers
        self._config = subject.configure(**options)
        self.record: Record = subject.run(self._config).record
        if self.record["status"] == "cycle_limit":
            raise InputError("the run does not finish within --max-cycles, so its time cannot be compared")
        if not solving_cycles(self.record):
            raise InputError("this run takes no cycles on the chip, so there is nothing to vary")
        self.machine: Machine = load_machine("cell", self._config["parameters"])
        if seeds is None and self._config[SEED] is None and depends_on_timing(self.record):
            seeds = len(USUAL_SEEDS)
        self.seeds: list[int | None] = list(range(1, seeds + 1)) if seeds else [self._config[SEED]]

    def time(self, variants: Sequence[Changes]) -> tuple[Timing, list[Timing]]:
        """The timing on the run's own machine, and that with each set of changes. No run is made twice."""
        wanted = [[self._config_with(changes, seed) for seed in self.seeds] for changes in ({}, *variants)]
        records: dict[str, Record] = {fingerprint(self._config): self.record}
        new = {
            key: config
            for configs in wanted
            for config in configs
            if (key := fingerprint(config)) not in records
        }
        if new:
            tasks = [(self._subject, config) for config in new.values()]
            records.update(zip(new, run_all(tasks, self._workers), strict=True))
        base, *others = (self._timing([records[fingerprint(each)] for each in configs]) for configs in wanted)
        if base.error:
            raise InputError(f"the run cannot be repeated on other seeds: {base.error}")
        return base, others

    def notes(self, base: Timing) -> list[str]:
        """How far the figures can be trusted."""
        if len(self.seeds) > 1:
            return [
                f"Each figure is the median of {len(self.seeds)} timing seeds. The run itself spreads from "
                f"{base.spread}, so these runs cannot settle a change within that range."
            ]
        if depends_on_timing(self.record):
            return ["The path of this run depends on timing, so one seed cannot settle a small change."]
        return []

    def _config_with(self, changes: Changes, seed: int | None) -> dict[str, Any]:
        """The chip never reads the parameters of the cost, so changing those needs no run."""
        read = {key: value for key, value in changes.items() if not key.startswith("cost.")}
        return self._config | {"parameters": self._config["parameters"] | read, SEED: seed}

    def _timing(self, records: Sequence[Record]) -> Timing:
        for record in records:
            if record["status"] == FAILED:
                return Timing(None, error=record["error"])
            if not comparable(self.record, record):
                return Timing(None, error=f"it ends as {record['status']}, or at another iteration")
        totals = Spread.of([record["cycles"] for record in records])
        return Timing(Spread.of([solving_cycles(record) or 0 for record in records]), int(totals.median))
