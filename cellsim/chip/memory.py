"""The allocators of main memory and of a local store."""

import bisect
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cellsim.chip.buffer import Allocation, Buffer, Shape, Space, VectorClock, dense, element_type, extents_of
from cellsim.chip.bus.packets import LINE
from cellsim.chip.results import StoreContents
from cellsim.errors import CapacityError, InputError, ProgramError
from cellsim.machine import Machine
from cellsim.native.functions import address_of

_ADDRESS = operator.attrgetter("address")
_PLACE = operator.attrgetter("address", "size")


def whole_lines(size: int) -> int:
    """`size` rounded up to the 128 bytes in which all space is given out."""
    return -(-size // LINE) * LINE


def zeroed_lines(size: int) -> tuple[NDArray[np.uint8], int]:
    """Host bytes that start on a line, and their address. Their pages are not touched until they are used."""
    padded = np.zeros(size + LINE, np.uint8)
    start = -address_of(padded) % LINE
    return padded[start : start + size], address_of(padded) + start


def _check_request(name: str, shape: Shape, dtype: DTypeLike) -> tuple[tuple[int, ...], np.dtype[Any], int]:
    extents = extents_of(shape)
    kind = element_type(dtype)
    if min(extents) < 0:
        raise ProgramError(f"buffer {name!r} cannot have the shape {list(extents)}")
    return extents, kind, math.prod(extents) * kind.itemsize


def _holder(allocations: Iterable[Allocation], address: int) -> Allocation | None:
    return next((each for each in allocations if 0 <= address - each.address < len(each.data)), None)


class MainMemory:
    """Main memory, which costs the host only the pages that are used.

    Each unit allocates from an arena of its own, so that no address, and hence no memory bank, depends on the
    order in which the host runs the units. An arena is a range of effective addresses as long as the memory.
    The host shares the first arena with the PPE's first thread. All arenas together hold `memory.size` bytes.
    """

    def __init__(self, space: Space, size: int, running_rank: Callable[[], int | None]) -> None:
        self.space = space
        self._size = size
        self._arena_size = 1 << (size - 1).bit_length()  # a power of two, so every arena starts in bank 0
        self._running_rank = running_rank
        self._used_by_host = 0
        self._used_by_unit: Counter[int] = Counter()
        self._allocations: list[Allocation] = []  # kept, since commands in flight know only their addresses

    @property
    def free_bytes(self) -> int:
        """The bytes left to allocate. A running program is not told of what other units have allocated."""
        rank = self._running_rank()
        used = self._used_by_unit.total() if rank is None else self._used_by_unit[rank]
        return max(self._size - self._used_by_host - used, 0)

    def alloc(
        self, name: str, shape: Shape, dtype: DTypeLike = np.float64, *, volatile: bool = False
    ) -> Buffer:
        """A buffer of zeros that starts on a 128-byte line. Units synchronise through `volatile` ones."""
        extents, kind, size = _check_request(name, shape, dtype)
        free = max(self._size - self._used_by_host - self._used_by_unit.total(), 0)
        if size > free:
            cause = (
                f"{name!r} needs {size:,} bytes of main memory, but only {free:,} of {self._size:,} are free"
            )
            raise CapacityError(cause, "memory.size", self._size + size - free)
        try:
            data, pointer = zeroed_lines(size)
        except MemoryError:
            raise InputError(
                f"{name!r} needs {size:,} bytes, which is more than this host can give"
            ) from None
        allocation = Allocation(name, self.space, self._take(whole_lines(size)), data, pointer, volatile)
        bisect.insort(self._allocations, allocation, key=_ADDRESS)
        return dense(allocation, pointer, kind, extents)

    def allocation_at(self, address: int) -> Allocation | None:
        """The allocation that holds the byte at an address."""
        following = bisect.bisect_right(self._allocations, address, key=_ADDRESS)
        return _holder(self._allocations[following - 1 : following], address)

    def _take(self, size: int) -> int:
        """Take the next `size` bytes of the caller's arena, and return their address."""
        rank = self._running_rank()
        arena = rank or 0
        address = arena * self._arena_size + self._used_by_host + self._used_by_unit[arena]
        if rank is None:
            self._used_by_host += size
        else:
            self._used_by_unit[rank] += size
        return address


class _Block(NamedTuple):
    address: int
    size: int
    label: str
    allocation: Allocation | None


class LocalStore:
    """One SPE's local store, which its code, stack and buffers share."""

    def __init__(self, space: Space, machine: Machine) -> None:
        self.space = space
        self._size = machine.spe.local_store
        self.bytes, self._pointer = zeroed_lines(self._size)
        stack = whole_lines(machine.spe.stack)
        self._blocks = [
            _Block(0, whole_lines(machine.spe.program), "program", None),
            _Block(self._size - stack, stack, "stack", None),
        ]
        self._at_start = list(self._blocks)
        self._fullest = list(self._blocks)
        self._least_free = self.free_bytes
        self._whole: dict[bool, Allocation] = {}
        """While machine code has the store, all of it as a plain and as a volatile allocation."""
        self.exposed_from = math.inf
        """The first cycle at which another unit has reached for the store of the present machine code."""

    @property
    def free_bytes(self) -> int:
        """The bytes left, in all gaps together."""
        return self._size - sum(block.size for block in self._blocks)

    def alloc(self, name: str, shape: Shape, dtype: DTypeLike, volatile: bool) -> Buffer:
        """A buffer of zeros in the first gap that is large enough."""
        extents, kind, size = _check_request(name, shape, dtype)
        label = f"buffer {name!r}"
        address = self._find_gap(label, size)
        data = self.bytes[address : address + size]
        data.fill(0)
        allocation = Allocation(name, self.space, address, data, self._pointer + address, volatile)
        self._insert(_Block(allocation.address, whole_lines(size), label, allocation))
        return dense(allocation, allocation.pointer, kind, extents)

    def reserve(self, label: str, size: int) -> int:
        """Set aside room for the code of a `kernel NAME` or an `overlay of NAMES`, and give its address."""
        address = self._find_gap(label, size)
        self._insert(_Block(address, whole_lines(size), label, None))
        return address

    def take_whole(self, program: str, size: int) -> Buffer:
        """Give all of an empty store, as zeros, to machine code of `size` bytes."""
        self.bytes.fill(0)
        self._whole = {
            volatile: Allocation("local store", self.space, 0, self.bytes, self._pointer, volatile)
            for volatile in (False, True)
        }
        self._blocks = [_Block(0, whole_lines(size), f"kernel {program}", None)]
        if self._fullest == self._at_start:
            self._least_free = self._size + 1
        return self.whole()

    def whole(self, volatile: bool = False) -> Buffer:
        """All the bytes of a store that machine code has taken."""
        return dense(self._whole[volatile], self._pointer, np.dtype(np.uint8), (self._size,))

    @property
    def released(self) -> VectorClock | None:
        """The joined vector clocks of those who have written to the store of machine code as volatile."""
        return self._whole[True].released

    def expose(self, cycle: int) -> None:
        """Note that from `cycle` on another unit may use the store."""
        self.exposed_from = min(self.exposed_from, cycle)

    def allocation_at(self, address: int, volatile: bool) -> Allocation | None:
        """The allocation that holds the byte at an address. `volatile` chooses that of machine code."""
        if self._whole:
            return _holder([self._whole[volatile]], address)
        return _holder((block.allocation for block in self._blocks if block.allocation), address)

    def free(self, allocation: Allocation) -> None:
        """Give back a buffer's room. Any later use of the buffer is an error."""
        self._update_fullest()
        self._blocks = [block for block in self._blocks if block.allocation is not allocation]
        allocation.free()

    def clear(self) -> list[Allocation]:
        """Free all that a program has put in the store, and return its buffers."""
        self._update_fullest()
        allocations = [block.allocation for block in self._blocks if block.allocation]
        allocations += self._whole.values()
        for allocation in allocations:
            allocation.free()
        self._whole = {}
        self.exposed_from = math.inf
        self._blocks = list(self._at_start)
        return allocations

    def fullest(self) -> StoreContents:
        """The contents of the store at the first moment when it was fullest."""
        self._update_fullest()
        code: dict[str, int] = {}
        buffers: dict[str, int] = {}
        for block in self._fullest:
            if block.size and block not in self._at_start:
                table = buffers if block.allocation else code
                name = block.allocation.name if block.allocation else block.label.removeprefix("kernel ")
                table[name] = table.get(name, 0) + block.size
        program, stack = (block.size if block in self._fullest else 0 for block in self._at_start)
        return StoreContents(program, stack, code, buffers)

    def _update_fullest(self) -> None:
        if (free := self.free_bytes) < self._least_free:
            self._fullest = list(self._blocks)
            self._least_free = free

    def _insert(self, block: _Block) -> None:
        bisect.insort(self._blocks, block, key=_PLACE)

    def _find_gap(self, label: str, size: int) -> int:
        end = 0
        for address, length, _, _ in self._blocks:
            if address - end >= size:
                return end
            end = address + length
        largest = max((b.address - a.address - a.size for a, b in pairwise(self._blocks)), default=0)
        gaps = f", at most {largest:,} in one piece" if largest < self.free_bytes else ""
        held = ", ".join(f"{block.label} {block.size:,}" for block in self._blocks)
        raise ProgramError(
            f"{self.space.owner}: local store overflow: {label} needs {size:,} bytes, but "
            f"{self.free_bytes:,} of {self._size:,} are free{gaps}. It holds: {held}"
        )
