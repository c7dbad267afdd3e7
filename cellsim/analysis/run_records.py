"""The record of a chip's `Run`, and its summary."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cellsim.analysis import machine_code
from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.caveats import machine_of
from cellsim.analysis.cost import cost_of, describe_cost
from cellsim.analysis.provenance import Provenance
from cellsim.analysis.records import (
    SCHEMA,
    Record,
    format_metric,
    format_value,
    plain,
    printable,
    solving_cycles,
    solving_seconds,
)
from cellsim.analysis.runs import without_startup
from cellsim.analysis.tables import format_seconds, share_table
from cellsim.chip.causes import CAUSES
from cellsim.chip.results import Run
from cellsim.errors import InputError

_NOT_OPTIONS = ("workload", "machine", "parameters")
_WIDTH = 100


@dataclass(frozen=True, repr=False)
class WorkloadRun(Run):
    """The `Run` of a workload, with the options that it was given."""

    config: dict[str, Any] = field(default_factory=dict)
    """The `workload`, each of its options, the `machine`'s preset and all of its `parameters`."""
    provenance: Provenance | None = None

    def to_dict(self) -> dict[str, Any]:
        """The record that `cellsim run --json` prints."""
        entries = machine_code.record_entries(self, self.config)
        return record_of(self, self.config) | entries | {"provenance": plain(self.provenance)}


def record_of(run: Run, config: Record | None = None) -> dict[str, Any]:
    """The record of a run. Without a `config`, it names the SPEs that the run used, and the machine."""
    if run.machine is None:
        raise InputError("this Run does not say on which machine it ran")
    if config is None:
        spes = sum(name.startswith("spe") for name in run.units)
        config = {"spes": spes, "parameters": run.machine.settings()}
    record = {
        "schema": SCHEMA,
        "status": run.status,
        "metrics": run.metrics,
        "stops": run.stops,
        "cycles": run.cycles,
        "startup_cycles": run.startup_cycles,
        "units": run.units,
        "traffic": run.traffic,
        "bottleneck": find_bottleneck(run, run.machine),
        "cost": cost_of(run, run.machine),
        "config": config,
        "host_seconds": run.host_seconds,
    }
    return {key: plain(value) for key, value in record.items()}


def summary(run: WorkloadRun) -> Iterator[tuple[str, str]]:
    """The headline facts of a workload's run, each with its label."""
    record = run.to_dict()
    options = {name: value for name, value in run.config.items() if name not in _NOT_OPTIONS}
    given = [f"{name}={format_value(value)}" for name, value in options.items() if value is not None]
    yield "workload", printable(run.config["workload"])
    yield "options", ", ".join(given)
    yield "machine", machine_of(record)
    yield "status", "\n".join([run.status, *(f"{unit} was {at}" for unit, at in run.stopped_at.items())])
    time = f"{format_seconds(solving_seconds(record) or 0)}, {solving_cycles(record):,} cycles"
    yield "simulated", time + (", without start-up" if run.startup_cycles else "")
    if run.startup_cycles:
        yield "start-up", f"{run.startup_cycles:,} more cycles start and stop the SPEs"
    yield "cost", describe_cost(record["cost"])
    yield from machine_code.facts(run)
    for name, value in run.metrics.items():
        yield printable(name), format_metric(value)


def as_text(run: WorkloadRun) -> str:
    """The summary, the bottleneck, and the share of each cause and phase in each unit's cycles."""
    facts = list(summary(run))
    width = max(len(label) for label, _ in facts) + 3
    sections = [
        "\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in facts)
    ]
    if run.net_cycles:
        title = "% without start-up" if run.startup_cycles else "% of cycles"
        causes = {name: without_startup(unit.cycles) for name, unit in run.units.items()}
        phases = {name: without_startup(unit.phases) for name, unit in run.units.items()}
        sections.append(textwrap.fill(run.to_dict()["bottleneck"]["sentence"], _WIDTH))
        sections.append(share_table(title, causes, list(CAUSES)))
        if any(unit.keys() - {"other", "idle"} for unit in phases.values()):
            sections.append(share_table(f"{title}, by phase", phases))
    return "\n\n".join([*sections, *machine_code.listings(run, run.config)])
