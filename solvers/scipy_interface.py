"""`linprog`: problems given as arrays, with the arguments and the result of SciPy's function of that name."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cellsim.errors import InputError
from solvers.api import solve
from solvers.lp import Problem, SparseMatrix
from solvers.lp.matrix import Floats
from solvers.methods import METHODS
from solvers.output.summary import report
from solvers.result import Result
from solvers.simplex.monitor import Callback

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


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str | None = None,
    callback: Callback | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    **keywords: Any,
) -> LinprogResult:
    """Minimise `c @ x` with `A_ub @ x <= b_ub`, `A_eq @ x == b_eq` and `bounds`, on the simulated chip.

    The matrices may be SciPy's sparse ones. The other keywords are those of `solve`, whose result is `run`.
    """
    cost = _vector("c", c)
    below, ceilings = _constraints("ub", A_ub, b_ub, len(cost))
    equal, levels = _constraints("eq", A_eq, b_eq, len(cost))
    lower, upper = _bounds(bounds, len(cost))
    impossible = (lower == np.inf) | (upper == -np.inf)
    problem = Problem(
        name="linprog",
        row_names=(*(f"ub{i}" for i in range(len(ceilings))), *(f"eq{i}" for i in range(len(levels)))),
        column_names=tuple(f"x{j}" for j in range(len(cost))),
        matrix=below.beside(equal).transposed(),
        cost=cost,
        offset=0.0,
        maximise=False,
        row_lower=np.concatenate([np.full(len(ceilings), -np.inf), levels]),
        row_upper=np.concatenate([np.where(ceilings >= INFINITE_BOUND, np.inf, ceilings), levels]),
        lower=np.where(impossible, 1.0, lower),  # bounds that cross
        upper=np.where(impossible, 0.0, upper),
    )

    options = dict(options or {})
    limits = {ours: options.pop(theirs) for theirs, ours in _LIMITS.items() if theirs in options}
    display = options.pop("disp", False)
    options.pop("presolve", None)  # there is none, and it would not change the answer
    name = method.lower() if isinstance(method, str) else method
    for is_due, text in (
        (options, f"these options are ignored: {', '.join(map(str, options))}"),
        (x0 is not None, "x0 is ignored: a warm start takes the `basis` of an earlier run"),
        (np.any(integrality), "integrality is ignored, so this solves the LP relaxation"),
        (
            name in ("highs-ipm", "interior-point"),
            "there is no interior-point method, so this is a simplex run",
        ),
    ):
        if is_due:
            warnings.warn(text, stacklevel=2)
    if name is not None and name not in METHODS:
        name = _SCIPY_METHODS.get(name, name)

    run = solve(problem, method=name, callback=callback, **limits | keywords)
    for text in run.warnings:
        warnings.warn(text, stacklevel=2)
    if display:
        print(report(run))
    return _translated(run, problem, ceilings, levels)


def _translated(run: Result, problem: Problem, ceilings: Floats, levels: Floats) -> LinprogResult:
    residuals: list[Floats | None] = [None] * 4
    marginals, x = residuals[:], None
    if run.x is not None:
        x, activities = _values(run.x), _values(run.activities)
        reduced, duals, split = _values(run.reduced_costs), _values(run.duals), len(ceilings)
        sides = ceilings - activities[:split], levels - activities[split:]
        residuals = [x - problem.lower, problem.upper - x, *sides]
        marginals = [np.maximum(reduced, 0.0), np.minimum(reduced, 0.0), duals[:split], duals[split:]]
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
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def _vector(name: str, given: object) -> Floats:
    vector = np.atleast_1d(_numbers(name, [] if given is None else given).squeeze())
    if vector.ndim > 1 and vector.size:
        raise InputError(f"{name} must have one dimension, not the shape {vector.shape}")
    if not (np.isfinite(vector) | ((vector == np.inf) & (name == "b_ub"))).all():
        raise InputError(f"{name} must not contain inf, nan or None")
    return vector.ravel()


def _constraints(kind: str, matrix: Any, sides: object, width: int) -> tuple[SparseMatrix, Floats]:
    """The transposed matrix, and the right-hand sides."""
    name, vector = f"A_{kind}", _vector(f"b_{kind}", sides)
    sparse = hasattr(matrix, "tocsr")
    if not sparse:
        matrix = _numbers(name, [] if matrix is None else matrix)
        matrix = np.zeros((0, width)) if matrix.shape in ((0,), (1, 0)) and not len(vector) else matrix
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
        starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int32)
        transposed = SparseMatrix((width, len(vector)), starts, columns, rows.data)
    else:
        transposed = SparseMatrix.from_dense(matrix.T)
    if not np.isfinite(transposed.values).all():
        raise InputError(f"{name} must not contain inf, nan or None")
    return transposed, vector


def _bounds(given: Any, width: int) -> tuple[Floats, Floats]:
    """None and nan stand for no bound."""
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
    pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    return pairs[:, 0].copy(), pairs[:, 1].copy()
