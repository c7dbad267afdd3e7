"""No setting changes nothing."""

import functools
import math

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.errors import InputError
from cellsim.experiments.messages import atomic_rate, mailbox_latency
from cellsim.experiments.validation import spu_loops
from cellsim.kernels import IntVector, Vector, kernel
from cellsim.machine import Machine, load_machine
from cellsim.machine.machine import parameters
from tests.chip.harness import make_list, total
from tests.kernels.harness import MACHINE_CODE_PARAMETERS


@kernel
def medley(values: Vector, counts: IntVector, n: int) -> float:
    """Each kind of instruction, in chains, so that every latency shows."""
    for index in range(len(values)):
        values[index] = max(values[index] * 0.5 + 1.0, 0.25)
    for index in range(len(counts)):
        counts[index] = (counts[index] * n + 1) * counts[index]
    result, place = 1.0, 1
    for step in range(n):
        place = ((counts[place] * place + step) // n << 1) & 7
        result = math.sqrt(result + float(place)) / values[place]
        if result > 1.5:
            values[place] = result / 3.0
    return result


def outcome(chip, main):
    run = chip.run(main)
    return run.result, run.seconds, run.units, run.traffic


def computing(machine):
    chip = Chip(machine)

    async def work(unit, alloc):
        for precision in (np.float32, np.float64):
            await unit.run(medley, alloc("values", 64, precision), alloc("counts", 64, np.int32), 20)

    async def program(spe):
        await work(spe, spe.alloc)
        return spe.free_bytes

    async def main(ppe):
        await ppe.start({0: (program,)})
        await work(ppe, chip.memory.alloc)
        return await ppe.join(), chip.memory.free_bytes

    return outcome(chip, main)


def moving(machine):
    chip, stores = Chip(machine), {}
    memory = chip.memory.alloc("memory", (machine.chip.spes, 512))

    async def program(spe):
        stores[spe.index] = store = spe.alloc("store", 512)
        spe.ignore_races(store)
        spe.ignore_races(memory)
        elements = await make_list(spe, [(16, 2048), (16, 0), (16, 2048)])
        await spe.wait_decrementer()
        for hops in (1, 2, 3):
            for _ in range(4):
                await spe.put(store, stores[(spe.index + hops) % len(stores)])
            await spe.wait(0)
        for step in range(20):
            await (spe.get if step % 2 else spe.put)(store, memory[spe.index])
        await spe.wait(0)
        await spe.put_list(store, memory, elements)
        await spe.wait(0)

    async def main(ppe):
        await ppe.start(dict.fromkeys(range(machine.chip.spes), (program,)))

    return outcome(chip, main)


def serving(machine):
    chip, stores = Chip(machine), []
    data = chip.memory.alloc("data", 100_000)

    async def program(spe):
        stores.append(spe.alloc("store", (12, 2048)))
        await spe.write_mailbox(0)

    async def reader(ppe):
        for size in (6000, 6000, 100_000, 100_000):
            await ppe.run(total, data[:size])

    async def main(ppe):
        ppe.spawn(reader)
        await reader(ppe)
        await ppe.start({0: (program,)})
        await ppe.read_mailbox(0)
        return [await ppe.get(row, data[:2048]) for row in stores[0]], await ppe.mailbox_status(0)

    return outcome(chip, main)


def looping(machine):
    return [loop.experiment(machine) for loop in spu_loops.group().measurements]


PROBES = [moving, computing, serving, lambda m: mailbox_latency(m, "interrupt"), lambda m: atomic_rate(m, 2)]


@functools.cache
def baseline(probe):
    return probe(Machine())


def other_value(key, value):
    special = {"chip.placement": (7, 0, 1, 2, 3, 4, 5, 6), "ppe.thread_gain": 2, "bus.ring_transfers": 1}
    special |= {"spu.hint_reach": 40, "bus.coherent_interval": 32, "ppe.l1": 1 << 16, "ppe.l2": 1 << 20}
    special |= {"ppe.l1_ways": 1, "ppe.l2_ways": 1, "memory.banks": 2}
    special |= {"ppu.fetch_ahead": 0}
    if key in special:
        return special[key]
    if isinstance(value, bool):
        return not value
    return value / 2 if isinstance(value, float) else value * 2


@pytest.mark.parametrize(
    ("key", "value"), [(key, value) for key, value, _ in parameters(Machine()) if not key.startswith("cost.")]
)
def test_every_parameter_changes_the_outcome_of_some_run(key, value):
    changed = Machine().with_settings({key: other_value(key, value)})
    probes = [computing] if key.startswith(("spu.", "ppu.")) else PROBES
    if key in (*MACHINE_CODE_PARAMETERS, "spu.hint_latency", "spu.hint_lead"):
        probes = [looping]
    assert any(probe(changed) != baseline(probe) for probe in probes)


@pytest.mark.parametrize("spes", [1, 3, 9, 16])
def test_machines_of_any_size_move_all_their_packets(spes):
    *_, units, traffic = moving(load_machine("cell", {"chip.spes": spes, "bus.rings": 1 + spes % 8}))
    assert len(units) == spes + 1
    assert traffic.packets == spes * (32 * 32 + 3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bus.rings": 0}, "bus.rings must be"),
        ({"memory.read_latency": -1}, "memory.read_latency must be"),
        ({"memory.banks": 12}, "power of two"),
        ({"chip.placement": "0,1,2"}, "each of the 8 SPEs its own position"),
        ({"chip.spes": 2, "chip.placement": "3,3"}, "its own position"),
        ({"chip.spes": 2, "chip.placement": "0,8"}, "from 0 to 7"),
        ({"spe.stack": 1 << 18}, "leave room"),
        ({"ppe.l1": 1 << 20}, "ppe.l1 must not be larger"),
    ],
)
def test_impossible_machines_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_machine("cell", settings)


@pytest.mark.parametrize("seed", range(12))
def test_machines_at_the_limits_of_their_parameters_still_work(seed):
    limits = {
        key: (spec.least, spec.most)
        for key, _, spec in parameters(Machine())
        if key.startswith(("bus.", "mfc.", "memory.", "chip.clock", "chip.spes"))
    }
    random = np.random.default_rng(seed)
    machine = load_machine("cell", {key: random.choice(ends) for key, ends in limits.items()})
    _, seconds, _, traffic = moving(machine)
    assert traffic.packets == machine.chip.spes * (32 * 32 + 3)
    assert (
        traffic.memory_bytes_read + traffic.memory_bytes_written <= seconds * machine.memory.bandwidth * 1e9
    )
