"""The DMA benchmark: an ordinary program that keeps some commands in flight on each SPE."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Run, Spe
from cellsim.chip.dma.rules import BROKEN, broken_rule
from cellsim.chip.memory import whole_lines
from cellsim.chip.spe import free_bytes
from cellsim.errors import InputError
from cellsim.machine import Machine

_REGION = 1 << 20
"""Bytes of main memory that each SPE walks over."""

Flows = dict[int, int | None]
"""For each SPE that issues commands, the SPE whose local store they reach, or None for main memory."""


@dataclass(frozen=True)
class DmaRate:
    """What the benchmark measured."""

    gb_per_s: float
    """Over all SPEs, in units of 10^9 bytes."""
    ns_per_dma: float
    """The mean time between completions on one SPE."""
    gb_per_s_by_spe: dict[int, float]
    """By physical position."""
    run: Run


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
    """Keep `depth` commands of `size` bytes in flight on each SPE for `cycles`, by default long enough.

    Give either `spes` and perhaps `target` (`memory`, `one-line` or `spe:K`), or `pairs` of physical SPEs.
    """
    _check(machine, op, size, depth)
    flows = _flows(machine, spes, target, pairs)
    chip, stride = Chip(machine), whole_lines(size)
    slots = min(depth, free_bytes(machine) // stride)
    duration = cycles or 60_000 + 24 * size * depth
    stores: dict[int, Buffer] = {}
    if target == "one-line":
        regions = dict.fromkeys(flows, chip.memory.alloc("line", (1, stride), np.uint8))
    else:
        rows = min(_REGION, machine.memory.size // len(flows)) // stride
        regions = {index: chip.memory.alloc("region", (rows, stride), np.uint8) for index in flows}

    async def program(spe: Spe) -> tuple[int, int]:
        stores[spe.index] = store = spe.alloc("slots", (slots, stride), np.uint8)
        spe.ignore_races(store)
        await spe.write_decrementer(0)
        await spe.wait_decrementer()  # by the next tick every SPE has its buffer, and all set off together
        if spe.index not in flows:
            return 0, 0
        peer = flows[spe.index]
        remote = regions[spe.index] if peer is None else stores[peer]
        spe.ignore_races(remote)
        return await _stream(spe, op, depth, store[:, :size], remote[:, :size], duration)

    async def main(ppe: Ppe) -> dict[int, tuple[int, int]]:
        await ppe.start({index: (program,) for index in {*flows, *flows.values()} if index is not None})
        return await ppe.join()

    run = chip.run(main)
    counts = {index: run.result[index][0] for index in flows}
    nanoseconds = max(elapsed for _, elapsed in run.result.values()) / machine.chip.clock
    return DmaRate(
        gb_per_s=sum(counts.values()) * size / nanoseconds,
        ns_per_dma=nanoseconds * len(flows) / sum(counts.values()),
        gb_per_s_by_spe={
            machine.chip.positions[index]: n * size / nanoseconds for index, n in counts.items()
        },
        run=run,
    )


async def _stream(
    spe: Spe, op: str, depth: int, local: Buffer, remote: Buffer, cycles: int
) -> tuple[int, int]:
    """Move rows, each tag taking a new command when its last is done. Return their count and their time."""
    issue = spe.get if op == "get" else spe.put
    start, count = spe.now, 0
    while count < depth or spe.now - start < cycles:
        if count >= depth:
            await spe.wait(count % depth)
        await issue(local[count % len(local)], remote[count % len(remote)], tag=count % depth)
        count += 1
    await spe.wait(*range(depth))
    return count, spe.now - start


def parse_pairs(text: str, option: str = "--pairs") -> list[tuple[int, int]]:
    """`A:B,C:D` as pairs of numbers."""
    matches = [re.fullmatch(r"\s*([0-9]{1,9})\s*:\s*([0-9]{1,9})\s*", part) for part in text.split(",")]
    if not all(matches):
        raise InputError(f"{option} takes physical SPEs in the form A:B, not {text!r}")
    return [(int(match[1]), int(match[2])) for match in matches if match]


def _check(machine: Machine, op: str, size: int, depth: int) -> None:
    if op not in ("get", "put"):
        raise InputError(f"--op must be get or put, not {op!r}")
    if rule := "there must be something to move" if size < 1 else BROKEN[broken_rule(size, 0, 0)]:
        raise InputError(f"--size {size} is not possible: {rule}")
    if size > free_bytes(machine):
        raise InputError(
            f"--size {size} does not fit in the {free_bytes(machine)} free bytes of a local store"
        )
    if not 1 <= depth <= machine.mfc.queue:
        raise InputError(
            f"--depth must be from 1 to {machine.mfc.queue}, the depth of the queue, not {depth}"
        )


def _flows(
    machine: Machine, spes: int | None, target: str | None, pairs: Sequence[tuple[int, int]] | None
) -> Flows:
    if pairs is not None:
        if spes is not None or target is not None:
            raise InputError("--pairs says who accesses whom, so it cannot go with --spes or --target")
        return _paired(machine, pairs)
    if spes is None:
        raise InputError("give --spes N or --pairs A:B,C:D")
    peer = None
    if match := re.fullmatch(r"spe:([0-9]{1,9})", target or ""):
        peer = at_position(machine, int(match[1]))
    elif target not in (None, "memory", "one-line"):
        raise InputError(f"--target must be memory, one-line or spe:K, not {target!r}")
    others = [index for index in range(machine.chip.spes) if index != peer]
    if not 1 <= spes <= len(others):
        besides = "" if peer is None else " besides the target"
        raise InputError(f"--spes must be from 1 to {len(others)}, the machine's SPEs{besides}, not {spes}")
    return dict.fromkeys(others[:spes], peer)


def _paired(machine: Machine, pairs: Sequence[tuple[int, int]]) -> Flows:
    flows: Flows = {}
    for source, peer in pairs:
        index = at_position(machine, source)
        if source == peer:
            raise InputError(f"--pairs {source}:{peer} names one SPE twice; a pair is two different ones")
        if index in flows:
            raise InputError(f"--pairs has SPE {source} access more than one local store")
        flows[index] = at_position(machine, peer)
    if not flows:
        raise InputError("--pairs needs at least one pair")
    return flows


def at_position(machine: Machine, position: int) -> int:
    """The number of the SPE at a physical position."""
    positions = machine.chip.positions
    if position not in positions:
        usable = ", ".join(map(str, sorted(positions)))
        raise InputError(f"this machine has no SPE {position}; its physical SPEs are {usable}")
    return positions.index(position)
