"""The packet-level model of the bus, in Numba.

A transfer is unrolled into requests of at most one line. Requests are handled in the order of their start
times, over all requesters. Each books, in turn, the command bus, a memory bank and the memory channel if it
goes to memory, and then a ring with the ports at both ends. The first three serve in order of arrival, so a
next-free time describes them. Data can reach the rings in any order, so those keep a calendar of slots, each
as long as one packet, in which a later request can fill an earlier gap.

Times are in ticks. `bus.py` fills in the constants.
"""

import numpy as np

from cellsim.chip.native import Record, array_at, compiled, inner, layout, lowest_bit, move_bytes

LINE = 128
TICKS = 256
"""Ticks in a core cycle."""
NEVER = 1 << 56
MEMORY_STOP = 0
STOPS, RINGS, REQUESTERS = 20, 8, 18
ID_BITS = 11
"""A transfer's id is 64 x its requester + its entry."""
ONE_TRANSFER = 1 << STOPS
"""A ring's word in a slot has a bit for each segment in use, and above them the count of its transfers."""

PIECE = layout("near far size")
"""One element of a list: its offsets from the transfer's two ends, and its size."""

_QUEUED, _DECODING, _STARTED = range(3)
_TRANSFER = layout(
    "state time put peer lone "  # `time` is that of its next step, or when its last packet so far is done
    "local remote address size pieces count "  # as submitted
    "piece near far left first last"  # progress; `first` and `last` are the ends of the current piece
)
_REQUESTER = layout(
    "stop outstanding setup command_interval request_interval "
    "used timed turn oldest "  # masks of entries in use and of those that wait for their `time`
    "next_event next_request decoder_free",
    ready=(np.int64, 2),  # masks of the gets and of the puts that have requests left
    later=(np.int64, 2),  # masks of the entries that have not had their turn in this round
    released=(np.int64, 64),  # when each outstanding request ends
    transfers=(_TRANSFER, 64),
)
_ROUTE = layout("first_ring ring_step latency next_slot packets", segments=(np.int64, 2))
_MEMORY = layout(
    "read_latency write_latency write_buffer partial_write banks bank_busy turnaround batch "
    "free writing since_turn busy turns",
    line_time=(np.int64, 2),
    bytes=(np.int64, 2),
    bank_free=(np.int64, 256),
)
SLOT = layout("number sending receiving", rings=(np.int32, RINGS))
BUS = layout(
    "requester_count rings ring_limit slot_time command_latency list_element calendar calendar_size "
    "command_free bytes",
    command_time=(np.int64, 2),  # of a request to a local store, and to memory
    due=(np.int64, REQUESTERS),  # 32 x the time of each requester's next step + its number
    ports=(np.int64, STOPS),  # a bit for each port that a stop has
    ring_packets=(np.int64, RINGS),
    memory=_MEMORY,
    routes=(_ROUTE, STOPS * STOPS),
    requesters=(_REQUESTER, REQUESTERS),
)


@compiled
def submit(
    state: int,
    number: int,
    cycle: int,
    put: int,
    peer: int,
    local: int,
    remote: int,
    address: int,
    size: int,
    pieces: int,
    count: int,
    lone: int,
) -> int:
    """Give requester `number` a transfer with the stop `peer`, to start at `cycle`, and return its id.

    `local` and `remote` are host addresses, or 0 to move no bytes; `address` is the simulated remote one.
    A list has `count` records at `pieces`. A `lone` transfer has one request in flight at a time.
    """
    bus = array_at(state, 1, BUS)[0]
    requester = bus.requesters[number]
    entry = np.int64(lowest_bit(~requester.used))
    transfer = requester.transfers[entry]
    transfer.state, transfer.time = _QUEUED, cycle * TICKS + requester.setup
    transfer.put, transfer.peer, transfer.lone = put, peer, lone
    transfer.local, transfer.remote, transfer.address, transfer.size = local, remote, address, size
    transfer.pieces, transfer.count, transfer.piece = pieces, count, 0
    if count:
        _next_piece(transfer)
    else:
        _begin(transfer, local or address, address, size)
    requester.used |= 1 << entry
    requester.timed |= 1 << entry
    requester.next_event = min(requester.next_event, transfer.time)
    _set_due(bus, requester, number)
    return int(number * 64 + entry)


@compiled
def advance(state: int, limit: int) -> int:
    """Run up to cycle `limit`, or until a transfer finishes. Return its cycle and id, packed, or -1."""
    bus = array_at(state, 1, BUS)[0]
    calendar = array_at(bus.calendar, bus.calendar_size, SLOT)
    while True:
        earliest = bus.due[0]
        for other in range(1, bus.requester_count):
            earliest = min(earliest, bus.due[other])
        now, number = earliest >> 5, earliest & 31
        if now > limit * TICKS:
            return -1
        requester = bus.requesters[number]
        finished = -1
        if requester.next_event <= now:
            finished = _attend(requester, now)
        else:
            _request(bus, calendar, requester, now)
        _set_due(bus, requester, number)
        if finished >= 0:
            _deliver(bus, requester.transfers[finished])
            return int((now // TICKS) << ID_BITS | number * 64 + finished)


@inner
def _set_due(bus: Record, requester: Record, number: int) -> None:
    due = requester.next_event
    if requester.ready[0] | requester.ready[1]:
        due = min(due, max(requester.next_request, requester.released[requester.oldest]))
    bus.due[number] = due << 5 | number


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
        entry = np.int64(lowest_bit(waiting))
        bit = waiting & -waiting
        waiting ^= bit
        transfer = requester.transfers[entry]
        if transfer.time <= now and transfer.state == _QUEUED:
            transfer.state, transfer.time = _DECODING, max(now, requester.decoder_free)
            requester.decoder_free = transfer.time + requester.command_interval
        if transfer.time <= now and transfer.left:
            transfer.state = _STARTED
            requester.timed ^= bit
            requester.ready[transfer.put] |= bit
            requester.next_request = max(requester.next_request, now)
        elif transfer.time <= now and finished < 0:
            finished = int(entry)
            requester.timed ^= bit
            requester.used ^= bit
        else:
            requester.next_event = min(requester.next_event, transfer.time)
    return finished


@inner
def _take_turn(requester: Record) -> np.int64:
    """The entry to make the next request. Gets and puts alternate, and each kind goes round its entries."""
    put = requester.turn ^ 1 if requester.ready[requester.turn ^ 1] else requester.turn
    ready = requester.ready[put]
    later = ready & requester.later[put]
    entry = np.int64(lowest_bit(later if later else ready))
    requester.turn, requester.later[put] = put, -2 << entry
    return entry


@inner
def _request(bus: Record, calendar: Record, requester: Record, now: int) -> None:
    """Make one bus request, and book everything that it will need."""
    entry = _take_turn(requester)
    transfer = requester.transfers[entry]
    put, far = transfer.put, transfer.far
    size = min(transfer.left, LINE - max(transfer.near & (LINE - 1), far & (LINE - 1)))
    to_memory = transfer.peer == MEMORY_STOP

    accepted = max(now, bus.command_free)
    bus.command_free = accepted + bus.command_time[np.int64(to_memory)]
    sendable = served = accepted + bus.command_latency
    acknowledgement = 0
    if to_memory:
        memory, line = bus.memory, far & -LINE
        served = _serve(memory, served, line, put, line < transfer.first or line + LINE > transfer.last)
        memory.bytes[put] += size
        if put:
            sendable, acknowledgement = max(sendable, served - memory.write_buffer), memory.write_latency
        else:
            sendable = served + memory.read_latency
    source, target = (requester.stop, transfer.peer) if put else (transfer.peer, requester.stop)
    arrived = _carry(bus, calendar, source, target, sendable)

    requester.released[requester.oldest] = arrived
    requester.oldest = requester.oldest + 1 if requester.oldest + 1 < requester.outstanding else 0
    requester.next_request = arrived if transfer.lone else now + requester.request_interval
    transfer.time = max(transfer.time, max(arrived, served) + acknowledgement)
    transfer.near, transfer.far, transfer.left = transfer.near + size, far + size, transfer.left - size
    if transfer.left:
        return
    if transfer.piece < transfer.count:
        _next_piece(transfer)
        requester.next_request = max(requester.next_request, now + bus.list_element)
    else:
        transfer.time = (transfer.time + TICKS - 1) & -TICKS
        requester.ready[put] ^= 1 << entry
        requester.timed |= 1 << entry
        requester.next_event = min(requester.next_event, transfer.time)


@inner
def _serve(memory: Record, arrival: int, line: int, put: int, partial: bool) -> int:
    """When memory starts on a request. The controller reorders, so a busy bank holds up no other bank."""
    start, work = max(arrival, memory.free), memory.line_time[put]
    memory.since_turn += 1
    if put != memory.writing and memory.since_turn >= memory.batch:
        start = max(arrival, memory.free + memory.turnaround)
        memory.writing, memory.since_turn = put, 0
        memory.turns += 1
    if put and partial:
        work += memory.partial_write
    memory.free = start + work
    memory.busy += work
    bank = np.uint64(line // LINE) % np.uint64(memory.banks)
    opened = max(arrival, memory.bank_free[bank])
    memory.bank_free[bank] = opened + memory.bank_busy
    return int(max(start, opened))


@inner
def _carry(bus: Record, calendar: Record, source: int, target: int, sendable: int) -> int:
    """Book the first slot in which both ports and a ring between them are free. Return the arrival time."""
    route = bus.routes[np.uint64(source * STOPS + target)]
    number = max(np.int64(np.uint64(sendable) // np.uint64(bus.slot_time)), route.next_slot)
    while not _book(
        bus, calendar[np.uint64(number & (bus.calendar_size - 1))], number, route, source, target
    ):
        number += 1
    route.next_slot = number + 1
    route.packets += 1
    return int(max(sendable, number * bus.slot_time) + route.latency)


@inner
def _book(bus: Record, slot: Record, number: int, route: Record, source: int, target: int) -> bool:
    if slot.number != number:
        slot.number, slot.sending, slot.receiving = number, 0, 0
        for ring in range(RINGS):
            slot.rings[ring] = 0
    out_ports, in_ports = bus.ports[source] & ~slot.sending, bus.ports[target] & ~slot.receiving
    ring = route.first_ring
    while out_ports and in_ports and ring < bus.rings:
        used, segments = slot.rings[ring], route.segments[ring & 1]
        if not used & segments and used < bus.ring_limit:
            slot.rings[ring] = used + segments + ONE_TRANSFER
            slot.sending |= out_ports & -out_ports
            slot.receiving |= in_ports & -in_ports
            bus.ring_packets[ring] += 1
            return True
        ring += route.ring_step
    return False


@inner
def _deliver(bus: Record, transfer: Record) -> None:
    """Move the bytes, all at the end: a program that does not wait for them finds the old ones."""
    bus.bytes += transfer.size
    if not transfer.remote:
        return
    pieces = array_at(transfer.pieces, transfer.count, PIECE)
    for index in range(max(transfer.count, 1)):
        local, remote, size = transfer.local, transfer.remote, transfer.size
        if transfer.count:
            local, remote, size = local + pieces[index].near, remote + pieces[index].far, pieces[index].size
        if transfer.put:
            move_bytes(remote, local, size)
        else:
            move_bytes(local, remote, size)
