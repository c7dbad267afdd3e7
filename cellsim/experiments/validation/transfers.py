"""The times of DMA commands that `dma.csv` lists, which CellGov took with an SPU's decrementer.

One SPE issues `count` commands of `size` bytes on one tag, or one list of `count` adjacent elements, and
waits. Both ends lie `offset` bytes past a line. Meanwhile each of `streamers` other SPEs repeats: get 16 KiB
of its own, get one shared line, wait. `cycles` is a mean of several runs. It includes `harness`, the cost of
the same timing code with nothing queued.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from cellsim.chip import Buffer, Chip, Spe
from cellsim.chip.bus.packets import LINE
from cellsim.chip.dma.rules import LARGEST_DMA
from cellsim.experiments.dma import run_on_spes
from cellsim.experiments.validation.measurements import Group, Measurement, is_held_out, read_table
from cellsim.machine import Machine

_RUNS = 32
"""The runs of a row with streamers. Without them every run takes the same time."""
_PAUSES = 100, 200
"""The fewest and the most ticks of the decrementer before a run, so that runs meet the streams at random."""


def groups() -> list[Group]:
    """The rows of `dma.csv`, in the table's own groups."""
    members: dict[str, list[Measurement]] = {}
    for number, row in enumerate(read_table("dma.csv")):
        batch = Batch(
            op=row["op"],
            is_list=row["form"] == "list",
            consecutive=row["addresses"] == "consecutive",
            **{name: int(row[name]) for name in ("count", "size", "offset", "streamers", "harness")},
        )
        measurement = Measurement(
            row["id"],
            str(batch),
            float(row["cycles"]),
            "cycles",
            "GOV",
            batch.cycles,
            held_out=is_held_out(number),
        )
        members.setdefault(f"DMA {row['group']}", []).append(measurement)
    return [Group(name, measurements) for name, measurements in members.items()]


@dataclass(frozen=True)
class Batch:
    """The commands of one row."""

    op: str
    is_list: bool
    consecutive: bool
    count: int
    size: int
    offset: int
    streamers: int
    harness: int

    def __str__(self) -> str:
        words = f"{self.op} {'a list of ' * self.is_list}{self.count} x {self.size} bytes"
        if self.offset:
            words += f" at offset {self.offset}"
        if self.streamers:
            words += f" beside {self.streamers} streams"
        return words

    def cycles(self, machine: Machine) -> float:
        """The mean time of the batch, with the hardware's timing code in place of the model's."""
        chip = Chip(machine, check_races=False)
        stride = self.size if self.consecutive else 0
        extent = self.offset + self.size + (self.count - 1) * stride
        remote = chip.memory.alloc("remote", extent, np.uint8)
        times: list[int] = []
        runs = _RUNS if self.streamers else 1

        async def timer(spe: Spe) -> None:
            issue = await self._prepare(spe, spe.alloc("local", extent, np.uint8), remote, stride)
            start = spe.now
            await spe.wait(0)
            empty = spe.now - start
            for pause in np.random.default_rng(0).integers(*_PAUSES, runs).tolist():
                await spe.write_decrementer(pause)
                await spe.wait_decrementer()
                start = spe.now
                await issue()
                await spe.wait(0)
                times.append(spe.now - start - empty)

        shared = chip.memory.alloc("shared", LINE, np.uint8)
        regions = chip.memory.alloc("regions", (1 + self.streamers, LARGEST_DMA), np.uint8)

        async def streamer(spe: Spe) -> None:
            block = spe.alloc("block", LARGEST_DMA, np.uint8)
            line = spe.alloc("line", LINE, np.uint8)
            while len(times) < runs:
                await spe.get(block, regions[spe.index])
                await spe.get(line, shared)
                await spe.wait(0)

        run_on_spes(chip, {0: (timer,)} | dict.fromkeys(range(1, 1 + self.streamers), (streamer,)))
        return fmean(times) + self.harness

    async def _prepare(
        self, spe: Spe, local: Buffer, remote: Buffer, stride: int
    ) -> Callable[[], Awaitable[None]]:
        """Do what is not timed, and return the function that issues the batch."""
        starts = [self.offset + number * stride for number in range(self.count)]
        if self.is_list:
            elements = spe.alloc("elements", (self.count, 2), np.int32)
            for number, start in enumerate(starts):
                await spe.store(elements, (number, 0), self.size)
                await spe.store(elements, (number, 1), start)
            list_command = spe.get_list if self.op == "get" else spe.put_list
            return lambda: list_command(local[self.offset :], remote, elements)
        command = spe.get if self.op == "get" else spe.put

        async def issue() -> None:
            for start in starts:
                await command(local[start : start + self.size], remote[start : start + self.size])

        return issue
