"""The packet-level model of the bus, in Numba.

A transfer is unrolled into requests of at most one line. Requests are handled in the order of their start
times, over all requesters. Each books, in turn, the command bus, a memory bank and the memory channel if it
goes to memory, and then a ring with the ports at both ends. The first three serve in order of arrival, so a
next-free time describes them. Data can reach the rings in any order, so those keep a calendar of slots, each
as long as one packet, in which a later request can fill an earlier gap.

Times are in ticks. `bus.py` fills in the constants, and `queues.py` feeds in the transfers.
"""

import numpy as np

from cellsim.chip.native import Record, array_at, index, inner, layout, lowest_bit, move_bytes

LINE = 128
TICKS = 256
"""Ticks in a core cycle."""
NEVER = 1 << 56
MEMORY_STOP = 0
STOPS, RINGS, REQUESTERS, ENTRIES = 20, 8, 18, 64
ONE_TRANSFER = 1 << STOPS
"""A ring's word in a slot has a bit for each segment in use, and above them the count of its transfers."""

Route = tuple[int, int, int, int, int]
"""Whether a transfer is a put, its peer's stop, its two host addresses, and its remote simulated address."""
Moved = tuple[int, int, int]
"""A transfer's bytes and, for a list, the host address and the count of its pieces."""
PIECE = layout("near far size")
"""One element of a list: its offsets from the transfer's two ends, and its size."""

_TRANSFER = layout(
    "put lone to_memory source target "  # a `lone` transfer has one request in flight at a time
    "local remote address size pieces count "  # host addresses, 0 to move no bytes; the simulated remote one
    "time decoded "  # `time` is that of its next step, or when its last packet so far is done
    "piece near far left first last"  # progress; `first` and `last` are the ends of the current piece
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
SHEET = layout(
    "number",  # a sheet of the calendar has the 64 slots from 64 x `number`
    sending=(np.int64, STOPS),  # for each port, a bit for each slot in which it is taken
    receiving=(np.int64, STOPS),
    rings=(np.int32, (RINGS, 64)),
    memory_ports=(np.int8, (2, 64)),  # how many of them are sending, and receiving
)
BUS = layout(
    "leaves rings ring_limit slot_time command_latency list_element calendar sheets command_free bytes",
    command_time=(np.int64, 2),  # of a request to a local store, and to memory
    due=(np.int64, 64),  # a tree of minima, whose leaves are 32 x a requester's next time + its number
    ring_packets=(np.int64, RINGS),
    memory=_MEMORY,
    routes=(_ROUTE, STOPS * STOPS),
    requesters=(_REQUESTER, REQUESTERS),
)


@inner
def aim(requester: Record, transfer: Record, route: Route, lone: bool) -> None:
    """Set the two ends of a transfer."""
    put, peer, local, remote, address = route
    transfer.put, transfer.to_memory = put, peer == MEMORY_STOP
    transfer.lone = lone or requester.outstanding == 1
    transfer.source, transfer.target = (requester.stop, peer) if put else (peer, requester.stop)
    transfer.local, transfer.remote, transfer.address = local, remote, address


@inner
def fill(transfer: Record, moved: Moved) -> None:
    """Set what a transfer moves."""
    size, pieces, count = moved
    transfer.size, transfer.pieces, transfer.count, transfer.piece = size, pieces, count, 0
    if count:
        _next_piece(transfer)
    else:
        _begin(transfer, transfer.local if transfer.local else transfer.address, transfer.address, size)


@inner
def start(bus: Record, number: int, entry: int, cycle: int) -> None:
    """Let requester `number` begin on a transfer at `cycle`, which the bus has not passed."""
    requester = bus.requesters[number]
    transfer = requester.transfers[entry]
    transfer.decoded, transfer.time = 0, cycle * TICKS + requester.setup
    requester.timed |= 1 << entry
    requester.next_event = min(requester.next_event, transfer.time)
    _reschedule(bus, requester, number)


@inner
def next_finished(bus: Record, limit: int) -> tuple[int, int]:
    """Run to cycle `limit` or the end of a transfer. Return its requester and entry, or an entry of -1."""
    calendar = array_at(bus.calendar, bus.sheets, SHEET)
    earliest = bus.due[1]
    while earliest >> 5 <= limit * TICKS:
        now, number = earliest >> 5, earliest & 31
        requester = bus.requesters[index(number)]
        if requester.next_event > now:
            # The next step seldom depends on this request, so the host can work on both at once.
            place = requester.oldest
            requester.oldest = (place + 1) * (place + 1 < requester.outstanding)
            requester.next_request = now + requester.request_interval
            earliest = _reschedule(bus, requester, number)
            if _request(bus, calendar, requester, place, now):
                earliest = _reschedule(bus, requester, number)
        else:
            finished = _attend(requester, now)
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
    earliest, node = due << 5 | number, bus.leaves + number
    while node > 1:
        bus.due[index(node)] = earliest
        earliest, node = min(earliest, bus.due[index(node ^ 1)]), node >> 1
    bus.due[1] = earliest
    return int(earliest)


@inner
def _begin(transfer: Record, near: int, far: int, size: int) -> None:
    transfer.near, transfer.far, transfer.left = near, far, size
    transfer.first, transfer.last = far, far + size


@inner
def _next_piece(transfer: Record) -> None:
    piece = array_at(transfer.pieces, transfer.count, PIECE)[transfer.piece]
    transfer.piece += 1
    _begin(transfer, transfer.local + piece.near, transfer.address + piece.far, piece.size)


@inner
def _attend(requester: Record, now: int) -> int:
    """Start the transfers whose time has come. Return the entry of one that has finished, or -1."""
    finished = -1
    requester.next_event = NEVER
    waiting = requester.timed
    while waiting:
        entry, bit = lowest_bit(waiting), waiting & -waiting
        waiting ^= bit
        transfer = requester.transfers[entry]
        if transfer.time <= now and not transfer.decoded:
            transfer.decoded, transfer.time = 1, max(now, requester.decoder_free)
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
def _take_turn(requester: Record) -> int:
    """The entry to make the next request. Gets and puts alternate, and each kind goes round its entries."""
    requester.put ^= requester.ready[index(requester.put ^ 1)] != 0
    put = index(requester.put)
    ready, entry = requester.ready[put], requester.current[put]
    requester.turn_left[put] -= 1
    if requester.turn_left[put] <= 0 or not ready >> entry & 1:
        later = ready & -2 << entry
        requester.current[put] = entry = lowest_bit(later if later else ready)
        requester.turn_left[put] = requester.turn
    return int(entry)


@inner
def _request(bus: Record, calendar: Record, requester: Record, place: int, now: int) -> bool:
    """Make one bus request, and book all that it will need. Say whether the next step may have moved."""
    entry = _take_turn(requester)
    transfer = requester.transfers[index(entry)]
    put, far = index(transfer.put), transfer.far
    size, partial = LINE, False
    if (transfer.near | far) & (LINE - 1) or transfer.left < LINE:
        size = min(transfer.left, LINE - max(transfer.near & (LINE - 1), far & (LINE - 1)))
        partial = far & -LINE < transfer.first or (far & -LINE) + LINE > transfer.last

    accepted = max(now, bus.command_free)
    bus.command_free = accepted + bus.command_time[index(transfer.to_memory)]
    sendable = served = accepted + bus.command_latency
    acknowledgement = 0
    if transfer.to_memory:
        memory = bus.memory
        served = _serve(memory, served, far, transfer.put, partial)
        sendable, acknowledgement = max(sendable, served + memory.data_time[put]), memory.acknowledgement[put]
    arrived = _carry(bus, calendar, transfer.source, transfer.target, sendable)

    requester.released[index(place)] = arrived
    transfer.time = max(transfer.time, max(arrived, served) + acknowledgement)
    transfer.near, transfer.far, transfer.left = transfer.near + size, far + size, transfer.left - size
    if transfer.lone:
        requester.next_request = max(requester.next_request, arrived)
    if transfer.left:
        return bool(transfer.lone)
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
def _serve(memory: Record, arrival: int, address: int, put: int, partial: bool) -> int:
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
def _carry(bus: Record, calendar: Record, source: int, target: int, sendable: int) -> int:
    """Book the first slot in which both ports and a ring between them are free. Return the arrival time."""
    route = bus.routes[index(source * STOPS + target)]
    slot = max(route.next_slot, int(np.int64(index(sendable) // index(bus.slot_time))))
    while True:
        sheet = calendar[index(slot >> 6 & (bus.sheets - 1))]
        if sheet.number != slot >> 6:
            _clear(sheet, slot >> 6, bus.rings)
        free = ~(sheet.sending[index(source)] | sheet.receiving[index(target)]) >> (slot & 63)
        if not free:
            slot = (slot | 63) + 1
            continue
        slot += lowest_bit(free)
        if _book_ring(bus, sheet, route, slot & 63):
            break
        slot += 1
    sheet.sending[index(source)] |= 1 << (slot & 63)
    sheet.receiving[index(target)] |= 1 << (slot & 63)
    if bus.memory.ports > 1:
        _leave_spare_ports(bus, sheet, source, target, slot & 63)
    route.next_slot = slot + 1
    route.packets += 1
    return int(max(sendable, slot * bus.slot_time) + route.latency)


@inner
def _clear(sheet: Record, number: int, rings: int) -> None:
    sheet.number = number
    for stop in range(STOPS):
        sheet.sending[stop] = sheet.receiving[stop] = 0
    for slot in range(64):
        sheet.memory_ports[0, slot] = sheet.memory_ports[1, slot] = 0
    for ring in range(rings):
        for slot in range(64):
            sheet.rings[ring, slot] = 0


@inner
def _book_ring(bus: Record, sheet: Record, route: Record, slot: int) -> bool:
    ring = route.first_ring
    while ring < bus.rings:
        used, segments = sheet.rings[index(ring), index(slot)], route.segments[index(ring & 1)]
        if (used & segments == 0) & (used < bus.ring_limit):
            sheet.rings[index(ring), index(slot)] = used + segments + ONE_TRANSFER
            bus.ring_packets[index(ring)] += 1
            return True
        ring += route.ring_step
    return False


@inner
def _leave_spare_ports(bus: Record, sheet: Record, source: int, target: int, slot: int) -> None:
    """A what-if memory has several ports, so a slot stays free until all of them are taken."""
    if source == MEMORY_STOP:
        sheet.memory_ports[0, slot] += 1
        sheet.sending[source] ^= (sheet.memory_ports[0, slot] < bus.memory.ports) << slot
    elif target == MEMORY_STOP:
        sheet.memory_ports[1, slot] += 1
        sheet.receiving[target] ^= (sheet.memory_ports[1, slot] < bus.memory.ports) << slot


@inner
def _deliver(bus: Record, transfer: Record) -> None:
    """Move the bytes, all at the end: a program that does not wait for them finds the old ones."""
    bus.bytes += transfer.size
    bus.memory.bytes[transfer.put] += transfer.size * transfer.to_memory
    for number in range(max(transfer.count, 1) if transfer.remote else 0):
        near, far, size = piece_of((transfer.size, transfer.pieces, transfer.count), number)
        if transfer.put:
            move_bytes(transfer.remote + far, transfer.local + near, size)
        else:
            move_bytes(transfer.local + near, transfer.remote + far, size)


@inner
def piece_of(moved: Moved, number: int) -> tuple[int, int, int]:
    """The offsets and size of one piece of a list. A plain transfer is its own single piece."""
    size, pieces, count = moved
    if not count:
        return 0, 0, size
    piece = array_at(pieces, count, PIECE)[number]
    return piece.near, piece.far, piece.size
