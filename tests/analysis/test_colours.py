from itertools import combinations

import numpy as np
import pytest

from cellsim.analysis import colours
from cellsim.analysis.plots.bars import merge_minor_causes
from cellsim.chip.causes import CAUSES

# Viénot, Brettel and Mollon's projections of linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.112, 0.888, 0], [0.112, 0.888, 0], [0.004, -0.004, 1]],
    "deuteranopia": [[0.293, 0.707, 0], [0.293, 0.707, 0], [-0.022, 0.022, 1]],
}


def seen(colour, vision):
    linear = (np.array(list(bytes.fromhex(colour[1:]))) / 255) ** 2.2
    return 255 * np.clip(np.dot(VISION[vision], linear), 0, 1) ** (1 / 2.2)


def test_each_cause_has_a_colour_of_its_own():
    assert colours.CAUSE_COLOURS.keys() == CAUSES.keys()
    assert len({*colours.CAUSE_COLOURS.values(), colours.OTHER_COLOUR}) == len(CAUSES) + 1


@pytest.mark.parametrize("vision", VISION)
def test_families_differ_and_their_members_grow_lighter(vision):
    for first, second in combinations(colours.FAMILY_COLOURS.values(), 2):
        assert np.linalg.norm(seen(first, vision) - seen(second, vision)) > 50
    for causes in colours.FAMILIES.values():
        lightness = [seen(colours.cause_colour(cause), vision).sum() for cause in causes]
        assert min(np.diff(lightness)) > 20


def test_merging_minor_causes_keeps_each_total_and_what_matters_in_any_bar():
    bars = [{"dma_wait": 90, "nop": 1, "single_issue": 9}, {"single_issue": 999, "dma_wait": 1}]
    assert [list(bar.items()) for bar in merge_minor_causes(bars)] == [
        [("single_issue", 9), ("dma_wait", 90), ("other", 1)],
        [("single_issue", 999), ("dma_wait", 1), ("other", 0)],
    ]


def test_phases_get_distinct_colours_whatever_their_order():
    names = [f"step {number}" for number in range(12)]
    assert colours.phase_colours(names) == colours.phase_colours(reversed(names))
    assert len(set(colours.phase_colours(names).values())) == 12
