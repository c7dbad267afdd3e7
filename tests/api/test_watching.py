"""The callback, the history, and the ways to stop a solve."""

import json
import signal
import subprocess
import sys
from itertools import pairwise

import pytest

from cellsim import InputError
from solvers import solve
from solvers.simplex.monitor import HISTORY
from tests.api.ways import every_way, repeatable
from tests.oracle import make_problem

inf = float("inf")


@every_way
def test_a_callback_sees_each_pivot_and_changes_nothing(examples, way):
    pivots = []
    watched = solve(examples / "foundry.mps", callback=pivots.append, **way)
    assert repeatable(watched) == repeatable(solve(examples / "foundry.mps", **way))
    assert [pivot.iteration for pivot in pivots] == list(range(1, watched.iterations + 1))
    assert (pivots[-1].phase, pivots[-1].objective) == (2, pytest.approx(watched.objective, rel=1e-4))
    assert watched.history == [(p.iteration, p.cycle, p.objective, p.phase) for p in pivots]
    if watched.cycles:
        assert all(0 < first.cycle <= second.cycle < watched.cycles for first, second in pairwise(pivots))


@pytest.mark.parametrize("way", [{"spes": 2}, {"method": "revised", "spes": 0}, {"precision": "exact"}])
def test_pivots_are_in_the_users_names_and_units(way):
    # Maximise 3 x0 + 2 x1 + 7. x0 rises until r0 stops it at 4; then x1 goes to its own bound of 0.005.
    rows, columns = [(-inf, 4000), (-inf, 9)], [(0, inf), (0, 0.005)]
    problem = make_problem([[1000, 0], [1, 64]], [3, 2], rows, columns, maximise=True, offset=7)
    pivots = []
    solve(problem, pricing="dantzig", callback=pivots.append, **way)
    assert [pivot[:3] for pivot in pivots] == [(1, "x0", "r0"), (2, "x1", "x1")]
    assert [(pivot.step, pivot.objective) for pivot in pivots] == [
        pytest.approx((4, 19)),
        pytest.approx((0.005, 19.01)),
    ]


@pytest.mark.parametrize("way", [{"spes": 2}, {"method": "revised", "spes": 0}, {"precision": "exact"}])
def test_phase_one_shows_the_infeasibility_that_is_left(way):
    problem = make_problem([[1, 0], [0, 1]], [1, 1], [(5, inf), (3, inf)])
    history = solve(
        problem, pricing="bland", **way | ({} if "precision" in way else {"scaling": False})
    ).history
    assert [moment[2:] for moment in history] == [(3, 1), (0, 1)]


@every_way
def test_a_stopped_solve_is_the_one_that_an_iteration_limit_gives(examples, way):
    def stop_at_three(pivot):
        if pivot.iteration == 3:
            raise StopIteration

    stopped = solve(examples / "foundry.mps", callback=stop_at_three, **way)
    limited = solve(examples / "foundry.mps", max_iterations=3, **way)
    assert (stopped.status, limited.status, stopped.iterations) == ("time_limit", "iteration_limit", 3)
    assert repeatable(stopped) == repeatable(limited)


@every_way
def test_a_time_limit_of_zero_allows_no_iteration(examples, way):
    result = solve(examples / "foundry.mps", time_limit=0, **way)
    assert (result.status, result.iterations, result.objective) == ("time_limit", 0, None)


def test_the_time_limit_ends_a_solve_that_is_under_way(monkeypatch):
    clock = iter(range(1000))
    monkeypatch.setattr("solvers.simplex.monitor.host_clock", lambda: next(clock))
    result = solve("klee-minty:8", pricing="dantzig", spes=2, time_limit=10)
    assert (result.status, result.iterations) == ("time_limit", 9)


@pytest.mark.parametrize("limit", [-1, float("nan"), "soon", True])
def test_a_time_limit_is_a_number_of_seconds(limit):
    with pytest.raises(InputError, match="--time-limit must be a number of seconds"):
        solve("dense:2x2", time_limit=limit)


def test_an_error_in_a_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve("dense:4x4", spes=2, callback=lambda pivot: 1 / 0)


def test_a_long_history_is_thinned_evenly_and_keeps_both_ends():
    result = solve("klee-minty:10", pricing="dantzig", precision="exact")
    assert [moment[0] for moment in result.history] == [*range(1, 1023, 8), 1023]
    assert len(result.history) <= HISTORY


def test_ctrl_c_ends_the_command_with_the_statistics_so_far():
    words = [
        "solve",
        "klee-minty:24",
        "--pricing",
        "dantzig",
        "--spes",
        "0",
        "--max-iterations",
        "200000",
        "--log",
        "--json",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "cellsim", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("iteration") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, error = process.communicate(timeout=120)
    record = json.loads(out)
    assert (process.returncode, record["status"]) == (1, "time_limit")
    assert record["iterations"] > 0 and sum(record["units"]["ppe0"]["cycles"].values()) == record["cycles"]
    assert "Traceback" not in error
