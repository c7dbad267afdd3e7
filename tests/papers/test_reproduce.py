"""`cellsim reproduce`: finding the problems, and what a user is told."""

import gzip
import json
import shutil
from dataclasses import replace
from functools import partial

import pytest

from cellsim import InputError
from solvers import solve
from solvers.papers import text
from solvers.papers.catalogue import EXPERIMENTS, choose
from solvers.papers.driver import reproduce
from solvers.papers.folder import Folder, canonical_name


@pytest.fixture
def cellsim(cellsim, monkeypatch):
    monkeypatch.delenv("CELLSIM_LP_DATA", raising=False)
    return partial(cellsim, "reproduce")


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("pilot.we", "PILOT-WE.SIF"),
        ("pilot.we", "pilotwe"),
        ("pilot.we", "netlib-pilot.we.mps.bz2"),
        ("pilot.we", "pilot_we.MPS.gz"),
        ("pilot", "pilots.mps"),
        ("osa-30", "osa030.mps"),
    ],
)
def test_a_problem_is_known_by_its_common_spellings(name, file):
    assert canonical_name(name) == canonical_name(file)


def test_different_problems_are_spelled_differently():
    names = ("pilot", "pilot4", "pilot.we", "pilot.ja", "sc50a", "sc5a", "sc105", "sc15", "osa-30", "osa-03")
    assert len(set(map(canonical_name, names))) == len(names)


def test_a_file_that_cannot_be_read_gives_way_to_one_that_can(examples, tmp_path):
    (tmp_path / "afiro.mps").write_text("not a problem\n")
    with pytest.raises(InputError, match=r"afiro\.mps:1"):
        Folder(tmp_path).load("afiro")
    (tmp_path / "deeper").mkdir()
    (tmp_path / "deeper" / "AFIRO.gz").write_bytes(gzip.compress((examples / "foundry.mps").read_bytes()))
    assert Folder(tmp_path).load("afiro").name == "FOUNDRY"


def test_experiments_are_chosen_by_name_or_by_paper():
    assert choose([]) == list(EXPERIMENTS)
    names = [each.name for each in choose(["coutinho", "thesis", "thesis-spes"])]
    assert names == ["coutinho", "thesis-simd", "thesis-spes", "thesis-stalls", "thesis-asynplex"]


def test_the_list_names_each_experiment_and_its_files(cellsim):
    status, out, _ = cellsim("--list")
    assert status == 0 and "sc50a, sc50b, sc105" in out and "netlib.org" in out
    listed = json.loads(cellsim("--list", "--json")[1])["experiments"]
    assert [each["name"] for each in listed] == [each.name for each in EXPERIMENTS]
    assert all(each["name"] in out for each in listed)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["thesi"], "there is no experiment 'thesi'; choose from thesis-simd"),
        (["."], "A folder goes after --problems"),
        (["--problems", "no/such/folder"], "cannot be read as a folder"),
        (["thesis-spes"], "missing sc50a, sc50b, sc105. The problems are Netlib's, from https://"),
    ],
)
def test_bad_input_is_one_line(cellsim, words, message):
    status, _, err = cellsim(*words)
    assert status == 2 and message in err and err.count("\n") == 1


def test_absent_problems_are_named_and_the_rest_are_measured(cellsim, examples, tmp_path):
    shutil.copy(examples / "foundry.mps", tmp_path / "SC50A.SIF")
    status, out, err = cellsim("thesis-spes", "--problems", tmp_path, "--json")
    (found,) = json.loads(out)["experiments"]
    assert status == 1 and "missing sc50b, sc105." in err and list(found["missing"]) == ["sc50b", "sc105"]
    one, three = (
        solve(examples / "foundry.mps", protocol="mailbox", precision="single", spes=n) for n in (1, 3)
    )
    assert found["rows"][0]["speed_up_3"] == one.cycles / three.cycles
    assert [claim["verdict"] for claim in found["claims"]] == ["undecided", "agrees", "agrees"]


def test_a_run_without_an_optimum_is_left_out_with_its_reason(cellsim, examples, tmp_path):
    shutil.copy(examples / "infeasible.mps", tmp_path / "bandm.mps")
    status, out, _ = cellsim("bixby-schwabacher", "--problems", tmp_path)
    assert status == 1 and "bandm: --method revised ended as infeasible" in out and "not run" in out


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda each: each.name)
def test_each_experiment_fills_its_columns_and_judges_its_claims(experiment, examples, tmp_path):
    first = experiment.problems[0]
    shutil.copy(examples / "foundry.mps", tmp_path / f"{canonical_name(first)}.mps")
    found = reproduce(replace(experiment, problems=(first,)), Folder(tmp_path))
    assert not found.failed and found.rows[-1].keys() >= experiment.columns.keys()
    assert found.verdict in ("agrees", "partly agrees", "disagrees")
    assert text.details(found).count("\nPaper  ") == len(experiment.claims)
    assert ("(an analogue)" in text.summary([found])) == experiment.analogue
    json.dumps(found.to_dict(), allow_nan=False)
