import json
from fractions import Fraction

import numpy as np
import pytest

from solvers import solve
from solvers.lab.lessons import BAKERY
from solvers.lp import Problem
from solvers.lp.matrix import SparseMatrix
from solvers.lp.sources import load_standard_input
from solvers.standard.iteration import Iteration
from solvers.tableaux.display import tableaux_of
from solvers.tableaux.steps import steps_of

WAYS = [
    {"spes": 3},
    {"spes": 0, "pricing": "bland"},
    {"spes": 2, "precision": "mixed", "protocol": "mailbox"},
    {"precision": "exact"},
    {"method": "revised"},
    {"method": "asynplex", "spes": 3},
]


def bakery():
    return load_standard_input(BAKERY.encode())


def random_problem(seed):
    """It has equations, ranges, free and boxed variables, and most often an infeasible start."""
    random = np.random.default_rng(seed)
    matrix = random.integers(-4, 7, (5, 6)).astype(float)
    point = random.integers(-2, 5, 6)

    def bounds(middle):
        gaps = random.choice([0, 1, 3, np.inf, np.inf], (2, len(middle)))
        return middle - gaps[0], middle + gaps[1]

    names = [tuple(f"{letter}{n}" for n in range(count)) for letter, count in (("r", 5), ("x", 6))]
    cost = random.integers(-5, 6, 6).astype(float)
    sparse = SparseMatrix.from_dense(matrix)
    return Problem(
        "random", *names, sparse, cost, 2.0, bool(seed % 2), *bounds(matrix @ point), *bounds(point)
    )


def assert_true_of_the_run(problem, **options):
    pivots = []
    result = solve(problem, callback=pivots.append, **options)
    model = result._model
    names = model.column_names + model.row_names
    steps = steps_of(result).steps
    assert len(steps) == len(pivots) + 1
    for step, after, pivot in zip(steps, steps[1:], pivots, strict=False):
        assert (names[step.move.entering], names[step.move.leaving]) == (pivot.entering, pivot.leaving)
        assert float(abs(step.change)) == pytest.approx(pivot.step, rel=1e-3, abs=1e-3)
        assert all(ratio is None or ratio >= abs(step.change) for ratio in step.ratios)
        if pivot.entering != pivot.leaving:
            assert step.ratios[step.basic.index(step.move.leaving)] == abs(step.change)
        assert step.improves or pivot.phase == 1
        assert (pivot.phase == 1) >= (step.infeasibility > 0)
        if pivot.phase == 2:
            assert float(after.objective) == pytest.approx(pivot.objective, rel=1e-3, abs=1e-3)
    if result.status == "optimal":
        assert [float(value) for value in steps[-1].values[: result.columns]] == pytest.approx(
            [*result.x.values()]
        )
        shown = dict(zip(steps[-1].nonbasic, steps[-1].reduced_costs, strict=True))
        assert [float(shown.get(j, 0)) for j in range(result.columns)] == pytest.approx(
            [*result.reduced_costs.values()]
        )


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_the_tableaux_follow_the_pivots_of_the_run(way):
    examples = [f"example:{name}" for name in ("workshop", "foundry", "infeasible", "unbounded")]
    for problem in [*examples, *map(random_problem, (0, 1, 2, 19, 45))]:
        assert_true_of_the_run(problem, **way)


def test_a_warm_start_begins_at_its_basis():
    basis = solve("example:workshop", max_iterations=2, spes=2).basis
    for way in ({"spes": 2}, {"precision": "exact"}, {"method": "revised"}):
        assert_true_of_the_run("example:workshop", basis=basis, **way)


@pytest.mark.parametrize("warm", [False, True])
def test_the_owner_of_the_leaving_row_is_the_spe_that_won_the_ratio_test(monkeypatch, warm):
    basis = solve("dense:12x16", max_iterations=3).basis if warm else None
    winners = []
    pivot = Iteration._pivot

    def watched(self, entering, owner, *rest, **reinverting):
        if self.worker.communicator.rank == 0 and not reinverting:
            winners.append(f"spe{owner}")
        return pivot(self, entering, owner, *rest, **reinverting)

    monkeypatch.setattr(Iteration, "_pivot", watched)
    steps = tableaux_of(solve("dense:12x16", spes=4, basis=basis))["steps"]
    assert [step["rows"][step["leaving"]]["owner"] for step in steps[:-1]] == winners
    assert len(set(winners)) > 1


def test_the_second_tableau_of_the_bakery_is_the_textbook_one():
    # Bread enters, and the shelf limits it to 8. So bread = 8 - shelf, and flour = 19 - 2 bread - cakes.
    second = tableaux_of(solve(bakery(), spes=3, pricing="dantzig"))["steps"][1]
    assert second["columns"] == ["shelf", "cakes"]
    assert second["rows"][:2] == [
        {"owner": "spe0", "name": "bread", "value": "8", "entries": ["1", "0"], "ratio": ""},
        {"owner": "spe0", "name": "flour", "value": "3", "entries": ["-2", "1"], "ratio": "3"},
    ]
    assert second["costs"] == [{"name": "objective", "value": "24", "rates": ["-3", "2"]}]
    assert (second["entering"], second["leaving"]) == (1, 1)


def test_the_region_has_the_corners_of_the_problem():
    region = tableaux_of(solve(bakery(), spes=1, pricing="dantzig"))["region"]
    corners = {
        tuple(Fraction(value).limit_denominator(100) for value in point) for point in region["polygon"]
    }
    assert corners == {(0, 0), (8, 0), (8, 3), (7, 5), (4, 8), (1, 9), (0, 9)}
    assert region["path"] == [(0, 0), (8, 0), (8, 3), (7, 5)]
    assert [line["name"] for line in region["lines"]] == list(bakery().row_names)


def test_a_step_that_the_exact_tableau_does_not_have_ends_the_sequence():
    result = solve(bakery(), spes=1)
    result._path.moves[1] = result._path.moves[1]._replace(step=2.5)
    found = steps_of(result)
    assert len(found.steps) == 2 and found.steps[1].move is None and "rounding errors" in found.ending


def test_the_command_prints_the_tableaux_and_changes_no_cycle(cellsim):
    words = "solve", "example:workshop", "--spes", 2, "--json"
    status, output, tableaux = cellsim(*words, "--tableau")
    watched = json.loads(output)
    plain = json.loads(cellsim(*words)[1])
    assert status == 0 and watched | {"host_seconds": 0} == plain | {"host_seconds": 0}
    assert tableaux.count("\nTableau ") == plain["iterations"] + 1 and "so this basis is optimal" in tableaux
    assert tableaux[tableaux.index("Tableau 0") :] in cellsim(*words[:-1], "--tableau")[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["dense:4000x4000"], "1 to 16 rows"),
        (["example:workshop", "--method", "pami"], "primal methods"),
        (["example:workshop", "--form", "dual"], "primal form"),
    ],
)
def test_the_command_refuses_what_has_no_tableaux_before_it_solves(cellsim, words, cause):
    status, output, errors = cellsim("solve", *words, "--tableau")
    assert (status, output) == (2, "") and cause in errors
