import json

import pytest

from cellsim import InputError
from cellsim.cli import main
from cellsim.machine import Machine, load_machine
from cellsim.machine.loader import describe

FILE = '# Café\nformat = "1"\npreset =\xa0"ps3"\n\n[memory]\nbandwidth = 12.8\n'


def test_a_file_changes_its_preset_and_settings_change_the_file(tmp_path):
    path = tmp_path / "slow.toml"
    path.write_text(FILE, "utf-8")
    machine = load_machine(path, {"chip.spes": "4"})
    assert (machine.chip.clock, machine.memory.bandwidth, machine.chip.spes) == (3.192, 12.8, 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "slow.toml"
    path.write_bytes(FILE.replace("\n", line_end).encode(encoding))
    assert load_machine(path) == load_machine("ps3", {"memory.bandwidth": 12.8})


@pytest.mark.parametrize("preset", ["cell", "ps3", "qs22"])
def test_a_machines_settings_make_it_again_from_any_preset(preset):
    machine = load_machine(preset)
    assert Machine().with_settings(json.loads(json.dumps(machine.settings()))) == machine


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "sets no parameter"),
        ("format = 2", "format 2 is unknown"),
        ('preset = "ps4"', "not one of cell, ps3, qs22"),
        ("[memory]\nbandwith = 1", "the nearest is memory.bandwidth"),
        ("[memory]\nbandwidth = 12,8", "line 2"),
        ('"chip.spes" = 2\n[chip]\nspes = 3', "chip.spes is set twice"),
        ("[chip]\nspes = true", "chip.spes must be a whole number from 1 to 16"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{cause}"):
        load_machine(path)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("bus.rings", 0),
        ("memory.read_latency", -1),
        ("memory.bandwidth", "nan"),
        ("chip.spes", 17),
        ("chip.spes", 2.5),
        ("spe.local_store", 100_001),
        ("spe.stack", 1 << 18),
    ],
)
def test_an_impossible_value_is_refused(key, value):
    with pytest.raises(InputError, match=f"{key} .*must"):
        load_machine("cell", {key: value})


def test_the_command_gives_every_parameter_with_its_provenance(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["machine", "--machine", "ps3", "--set", "bus.rings=2", "--json"])
    rows = {row["key"]: row for row in json.loads(capsys.readouterr().out)["parameters"]}
    assert list(rows) == list(Machine().settings())
    assert all(row["unit"] and row["meaning"] for row in rows.values())
    assert {row["provenance"] for row in rows.values()} == {"documented", "fitted", "assumed", "set"}
    assert (rows["bus.rings"]["value"], rows["bus.rings"]["provenance"]) == (2, "set")
    assert (rows["chip.spes"]["value"], rows["chip.spes"]["provenance"]) == (6, "documented")


@pytest.mark.parametrize("preset", ["cell", "ps3", "qs22"])
def test_every_assumed_parameter_lies_in_a_plausible_range_whose_ends_can_be_set(preset):
    assumed = [each for each in describe(preset) if each.provenance == "assumed"]
    assert assumed
    for each in assumed:
        assert each.plausible, f"{each.key} is assumed, so it needs a plausible range"
        low, high = each.plausible
        assert low <= each.value <= high and low < high, each.key
        for end in each.plausible:
            assert load_machine(preset, {each.key: end}).settings()[each.key] == end


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("memory.bandwidth = 51,2", "decimal point"),
        ("memory.bandwidth = 51.2 GB/s", "without its unit"),
        ("preset = \u201cps3\u201d", "straight quotes"),
        ("preset = ps3", "straight quotes"),
        ("chip.spes: 4", "write ="),
    ],
)
def test_a_typing_mistake_is_shown_and_named(tmp_path, line, advice):
    (tmp_path / "m.toml").write_text(f"format = 1\r\n{line}  # a note\r\n", "utf-8")
    with pytest.raises(InputError, match=f"at line 2.* in '{line}': .*{advice}"):
        load_machine(tmp_path / "m.toml")


def test_a_preset_may_be_named_in_any_case_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_machine("PS3") == load_machine("ps3")
    (tmp_path / "PS3").write_text('preset = "QS22"')
    assert load_machine("PS3") == load_machine("qs22")
