"""The MFCs' command queues, as compiled code: their depths, tags, fences and barriers.

An ordinary get, put or list lives here alone, from `copy` until it retires, and costs Python one call. Python
is told when a put to a volatile buffer finishes, and so it is of a program's other commands, which come in by
`enqueue`.
"""

import numpy as np

from cellsim.chip.buffer import DESCRIPTOR
from cellsim.chip.bus import controller, packets
from cellsim.chip.bus.packets import BUS, ENTRIES, LINE, REQUESTERS, TICKS, Endpoints, Payload
from cellsim.chip.dma.rules import SECTION, rule_broken_by, unroll
from cellsim.chip.races import shadow
from cellsim.chip.races.shadow import READ, SHADOW, TAGS
from cellsim.native.functions import Record, array_at, compiled, inner, layout, lowest_bit

QUEUE_KINDS = 3
SPU_QUEUE, PROXY_QUEUE, INTERNAL_QUEUE = range(QUEUE_KINDS)
"""A requester's queues. The last is for atomics and cache misses, which no program sees as commands."""
ENTRY_RANGES = range(40), range(40, 56), range(56, 62)
"""Each queue's entries. Their order breaks ties on the bus, so it must not depend on how far a unit has run
ahead of the bus. A queue therefore takes them in rotation, and where the next seems to be in use, its unit
synchronises before it skips that one."""
FENCE, BARRIER, BLOCKING, STALLS, BARRIER_COMMAND = 1, 2, 4, 8, 16
"""The bits of a command's options. `BARRIER` orders one tag, and a `BARRIER_COMMAND` orders all."""
SHORT_LIST = 256
"""The longest list for whose pieces each entry has room of its own."""
_PIECE_BYTES = packets.PIECE.itemsize
EVENT_BITS = 12
WATCHED = REQUESTERS * ENTRIES
"""An event is a command's id, which is 64 x its requester + its entry, or WATCHED + a queue's number."""
REFUSED, TAKEN = -2, WATCHED
"""What `copy` returns in place of a command's id."""

QUEUE = layout(
    "busy issued count "  # a bit for each tag in use; the last serial; the number of commands
    "watch "  # Python waits until these tags are done; if negative, for any command
    "after_all number requester depth unit first_strand "  # `after_all`: the serial before a barrier command
    "port_until "  # the cycle until which its commands use the local store's port, at the bus's full rate
    "entry first_entry last_entry "  # the one whose turn it is, and the ends of its range
    "live held barrier_all",  # masks of entries: all, those held back, and the last barrier command
    after=(np.int64, TAGS + 1),  # by tag: the serial before its last barrier,
    barrier=(np.int64, TAGS + 1),  # the entries before that barrier,
    entries=(np.int64, TAGS + 1),  # and all its entries
)
_COMMAND = layout("queue tag issued blockers reported stalls written")
STATE = layout(
    "shadow chip pieces",  # the race checker's state, or 0; the mark of this chip's allocations; short lists
    due=(np.int64, (1,)),  # the cycle of the bus's next step
    section=SECTION,
    queues=(QUEUE, QUEUE_KINDS * REQUESTERS),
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
    local_descriptor: int,
    local: int,
    size: int,
    remote_descriptor: int,
    remote: int,
    remote_size: int,
    list_descriptor: int,
    elements: int,
    length: int,
) -> int:
    """Check and enqueue a get or put, which is a list if there is a `list_descriptor`.

    Return TAKEN, or for a put to a volatile buffer the command's id, since its end is an event.

    Return REFUSED, and leave the command to Python, if it is illegal, races, finds the queue full or its next
    entry in use, or is a list that is long or stalls. The same goes for a volatile buffer, unless that is the
    remote end of a plain command and there is no race checker. A size of -1 stands for a buffer that is not
    contiguous.
    """
    state = array_at(address, 1, STATE)[0]
    queue = state.queues[number]
    allocation = array_at(remote_descriptor, 1, DESCRIPTOR)[0]
    if queue.count >= queue.depth or queue.live >> queue.entry & 1 or not 0 <= tag < TAGS or size < 0:
        return REFUSED
    if allocation.chip != state.chip or not _is_own(state, queue, local_descriptor):
        return REFUSED
    if allocation.volatile and (state.shadow or list_descriptor):
        return REFUSED
    pieces = count = 0
    if list_descriptor:
        if length > SHORT_LIST or local & 15 or elements & 7 or not _is_own(state, queue, list_descriptor):
            return REFUSED
        command = queue.requester * ENTRIES + queue.entry
        pieces = state.pieces + command * SHORT_LIST * _PIECE_BYTES
        section = state.section
        section.local_offset = section.done = 0
        if unroll(section, elements, length, pieces, size, remote_descriptor, remote) or section.stalls:
            return REFUSED
        size = section.size
        count = section.count
    elif size != remote_size or rule_broken_by(size, local, remote):
        return REFUSED
    if state.shadow:
        checker = array_at(state.shadow, 1, SHADOW)[0]
        after = queue.issued if options else queue.after[tag]
        if list_descriptor and shadow.check_unit(
            checker, queue.unit, READ, site, list_descriptor, elements, 8 * length
        ):
            return REFUSED
        shadow.set_accessor(
            checker, queue.unit, queue.first_strand + tag, queue.issued + 1, after, queue.after_all, site
        )
        dma_list = (list_descriptor, elements, 8 * length)
        ends = (local_descriptor, local, remote_descriptor, remote)
        if shadow.check_command(checker, put, 0, dma_list, ends, (size, pieces, count)):
            return REFUSED
    endpoints = put, allocation.stop, local, remote, allocation.address + remote - allocation.pointer
    command = _admit(state, queue, cycle, tag, options, endpoints, (size, pieces, count))
    state.commands[command].written = (
        remote_descriptor if put and allocation.stop == packets.MEMORY_STOP else 0
    )
    state.commands[command].reported = put & allocation.volatile
    return command if put & allocation.volatile else TAKEN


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
    remote_address: int,
    size: int,
    pieces: int,
    count: int,
) -> int:
    """Enqueue any command, for which there is room, and return its id. The end of a program's is an event."""
    state = array_at(address, 1, STATE)[0]
    endpoints = (put, peer, local, remote, remote_address)
    payload = (size, pieces, count)
    command = _admit(state, state.queues[number], cycle, tag, options, endpoints, payload)
    state.commands[command].reported = number % QUEUE_KINDS != INTERNAL_QUEUE
    return command


@compiled
def resume(address: int, command: int, cycle: int, stalls: int, size: int, pieces: int, count: int) -> int:
    """Let a stalled list go on with its next section."""
    state = array_at(address, 1, STATE)[0]
    requester, entry = divmod(command, ENTRIES)
    state.commands[command].stalls = stalls
    packets.set_payload(state.bus.requesters[requester].transfers[entry], (size, pieces, count))
    packets.start(state.bus, requester, entry, cycle)
    _note_due(state)
    return 0


@compiled
def take_line(address: int, line: int, cycle: int, hold: int) -> int:
    """`controller.take_line` in cycles, for an atomic command that is sent at `cycle`."""
    bus = array_at(address, 1, STATE)[0].bus
    latency = bus.command_latency[1]
    start = controller.take_line(bus.lines, line, cycle * TICKS + latency, hold * TICKS) - latency
    return int(-(-start // TICKS))


@compiled
def jitter(address: int, requester: int, cycle: int) -> int:
    """`packets.jitter`, for Python."""
    return packets.jitter(array_at(address, 1, STATE)[0].bus, requester, cycle)


@compiled
def advance(address: int, limit: int) -> int:
    """Run the bus up to cycle `limit`, or until an event. Return its cycle and the event, packed, or -1."""
    state = array_at(address, 1, STATE)[0]
    while True:
        requester, entry = packets.next_finished(state.bus, limit)
        if entry < 0:
            _note_due(state)
            return -1
        command = state.commands[requester * ENTRIES + entry]
        transfer = state.bus.requesters[requester].transfers[entry]
        queue = state.queues[command.queue]
        cycle = -(-transfer.time // TICKS)
        if command.written and array_at(command.written, 1, DESCRIPTOR)[0].cached:
            _invalidate(array_at(command.written, 1, DESCRIPTOR)[0], transfer)
        if not command.stalls:
            _retire(state, queue, command.tag, entry, cycle)
        _note_due(state)
        if command.reported:
            return int(cycle << EVENT_BITS | requester * ENTRIES + entry)
        if queue.watch < 0 or (queue.watch and not queue.busy & queue.watch):
            return int(cycle << EVENT_BITS | WATCHED + queue.number)


@inner
def _note_due(state: Record) -> None:
    state.due[0] = packets.next_step(state.bus)


@inner
def _is_own(state: Record, queue: Record, descriptor: int) -> bool:
    """Whether an allocation is a plain one in the local store of a queue's SPE."""
    allocation = array_at(descriptor, 1, DESCRIPTOR)[0]
    is_plain = allocation.chip == state.chip and not allocation.volatile
    return bool(is_plain and allocation.stop == state.bus.requesters[queue.requester].stop)


@inner
def _take_entry(queue: Record) -> int:
    while True:
        entry = int(queue.entry)
        queue.entry = entry + 1 if entry < queue.last_entry else queue.first_entry
        if not queue.live >> entry & 1:
            return entry


@inner
def _admit(
    state: Record, queue: Record, cycle: int, tag: int, options: int, endpoints: Endpoints, payload: Payload
) -> int:
    number = queue.requester
    entry = _take_entry(queue)
    command = state.commands[number * ENTRIES + entry]
    requester = state.bus.requesters[number]
    transfer = requester.transfers[entry]
    bit = 1 << entry
    packets.set_endpoints(requester, transfer, endpoints, options & BLOCKING != 0)
    packets.set_payload(transfer, payload)
    command.stalls = options & STALLS
    command.reported = 0
    command.written = 0
    command.queue = queue.number
    command.tag = tag
    command.issued = cycle
    if options & BARRIER:
        queue.barrier[tag] = queue.entries[tag]
        queue.after[tag] = queue.issued
    command.blockers = queue.barrier_all | (queue.entries[tag] if options & FENCE else queue.barrier[tag])
    if options & BARRIER_COMMAND:
        command.blockers = queue.live
        queue.barrier_all = bit
        queue.after_all = queue.issued
    if command.blockers:
        queue.held |= bit
    else:
        packets.start(state.bus, number, entry, cycle)
    queue.live |= bit
    queue.entries[tag] |= bit
    queue.busy |= 1 << tag
    lines = max(transfer.count, (transfer.size + LINE - 1) // LINE)
    queue.port_until = max(queue.port_until, cycle) + lines * state.bus.network.port_time // TICKS
    queue.issued += 1
    queue.count += 1
    _note_due(state)
    return int(number * ENTRIES + entry)


@inner
def _retire(state: Record, queue: Record, tag: int, entry: int, cycle: int) -> None:
    """Take a command off its queue, and start those that were held back for it alone."""
    number = queue.requester
    others = ~(1 << entry)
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
def _invalidate(allocation: Record, transfer: Record) -> None:
    """Remove from the PPE's caches the lines that a put has written."""
    entries = array_at(allocation.cached, (allocation.size // LINE + 1, 2), np.int64)
    for number in range(max(transfer.count, 1) if transfer.size else 0):
        _, offset, size = packets.piece_of((transfer.size, transfer.pieces, transfer.count), number)
        start = transfer.remote + offset - allocation.pointer
        for line in range(start // LINE, (start + size - 1) // LINE + 1):
            entries[line, 0] = entries[line, 1] = 0
