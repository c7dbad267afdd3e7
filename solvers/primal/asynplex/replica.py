"""An iteration process's copy of the state, and the messages that keep the copies in step.

Every process has the basis, the values and the inverse. The prices (reduced costs and weights) pass like a
token: only the process that made the latest change has them, and sends them to the one that makes the next.
"""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass

from cellsim.chip import Buffer
from cellsim.runtime.messages.ports import Message, Port
from solvers.primal.asynplex.messages import (
    BASIS_MANAGER,
    Column,
    Offer,
    Pivoted,
    Prices,
    PricesWanted,
    Rebuilt,
    Rejected,
    Reply,
)
from solvers.primal.choices import BasisChange, Candidate
from solvers.primal.field_indices import EITHER
from solvers.primal.invert_processor import InvertClient
from solvers.primal.log import Log
from solvers.primal.memory_layout import FinalStatus
from solvers.primal.messages import Stop, read_numbers, write_numbers
from solvers.primal.programs import IteratingUnit
from solvers.primal.simplex import Simplex

Change = Pivoted | Rejected | Rebuilt
_UNSOLICITED = (Pivoted, Rejected, Rebuilt, PricesWanted, Stop)


class Stopped(Exception):
    """This process or another has reached the final status."""


@dataclass
class CandidateCounts:
    """An iteration process's counters. docs/asynplex.md defines them."""

    candidates: int = 0
    candidates_unattractive: int = 0
    wasted_cycles: int = 0
    refreshes: int = 0


class Replica(IteratingUnit):
    """The state of one iteration process. `table` is room for CHUZC's candidates."""

    def __init__(
        self, port: Port, simplex: Simplex, table: Buffer, processes: Sequence[str], eager: bool, log: Log
    ) -> None:
        super().__init__(simplex, log)
        self.port = port
        self.table = table
        self.others = [name for name in processes if name != port.name]
        self.inverses = InvertClient(port, simplex, eager)
        self.candidate_counts = CandidateCounts()
        self.final: FinalStatus | None = None

        self.basis = -1
        """The listing's k: the number of the last change that this process has applied or made."""
        self.own_basis = -1
        """The number of the last change that it has made itself."""
        self.rebuilt_at = -1
        self.drifted_at = -1
        """The last basis at which it found the updated prices inaccurate."""
        self._devex_reset_at = -1
        self._early: dict[int, Message] = {}  # changes come from different processes, and can overtake

        self._priced_at: int | None = None
        """The basis of its prices, or None if another process has the prices."""
        self._predecessor = ""
        """The process that made the last change that this one applied."""
        self._successor = ""
        """The process that made the change after `own_basis`."""

    # Following the other processes.

    async def apply_next_change(self, wait: bool = False) -> bool:
        """Apply the next change, and return whether there was one. With `wait`, first wait for it."""
        receive = self.port.receive if wait else self.port.poll
        while self.basis + 1 not in self._early:
            message = await receive(*_UNSOLICITED)
            if message is None:
                return False
            await self._handle(message)
        message = self._early.pop(self.basis + 1)
        if self.basis == self.own_basis:
            await self._pass_prices(message.sender)
        self._predecessor = message.sender
        await self._apply(message.content)
        self.port.release(message)
        return True

    async def update_column(self, column: Column, wait: bool = False) -> None:
        """Apply the changes that have arrived, and take the candidate's column through their etas."""
        factor = self.simplex.factor
        known = factor.updates
        while await self.apply_next_change(wait):
            wait = False
        if self.rebuilt_at <= column.basis and known < factor.updates:
            with self.simplex.phase("FTRAN"):
                await factor.ftran_from(self.simplex.work, known)  # the listing's FTRAN_STEP

    async def wait_for(self, *kinds: type) -> Message:
        """Receive a message of one of these kinds, and meanwhile apply the changes that arrive."""
        while True:
            while self.basis + 1 in self._early:
                await self.apply_next_change()
            message = await self.port.receive(*kinds, *_UNSOLICITED)
            if isinstance(message.content, kinds):
                return message
            await self._handle(message)

    async def can_enter(self, column: Column) -> bool:
        """Whether a candidate is still nonbasic at the same bound, with no rebuild since it was found."""
        if self.rebuilt_at > column.basis:
            return False
        with self.simplex.phase("CHUZR"):
            side = await self.simplex.space.load(self.simplex.sides, column.candidate.variable)
        return side in (column.candidate.direction, EITHER)

    def reweighted(self, column: Column) -> Candidate:
        """The candidate, with a weight of 1 if Devex has been reset since it was found."""
        if self._devex_reset_at > column.basis:
            return column.candidate._replace(weight=1.0)
        return column.candidate

    async def _handle(self, message: Message) -> None:
        match message.content:
            case Stop():
                raise Stopped
            case PricesWanted():
                await self._pass_prices(message.sender)
            case change:
                self._early[change.basis] = message

    async def _apply(self, news: Change) -> None:
        simplex = self.simplex
        match news:
            case Pivoted(_, change, body):
                size = simplex.values.shape[0]
                await simplex.follow(change, body[:size], body[size:])
                self.control.note_iteration(degenerate=change.is_degenerate)
                self.inverses.version += not change.is_flip
            case Rebuilt():
                with simplex.phase("REFRESH"):
                    await simplex.space.copy(simplex.rows, news.rows)
                    await simplex.space.copy(simplex.variables, news.variables)
                    numbers = await read_numbers(simplex.space, news.control)
                for (name, default), number in zip(
                    asdict(type(self.control)()).items(), numbers, strict=True
                ):
                    setattr(self.control, name, type(default)(number))
                self.inverses.version = news.version
                await self.inverses.wait_for(news.installed)
        self._advance(news)

    def _advance(self, news: Change) -> None:
        self.basis += 1
        match news:
            case Pivoted(_, BasisChange(weight=0.0)):
                self._devex_reset_at = self.basis
            case Rejected(_, small_pivots):
                self.small_pivots |= small_pivots
            case Rebuilt():
                self.rebuilt_at = self.basis
                self.small_pivots = False

    # Making a change.

    async def offer(self) -> bool:
        """Offer to make the next change, and return whether the offer is accepted."""
        await self.port.send(BASIS_MANAGER, Offer(self.basis))
        reply = (await self.port.receive(Reply, Stop)).content
        if isinstance(reply, Reply):
            return reply.accepted
        raise Stopped

    async def announce(self, news: Change) -> None:
        await self.port.send(self.others, news)
        self._advance(news)
        self.own_basis = self.basis
        self._successor = ""

    async def announce_pivot(self, change: BasisChange, eta: Buffer | None) -> None:
        arrays = [self.simplex.values] if eta is None else [self.simplex.values, eta]
        with self.simplex.phase("UPDATE"):
            body = await self._body_for_others(*arrays)
        await self.announce(Pivoted(self.basis + 1, change, body))

    async def announce_rebuild(self) -> None:
        with self.simplex.phase("REFRESH"):
            control = await write_numbers(self.port, self.simplex.space, astuple(self.control))
            rows = await self._body_for_others(self.simplex.rows)
            variables = await self._body_for_others(self.simplex.variables)
        versions = self.inverses.version, self.inverses.installed
        await self.announce(Rebuilt(self.basis + 1, *versions, control, rows, variables))

    async def write_body(self, *arrays: Buffer) -> Buffer:
        """Return a message body that holds some arrays of doubles, one after the other."""
        body = self.port.body(sum(array.nbytes for array in arrays) // 8)
        start = 0
        for array in arrays:
            stop = start + array.nbytes // 8
            await self.simplex.space.copy(body[start:stop], array)
            start = stop
        return body

    async def _body_for_others(self, *arrays: Buffer) -> Buffer:
        return await self.write_body(*arrays) if self.others else self.port.body(0)

    # The prices.

    async def take_prices(self, announced: bool = True) -> None:
        """Get the prices as they were before this process's change.

        Their holder sends them when it hears of that change, so it must be asked if none is `announced`.
        """
        if self._priced_at is None and self._predecessor:
            if not announced:
                await self.port.send(self._predecessor, PricesWanted())
            message = await self.wait_for(Prices)
            with self.simplex.phase("UPDATE"):
                await self.simplex.space.copy(self.simplex.prices, message.content.prices)
            self.port.release(message)

    async def release_prices(self) -> None:
        """The prices now include this process's last change, so its successor can have them."""
        self._priced_at = self.own_basis
        if self._successor:
            await self._pass_prices(self._successor)

    async def _pass_prices(self, successor: str) -> None:
        """Send the prices as soon as they are up to date. They are not written again until they come back."""
        self._successor = successor
        if self._priced_at == self.own_basis:
            home = self.simplex.homes.prices
            with self.simplex.phase("UPDATE"):
                await self.simplex.space.copy(home, self.simplex.prices)
            await self.port.send(successor, Prices(home))
            self._priced_at = None
