"""The PPE's two data caches and its store queue, as LLVM code that is copied into each of its kernels.

Both caches are set-associative and replace the least recently used line. Level 1 writes through, and does not
fetch a line for a store. Level 2 does, and writes it back. Level 2 holds every line that level 1 holds.

A hit must cost the host little, so no tags are searched. Each allocation has a *line table* with two words
for each line: the time of its last use in each level, or 0 if it is absent. A cache's way points to the entry
of the line that it holds, and only a miss looks at the ways. To invalidate a line is to clear its entry.

Time here is an estimate, since a kernel's cycles are known only when it ends. It advances by one for each
operation of the source, and by each stall.
"""

import functools
from collections.abc import Callable
from enum import IntEnum

import llvmlite.binding as llvm

from cellsim.native import jit

LINE_BITS = 7
ENTRY_BYTES = 16
_STORE_BITS = 8
RECENT_STORES = 1 << _STORE_BITS
"""The slots of the hash table that stands for the store queue. Each holds an address and a time."""


class State(IntEnum):
    """The words of the caches' state. The first five count what accesses have cost beyond level-1 hits."""

    L1_MISSES = 0
    STREAMED = 1
    BLOCKING = 2
    WRITTEN_BACK = 3
    STORE_STALLS = 4
    NOW = 5
    L2_LATENCY = 6
    LOAD_HIT_STORE = 7
    L1 = 8
    """Three words for each level: its sets, the ways of a set, and the address of the array of all ways."""
    L2 = 11
    NO_LINE = 14
    """An entry of no line. A way holds its entry's distance from this one, so a way of 0 is empty."""
    STORES = 16


class Header(IntEnum):
    """The words that describe a line table to a kernel."""

    STATE = 0
    """The address of the caches' state."""
    TO_SIMULATED = 1
    """What to add to a host address in the allocation to get the simulated one."""
    ENTRIES = 2
    """Where the entry of line 0 of main memory would be. The table has a spare entry at each end."""


# In all functions, `state` and `entries` are host addresses, and `address` is a simulated one.
LIBRARY = f"""
define i64* @word(i64 %base, i64 %number) alwaysinline {{
    %words = inttoptr i64 %base to i64*
    %word = getelementptr i64, i64* %words, i64 %number
    ret i64* %word
}}

define i64 @read(i64 %base, i64 %number) alwaysinline {{
    %word = call i64* @word(i64 %base, i64 %number)
    %value = load i64, i64* %word
    ret i64 %value
}}

define void @write(i64 %base, i64 %number, i64 %value) alwaysinline {{
    %word = call i64* @word(i64 %base, i64 %number)
    store i64 %value, i64* %word
    ret void
}}

define void @count(i64 %state, i64 %counter, i64 %amount) alwaysinline {{
    %old = call i64 @read(i64 %state, i64 %counter)
    %new = add i64 %old, %amount
    call void @write(i64 %state, i64 %counter, i64 %new)
    ret void
}}

define i64 @entry_of(i64 %entries, i64 %address) alwaysinline {{
    %line = lshr i64 %address, {LINE_BITS}
    %offset = mul i64 %line, {ENTRY_BYTES}
    %entry = add i64 %entries, %offset
    ret i64 %entry
}}

; Put a line in a way of its set, and give the entry of the line that was there. A line that was invalidated
; takes its old way, so that no set holds it twice. `cache` is State.L1 or State.L2, and `level` is 0 or 1.
define i64 @replace(i64 %state, i64 %cache, i64 %level, i64 %entry, i64 %address) alwaysinline {{
start:
    %geometry_word = call i64* @word(i64 %state, i64 %cache)
    %geometry = ptrtoint i64* %geometry_word to i64
    %sets = call i64 @read(i64 %geometry, i64 0)
    %ways = call i64 @read(i64 %geometry, i64 1)
    %all_ways = call i64 @read(i64 %geometry, i64 2)
    %no_line = add i64 %state, {8 * State.NO_LINE}
    %line = lshr i64 %address, {LINE_BITS}
    %mask = sub i64 %sets, 1
    %masked = and i64 %line, %mask
    %other_bits = and i64 %sets, %mask
    %is_power_of_two = icmp eq i64 %other_bits, 0
    br i1 %is_power_of_two, label %search, label %divide
divide:
    %remainder = urem i64 %line, %sets
    br label %search
search:
    %set = phi i64 [%masked, %start], [%remainder, %divide]
    %first = mul i64 %set, %ways
    %end = add i64 %first, %ways
    br label %compare
compare:
    %way = phi i64 [%first, %search], [%next, %compare]
    %best = phi i64 [%first, %search], [%victim_way, %compare]
    %best_time = phi i64 [{2**63 - 1}, %search], [%oldest, %compare]
    %distance = call i64 @read(i64 %all_ways, i64 %way)
    %held = add i64 %no_line, %distance
    %used = call i64 @read(i64 %held, i64 %level)
    %is_same = icmp eq i64 %held, %entry
    %same = zext i1 %is_same to i64
    %time = sub i64 %used, %same
    %is_older = icmp slt i64 %time, %best_time
    %oldest = select i1 %is_older, i64 %time, i64 %best_time, !unpredictable !{{}}
    %victim_way = select i1 %is_older, i64 %way, i64 %best, !unpredictable !{{}}
    %next = add i64 %way, 1
    %more = icmp ult i64 %next, %end
    br i1 %more, label %compare, label %found
found:
    %old_distance = call i64 @read(i64 %all_ways, i64 %victim_way)
    %new_distance = sub i64 %entry, %no_line
    call void @write(i64 %all_ways, i64 %victim_way, i64 %new_distance)
    %victim = add i64 %no_line, %old_distance
    ret i64 %victim
}}

; Bring a line from memory into level 2. The low bit of a time in level 2 says that the line is dirty.
define void @fetch(i64 %state, i64 %entry, i64 %address, i64 %counter) noinline {{
    %victim = call i64 @replace(i64 %state, i64 {State.L2}, i64 1, i64 %entry, i64 %address)
    %used = call i64 @read(i64 %victim, i64 1)
    %dirty = and i64 %used, 1
    call void @count(i64 %state, i64 {State.WRITTEN_BACK}, i64 %dirty)
    call void @count(i64 %state, i64 %counter, i64 1)
    call void @write(i64 %victim, i64 0, i64 0)
    call void @write(i64 %victim, i64 1, i64 0)
    ret void
}}

; Bring a line into level 1, and give the time afterwards. A miss to memory overlaps with others only if
; it continues a walk: the load is sequential, and the line before or after it is in level 2.
define i64 @miss(i64 %state, i64 %entry, i64 %address, i64 %now, i1 %is_sequential) noinline {{
start:
    %used = call i64 @read(i64 %entry, i64 1)
    %is_absent = icmp eq i64 %used, 0
    br i1 %is_absent, label %memory, label %fill
memory:
    %before = call i64 @read(i64 %entry, i64 -1)
    %after = call i64 @read(i64 %entry, i64 3)
    %neighbours = or i64 %before, %after
    %has_neighbour = icmp ne i64 %neighbours, 0
    %is_streamed = and i1 %is_sequential, %has_neighbour
    %counter = select i1 %is_streamed, i64 {State.STREAMED}, i64 {State.BLOCKING}
    call void @fetch(i64 %state, i64 %entry, i64 %address, i64 %counter)
    br label %fill
fill:
    %dirty = and i64 %used, 1
    %shifted = shl i64 %now, 1
    %time = or i64 %shifted, %dirty
    call void @write(i64 %entry, i64 1, i64 %time)
    %victim = call i64 @replace(i64 %state, i64 {State.L1}, i64 0, i64 %entry, i64 %address)
    call void @write(i64 %victim, i64 0, i64 0)
    call void @count(i64 %state, i64 {State.L1_MISSES}, i64 1)
    %latency = call i64 @read(i64 %state, i64 {State.L2_LATENCY})
    %later = add i64 %now, %latency
    ret i64 %later
}}

; A load at the time `now`. It gives the time afterwards, as the next two functions do.
define i64 @load(i64 %state, i64 %entries, i64 %address, i64 %now, i1 %is_sequential) alwaysinline {{
start:
    %entry = call i64 @entry_of(i64 %entries, i64 %address)
    %used = call i64 @read(i64 %entry, i64 0)
    %is_absent = icmp eq i64 %used, 0
    br i1 %is_absent, label %absent, label %present, !prof !{{!"branch_weights", i32 1, i32 100}}
absent:
    %later = call i64 @miss(i64 %state, i64 %entry, i64 %address, i64 %now, i1 %is_sequential)
    br label %present
present:
    %time = phi i64 [%now, %start], [%later, %absent]
    call void @write(i64 %entry, i64 0, i64 %time)
    ret i64 %time
}}

define i64 @store(i64 %state, i64 %entries, i64 %address, i64 %now) alwaysinline {{
start:
    %entry = call i64 @entry_of(i64 %entries, i64 %address)
    %used = call i64 @read(i64 %entry, i64 1)
    %is_absent = icmp eq i64 %used, 0
    br i1 %is_absent, label %absent, label %present, !prof !{{!"branch_weights", i32 1, i32 100}}
absent:
    call void @fetch(i64 %state, i64 %entry, i64 %address, i64 {State.STREAMED})
    br label %present
present:
    %shifted = shl i64 %now, 1
    %dirty = or i64 %shifted, 1
    call void @write(i64 %entry, i64 1, i64 %dirty)
    ret i64 %now
}}

define i64 @slot_of(i64 %state, i64 %address) alwaysinline {{
    %mixed = mul i64 %address, {0x9E3779B97F4A7C15 >> 2}
    %hash = lshr i64 %mixed, {64 - _STORE_BITS}
    %offset = mul i64 %hash, 16
    %stores = add i64 %state, {8 * State.STORES}
    %slot = add i64 %stores, %offset
    ret i64 %slot
}}

; Note when a store will have left the store queue.
define i64 @enqueue(i64 %state, i64 %address, i64 %now) alwaysinline {{
    %slot = call i64 @slot_of(i64 %state, i64 %address)
    %stay = call i64 @read(i64 %state, i64 {State.LOAD_HIT_STORE})
    %leaves = add i64 %now, %stay
    call void @write(i64 %slot, i64 0, i64 %address)
    call void @write(i64 %slot, i64 1, i64 %leaves)
    ret i64 %now
}}

; Load-hit-store: a load waits until a store to its address has left the store queue.
define i64 @await_store(i64 %state, i64 %address, i64 %now) alwaysinline {{
start:
    %slot = call i64 @slot_of(i64 %state, i64 %address)
    %stored = call i64 @read(i64 %slot, i64 0)
    %leaves = call i64 @read(i64 %slot, i64 1)
    %is_same = icmp eq i64 %stored, %address
    %end = select i1 %is_same, i64 %leaves, i64 0, !unpredictable !{{}}
    %is_queued = icmp sgt i64 %end, %now
    br i1 %is_queued, label %wait, label %go, !prof !{{!"branch_weights", i32 1, i32 100}}
wait:
    %stall = sub i64 %end, %now
    call void @count(i64 %state, i64 {State.STORE_STALLS}, i64 %stall)
    ret i64 %end
go:
    ret i64 %now
}}
"""

_ACCESS = f"""
define i64 @{jit.ENTRY}(i64 %header, i64 %address, i64 %is_store) {{
start:
    %state = call i64 @read(i64 %header, i64 {Header.STATE})
    %entries = call i64 @read(i64 %header, i64 {Header.ENTRIES})
    %last = call i64 @read(i64 %state, i64 {State.NOW})
    %now = add i64 %last, 1
    %stores = icmp ne i64 %is_store, 0
    br i1 %stores, label %to_memory, label %from_memory
to_memory:
    %stored = call i64 @store(i64 %state, i64 %entries, i64 %address, i64 %now)
    br label %done
from_memory:
    %loaded = call i64 @load(i64 %state, i64 %entries, i64 %address, i64 %now, i1 false)
    br label %done
done:
    %time = phi i64 [%stored, %to_memory], [%loaded, %from_memory]
    call void @write(i64 %state, i64 {State.NOW}, i64 %time)
    %l1_misses = call i64 @read(i64 %state, i64 {State.L1_MISSES})
    %streamed = call i64 @read(i64 %state, i64 {State.STREAMED})
    %misses = or i64 %l1_misses, %streamed
    ret i64 %misses
}}
"""


@functools.cache
def access_function() -> Callable[[int, int, bool], int]:
    """One access outside a kernel: `access(header, address, is_store)`. It gives 0 if nothing has missed."""
    text = LIBRARY + _ACCESS
    return jit.load("the PPE's caches", text, [jit.WORD] * 3, lambda: llvm.parse_assembly(text))
