"""What a solve gives: the checked answer, and the account of the cycles that found it."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellsim.analysis.bottleneck import Bottleneck
from cellsim.chip.results import Traffic, UnitCycles
from cellsim.errors import InputError
from cellsim.files import PathLike
from solvers.lp import Answer, Check, Problem
from solvers.lp.basis import BASIC, Basis
from solvers.lp.matrix import Floats
from solvers.output.solution import write_solution
from solvers.output.summary import as_html
from solvers.simplex.monitor import Moment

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
    """Values are in the user's own sense and scale. docs/solving.md defines each field."""

    problem: str
    rows: int
    columns: int
    status: str
    objective: float | None = None
    objective_exact: Fraction | None = None
    x: Named | None = None
    reduced_costs: Named | None = None
    activities: Named | None = None
    duals: Named | None = None
    farkas: Named | None = None
    ray: Named | None = None
    ray_origin: Named | None = None
    basis: dict[str, dict[str, str]] | None = None
    check: Check | None = None
    iterations: int
    pivot_digest: str
    history: list[Moment] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    cycles: int | None = None
    startup_cycles: int | None = None
    seconds: float | None = None
    units: dict[str, UnitCycles] = field(default_factory=dict)
    traffic: Traffic | None = None
    bottleneck: Bottleneck | None = None
    layouts: list[dict[str, Any]] = field(default_factory=list)
    config: dict[str, Any]
    host_seconds: float
    warnings: tuple[str, ...] = ()
    _model: Problem = field(compare=False)

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={getattr(self, name)!r}" for name in _HEADLINE)
        return f"Result({figures}, ...)"

    def _repr_html_(self) -> str:
        """How Jupyter shows it."""
        return as_html(self)

    @property
    def ratios(self) -> dict[str, float]:
        """Those of `RATIOS` whose counters this method has, unless the denominator is zero."""
        raw = self.counts | {"iterations": self.iterations}
        return {name: raw[a] / raw[b] for name, (a, b) in RATIOS.items() if a in raw and raw.get(b)}

    def to_dict(self) -> dict[str, Any]:
        """The run record that `--json` prints."""
        record = {"schema": SCHEMA} | {name: item for name, item in vars(self).items() if name != "_model"}
        record["units"] = {name: asdict(unit) for name, unit in self.units.items()}
        record["ratios"] = self.ratios
        record["traffic"] = self.traffic and asdict(self.traffic)
        record["bottleneck"] = self.bottleneck and asdict(self.bottleneck)
        record["objective_exact"] = None if self.objective_exact is None else str(self.objective_exact)
        record["check"] = self.check and asdict(self.check)
        return {key: _plain(value) for key, value in record.items()}

    def write_solution(self, path: PathLike) -> None:
        """Write every value, dual and reduced cost, as CSV or JSON by the ending of `path`."""
        write_solution(self.to_dict(), path)

    def write_basis(self, path: PathLike) -> None:
        """Write the last basis in the MPS basis format."""
        from solvers.lp.formats.basis_file import write_basis

        if self.basis is None:
            raise InputError(f"{path}: there is no basis to write, because bounds cross")
        write_basis(Basis.from_names(self.basis, self._model), self._model, path)


def _plain(value: Any) -> Any:
    """JSON has neither tuples nor infinities."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def digest(pivots: Sequence[tuple[int, int]]) -> str:
    """A hash of the sequence of entering and leaving variables."""
    return hashlib.sha256(np.array(pivots, "<i8").tobytes()).hexdigest()[:16]


def answer_fields(problem: Problem, answer: Answer, basis: Basis | None) -> dict[str, Any]:
    """The fields of a result that an accepted answer fills."""

    def named(names: Sequence[str], values: Floats | None) -> Named | None:
        return None if values is None else dict(zip(names, (values + 0.0).tolist(), strict=True))

    columns, rows = problem.column_names, problem.row_names
    if answer.status != "optimal":
        return {
            "farkas": named(rows, answer.farkas),
            "ray": named(columns, answer.ray),
            "ray_origin": named(columns, answer.x),
        }
    assert answer.x is not None and answer.duals is not None and basis is not None
    reduced_costs = _tidied(problem.reduced_costs(answer.duals), basis.columns, problem.cost)
    return {
        "objective": problem.objective(answer.x),
        "x": named(columns, answer.x),
        "reduced_costs": named(columns, reduced_costs),
        "activities": named(rows, problem.matrix.times(answer.x)),
        "duals": named(rows, _tidied(answer.duals, basis.rows, answer.duals)),
    }


def _tidied(duals: Floats, statuses: NDArray[np.int8], sizes: Floats) -> Floats:
    """A basic variable's dual is zero, so what rounding has left of it is dropped."""
    noise = np.abs(duals) <= 1e-9 * np.abs(sizes).max(initial=0.0)
    return np.where(noise & (statuses == BASIC), 0.0, duals)
