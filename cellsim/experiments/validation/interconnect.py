"""Measurements of bandwidth, contention and messages that come from general benchmarks."""

import numpy as np

from cellsim.chip import Chip, Spe
from cellsim.chip.bus.packets import LINE
from cellsim.experiments.dma import dma_rate, run_on_spes
from cellsim.experiments.messages import atomic_rate, mailbox_latency
from cellsim.experiments.validation.measurements import Group, Measurement
from cellsim.machine import Machine

_REPEATS = 100


def groups() -> list[Group]:
    """The rows on bandwidth, and those on messages."""
    bandwidth = [
        Measurement(
            "M1",
            "6 SPEs get 16 KiB from memory, 8 in flight",
            22.83,
            "GB/s",
            "CM",
            lambda machine: dma_rate(machine, "get", 16384, 8, spes=6).gb_per_s,
        ),
        Measurement(
            "M2",
            "6 SPEs put 16 KiB to memory, 8 in flight",
            22.13,
            "GB/s",
            "CM",
            lambda machine: dma_rate(machine, "put", 16384, 8, spes=6).gb_per_s,
        ),
        Measurement(
            "M12",
            "1 SPE gets 16 KiB from a local store",
            23.58,
            "GB/s",
            "CM",
            lambda machine: dma_rate(machine, "get", 16384, 8, spes=1, target="spe:0").gb_per_s,
        ),
        Measurement(
            "M13",
            "2 SPEs get 16 KiB from one local store",
            23.78,
            "GB/s",
            "CM",
            lambda machine: dma_rate(machine, "get", 16384, 8, spes=2, target="spe:0").gb_per_s,
        ),
        Measurement(
            "K3",
            "8 SPEs, best collective pattern",
            200.0,
            "GB/s",
            "KIS",
            neighbours_gb_per_s,
            "cell",
            "almost",
        ),
    ]
    messages = [
        Measurement("M7", "6 SPEs each put 32 bytes and wait", 152.0, "ns", "SPUT", small_put_ns),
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
        Measurement(
            "M24",
            "6 SPEs update one line atomically",
            187.0,
            "ns",
            "SPUT",
            lambda machine: atomic_rate(machine, 6).ns_per_success,
        ),
    ]
    return [Group("bandwidth", bandwidth), Group("messages", messages)]


def small_put_ns(machine: Machine) -> float:
    """M7: every SPE puts 32 bytes in its own line, and waits. The measured loop's add overlaps the wait."""
    chip = Chip(machine)
    lines = chip.memory.alloc("lines", (machine.chip.spes, LINE), np.uint8)

    async def program(spe: Spe) -> int:
        data = spe.alloc("data", 32, np.uint8)
        start = spe.now
        for _ in range(_REPEATS):
            await spe.put(data, lines[spe.index, :32])
            await spe.wait(0)
        return spe.now - start

    run = run_on_spes(chip, dict.fromkeys(range(machine.chip.spes), (program,)))
    return int(max(run.result.values())) / _REPEATS / machine.chip.clock


def issue_ns(machine: Machine) -> float:
    """K1: the SPU's time in the channel writes of one command, without the program's own code around them."""
    chip = Chip(machine)
    line = chip.memory.alloc("line", LINE, np.uint8)

    async def program(spe: Spe) -> None:
        await spe.get(spe.alloc("data", LINE, np.uint8), line)

    return run_on_spes(chip, {0: (program,)}).units["spe0"].cycles["channel"] / machine.chip.clock


def line_latency_ns(machine: Machine) -> float:
    """K2: issuing a get or put of one line between the two SPEs that are furthest apart, and waiting."""
    return max(dma_rate(machine, op, LINE, 1, pairs=[(0, 7)]).ns_per_dma for op in ("get", "put"))


def neighbours_gb_per_s(machine: Machine) -> float:
    """K3: eight SPEs in pairs of neighbours on the ring, each putting to its partner."""
    pairs = [pair for a in (0, 1, 4, 5) for pair in ((a, a + 2), (a + 2, a))]
    return dma_rate(machine, "put", 16384, 8, pairs=pairs).gb_per_s
