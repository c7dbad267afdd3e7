"""Reservations, and the time that atomic commands take.

Each SPE's atomic unit keeps a copy of the last line that it used. A command that finds its line there, and
for a store is the only one to hold or want it, is quick. Any other goes on the bus, where the operations on
one line take turns, and gets the line from an SPE that has it or else from memory.
"""

from cellsim.chip.bus.packets import LINE, MEMORY_STOP
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.dma.transport import Transfer, Transport
from cellsim.chip.engine import Clock, WaitQueue
from cellsim.machine import Machine


class Reservations(WaitQueue):
    """The atomic units of all SPEs. Each method returns at the moment when its command takes effect."""

    def __init__(self, machine: Machine, transport: Transport) -> None:
        super().__init__()
        self._line_busy = machine.mfc.atomic_line_busy
        self._claim_time = machine.bus.command_latency
        self._transport = transport
        self._copies: dict[int, int] = {}
        """The address of the line that each SPE holds."""
        self._fetching: dict[int, int] = {}
        self._reserved: set[int] = set()
        self.lost: set[int] = set()
        """The SPEs whose last reservation was ended by another unit's write."""
        self._line_free: dict[int, int] = {}

    async def reserve(self, clock: Clock, spe: int, line: int) -> None:
        """Fetch and reserve a line, for `getllar`."""
        await clock.synchronise()
        if self._copies.get(spe) != line:
            self._fetching[spe] = line
            await self._take_turn(clock, line)
            holders = self._holders(line)
            source = self._transport.spe_stops[holders[0]] if holders else MEMORY_STOP
            await self._transport.transfer(clock, "atomic_wait", spe, Transfer(False, source, line, LINE))
            self._copies[spe] = self._fetching.pop(spe)
        self._reserved.add(spe)
        self.lost.discard(spe)

    async def claim(self, clock: Clock, spe: int, line: int) -> bool:
        """End a reservation, for `putllc`, and say whether it still stood."""
        await clock.synchronise()
        if self._stands(spe, line) and (len(self._holders(line)) > 1 or line in self._fetching.values()):
            await self._take_turn(clock, line)
            clock.stall("atomic_wait", self._claim_time)
            await clock.synchronise()
        stands = self._stands(spe, line)
        self._reserved.discard(spe)
        return stands

    async def write_through(self, clock: Clock, spe: int, line: int) -> None:
        """Write a line to memory, for `putlluc`."""
        await clock.synchronise()
        await self._take_turn(clock, line)
        await self._transport.transfer(clock, "atomic_wait", spe, Transfer(True, MEMORY_STOP, line, LINE))
        if self._copies.get(spe) == line:
            self._reserved.discard(spe)

    def revoke(self, address: int, size: int, writer: int, cycle: int, keep: int | None = None) -> None:
        """The unit of rank `writer` has written some bytes, which voids all copies but that of SPE `keep`."""
        for spe, line in list(self._copies.items()):
            if spe != keep and size and line < address + size and address < line + LINE:
                del self._copies[spe]
                if spe in self._reserved and spe + PPE_THREADS != writer:
                    self.lost.add(spe)
                self._reserved.discard(spe)
        self.notify(cycle)

    def reset(self, spe: int) -> None:
        """Forget the line and the reservation of an SPE on which a new program starts."""
        self._copies.pop(spe, None)
        self._reserved.discard(spe)
        self.lost.discard(spe)

    def _stands(self, spe: int, line: int) -> bool:
        return spe in self._reserved and self._copies[spe] == line

    def _holders(self, line: int) -> list[int]:
        return [spe for spe, held in self._copies.items() if held == line]

    async def _take_turn(self, clock: Clock, line: int) -> None:
        start = max(clock.now, self._line_free.get(line, 0))
        self._line_free[line] = start + self._line_busy
        clock.stall("atomic_wait", start - clock.now)
        await clock.synchronise()
