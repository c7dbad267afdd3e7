"""`linprog`: problems given as arrays, with the arguments and the result of SciPy's function of that name."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cellsim.errors import InputError
from solvers.api import solve
from solvers.lp import Problem, SparseMatrix
from solvers.lp.basis import Basis
from solvers.lp.matrix import Floats
from solvers.lp.proof.factor import SingularBasis
from solvers.lp.proof.vertex import Vertex
from solvers.lp.rational import RationalProblem
from solvers.output.summary import as_text
from solvers.result import Result
from solvers.simplex.monitor import Pivot

INFINITE_BOUND = 1e20
"""SciPy takes a bound of this size or more as absent."""
_SCIPY_METHODS = {
    "highs": "revised",
    "highs-ds": "dual",
    "highs-ipm": "revised",
    "interior-point": "revised",
    "revised simplex": "revised",
    "simplex": "standard",
}
_LIMITS = {"maxiter": "max_iterations", "time_limit": "time_limit"}
_OBSERVERS = ("trace", "report", "trace_window", "trace_limit", "listeners", "time_limit")
_STATUSES = {
    "optimal": (0, "Optimization terminated successfully."),
    "iteration_limit": (1, "Iteration limit reached."),
    "time_limit": (1, "Time limit reached."),
    "infeasible": (2, "The problem is infeasible."),
    "unbounded": (3, "The problem is unbounded."),
    "numerical_trouble": (4, "Numerical difficulties kept the solver from a checked answer."),
}


class LinprogResult(dict[str, Any]):
    """A dictionary whose keys are also attributes, like SciPy's `OptimizeResult`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        margin = "\n" + " " * (width + 2)
        return "\n".join(f"{key:>{width}}: " + str(item).replace("\n", margin) for key, item in self.items())


class LinprogPivot(Pivot):
    """A `Pivot` that also has the fields which SciPy gives to a callback, as attributes and by key.

    The chip does not report its point. So the first use of `x`, `fun`, `slack` or `con` repeats the solve as
    far as this iteration, and forms the point of that basis.
    """

    status = 0
    message = "Optimization proceeding nominally."
    success = False
    complete = False
    _model: _Model

    def __getitem__(self, key: Any) -> Any:
        return getattr(self, key) if isinstance(key, str) else super().__getitem__(key)

    @property
    def nit(self) -> int:
        return self.iteration

    @cached_property
    def x(self) -> Floats:
        return self._model.point_after(self.iteration)

    @property
    def fun(self) -> float:
        return self._model.problem.objective(self.x)

    @property
    def slack(self) -> Floats:
        return self._model.residuals(self.x)[0]

    @property
    def con(self) -> Floats:
        return self._model.residuals(self.x)[1]


class _InputTypeError(InputError, TypeError):
    """An argument that does not hold numbers. SciPy raises a `TypeError` for most of these."""


class _Model(NamedTuple):
    """A problem whose inequalities come before its equalities, and the keywords with which it is solved."""

    problem: Problem
    b_ub: Floats
    b_eq: Floats
    keywords: dict[str, Any]

    def extend(self, pivot: Pivot) -> LinprogPivot:
        """The pivot, with SciPy's fields."""
        extended = LinprogPivot(*pivot)
        extended._model = self
        return extended

    def residuals(self, x: Floats) -> list[Floats]:
        """The residuals of the inequalities, and those of the equalities."""
        return np.split(np.r_[self.b_ub, self.b_eq] - self.problem.matrix.times(x), [len(self.b_ub)])

    def point_after(self, iterations: int) -> Floats:
        """The basic solution after so many iterations. Solves are deterministic, so a second one finds it."""
        problem = self.problem
        keywords: dict[str, Any] = self.keywords | {"max_iterations": iterations}
        run = solve(problem, **keywords)
        basis = Basis.from_names(run.basis or {}, problem)
        try:
            vertex = Vertex(RationalProblem(problem), basis, exact=False, strict=True)
        except SingularBasis:
            return np.full(problem.shape[1], np.nan)
        return vertex.primal.values[: problem.shape[1]]


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str | None = None,
    callback: Callable[[LinprogPivot], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    **keywords: Any,
) -> LinprogResult:
    """Minimise `c @ x` with `A_ub @ x <= b_ub`, `A_eq @ x == b_eq` and `bounds`, on the simulated chip.

    The matrices may be SciPy's sparse ones. The other keywords are those of `solve`, whose result is `run`.
    """
    cost = _vector("c", c)
    inequalities, ub_sides = _constraints("ub", A_ub, b_ub, len(cost))
    equalities, eq_sides = _constraints("eq", A_eq, b_eq, len(cost))
    lower, upper = _bounds(bounds, integrality, len(cost))
    problem = Problem(
        name="linprog",
        row_names=(*(f"ub{i}" for i in range(len(ub_sides))), *(f"eq{i}" for i in range(len(eq_sides)))),
        column_names=tuple(f"x{j}" for j in range(len(cost))),
        matrix=inequalities.hstack(equalities).transposed(),
        cost=cost,
        offset=0.0,
        maximise=False,
        row_lower=np.concatenate([np.full(len(ub_sides), -np.inf), eq_sides]),
        row_upper=np.concatenate([np.where(ub_sides >= INFINITE_BOUND, np.inf, ub_sides), eq_sides]),
        lower=lower,
        upper=upper,
    )

    options = dict(options or {})
    limits = {ours: options.pop(theirs) for theirs, ours in _LIMITS.items() if theirs in options}
    display = options.pop("disp", False)
    options.pop("presolve", None)  # there is none, and it would not change the answer
    name = method.lower() if isinstance(method, str) else method
    if options:
        _warn(f"these options are ignored: {', '.join(map(str, options))}")
    if x0 is not None:
        _warn("x0 is ignored: a warm start takes the `basis` of an earlier run")
    if np.any(integrality):
        _warn("integrality is ignored, so this solves the LP relaxation")
    if name in ("highs-ipm", "interior-point"):
        _warn("there is no interior-point method, so this is a simplex run")
    keywords = limits | keywords | {"method": _SCIPY_METHODS.get(str(name), name)}
    model = _Model(problem, ub_sides, eq_sides, {key: keywords[key] for key in keywords.keys() - _OBSERVERS})
    if callback is not None:
        keywords["callback"] = lambda pivot: callback(model.extend(pivot))
    run = solve(problem, **keywords)
    for text in run.warnings:
        _warn(text)
    if display:
        print(as_text(run.to_dict()))
    return _scipy_result(run, model)


def _warn(text: str) -> None:
    """Warn the caller of `linprog`, with SciPy's kind of `UserWarning` if SciPy is installed."""
    try:
        category = import_module("scipy.optimize").OptimizeWarning
    except ImportError:
        category = UserWarning
    warnings.warn(text, category, stacklevel=3)


def _scipy_result(run: Result, model: _Model) -> LinprogResult:
    residuals: list[Floats | None] = [None] * 4
    marginals = residuals.copy()
    x = None
    if run.x is not None:
        x = _values(run.x)
        reduced = _values(run.reduced_costs)
        residuals = [x - model.problem.lower, model.problem.upper - x, *model.residuals(x)]
        duals = np.split(_values(run.duals), [len(model.b_ub)])
        marginals = [np.maximum(reduced, 0.0), np.minimum(reduced, 0.0), *duals]
    status, message = _STATUSES[run.status]
    result = LinprogResult(message=message, success=status == 0, status=status, fun=run.objective, x=x)
    result.update(nit=run.iterations, slack=residuals[2], con=residuals[3])
    for name, residual, marginal in zip(
        ("lower", "upper", "ineqlin", "eqlin"), residuals, marginals, strict=True
    ):
        result[name] = LinprogResult(residual=residual, marginals=marginal)
    result.update(crossover_nit=0, mip_node_count=0, mip_dual_bound=0.0, mip_gap=0.0, run=run)
    return result


def _values(named: Mapping[str, float] | None) -> Floats:
    return np.array(list((named or {}).values()), np.float64)


def _numbers(name: str, given: object) -> Floats:
    try:
        if np.iscomplexobj(given):  # type: ignore[arg-type]
            raise TypeError("some are complex")
        return np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise _InputTypeError(f"{name} must be an array of real numbers: {error}") from None


def _vector(name: str, given: object) -> Floats:
    vector = np.atleast_1d(_numbers(name, [] if given is None else given).squeeze())
    if vector.ndim > 1 and vector.size:
        raise InputError(f"{name} must have one dimension, not the shape {vector.shape}")
    if not (np.isfinite(vector) | ((vector == np.inf) & (name == "b_ub"))).all():
        raise InputError(f"{name} must not contain inf, nan or None")
    return vector.ravel()


def _constraints(kind: str, matrix: Any, sides: object, width: int) -> tuple[SparseMatrix, Floats]:
    """The transposed matrix, and the right-hand sides."""
    name = f"A_{kind}"
    vector = _vector(f"b_{kind}", sides)
    sparse = hasattr(matrix, "tocsr")
    if not sparse:
        matrix = _numbers(name, [] if matrix is None else matrix)
        if matrix.shape in ((0,), (1, 0)) and not len(vector):
            matrix = np.zeros((0, width))
    if matrix.shape != (len(vector), width):
        raise InputError(
            f"{name} must have a row for each entry of b_{kind} and a column for each of c: "
            f"the shape {(len(vector), width)}, not {matrix.shape}"
        )
    if sparse:
        rows = matrix.tocsr(copy=True)
        rows.data = _numbers(name, rows.data)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        transposed = SparseMatrix(
            (width, len(vector)), rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data
        )
    else:
        transposed = SparseMatrix.from_dense(matrix.T)
    if not np.isfinite(transposed.values).all():
        raise InputError(f"{name} must not contain inf, nan or None")
    return transposed, vector


def _bounds(given: Any, integrality: Any, width: int) -> tuple[Floats, Floats]:
    """The lower and upper bounds of the LP relaxation. None and nan stand for no bound."""
    if hasattr(given, "lb") and hasattr(given, "ub"):
        given = np.column_stack(np.broadcast_arrays(given.lb, given.ub))
    pairs = _numbers("bounds", [] if given is None else given)
    if pairs.shape != (width, 2):
        if pairs.size not in (0, 2):
            raise InputError(
                f"bounds must be one (lower, upper) pair or {width} of them, not of the shape {pairs.shape}"
            )
        pairs = np.tile(pairs.ravel() if pairs.size else [0, np.inf], (width, 1))
    pairs = np.where(np.abs(pairs) >= INFINITE_BOUND, np.copysign(np.inf, pairs), pairs)
    lower, upper = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T.copy()
    impossible = (lower == np.inf) | (upper == -np.inf)
    lower[impossible] = 1  # a problem says so with finite bounds that cross
    upper[impossible] = 0
    may_be_zero = np.isin(integrality, (2, 3)).ravel()  # semi-continuous or semi-integer
    if may_be_zero.any():
        if len(may_be_zero) not in (1, width):
            raise InputError(f"integrality must have one entry or {width}, not {len(may_be_zero)}")
        empty = lower > upper
        lower = np.where(may_be_zero & (empty | (lower > 0)), 0, lower)
        upper = np.where(may_be_zero & (empty | (upper < 0)), 0, upper)
    return lower, upper
