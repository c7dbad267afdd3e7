"""Every parameter of the first release can still be set, by every route."""

import json

import pytest

from cellsim.cli.options import machine_from
from cellsim.machine import Machine, load_machine

RELEASED = {
    "chip": "clock=3.192 spes=6 placement=[] timebase=79.8",
    "spe": "local_store=131072 stack=4096 program=4096 control=10 channel=6 mailbox_depth=4",
    "spu": "fixed_latency=2 shift_latency=4 single_latency=6 multiply_latency=7 double_latency=13 "
    "load_latency=6 shuffle_latency=4 double_stall=6 double_compare=false dual_issue=true "
    "branch_miss=18 hint_latency=15 hint_lead=8 hint_reach=256",
    "mfc": "queue=16 proxy_queue=8 outstanding=16 issue=10 setup=30 command_interval=30 "
    "request_interval=8 turn=8 list_element=10 atomic_latency=75 atomic_line_busy=112",
    "ppe": "control=10 thread_gain=1.3 l1=32768 l2=524288 l2_latency=34 outstanding=5 mmio_read=800 "
    "mmio_write=770 system_call=3.0 interrupt=7.85 spe_start=1000.0 spe_stop=100.0",
    "ppu": "fixed_latency=2 multiply_latency=9 divide_latency=32 load_latency=6 load_hit_store=40 "
    "float_latency=10 float_compare_latency=6 float_divide_latency=74 square_root_latency=84 "
    "vector_simple_latency=4 vector_complex_latency=10 vector_float_latency=12 dual_issue=true "
    "branch_miss=23",
    "bus": "rings=4 ring_transfers=3 ring_gap=1 width=16 cycle=2 efficiency=0.9 command_interval=2 "
    "coherent_interval=4 command_latency=100 data_latency=110 hop=2",
    "memory": "size=268435456 bandwidth=12.8 read_efficiency=0.893 write_efficiency=0.866 read_latency=180 "
    "write_latency=193 write_buffer=16 partial_write=24 banks=16 bank_busy=128 turnaround=24 "
    "batch=16",
}
"""The parameters in the `config` of a record that the release stored, by group."""
CONFIG = {
    f"{group}.{name}": json.loads(value)
    for group, text in RELEASED.items()
    for name, value in (setting.split("=") for setting in text.split())
}


@pytest.mark.parametrize("key", CONFIG)
def test_a_released_name_is_accepted_on_the_command_line_and_is_an_attribute(key):
    machine = machine_from("cell", [f"{key}={json.dumps(CONFIG[key])}"])
    group, name = key.split(".")
    assert json.dumps(getattr(getattr(machine, group), name)) == json.dumps(CONFIG[key])


def test_a_stored_config_and_a_file_with_every_released_name_give_the_same_machine(tmp_path):
    path = tmp_path / "released.toml"
    path.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in CONFIG.items()))
    stored = Machine().with_settings(CONFIG)
    assert load_machine(path) == stored
    assert CONFIG.items() <= json.loads(json.dumps(stored.settings())).items()
