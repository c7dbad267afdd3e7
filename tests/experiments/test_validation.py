"""The model beside measurements of real hardware."""

import json
import re

import pytest

from cellsim.machine.loader import describe


def test_the_model_is_within_its_limits_and_says_what_was_fitted(cellsim):
    status, output, _ = cellsim("validate", "--json")
    report = json.loads(output)
    errors = [abs(row["model"] / row["hardware"] - 1) for row in report["rows"] if row["kind"] == "value"]
    assert (status, len(report["rows"]), len(errors)) == (0, 18, 15)
    assert report["mean_error"] == pytest.approx(sum(errors) / 15)
    assert report["mean_error"] <= 0.05
    assert max(errors) <= 0.15
    assert all(row["model"] < row["hardware"] for row in report["rows"] if row["kind"] != "value")
    claimed = {key for row in report["rows"] for key in row["fitted_parameters"]}
    assert claimed == {entry.key for entry in describe() if entry.provenance == "fitted"}


def test_validation_fails_on_a_machine_that_is_wrong(cellsim):
    status, output, _ = cellsim("validate", "--set", "bus.command_latency=400")
    assert status == 1
    assert re.search(r"^K2 .* FAILS", output, re.M)
    assert re.search(r"^M30 .* 30 +30 +cycles +\+0\.0% +CM +no$", output, re.M)
    assert re.search(r"^Mean absolute error .* over 15 values, .* the 5 that were not fitted", output, re.M)
