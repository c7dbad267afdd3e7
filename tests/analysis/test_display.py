"""What a notebook shows of a chip's run, a benchmark and a table."""

import pandas as pd
import pytest

from cellsim import InputError
from cellsim.analysis.display import plot_table, show
from cellsim.experiments.dma import dma_rate
from cellsim.machine import load_machine


def test_a_benchmark_and_its_run_are_shown_as_tables():
    rate = dma_rate(load_machine("cell"), "get", 128, 1, spes=1, cycles=1000)
    assert repr(show(rate)).split()[-4:] == [
        "gb_per_s",
        f"{rate.gb_per_s:.2f}",
        "ns_per_dma",
        f"{rate.ns_per_dma:.2f}",
    ]
    shown = show(rate.run)
    by_cause = repr(shown).split("\n\n")[1].splitlines()[2:]
    on_the_spe = [line.split()[-1].replace(",", "").replace("-", "0") for line in by_cause]
    assert sum(map(int, on_the_spe)) == rate.run.cycles - rate.run.startup_cycles
    assert f">{rate.run.units['spe0'].cycles['dma_wait']:,}</td>" in shown._repr_html_()
    with pytest.raises(InputError, match="not int"):
        show(3)


def test_a_table_is_drawn_as_a_line_for_each_column():
    table = pd.DataFrame({"a": [1, 2], "b": [4, 3]}, index=pd.Index([16, 64], name="Size (bytes)"))
    (axes,) = plot_table(table, "Rates", "Rate (GB/s)", log_x=True).axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[16, 1], [64, 2]], [[16, 4], [64, 3]]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["a", "b"]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale()) == ("Size (bytes)", "Rate (GB/s)", "log")
