"""How long mailboxes, signals and atomics take, measured by ordinary programs on the chip."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from cellsim.chip import Chip, Ppe, Spe
from cellsim.chip.bus.packets import LINE
from cellsim.errors import InputError
from cellsim.experiments.dma import run_on_spes, spe_at
from cellsim.machine import Machine

_MAILBOX_ROUTES = ("mapped", "system-call", "interrupt", "spe")
_ROUNDS = 32
_UPDATES = 200
"""Successful atomic updates, for each SPE that takes part."""


@dataclass(frozen=True)
class Latency:
    """The times of a ping-pong."""

    ns_one_way: float
    """The time from the start of sending a word until the receiver has it."""
    ns_per_round_trip: float

    def __str__(self) -> str:
        return f"{self.ns_one_way:.5g} ns one way, {self.ns_per_round_trip:.5g} ns a round trip"


@dataclass(frozen=True)
class AtomicRate:
    """The rate at which SPEs add to counters."""

    ns_per_success: float
    """The time between two successful updates by any SPEs."""
    attempts_per_success: float

    def __str__(self) -> str:
        return (
            f"{self.ns_per_success:.4g} ns a success over all SPEs, in {self.attempts_per_success:.3g} tries"
        )


def mailbox_latency(machine: Machine, route: str) -> Latency:
    """Time a word to an SPE's inbound mailbox, and a word back.

    The PPE uses `mapped` registers, or a `system-call` each way, or a system call out and an `interrupt`
    back. With the route `spe`, two SPEs write each other's mailboxes by DMA.
    """
    if route not in _MAILBOX_ROUTES:
        raise InputError(f"--route must be one of {', '.join(_MAILBOX_ROUTES)}, not {route!r}")
    if route == "spe":
        if machine.chip.spes < 2:
            raise InputError("--route spe needs a machine with two SPEs")
        return _between_spes(machine, 0, 1, signals=False)
    sent = []
    received = []

    async def echo(spe: Spe) -> None:
        reply = spe.write_interrupt_mailbox if route == "interrupt" else spe.write_mailbox
        for _ in range(_ROUNDS):
            word = await spe.read_mailbox()
            received.append(spe.now)
            await reply(word)

    async def main(ppe: Ppe) -> None:
        await ppe.start({0: (echo,)}, mapped=route == "mapped")
        read = ppe.read_interrupt_mailbox if route == "interrupt" else ppe.read_mailbox
        for word in range(_ROUNDS):
            sent.append(ppe.now)
            await ppe.write_mailbox(0, word)
            await read(0)

    Chip(machine).run(main)
    return _latency(machine, sent, received)


def signal_latency(machine: Machine, first: int, second: int) -> Latency:
    """Time a signal from one physical SPE to another, and a signal back."""
    if first == second:
        raise InputError(f"--pair {first}:{second} names one SPE twice; a pair is two different ones")
    return _between_spes(machine, spe_at(machine, first), spe_at(machine, second), signals=True)


def _between_spes(machine: Machine, first: int, second: int, signals: bool) -> Latency:
    sent = []
    received = []

    async def ping_pong(spe: Spe, other: int) -> None:
        send = spe.send_signal if signals else spe.send_mailbox
        read = spe.read_signal if signals else spe.read_mailbox
        for word in range(_ROUNDS):
            if spe.index == first:
                sent.append(spe.now)
                await send(other, word)
                await read()
            else:
                await read()
                received.append(spe.now)
                await send(other, word)
        await spe.wait(0)

    run_on_spes(Chip(machine), {first: (ping_pong, second), second: (ping_pong, first)})
    return _latency(machine, sent, received)


def _latency(machine: Machine, sent: list[int], received: list[int]) -> Latency:
    one_way = fmean(end - start for start, end in zip(sent, received, strict=True))
    round_trip = (sent[-1] - sent[0]) / (len(sent) - 1)
    return Latency(one_way / machine.chip.clock, round_trip / machine.chip.clock)


def atomic_rate(machine: Machine, spes: int, shared: bool = True) -> AtomicRate:
    """Time SPEs that add to a counter by `getllar` and `putllc`, in one `shared` line or each in its own."""
    if not 1 <= spes <= machine.chip.spes:
        raise InputError(f"--spes must be from 1 to {machine.chip.spes} (chip.spes), not {spes}")
    chip = Chip(machine)
    lines = chip.memory.alloc("counters", (spes, LINE // 4), np.int32, volatile=True)

    async def adder(spe: Spe) -> tuple[int, int]:
        copy = spe.alloc("copy", LINE // 4, np.int32)
        line = lines[0 if shared else spe.index]
        start = spe.now
        attempts = 0
        successes = 0
        while successes < _UPDATES:
            await spe.getllar(copy, line)
            await spe.store(copy, 0, await spe.load(copy, 0) + 1)
            successes += await spe.putllc(copy, line)
            attempts += 1
        return attempts, spe.now - start

    run = run_on_spes(chip, dict.fromkeys(range(spes), (adder,)))
    attempts, cycles = zip(*run.result.values(), strict=True)
    successes = int(chip.read(lines).sum())
    return AtomicRate(max(cycles) / machine.chip.clock / successes, sum(attempts) / successes)
