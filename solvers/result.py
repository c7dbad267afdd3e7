"""What a solve gives: the checked answer, and the account of the cycles that found it."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq

from cellsim.analysis.bottleneck import Bottleneck
from cellsim.analysis.cost import Cost
from cellsim.analysis.provenance import Provenance
from cellsim.analysis.records import plain
from cellsim.chip.results import Run, Traffic, UnitCycles
from cellsim.errors import InputError
from cellsim.files import PathLike
from solvers.lp import Check, Problem
from solvers.lp.basis import Basis
from solvers.lp.matrix import Floats
from solvers.lp.proof.verification import Proof
from solvers.output.solution import write_solution
from solvers.output.summary import as_html
from solvers.simplex.monitor import Moment
from solvers.simplex.path import SimplexPath
from solvers.simplex.refinement import Round

SCHEMA = 1
ANSWERS = ("optimal", "infeasible", "unbounded")
"""The statuses that come with a proof."""

RATIOS = {
    "inversion_interval": ("iterations", "inversions"),
    "mean_eta_length": ("eta_length_sum", "iterations"),
    "mean_inverse_lag": ("inverse_lag_sum", "inverses_installed"),
    "offers_per_iteration": ("offers", "iterations"),
    "messages_per_iteration": ("messages", "iterations"),
    "load_imbalance": ("slowest_share_cycles", "mean_share_cycles"),
    "pivots_per_major_iteration": ("iterations", "major_iterations"),
    "wasted_share": ("wasted_candidates", "candidates_chosen"),
    "solver_imbalance": ("slowest_solver_cycles", "mean_solver_cycles"),
}
"""The numerator and denominator of each, among a result's `counts` and its `iterations`."""

Named = dict[str, float]
_HEADLINE = ("problem", "status", "objective", "iterations", "cycles")


@dataclass(frozen=True, kw_only=True)
class Result:
    """The result of a solve, in the user's own sense and scale. docs/solving.md defines each field."""

    problem: str
    rows: int
    columns: int
    status: str
    objective: float | None = None
    objective_exact: Fraction | None = None
    chip_objective: float | None = None
    x: Named | None = None
    reduced_costs: Named | None = None
    activities: Named | None = None
    duals: Named | None = None
    farkas: Named | None = None
    ray: Named | None = None
    ray_origin: Named | None = None
    basis: dict[str, dict[str, str]] | None = None
    check: Check | None = None
    advice: str | None = None
    refinement: list[Round] = field(default_factory=list)
    iterations: int
    pivot_digest: str
    timing_dependent: bool = False
    halted: bool = False
    history: list[Moment] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    cycles: int | None = None
    startup_cycles: int | None = None
    seconds: float | None = None
    units: dict[str, UnitCycles] = field(default_factory=dict)
    traffic: Traffic | None = None
    bottleneck: Bottleneck | None = None
    cost: Cost = field(default_factory=Cost)
    layouts: list[dict[str, Any]] = field(default_factory=list)
    config: dict[str, Any]
    provenance: Provenance | None = None
    host_seconds: float
    warnings: tuple[str, ...] = ()
    _model: Problem = field(compare=False)
    _path: SimplexPath | None = field(default=None, compare=False)
    _run: Run | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={getattr(self, name)!r}" for name in _HEADLINE)
        return f"Result({figures}, ...)"

    def _repr_html_(self) -> str:
        """How Jupyter shows it."""
        return as_html(self.to_dict())

    @property
    def refinement_cycles(self) -> int | None:
        """The part of `cycles` that the rounds of refinement took, with their start-up."""
        return None if self.cycles is None else sum(each.cycles for each in self.refinement)

    @property
    def ratios(self) -> dict[str, float]:
        """Those of `RATIOS` whose counters this method has, unless the denominator is zero."""
        raw = self.counts | {"iterations": self.iterations}
        return {name: raw[a] / raw[b] for name, (a, b) in RATIOS.items() if a in raw and raw.get(b)}

    def to_dict(self) -> dict[str, Any]:
        """The run record that `--json` prints."""
        record = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        record["objective_exact"] = None if self.objective_exact is None else _digits(self.objective_exact)
        derived = {"refinement_cycles": self.refinement_cycles, "ratios": self.ratios}
        return {key: plain(value) for key, value in ({"schema": SCHEMA} | record | derived).items()}

    def write_solution(self, path: PathLike) -> None:
        """Write every value, dual and reduced cost, as CSV or JSON by the ending of `path`."""
        write_solution(self.to_dict(), path)

    def write_basis(self, path: PathLike) -> None:
        """Write the last basis in the MPS basis format."""
        from solvers.lp.formats.basis_file import write_basis

        if self.basis is None:
            raise InputError(f"{path}: there is no basis to write, because bounds cross")
        write_basis(Basis.from_names(self.basis, self._model), self._model, path)


def _digits(number: Fraction) -> str:
    """Python's own `str` refuses a number of more than a few thousand digits."""
    return str(mpq(number))


def digest(pivots: Sequence[tuple[int, int]]) -> str:
    """A hash of the sequence of entering and leaving variables."""
    return hashlib.sha256(np.array(pivots, "<i8").tobytes()).hexdigest()[:16]


def answer_fields(problem: Problem, proof: Proof) -> dict[str, Any]:
    """The fields of a result that a proved answer fills."""

    def named(names: Sequence[str], values: Floats | None) -> Named | None:
        return None if values is None else dict(zip(names, (values + 0.0).tolist(), strict=True))

    answer = proof.answer
    if answer is None:
        return {"status": "numerical_trouble", "check": proof.check}
    columns = problem.column_names
    rows = problem.row_names
    return {
        "status": answer.status,
        "check": proof.check,
        "objective": proof.objective,
        "x" if answer.status == "optimal" else "ray_origin": named(columns, answer.x),
        "reduced_costs": named(columns, proof.reduced_costs),
        "activities": named(rows, proof.activities),
        "duals": named(rows, answer.duals),
        "farkas": named(rows, answer.farkas),
        "ray": named(columns, answer.ray),
    }
