"""The packet-level model of the bus, in Numba.

A transfer is unrolled into requests of at most one line. Requests are handled in the order of their start
times, over all requesters. Each books, in turn, the command bus, a memory bank and the memory channel if it
goes to memory, and then a ring with the ports at both ends. The first three serve in order of arrival, so a
next-free time describes them. Data can reach the rings in any order, so those keep a calendar of slots, each
as long as one packet, in which a later request can fill an earlier gap.

Times are in ticks. `topology.py` fills in the constants, and `dma/queues.py` feeds in the transfers.
"""

import numpy as np

from cellsim.native.functions import Record, array_at, index, inner, layout, lowest_bit, move_bytes

LINE = 128
TICKS = 256
"""Ticks in a core cycle."""
NEVER = 1 << 56
MEMORY_STOP = 0
STOPS = 20
RINGS = 8
REQUESTERS = 18
ENTRIES = 64
ONE_TRANSFER = 1 << STOPS
"""A ring's word in a slot has a bit for each segment in use, and above them the count of its transfers."""

Endpoints = tuple[int, int, int, int, int]
"""Whether a transfer is a put, its peer's stop, its two host addresses, and its remote simulated address."""
Payload = tuple[int, int, int]
"""A transfer's bytes and, for a list, the host address and the count of its pieces."""
PIECE = layout("local_offset remote_offset size")
"""One element of a list: its offsets from the transfer's two ends, and its size."""

_TRANSFER = layout(
    "put blocking to_memory source target "  # a `blocking` transfer has one request in flight at a time
    "local remote address size pieces count "  # host addresses, 0 to move no bytes; the simulated remote one
    "time decoded "  # `time` is that of its next step, or when its last packet so far is done
    "piece next_local next_remote left first last"  # progress; `first` and `last` bound the current piece
)
_REQUESTER = layout(
    "stop outstanding setup command_interval request_interval turn "
    "timed put oldest "  # `timed` is a mask of the entries that wait for their `time`
    "next_event next_request decoder_free",
    ready=(np.int64, 2),  # masks of the gets and of the puts that have requests left
    current=(np.int64, 2),  # the get and the put whose turn it is
    turn_left=(np.int64, 2),
    released=(np.int64, 64),  # when each outstanding request ends
    transfers=(_TRANSFER, ENTRIES),
)
_ROUTE = layout("first_ring ring_step latency next_slot packets", segments=(np.int64, 2))
_MEMORY = layout(
    "ports partial_write bank_mask bank_busy turnaround batch free writing since_turn busy turns",
    # Each pair is for a read and for a write.
    line_time=(np.int64, 2),
    data_time=(np.int64, 2),  # when the data may travel, from the start of service
    acknowledgement=(np.int64, 2),
    bytes=(np.int64, 2),
    bank_free=(np.int64, 256),
)
PAGE = layout(
    "number",  # a page of the calendar has the 64 slots from 64 x `number`
    sending=(np.int64, STOPS),  # for each port, a bit for each slot in which it is taken
    receiving=(np.int64, STOPS),
    rings=(np.int32, (RINGS, 64)),
    memory_ports=(np.int8, (2, 64)),  # how many of them are sending, and receiving
)
BUS = layout(
    "leaves rings ring_limit slot_time command_latency list_element calendar pages command_free bytes",
    command_time=(np.int64, 2),  # of a request to a local store, and to memory
    due=(np.int64, 64),  # a tree of minima, whose leaves are 32 x a requester's next time + its number
    ring_packets=(np.int64, RINGS),
    memory=_MEMORY,
    routes=(_ROUTE, STOPS * STOPS),
    requesters=(_REQUESTER, REQUESTERS),
)


@inner
def set_endpoints(requester: Record, transfer: Record, endpoints: Endpoints, blocking: bool) -> None:
    """Set the two ends of a transfer."""
    put, peer, local, remote, address = endpoints
    transfer.put = put
    transfer.to_memory = peer == MEMORY_STOP
    transfer.blocking = blocking or requester.outstanding == 1
    transfer.source, transfer.target = (requester.stop, peer) if put else (peer, requester.stop)
    transfer.local = local
    transfer.remote = remote
    transfer.address = address


@inner
def set_payload(transfer: Record, payload: Payload) -> None:
    """Set what a transfer moves."""
    size, pieces, count = payload
    transfer.size = size
    transfer.pieces = pieces
    transfer.count = count
    transfer.piece = 0
    if count:
        _next_piece(transfer)
    else:
        _begin_piece(transfer, transfer.local if transfer.local else transfer.address, transfer.address, size)


@inner
def start(bus: Record, number: int, entry: int, cycle: int) -> None:
    """Let requester `number` begin on a transfer at `cycle`, which the bus has not passed."""
    requester = bus.requesters[number]
    transfer = requester.transfers[entry]
    transfer.decoded = 0
    transfer.time = cycle * TICKS + requester.setup
    requester.timed |= 1 << entry
    requester.next_event = min(requester.next_event, transfer.time)
    _reschedule(bus, requester, number)


@inner
def next_finished(bus: Record, limit: int) -> tuple[int, int]:
    """Run to cycle `limit` or the end of a transfer. Return its requester and entry, or an entry of -1."""
    calendar = array_at(bus.calendar, bus.pages, PAGE)
    earliest = bus.due[1]
    while earliest >> 5 <= limit * TICKS:
        now = earliest >> 5
        number = earliest & 31
        requester = bus.requesters[index(number)]
        if requester.next_event > now:
            # The next step seldom depends on this request, so the host can work on both at once.
            request = requester.oldest
            requester.oldest = request + 1 if request + 1 < requester.outstanding else 0
            requester.next_request = now + requester.request_interval
            earliest = _reschedule(bus, requester, number)
            if _request(bus, calendar, requester, request, now):
                earliest = _reschedule(bus, requester, number)
        else:
            finished = _poll_transfers(requester, now)
            earliest = _reschedule(bus, requester, number)
            if finished >= 0:
                _deliver(bus, requester.transfers[finished])
                return number, finished
    return 0, -1


@inner
def _reschedule(bus: Record, requester: Record, number: int) -> int:
    """Note when a requester has its next step, and return the earliest of all."""
    due = requester.next_event
    if requester.ready[0] | requester.ready[1]:
        due = min(due, max(requester.next_request, requester.released[index(requester.oldest)]))
    earliest = due << 5 | number
    node = bus.leaves + number
    while node > 1:
        bus.due[index(node)] = earliest
        earliest = min(earliest, bus.due[index(node ^ 1)])
        node = node >> 1
    bus.due[1] = earliest
    return int(earliest)


@inner
def _begin_piece(transfer: Record, local: int, remote: int, size: int) -> None:
    transfer.next_local = local
    transfer.next_remote = remote
    transfer.left = size
    transfer.first = remote
    transfer.last = remote + size


@inner
def _next_piece(transfer: Record) -> None:
    piece = array_at(transfer.pieces, transfer.count, PIECE)[transfer.piece]
    transfer.piece += 1
    _begin_piece(
        transfer, transfer.local + piece.local_offset, transfer.address + piece.remote_offset, piece.size
    )


@inner
def _poll_transfers(requester: Record, now: int) -> int:
    """Start the transfers whose time has come. Return the entry of one that has finished, or -1."""
    finished = -1
    requester.next_event = NEVER
    waiting = requester.timed
    while waiting:
        entry = lowest_bit(waiting)
        bit = waiting & -waiting
        waiting ^= bit
        transfer = requester.transfers[entry]
        if transfer.time <= now and not transfer.decoded:
            transfer.decoded = 1
            transfer.time = max(now, requester.decoder_free)
            requester.decoder_free = transfer.time + requester.command_interval
        if transfer.time <= now and transfer.left:
            requester.timed ^= bit
            requester.ready[transfer.put] |= bit
            requester.next_request = max(requester.next_request, now)
        elif transfer.time <= now and finished < 0:
            requester.timed ^= bit
            finished = entry
        else:
            requester.next_event = min(requester.next_event, transfer.time)
    return finished


@inner
def _arbitrate(requester: Record) -> int:
    """The entry to make the next request. Gets and puts alternate, and each kind goes round its entries."""
    requester.put ^= requester.ready[index(requester.put ^ 1)] != 0
    put = index(requester.put)
    ready = requester.ready[put]
    entry = requester.current[put]
    requester.turn_left[put] -= 1
    if requester.turn_left[put] <= 0 or not ready >> entry & 1:
        later = ready & -2 << entry
        requester.current[put] = entry = lowest_bit(later if later else ready)
        requester.turn_left[put] = requester.turn
    return int(entry)


@inner
def _request(bus: Record, calendar: Record, requester: Record, request: int, now: int) -> bool:
    """Make one bus request, and book all that it will need. Say whether the next step may have moved."""
    entry = _arbitrate(requester)
    transfer = requester.transfers[index(entry)]
    put = index(transfer.put)
    remote = transfer.next_remote
    size = LINE
    partial = False
    if (transfer.next_local | remote) & (LINE - 1) or transfer.left < LINE:
        size = min(transfer.left, LINE - max(transfer.next_local & (LINE - 1), remote & (LINE - 1)))
        partial = remote & -LINE < transfer.first or (remote & -LINE) + LINE > transfer.last

    accepted = max(now, bus.command_free)
    bus.command_free = accepted + bus.command_time[index(transfer.to_memory)]
    sendable = served = accepted + bus.command_latency
    acknowledgement = 0
    if transfer.to_memory:
        memory = bus.memory
        served = _book_memory(memory, served, remote, transfer.put, partial)
        sendable = max(sendable, served + memory.data_time[put])
        acknowledgement = memory.acknowledgement[put]
    arrived = _book_slot(bus, calendar, transfer.source, transfer.target, sendable)

    requester.released[index(request)] = arrived
    transfer.time = max(transfer.time, max(arrived, served) + acknowledgement)
    transfer.next_local = transfer.next_local + size
    transfer.next_remote = remote + size
    transfer.left = transfer.left - size
    if transfer.blocking:
        requester.next_request = max(requester.next_request, arrived)
    if transfer.left:
        return bool(transfer.blocking)
    if transfer.piece < transfer.count:
        _next_piece(transfer)
        requester.next_request = max(requester.next_request, now + bus.list_element)
    else:
        transfer.time = (transfer.time + TICKS - 1) & -TICKS
        requester.ready[put] ^= 1 << entry
        requester.timed |= 1 << entry
        requester.next_event = min(requester.next_event, transfer.time)
    return True


@inner
def _book_memory(memory: Record, arrival: int, address: int, put: int, partial: bool) -> int:
    """When memory starts on a request. The controller reorders, so a busy bank holds up no other bank.

    A turnaround is multiplied in, because the host could not predict a branch on it.
    """
    turning = (put ^ memory.writing) * (memory.since_turn >= memory.batch - 1)
    memory.writing ^= turning
    memory.turns += turning
    memory.since_turn = (memory.since_turn + 1) * (1 - turning)
    begun = max(arrival, memory.free + turning * memory.turnaround)
    work = memory.line_time[index(put)]
    if partial and put:
        work += memory.partial_write
    memory.free = begun + work
    memory.busy += work
    bank = index(address // LINE & memory.bank_mask)
    opened = max(arrival, memory.bank_free[bank])
    memory.bank_free[bank] = opened + memory.bank_busy
    return int(max(begun, opened))


@inner
def _book_slot(bus: Record, calendar: Record, source: int, target: int, sendable: int) -> int:
    """Book the first slot in which both ports and a ring between them are free. Return the arrival time."""
    route = bus.routes[index(source * STOPS + target)]
    slot = max(route.next_slot, int(np.int64(index(sendable) // index(bus.slot_time))))
    while True:
        page = calendar[index(slot >> 6 & (bus.pages - 1))]
        if page.number != slot >> 6:
            _clear(page, slot >> 6, bus.rings)
        free = ~(page.sending[index(source)] | page.receiving[index(target)]) >> (slot & 63)
        if not free:
            slot = (slot | 63) + 1
            continue
        slot += lowest_bit(free)
        if _book_ring(bus, page, route, slot & 63):
            break
        slot += 1
    page.sending[index(source)] |= 1 << (slot & 63)
    page.receiving[index(target)] |= 1 << (slot & 63)
    if bus.memory.ports > 1:
        _leave_spare_ports(bus, page, source, target, slot & 63)
    route.next_slot = slot + 1
    route.packets += 1
    return int(max(sendable, slot * bus.slot_time) + route.latency)


@inner
def _clear(page: Record, number: int, rings: int) -> None:
    page.number = number
    for stop in range(STOPS):
        page.sending[stop] = page.receiving[stop] = 0
    for slot in range(64):
        page.memory_ports[0, slot] = page.memory_ports[1, slot] = 0
    for ring in range(rings):
        for slot in range(64):
            page.rings[ring, slot] = 0


@inner
def _book_ring(bus: Record, page: Record, route: Record, slot: int) -> bool:
    ring = route.first_ring
    while ring < bus.rings:
        used = page.rings[index(ring), index(slot)]
        segments = route.segments[index(ring & 1)]
        if (used & segments == 0) & (used < bus.ring_limit):
            page.rings[index(ring), index(slot)] = used + segments + ONE_TRANSFER
            bus.ring_packets[index(ring)] += 1
            return True
        ring += route.ring_step
    return False


@inner
def _leave_spare_ports(bus: Record, page: Record, source: int, target: int, slot: int) -> None:
    """A what-if memory has several ports, so a slot stays free until all of them are taken."""
    if source == MEMORY_STOP:
        page.memory_ports[0, slot] += 1
        page.sending[source] ^= (page.memory_ports[0, slot] < bus.memory.ports) << slot
    elif target == MEMORY_STOP:
        page.memory_ports[1, slot] += 1
        page.receiving[target] ^= (page.memory_ports[1, slot] < bus.memory.ports) << slot


@inner
def _deliver(bus: Record, transfer: Record) -> None:
    """Move the bytes, all at the end: a program that does not wait for them finds the old ones."""
    bus.bytes += transfer.size
    bus.memory.bytes[transfer.put] += transfer.size * transfer.to_memory
    for number in range(max(transfer.count, 1) if transfer.remote else 0):
        local, remote, size = piece_of((transfer.size, transfer.pieces, transfer.count), number)
        if transfer.put:
            move_bytes(transfer.remote + remote, transfer.local + local, size)
        else:
            move_bytes(transfer.local + local, transfer.remote + remote, size)


@inner
def piece_of(payload: Payload, number: int) -> tuple[int, int, int]:
    """The offsets and size of one piece of a list. A plain transfer is its own single piece."""
    size, pieces, count = payload
    if not count:
        return 0, 0, size
    piece = array_at(pieces, count, PIECE)[number]
    return piece.local_offset, piece.remote_offset, piece.size
