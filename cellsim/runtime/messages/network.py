"""Asynchronous messages between roles: programs that share nothing, each placed on a unit.

    class Ping(NamedTuple):
        count: int

    async def caller(port):
        await port.send("echo", Ping(1))

    async def echo(port):
        return (await port.receive(Ping)).content.count

    network = Network(chip.memory, {"caller": ("spe0", caller), "echo": ("ppe1", echo)})
    chip.run(network.main).result["echo"]

The manual is docs/parallel-revised.md.
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Coroutine, Generator, Mapping
from types import coroutine
from typing import Any, NamedTuple

from cellsim.chip import Ppe, Spe
from cellsim.chip.memory import MainMemory
from cellsim.errors import ProgramError
from cellsim.kernels import kernel
from cellsim.runtime.messages.envelopes import MOST_ROLES, Words, read_route
from cellsim.runtime.messages.links import Link, SpeStation, Station
from cellsim.runtime.messages.ports import END_OF_TURN, Directory, Message, Port


class Delay(NamedTuple):
    """For tests: hold each message back at its receiver, for a random time of up to `most` cycles."""

    seed: int
    most: int


class Network:
    """`roles` maps each name to `(unit, program, *arguments)`; the unit is `ppe0`, `ppe1`, `spe0`, ...

    `main` is the PPE's program. It runs each `program(port, *arguments)` and returns their results by name.
    Unless `mapped`, the PPE reaches the SPEs by system calls.
    """

    def __init__(
        self,
        memory: MainMemory,
        roles: Mapping[str, tuple[Any, ...]],
        delay: Delay | None = None,
        mapped: bool = True,
    ) -> None:
        if len(roles) > MOST_ROLES:
            raise ProgramError(f"a network has at most {MOST_ROLES} roles, not {len(roles)}")
        for unit, *_ in roles.values():
            if unit not in ("ppe0", "ppe1") and not (unit[:3] == "spe" and unit[3:].isdecimal()):
                raise ProgramError(f"a role runs on ppe0, ppe1, spe0, spe1, ..., not on {unit!r}")
        self._roles, self._delay, self._mapped = roles, delay, mapped
        self._directory = Directory(memory, {name: role[0] for name, role in roles.items()})
        self.counts = self._directory.counts

    async def main(self, ppe: Ppe) -> dict[str, Any]:
        """No role begins until every SPE has said that its inbox exists."""
        units = self._directory.units
        spes = [int(unit[3:]) for unit in units if unit[:3] == "spe"]
        if spes:
            await ppe.start(dict.fromkeys(spes, (self._on_spe,)), self._mapped)
        with ppe.phase("messages"):
            for spe in spes:
                await ppe.read_mailbox(spe)
            for spe in spes:
                await ppe.send_signal(spe, 1)
        if "ppe1" in units:
            ppe.spawn(self._on_thread)
        results = await self._on_thread(ppe) if "ppe0" in units else {}
        with ppe.phase("waiting"):
            if "ppe1" in units:
                results |= await ppe.join_thread()
            for found in (await ppe.join()).values():
                results |= found
        return results

    async def _on_thread(self, ppe: Ppe) -> dict[str, Any]:
        return await _Host(ppe, self._directory, self._delay).serve(self._roles)

    async def _on_spe(self, spe: Spe) -> dict[str, Any]:
        host = _Host(spe, self._directory, self._delay)
        with spe.phase("waiting"):
            await spe.write_mailbox(1)
            await spe.read_signal()
        return await host.serve(self._roles)


class _Host:
    """Runs one unit's roles in turn, and sorts its messages among them."""

    def __init__(self, unit: Ppe | Spe, directory: Directory, delay: Delay | None) -> None:
        self._unit, self._directory, self._delay = unit, directory, delay
        place, wiring = directory.units.index(unit.name), directory.wiring
        self._station: Station
        if isinstance(unit, Spe):
            self._station = SpeStation(unit, place, wiring, self._deliver)
            unit.link(*[_pass_time] * bool(delay))
        else:
            self._station = Station(unit, place, wiring, self._deliver)
        self._ports: dict[int, Port] = {}
        self._random = random.Random(f"{delay and delay.seed} {unit.name}")
        self._delayed: dict[tuple[int, int], deque[tuple[int, Message]]] = {}
        """By sender and receiver, the messages that a `Delay` holds back, and until when."""

    async def serve(self, roles: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        turns: deque[tuple[Port, Coroutine[Any, Any, Any]]] = deque()
        results: dict[str, Any] = {}
        try:
            for number, (name, (unit, program, *arguments)) in enumerate(roles.items()):
                if unit == self._unit.name:
                    port = self._ports[number] = Port(self._directory, name, self._station)
                    turns.append((port, program(port, *arguments)))
            while turns:
                for _ in range(len(turns)):
                    if turns[0][0]._can_run():
                        await _take_turn(turns, results)
                        await self._collect(wait=bool(turns) and not any(p._can_run() for p, _ in turns))
                        break
                    turns.rotate(-1)
                else:
                    await self._collect(wait=True)
        finally:
            for _, unfinished in turns:
                unfinished.close()
        await self._station.close()
        self._directory.counts.receipts += self._station.receipts
        return results

    def _deliver(self, link: Link, route: int, fields: Words) -> None:
        kind, lends, sender, receiver = read_route(route)
        content = self._directory.codec.decode(kind, fields)
        message = Message(self._directory.names[sender], content, link, link.received)
        if lends:
            link.held[link.received] = None
        if self._delay is None:
            self._ports[receiver]._queue.append(message)
        else:
            due = self._unit.now + int(self._delay.most * self._random.random() ** 3)
            self._delayed.setdefault((sender, receiver), deque()).append((due, message))

    async def _collect(self, wait: bool) -> None:
        if self._delay is None:
            await self._station.collect(wait)
            return
        unit, dues = self._unit, [held[0][0] for held in self._delayed.values() if held]
        if wait and dues:
            with self._station.waiting:
                while unit.now < min(dues):
                    await unit.run(_pass_time, min(dues) - unit.now)
        await self._station.collect(wait and not dues)
        for (_, receiver), held in self._delayed.items():
            while held and held[0][0] <= unit.now:
                self._ports[receiver]._queue.append(held.popleft()[1])


@coroutine
def _take_turn(
    turns: deque[tuple[Port, Coroutine[Any, Any, Any]]], results: dict[str, Any]
) -> Generator[Any, None, None]:
    """Run the first role until it ends its turn, handing on all that it awaits of the chip."""
    port, program = turns[0]
    try:
        while (awaited := program.send(None)) is not END_OF_TURN:
            yield awaited
        turns.rotate(-1)
    except StopIteration as end:
        results[port.name] = end.value
        turns.popleft()


@kernel(simd=False, unroll=1)
def _pass_time(cycles: int) -> int:
    """Take a good part of `cycles`."""
    state = 1
    for _ in range(cycles // 16):
        state = state * 69069 + 1
    return state
