import os
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cellsim.cli import main
from cellsim.errors import InputError
from solvers.lp import load, write_problem
from tests.lp.formats.contents import contents, highs_contents, highs_model
from tests.oracle import highs_solve, make_problem, random_problem

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
formats = pytest.mark.parametrize("kind", ["mps", "lp"])

AWKWARD = [
    *("RHS", "BND", "OBJ", "obj", "NAME", "ROWS", "ENDATA", "RANGES", "OBJSENSE", "MAX", "'MARKER'"),
    *("MARKER", "FR", "UP", "N", "$x", "*", "*x", "1", "2x", ".5", "e1", "E", "inf", "inflow", "nan", "free"),
    *("end", "st", "s.t.", "bin", "bounds", "subject", "to", "a-b", "a+b", "a:b", "x[1]", "x(1", "a/2", "a;"),
    *("a\\b", "x,x", "$5", "x~upper", "~constant", "x", "c1", "_"),
    *("", " ", "a b", "a_b", "a\nb", "e\u0301", "\xe9", "x" * 300, "\ud800"),
]
numbers = st.one_of(st.sampled_from([0.0, 0.0, 1.0, -1.0, 0.1]), st.floats(-4e19, 4e19))
intervals = st.tuples(st.just(-inf) | numbers, st.just(inf) | numbers) | numbers.map(lambda x: (x, x))
names = st.sampled_from(AWKWARD) | st.text(max_size=3)


@st.composite
def problems(draw):
    def several(strategy, count):
        return draw(st.lists(strategy, min_size=count, max_size=count))

    height, width = draw(st.integers(0, 4)), draw(st.integers(0, 4))
    arrays = (several(numbers, height * width), several(numbers, width))
    bounds = (several(intervals, height), several(intervals, width))
    problem = make_problem(*arrays, *bounds, draw(st.booleans()), draw(numbers))
    return replace(
        problem, row_names=tuple(several(names, height)), column_names=tuple(several(names, width))
    )


@formats
@seeded
@given(problem=problems())
def test_a_written_problem_reads_back_equal(tmp_path, kind, problem):
    if kind == "mps":
        problem = replace(problem, row_lower=np.minimum(problem.row_lower, problem.row_upper))
    warnings = write_problem(problem, tmp_path / f"out.{kind}")
    again = load(tmp_path / f"out.{kind}")
    assert (contents(again), again.name, again.warnings) == (contents(problem), "made", ())
    changed = [again.row_names != problem.row_names, again.column_names != problem.column_names]
    assert changed == [
        any(w.startswith(f"{what} are renamed") for w in warnings) for what in ("rows", "columns")
    ]


@formats
def test_highs_reads_what_we_write(tmp_path, kind):
    path = tmp_path / f"out.{kind}"
    for seed in range(30):
        problem = random_problem(seed)
        write_problem(problem, path)
        maximise, offset, matrix, cost, *bounds = highs_contents(path)
        rows, columns = np.transpose(bounds[:2]), np.transpose(bounds[2:])
        status, objective = highs_solve(make_problem(matrix, cost, rows, columns, maximise, offset))
        assert highs_solve(problem) == (status, objective and pytest.approx(objective, abs=1e-9))
        if kind == "mps":  # in the LP format it sees two rows for a range
            assert highs_contents(path) == contents(problem)


@formats
def test_highs_reads_every_awkward_name_as_we_write_it(tmp_path, kind):
    size, path = len(AWKWARD), tmp_path / f"out.{kind}"
    problem = make_problem(np.eye(size), np.arange(size), [(1, inf)] * size, [(-inf, inf)] * size)
    write_problem(replace(problem, row_names=tuple(AWKWARD), column_names=tuple(AWKWARD)), path)
    assert highs_contents(path) == contents(problem)
    assert tuple(highs_model(path).col_names_) == load(path).column_names


@formats
def test_a_name_is_changed_only_if_it_must_be_and_never_to_anothers(tmp_path, kind):
    problem = make_problem([], [1, 2, 3], [])
    [warning] = write_problem(replace(problem, column_names=("a b", "a_b", "y(1)")), tmp_path / f"o.{kind}")
    assert load(tmp_path / f"o.{kind}").column_names == ("a_b_1", "a_b", "y(1)")
    assert warning.endswith("'a b -> a_b_1'")


def test_a_range_that_no_double_gives_is_written_with_more_digits(tmp_path):
    lower, upper = -0.9999999999999999, 1.0000000000000002
    assert not any(lower + width == upper or upper - width == lower for width in (2.0, np.nextafter(2, 3)))
    write_problem(make_problem([1], [1], [(lower, upper)]), tmp_path / "out.mps")
    assert contents(load(tmp_path / "out.mps"))[4:6] == ([lower], [upper])


@pytest.mark.parametrize(
    ("name", "row", "cost", "message"),
    [
        ("out.mps", (2, 1), 1, "crossed bounds of row 'r0'"),
        ("out.mps", (-9e19, 9e19), 1, "range of row 'r0' would be read as infinite"),
        ("out.lp", (0, 1e20), 1, r"bound 1e\+20 would be read as infinite"),
        ("out.lp", (0, 1), 1e30, r"coefficient 1e\+30"),
        ("out.txt", (0, 1), 1, "must end in .mps or .lp"),
    ],
)
def test_what_cannot_be_written_is_refused_and_the_old_file_stays(tmp_path, name, row, cost, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=message):
        write_problem(make_problem([1], [cost], [row]), tmp_path / name)
    assert (os.listdir(tmp_path), (tmp_path / name).read_text()) == ([name], "old")


@pytest.mark.parametrize(
    ("name", "start"), [("o.LP", b"\\P"), ("o.mps.gz", b"\x1f\x8b"), ("o.lp.bz2", b"BZ")]
)
def test_convert_writes_what_the_ending_asks_for(tmp_path, capsys, name, start):
    with pytest.raises(SystemExit) as end:
        main(["convert", "example:foundry", str(tmp_path / name)])
    assert (end.value.code, (tmp_path / name).read_bytes()[:2]) == (0, start)
    assert "11 rows" in capsys.readouterr().out
    assert contents(load(tmp_path / name)) == contents(load("example:foundry"))


def test_names_that_cplex_rules_out_are_changed_in_the_lp_format_alone(tmp_path):
    changed = {"e9": "_e9", "E8cats": "_E8cats", "E": "_E", "eels": "_eels", "\xe9": "_e", "caf\xe9": "cafe"}
    changed |= {"\u9244": "_", "x\u0663": "x_", "egg": "egg", "E_1": "_E_1", "be9": "be9"}
    size = len(changed)
    problem = make_problem(np.eye(size), np.ones(size), [(1, inf)] * size)
    problem = replace(problem, row_names=tuple(changed), column_names=tuple(changed))
    assert not write_problem(problem, tmp_path / "out.mps")
    assert len(write_problem(problem, tmp_path / "out.lp")) == 2
    again = load(tmp_path / "out.lp")
    assert again.row_names == again.column_names == tuple(changed.values())
