"""Which points a sweep has. Nothing is solved here."""

import gzip
import shutil
from dataclasses import fields

import numpy as np
import pytest
import typer

from cellsim import InputError
from cellsim.cli.sweep import sweep
from cellsim.experiments.sweeps import grid, plan
from cellsim.machine import load_machine
from cellsim.options import flag
from solvers import load
from solvers.experiments.linear_program import LinearProgram
from solvers.methods import AllOptions

SMALL = "dense:4x8"


def points_of(problems, options, parameters):
    return plan.plan_of(list(map(LinearProgram, grid.several("PROBLEM", problems))), options, parameters, ())[
        0
    ]


def places(problems=SMALL, parameters=None, **options):
    points = points_of(problems, options, parameters)
    return [tuple(value for name, value in point.at.items() if name != "problem") for point in points]


def ids(problems=SMALL, parameters=None, **options):
    return [point.id for point in points_of(problems, options, parameters)]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("1-3,8", [1, 2, 3, 8]),
        ("2-8:3", [2, 5, 8]),
        (["4", "1, 2", "4"], [4, 1, 2]),
        (range(0, 3), [0, 1, 2]),
        (np.arange(1, 3), [1, 2]),
        ({8, 2}, [2, 8]),
        ("default,8,1", [None, 1]),
        (5, [5]),
    ],
)
def test_lists_and_ranges(given, expected):
    assert places(spes=given) == [(count,) for count in expected]


def test_the_spes_change_fastest():
    assert places(spes="1,2", parameters={"memory.bandwidth": "1e1,25.6"}, simd=[True, False]) == [
        (simd, bandwidth, spes) for simd in (True, False) for bandwidth in (10, 25.6) for spes in (1, 2)
    ]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("1,0", [(1, 0)]),
        ([1, 0], [(1, 0)]),
        ("[0,1], [1,0]", [(0, 1), (1, 0)]),
        (["0,1", "1,0"], [(0, 1), (1, 0)]),
        ([[0, 1], (3, 2)], [(0, 1), (3, 2)]),
    ],
)
def test_a_parameter_that_is_itself_a_list(given, expected):
    assert places(parameters={"chip.spes": 2, "chip.placement": given}) == [(2, each) for each in expected]


def test_an_option_applies_only_to_the_methods_that_have_it():
    assert places(method="standard,revised", protocol="direct,mailbox") == [
        ("standard", "direct"),
        ("standard", "mailbox"),
        ("revised",),
    ]
    assert places(precision="exact,double", spes="1,2", parameters={"memory.banks": 8}) == [
        ("exact",),
        ("double", 8, 1),
        ("double", 8, 2),
    ]


def test_values_that_do_not_go_together_fail_only_their_points():
    points = points_of(SMALL, {"machine": "cell,ps3", "spes": "6,7"}, None)
    assert [point.refusal for point in points] == [None] * 3 + [
        "--spes 7 is more than the machine's 6 SPEs; --set chip.spes=7 makes a larger chip"
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "standard,revized"}, "--method must be one of"),
        ({"spes": "1,two"}, "--spes must be a whole number"),
        ({"spes": "8-1"}, "the range 8-1 is empty"),
        ({"spes": "1,,2"}, "an empty value"),
        ({"spes": []}, "has no values"),
        ({"spes": "9,10"}, "more than the machine's 8"),
        ({"buffers": "1-5"}, "from 1 to 4"),
        ({"block": "1-999999999999"}, "more than 100,000 values"),
        ({"block": "1-400", "max_iterations": "1-400"}, "160,000 points"),
        ({"bufers": 1}, "the nearest is buffers"),
        ({"method": "revised", "protocol": "direct"}, "takes no --protocol"),
        ({"precision": "exact", "parameters": {"memory.banks": 8}}, "takes no --set"),
        ({"machine": "cell,ps4"}, "ps4: not a preset"),
        ({"parameters": {"memory.bandwith": 1}}, "the nearest is memory.bandwidth"),
        ({"parameters": {"memory.bandwidth": "12.8,fast"}}, "must be a number"),
        ({"problems": [SMALL, "absent.mps"]}, "absent.mps: no such file"),
        ({"problems": "dense:4y8"}, "ROWSxCOLUMNS"),
        ({"problems": [3]}, "not int"),
    ],
)
def test_a_typo_is_an_error_before_anything_runs(arguments, message):
    with pytest.raises(InputError, match=message):
        places(**arguments)


def test_a_point_is_its_content_and_its_whole_configuration(examples, tmp_path):
    original, copy = examples / "foundry.mps", tmp_path / "foundry.mps"
    shutil.copy(original, copy)
    assert ids(copy) == ids(original, buffers=3, machine=load_machine("cell"))
    assert ids(SMALL) == ids("dense:4x8,seed=1")
    assert ids(load(SMALL)) == ids(load(SMALL)) != ids(load("dense:4x8,seed=2"))
    copy.write_bytes(gzip.compress(original.read_bytes() + b"\n"))
    (tmp_path / "slow.toml").write_text("memory.bandwidth = 1")
    others = [
        ids(original),
        ids(copy),
        ids(original, buffers=2),
        ids(original, {"bus.hop": 3}),
        ids(original, machine=tmp_path / "slow.toml"),
    ]
    assert len({each for (each,) in others}) == 5


def test_two_files_of_one_name_are_told_apart(tmp_path):
    paths = [tmp_path / "a" / "p.mps", tmp_path / "b" / "p.mps"]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
    labels = [point.at["problem"] for point in points_of([*paths, "dense:4x8,seed=2", paths[0]], {}, None)]
    assert labels == [*map(str, paths), "dense:4x8,seed=2"]


def test_the_command_has_every_option_of_a_solve():
    app = typer.Typer()
    app.command()(sweep.for_words([]))
    flags = {name for parameter in typer.main.get_command(app).params for name in parameter.opts}
    assert {flag(entry.name) for entry in fields(AllOptions)} | {"--no-simd"} <= flags
