"""The callback, the history, and the ways to stop a solve."""

import json
import signal
import subprocess
import sys
from itertools import pairwise
from types import SimpleNamespace

import pytest

from cellsim import InputError
from cellsim.native.cache import cached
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
    pivots = []
    monkeypatch.setattr("solvers.simplex.monitor.host_clock", lambda: len(pivots))
    result = solve("klee-minty:8", pricing="dantzig", spes=2, time_limit=9, callback=pivots.append)
    assert (result.status, result.iterations, result.halted) == ("time_limit", 9, False)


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


@pytest.mark.parametrize(
    ("method", "spes"),
    [("standard", 2), ("revised", 0), ("revised", 1), ("two-processor", 2), ("asynplex", 4), ("pami", 2)],
)
def test_a_chip_that_outlasts_the_time_limit_is_halted_and_keeps_its_basis(monkeypatch, method, spes):
    late = []
    monkeypatch.setattr("cellsim.chip.engine._PROGRESS_CYCLES", 1)
    monkeypatch.setattr("solvers.simplex.monitor.host_clock", lambda: 100.0 * len(late))
    way = {"method": method, "spes": spes}
    halted = solve(
        "example:foundry", time_limit=1, callback=lambda pivot: pivot.iteration == 3 and late.append(1), **way
    )
    limited = solve("example:foundry", max_iterations=3, **way)
    assert (halted.status, halted.halted, limited.halted) == ("time_limit", True, False)
    assert halted.pivot_digest == limited.pivot_digest and halted.cycles < limited.cycles
    assert all(sum(unit.cycles.values()) == halted.cycles for unit in halted.units.values())
    for kind in "columns", "rows":
        statuses = zip(halted.basis[kind].values(), limited.basis[kind].values(), strict=True)
        assert all((ours == "basic") == (theirs == "basic") for ours, theirs in statuses)


def test_a_solve_that_is_halted_before_its_first_iteration_has_its_outputs(cellsim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("solvers.simplex.monitor._GRACE_SECONDS", 0)
    outputs = ["--write-basis", "last.bas", "--report", "run.html"]
    words = ["solve", "example:foundry", "--method", "dual", "--spes", 0]
    status, record, _ = cellsim(*words, "--time-limit", 0, *outputs, "--json")
    assert status == 1 and json.loads(record)["halted"] and (tmp_path / "run.html").exists()
    (tmp_path / "record.json").write_text(record)
    assert cellsim("rerun", "record.json")[0] == cellsim(*words, "--basis", "last.bas")[0] == 0


def test_the_time_limit_ends_the_pivots_to_an_exact_solves_first_basis():
    basis = solve("example:foundry", precision="exact").basis
    result = solve("example:foundry", precision="exact", basis=basis, time_limit=0)
    assert (result.status, result.basis) == ("time_limit", basis)


def test_the_time_limit_leaves_out_compiling(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("cellsim.native.clock.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr("cellsim.native.clock._pauses", SimpleNamespace(seconds=0.0))

    def compile_slowly():
        now[0] += 100
        return b""

    def on_pivot(pivot):
        with monkeypatch.context() as patch:
            patch.setenv("CELLSIM_CACHE", str(tmp_path))
            cached("test", str(pivot.iteration), compile_slowly)
        now[0] += 1

    result = solve("klee-minty:4", pricing="dantzig", spes=0, time_limit=5, callback=on_pivot)
    assert (result.status, result.iterations, now) == ("time_limit", 5, [505])
