"""The memory controller, and the command bus's table of lines in use, in Numba.

The channel serves requests in order of arrival, so a next-free time describes it, and so it does each bank
and each line in the table. Lines are given by number: an address divided by the size of a line.
"""

import numpy as np

from cellsim.native.functions import Record, index, inner, layout

QUADWORD = 16
"""A write of fewer bytes than this is a read, a merge and a write."""
_TABLE_BITS = 9
_GOLDEN_RATIO = 0x61C8864680B583EB
"""The multiplier of Fibonacci hashing."""

CONTROLLER = layout(
    "partial_write bank_mask bank_busy turnaround batch free writing since_turn busy turns",
    # Each pair is for a read and for a write.
    line_time=(np.int64, 2),
    queue_time=(np.int64, 2),  # the time to serve a full queue
    data_time=(np.int64, 2),  # when the data may travel, from the start of service
    acknowledgement=(np.int64, 2),
    bytes=(np.int64, 2),
    bank_free=(np.int64, 256),
)
LINE_TABLE = layout("write_time", entries=(layout("line free"), 1 << _TABLE_BITS))


@inner
def serve(memory: Record, arrival: int, line: int, put: int, work: int) -> int:
    """Book `work` on the channel, and return when it begins. A busy bank holds up no other bank.

    A turnaround is multiplied in, because the host could not predict a branch on it.
    """
    turning = (put ^ memory.writing) * (memory.since_turn >= memory.batch - 1)
    memory.writing ^= turning
    memory.turns += turning
    memory.since_turn = (memory.since_turn + 1) * (1 - turning)
    begun = max(arrival, memory.free + turning * memory.turnaround)
    memory.free = begun + work
    memory.busy += work
    bank = index(line & memory.bank_mask)
    opened = max(arrival, memory.bank_free[bank])
    memory.bank_free[bank] = opened + memory.bank_busy
    return int(max(begun, opened))


@inner
def merge_time(memory: Record, size: int) -> int:
    """The channel's extra work for a write of `size` bytes that leaves the rest of its line as it is."""
    return int(memory.partial_write + (size < QUADWORD) * memory.line_time[0])


@inner
def take_line(table: Record, line: int, now: int, hold: int) -> int:
    """Hold a line for the time `hold`, and return when that starts: after the commands that came before.

    A line whose place in the table is in use for another line is not recorded.
    """
    entry = table.entries[index(line * _GOLDEN_RATIO >> 64 - _TABLE_BITS & (1 << _TABLE_BITS) - 1)]
    if entry.free > now:
        if entry.line != line:
            return now
        now = entry.free
    entry.line = line
    entry.free = now + hold
    return now
