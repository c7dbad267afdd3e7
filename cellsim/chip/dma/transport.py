"""Python's handle on the compiled model of the DMA queues and the bus."""

from collections.abc import Awaitable, Callable

import numpy as np

from cellsim.chip.bus import packets, topology
from cellsim.chip.dma import queues
from cellsim.chip.dma.queues import EVENT_BITS, INTERNAL_QUEUE, QUEUE_KINDS
from cellsim.chip.dma.rules import unroll_list
from cellsim.chip.engine import GO_ON, Clock
from cellsim.chip.results import Traffic
from cellsim.machine import Machine
from cellsim.native.functions import address_of, compile_on_another_core, entry_point, new_record

_EVENT_MASK = (1 << EVENT_BITS) - 1


def _the_bus() -> str:
    return "the bus"


class Transport:
    """All DMA queues and the bus. The requesters are numbered: the SPEs first, then the PPE's threads."""

    def __init__(self, machine: Machine, chip: object, race_checker: int, timing_seed: int | None) -> None:
        self._ring = topology.ring_order(machine)
        self.spe_stops = topology.spe_stops(machine)
        self._pieces = np.zeros((machine.chip.spes, packets.ENTRIES, queues.SHORT_LIST), packets.PIECE)
        state, self.address = new_record(queues.STATE)
        state["chip"] = id(chip)
        state["shadow"] = race_checker
        state["pieces"] = address_of(self._pieces)
        self._bus = state["bus"]
        self._calendars = topology.configure(self._bus, machine, timing_seed)
        self.queues = state["queues"]
        self.queues["number"] = np.arange(len(self.queues))
        self.queues["requester"] = self.queues["number"] // QUEUE_KINDS
        for kind, entries in enumerate(queues.ENTRY_RANGES):
            alike = self.queues[kind::QUEUE_KINDS]
            alike["entry"] = alike["first_entry"] = entries[0]
            alike["last_entry"] = entries[-1]
        self.queues["watch"][INTERNAL_QUEUE::QUEUE_KINDS] = 1
        self.due = state["due"].data
        """Its one element is the cycle of the bus's next step."""
        compile_on_another_core(queues.copy, queues.enqueue, queues.resume, unroll_list)
        self._advance = entry_point(queues.advance)
        self.copy = entry_point(queues.copy)
        self.enqueue = entry_point(queues.enqueue)
        self.resume = entry_point(queues.resume)
        self.unroll_list = entry_point(unroll_list)
        self._take_line = entry_point(queues.take_line)
        self._jitter = None if timing_seed is None else entry_point(queues.jitter)
        self.handlers: dict[int, Callable[[int], None]] = {}
        """For each event of the compiled model, the function to call with its cycle."""

    def step(self, limit: int) -> bool:
        """Run up to cycle `limit` or to the first event, and handle the event. Say whether there was one."""
        event = self._advance(self.address, limit)
        if event < 0:
            return False
        self.handlers[event & _EVENT_MASK](event >> EVENT_BITS)
        return True

    def occupy(
        self, requester: int, cycle: int, put: bool, peer: int, address: int, size: int, options: int = 0
    ) -> None:
        """Start a transfer that takes time but copies no bytes, for a cache miss or an atomic command."""
        queue = QUEUE_KINDS * requester + INTERNAL_QUEUE
        self.enqueue(self.address, queue, cycle, 0, options, put, peer, 0, 0, address, size, 0, 0)

    def finish(self, requester: int, clock: Clock, cause: str) -> Awaitable[None]:
        """Stall a unit until all that it has started by `occupy` has finished."""
        event = queues.WATCHED + QUEUE_KINDS * requester + INTERNAL_QUEUE
        if clock.engine.launches > 1:
            self.handlers[event] = clock.resume
            return clock.suspend(cause, _the_bus)
        ends: list[int] = []  # nothing else can happen meanwhile, so the host can skip the scheduler
        self.handlers[event] = ends.append
        clock.engine.run_bus_alone()
        clock.stall(cause, ends[0] - clock.now)
        return GO_ON

    def take_line(self, address: int, cycle: int, hold: int) -> int:
        """Hold a line for `hold` cycles, and return the first of them. The bus must have reached `cycle`."""
        return self._take_line(self.address, address // packets.LINE, cycle, hold)

    def jitter(self, requester: int, cycle: int) -> int:
        """The cycles that the timing seed adds to an access that does not go through a queue."""
        return self._jitter(self.address, requester, cycle) if self._jitter else 0

    @property
    def last_finish(self) -> int:
        """The cycle by which all transfers so far have finished, and memory has emptied its write queue."""
        last = max(self._bus["requesters"]["transfers"]["time"].max(), self._bus["memory"]["free"])
        return -(-int(last) // packets.TICKS)

    def traffic(self) -> Traffic:
        """The counters so far."""
        commands = self.queues["issued"].reshape(-1, QUEUE_KINDS)[:, :INTERNAL_QUEUE].sum()
        return topology.read_traffic(self._bus, self._ring, int(commands))
