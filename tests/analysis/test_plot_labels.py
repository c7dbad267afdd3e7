"""The words on a plot."""

import pytest

from cellsim.analysis.plots.layout import metric_axis_name
from cellsim.analysis.plots.style import plain


@pytest.mark.parametrize(
    ("words", "lines"),
    [
        ("revised klee-minty:12", ["revised", "klee-minty:12"]),
        ("dense:128x256,seed=12, 2 SPEs", ["dense:128x256,", "seed=12,", "2 SPEs"]),
        ("models/winter_plan_2.mps", ["models/winter_", "plan_2.mps"]),
        ("x" * 20, ["x" * 16, "x" * 4]),
    ],
)
def test_a_line_ends_inside_a_word_only_if_the_word_is_too_long_and_then_at_punctuation(words, lines):
    assert plain(words, 16).split("\n") == lines


def test_a_metric_is_named_in_words():
    names = ["gflops", "gb_per_second", "flops_per_byte", "ns_per_dma", "memory_bytes_per_read", "pH of x_1"]
    labels = ["GFLOP/s", "GB/s", "FLOPs per byte", "ns per DMA", "Memory bytes per read", "pH of x_1"]
    assert list(map(metric_axis_name, names)) == labels
