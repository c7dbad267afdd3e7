"""The race checker's shadow memory, which is its record of past accesses, in Numba.

Work happens in strands: each unit is a strand, and so is each tag of each DMA queue. The work of a strand has
serial numbers, and a unit's vector clock says how far it knows each strand to have finished. Two accesses
race if they share a byte, one of them writes, and neither happens before the other by the vector clocks.

Each page of an allocation has a linked list of accesses. A new access drops those that it makes redundant,
so the lists stay short however long the run is.
"""

import numpy as np

from cellsim.chip.buffer import DESCRIPTOR
from cellsim.chip.bus.packets import REQUESTERS, Payload, piece_of
from cellsim.native.functions import Record, array_at, compiled, inner, layout

READ, WRITE, IGNORE, SETTLE = range(4)
"""IGNORE marks bytes whose contents do not matter. SETTLE says that a stalled list is done with its bytes."""
TAGS = 32
"""Strands come in blocks of this many: first the units, then the tags of each queue."""
CLEAR = 0
FULL = -1
CROWDED = -2
"""Outcomes. Any other is the index of the past access with which the new one races."""
_LONGEST_PAGE_LIST = 32
_SMALLEST_PAGE_BITS = 10
_MOST_PAGES = 1 << 13
_LEAST_ROWS = 4

ACCESS = layout(
    "next low high "  # it lies within bytes [low, high) of its allocation,
    "origin width stride "  # in rows of `width` bytes, of which one starts at `origin`
    "kind strand serial site "
    "after after_all "  # a command starts after these serials, of its own tag and of all its queue's tags
    "seen_by seen_at"  # a second strand and serial that it also happens before, once settled
)
SHADOW = layout("pool size free unit descriptor", new=ACCESS, clocks=(np.int64, (REQUESTERS, TAGS * 33)))
"""`pool` holds `size` accesses, of which number 0 means none. `free` heads the list of unused ones."""


@compiled
def unit_access(state: int, unit: int, kind: int, site: int, descriptor: int, pointer: int, size: int) -> int:
    """`check_unit`, for Python."""
    return check_unit(array_at(state, 1, SHADOW)[0], unit, kind, site, descriptor, pointer, size)


@compiled
def unit_rows(
    state: int,
    unit: int,
    kind: int,
    site: int,
    descriptor: int,
    pointer: int,
    width: int,
    stride: int,
    rows: int,
) -> int:
    """As `unit_access`, for `rows` rows of `width` bytes."""
    shadow = array_at(state, 1, SHADOW)[0]
    set_accessor(shadow, unit, unit, shadow.clocks[unit, unit], 0, 0, site)
    return _access(shadow, descriptor, kind, pointer, width, stride, rows)


@compiled
def command_access(
    state: int,
    unit: int,
    strand: int,
    serial: int,
    after: int,
    after_all: int,
    site: int,
    put: int,
    settle: int,
    list_descriptor: int,
    elements: int,
    list_bytes: int,
    local_descriptor: int,
    local: int,
    remote_descriptor: int,
    remote: int,
    size: int,
    pieces: int,
    count: int,
) -> int:
    """`set_accessor` and `check_command`, for Python."""
    shadow = array_at(state, 1, SHADOW)[0]
    set_accessor(shadow, unit, strand, serial, after, after_all, site)
    dma_list = (list_descriptor, elements, list_bytes)
    ends = (local_descriptor, local, remote_descriptor, remote)
    return check_command(shadow, put, settle, dma_list, ends, (size, pieces, count))


@compiled
def forget(state: int, descriptor: int, pages: int) -> int:
    """Return the accesses of an allocation to the pool."""
    shadow = array_at(state, 1, SHADOW)[0]
    pool = array_at(shadow.pool, shadow.size, ACCESS)
    heads = array_at(array_at(descriptor, 1, DESCRIPTOR)[0].page_heads, pages, np.int32)
    for page in range(pages):
        while heads[page]:
            index = heads[page]
            heads[page] = pool[index].next
            _recycle(shadow, pool, index)
    return CLEAR


@compiled
def redistribute(state: int, descriptor: int, old_heads: int, pages: int) -> int:
    """Move an allocation's accesses from its old pages to its new. After FULL, it can be called again."""
    shadow = array_at(state, 1, SHADOW)[0]
    allocation = array_at(descriptor, 1, DESCRIPTOR)[0]
    pool = array_at(shadow.pool, shadow.size, ACCESS)
    heads = array_at(allocation.page_heads, 4 * pages, np.int32)
    waiting = array_at(old_heads, pages, np.int32)
    for old_page in range(pages):
        while waiting[old_page]:
            index = waiting[old_page]
            old = pool[index]
            while old.low < old.high:
                page = old.low >> allocation.page_bits
                made = shadow.free
                if not made:
                    return FULL
                shadow.free = pool[made].next
                pool[made] = old
                part = pool[made]
                part.high = min(old.high, page + 1 << allocation.page_bits)
                part.next = heads[page]
                heads[page] = made
                old.low = _first_byte(old, part.high)
                _tighten(part)
            waiting[old_page] = old.next
            _recycle(shadow, pool, index)
    return CLEAR


@inner
def _recycle(shadow: Record, pool: Record, index: int | np.int64) -> None:
    """Return an access to the pool."""
    pool[index].next = shadow.free
    shadow.free = index


@inner
def set_accessor(
    shadow: Record, unit: int, strand: int, serial: int, after: int, after_all: int, site: int
) -> None:
    """Set the unit, strand and site of the accesses that follow."""
    new = shadow.new
    shadow.unit = unit
    new.strand = strand
    new.serial = serial
    new.site = site
    new.after = after
    new.after_all = after_all
    new.seen_by = -1


@inner
def check_unit(
    shadow: Record, unit: int, kind: int, site: int, descriptor: int, pointer: int, size: int
) -> int:
    """Check and record what a unit itself does to `size` bytes of an allocation."""
    set_accessor(shadow, unit, unit, shadow.clocks[unit, unit], 0, 0, site)
    return _access(shadow, descriptor, kind, pointer, size, size, 1)


@inner
def check_command(
    shadow: Record,
    put: int,
    settle: int,
    dma_list: tuple[int, int, int],
    ends: tuple[int, int, int, int],
    payload: Payload,
) -> int:
    """Check and record a command's list and both its ends. A descriptor of 0 is left out."""
    descriptor, pointer, size = dma_list
    outcome = (
        _access(shadow, descriptor, SETTLE if settle else READ, pointer, size, size, 1)
        if descriptor
        else CLEAR
    )
    for end in range(2):
        descriptor = ends[2 * end]
        pointer = ends[2 * end + 1]
        number = 0
        kind = WRITE if end == put else READ
        if settle:
            kind = SETTLE
        while descriptor and outcome == CLEAR and number < max(payload[2], 1):
            start, width, stride, rows = _strided_run(payload, number, end)
            outcome = _access(shadow, descriptor, kind, pointer + start, width, stride, rows)
            number += rows
    return outcome


@inner
def _strided_run(payload: Payload, first: int, end: int) -> tuple[int, int, int, int]:
    """Pieces from `first` on that are evenly spaced rows at one end: their start, width, stride and count.

    Rows with gaps must be the whole list. In a gather, any two pieces of one size would pass for such rows,
    with a stride that no later access shares, and so would never be dropped.
    """
    piece = piece_of(payload, first)
    start = piece[end]
    width = piece[2]
    stride = width
    rows = 1
    while first + rows < payload[2]:
        piece = piece_of(payload, first + rows)
        step = piece[end] - start if rows == 1 and first == 0 else stride
        if piece[2] != width or step < width or piece[end] != start + rows * step:
            break
        stride = step
        rows = rows + 1
    if stride != width and rows < max(payload[2], _LEAST_ROWS):
        return start, width, width, 1
    return start, width, stride, rows


@compiled
def _access(
    shadow: Record, descriptor: int, kind: int, pointer: int, width: int, stride: int, rows: int
) -> int:
    """Split an access by page. Repeating one is harmless, so the caller can make room and retry."""
    allocation = array_at(descriptor, 1, DESCRIPTOR)[0]
    new = shadow.new
    low = pointer - allocation.pointer
    bits = allocation.page_bits
    end = low + (rows - 1) * stride + width
    pool = array_at(shadow.pool, shadow.size, ACCESS)
    heads = array_at(allocation.page_heads, (end >> bits) + 1, np.int32)
    divisible = bits > _SMALLEST_PAGE_BITS and 4 * (allocation.size >> bits) <= _MOST_PAGES
    shadow.descriptor = descriptor
    new.kind = kind
    new.origin = low
    new.width = width
    while low < end:
        page = low >> bits
        new.low = low
        new.high = min(end, page + 1 << bits)
        new.stride = stride
        low = _first_byte(new, new.high)
        _tighten(new)
        outcome = _check_page(shadow, pool, heads, page, divisible)
        if outcome != CLEAR:
            return outcome
    return CLEAR


@inner
def _tighten(access: Record) -> None:
    """End an access at its last byte, and call a single row contiguous, so that later ones can cover it."""
    if access.width != access.stride:
        access.high -= max((access.high - 1 - access.origin) % access.stride + 1 - access.width, 0)
        if _row_end(access, access.low) == access.high:
            access.stride = access.width


@inner
def _supersede(new: Record, old: Record) -> bool:
    """Take from `old` what `new` now stands for. Say whether nothing is left of it."""
    if _covers(new, old):
        return True
    if new.width == new.stride and old.width == old.stride:
        if new.low <= old.low:
            old.low = new.high
        elif new.high >= old.high:
            old.high = new.low
    return False


@inner
def _check_page(shadow: Record, pool: Record, heads: Record, page: int, divisible: bool) -> int:
    """Compare the new access with each past one of a page, and add it to them."""
    new = shadow.new
    previous = 0
    index = np.int64(heads[page])
    kept = 0
    while index:
        old = pool[index]
        following = old.next
        redundant = False
        if old.low < new.high and new.low < old.high:
            same = old.strand == new.strand and old.serial == new.serial
            if new.kind == SETTLE:
                if same:
                    old.seen_by = shadow.unit
                    old.seen_at = shadow.clocks[shadow.unit, shadow.unit]
            elif old.kind == IGNORE or new.kind == IGNORE:
                if old.kind == IGNORE and _covers(old, new):
                    return CLEAR
            elif same or _happens_before(shadow, old):
                redundant = new.kind >= old.kind and _supersede(new, old)
            elif old.kind == READ and new.kind == READ:
                redundant = old.strand == new.strand and old.serial < new.serial and _supersede(new, old)
            elif not _follows(old, new.strand, new.serial) and _conflict(pool, heads[page], old, new):
                return int(index)
        if redundant:
            if previous:
                pool[previous].next = following
            else:
                heads[page] = following
            _recycle(shadow, pool, index)
        else:
            previous = int(index)
            kept = kept + 1
        index = following
    if new.kind == SETTLE:
        return CLEAR
    if not shadow.free:
        return FULL
    index = shadow.free
    shadow.free = pool[index].next
    new.next = heads[page]
    pool[index] = new
    heads[page] = index
    return CROWDED if divisible and kept > _LONGEST_PAGE_LIST else CLEAR


@inner
def _happens_before(shadow: Record, old: Record) -> bool:
    """Whether `old` is sure to have finished when the new access starts."""
    if shadow.clocks[shadow.unit, old.strand] >= old.serial or _follows(shadow.new, old.strand, old.serial):
        return True
    return bool(old.seen_by >= 0 and shadow.clocks[shadow.unit, old.seen_by] >= old.seen_at)


@inner
def _follows(access: Record, strand: int, serial: int) -> bool:
    """Whether a fence or barrier holds `access` back until the command `serial` of `strand` has finished."""
    if access.strand == strand and access.after >= serial:
        return True
    return bool(access.strand // TAGS == strand // TAGS and access.after_all >= serial)


@inner
def _first_byte(access: Record, start: int) -> int:
    """The first byte at or after `start` that lies in one of the rows of `access`."""
    if access.width == access.stride:
        return start
    column = (start - access.origin) % access.stride
    return start if column < access.width else int(start + access.stride - column)


@inner
def _row_end(access: Record, byte: int) -> int:
    """Where the unbroken run of bytes of `access` that holds `byte` ends."""
    if access.width == access.stride:
        return int(access.high)
    return int(min(access.high, byte + access.width - (byte - access.origin) % access.stride))


@inner
def _covers(outer: Record, part: Record) -> bool:
    """True only if every byte of `part` is in `outer`."""
    if part.low < outer.low or part.high > outer.high:
        return False
    if outer.width == outer.stride:
        return True
    if part.width == part.stride:
        return bool(_first_byte(outer, part.low) == part.low and _row_end(outer, part.low) >= part.high)
    return bool(
        part.stride == outer.stride
        and (part.origin - outer.origin) % outer.stride + part.width <= outer.width
    )


@inner
def _conflict(pool: Record, first: int, one: Record, other: Record) -> bool:
    """Whether two accesses share a byte that no IGNORE in the list from `first` excuses."""
    byte = max(one.low, other.low)
    end = min(one.high, other.high)
    while byte < end:
        onward = max(_first_byte(one, byte), _first_byte(other, byte))
        index = np.int64(first)
        while onward == byte and index:
            mark = pool[index]
            if mark.kind == IGNORE and mark.low <= byte < mark.high and _first_byte(mark, byte) == byte:
                onward = _row_end(mark, byte)
            index = mark.next
        if onward == byte:
            return True
        byte = onward
    return False
