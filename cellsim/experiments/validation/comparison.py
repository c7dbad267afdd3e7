"""The model's errors on measurements of real hardware: by row, by group, and by their part in the fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from cellsim.analysis.tables import format_table
from cellsim.experiments.validation.measurements import SOURCES, Group, Kind
from cellsim.machine import load_machine
from cellsim.machine.loader import describe

ROLES = {"fitted": "Fitted", "held_out": "Held out", "unfitted": "Not fitted"}
"""The part that a row had in the fit, with its heading."""
_MEAN_ERROR_LIMIT = 0.05
_ALMOST = 0.9
"""A figure of "almost x" is met between this share of x and x."""


@dataclass(frozen=True, kw_only=True)
class Row:
    """One `Measurement`, and what the model gives for it."""

    id: str
    group: str
    what: str
    machine: str
    unit: str
    kind: Kind
    model: float
    hardware: float
    published: float | None
    source: str
    held_out: bool
    fitted_parameters: list[str]
    """The parameters that were chosen to match this row. A row that has any is no test of the model."""
    limit: float
    """The largest absolute error that is allowed."""

    @property
    def role(self) -> str:
        """A key of `ROLES`."""
        if self.fitted_parameters:
            return "fitted"
        return "held_out" if self.held_out else "unfitted"

    @property
    def error(self) -> float | None:
        """The model's relative error, or None for a bound."""
        return self.model / self.hardware - 1 if self.kind == "value" else None

    @property
    def holds(self) -> bool:
        """Whether the bound is kept, or the error is within its limit."""
        if self.error is not None:
            return abs(self.error) <= self.limit
        least = _ALMOST * self.hardware if self.kind == "almost" else 0
        return least <= self.model < self.hardware

    def to_dict(self) -> dict[str, Any]:
        """The row as `cellsim validate --json` prints it."""
        fields = asdict(self)
        del fields["limit"]
        fitted = bool(self.fitted_parameters)
        return fields | {"fitted": fitted, "role": self.role, "error": self.error, "holds": self.holds}

    def cells(self) -> list[str]:
        """The row as the table shows it."""
        hardware = f"{self.hardware:.5g}"
        if self.error is None:
            hardware = f"{self.kind} {hardware}"
            error = "holds" if self.holds else "FAILS"
        else:
            error = f"{self.error:+.1%}" + ("" if self.holds else " FAILS")
        return [self.id, self.group, self.what, f"{self.model:.5g}", hardware, self.unit, error, self.source]


@dataclass(frozen=True)
class Errors:
    """The absolute errors of some rows. Bounds have no error, and are not counted."""

    count: int
    mean: float | None
    worst: float | None

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Errors":
        """Summarise `rows`."""
        errors = [abs(row.error) for row in rows if row.error is not None]
        return cls(len(errors), fmean(errors) if errors else None, max(errors, default=None))

    def __str__(self) -> str:
        return f"{self.mean:.1%} ({self.count})" if self.count else "-"


@dataclass(frozen=True)
class Summary:
    """The errors of a set of rows: over all of them, and for each of `ROLES`."""

    name: str
    errors: Errors
    by_role: dict[str, Errors]
    passed: bool

    @classmethod
    def of(cls, name: str, rows: Sequence[Row], mean_limit: float) -> "Summary":
        """Summarise `rows`, which pass if each holds and their mean error is within `mean_limit`."""
        errors = Errors.of(rows)
        by_role = {role: Errors.of(row for row in rows if row.role == role) for role in ROLES}
        passed = all(row.holds for row in rows) and (errors.mean or 0) <= mean_limit
        return cls(name, errors, by_role, passed)

    def cells(self) -> list[object]:
        """The summary as the table shows it."""
        worst = f"{self.errors.worst:.1%}" if self.errors.count else "-"
        return [self.name, *self.by_role.values(), self.errors, worst, "passes" if self.passed else "FAILS"]


@dataclass(frozen=True)
class Validation:
    """All rows, with a summary of each group and one of the whole."""

    rows: list[Row]
    groups: list[Summary]
    total: Summary

    @property
    def passed(self) -> bool:
        """Whether every row, every group and the whole are within their limits."""
        return all(summary.passed for summary in (*self.groups, self.total))

    def to_dict(self) -> dict[str, Any]:
        """What `cellsim validate --json` prints."""
        return {
            "schema": 1,
            "passed": self.passed,
            "mean_error": self.total.errors.mean,
            "worst_error": self.total.errors.worst,
            "mean_error_unfitted": Errors.of(row for row in self.rows if row.role != "fitted").mean,
            "mean_error_held_out": self.total.by_role["held_out"].mean,
            "total": asdict(self.total),
            "groups": [asdict(group) for group in self.groups],
            "rows": [row.to_dict() for row in self.rows],
            "sources": SOURCES,
        }

    def __str__(self) -> str:
        header = ["id", "group", "measurement", "model", "hardware", "unit", "error", "source"]
        parts = []
        for role, heading in ROLES.items():
            if rows := [row.cells() for row in self.rows if row.role == role]:
                parts.append(f"{heading}\n{format_table(header, rows, left=(0, 1, 2, 5, 7))}")
        header = ["group", *map(str.lower, ROLES.values()), "all", "worst", "verdict"]
        summaries = format_table(header, [each.cells() for each in (*self.groups, self.total)], left=(0, 6))
        parts.append(f"Mean absolute error, with the number of values\n{summaries}")
        parts.append("\n".join(f"{key}: {credit}" for key, credit in SOURCES.items()))
        return "\n\n".join(parts)


def compare(groups: Sequence[Group], settings: Mapping[str, object]) -> Validation:
    """Run the experiments of `groups`, each on the preset of its machine with `settings` on top."""
    fitted_to = {each.key: each.source.split(", ") for each in describe() if each.provenance == "fitted"}
    rows = {group.name: _run_group(group, settings, fitted_to) for group in groups}
    every = [row for members in rows.values() for row in members]
    summaries = [Summary.of(group.name, rows[group.name], group.mean_limit) for group in groups]
    return Validation(every, summaries, Summary.of("all", every, _MEAN_ERROR_LIMIT))


def _run_group(group: Group, settings: Mapping[str, object], fitted_to: Mapping[str, list[str]]) -> list[Row]:
    machines = {name: load_machine(name, settings) for name in {each.machine for each in group.measurements}}
    rows = []
    for each in group.measurements:
        names = {each.id} if each.held_out else {each.id, group.name}
        rows.append(
            Row(
                id=each.id,
                group=group.name,
                what=each.what,
                machine=each.machine,
                unit=each.unit,
                kind=each.kind,
                model=each.experiment(machines[each.machine]),
                hardware=each.hardware,
                published=each.published,
                source=each.source,
                held_out=each.held_out,
                fitted_parameters=[key for key, sources in fitted_to.items() if names.intersection(sources)],
                limit=group.worst_limit,
            )
        )
    return rows
