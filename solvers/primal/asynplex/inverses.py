"""An iterating unit's dealings with the invert processor: it reports exchanges, and installs what comes."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from cellsim.runtime.messages.ports import Message, Port
from solvers.primal.asynplex.bodies import read_numbers
from solvers.primal.asynplex.messages import Basis, Exchange, InvertRequest, NewInverse
from solvers.primal.asynplex.placement import INVERTER
from solvers.primal.choices import FLIP, Pivot
from solvers.primal.simplex import Simplex
from solvers.primal.termination import TerminationControl
from solvers.sparse.product_form.invert import Inverse

REFRESH_INTERVAL = 200
"""A new inverse brings no refresh, so values and prices are computed afresh after so many iterations."""


@dataclass
class InverseCounts:
    inverses_installed: int = 0
    inverse_lag_sum: int = 0
    """The etas that were kept, summed over those."""


class Inverses:
    """Unless the invert processor is `eager`, it has to be asked for each inverse."""

    def __init__(self, port: Port, simplex: Simplex, eager: bool) -> None:
        self._port, self._simplex, self._eager = port, simplex, eager
        self.version = self.installed = -1
        """Of this unit's basis, and of the inverse that its etas extend."""
        self.singular = False
        """Whether the last basis that it has heard about could not be inverted."""
        self.counts = InverseCounts()
        self._arrived: deque[Message] = deque()
        self._in_use: Message | None = None

    def note(self, pivot: Pivot) -> None:
        """This unit's basis has followed a pivot."""
        self.version += pivot.position != FLIP

    async def report(self, pivot: Pivot) -> None:
        """This unit has made a pivot."""
        self.note(pivot)
        if pivot.position != FLIP:
            await self._port.send(INVERTER, Exchange(self.version, pivot.position, pivot.entering))
        if not self._eager and self._simplex.factor.is_stale:
            await self._port.send(INVERTER, InvertRequest(self.installed + 1))

    async def report_basis(self) -> None:
        """This unit has made a basis by other means than pivots."""
        basic = self._port.body(len(self._simplex.basic), np.int32)
        await self._simplex.list_basis(basic)
        self.version += 1
        await self._port.send(INVERTER, Basis(self.version, basic))

    async def install_newest(self, least: int = 0) -> None:
        """Change to the newest inverse that has come, keeping the etas of the pivots since its basis.

        One that is ahead of this unit's basis must wait. One that is singular, or older than `least`,
        is of no use.
        """
        port, newest = self._port, None
        while message := await port.poll(NewInverse):
            self._arrived.append(message)
        while self._arrived and self._arrived[0].content.version <= self.version:
            message = self._arrived[0]
            self.singular = bool(len(message.content.repairs))
            if self.singular and message.content.version == self.version:
                break  # `make_fresh` may want its repairs
            self._arrived.popleft()
            if self.singular or message.content.version < least:
                port.release(message)
                continue
            if newest:
                port.release(newest)
            newest = message
        if newest:
            await self._install(newest)

    async def wait_for(self, version: int) -> None:
        """Install the inverse of `version` or a later one, unless that basis proves singular."""
        await self.install_newest(version)
        while self.installed < version and not (
            self._arrived and self._arrived[0].content.version == version
        ):
            self._arrived.append(await self._port.receive(NewInverse))
            await self.install_newest(version)

    async def make_fresh(self, referee: TerminationControl) -> int:
        """Get an inverse with no etas, while no other unit can pivot. Return how many repairs that took."""
        repaired = 0
        while self.installed < self.version:
            if not self._eager:
                await self._port.send(INVERTER, InvertRequest(self.version))
            await self.wait_for(self.version)
            if self.installed < self.version:
                numbers = await read_numbers(self._simplex.space, self._arrived[0].content.repairs)
                repairs = tuple(zip(map(int, numbers[::2]), map(int, numbers[1::2]), strict=True))
                await self._simplex.repair(repairs)
                await self.report_basis()
                referee.note_repair()
                repaired += len(repairs)
        return repaired

    async def _install(self, message: Message) -> None:
        news: NewInverse = message.content
        lag = self.version - news.version
        with self._port.unit.phase("INVERT"):
            await self._simplex.factor.adopt(Inverse(news.forward, news.backward, news.work, ()), keep=lag)
        if self._in_use:
            self._port.release(self._in_use)
        self._in_use, self.installed = message, news.version
        self.counts.inverses_installed += 1
        self.counts.inverse_lag_sum += lag
