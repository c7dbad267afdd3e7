"""The bus of one machine: the order of the ring's stops, the routes, the times in ticks, and the counters."""

import hashlib
import math
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellsim.chip.bus import packets, rings
from cellsim.chip.bus.packets import LINE, MEMORY_STOP, NEVER, TICKS
from cellsim.chip.bus.rings import STOPS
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


def packet_cycles(machine: Machine) -> tuple[float, float]:
    """The cycles for which one packet holds a port, and those for which it holds its path on a ring."""
    bus = machine.bus
    beats = LINE / bus.width
    beat_cycles = bus.cycle / bus.efficiency
    return beats * beat_cycles, (beats + bus.ring_release) * beat_cycles


def configure(state: Record, machine: Machine, timing_seed: int | None) -> tuple[NDArray[Any], ...]:
    """Fill in a `packets.BUS` record. Return its calendars, which the caller must keep alive."""
    ring = ring_order(machine)
    network = state["network"]
    _set_command_bus(state, machine)
    _set_rings(network, machine)
    _set_routes(network, machine, len(ring))
    _set_memory(state, machine)
    _set_requesters(state, machine, ring.index("ppe"))
    if timing_seed is not None:  # Neighbouring seeds must differ in many bits, and none may give 0.
        state["seed"] = int.from_bytes(hashlib.sha256(f"{timing_seed:x}".encode()).digest()[:7]) | 1
    pages = _calendar_pages(state)
    port_calendar = np.zeros(pages, rings.PORT_PAGE)
    ring_calendar = np.zeros(pages, rings.RING_PAGE)
    network["pages"] = pages
    network["port_calendar"] = address_of(port_calendar)
    network["ring_calendar"] = address_of(ring_calendar)
    return port_calendar, ring_calendar


def read_traffic(state: Record, ring: list[str], dma_commands: int) -> Traffic:
    """The counters of a `packets.BUS` record."""
    memory = state["memory"]
    network = state["network"]
    by_route = network["routes"]["packets"].reshape(STOPS, STOPS)
    stops = {name: stop for stop, name in enumerate(ring) if name not in ("unused", "io0", "io1")}
    ring_times = network["ring_packets"][: network["rings"]] * network["ring_time"] // TICKS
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


def _set_command_bus(state: Record, machine: Machine) -> None:
    bus = machine.bus
    state["command_time"] = bus.command_interval * TICKS, bus.coherent_interval * TICKS
    state["command_latency"] = bus.command_latency * TICKS, (bus.command_latency + bus.global_latency) * TICKS
    state["lines"]["write_time"] = bus.line_busy * TICKS


def _set_rings(network: Record, machine: Machine) -> None:
    port_cycles, ring_cycles = packet_cycles(machine)
    network["rings"] = machine.bus.rings
    network["ring_limit"] = machine.bus.ring_transfers * rings.ONE_TRANSFER
    network["port_time"] = math.ceil(port_cycles * TICKS)
    network["ring_time"] = math.ceil(ring_cycles * TICKS)


def _set_routes(network: Record, machine: Machine, stops: int) -> None:
    """Even rings run up the stops and odd rings down. A packet goes the shorter way, if a ring does."""
    bus = machine.bus
    routes = network["routes"].reshape(STOPS, STOPS)
    for source, target in product(range(stops), repeat=2):
        up = (target - source) % stops
        down = (source - target) % stops
        goes_down = down < up and bus.rings > 1
        hops = down if goes_down else up
        route = routes[source, target]
        route["first_ring"] = goes_down
        route["ring_step"] = 1 if up == down else 2
        route["latency"] = (bus.data_latency + hops * bus.hop) * TICKS + network["port_time"]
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
    memory_cycle = machine.chip.clock / parameters.clock * TICKS
    memory["line_time"] = read, write
    memory["queue_time"] = parameters.read_queue * read, parameters.write_buffer * write
    memory["data_time"] = round(parameters.read_latency * memory_cycle), -parameters.write_buffer * write
    memory["acknowledgement"] = 0, round(parameters.write_latency * memory_cycle)
    memory["bank_mask"] = parameters.banks - 1
    memory["batch"] = parameters.batch
    for name in ("partial_write", "bank_busy", "turnaround"):
        memory[name] = round(getattr(parameters, name) * memory_cycle)
    harmonic_numbers = np.array(list(accumulate(1 / n for n in range(1, len(state["spreads"])))))
    state["spreads"][1:] = (harmonic_numbers - 1) * (1 << packets.SPREAD_BITS)
    # A what-if memory that is faster than a port gets more ports, or its bandwidth would change nothing.
    network = state["network"]
    network["memory_stop"] = MEMORY_STOP
    network["memory_ports"] = min(math.ceil(network["port_time"] / min(read, write)), _MOST_MEMORY_PORTS)


def _set_requesters(state: Record, machine: Machine, ppe_stop: int) -> None:
    spes = machine.chip.spes
    requesters = state["requesters"]
    count = spes + PPE_THREADS
    state["leaves"] = 1 << (count - 1).bit_length()
    state["list_element"] = machine.mfc.list_element * TICKS
    state["due"] = NEVER << 5
    requesters["next_event"] = NEVER
    requesters["stop"][:count] = spe_stops(machine) + [ppe_stop] * PPE_THREADS
    requesters["turn"] = machine.mfc.turn
    requesters["outstanding"][:spes] = machine.mfc.outstanding
    for name in ("setup", "command_interval", "request_interval"):
        requesters[name][:spes] = getattr(machine.mfc, name) * TICKS
    requesters["outstanding"][spes:count] = machine.ppe.outstanding
    requesters["setup"][spes:count] = TICKS
    requesters["early_restart"][spes:count] = machine.ppe.early_restart * TICKS


def _calendar_pages(state: Record) -> int:
    """Enough pages for the furthest booking, when every request in flight waits for the slowest resource."""
    memory = state["memory"]
    network = state["network"]
    channel = memory["line_time"].sum() + memory["partial_write"] + memory["turnaround"]
    shared = (channel, memory["bank_busy"], state["lines"]["write_time"], state["command_time"].max())
    slowest = max(shared) + network["ring_time"]
    requests = state["requesters"]["outstanding"].sum() + memory["queue_time"][1] // memory["line_time"][1]
    furthest = requests * slowest + state["command_latency"].max() + memory["data_time"][0]
    return min(1 << int(furthest // (64 * network["port_time"]) + 2).bit_length(), _MOST_PAGES)
