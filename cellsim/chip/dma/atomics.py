"""Reservations, and the time that atomic commands take.

Each SPE's atomic unit keeps a copy of the last line that it used. A command that finds its line there, and
for a store is the only one to hold or want it, is quick. Any other goes on the command bus, where it takes
turns with the other atomic commands and the puts to that line. A `getllar` gets the line from an SPE that
has it, or else from memory.
"""

from collections.abc import Awaitable

from cellsim.chip.bus.packets import LINE, MEMORY_STOP
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.dma.transport import Transport
from cellsim.chip.engine import Clock
from cellsim.chip.wait_queues import WaitQueue
from cellsim.machine import Machine


class Reservations(WaitQueue):
    """The atomic units of all SPEs. Each method returns at the moment when its command takes effect."""

    def __init__(self, machine: Machine, transport: Transport) -> None:
        super().__init__()
        self._fetch_hold = machine.mfc.atomic_line_busy
        self._write_hold = machine.bus.line_busy
        self._claim_time = machine.bus.command_latency + machine.bus.global_latency
        self._transport = transport
        self._copies: dict[int, int] = {}
        """The address of the line that each SPE holds."""
        self._wanted: dict[int, int] = {}
        """The line for which each SPE has a command on the bus."""
        self._reserved: set[int] = set()
        self.lost: set[int] = set()
        """The SPEs whose last reservation was ended by another unit's write."""

    async def reserve(self, clock: Clock, spe: int, line: int) -> None:
        """Fetch and reserve a line, for `getllar`. The SPE must have synchronised."""
        copies = self._copies
        if copies.get(spe) != line:
            transport = self._transport
            self._wanted[spe] = line
            await self._take_turn(clock, line, self._fetch_hold)
            source = MEMORY_STOP
            for holder, held in copies.items():
                if held == line:
                    source = transport.spe_stops[holder]
                    break
            transport.occupy(spe, clock.now, False, source, line, LINE)
            await transport.finish(spe, clock, "atomic_wait")
            copies[spe] = self._wanted.pop(spe)
        self._reserved.add(spe)
        self.lost.discard(spe)

    async def claim(self, clock: Clock, spe: int, line: int) -> bool:
        """End a reservation, for `putllc`, and say whether it still stood."""
        await clock.synchronise()
        if self._stands(spe, line) and not self._owns(spe, line):
            await self._take_turn(clock, line, hold=0)
            if self._stands(spe, line):  # A store that has lost its reservation meanwhile holds up no other.
                await self._take_turn(clock, line, self._write_hold)
            clock.stall("atomic_wait", self._claim_time + self._transport.jitter(spe, clock.now))
            await clock.synchronise()
        stands = self._stands(spe, line)
        self._reserved.discard(spe)
        return stands

    async def overwrite(self, clock: Clock, spe: int, line: int) -> None:
        """Write a line, for `putlluc`. Unless this SPE alone holds the line, that is a put to memory."""
        await clock.synchronise()
        if not self._owns(spe, line):
            self._wanted[spe] = line
            self._transport.occupy(spe, clock.now, True, MEMORY_STOP, line, LINE)
            await self._transport.finish(spe, clock, "atomic_wait")
            del self._wanted[spe]
        if self._copies.get(spe) == line:
            self._reserved.discard(spe)

    def revoke(self, address: int, size: int, writer: int, cycle: int, keep: int | None = None) -> None:
        """The unit of rank `writer` has written some bytes, which voids all copies but that of SPE `keep`."""
        start = address - address % LINE
        if address + size <= start + LINE and start not in self._copies.values():
            return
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

    def _owns(self, spe: int, line: int) -> bool:
        holders = [holder for holder, held in self._copies.items() if held == line]
        return holders == [spe] and line not in self._wanted.values()

    def _take_turn(self, clock: Clock, line: int, hold: int) -> Awaitable[None]:
        clock.stall("atomic_wait", self._transport.take_line(line, clock.now, hold) - clock.now)
        return clock.synchronise()
