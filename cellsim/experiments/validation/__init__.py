"""The model beside measurements of real hardware, which `measurements.toml` lists."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from importlib.resources import files
from statistics import fmean
from typing import Any

from cellsim.analysis.tables import format_table
from cellsim.experiments.dma import dma_rate
from cellsim.experiments.messages import atomic_rate, mailbox_latency
from cellsim.experiments.validation import pipelines, programs
from cellsim.machine import Machine, load_machine
from cellsim.machine.loader import describe

_MEAN_ERROR_LIMIT = 0.05
_WORST_ERROR_LIMIT = 0.15
_ALMOST = 0.9
"""A figure of "almost x" is met between this share of x and x."""

_EXPERIMENTS: dict[str, Callable[[Machine], float]] = {
    "M1": lambda machine: dma_rate(machine, "get", 16384, 8, spes=6).gb_per_s,
    "M2": lambda machine: dma_rate(machine, "put", 16384, 8, spes=6).gb_per_s,
    "M7": programs.small_put_ns,
    "M12": lambda machine: dma_rate(machine, "get", 16384, 8, spes=1, target="spe:0").gb_per_s,
    "M13": lambda machine: dma_rate(machine, "get", 16384, 8, spes=2, target="spe:0").gb_per_s,
    "K1": programs.issue_ns,
    "K2": programs.line_latency_ns,
    "K3": programs.neighbours_gb_per_s,
    "M21": lambda machine: mailbox_latency(machine, "interrupt").ns_per_round_trip / 1000,
    "M22": lambda machine: mailbox_latency(machine, "mapped").ns_one_way,
    "M24": lambda machine: atomic_rate(machine, 6).ns_per_success,
    "M30": pipelines.unhinted_loop_cycles,
    "M29/M32": pipelines.single_to_double_ratio,
    "M34": pipelines.ppe_scalar_gflops,
    "M35": pipelines.ppe_vector_gflops,
    "M36": pipelines.ppe_pointer_chase_cycles,
    "M37": programs.level_2_chase_cycles,
    "M42": programs.copy_gb_per_s,
}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One measurement, and what the model gives for it."""

    id: str
    what: str
    machine: str
    unit: str
    kind: str = "value"
    """The hardware's figure is a `value`, or a bound that the model must stay `below` or `almost` reach."""
    model: float
    hardware: float
    source: str
    fitted_parameters: list[str]
    """The parameters that were chosen to match this row. A row that has any is no test of the model."""

    @property
    def error(self) -> float | None:
        """The model's relative error, or None for a bound."""
        return self.model / self.hardware - 1 if self.kind == "value" else None

    @property
    def holds(self) -> bool:
        """Whether the bound is kept, or the error is within its limit."""
        if self.error is not None:
            return abs(self.error) <= _WORST_ERROR_LIMIT
        least = _ALMOST * self.hardware if self.kind == "almost" else 0
        return least <= self.model < self.hardware

    def cells(self) -> list[str]:
        """The row as the table shows it."""
        hardware = f"{self.hardware:.4g}"
        if self.error is None:
            hardware = f"{self.kind} {hardware}"
            error = "holds" if self.holds else "FAILS"
        else:
            error = f"{self.error:+.1%}"
        fitted = "yes" if self.fitted_parameters else "no"
        return [self.id, self.what, f"{self.model:.4g}", hardware, self.unit, error, self.source, fitted]


class Validation:
    """Every measurement, rerun on the preset of the machine that it was taken on, with `settings` on top."""

    def __init__(self, settings: Mapping[str, object]) -> None:
        data = tomllib.loads(files(__name__).joinpath("measurements.toml").read_text(encoding="utf-8"))
        fitted = [parameter for parameter in describe() if parameter.provenance == "fitted"]
        self.sources = data["sources"]
        self.rows = []
        for name, given in data["rows"].items():
            model = _EXPERIMENTS[name](load_machine(given["machine"], settings))
            keys = [parameter.key for parameter in fitted if name in parameter.source.split(", ")]
            self.rows.append(Row(**given, id=name, model=model, fitted_parameters=keys))
        self.errors = _absolute_errors(self.rows)
        self.unfitted_errors = _absolute_errors([row for row in self.rows if not row.fitted_parameters])
        self.passed = all(row.holds for row in self.rows) and fmean(self.errors) <= _MEAN_ERROR_LIMIT

    def to_dict(self) -> dict[str, Any]:
        """What `cellsim validate --json` prints."""
        return {
            "schema": 1,
            "passed": self.passed,
            "mean_error": fmean(self.errors),
            "worst_error": max(self.errors),
            "mean_error_unfitted": fmean(self.unfitted_errors),
            "rows": [
                asdict(row) | {"fitted": bool(row.fitted_parameters), "error": row.error, "holds": row.holds}
                for row in self.rows
            ],
            "sources": self.sources,
        }

    def __str__(self) -> str:
        header = ["id", "measurement", "model", "hardware", "unit", "error", "source", "fitted"]
        table = format_table(header, [row.cells() for row in self.rows], left=(0, 1, 4, 6, 7))
        credits = "\n".join(f"{key}: {credit}" for key, credit in self.sources.items())
        return (
            f"{table}\n\nMean absolute error {fmean(self.errors):.1%} over {len(self.errors)} values, "
            f"worst {max(self.errors):.1%}; {fmean(self.unfitted_errors):.1%} over the "
            f"{len(self.unfitted_errors)} that were not fitted.\n\n{credits}"
        )


def _absolute_errors(rows: list[Row]) -> list[float]:
    return [abs(row.error) for row in rows if row.error is not None]
