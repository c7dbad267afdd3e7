"""The tableau before each pivot of a run, and after its last.

The run chooses every pivot. Each step that is recomputed here is checked against the step that the run
reported, and the sequence ends with a note where the two part.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from gmpy2 import mpq

from cellsim.errors import InputError
from solvers.lp.basis import Basis
from solvers.lp.rational import Bound, Rational, RationalProblem, to_double
from solvers.result import Result
from solvers.simplex.path import MOST_COLUMNS, MOST_ROWS, Move, SimplexPath, is_small
from solvers.tableaux.condensed import CondensedTableau

MOST_PIVOTS = 256
PRIMAL_METHODS = ("standard", "revised", "two-processor", "asynplex")
_FARTHEST_START = 1e6
"""On the chip, a variable whose scaled bounds are both farther off starts at zero."""
_TOLERANCE = 1e-3
"""Single precision and perturbed bounds change a step by less than this share of itself and its unit."""


@dataclass
class Step:
    """One tableau, and the pivot that the run made in it."""

    basic: list[int]
    nonbasic: list[int]
    owners: list[str]
    """The unit that owns each row. It is empty if the method stores no tableau on the chip."""
    entries: list[list[Rational]]
    values: list[Rational]
    """The value of every variable, by its number."""
    objective: Rational
    reduced_costs: list[Rational]
    infeasibility: Rational
    """The sum of the bounds' violations, each in the unit that scaling gave its variable."""
    infeasibility_rates: list[Rational]
    move: Move | None = None
    change: Rational = 0
    """How far the entering variable rises."""
    improves: bool = True
    """Whether the move goes downhill in this tableau, as it does by the run's own prices."""
    ratios: list[Bound] = field(default_factory=list)
    """The step that each row allows, or None if it sets no limit."""


@dataclass(frozen=True)
class Steps:
    """The tableaux of a run. `ending` says why there are no more."""

    steps: list[Step]
    ending: str


def refusal(method: str, form: str | None, shape: tuple[int, int] | None) -> str | None:
    """Why the tableaux of a solve with these options cannot be shown, if they cannot."""
    if method not in PRIMAL_METHODS:
        return f"tableaux follow the primal methods, which are {', '.join(PRIMAL_METHODS)}"
    if form == "dual":
        return "tableaux follow a problem in its primal form, not in its dual form"
    if shape and not is_small(shape):
        return (
            f"tableaux are shown for 1 to {MOST_ROWS} rows and 1 to {MOST_COLUMNS} columns, "
            f"and this problem has {shape[0]:,} x {shape[1]:,}"
        )
    return None


def steps_of(result: Result) -> Steps:
    """Recompute the tableaux of a solve. Raise an `InputError` if it has none to show."""
    if cause := refusal(result.config["method"], result.config.get("form"), (result.rows, result.columns)):
        raise InputError(cause)
    path = result._path
    if path is None or result.basis is None:
        raise InputError("the problem's bounds cross, so no tableau was made")
    data = RationalProblem(path.problem)
    tableau = _first_tableau(data, path, result)
    owners = dict.fromkeys(tableau.basic, "")
    steps: list[Step] = []
    for count, move in enumerate([*path.moves[:MOST_PIVOTS], None]):
        repaired = count in path.owners and path.owners[count].keys() != owners.keys()
        if count in path.owners and not repaired:
            owners = dict(path.owners[count])
            tableau.change_basis(owners)
        step = _snapshot(data, path, tableau, owners)
        steps.append(step)
        if repaired or (move and not _follow(tableau, step, move, float(path.units[move.entering]))):
            return Steps(steps, "From here on, rounding errors take the run away from the exact tableau.")
        if move and move.entering != move.leaving:
            owners[move.entering] = owners.pop(move.leaving)
    return Steps(steps, _ending(result, path, len(steps) - 1))


def _ending(result: Result, path: SimplexPath, shown: int) -> str:
    if shown < result.iterations:
        purpose = "" if shown < len(path.moves) else ", to refine the answer"
        return f"The run makes {result.iterations - shown:,} more iterations{purpose}, which are not shown."
    return {
        "optimal": "No variable can improve the objective, so this basis is optimal.",
        "infeasible": "No variable can lessen the infeasibility, so the problem is infeasible.",
        "unbounded": "A variable improves the objective and no row limits it, so the problem is unbounded.",
    }.get(result.status, f"The run ends here, with the status {result.status}.")


def _first_tableau(data: RationalProblem, path: SimplexPath, result: Result) -> CondensedTableau:
    tableau = CondensedTableau(data)
    if not tableau.change_basis(path.owners.get(0) or _first_basis(path, result)):
        raise InputError("the run's first basis is singular in exact arithmetic, so it has no tableau")
    given = result.config.get("basis")
    starts = Basis.from_names(given, path.problem).nonbasic_values(*path.problem.bounds) if given else None
    for variable in tableau.nonbasic:
        lower = data.lower[variable]
        upper = data.upper[variable]
        bounds = [bound for bound in (lower, upper) if bound is not None]
        zero_fits = (lower or 0) <= 0 <= (upper or 0)
        start = min(bounds, key=abs, default=mpq(0))
        if starts is not None:
            wanted = float(starts[variable])
            start = min([*bounds, mpq(0)], key=lambda value: abs(to_double(value) - wanted))
        elif result.cycles is not None and zero_fits and abs(start) > _FARTHEST_START * path.units[variable]:
            start = mpq(0)
        tableau.move(variable, tableau.from_activity(variable, start) - tableau.values[variable])
    return tableau


def _first_basis(path: SimplexPath, result: Result) -> list[int]:
    """The basic variables before the first pivot: those of the last basis, with every pivot undone."""
    assert result.basis is not None
    statuses = [*result.basis["columns"].values(), *result.basis["rows"].values()]
    basic = {variable for variable, status in enumerate(statuses) if status == "basic"}
    for entering, leaving in reversed(path.pivots):
        if entering != leaving:
            if entering not in basic or leaving in basic:
                raise InputError("the run repaired a singular basis, so its pivots cannot be followed")
            basic ^= {entering, leaving}
    return sorted(basic)


def _snapshot(
    data: RationalProblem, path: SimplexPath, tableau: CondensedTableau, owners: Mapping[int, str]
) -> Step:
    costs = [tableau.sense * cost for cost in data.cost]
    violations = [tableau.violation(variable) for variable in range(len(costs))]
    weights = [mpq(_sign(each)) / mpq(float(unit)) for each, unit in zip(violations, path.units, strict=True)]
    return Step(
        basic=list(tableau.basic),
        nonbasic=list(tableau.nonbasic),
        owners=[owners[variable] for variable in tableau.basic] if path.owners else [],
        entries=[list(row) for row in tableau.entries],
        values=list(tableau.values),
        objective=data.offset + _dot(costs, tableau.values),
        reduced_costs=tableau.rates(costs),
        infeasibility=_dot(weights, violations),
        infeasibility_rates=tableau.rates(weights),
    )


def _follow(tableau: CondensedTableau, step: Step, move: Move, unit: float) -> bool:
    """Make the run's move, and note it in `step`. Return False if the exact tableau has no such move."""
    if move.entering not in tableau.nonbasic or move.leaving not in (*tableau.basic, move.entering):
        return False
    rates = {basic: -entry for basic, entry in zip(tableau.basic, tableau.column(move.entering), strict=True)}
    rates[move.entering] = mpq(1)
    # These changes of the entering variable take the leaving one to a bound.
    changes = _changes_to_bounds(tableau, move.leaving, rates[move.leaving])
    close = [change for change in changes if abs(abs(change) - move.step) <= _TOLERANCE * (move.step + unit)]
    if not close:
        return False
    direction = _direction(tableau, step, move)
    change = min(close, key=lambda change: abs(direction * change - move.step))
    step.move = move
    step.change = change
    step.ratios = [_ratio(tableau, basic, direction * rates[basic], abs(change)) for basic in tableau.basic]
    step.improves = direction * _slope(tableau, step, move) < 0
    tableau.move(move.entering, change)
    if move.leaving != move.entering:
        # Phase 1 may still count a variable that lies on its bound as violating it, and stop there at once.
        step.ratios[step.basic.index(move.leaving)] = abs(change)
        tableau.exchange(move.entering, move.leaving)
    return True


def _direction(tableau: CondensedTableau, step: Step, move: Move) -> int:
    """1 if the entering variable rises, and -1 if it falls. It leaves its bound, or else goes downhill."""
    value = tableau.values[move.entering]
    if value == tableau.lower[move.entering]:
        return 1
    if value == tableau.upper[move.entering]:
        return -1
    return 1 if _slope(tableau, step, move) < 0 else -1


def _slope(tableau: CondensedTableau, step: Step, move: Move) -> Rational:
    """How fast the function that the run is minimising grows with the entering variable."""
    place = step.nonbasic.index(move.entering)
    return tableau.sense * step.reduced_costs[place] if move.feasible else step.infeasibility_rates[place]


def _changes_to_bounds(tableau: CondensedTableau, variable: int, rate: Rational) -> list[Rational]:
    bounds = (tableau.lower[variable], tableau.upper[variable])
    return [(bound - tableau.values[variable]) / rate for bound in bounds if bound is not None and rate]


def _ratio(tableau: CondensedTableau, variable: int, rate: Rational, taken: Rational) -> Bound:
    """The step at which a basic variable meets the bound ahead of it.

    In phase 1 a variable may pass the bound that it violates, and then only its other bound limits it.
    """
    if not rate:
        return None
    ahead, behind = tableau.lower[variable], tableau.upper[variable]
    if rate > 0:
        ahead, behind = behind, ahead
    value = tableau.values[variable]
    if behind is not None and (entry := (behind - value) / rate) > 0 and entry >= taken:
        return entry
    return None if ahead is None or (ahead - value) / rate < 0 else (ahead - value) / rate


def _sign(number: Rational) -> int:
    return int(number > 0) - int(number < 0)


def _dot(first: list[Rational], second: list[Rational]) -> Rational:
    return sum(a * b for a, b in zip(first, second, strict=True))
