"""The model beside measurements of real hardware."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from statistics import fmean

from cellsim.experiments import pipelines, probes
from cellsim.experiments.dma import dma_rate
from cellsim.experiments.messages import atomic_rate, mailbox_latency
from cellsim.machine import Machine, load_machine
from cellsim.machine.loading import describe

MEAN_LIMIT, WORST_LIMIT = 0.05, 0.15
"""The errors that the model must stay within, over the rows that have a single value."""
_ALMOST = 0.9
"""A figure of "almost x" is met between this share of x and x."""

_EXPERIMENTS: dict[str, Callable[[Machine], float]] = {
    "M1": lambda machine: dma_rate(machine, "get", 16384, 8, spes=6).gb_per_s,
    "M2": lambda machine: dma_rate(machine, "put", 16384, 8, spes=6).gb_per_s,
    "M7": probes.small_put_ns,
    "M12": lambda machine: dma_rate(machine, "get", 16384, 8, spes=1, target="spe:0").gb_per_s,
    "M13": lambda machine: dma_rate(machine, "get", 16384, 8, spes=2, target="spe:0").gb_per_s,
    "K1": probes.issue_ns,
    "K2": probes.line_latency_ns,
    "K3": probes.neighbours_gb_per_s,
    "M21": lambda machine: mailbox_latency(machine, "interrupt").ns_per_round_trip / 1000,
    "M22": lambda machine: mailbox_latency(machine, "mapped").ns_one_way,
    "M24": lambda machine: atomic_rate(machine, 6).ns_per_success,
    "M30": pipelines.unhinted_loop_cycles,
    "M29/M32": pipelines.single_to_double_ratio,
    "M34": pipelines.ppe_scalar_gflops,
    "M35": pipelines.ppe_vector_gflops,
    "M36": pipelines.ppe_pointer_chase_cycles,
    "M37": lambda machine: probes.chase_cycles(machine, 256 << 10),
    "M42": probes.copy_gb_per_s,
}


@dataclass(frozen=True)
class Row:
    """One measurement, and what the model gives for it."""

    id: str
    what: str
    machine: str
    unit: str
    kind: str
    """`value`; or a bound: `below` the hardware figure, or `almost` that figure."""
    model: float
    hardware: float
    source: str
    fitted: tuple[str, ...]
    """The parameters that were chosen to match this row. If there are any, it is no test of the model."""

    @property
    def error(self) -> float | None:
        """The model's relative error; None for a bound."""
        return self.model / self.hardware - 1 if self.kind == "value" else None

    @property
    def holds(self) -> bool:
        """Whether the bound is kept, or the error is within the limit."""
        if self.error is not None:
            return abs(self.error) <= WORST_LIMIT
        return (_ALMOST * self.hardware if self.kind == "almost" else 0) <= self.model < self.hardware


@dataclass(frozen=True)
class Validation:
    """All rows, and whom each source's key stands for."""

    rows: tuple[Row, ...]
    sources: dict[str, str]

    def errors(self, unfitted_only: bool = False) -> list[float]:
        """The absolute errors of the rows that have a single value."""
        rows = (row for row in self.rows if not (unfitted_only and row.fitted))
        return [abs(row.error) for row in rows if row.error is not None]

    @property
    def passed(self) -> bool:
        """Whether every row holds and the mean error is within its limit."""
        return all(row.holds for row in self.rows) and fmean(self.errors()) <= MEAN_LIMIT


def validate(settings: Mapping[str, object] | None = None) -> Validation:
    """Run every row on the preset of the machine that it was measured on, with `settings` on top."""
    data = tomllib.loads(files(__package__).joinpath("measurements.toml").read_text(encoding="utf-8"))
    fitted = [entry for entry in describe() if entry.provenance == "fitted"]
    rows = []
    for name, given in data["rows"].items():
        model = _EXPERIMENTS[name](load_machine(given["machine"], settings))
        parameters = tuple(entry.key for entry in fitted if name in entry.source.split(", "))
        rows.append(Row(**{"kind": "value", **given}, id=name, model=model, fitted=parameters))
    return Validation(tuple(rows), data["sources"])
