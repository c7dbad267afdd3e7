"""The estimates of area, power and energy."""

import pytest

import cellsim
from cellsim.analysis.cost import area, cost_of, peak_power
from cellsim.machine import load_machine
from solvers import solve


def machine(**settings):
    return load_machine("cell", {key.replace("__", "."): value for key, value in settings.items()})


def test_the_cell_has_its_published_area_and_so_has_a_ps3_with_its_spare_spes():
    assert area(load_machine("cell")) == pytest.approx(235) == area(load_machine("ps3"))
    assert area(machine(chip__spes=7)) == pytest.approx(235 - 14.8)


@pytest.mark.parametrize(("clock", "watts"), [(2.0, 1), (3.0, 2), (3.8, 3), (4.0, 4), (4.4, 7), (5.0, 11)])
def test_the_power_of_an_spe_follows_ibms_table_of_rounded_watts(clock, watts):
    one_more = peak_power(machine(chip__clock=clock)) - peak_power(machine(chip__clock=clock, chip__spes=7))
    assert one_more == pytest.approx(watts, abs=0.8)


def test_the_chip_at_4_ghz_is_within_the_published_estimates():
    assert 50 < peak_power(machine(chip__clock=4.0)) < 80


@pytest.mark.parametrize(
    "setting",
    [
        {"chip__spes": 12},
        {"spe__local_store": 512 << 10},
        {"spu__double_stall": 0},
        {"bus__rings": 8},
        {"memory__bandwidth": 51.2},
        {"ppe__l2": 1 << 20},
    ],
    ids=str,
)
def test_nothing_bigger_is_free(setting):
    assert area(machine(**setting)) > area(machine())
    assert peak_power(machine(**setting)) > peak_power(machine())


def test_the_energy_of_a_run_is_derived_by_hand():
    # All that is left is 0.5 W for each of the 116.6 mm2 beside the SPEs, and 1 nJ for each byte of memory.
    parameters = {"spe_power": 0, "ppe_power": 0, "bus_energy": 0, "other_power": 0.5, "memory_energy": 1}
    parameters = {f"cost.{name}": value for name, value in parameters.items()}
    record = cellsim.run("triad", size=4096, spes=2, parameters=parameters).to_dict()
    moved = record["traffic"]["memory_bytes_read"] + record["traffic"]["memory_bytes_written"]
    assert record["cost"]["energy_joules"] == pytest.approx(58.3 * record["cycles"] / 3.2e9 + 1e-9 * moved)


def test_a_busy_core_draws_more_than_an_idle_one_and_less_than_the_peak():
    idle, busy = (solve("dense:64x128", spes=spes, max_iterations=20) for spes in (1, 8))
    watts = [
        each.cost.net_energy_joules * 3.2e9 / (each.cycles - each.startup_cycles) for each in (idle, busy)
    ]
    assert watts[0] < watts[1] < busy.cost.peak_watts
    assert busy.cost.net_energy_joules < busy.cost.energy_joules
    assert solve("example:foundry", precision="exact").to_dict()["cost"]["area_mm2"] is None


def test_every_parameter_of_the_cost_changes_an_estimate():
    design = {"chip.clock": 4.0, "spe.local_store": 128 << 10, "spu.double_stall": 0}
    run = cellsim.run("triad", size=4096, spes=2, parameters=design)
    for key, value in run.machine.settings().items():
        if key.startswith("cost."):
            changed = run.machine.with_settings({key: value / 2 or 1})
            assert cost_of(run, changed) != cost_of(run, run.machine), key
