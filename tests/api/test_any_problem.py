"""Every method against HiGHS, on small problems of every kind."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers import solve
from tests.api.ways import every_way
from tests.oracle import highs_solve, make_problem

inf = float("inf")

EDGES = {
    "nothing at all": (make_problem([], [], [], offset=3), "optimal", 3),
    "no rows": (make_problem([], [1, -1], [], [(2, 3), (0, 5)]), "optimal", -3),
    "no rows, unbounded": (make_problem([], [-1], []), "unbounded", None),
    "no columns": (make_problem([], [], [(-1, 1)]), "optimal", 0),
    "no columns, infeasible": (make_problem([], [], [(1, 2)]), "infeasible", None),
    "an empty row": (make_problem([[0], [1]], [1], [(0, 0), (2, 9)]), "optimal", 2),
    "an empty row, infeasible": (make_problem([[0], [1]], [1], [(-inf, -1), (2, 9)]), "infeasible", None),
    "an empty free column": (
        make_problem([[1, 0]], [1, 1], [(1, 2)], [(0, 9), (-inf, inf)]),
        "unbounded",
        None,
    ),
    "a crossed column": (make_problem([[1]], [1], [(0, 5)], [(2, 1)]), "infeasible", None),
    "a crossed row": (make_problem([[1]], [-1], [(5, 0)]), "infeasible", None),
    "primal and dual infeasible": (
        make_problem([[1, -1], [-1, 1]], [-1, -1], [(1, inf)] * 2),
        "infeasible",
        None,
    ),
}


@every_way
def test_the_edge_cases_get_their_proper_status(way):
    for name, (problem, status, objective) in EDGES.items():
        result = solve(problem, **way)
        assert (result.status, result.objective) == (status, objective), name


@st.composite
def problems(draw):
    """Bounds lie at or near one point, so degenerate vertices are common, and so is each status."""
    height, width, small = draw(st.integers(1, 6)), draw(st.integers(1, 6)), st.integers(-3, 3)

    def numbers(count):
        return draw(st.lists(small, min_size=count, max_size=count))

    def around(centres):
        distance = st.sampled_from([0, inf, inf, 1, 2.5])
        return [(centre - draw(distance), centre + draw(distance)) for centre in centres]

    matrix, point = [numbers(width) for _ in range(height)], numbers(width)
    shifts = numbers(height) if draw(st.booleans()) else [0] * height
    levels = [
        shift + sum(a * x for a, x in zip(row, point, strict=True))
        for row, shift in zip(matrix, shifts, strict=True)
    ]
    return make_problem(
        matrix, numbers(width), around(levels), around(point), draw(st.booleans()), draw(small)
    )


@every_way
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(problem=problems())
def test_random_problems_agree_with_highs(way, problem):
    result = solve(problem, **way)
    assert (result.status, result.objective) == pytest.approx(highs_solve(problem), abs=1e-9)
