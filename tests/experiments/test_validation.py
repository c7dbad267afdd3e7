"""The model beside measurements of real hardware."""

import json
import re

import pytest

from cellsim.machine.loader import describe


def test_the_model_is_within_its_limits_and_says_what_was_fitted(cellsim):
    status, output, _ = cellsim("validate", "--json")
    report = json.loads(output)
    errors = [abs(row["model"] / row["hardware"] - 1) for row in report["rows"] if row["kind"] == "value"]
    assert status == 0
    assert report["mean_error"] == pytest.approx(sum(errors) / len(errors))
    assert report["mean_error"] <= 0.05
    assert all(row["holds"] for row in report["rows"])
    assert all(row["model"] < row["hardware"] for row in report["rows"] if row["kind"] != "value")
    claimed = {key for row in report["rows"] for key in row["fitted_parameters"]}
    assert claimed == {entry.key for entry in describe() if entry.provenance == "fitted"}


def test_validation_fails_on_a_machine_that_is_wrong(cellsim):
    status, output, _ = cellsim("validate", "--set", "bus.command_latency=400")
    assert status == 1
    assert re.search(r"^K2 .* FAILS", output, re.M)
    assert re.search(r"^G2 .* 21 +21 +cycles +\+0\.0% +GOV$", output, re.M)
    assert re.search(r"^all .* FAILS$", output, re.M)
