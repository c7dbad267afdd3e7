"""The packet-level model of the bus, in Numba.

A transfer is unrolled into requests of at most one line. Requests are handled in the order of their start
times, over all requesters. Each books at once all that it will need: the command bus, main memory if it goes
there (`controller.py`), and then the ports and a ring (`rings.py`).

Times are in ticks. `topology.py` fills in the constants, and `dma/queues.py` feeds in the transfers.
"""

import numpy as np

from cellsim.chip.bus import controller, rings
from cellsim.native.functions import Record, array_at, index, inner, layout, lowest_bit, move_bytes

LINE = 128
TICKS = 256
"""Ticks in a core cycle."""
NEVER = 1 << 56
MEMORY_STOP = 0
REQUESTERS = 18
ENTRIES = 64
MOST_JITTER = 7
"""The most cycles that a timing seed adds to one access. It is one less than a power of two."""
SPREAD_BITS = 8
"""A transfer's `spread` is a fixed-point number with so many bits after the point."""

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
    "spread deadline "  # for retries; see `_reach_memory`
    "piece next_local next_remote left first last"  # progress; `first` and `last` bound the current piece
)
_REQUESTER = layout(
    "stop outstanding setup command_interval request_interval turn early_restart "
    "timed put oldest "  # `timed` is a mask of the entries that wait for their `time`
    "next_event next_request decoder_free",
    ready=(np.int64, 2),  # masks of the gets and of the puts that have requests left
    current=(np.int64, 2),  # the get and the put whose turn it is
    turn_left=(np.int64, 2),
    released=(np.int64, 64),  # when each outstanding request ends
    transfers=(_TRANSFER, ENTRIES),
)
BUS = layout(
    "leaves list_element command_free bytes seed",  # a `seed` of 0 adds no delays
    command_time=(np.int64, 2),  # each pair is for a request to a local store, and for one to memory
    command_latency=(np.int64, 2),
    spreads=(np.int64, 65),  # by the number of a transfer's requests in flight; see `_reach_memory`
    due=(np.int64, 64),  # a tree of minima, whose leaves are 32 x a requester's next time + its number
    memory=controller.CONTROLLER,
    lines=controller.LINE_TABLE,
    network=rings.NETWORK,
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
    transfer.deadline = 0
    requests = 1 if transfer.blocking else max(transfer.count, transfer.size // LINE)
    transfer.spread = bus.spreads[min(requests, requester.outstanding)]
    transfer.time = cycle * TICKS + requester.setup
    requester.timed |= 1 << entry
    requester.next_event = min(requester.next_event, transfer.time)
    _reschedule(bus, requester, number)


@inner
def next_step(bus: Record) -> int:
    """The least limit with which `next_finished` has something to do."""
    return int(((bus.due[1] >> 5) + TICKS - 1) // TICKS)


@inner
def next_finished(bus: Record, limit: int) -> tuple[int, int]:
    """Run to cycle `limit` or the end of a transfer. Return its requester and entry, or an entry of -1."""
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
            if _request(bus, requester, number, request, now):
                earliest = _reschedule(bus, requester, number)
        else:
            finished = _poll_transfers(bus, requester, now)
            earliest = _reschedule(bus, requester, number)
            if finished >= 0:
                _deliver(bus, requester.transfers[finished])
                return number, finished
    return 0, -1


@inner
def jitter(bus: Record, number: int, cycle: int) -> int:
    """The cycles that the timing seed adds to an access of requester `number` that would end at `cycle`.

    They are a hash of the three numbers, so they do not depend on the order in which the host works.
    """
    if not bus.seed:
        return 0
    mixed = (cycle * REQUESTERS + number) ^ bus.seed
    for _ in range(2):
        mixed = (mixed ^ mixed >> 31) * 0x5851F42D4C957F2D
    return int(mixed >> 56 & MOST_JITTER)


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
def _poll_transfers(bus: Record, requester: Record, now: int) -> int:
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
        if transfer.time <= now < transfer.deadline:
            _wait_for_retries(bus.memory, transfer, now)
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
def _request(bus: Record, requester: Record, number: int, request: int, now: int) -> bool:
    """Make one bus request, and book all that it will need. Say whether the next step may have moved."""
    entry = _arbitrate(requester)
    transfer = requester.transfers[index(entry)]
    put = index(transfer.put)
    remote = transfer.next_remote
    size = LINE
    written = LINE
    if (transfer.next_local | remote) & (LINE - 1) or transfer.left < LINE:
        size = min(transfer.left, LINE - max(transfer.next_local & (LINE - 1), remote & (LINE - 1)))
        written = min(transfer.last, (remote & -LINE) + LINE) - max(transfer.first, remote & -LINE)

    accepted = max(now, bus.command_free)
    bus.command_free = accepted + bus.command_time[index(transfer.to_memory)]
    sendable = accepted + bus.command_latency[index(transfer.to_memory)]
    lateness = acknowledgement = 0
    if transfer.to_memory:
        sendable, lateness = _reach_memory(bus, transfer, sendable, written)
        acknowledgement = bus.memory.acknowledgement[put]
    arrived = rings.send(bus.network, transfer.source, transfer.target, sendable)
    arrived = max(arrived - requester.early_restart, sendable)

    requester.released[index(request)] = arrived + acknowledgement
    transfer.time = max(transfer.time, arrived)
    transfer.deadline = arrived + lateness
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
        cycle = (transfer.time + TICKS - 1) // TICKS
        transfer.time = (cycle + jitter(bus, number, cycle)) * TICKS
        requester.ready[put] ^= 1 << entry
        requester.timed |= 1 << entry
        requester.next_event = min(requester.next_event, transfer.time)
    return True


@inner
def _reach_memory(bus: Record, transfer: Record, arrival: int, written: int) -> tuple[int, int]:
    """Book memory for a transfer's next request, whose piece covers `written` bytes of that line.

    Return when the data may travel, and the most time that retries add to the end of the transfer.

    A request that finds the controller's queue full is refused, and is sent again until it finds room. So
    refused requests are admitted at random. Their mean wait is what it would be in order, but a transfer ends
    with its unluckiest request, and the longest of n exponential waits is 1 + 1/2 + ... + 1/n times their
    mean. A transfer's `spread` is that sum less 1. The retries are not simulated one by one.
    """
    memory = bus.memory
    put = index(transfer.put)
    remote = transfer.next_remote
    line = remote // LINE
    work = memory.line_time[put]
    earliest = arrival
    if put and (remote & (LINE - 1) == 0 or remote == transfer.first):  # a piece's first request to this line
        earliest = controller.take_line(bus.lines, line, arrival, bus.lines.write_time)
        if written < LINE:
            work += controller.merge_time(memory, written)
    served = controller.serve(memory, arrival, line, transfer.put, work)
    refused = max(served - arrival - memory.queue_time[put], 0)
    return int(max(earliest, served + memory.data_time[put])), int(refused * transfer.spread >> SPREAD_BITS)


@inner
def _wait_for_retries(memory: Record, transfer: Record, now: int) -> None:
    """Put off the end of a transfer towards its deadline, but only while later requests can overtake it."""
    put = index(transfer.put)
    if memory.free - now > memory.queue_time[put]:
        end = min(transfer.deadline, memory.free + memory.data_time[put])
        transfer.time = (end + TICKS - 1) & -TICKS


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
