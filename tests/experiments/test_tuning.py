"""The search, on costs that are worked out by hand."""

import pytest

from cellsim import InputError
from cellsim.experiments.tuning import search


def axis(name, *values):
    return [{name: value} for value in (None, *values)]


def test_it_goes_round_again_and_runs_no_setting_twice():
    # From (0, 0), x gains nothing until y has moved; the least cost is at x = y = 2.
    costs = {(0, 0): 10, (0, 1): 8, (1, 1): 6, (1, 2): 4, (2, 2): 2}
    calls = []

    def cost(setting):
        calls.append((setting.get("x", 0), setting.get("y", 0)))
        return costs.get(calls[-1], 20)

    found = search(cost, [axis("x", 1, 2), axis("y", 1, 2)])
    assert (found.best.setting, found.gain) == ({"x": 2, "y": 2}, 5)
    assert len(calls) == len(set(calls)) == len(found.trials)


def test_a_value_that_stops_helping_is_dropped():
    def cost(setting):
        return 1 if "y" in setting else 5 if "x" in setting else 9

    assert search(cost, [axis("x", 1), axis("y", 1)]).best.setting == {"y": 1}


def test_what_is_not_possible_is_skipped_even_the_defaults():
    def cost(setting):
        if setting.get("size", 9) > 4:
            raise InputError(f"{setting.get('size', 9)} is too large")
        return 8 / setting["size"]

    found = search(cost, [axis("size", 2, 4, 8)])
    assert (found.best.setting, found.gain) == ({"size": 4}, None)
    assert [trial.reason for trial in found.trials] == ["9 is too large", None, None, "8 is too large"]
    with pytest.raises(InputError, match="9 is too large"):
        search(cost, [axis("size", 8)])
