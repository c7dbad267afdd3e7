"""The network: roles, which are programs that share nothing, and the units that they are placed on.

docs/runtime.md has an example.
"""

import random
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Generator, Mapping
from operator import attrgetter
from types import coroutine
from typing import Any, NamedTuple

from cellsim.chip import Ppe, Spe
from cellsim.chip.memory import MainMemory
from cellsim.errors import ProgramError
from cellsim.kernels import kernel
from cellsim.runtime.messages.envelopes import MOST_ROLES, ROUTE, Words, read_route
from cellsim.runtime.messages.links import Endpoint, Link, SpeEndpoint
from cellsim.runtime.messages.ports import END_OF_TURN, Directory, Message, Port

_CAN_RUN = attrgetter("_can_run")


class Delay(NamedTuple):
    """For tests: hold each message back at its receiver, for a random time of up to `most` cycles."""

    seed: int
    most: int


class Network:
    """A set of roles on the chip's units, and the links that carry their messages.

    `roles` maps each name to `(unit, program, *arguments)`; the unit is `ppe0`, `ppe1`, `spe0`, ...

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
        self._roles = roles
        self._delay = delay
        self._mapped = mapped
        self._directory = Directory(memory, {name: role[0] for name, role in roles.items()})
        self.counts = self._directory.counts

    async def main(self, ppe: Ppe) -> dict[str, Any]:
        """Run the roles. None begins until every SPE has reported the address of its inbox."""
        units = self._directory.units
        spes = [int(unit[3:]) for unit in units if unit[:3] == "spe"]
        if spes:
            await ppe.start(dict.fromkeys(spes, (self._on_spe,)), self._mapped)
        spe_inbox = 0
        with ppe.phase("messages"):
            for spe in spes:
                spe_inbox = await ppe.read_mailbox(spe)
            for spe in spes:
                await ppe.send_signal(spe, 1)
        if "ppe1" in units:
            ppe.spawn(self._on_thread, spe_inbox)
        results = await self._on_thread(ppe, spe_inbox) if "ppe0" in units else {}
        with ppe.phase("waiting"):
            if "ppe1" in units:
                results |= await ppe.join_thread()
            for found in (await ppe.join()).values():
                results |= found
        return results

    async def _on_thread(self, ppe: Ppe, spe_inbox: int) -> dict[str, Any]:
        return await _Scheduler(ppe, self._directory, self._delay, spe_inbox).serve(self._roles)

    async def _on_spe(self, spe: Spe) -> dict[str, Any]:
        scheduler = _Scheduler(spe, self._directory, self._delay)
        with spe.phase("waiting"):
            await spe.write_mailbox(scheduler.endpoint.spe_inbox)
            await spe.read_signal()
        return await scheduler.serve(self._roles)


class _Scheduler:
    """The scheduler of one unit, which runs its roles in turn and sorts its messages among them."""

    def __init__(
        self, unit: Ppe | Spe, directory: Directory, delay: Delay | None, spe_inbox: int = 0
    ) -> None:
        self._unit = unit
        self._directory = directory
        self._delay = delay
        self.endpoint: Endpoint
        if isinstance(unit, Spe):
            self.endpoint = SpeEndpoint(unit, directory.addresses, self._deliver)
            if delay:
                unit.link(_pass_time)
        else:
            self.endpoint = Endpoint(unit, directory.addresses, spe_inbox, self._deliver)
        self._ports: dict[int, Port] = {}
        self._routes: dict[float, tuple[Callable[[Words], Any], bool, int, int]] = {}
        """What each route that has come stands for: a decoder, whether it lends, a sender and a receiver."""
        self._collect: Callable[[bool], Awaitable[None]] = (
            self._collect_late if delay else self.endpoint.collect
        )
        self._random = random.Random(f"{delay.seed} {unit.name}" if delay else 0)
        self._delayed: dict[tuple[int, int], deque[tuple[int, Message]]] = {}
        """By sender and receiver, the messages that a `Delay` holds back, and until when."""

    async def serve(self, roles: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        own = [
            (n, name, call)
            for n, (name, (unit, *call)) in enumerate(roles.items())
            if unit == self._unit.name
        ]
        # A role that has the unit to itself looks for messages without coming back to the scheduler.
        end_turn = self._collect if len(own) == 1 else lambda wait: END_OF_TURN
        programs: dict[Port, Coroutine[Any, Any, Any]] = {}
        try:
            for number, name, (program, *arguments) in own:
                port = self._ports[number] = Port(self._directory, name, self.endpoint, end_turn)
                programs[port] = program(port, *arguments)
                for listener in self._unit.listeners:
                    listener.role(self._unit.name, name)
            if len(own) == 1:
                results = {port.name: await programs[port]}
                await self._collect(False)
            else:
                results = await self._take_turns(programs)
        finally:
            for unfinished in programs.values():
                unfinished.close()
        await self.endpoint.close()
        self._directory.counts.receipts += self.endpoint.receipts
        return results

    @coroutine
    def _take_turns(
        self, programs: Mapping[Port, Coroutine[Any, Any, Any]]
    ) -> Generator[Any, None, dict[str, Any]]:
        """Run each role that can run until it ends its turn, and pass on what it awaits of the chip."""
        results = {}
        turns = deque(programs)
        while turns:
            if any(map(_CAN_RUN, turns)):
                while not turns[0]._can_run:
                    turns.rotate(-1)
                program = programs[turns[0]]
                try:
                    while (awaited := program.send(None)) is not END_OF_TURN:
                        yield awaited
                    turns.rotate(-1)
                except StopIteration as end:
                    results[turns.popleft().name] = end.value
            yield from self._collect(bool(turns) and not any(map(_CAN_RUN, turns))).__await__()
        return results

    def _deliver(self, link: Link, envelope: Words) -> bool:
        route = envelope[ROUTE]
        decode, lends, sender, receiver = self._routes.get(route) or self._learn(route)
        content = decode(envelope)
        message = Message(self._directory.names[sender], content, link, link.received)
        if listeners := self._unit.listeners:
            sent = self._directory.unread[sender, receiver].popleft()
            ends = self._directory.units[link.peer], self._unit.name
            for listener in listeners:
                listener.message(*ends, type(content).__name__, sent, self._unit.now)
        if self._delay is None:
            self._ports[receiver]._put(message)
        else:
            due = self._unit.now + int(self._delay.most * self._random.random() ** 3)
            self._delayed.setdefault((sender, receiver), deque()).append((due, message))
        return lends

    def _learn(self, route: float) -> tuple[Callable[[Words], Any], bool, int, int]:
        kind, lends, sender, receiver = read_route(int(route))
        return self._routes.setdefault(route, (self._directory.codec.decoders[kind], lends, sender, receiver))

    async def _collect_late(self, wait: bool) -> None:
        """As the endpoint's `collect`, under a `Delay`."""
        unit = self._unit
        dues = [held[0][0] for held in self._delayed.values() if held]
        if wait and dues:
            with self.endpoint.waiting:
                while unit.now < min(dues):
                    await unit.run(_pass_time, min(dues) - unit.now)
        await self.endpoint.collect(wait and not dues)
        for (_, receiver), held in self._delayed.items():
            while held and held[0][0] <= unit.now:
                self._ports[receiver]._put(held.popleft()[1])


@kernel(simd=False, unroll=1)
def _pass_time(cycles: int) -> int:
    """Spend a good part of `cycles`, but not more."""
    state = 1
    for _ in range(cycles // 16):
        state = state * 69069 + 1
    return state
