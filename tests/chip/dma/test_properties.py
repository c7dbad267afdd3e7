"""Random DMA programs against a plain sequential model."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cellsim.chip import DmaError, RaceError
from tests.chip.harness import Landings, filled, make_chip, make_list, pause, run_spes

STORE = 4096
QUICK = settings(derandomize=True, max_examples=80, deadline=None, database=None)


@dataclass
class Command:
    put: bool
    near: int
    pieces: list  # of (size, remote offset); a list if there are several
    to_memory: bool
    tag: int
    option: str

    def moves(self):
        """(local offset, remote offset, size) of each piece."""
        near = self.near
        for size, far in self.pieces:
            yield near + far % 16, far, size
            near += -(-size // 16) * 16

    def touches(self):
        """(end, bytes, whether written)."""
        for near, far, size in self.moves():
            yield "near", range(near, near + size), not self.put
            yield self.to_memory, range(far, far + size), self.put

    def conflicts(self, other):
        return any(
            end == other_end and (writes or other_writes) and max(a.start, b.start) < min(a.stop, b.stop)
            for end, a, writes in self.touches()
            for other_end, b, other_writes in other.touches()
        )


@st.composite
def pieces(draw):
    size = draw(st.sampled_from([0, 1, 2, 4, 8]) | st.integers(1, 60).map(lambda quadwords: 16 * quadwords))
    step = min(size or 16, 16)
    return size, step * draw(st.integers(0, (STORE - 1024) // step))


commands = st.builds(
    Command,
    put=st.booleans(),
    near=st.integers(0, 60).map(lambda quadword: 16 * quadword),
    pieces=st.lists(pieces(), min_size=1, max_size=3),
    to_memory=st.booleans(),
    tag=st.integers(0, 2),
    option=st.sampled_from(["", "fence", "barrier"]),
)
machines = st.fixed_dictionaries(
    {
        "bus.rings": st.integers(1, 4),
        "bus.ring_transfers": st.integers(1, 3),
        "mfc.queue": st.sampled_from([1, 2, 16]),
        "mfc.outstanding": st.sampled_from([1, 16]),
        "memory.bandwidth": st.sampled_from([2.0, 25.6, 100.0]),
        "chip.placement": st.permutations(range(8)),
    }
)


def plan(program):
    """For each command: the tags to wait for first, so that it races with none, and those it must follow."""
    pending, barriers, steps = [], {}, []
    for number, command in enumerate(program):
        same_tag = [earlier for earlier in range(number) if program[earlier].tag == command.tag]
        if command.option == "barrier":
            barriers[command.tag] = same_tag
        follows = same_tag if command.option else barriers.get(command.tag, [])
        waits = {program[n].tag for n in pending if n not in follows and command.conflicts(program[n])}
        pending = [n for n in pending if program[n].tag not in waits] + [number]
        steps.append((waits, follows))
    return steps


def run_programs(programs, machine, careless=False, **options):
    """SPE k runs a program between its local store, its part of memory, and the local store of SPE k + 4."""
    chip = make_chip(machine, **options)
    start = np.random.default_rng(0).integers(0, 256, (len(programs), 3, STORE), np.uint8)
    memory, stores, issued = filled(chip, "memory", start.reshape(-1, STORE)), {}, {}

    async def run(spe):
        owner, passive = spe.index % 4, spe.index >= 4
        if owner >= len(programs):
            return
        stores[spe.index] = near = spe.alloc("store", STORE, np.uint8)
        await spe.get(near, memory[3 * owner + passive], tag=31)
        await spe.wait(31)
        if passive:
            await spe.send_signal(owner, 0, tag=31)
            return
        await spe.read_signal()
        for number, (command, (waits, _)) in enumerate(
            zip(programs[owner], plan(programs[owner]), strict=True)
        ):
            far = memory[3 * owner + 2] if command.to_memory else stores[owner + 4]
            how = {"tag": command.tag} | ({command.option: True} if command.option else {})
            if waits and not careless:
                await spe.wait(*waits)
            if len(command.pieces) > 1:
                move = spe.put_list if command.put else spe.get_list
                await move(near[command.near :], far, await make_list(spe, command.pieces), **how)
            else:
                ((here, there, size),) = command.moves()
                await (spe.put if command.put else spe.get)(
                    near[here : here + size], far[there : there + size], **how
                )
            issued[spe.name, number] = spe.now

    result = run_spes(chip, *[run] * 8)
    ends = [[stores[k], stores[k + 4], memory[3 * k + 2]] for k in range(len(programs))]
    return result, start, np.array([[chip.read(end) for end in three] for three in ends]), issued


@QUICK
@given(st.lists(st.lists(commands, max_size=12), min_size=1, max_size=4), machines)
def test_random_legal_programs_match_the_sequential_model(programs, machine):
    run, expected, found, issued = run_programs(programs, machine)
    for program, (near, peer, memory) in zip(programs, expected, strict=True):
        for command in program:
            far = memory if command.to_memory else peer
            for here, there, size in command.moves():
                if command.put:
                    far[there : there + size] = near[here : here + size]
                else:
                    near[here : here + size] = far[there : there + size]
    assert np.array_equal(found, expected)

    landings = Landings()
    watched, _, found, _ = run_programs(programs, machine, check_races=False, listeners=[landings])
    assert np.array_equal(found, expected)
    assert (watched.units, watched.traffic) == (run.units, run.traffic)
    finished = {(dma.unit, dma.issued): dma.finished for dma in landings.dmas}
    for spe, program in enumerate(programs):
        ends = [finished[f"spe{spe}", issued[f"spe{spe}", number]] for number in range(len(program))]
        for end, (_, follows) in zip(ends, plan(program), strict=True):
            assert all(end >= ends[earlier] + 10 for earlier in follows)  # its setup comes after their end


@pytest.mark.parametrize("queue", [2, 16])
def test_neither_a_listener_nor_the_race_checker_changes_a_cycle_of_overlapping_lists(queue):
    """They change how far a unit runs ahead of the bus, and so which commands it finds finished."""

    def times(**options):
        chip, random = make_chip({"mfc.queue": queue}, **options), np.random.default_rng(1)
        far, sizes, ends = chip.memory.alloc("far", 4096), random.integers(1, 64, (3, 200)).tolist(), {}

        async def program(spe):
            near, table = spe.alloc("near", 4096), await make_list(spe, [(16, 0), (400, 512)])
            spe.ignore_races(near)
            await spe.get(near[:2048], far[:2048], tag=2)
            for number, size in enumerate(sizes[spe.index]):
                await spe.get(near[: 2 * size], far[: 2 * size], tag=1)
                for _ in range(size):
                    await spe.load(table, (0, 0))
                await spe.get_list(near, far, table)
                if number % 8 == 7:
                    await spe.wait(1)
                    ends[spe.index, number] = spe.now

        return run_spes(chip, program, program, program).units, ends

    assert times() == times(listeners=[Landings()]) == times(check_races=False)


@QUICK
@given(st.lists(commands, min_size=2, max_size=12))
def test_without_its_waits_a_program_is_reported_exactly_if_it_needed_one(program):
    needed = any(waits for waits, _ in plan(program))
    with pytest.raises(RaceError) if needed else nullcontext():
        run_programs([program], {}, careless=True)


@settings(QUICK, max_examples=40)
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 8)), min_size=8, max_size=8), machines)
@example([(False, 8)] * 8, {"memory.bandwidth": 100.0})
@example([(True, 0)] * 8, {})
def test_no_port_ring_or_memory_exceeds_its_peak(flows, machine):
    chip, stores = make_chip(machine), {}
    stores[8] = chip.memory.alloc("memory", 2048)

    async def program(spe):
        stores[spe.index] = near = spe.alloc("near", 2048)
        spe.ignore_races(near)
        spe.ignore_races(stores[8])
        await pause(spe, 0)
        put, peer = flows[spe.index]
        for _ in range(8):
            await (spe.put if put else spe.get)(near, stores[peer])

    run = run_spes(chip, *[program] * 8)
    traffic, bus, bandwidth = run.traffic, chip.machine.bus, chip.machine.memory.bandwidth
    slots = run.cycles / 16
    assert traffic.packets == 8 * 8 * 128 == sum(traffic.packets_sent.values())
    for ports in (traffic.packets_sent, traffic.packets_received):
        assert all(count <= slots for name, count in ports.items() if name != "memory")
    assert all(busy <= run.cycles * bus.ring_transfers for busy in traffic.ring_busy_cycles)
    assert (traffic.memory_bytes_read + traffic.memory_bytes_written) / run.seconds <= bandwidth * 1e9
    assert traffic.memory_busy_cycles <= run.cycles


@settings(QUICK, max_examples=300)
@given(
    st.integers(0, 48) | st.integers(16370, 16420) | st.sampled_from([1, 2, 4, 8, 16, 16384, 16400]),
    st.integers(0, 32),
    st.sampled_from([0, 0, 0, 16, 1, 4, 8]),
    st.booleans(),
)
def test_exactly_the_illegal_commands_are_refused(size, near, shift, listed):
    far = near + shift
    natural = size in (1, 2, 4, 8) and far % size == 0
    quadwords = size % 16 == 0 and size <= 16384 and (far % 16 == 0 or size == 0)
    legal = (natural or quadwords) and (listed or shift % 16 == 0)
    chip = make_chip()
    remote = chip.memory.alloc("remote", 20_000, np.uint8)

    async def program(spe):
        local = spe.alloc("local", 20_000, np.uint8)
        if listed:
            await spe.get_list(local, remote, await make_list(spe, [(size, far)]))
        else:
            await spe.get(local[near : near + size], remote[far : far + size])

    if legal:
        assert run_spes(chip, program).traffic.bytes == size
    else:
        with pytest.raises(DmaError):
            run_spes(chip, program)
