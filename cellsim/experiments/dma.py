"""The DMA benchmark: an ordinary program that keeps some commands in flight on each SPE."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Run, Spe
from cellsim.chip.bus.packets import LINE
from cellsim.chip.bus.topology import packet_cycles
from cellsim.chip.dma.rules import RULES, broken_rule
from cellsim.chip.memory import whole_lines
from cellsim.chip.spe import free_bytes
from cellsim.errors import InputError
from cellsim.machine import Machine

_REGION = 1 << 20
"""Bytes of main memory that each SPE walks over."""

_Targets = dict[int, int | None]
"""For each SPE that issues commands, the SPE whose local store they reach, or None for main memory."""


@dataclass(frozen=True)
class DmaRate:
    """What the benchmark measured."""

    gb_per_s: float
    """The bandwidth of all SPEs together until the last has finished, in units of 10^9 bytes."""
    ns_per_dma: float
    """The mean time between completions on the SPE that finishes last."""
    gb_per_s_by_spe: dict[int, float]
    """The bandwidth of each SPE until it has finished, by its physical position."""
    run: Run

    def __str__(self) -> str:
        shares = ", ".join(f"{spe}: {share:.4g}" for spe, share in self.gb_per_s_by_spe.items())
        return (
            f"{self.gb_per_s:.4g} GB/s in all, {self.ns_per_dma:.5g} ns a DMA on one SPE\n"
            f"GB/s by SPE: {shares}"
        )


def dma_rate(
    machine: Machine,
    op: str,
    size: int,
    depth: int,
    spes: int | None = None,
    target: str | None = None,
    pairs: Sequence[tuple[int, int]] | None = None,
    *,
    cycles: int | None = None,
) -> DmaRate:
    """Keep `depth` commands of `size` bytes in flight on each SPE, and measure their rate.

    Give either `spes` and perhaps `target` (`memory`, `one-line` or `spe:K`), or `pairs` of physical SPEs.
    Every SPE issues the same number of commands, and the time is that of the last to finish. The work would
    take about `cycles` on a chip without contention; by default it is enough to reach a steady rate.
    """
    _check(machine, op, size, depth)
    targets = _targets(machine, spes, target, pairs)
    chip = Chip(machine)
    stride = whole_lines(size)
    slots = min(depth, free_bytes(machine) // stride)
    count = _command_count(machine, size, depth, cycles or 100_000 + 4 * size * depth)
    stores: dict[int, Buffer] = {}
    if target == "one-line":
        regions = dict.fromkeys(targets, chip.memory.alloc("line", (1, stride), np.uint8))
    else:
        rows = min(_REGION, machine.memory.size // len(targets)) // stride
        regions = {index: chip.memory.alloc("region", (rows, stride), np.uint8) for index in targets}

    async def program(spe: Spe) -> int:
        store = spe.alloc("slots", (slots, stride), np.uint8)
        stores[spe.index] = store
        spe.ignore_races(store)
        await spe.write_decrementer(0)
        await spe.wait_decrementer()  # By the next tick every SPE has its buffer, and all start together.
        if spe.index not in targets:
            return 0
        peer = targets[spe.index]
        remote = regions[spe.index] if peer is None else stores[peer]
        spe.ignore_races(remote)
        return await _stream(spe, op, depth, store[:, :size], remote[:, :size], count)

    run = run_on_spes(
        chip, {index: (program,) for index in {*targets, *targets.values()} if index is not None}
    )
    nanoseconds = {index: run.result[index] / machine.chip.clock for index in targets}
    last = max(nanoseconds.values())
    return DmaRate(
        gb_per_s=len(targets) * count * size / last,
        ns_per_dma=last / count,
        gb_per_s_by_spe={
            machine.chip.positions[index]: count * size / ns for index, ns in nanoseconds.items()
        },
        run=run,
    )


def _command_count(machine: Machine, size: int, depth: int, cycles: int) -> int:
    """The commands that one SPE could finish in `cycles`, at its port's rate and the bus's latency."""
    port_cycles, _ = packet_cycles(machine)
    latency = machine.bus.command_latency + machine.bus.data_latency
    least = max(whole_lines(size) / LINE * port_cycles, latency / depth, machine.mfc.command_interval)
    return depth + int(cycles / least)


async def _stream(spe: Spe, op: str, depth: int, local: Buffer, remote: Buffer, count: int) -> int:
    """Transfer `count` rows, with a new command on each tag as its last one ends. Return the cycles."""
    issue = spe.get if op == "get" else spe.put
    start = spe.now
    for number in range(count):
        if number >= depth:
            await spe.wait(number % depth)
        await issue(local[number % len(local)], remote[number % len(remote)], tag=number % depth)
    await spe.wait(*range(depth))
    return spe.now - start


def run_on_spes(chip: Chip, programs: Mapping[int, tuple[Any, ...]]) -> Run:
    """Run `{spe: (program, *arguments)}` with an idle PPE. The run's result maps each SPE to its own."""

    async def main(ppe: Ppe) -> dict[int, Any]:
        await ppe.start(programs)
        return await ppe.join()

    return chip.run(main)


def _check(machine: Machine, op: str, size: int, depth: int) -> None:
    if op not in ("get", "put"):
        raise InputError(f"--op must be get or put, not {op!r}")
    rule = "there must be something to move" if size < 1 else RULES[broken_rule(size, 0, 0)]
    if rule:
        raise InputError(f"--size {size} is not possible: {rule}")
    if size > free_bytes(machine):
        raise InputError(
            f"--size {size} does not fit in the {free_bytes(machine)} free bytes of a local store"
        )
    if not 1 <= depth <= machine.mfc.queue:
        raise InputError(
            f"--depth must be from 1 to {machine.mfc.queue}, the depth of the queue, not {depth}"
        )


def _targets(
    machine: Machine, spes: int | None, target: str | None, pairs: Sequence[tuple[int, int]] | None
) -> _Targets:
    if pairs is not None:
        if spes is not None or target is not None:
            raise InputError("--pairs says who accesses whom, so it cannot go with --spes or --target")
        return _paired(machine, pairs)
    if spes is None:
        raise InputError("give --spes N or --pairs A:B,C:D")
    peer = None
    if match := re.fullmatch(r"spe:([0-9]{1,9})", target or ""):
        peer = spe_at(machine, int(match[1]))
    elif target not in (None, "memory", "one-line"):
        raise InputError(f"--target must be memory, one-line or spe:K, not {target!r}")
    others = [index for index in range(machine.chip.spes) if index != peer]
    if not 1 <= spes <= len(others):
        besides = "" if peer is None else " besides the target"
        raise InputError(f"--spes must be from 1 to {len(others)}, the machine's SPEs{besides}, not {spes}")
    return dict.fromkeys(others[:spes], peer)


def _paired(machine: Machine, pairs: Sequence[tuple[int, int]]) -> _Targets:
    targets: _Targets = {}
    for source, peer in pairs:
        index = spe_at(machine, source)
        if source == peer:
            raise InputError(f"--pairs {source}:{peer} names one SPE twice; a pair is two different ones")
        if index in targets:
            raise InputError(f"--pairs has SPE {source} access more than one local store")
        targets[index] = spe_at(machine, peer)
    if not targets:
        raise InputError("--pairs needs at least one pair")
    return targets


def spe_at(machine: Machine, position: int) -> int:
    """The number of the SPE at a physical position."""
    positions = machine.chip.positions
    if position not in positions:
        usable = ", ".join(map(str, sorted(positions)))
        raise InputError(f"this machine has no SPE {position}; its physical SPEs are {usable}")
    return positions.index(position)
