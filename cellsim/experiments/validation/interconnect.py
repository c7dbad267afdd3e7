"""Measurements of bandwidth, contention and messages that come from general benchmarks.

GameOS stops a group of six SPEs for part of the time, which a wall clock counts and the chip's own timers do
not. The rows that were timed so are corrected here, and keep the figure as it was published.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cellsim.chip import Chip, Spe
from cellsim.chip.bus.packets import LINE
from cellsim.chip.dma.rules import LARGEST_DMA
from cellsim.experiments.dma import dma_rate, run_on_spes
from cellsim.experiments.messages import atomic_rate, mailbox_latency
from cellsim.experiments.validation.measurements import Group, Measurement
from cellsim.machine import Machine

_RUNNING_SHARE = {"CM": 0.93, "SPUT": 0.958}
"""The share of the wall clock's time in which the SPEs ran, by source.

cellmark's compute loops, whose ideal rates are known, reach 92.3 to 93.4% of them. For other programs the
TEE PS3 Benchmark reports that a group of six is stopped for 4.2% of the time.
"""
_ATOMIC_HARNESS = 80
"""The cycles of the timing code in G125."""
_THREE_PAIRS = [(0, 1), (1, 0), (2, 3), (3, 2), (4, 5), (5, 4)]
_NEIGHBOURS = [pair for a in (0, 1, 4, 5) for pair in ((a, a + 2), (a + 2, a))]


def groups() -> list[Group]:
    """The rows on bandwidth, on small puts and atomic commands, and on messages."""
    bandwidth = [
        _wall_clock(
            "M1", "6 SPEs get 16 KiB from memory, 8 in flight", 22.83, "GB/s", "CM", _streams("get", spes=6)
        ),
        _wall_clock(
            "M2", "6 SPEs put 16 KiB to memory, 8 in flight", 22.13, "GB/s", "CM", _streams("put", spes=6)
        ),
        _wall_clock("S1", "6 SPEs put to the same 16 KiB", 22.07, "GB/s", "SPUT", shared_block_gb_per_s),
        _wall_clock(
            "M12",
            "1 SPE gets 16 KiB from a local store",
            23.58,
            "GB/s",
            "CM",
            _streams("get", spes=1, target="spe:0"),
        ),
        _wall_clock(
            "M13",
            "2 SPEs get 16 KiB from one local store",
            23.78,
            "GB/s",
            "CM",
            _streams("get", spes=2, target="spe:0"),
        ),
        _wall_clock(
            "M18",
            "3 pairs of SPEs read each other",
            114.73,
            "GB/s",
            "CM",
            _streams("get", pairs=_THREE_PAIRS),
        ),
        _wall_clock("C6", "use of the rings under M12, in sum", 114.0, "%", "CM", ring_use_percent),
        Measurement(
            "K3",
            "8 SPEs, best collective pattern",
            200.0,
            "GB/s",
            "KIS",
            _streams("put", pairs=_NEIGHBOURS),
            "cell",
            "almost",
        ),
    ]
    lines = [
        _wall_clock("M7", "6 SPEs each put 32 bytes and wait", 152.0, "ns", "SPUT", small_put_ns),
        _wall_clock("M8", "6 SPEs put 32 bytes to one line", 398.4, "ns", "SPUT", shared_line_ns),
        _wall_clock(
            "M24",
            "6 SPEs update one line atomically",
            187.0,
            "ns",
            "SPUT",
            lambda machine: atomic_rate(machine, 6).ns_per_success,
        ),
        Measurement(
            "G125a", "getllar, uncontended", 215.0, "cycles", "GOV", partial(atomic_cycles, "getllar")
        ),
        Measurement("G125b", "putllc, uncontended", 215.0, "cycles", "GOV", partial(atomic_cycles, "putllc")),
        Measurement(
            "G125c", "putlluc, uncontended", 191.0, "cycles", "GOV", partial(atomic_cycles, "putlluc")
        ),
    ]
    messages = [
        Measurement("K1", "issuing one DMA command", 4.0, "ns", "KIS", issue_ns, "cell", "below"),
        Measurement(
            "K2", "DMA of one line between SPEs", 100.0, "ns", "KIS", line_latency_ns, "cell", "below"
        ),
        Measurement(
            "M21",
            "mailbox by system call, reply by interrupt",
            11.6,
            "us",
            "CM",
            lambda machine: mailbox_latency(machine, "interrupt").ns_per_round_trip / 1000,
        ),
        Measurement(
            "M22",
            "mapped mailbox, until the SPE has the word",
            500.0,
            "ns",
            "TASK",
            lambda machine: mailbox_latency(machine, "mapped").ns_one_way,
        ),
    ]
    return [Group("bandwidth", bandwidth), Group("single lines", lines), Group("messages", messages)]


def _wall_clock(
    name: str, what: str, published: float, unit: str, source: str, experiment: Callable[[Machine], float]
) -> Measurement:
    """A row whose figure is corrected for the time in which its SPEs were stopped."""
    share = _RUNNING_SHARE[source]
    corrected = published * share if unit == "ns" else published / share
    return Measurement(name, what, round(corrected, 2), unit, source, experiment, published=published)


def _streams(op: str, **flows: Any) -> Callable[[Machine], float]:
    """The experiment in which each flow keeps 8 commands of 16 KiB in flight. It gives GB/s in all."""
    return lambda machine: dma_rate(machine, op, LARGEST_DMA, 8, **flows).gb_per_s


def shared_block_gb_per_s(machine: Machine) -> float:
    """S1: six SPEs put 16 KiB to one address, with their queues full."""
    return dma_rate(machine, "put", LARGEST_DMA, machine.mfc.queue, spes=6, target="one-line").gb_per_s


def ring_use_percent(machine: Machine) -> float:
    """C6: the shares of the time for which the rings are held, added up, while one SPE reads another."""
    rate = dma_rate(machine, "get", LARGEST_DMA, 8, spes=1, target="spe:0")
    traffic = rate.run.traffic
    cycles = traffic.bytes / rate.gb_per_s * machine.chip.clock
    return 100 * sum(traffic.ring_busy_cycles) / cycles


def small_put_ns(machine: Machine) -> float:
    """M7: six SPEs each put 32 bytes to memory, and wait. The measured loop's add overlaps the wait."""
    return dma_rate(machine, "put", 32, 1, spes=6).ns_per_dma


def shared_line_ns(machine: Machine) -> float:
    """M8: six SPEs put 32 bytes to one line, with their queues full."""
    return dma_rate(machine, "put", 32, machine.mfc.queue, spes=6, target="one-line").ns_per_dma


def atomic_cycles(command: str, machine: Machine) -> float:
    """G125: one atomic command on a line that its SPE has used before, and that no other unit wants."""
    chip = Chip(machine)
    line = chip.memory.alloc("line", LINE, np.uint8, volatile=True)

    async def program(spe: Spe) -> int:
        copy = spe.alloc("copy", LINE, np.uint8)
        await spe.getllar(copy, line)
        start = spe.now
        await getattr(spe, command)(copy, line)
        return spe.now - start

    return int(run_on_spes(chip, {0: (program,)}).result[0]) + _ATOMIC_HARNESS


def issue_ns(machine: Machine) -> float:
    """K1: the SPU's time in the channel writes of one command, without the program's own code around them."""

    def channel_cycles(commands: int) -> int:
        chip = Chip(machine)
        line = chip.memory.alloc("line", LINE, np.uint8)

        async def program(spe: Spe) -> None:
            for _ in range(commands):
                await spe.get(spe.alloc("data", LINE, np.uint8), line)
            await spe.wait(0)

        return run_on_spes(chip, {0: (program,)}).units["spe0"].cycles["channel"]

    return (channel_cycles(1) - channel_cycles(0)) / machine.chip.clock


def line_latency_ns(machine: Machine) -> float:
    """K2: issuing a get or put of one line between the two SPEs that are furthest apart, and waiting."""
    return max(dma_rate(machine, op, LINE, 1, pairs=[(0, 7)]).ns_per_dma for op in ("get", "put"))
