"""The data rings and the units' ports, in Numba.

A packet needs its sender's port, its receiver's port and a stretch of one ring. Data can be ready in any
order, so these keep calendars of slots, in which a later request can fill an earlier gap. A port's slot is
the time of one packet. A ring's slot is longer, because the arbiter needs time to release a path.
"""

import numpy as np

from cellsim.native.functions import Record, array_at, index, inner, layout, lowest_bit

STOPS = 20
RINGS = 8
ONE_TRANSFER = 1 << STOPS
"""A ring's word in a slot has a bit for each segment in use, and above them the count of its transfers."""

PORT_PAGE = layout(
    "number",  # a page of a calendar has the 64 slots from 64 x `number`
    sending=(np.int64, STOPS),  # for each port, a bit for each slot in which it is taken
    receiving=(np.int64, STOPS),
    memory_ports=(np.int8, (2, 64)),  # how many of them are sending, and receiving
)
RING_PAGE = layout("number", rings=(np.int32, (RINGS, 64)))
_ROUTE = layout(
    "first_ring ring_step latency packets "
    "port_slot ring_slot",  # the first slots that its next packet may take, so that packets stay in order
    segments=(np.int64, 2),
)
NETWORK = layout(
    "rings ring_limit port_time ring_time memory_stop memory_ports port_calendar ring_calendar pages",
    ring_packets=(np.int64, RINGS),
    routes=(_ROUTE, STOPS * STOPS),
)


@inner
def send(network: Record, source: int, target: int, ready: int) -> int:
    """Book the ports and a ring for a packet that is `ready` at some time. Return the time of its arrival."""
    route = network.routes[index(source * STOPS + target)]
    route.packets += 1
    departure = _book_ports(network, route, source, target, ready)
    return int(_book_ring(network, route, departure) + route.latency)


@inner
def _slot_at(time: int, slot_time: int, first: int) -> int:
    """The slot in which `time` falls, or the slot `first` if that is later.

    On a busy route that is `first` or the next one, which spares the host a division.
    """
    ahead = time - first * slot_time
    if ahead < 2 * slot_time:
        return first + (ahead >= slot_time)
    return int(np.int64(index(time) // index(slot_time)))


@inner
def _book_ports(network: Record, route: Record, source: int, target: int, ready: int) -> int:
    """Book the first slot in which both ports are free. Return the time at which the packet has them."""
    calendar = array_at(network.port_calendar, network.pages, PORT_PAGE)
    slot = _slot_at(ready, network.port_time, route.port_slot)
    while True:
        page = calendar[index(slot >> 6 & (network.pages - 1))]
        if page.number != slot >> 6:
            _clear_ports(page, slot >> 6)
        free = ~(page.sending[index(source)] | page.receiving[index(target)]) >> (slot & 63)
        if free:
            break
        slot = (slot | 63) + 1
    slot += lowest_bit(free)
    page.sending[index(source)] |= 1 << (slot & 63)
    page.receiving[index(target)] |= 1 << (slot & 63)
    if network.memory_ports > 1:
        _leave_spare_ports(network, page, source, target, slot & 63)
    route.port_slot = slot + 1
    return int(max(ready, slot * network.port_time))


@inner
def _leave_spare_ports(network: Record, page: Record, source: int, target: int, slot: int) -> None:
    """A what-if memory has several ports, so a slot stays free until all of them are taken."""
    if source == network.memory_stop:
        page.memory_ports[0, slot] += 1
        page.sending[source] ^= (page.memory_ports[0, slot] < network.memory_ports) << slot
    elif target == network.memory_stop:
        page.memory_ports[1, slot] += 1
        page.receiving[target] ^= (page.memory_ports[1, slot] < network.memory_ports) << slot


@inner
def _book_ring(network: Record, route: Record, ready: int) -> int:
    """Book the first slot in which a ring has the route's path free. Return the time at which it is had."""
    calendar = array_at(network.ring_calendar, network.pages, RING_PAGE)
    slot = _slot_at(ready, network.ring_time, route.ring_slot)
    while True:
        page = calendar[index(slot >> 6 & (network.pages - 1))]
        if page.number != slot >> 6:
            _clear_rings(page, slot >> 6, network.rings)
        if _take_path(network, page, route, slot):
            break
        slot += 1
    return int(max(ready, slot * network.ring_time))


@inner
def _take_path(network: Record, page: Record, route: Record, slot: int) -> bool:
    """Take the route's path on the first ring that has it free in `slot`. Say whether one had."""
    ring = route.first_ring
    while ring < network.rings:
        used = page.rings[index(ring), index(slot & 63)]
        segments = route.segments[index(ring & 1)]
        if (used & segments == 0) & (used < network.ring_limit):
            page.rings[index(ring), index(slot & 63)] = used + segments + ONE_TRANSFER
            network.ring_packets[index(ring)] += 1
            route.ring_slot = slot + (ring + route.ring_step >= network.rings)  # the last ring fills the slot
            return True
        ring += route.ring_step
    return False


@inner
def _clear_ports(page: Record, number: int) -> None:
    page.number = number
    for stop in range(STOPS):
        page.sending[stop] = page.receiving[stop] = 0
    for slot in range(64):
        page.memory_ports[0, slot] = page.memory_ports[1, slot] = 0


@inner
def _clear_rings(page: Record, number: int, rings: int) -> None:
    page.number = number
    for ring in range(rings):
        for slot in range(64):
            page.rings[ring, slot] = 0
