"""The MFCs' command queues, in Numba: their depths, tags, fences and barriers.

An ordinary get or put lives here alone, from `copy` until it retires, and costs Python one call. Any other
command comes in by `enqueue`, and Python is told when it finishes.
"""

import numpy as np

from cellsim.chip import packets, shadow
from cellsim.chip.buffer import PLACE
from cellsim.chip.native import Record, array_at, compiled, inner, layout, lowest_bit
from cellsim.chip.packets import BUS, ENTRIES, LINE, REQUESTERS, TICKS
from cellsim.chip.rules import rule_broken_by
from cellsim.chip.shadow import CLEAR, READ, SHADOW, TAGS, WRITE

SPU_QUEUE, PROXY_QUEUE, INNER_QUEUE = range(3)
"""A requester's queues. The last is for atomics and cache misses, which no program sees as commands."""
FENCE, BARRIER, LONE, STALLS = 1, 2, 4, 8
"""Options of a command."""
DONE, NO_ROOM, UNUSUAL = range(3)
"""Outcomes of `copy`."""
EVENT_BITS = 12
WATCHED = REQUESTERS * ENTRIES
"""An event is a command's id, 64 x its requester + its entry; or this + the number of a watched queue."""

QUEUE = layout(
    "busy issued count "  # a bit for each tag that has commands; the last serial; the commands that it holds
    "watch "  # Python waits until these tags are done; if negative, for any command
    "after_all number requester depth unit lanes "  # `after_all` is the serial before the last barrier command
    "live held barrier_all",  # masks of entries: all, those held back, and those before the barrier command
    after=(np.int64, TAGS + 1),  # by tag: the serial before its last barrier,
    barrier=(np.int64, TAGS + 1),  # the entries before that barrier,
    entries=(np.int64, TAGS + 1),  # and all its entries
)
_COMMAND = layout("queue tag issued blockers reported stalls written")
STATE = layout(
    "shadow chip",  # the race checker's state, or 0; and the mark of this chip's allocations
    used=(np.int64, REQUESTERS),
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
) -> int:
    """Check and enqueue a get or put, unless it needs Python's attention. A size of -1 means not contiguous."""
    state = array_at(address, 1, STATE)[0]
    queue, near, far = (
        state.queues[number],
        array_at(local_place, 1, PLACE)[0],
        array_at(remote_place, 1, PLACE)[0],
    )
    if (
        near.chip != state.chip
        or far.chip != state.chip
        or near.stop != state.bus.requesters[queue.requester].stop
    ):
        return UNUSUAL
    if size != remote_size or size < 0 or rule_broken_by(size, local, remote) or not 0 <= tag < TAGS:
        return UNUSUAL
    if queue.count >= queue.depth:
        return NO_ROOM
    if state.shadow:
        checker = array_at(state.shadow, 1, SHADOW)[0]
        after = queue.issued if options else queue.after[tag]
        shadow.sign(checker, queue.unit, queue.lanes + tag, queue.issued + 1, after, queue.after_all, site)
        kinds = (READ, WRITE) if put else (WRITE, READ)
        if (
            shadow.both_ends(
                checker, kinds[0], local_place, local, kinds[1], remote_place, remote, size, 0, 0
            )
            != CLEAR
        ):
            return UNUSUAL
    far_address = far.address + remote - far.pointer
    command = _admit(state, queue, cycle, tag, options, put, far.stop, local, remote, far_address, size, 0, 0)
    state.commands[command].written = remote_place if put and far.stop == packets.MEMORY_STOP else 0
    return DONE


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
    queue = state.queues[number]
    command = _admit(
        state, queue, cycle, tag, options, put, peer, local, remote, far_address, size, pieces, count
    )
    state.commands[command].reported = 1
    return command


@compiled
def resume(address: int, command: int, cycle: int, options: int, size: int, pieces: int, count: int) -> int:
    """Let a stalled list go on with its next stretch."""
    state = array_at(address, 1, STATE)[0]
    requester, entry = divmod(command, ENTRIES)
    state.commands[command].stalls = options & STALLS
    packets.fill(state.bus.requesters[requester].transfers[entry], size, pieces, count)
    packets.start(state.bus, requester, entry, cycle)
    return DONE


@compiled
def advance(address: int, limit: int) -> int:
    """Run the bus up to cycle `limit`, or until an event. Return its cycle and the event, packed, or -1."""
    state = array_at(address, 1, STATE)[0]
    while True:
        requester, entry = packets.next_finished(state.bus, limit)
        if entry < 0:
            return -1
        command, transfer = (
            state.commands[requester * ENTRIES + entry],
            state.bus.requesters[requester].transfers[entry],
        )
        queue, cycle = state.queues[command.queue], -(-transfer.time // TICKS)
        if command.written:
            _invalidate(array_at(command.written, 1, PLACE)[0], transfer.remote, transfer.size)
        if not command.stalls:
            _retire(state, queue, command.tag, entry, cycle)
        if command.reported:
            return int(cycle << EVENT_BITS | requester * ENTRIES + entry)
        if queue.watch < 0 or (queue.watch and not queue.busy & queue.watch):
            return int(cycle << EVENT_BITS | WATCHED + queue.number)


@inner
def _admit(
    state: Record,
    queue: Record,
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
    number, entry = queue.requester, lowest_bit(~state.used[queue.requester])
    command, requester = state.commands[number * ENTRIES + entry], state.bus.requesters[number]
    transfer, bit = requester.transfers[entry], 1 << entry
    packets.aim(requester, transfer, put, peer, local, remote, far_address)
    packets.fill(transfer, size, pieces, count)
    transfer.lone, command.stalls, command.reported, command.written = options & LONE, options & STALLS, 0, 0
    command.queue, command.tag, command.issued = queue.number, tag, cycle
    if options & BARRIER:
        queue.barrier[tag], queue.after[tag] = queue.entries[tag], queue.issued
    command.blockers = queue.barrier_all | (queue.entries[tag] if options & FENCE else queue.barrier[tag])
    if command.blockers:
        queue.held |= bit
    else:
        packets.start(state.bus, number, entry, cycle)
    state.used[number] |= bit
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
    state.used[number] &= others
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
def _invalidate(place: Record, pointer: int, size: int) -> None:
    """A put has landed in main memory, so the PPE's caches no longer have those lines."""
    if place.cached and size:
        first, last = (pointer - place.pointer) // LINE, (pointer - place.pointer + size - 1) // LINE
        entries = array_at(place.cached, (last + 1, 2), np.int64)
        for line in range(first, last + 1):
            entries[line, 0] = entries[line, 1] = 0
