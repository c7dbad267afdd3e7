"""An iteration process's copy of the state, and how it keeps up with the changes that others make.

Every process has the basis, the values and the inverse. The prices (reduced costs and weights) are a baton:
only the maker of the latest change has them, and it hands them to the maker of the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple

from cellsim.chip import Buffer
from cellsim.runtime.messages.ports import Message, Port
from solvers.primal.asynplex.bodies import read_numbers, write_arrays, write_numbers
from solvers.primal.asynplex.inverses import Inverses
from solvers.primal.asynplex.messages import BasisChange, NoPivot, Prices, PricesWanted, Restart, Stop
from solvers.primal.choices import Pivot
from solvers.primal.simplex import Simplex
from solvers.primal.termination import TerminationControl

Change = BasisChange | NoPivot | Restart
_NEWS = (BasisChange, NoPivot, Restart, PricesWanted, Stop)


class Stopped(Exception):
    """Another process has reached the verdict."""


class Replica:
    """`basis` counts the changes that it has applied or made, from -1 before the first basis exists."""

    def __init__(
        self,
        port: Port,
        simplex: Simplex,
        referee: TerminationControl,
        inverses: Inverses,
        others: Sequence[str],
    ) -> None:
        self._port, self._simplex, self._referee, self._inverses = port, simplex, referee, inverses
        self._others, self._space, self._values = others, simplex.space, simplex.values
        self.basis = -1
        self.restarted = self.reweighted = -1
        """The bases of the last refresh, and of the last new Devex framework."""
        self.small_pivots = False
        """Whether a candidate has been refused for its small pivots since the last refresh."""
        self._early: dict[int, Message] = {}  # changes come from different processes, and can overtake
        self._priced: int | None = None
        """If it holds the baton, the basis of its prices."""
        self._made = -1
        """The basis that its own last change led to."""
        self._last_maker = ""
        """Who made the last change that it followed."""
        self._heir: str | None = None
        """Who made the change after this process's last."""

    # Following.

    async def apply_change(self, wait: bool = False) -> bool:
        """Apply the next change if it has come, or with `wait` when it does. Say whether there was one."""
        while self.basis + 1 not in self._early:
            message = await (self._port.receive if wait else self._port.poll)(*_NEWS)
            if message is None:
                return False
            await self._file(message)
        message = self._early.pop(self.basis + 1)
        if self.basis == self._made:
            await self._hand_on_prices(message.sender)
        self._last_maker = message.sender
        await self._apply(message.content)
        self._port.release(message)
        return True

    async def wait_for(self, *kinds: type) -> Message:
        """Receive a message, and meanwhile keep up."""
        while True:
            while self.basis + 1 in self._early:
                await self.apply_change()
            message = await self._port.receive(*kinds, *_NEWS)
            if type(message.content) in kinds:
                return message
            await self._file(message)

    async def _file(self, message: Message) -> None:
        if isinstance(message.content, Stop):
            raise Stopped
        if isinstance(message.content, PricesWanted):
            await self._hand_on_prices(message.sender)
        else:
            self._early[message.content.basis] = message

    async def _apply(self, change: Change) -> None:
        simplex, space = self._simplex, self._space
        match change:
            case BasisChange(_, pivot, body):
                size = len(self._values)
                await simplex.follow(pivot, body[size:], body[:size], self._referee.rules)
                self._referee.note_pivot(pivot)
                self._inverses.note(pivot)
            case Restart():
                with space.unit.phase("REFRESH"):
                    await space.copy(simplex.rows, change.rows)
                    await space.copy(simplex.variables, change.variables)
                    numbers = await read_numbers(space, change.referee)
                for (name, default), number in zip(
                    asdict(TerminationControl()).items(), numbers, strict=True
                ):
                    setattr(self._referee, name, type(default)(number))
                self._inverses.version = change.version
                await self._inverses.wait_for(change.installed)
        self._note(change)

    def _note(self, change: Change) -> None:
        self.basis += 1
        match change:
            case BasisChange(_, Pivot(weight=0.0)):
                self.reweighted = self.basis
            case NoPivot(_, too_small):
                self.small_pivots |= too_small
            case Restart():
                self.restarted, self.small_pivots = self.basis, False

    # Leading, after an accepted offer.

    async def announce_pivot(self, pivot: Pivot, eta: Buffer | None) -> None:
        with self._space.unit.phase("UPDATE"):
            body = await (self._body(self._values) if eta is None else self._body(self._values, eta))
        await self._announce(BasisChange(self.basis + 1, pivot, body))

    async def announce_no_pivot(self, too_small: bool) -> None:
        await self._announce(NoPivot(self.basis + 1, too_small))

    async def announce_restart(self) -> None:
        simplex, inverses = self._simplex, self._inverses
        with self._space.unit.phase("REFRESH"):
            referee = await write_numbers(self._port, self._space, astuple(self._referee))
            state = referee, await self._body(simplex.rows), await self._body(simplex.variables)
        await self._announce(Restart(self.basis + 1, inverses.version, inverses.installed, *state))

    async def _body(self, *arrays: Buffer) -> Buffer:
        """A process that is alone copies nothing."""
        return await write_arrays(self._port, self._space, *(arrays if self._others else ()))

    async def _announce(self, change: Change) -> None:
        await self._port.send(self._others, change)
        self._note(change)
        self._made, self._heir = self.basis, None

    # The baton.

    async def take_prices(self, announced: bool = True) -> None:
        """Get the prices as they were before this process's change, which their holder must hear about."""
        if self._priced is None and self._last_maker:
            if not announced:
                await self._port.send(self._last_maker, PricesWanted())
            message = await self.wait_for(Prices)
            with self._space.unit.phase("UPDATE"):
                await self._space.copy(self._simplex.prices, message.content.prices)
            self._port.release(message)

    async def offer_prices(self) -> None:
        """The prices now include this process's last change, so its successor can have them."""
        self._priced = self._made
        if self._heir:
            await self._hand_on_prices(self._heir)

    async def _hand_on_prices(self, heir: str) -> None:
        """They are lent where they lie: this process writes them again only when the baton has come back."""
        self._heir = heir
        if self._priced == self._made:
            with self._space.unit.phase("UPDATE"):
                await self._space.copy(self._simplex.homes.prices, self._simplex.prices)
            await self._port.send(heir, Prices(self._simplex.homes.prices))
            self._priced = None
