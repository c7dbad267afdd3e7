"""The tableaux as they are shown: JSON values for stepper.js, and the same cells as text for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from cellsim.analysis.panel import Panel
from cellsim.analysis.records import printable
from cellsim.analysis.tables import Table
from cellsim.errors import InputError
from solvers.lp import Problem
from solvers.lp.rational import Rational, to_double
from solvers.result import Result
from solvers.tableaux.region import region_of
from solvers.tableaux.steps import Step, steps_of

STEPPER = Panel("simplex", "Follow the simplex", __package__, ("region.js", "stepper.js"), "stepper.css")

KEY = (
    "Each row is a basic variable, and each column a nonbasic one. A constraint's name stands for its "
    "slack. An entry says how far the row's variable falls when the column's rises by 1, and a reduced cost "
    "says how far the objective rises."
)
_LONGEST_FRACTION = 6
"""If any number needs more characters than this as a fraction, all are shown as decimals."""
_WIDTH = 100

Format = Callable[[Rational], str]


def tableaux_of(result: Result) -> dict[str, Any]:
    """The data of the stepper. It raises an `InputError` if the solve has no tableaux to show."""
    found = steps_of(result)
    problem = result._model
    names = _names(problem)
    numbers = (number for step in found.steps for number in _numbers(step))
    show = str if all(map(_is_short, numbers)) else _decimal
    return {
        "key": KEY,
        "steps": [_cells(step, names, show, found.ending) for step in found.steps],
        "region": region_of(problem, found.steps) if problem.shape[1] == 2 else None,
    }


def report_panels(result: Result) -> dict[Panel, object]:
    """The stepper with its data, if the solve has tableaux to show."""
    try:
        return {STEPPER: tableaux_of(result)}
    except InputError:
        return {}


def _names(problem: Problem) -> list[str]:
    """A row may have the name of a column."""
    rows = [f"row {name}" if name in problem.column_names else name for name in problem.row_names]
    return [printable(name) for name in (*problem.column_names, *rows)]


def _numbers(step: Step) -> Iterator[Rational]:
    for row in (*step.entries, step.values, step.reduced_costs, [step.objective]):
        yield from row


def _is_short(number: Rational) -> bool:
    return len(str(number)) <= _LONGEST_FRACTION


def _decimal(number: Rational) -> str:
    return f"{to_double(number):.6g}" if abs(number) >= 1000 else f"{to_double(number):.4g}"


def _cells(step: Step, names: Sequence[str], show: Format, ending: str) -> dict[str, Any]:
    move = step.move
    costs = [
        {"name": "objective", "value": show(step.objective), "rates": list(map(show, step.reduced_costs))}
    ]
    if step.infeasibility:
        rates = list(map(_decimal, step.infeasibility_rates))
        costs.append({"name": "infeasibility", "value": _decimal(step.infeasibility), "rates": rates})
    rows = [
        {
            "owner": step.owners[row] if step.owners else "",
            "name": names[variable],
            "value": show(step.values[variable]),
            "entries": list(map(show, step.entries[row])),
            "ratio": "" if not move or step.ratios[row] is None else _ratio_text(step.ratios[row], show),
        }
        for row, variable in enumerate(step.basic)
    ]
    return {
        "columns": [names[variable] for variable in step.nonbasic],
        "at": [show(step.values[variable]) for variable in step.nonbasic],
        "rows": rows,
        "costs": costs,
        "entering": step.nonbasic.index(move.entering) if move else None,
        "leaving": step.basic.index(move.leaving) if move and move.leaving != move.entering else None,
        "sentence": _sentence(step, names, show) if move else ending,
    }


def _ratio_text(ratio: Rational, show: Format) -> str:
    return show(ratio) if _is_short(ratio) else _decimal(ratio)


def _sentence(step: Step, names: Sequence[str], show: Format) -> str:
    move = step.move
    assert move is not None
    entering = names[move.entering]
    place = step.nonbasic.index(move.entering)
    if not step.improves:
        reason = "the run's own prices favour it, as they can after a tie in phase 1 or by rounding"
    elif not move.feasible:
        reason = f"it changes the infeasibility by {_decimal(step.infeasibility_rates[place])} a unit"
    else:
        reason = f"its reduced cost is {show(step.reduced_costs[place])}"
    chosen = f"{entering} is chosen: {reason}."
    motion = f"It {'rises' if step.change > 0 else 'falls'} by {_ratio_text(abs(step.change), show)}"
    if move.leaving == move.entering:
        return f"{chosen} {motion} to its other bound before any row limits it, so the basis stays."
    owner = f", in a row of {step.owners[step.basic.index(move.leaving)]}," if step.owners else ""
    leaving = names[move.leaving] + owner
    if not step.change:
        return f"{chosen} It cannot move, since {leaving} is at a bound already: the pivot is degenerate."
    return f"{chosen} {motion}, until {leaving} meets its bound and leaves the basis."


def as_text(tableaux: Mapping[str, Any]) -> str:
    """What `tableaux_of` gave, as `cellsim solve --tableau` prints it."""
    sections = [textwrap.fill(f"{KEY} The pivot is in brackets.", _WIDTH)]
    for number, step in enumerate(tableaux["steps"]):
        sentence = textwrap.fill(step["sentence"], _WIDTH)
        sections.append(f"Tableau {number}\n{_table(step).as_text()}\n{sentence}")
    return "\n\n".join(sections)


def _table(step: Mapping[str, Any]) -> Table:
    lines = [["owner", "basic", "value", *step["columns"], "ratio"]]
    for number, row in enumerate(step["rows"]):
        entries = list(row["entries"])
        if number == step["leaving"]:
            entries[step["entering"]] = f"[{entries[step['entering']]}]"
        lines.append([row["owner"], row["name"], row["value"], *entries, row["ratio"]])
    lines += [["", cost["name"], cost["value"], *cost["rates"], ""] for cost in step["costs"]]
    if set(step["at"]) != {"0"}:
        lines.append(["", "nonbasic at", "", *step["at"], ""])
    first = 0 if step["rows"][0]["owner"] else 1
    last = None if step["entering"] is not None else -1
    header, *rows = (line[first:last] for line in lines)
    return Table("", header, rows, left=range(2 - first))
