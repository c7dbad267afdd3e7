"""The model beside measurements of real hardware."""

import json
import re
from statistics import fmean

import pytest

from cellsim.experiments.validation import transfers
from cellsim.experiments.validation.comparison import compare
from cellsim.experiments.validation.measurements import Group, Measurement, read_table
from cellsim.machine.loader import describe


def test_the_model_is_within_its_limits_and_says_what_was_fitted(cellsim, tmp_path):
    status, output, _ = cellsim("validate", "--json", "--plot", tmp_path / "errors.svg")
    report = json.loads(output)
    errors = [abs(row["model"] / row["hardware"] - 1) for row in report["rows"] if row["kind"] == "value"]
    assert status == 0
    assert report["mean_error"] == pytest.approx(sum(errors) / len(errors))
    assert report["mean_error"] <= 0.05
    assert all(row["holds"] for row in report["rows"])
    assert all(row["model"] < row["hardware"] for row in report["rows"] if row["kind"] != "value")
    claimed = {key for row in report["rows"] for key in row["fitted_parameters"]}
    fitted = {entry.key for entry in describe() if entry.provenance == "fitted"}
    assert claimed == {key for key in fitted if not key.startswith("cost.")}  # those are of power, not time

    rows = {row["id"]: row for row in report["rows"]}
    assert fmean(abs(rows[row["id"]]["error"]) for row in read_table("dma.csv")) <= 0.04
    for name in ("M8", "M18", "M24"):
        assert abs(rows[name]["error"]) <= 0.1
        assert rows[name]["model"] == pytest.approx(rows[name]["published"], rel=0.1)
    held_out = [row for row in report["rows"] if row["held_out"]]
    assert not any(row["fitted"] for row in held_out)
    assert report["mean_error_held_out"] == pytest.approx(fmean(abs(row["error"]) for row in held_out))
    assert f"Held out: {len(held_out)} rows" in (tmp_path / "errors.svg").read_text(encoding="utf-8")


def test_every_third_row_of_the_dma_table_is_held_out():
    held_out = {each.id for group in transfers.groups() for each in group.measurements if each.held_out}
    assert held_out == {row["id"] for row in read_table("dma.csv")[2::3]}


def test_a_group_fails_on_its_mean_although_each_row_and_the_whole_pass():
    def group(name, count, model):
        rows = [Measurement(f"{name}{n}", "", 100, "ns", "GOV", lambda _: model) for n in range(count)]
        return Group(name, rows)

    validation = compare([group("good", 9, 100), group("poor", 1, 110)], {})
    assert all(row.holds for row in validation.rows) and validation.total.passed
    assert [summary.passed for summary in validation.groups] == [True, False]
    assert not validation.passed


@pytest.mark.parametrize(("name", "cause"), [("errors.txt", "must end in .png"), ("no/errors.png", "folder")])
def test_a_picture_that_cannot_be_written_is_refused_before_the_work(cellsim, tmp_path, name, cause):
    status, output, errors = cellsim("validate", "--plot", tmp_path / name)
    assert (status, output) == (2, "")
    assert cause in errors


def test_validation_fails_on_a_machine_that_is_wrong(cellsim):
    status, output, _ = cellsim("validate", "--set", "bus.command_latency=400")
    assert status == 1
    assert re.search(r"^K2 .* FAILS", output, re.M)
    assert re.search(r"^G2 .* 21 +21 +cycles +\+0\.0% +GOV$", output, re.M)
    assert re.search(r"^all .* FAILS$", output, re.M)
