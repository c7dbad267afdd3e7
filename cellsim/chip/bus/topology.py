"""The bus of one machine: the order of the ring's stops, the routes, the times in ticks, and the counters."""

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellsim.chip.bus import packets
from cellsim.chip.bus.packets import LINE, NEVER, STOPS, TICKS
from cellsim.chip.results import Traffic
from cellsim.machine import Machine
from cellsim.native.functions import Record, address_of

PPE_THREADS = 2
_MOST_MEMORY_PORTS = 8
_MOST_PAGES = 1 << 14


def ring_order(machine: Machine) -> list[str]:
    """What is at each stop of the ring. A site that holds no usable SPE is `unused`."""
    placed = {position: f"spe{index}" for index, position in enumerate(machine.chip.positions)}
    sites = [placed.get(position, "unused") for position in range(machine.chip.sites)]
    return ["memory", *sites[0::2], "io0", "io1", *reversed(sites[1::2]), "ppe"]


def spe_stops(machine: Machine) -> list[int]:
    """The stop of each SPE."""
    ring = ring_order(machine)
    return [ring.index(f"spe{index}") for index in range(machine.chip.spes)]


def configure(state: Record, machine: Machine) -> NDArray[Any]:
    """Fill in a `packets.BUS` record. Return its calendar, which the caller must keep alive."""
    ring = ring_order(machine)
    _set_rings(state, machine)
    _set_routes(state, machine, len(ring))
    _set_memory(state, machine)
    _set_requesters(state, machine, ring.index("ppe"))
    calendar = np.zeros(_calendar_pages(state), packets.PAGE)
    state["calendar"] = address_of(calendar)
    state["pages"] = len(calendar)
    return calendar


def read_traffic(state: Record, ring: list[str], dma_commands: int) -> Traffic:
    """The counters of a `packets.BUS` record."""
    memory = state["memory"]
    by_route = state["routes"]["packets"].reshape(STOPS, STOPS)
    stops = {name: stop for stop, name in enumerate(ring) if name not in ("unused", "io0", "io1")}
    ring_times = state["ring_packets"][: state["rings"]] * state["slot_time"] // TICKS
    return Traffic(
        dma_commands=dma_commands,
        packets=int(by_route.sum()),
        bytes=int(state["bytes"]),
        memory_bytes_read=int(memory["bytes"][0]),
        memory_bytes_written=int(memory["bytes"][1]),
        memory_busy_cycles=int(memory["busy"]) // TICKS,
        memory_turnarounds=int(memory["turns"]),
        ring_busy_cycles=tuple(ring_times.tolist()),
        packets_sent={name: int(by_route[stop].sum()) for name, stop in stops.items()},
        packets_received={name: int(by_route[:, stop].sum()) for name, stop in stops.items()},
        packets_between={
            name: {target: count for target, end in stops.items() if (count := int(by_route[stop, end]))}
            for name, stop in stops.items()
            if by_route[stop].any()
        },
    )


def _set_rings(state: Record, machine: Machine) -> None:
    bus = machine.bus
    state["rings"] = bus.rings
    state["ring_limit"] = bus.ring_transfers * packets.ONE_TRANSFER
    state["slot_time"] = math.ceil(LINE / bus.width * bus.cycle / bus.efficiency * TICKS)
    state["command_latency"] = bus.command_latency * TICKS
    state["command_time"] = bus.command_interval * TICKS, bus.coherent_interval * TICKS
    state["list_element"] = machine.mfc.list_element * TICKS


def _set_routes(state: Record, machine: Machine, stops: int) -> None:
    """Even rings run up the stops and odd rings down. A packet goes the shorter way, if a ring does."""
    bus = machine.bus
    routes = state["routes"].reshape(STOPS, STOPS)
    for source, target in product(range(stops), repeat=2):
        up = (target - source) % stops
        down = (source - target) % stops
        goes_down = down < up and bus.rings > 1
        hops = down if goes_down else up
        route = routes[source, target]
        route["first_ring"] = goes_down
        route["ring_step"] = 1 if up == down else 2
        route["latency"] = (bus.data_latency + hops * bus.hop) * TICKS + state["slot_time"]
        route["segments"] = (
            _segments(source, up + bus.ring_gap, stops),
            _segments(target, down + bus.ring_gap, stops),
        )


def _segments(first: int, count: int, stops: int) -> int:
    """A bit for each of `count` segments, from the one that leaves stop `first`, round the ring."""
    bits = ((1 << min(count, stops)) - 1) << first
    return (bits | bits >> stops) & ((1 << stops) - 1)


def _set_memory(state: Record, machine: Machine) -> None:
    parameters = machine.memory
    memory = state["memory"]
    line_time = LINE / parameters.bandwidth * machine.chip.clock * TICKS
    read, write = (
        math.ceil(line_time / share) for share in (parameters.read_efficiency, parameters.write_efficiency)
    )
    memory["line_time"] = read, write
    memory["data_time"] = parameters.read_latency * TICKS, -parameters.write_buffer * write
    memory["acknowledgement"] = 0, parameters.write_latency * TICKS
    memory["bank_mask"] = parameters.banks - 1
    memory["batch"] = parameters.batch
    for name in ("partial_write", "bank_busy", "turnaround"):
        memory[name] = getattr(parameters, name) * TICKS
    # A what-if memory that is faster than a port gets more ports, or its bandwidth would change nothing.
    memory["ports"] = min(math.ceil(state["slot_time"] / min(read, write)), _MOST_MEMORY_PORTS)


def _set_requesters(state: Record, machine: Machine, ppe_stop: int) -> None:
    spes = machine.chip.spes
    requesters = state["requesters"]
    count = spes + PPE_THREADS
    state["leaves"] = 1 << (count - 1).bit_length()
    state["due"] = NEVER << 5
    requesters["next_event"] = NEVER
    requesters["stop"][:count] = spe_stops(machine) + [ppe_stop] * PPE_THREADS
    requesters["turn"] = machine.mfc.turn
    requesters["outstanding"][:spes] = machine.mfc.outstanding
    for name in ("setup", "command_interval", "request_interval"):
        requesters[name][:spes] = getattr(machine.mfc, name) * TICKS
    requesters["outstanding"][spes:count] = machine.ppe.outstanding
    requesters["setup"][spes:count] = TICKS


def _calendar_pages(state: Record) -> int:
    """Enough pages for the furthest booking, when every request in flight waits for the slowest resource."""
    memory = state["memory"]
    channel = memory["line_time"].max() + memory["partial_write"] + memory["turnaround"]
    slowest = max(channel, memory["bank_busy"], state["command_time"].max()) + state["slot_time"]
    requests = state["requesters"]["outstanding"].sum() - memory["data_time"][1] // memory["line_time"][1]
    furthest = requests * slowest + state["command_latency"] + memory["data_time"][0]
    return min(1 << int(furthest // (64 * state["slot_time"]) + 2).bit_length(), _MOST_PAGES)
