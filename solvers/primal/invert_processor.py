"""The invert processor of both parallel methods, and the client through which an iterating unit uses it.

The numbers and tags in the comments are those of algorithm 4 in Eldhuset's thesis. See docs/asynplex.md.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cellsim.chip import Buffer, Unit
from cellsim.runtime import update
from cellsim.runtime.messages.ports import Message, Pool, Port
from cellsim.runtime.workspace import ALIGNMENT, Workspace, around, padded
from solvers.primal.choices import BasisChange
from solvers.primal.messages import (
    INVERTER,
    Exchange,
    Heading,
    InvertRequest,
    NewInverse,
    Stop,
    read_numbers,
    write_numbers,
)
from solvers.primal.programs import Counts
from solvers.primal.simplex import Simplex
from solvers.sparse.matrix import MatrixLayout
from solvers.sparse.product_form.invert import Inverse, InverseStore, Inverter

REBUILD_INTERVAL = 200
"""A new inverse brings no rebuild, so the parallel methods rebuild after this number of iterations."""


async def invert_processor(
    port: Port,
    workspace: Callable[[Unit], Workspace],
    matrix: MatrixLayout,
    clients: Sequence[str],
    eager: bool,
) -> Counts:
    """Algorithm 4: invert the newest basis, without pause if `eager`, and otherwise when a client asks."""
    space = workspace(port.unit)
    inverter = Inverter(space, matrix)
    stores = Pool(InverseStore)
    counts = Counts()
    early: dict[int, Message] = {}  # changes come from different processes, so one can overtake another

    basic = space.alloc("the invert processor's basis", padded(matrix.size), np.int32)  # 2
    version = inverted = wanted = -1  # 3
    while True:  # 4
        while True:
            due = version > inverted and (eager or inverted < wanted <= version)
            message = await (port.poll() if due else port.receive())  # 5, V1
            if message is None:
                break
            match message.content:
                case Exchange(next_version) | Heading(next_version):
                    early[next_version] = message
                case InvertRequest(requested):
                    wanted = max(wanted, requested)
                case Stop():  # 11
                    counts.page_misses = space.page_misses if eager else 0  # a client counts a shared unit's
                    return counts
            while version + 1 in early:
                await _change_heading(port, space, basic, early.pop(version + 1))  # 6
                version += 1  # 7

        store = stores.take()
        inverse = await inverter.build(basic, store)  # 9
        inverted = version
        counts.inversions += 1

        repairs = await write_numbers(port, space, list(chain(*inverse.repairs)))
        news = NewInverse(version, inverse.forward, inverse.backward, inverse.work, repairs)
        stores.lend(store, await port.send(clients, news))  # 10, V2


async def _change_heading(port: Port, space: Workspace, basic: Buffer, message: Message) -> None:
    with port.unit.phase("INVERT"):
        match message.content:
            case Exchange(_, position, entering):
                async for _, (part,) in space.tiles(update(around(basic, position))):
                    await port.unit.store(part, position % ALIGNMENT, entering)
            case Heading(_, heading):
                await space.copy(basic, heading)
                port.release(message)


@dataclass
class InverseCounts:
    """The counters of the inverses that a unit installs. docs/parallel-revised.md defines them."""

    inverses_installed: int = 0
    inverse_lag_sum: int = 0


class InvertClient:
    """An iterating unit's link to the invert processor. It reports basis changes and installs inverses."""

    def __init__(self, port: Port, simplex: Simplex, eager: bool) -> None:
        self.version = -1
        """The version of this unit's basis."""
        self.installed = -1
        """The version of the inverse that this unit's etas extend."""
        self.singular = False
        """Whether the last inverse to arrive was that of a singular basis."""
        self.counts = InverseCounts()
        self._port = port
        self._simplex = simplex
        self._eager = eager
        self._arrived: deque[Message] = deque()
        self._in_use: Message | None = None

    async def report(self, change: BasisChange) -> None:
        """Tell the invert processor of a change that this unit has made."""
        if not change.is_flip:
            self.version += 1
            await self._port.send(INVERTER, Exchange(self.version, change.position, change.entering))
        if not self._eager and self._simplex.factor.is_stale:
            await self._port.send(INVERTER, InvertRequest(self.installed + 1))

    async def install_newest(self, least: int = 0) -> None:
        """Install the newest inverse that has arrived, and keep the etas of the changes since its basis.

        An inverse that is ahead of this unit's basis waits. One that is singular, or older than the version
        `least`, is discarded.
        """
        while message := await self._port.poll(NewInverse):
            self._arrived.append(message)
        newest = None
        while self._arrived and self._arrived[0].content.version <= self.version:
            news = self._arrived[0].content
            self.singular = len(news.repairs) > 0
            if self.singular and news.version == self.version:
                break  # `invert` may want its repairs
            message = self._arrived.popleft()
            if self.singular or news.version < least:
                self._port.release(message)
                continue
            if newest:
                self._port.release(newest)
            newest = message
        if newest:
            await self._install(newest)

    async def wait_for(self, version: int) -> None:
        """Install the inverse of `version` or a later one, unless that basis proves singular."""
        await self.install_newest(version)
        while self.installed < version:
            if self._arrived and self._arrived[0].content.version == version:
                return
            self._arrived.append(await self._port.receive(NewInverse))
            await self.install_newest(version)

    async def invert(self) -> int:
        """Wait for an inverse of the present basis, while no other unit can pivot. Count the repairs."""
        repaired = 0
        if self.version < 0:
            await self._report_heading()
        while self.installed < self.version:
            if not self._eager:
                await self._port.send(INVERTER, InvertRequest(self.version))
            await self.wait_for(self.version)
            if self.installed < self.version:
                numbers = await read_numbers(self._simplex.space, self._arrived[0].content.repairs)
                repairs = tuple(zip(map(int, numbers[::2]), map(int, numbers[1::2]), strict=True))
                await self._simplex.repair(repairs)
                await self._report_heading()
                repaired += len(repairs)
        return repaired

    async def _report_heading(self) -> None:
        basic = self._port.body(len(self._simplex.basic), np.int32)
        await self._simplex.write_heading(basic)
        self.version += 1
        await self._port.send(INVERTER, Heading(self.version, basic))

    async def _install(self, message: Message) -> None:
        version, forward, backward, work, _ = message.content
        lag = self.version - version
        with self._simplex.phase("INVERT"):
            await self._simplex.factor.install(Inverse(forward, backward, work, ()), keep=lag)
        if self._in_use:
            self._port.release(self._in_use)
        self._in_use = message
        self.installed = version
        self.counts.inverses_installed += 1
        self.counts.inverse_lag_sum += lag
