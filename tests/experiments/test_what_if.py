"""`cellsim explain` and `cellsim sensitivity`."""

import json

import pytest

import cellsim
from cellsim.machine import Machine
from cellsim.machine.machine import parameters
from solvers import solve


def scalars(chip, words: int = 50):
    """Nothing but the PPE's code between kernels."""

    async def main(ppe):
        data = chip.memory.alloc("data", 16)
        for _ in range(words):
            await ppe.store(data, 0, 1.0)

    return chip.run(main)


def test_explain_ranks_the_gains_and_its_parameters_give_its_cycles(cellsim, tmp_path):
    line = ["triad", "--size", 16384, "--json"]
    status, text, _ = cellsim("explain", *line, "--out", tmp_path, "--workers", 0)
    found = json.loads(text)
    cycles = [each["cycles"] for each in found["resources"]]
    first = found["resources"][0]
    assert status == 0 and cycles == sorted(cycles) and first["name"] == "memory"
    assert first["parameters"]["memory.bandwidth"] == 51.2

    settings = [word for key, value in first["parameters"].items() for word in ("--set", f"{key}={value}")]
    for extra, expected in (([], found["cycles"]), (settings, first["cycles"])):
        record = json.loads(cellsim("run", *line, *extra)[1])
        assert record["cycles"] - record["startup_cycles"] == expected
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".csv", ".tex", ".png", ".svg", ".pdf"}


def test_sensitivity_tries_every_assumed_parameter_and_finds_the_one_that_matters():
    finding = cellsim.sensitivity(scalars, workers=0)
    entries = {each["name"]: each for each in finding.record["parameters"]}
    assert set(entries) == {key for key, _, spec in parameters(Machine()) if spec.provenance == "assumed"}
    control = finding.record["parameters"][0]
    assert (control["name"], control["low"], control["high"]) == ("ppe.control", 5, 40)
    assert control["cycles_high"] - control["cycles_low"] == 50 * (40 - 5)
    assert entries["spe.control"]["cycles_high"] == finding.record["cycles"]
    assert "leans on ppe.control" in repr(finding)
    widths = [bar.get_width() for bar in finding.plot().axes[0].patches[:2]]
    assert widths[0] < 0 < widths[1]


def test_a_run_whose_path_depends_on_timing_gets_medians_or_a_caveat():
    options = {"method": "two-processor", "spes": 0, "max_iterations": 3, "workers": 0}
    seeded = cellsim.explain("example:workshop", seeds=3, **options).record
    del options["workers"]
    runs = sorted(solve("example:workshop", timing_seed=seed, **options).cycles for seed in (1, 2, 3))
    assert seeded["cycles"] == runs[1] and any("median of 3" in note for note in seeded["notes"])
    single = cellsim.explain("example:workshop", timing_seed=7, workers=0, **options).record
    assert single["seeds"] == [7] and any("one seed cannot settle" in note for note in single["notes"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("explain example:foundry --precision exact", "nothing to vary"),
        ("sensitivity triad --size 4096 --max-cycles 10", "does not finish"),
        ("explain triad --seeds 0", "--seeds must be"),
    ],
)
def test_a_run_that_cannot_be_varied_is_refused(cellsim, line, cause):
    status, _, error = cellsim(*line.split())
    assert status == 2 and cause in error
