"""Sets up the packet model for a machine: the order of the ring's stops, the routes, and times in ticks."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from cellsim.chip import packets
from cellsim.chip.native import Record, address_of, entry_point, new_record
from cellsim.chip.packets import ID_BITS, LINE, MEMORY_STOP, NEVER, STOPS, TICKS
from cellsim.chip.results import Traffic
from cellsim.machine import Machine

PPE_THREADS = 2
_MOST_MEMORY_PORTS = 8
_LARGEST_CALENDAR = 1 << 20


def ring_order(machine: Machine) -> list[str]:
    """What is at each stop of the ring. A site that holds no usable SPE is `unused`."""
    placed = {position: f"spe{index}" for index, position in enumerate(machine.chip.positions)}
    sites = [placed.get(position, "unused") for position in range(machine.chip.sites)]
    return ["memory", *sites[0::2], "io0", "io1", *reversed(sites[1::2]), "ppe"]


class Bus:
    """The rings, ports and memory controller. Its requesters are the SPEs and then the PPE's threads."""

    def __init__(self, machine: Machine) -> None:
        self._order = ring_order(machine)
        self.spe_stops = [self._order.index(f"spe{index}") for index in range(machine.chip.spes)]
        self._state, self._address = new_record(packets.BUS)
        state = self._state
        _set_rings(state, machine)
        _set_routes(state, machine, len(self._order))
        _set_memory(state, machine)
        _set_requesters(state, machine, self.spe_stops, self._order.index("ppe"))
        self._calendar = np.zeros(_calendar_size(state), packets.SLOT)
        state["calendar"], state["calendar_size"] = address_of(self._calendar), len(self._calendar)
        self._submit = entry_point(packets.submit)
        self._advance = entry_point(packets.advance)
        self.in_flight: dict[int, Callable[[int], None]] = {}
        self.last_finish = 0

    def submit(self, finished: Callable[[int], None], *transfer: int) -> None:
        """Start a transfer, given as to `packets.submit`. `finished` is called with the cycle of its end."""
        self.in_flight[self._submit(self._address, *transfer)] = finished

    def occupy(
        self,
        finished: Callable[[int], None],
        requester: int,
        cycle: int,
        put: bool,
        peer: int,
        address: int,
        size: int,
        lone: bool = False,
    ) -> None:
        """Start a transfer that takes its time and its share of the bus, and leaves the bytes to the caller."""
        self.submit(finished, requester, cycle, put, peer, 0, 0, address, size, 0, 0, lone)

    def step(self, limit: int) -> bool:
        """Run up to cycle `limit`, but stop at the first transfer that finishes. Say whether one did."""
        event = self._advance(self._address, limit)
        if event < 0:
            return False
        self.last_finish = cycle = event >> ID_BITS
        self.in_flight.pop(event & ((1 << ID_BITS) - 1))(cycle)
        return True

    def traffic(self, dma_commands: int) -> Traffic:
        """The counters so far."""
        state, memory = self._state, self._state["memory"]
        by_route = state["routes"]["packets"].reshape(STOPS, STOPS)
        stops = {name: stop for stop, name in enumerate(self._order) if name not in ("unused", "io0", "io1")}
        slot = int(state["slot_time"])
        return Traffic(
            dma_commands=dma_commands,
            packets=int(by_route.sum()),
            bytes=int(state["bytes"]),
            memory_bytes_read=int(memory["bytes"][0]),
            memory_bytes_written=int(memory["bytes"][1]),
            memory_busy_cycles=int(memory["busy"]) // TICKS,
            memory_turnarounds=int(memory["turns"]),
            ring_busy_cycles=tuple(int(n) * slot // TICKS for n in state["ring_packets"][: state["rings"]]),
            packets_sent={name: int(by_route[stop].sum()) for name, stop in stops.items()},
            packets_received={name: int(by_route[:, stop].sum()) for name, stop in stops.items()},
        )


def _set_rings(state: Record, machine: Machine) -> None:
    bus = machine.bus
    state["rings"], state["ring_limit"] = bus.rings, bus.ring_transfers * packets.ONE_TRANSFER
    state["slot_time"] = math.ceil(LINE / bus.width * bus.cycle / bus.efficiency * TICKS)
    state["command_latency"] = bus.command_latency * TICKS
    state["command_time"] = bus.command_interval * TICKS, bus.coherent_interval * TICKS
    state["list_element"] = machine.mfc.list_element * TICKS
    state["ports"] = 1 << np.arange(STOPS)


def _set_routes(state: Record, machine: Machine, stops: int) -> None:
    """Even rings run up the stops and odd rings down. A packet goes the shorter way, if a ring does."""
    rows = np.zeros((STOPS, STOPS, 5), np.int64)
    for source, target in product(range(stops), repeat=2):
        up, down = (target - source) % stops, (source - target) % stops
        goes_down = down < up and machine.bus.rings > 1
        hops = down if goes_down else up
        latency = (machine.bus.data_latency + hops * machine.bus.hop) * TICKS
        segments = _segments(source, up, stops), _segments(target, down, stops)
        rows[source, target] = goes_down, 1 if up == down else 2, latency, *segments
    routes, columns = state["routes"], rows.reshape(-1, 5)
    routes["first_ring"], routes["ring_step"] = columns[:, 0], columns[:, 1]
    routes["latency"], routes["segments"] = columns[:, 2] + state["slot_time"], columns[:, 3:]


def _segments(first: int, count: int, stops: int) -> int:
    """A bit for each of `count` segments, from the one that leaves stop `first`, round the ring."""
    bits = ((1 << count) - 1) << first
    return (bits | bits >> stops) & ((1 << stops) - 1)


def _set_memory(state: Record, machine: Machine) -> None:
    given, memory = machine.memory, state["memory"]
    line_time = LINE / given.bandwidth * machine.chip.clock * TICKS
    read, write = (math.ceil(line_time / share) for share in (given.read_efficiency, given.write_efficiency))
    memory["line_time"] = read, write
    memory["write_buffer"] = given.write_buffer * write
    memory["banks"], memory["batch"] = given.banks, given.batch
    for name in ("read_latency", "write_latency", "partial_write", "bank_busy", "turnaround"):
        memory[name] = getattr(given, name) * TICKS
    # A what-if memory that is faster than a port gets more ports, or its bandwidth would change nothing.
    ports = min(math.ceil(state["slot_time"] / min(read, write)), _MOST_MEMORY_PORTS)
    state["ports"][MEMORY_STOP] |= ((1 << (ports - 1)) - 1) << STOPS


def _set_requesters(state: Record, machine: Machine, spe_stops: list[int], ppe_stop: int) -> None:
    spes, requesters = len(spe_stops), state["requesters"]
    state["requester_count"] = count = spes + PPE_THREADS
    state["due"] = NEVER << 5
    requesters["next_event"] = NEVER
    requesters["stop"][:count] = spe_stops + [ppe_stop] * PPE_THREADS
    requesters["outstanding"][:spes] = machine.mfc.outstanding
    for name in ("setup", "command_interval", "request_interval"):
        requesters[name][:spes] = getattr(machine.mfc, name) * TICKS
    requesters["outstanding"][spes:count] = machine.ppe.outstanding
    requesters["setup"][spes:count] = TICKS


def _calendar_size(state: Record) -> int:
    """Enough slots for the furthest booking, when every request in flight waits for the slowest resource."""
    memory = state["memory"]
    channel = memory["line_time"].max() + memory["partial_write"] + memory["turnaround"]
    slowest = max(channel, memory["bank_busy"], state["command_time"].max()) + state["slot_time"]
    requests = state["requesters"]["outstanding"].sum() + memory["write_buffer"] // memory["line_time"][1]
    furthest = requests * slowest + state["command_latency"] + memory["read_latency"]
    return min(1 << int(furthest // state["slot_time"] + 1).bit_length(), _LARGEST_CALENDAR)
