"""Sets up the packet model for a machine: the order of the ring's stops, the routes, and times in ticks."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from cellsim.chip.bus import packets
from cellsim.chip.bus.packets import LINE, NEVER, STOPS, TICKS
from cellsim.chip.dma import queues
from cellsim.chip.dma.queues import EVENT_BITS
from cellsim.chip.native import Record, address_of, entry_point, new_record
from cellsim.chip.results import Traffic
from cellsim.machine import Machine

PPE_THREADS = 2
_MOST_MEMORY_PORTS = 8
_MOST_SHEETS = 1 << 14
_EVENT_MASK = (1 << EVENT_BITS) - 1


class Transfer(NamedTuple):
    """Bytes that cross the bus but need no copying."""

    put: bool
    peer: int
    address: int
    size: int
    lone: bool = False
    """Whether each request waits for the one before it."""


def ring_order(machine: Machine) -> list[str]:
    """What is at each stop of the ring. A site that holds no usable SPE is `unused`."""
    placed = {position: f"spe{index}" for index, position in enumerate(machine.chip.positions)}
    sites = [placed.get(position, "unused") for position in range(machine.chip.sites)]
    return ["memory", *sites[0::2], "io0", "io1", *reversed(sites[1::2]), "ppe"]


class Bus:
    """The rings, ports, memory controller and queues. The requesters are the SPEs, then the PPE's threads."""

    def __init__(self, machine: Machine, chip: object, race_checker: int) -> None:
        self._order = ring_order(machine)
        self.spe_stops = [self._order.index(f"spe{index}") for index in range(machine.chip.spes)]
        whole, self.address = new_record(queues.STATE)
        whole["chip"], whole["shadow"] = id(chip), race_checker
        self._pieces = np.zeros((machine.chip.spes, packets.ENTRIES, queues.SHORT_LIST), packets.PIECE)
        whole["pieces"] = address_of(self._pieces)
        self._state, self.queues = whole["bus"], whole["queues"]
        state = self._state
        _set_rings(state, machine)
        _set_routes(state, machine, len(self._order))
        _set_memory(state, machine)
        _set_requesters(state, machine, self.spe_stops, self._order.index("ppe"))
        self.queues["number"] = np.arange(len(self.queues))
        self.queues["requester"] = self.queues["number"] // 3
        for kind, entries in enumerate(queues.ENTRY_RANGES):
            alike = self.queues[kind::3]
            alike["entry"], alike["first_entry"], alike["last_entry"] = entries[0], entries[0], entries[-1]
        self._calendar = np.zeros(_calendar_sheets(state), packets.SHEET)
        state["calendar"], state["sheets"] = address_of(self._calendar), len(self._calendar)
        self.copy, self.enqueue = entry_point(queues.copy), entry_point(queues.enqueue)
        self.resume, self.advance = entry_point(queues.resume), entry_point(queues.advance)
        self.handlers: list[Callable[[int], None] | None] = [None] * (queues.WATCHED + len(self.queues))
        """What to call at each event, with its cycle."""

    def occupy(self, finished: Callable[[int], None], requester: int, cycle: int, transfer: Transfer) -> None:
        """Start a transfer that takes its time and its share of the bus, but is no command of a program."""
        put, peer, address, size, lone = transfer
        queue, options = 3 * requester + queues.INNER_QUEUE, queues.LONE * lone
        self.handlers[
            self.enqueue(self.address, queue, cycle, 0, options, put, peer, 0, 0, address, size, 0, 0)
        ] = finished

    def step(self, limit: int) -> bool:
        """Run up to cycle `limit`, but stop at the first event, and handle it. Say whether there was one."""
        event = self.advance(self.address, limit)
        if event < 0:
            return False
        self.handlers[event & _EVENT_MASK](event >> EVENT_BITS)  # type: ignore[misc]
        return True

    @property
    def last_finish(self) -> int:
        """The cycle by which all transfers so far have finished."""
        return -(-int(self._state["requesters"]["transfers"]["time"].max()) // TICKS)

    def traffic(self) -> Traffic:
        """The counters so far."""
        state, memory = self._state, self._state["memory"]
        by_route = state["routes"]["packets"].reshape(STOPS, STOPS)
        stops = {name: stop for stop, name in enumerate(self._order) if name not in ("unused", "io0", "io1")}
        slot = int(state["slot_time"])
        return Traffic(
            dma_commands=int(self.queues["issued"].reshape(-1, 3)[:, : queues.INNER_QUEUE].sum()),
            packets=int(by_route.sum()),
            bytes=int(state["bytes"]),
            memory_bytes_read=int(memory["bytes"][0]),
            memory_bytes_written=int(memory["bytes"][1]),
            memory_busy_cycles=int(memory["busy"]) // TICKS,
            memory_turnarounds=int(memory["turns"]),
            ring_busy_cycles=tuple(int(n) * slot // TICKS for n in state["ring_packets"][: state["rings"]]),
            packets_sent={name: int(by_route[stop].sum()) for name, stop in stops.items()},
            packets_received={name: int(by_route[:, stop].sum()) for name, stop in stops.items()},
            packets_between={
                name: {target: n for target, far in stops.items() if (n := int(by_route[stop, far]))}
                for name, stop in stops.items()
                if by_route[stop].any()
            },
        )


def _set_rings(state: Record, machine: Machine) -> None:
    bus = machine.bus
    state["rings"], state["ring_limit"] = bus.rings, bus.ring_transfers * packets.ONE_TRANSFER
    state["slot_time"] = math.ceil(LINE / bus.width * bus.cycle / bus.efficiency * TICKS)
    state["command_latency"] = bus.command_latency * TICKS
    state["command_time"] = bus.command_interval * TICKS, bus.coherent_interval * TICKS
    state["list_element"] = machine.mfc.list_element * TICKS


def _set_routes(state: Record, machine: Machine, stops: int) -> None:
    """Even rings run up the stops and odd rings down. A packet goes the shorter way, if a ring does."""
    rows, gap = np.zeros((STOPS, STOPS, 5), np.int64), machine.bus.ring_gap
    for source, target in product(range(stops), repeat=2):
        up, down = (target - source) % stops, (source - target) % stops
        goes_down = down < up and machine.bus.rings > 1
        hops = down if goes_down else up
        latency = (machine.bus.data_latency + hops * machine.bus.hop) * TICKS
        segments = _segments(source, up + gap, stops), _segments(target, down + gap, stops)
        rows[source, target] = goes_down, 1 if up == down else 2, latency, *segments
    routes, columns = state["routes"], rows.reshape(-1, 5)
    routes["first_ring"], routes["ring_step"] = columns[:, 0], columns[:, 1]
    routes["latency"], routes["segments"] = columns[:, 2] + state["slot_time"], columns[:, 3:]


def _segments(first: int, count: int, stops: int) -> int:
    """A bit for each of `count` segments, from the one that leaves stop `first`, round the ring."""
    bits = ((1 << min(count, stops)) - 1) << first
    return (bits | bits >> stops) & ((1 << stops) - 1)


def _set_memory(state: Record, machine: Machine) -> None:
    given, memory = machine.memory, state["memory"]
    line_time = LINE / given.bandwidth * machine.chip.clock * TICKS
    read, write = (math.ceil(line_time / share) for share in (given.read_efficiency, given.write_efficiency))
    memory["line_time"] = read, write
    memory["data_time"] = given.read_latency * TICKS, -given.write_buffer * write
    memory["acknowledgement"] = 0, given.write_latency * TICKS
    memory["bank_mask"], memory["batch"] = given.banks - 1, given.batch
    for name in ("partial_write", "bank_busy", "turnaround"):
        memory[name] = getattr(given, name) * TICKS
    # A what-if memory that is faster than a port gets more ports, or its bandwidth would change nothing.
    memory["ports"] = min(math.ceil(state["slot_time"] / min(read, write)), _MOST_MEMORY_PORTS)


def _set_requesters(state: Record, machine: Machine, spe_stops: list[int], ppe_stop: int) -> None:
    spes, requesters = len(spe_stops), state["requesters"]
    count = spes + PPE_THREADS
    state["leaves"] = 1 << (count - 1).bit_length()
    state["due"] = NEVER << 5
    requesters["next_event"] = NEVER
    requesters["stop"][:count] = spe_stops + [ppe_stop] * PPE_THREADS
    requesters["turn"] = machine.mfc.turn
    requesters["outstanding"][:spes] = machine.mfc.outstanding
    for name in ("setup", "command_interval", "request_interval"):
        requesters[name][:spes] = getattr(machine.mfc, name) * TICKS
    requesters["outstanding"][spes:count] = machine.ppe.outstanding
    requesters["setup"][spes:count] = TICKS


def _calendar_sheets(state: Record) -> int:
    """Enough for the furthest booking, when every request in flight waits for the slowest resource."""
    memory = state["memory"]
    channel = memory["line_time"].max() + memory["partial_write"] + memory["turnaround"]
    slowest = max(channel, memory["bank_busy"], state["command_time"].max()) + state["slot_time"]
    requests = state["requesters"]["outstanding"].sum() - memory["data_time"][1] // memory["line_time"][1]
    furthest = requests * slowest + state["command_latency"] + memory["data_time"][0]
    return min(1 << int(furthest // (64 * state["slot_time"]) + 2).bit_length(), _MOST_SHEETS)
