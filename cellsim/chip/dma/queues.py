"""The MFCs' command queues, in Numba: their depths, tags, fences and barriers.

An ordinary get, put or list lives here alone, from `copy` until it retires, and costs Python one call. Any
other command comes in by `enqueue`, and Python is told when it finishes.
"""

import numpy as np

from cellsim.chip.buffer import PLACE
from cellsim.chip.bus import packets
from cellsim.chip.bus.packets import BUS, ENTRIES, LINE, REQUESTERS, TICKS, Moved, Route
from cellsim.chip.dma.rules import STRETCH, rule_broken_by, unroll
from cellsim.chip.native import Record, array_at, compiled, inner, layout, lowest_bit
from cellsim.chip.races import shadow
from cellsim.chip.races.shadow import READ, SHADOW, TAGS

SPU_QUEUE, PROXY_QUEUE, INNER_QUEUE = range(3)
"""A requester's queues. The last is for atomics and cache misses, which no program sees as commands."""
ENTRY_RANGES = range(40), range(40, 56), range(56, 62)
"""Each queue's entries. Their order breaks ties on the bus, so it must not depend on how far a unit has run
ahead of the bus. A queue therefore takes them in rotation, and where the next seems to be in use, its unit
lets the bus catch up before it skips that one."""
FENCE, BARRIER, LONE, STALLS = 1, 2, 4, 8
"""Options of a command."""
SHORT_LIST = 256
"""The longest list for whose pieces each entry has room of its own."""
_PIECE_BYTES = packets.PIECE.itemsize
EVENT_BITS = 12
WATCHED = REQUESTERS * ENTRIES
"""An event is a command's id, 64 x its requester + its entry; or this + the number of a watched queue."""

QUEUE = layout(
    "busy issued count "  # a bit for each tag in use; the last serial; the number of commands
    "watch "  # Python waits until these tags are done; if negative, for any command
    "after_all number requester depth unit lanes "  # `after_all`: the serial before a barrier command
    "entry first_entry last_entry "  # the one whose turn it is, and the ends of its range
    "live held barrier_all",  # masks of entries: all, those held back, and those before the barrier command
    after=(np.int64, TAGS + 1),  # by tag: the serial before its last barrier,
    barrier=(np.int64, TAGS + 1),  # the entries before that barrier,
    entries=(np.int64, TAGS + 1),  # and all its entries
)
_COMMAND = layout("queue tag issued blockers reported stalls written")
STATE = layout(
    "shadow chip pieces",  # the race checker's state, or 0; the mark of this chip's allocations; short lists
    stretch=STRETCH,
    queues=(QUEUE, 3 * REQUESTERS),
    commands=(_COMMAND, REQUESTERS * ENTRIES),
    bus=BUS,
)


@compiled
def copy(
    address: int,
    number: int,
    cycle: int,
    site: int,
    put: int,
    tag: int,
    options: int,
    local_place: int,
    local: int,
    size: int,
    remote_place: int,
    remote: int,
    remote_size: int,
    list_place: int,
    elements: int,
    length: int,
) -> bool:
    """Check and enqueue a get or put, or with a `list_place` a list. False if it needs Python's attention.

    That is so if it is illegal, races, finds the queue full or its next entry in use, touches a volatile
    buffer, or is a list that is long or stalls. A size of -1 stands for a buffer that is not contiguous.
    """
    state = array_at(address, 1, STATE)[0]
    queue, far = state.queues[number], array_at(remote_place, 1, PLACE)[0]
    if queue.count >= queue.depth or queue.live >> queue.entry & 1 or not 0 <= tag < TAGS or size < 0:
        return False
    if far.chip != state.chip or not _is_own(state, queue, local_place):
        return False
    pieces = count = 0
    if list_place:
        if length > SHORT_LIST or local & 15 or elements & 7 or not _is_own(state, queue, list_place):
            return False
        command = queue.requester * ENTRIES + queue.entry
        pieces, stretch = state.pieces + command * SHORT_LIST * _PIECE_BYTES, state.stretch
        stretch.near = stretch.done = 0
        if unroll(stretch, elements, length, pieces, size, remote_place, remote) or stretch.stalls:
            return False
        size, count = stretch.size, stretch.count
    elif size != remote_size or rule_broken_by(size, local, remote):
        return False
    if state.shadow:
        checker, after = array_at(state.shadow, 1, SHADOW)[0], queue.issued if options else queue.after[tag]
        if list_place and shadow.by_unit(checker, queue.unit, READ, site, list_place, elements, 8 * length):
            return False
        shadow.sign(checker, queue.unit, queue.lanes + tag, queue.issued + 1, after, queue.after_all, site)
        listed, ends = (list_place, elements, 8 * length), (local_place, local, remote_place, remote)
        if shadow.by_command(checker, put, 0, listed, ends, (size, pieces, count)):
            return False
    route = put, far.stop, local, remote, far.address + remote - far.pointer
    command = _admit(state, queue, cycle, tag, options, route, (size, pieces, count))
    state.commands[command].written = remote_place if put and far.stop == packets.MEMORY_STOP else 0
    return True


@compiled
def enqueue(
    address: int,
    number: int,
    cycle: int,
    tag: int,
    options: int,
    put: int,
    peer: int,
    local: int,
    remote: int,
    far_address: int,
    size: int,
    pieces: int,
    count: int,
) -> int:
    """Enqueue any command, for which there is room, and return its id. Its end is an event."""
    state = array_at(address, 1, STATE)[0]
    route, moved = (put, peer, local, remote, far_address), (size, pieces, count)
    command = _admit(state, state.queues[number], cycle, tag, options, route, moved)
    state.commands[command].reported = 1
    return command


@compiled
def resume(address: int, command: int, cycle: int, options: int, size: int, pieces: int, count: int) -> int:
    """Let a stalled list go on with its next stretch."""
    state = array_at(address, 1, STATE)[0]
    requester, entry = divmod(command, ENTRIES)
    state.commands[command].stalls = options & STALLS
    packets.fill(state.bus.requesters[requester].transfers[entry], (size, pieces, count))
    packets.start(state.bus, requester, entry, cycle)
    return 0


@compiled
def advance(address: int, limit: int) -> int:
    """Run the bus up to cycle `limit`, or until an event. Return its cycle and the event, packed, or -1."""
    state = array_at(address, 1, STATE)[0]
    while True:
        requester, entry = packets.next_finished(state.bus, limit)
        if entry < 0:
            return -1
        command = state.commands[requester * ENTRIES + entry]
        transfer = state.bus.requesters[requester].transfers[entry]
        queue, cycle = state.queues[command.queue], -(-transfer.time // TICKS)
        if command.written and array_at(command.written, 1, PLACE)[0].cached:
            _invalidate(array_at(command.written, 1, PLACE)[0], transfer)
        if not command.stalls:
            _retire(state, queue, command.tag, entry, cycle)
        if command.reported:
            return int(cycle << EVENT_BITS | requester * ENTRIES + entry)
        if queue.watch < 0 or (queue.watch and not queue.busy & queue.watch):
            return int(cycle << EVENT_BITS | WATCHED + queue.number)


@inner
def _is_own(state: Record, queue: Record, place: int) -> bool:
    """Whether an allocation is a plain one in the local store of a queue's SPE."""
    allocation = array_at(place, 1, PLACE)[0]
    return bool(
        allocation.chip == state.chip and allocation.stop == state.bus.requesters[queue.requester].stop
    )


@inner
def _take_entry(queue: Record) -> int:
    while True:
        entry = int(queue.entry)
        queue.entry = entry + 1 if entry < queue.last_entry else queue.first_entry
        if not queue.live >> entry & 1:
            return entry


@inner
def _admit(
    state: Record, queue: Record, cycle: int, tag: int, options: int, route: Route, moved: Moved
) -> int:
    number, entry = queue.requester, _take_entry(queue)
    command, requester = state.commands[number * ENTRIES + entry], state.bus.requesters[number]
    transfer, bit = requester.transfers[entry], 1 << entry
    packets.aim(requester, transfer, route, options & LONE != 0)
    packets.fill(transfer, moved)
    command.stalls, command.reported, command.written = options & STALLS, 0, 0
    command.queue, command.tag, command.issued = queue.number, tag, cycle
    if options & BARRIER:
        queue.barrier[tag], queue.after[tag] = queue.entries[tag], queue.issued
    command.blockers = queue.barrier_all | (queue.entries[tag] if options & FENCE else queue.barrier[tag])
    if command.blockers:
        queue.held |= bit
    else:
        packets.start(state.bus, number, entry, cycle)
    queue.live |= bit
    queue.entries[tag] |= bit
    queue.busy |= 1 << tag
    queue.issued += 1
    queue.count += 1
    return int(number * ENTRIES + entry)


@inner
def _retire(state: Record, queue: Record, tag: int, entry: int, cycle: int) -> None:
    """Take a command off its queue, and start those that were held back for it alone."""
    number, others = queue.requester, ~(1 << entry)
    queue.live &= others
    queue.barrier_all &= others
    queue.barrier[tag] &= others
    queue.entries[tag] &= others
    queue.count -= 1
    if not queue.entries[tag]:
        queue.busy ^= 1 << tag
    held = queue.held
    while held:
        follower = lowest_bit(held)
        held &= held - 1
        command = state.commands[number * ENTRIES + follower]
        command.blockers &= others
        if not command.blockers:
            queue.held ^= 1 << follower
            packets.start(state.bus, number, follower, max(cycle, command.issued))


@inner
def _invalidate(place: Record, transfer: Record) -> None:
    """A put has landed, so the PPE's caches no longer have those lines."""
    entries = array_at(place.cached, (place.size // LINE + 1, 2), np.int64)
    for number in range(max(transfer.count, 1) if transfer.size else 0):
        _, far, size = packets.piece_of((transfer.size, transfer.pieces, transfer.count), number)
        start = transfer.remote + far - place.pointer
        for line in range(start // LINE, (start + size - 1) // LINE + 1):
            entries[line, 0] = entries[line, 1] = 0
