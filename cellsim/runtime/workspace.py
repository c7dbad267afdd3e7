"""Workspaces, with which one program runs on the PPE, in place, and on an SPE, through its local store.

Every array has its home in main memory, and a length that is a multiple of 16 bytes. On an SPE it is used

    resident    `keep` has found it room for the whole run
    streamed    `tiles` brings it through two buffers, for a kernel that walks it in order
    borrowed    `run` clears the local store for a kernel that indexes it at random, or else pages it
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip import Buffer, Spe, Unit
from cellsim.chip.buffer import byte_span
from cellsim.chip.memory import MainMemory
from cellsim.errors import CapacityError, ProgramError
from cellsim.kernels import Kernel, Vector64, kernel
from cellsim.machine import Machine
from cellsim.runtime.pager import LEAST_ROOM, RemoteCall, empty_table, gather, list_gather
from cellsim.runtime.steps import Operand, Plan
from cellsim.runtime.stream import Stream
from cellsim.runtime.transfers import (
    LARGEST_DMA,
    LINE,
    get_block,
    list_rows,
    put_block,
    round_up,
    shaped_like,
)

ALIGNMENT = 4
"""Arrays are padded to, and cut at, multiples of so many elements, which keeps every DMA aligned."""
Tiles = AsyncIterator[tuple[int, list[Buffer]]]

_DOUBLE = np.dtype(np.float64)
_BLOCK = itemgetter(0)
_TAG = 4
_LIST_LENGTH = 32
_LEAST_TILE = 2048
_MOST_CACHED_STEPS = 1024
_KEPT_COPIES = 16


def padded(count: int) -> int:
    """The length of an array that holds `count` elements."""
    return count + -count % ALIGNMENT if count > 0 else ALIGNMENT


def around(array: Buffer, index: int) -> Buffer:
    """The aligned group of a vector's elements, or of a matrix's columns, that holds `index`."""
    return _columns(array, index - index % ALIGNMENT, ALIGNMENT)


def _columns(array: Buffer, first: int, count: int) -> Buffer:
    span = slice(first, first + count)
    return array[span] if len(array.shape) == 1 else array[:, span]


def _numbers_of(array: Buffer) -> Buffer:
    """The bytes of a contiguous array as a vector of doubles."""
    flat = array if len(array.shape) == 1 else array.reshape(-1)
    return flat if flat.dtype is _DOUBLE else flat.view(np.float64)


async def _whole(operands: Sequence[Operand]) -> Tiles:
    """Whole arrays as the only tile."""
    yield 0, [*map(_BLOCK, operands)]


@kernel
def copy_numbers(target: Vector64, source: Vector64) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@dataclass(frozen=True)
class KernelSet:
    """The kernels that a program runs, grouped by how they reach their arrays. `+` joins two such sets."""

    streaming: tuple[Kernel, ...] = ()
    """Kernels that are only given tiles."""
    indexing: tuple[Kernel, ...] = ()
    """Kernels that also index a work vector at random, and are paged if that cannot be resident."""
    rare: tuple[Kernel, ...] = ()
    """Kernels that work on arrays in main memory now and then. They take turns in one overlay."""

    def __iter__(self) -> Iterator[Kernel]:
        return iter((*self.streaming, *self.indexing, *self.rare))

    def __add__(self, other: KernelSet) -> KernelSet:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return KernelSet(*(tuple(dict.fromkeys(mine + theirs)) for mine, theirs in pairs))


class Workspace:
    """A PPE thread's workspace, which is main memory itself. `open_workspace` makes the right kind."""

    def __init__(self, unit: Unit, memory: MainMemory, code: KernelSet, simd: bool) -> None:
        self.unit = unit
        self._memory = memory
        self._variants = {each: _variant(each, simd) for each in (*code, copy_numbers)}
        self.page_misses = 0

    @property
    def spare_bytes(self) -> int:
        """The bytes that `keep` and `local` can still give."""
        return 0

    def alloc(self, name: str, shape: int | tuple[int, int], dtype: DTypeLike = np.float64) -> Buffer:
        """A new array of zeros in main memory."""
        return self._memory.alloc(name, shape, dtype)

    def local(self, size: int) -> Buffer | None:
        """`size` bytes of the local store for the rest of the run, or None if there is no room."""
        return None

    async def keep(self, home: Buffer) -> Buffer:
        """What to use from now on in place of `home`: a resident copy if there is room, or else itself."""
        if (room := self.local(home.nbytes)) is None:
            return home
        await self.copy(room, home)
        return shaped_like(room, home)

    def run(self, code: Kernel, *arguments: Any) -> Awaitable[Any]:
        """Run a kernel on tiles and resident arrays, or on whole arrays wherever they are."""
        return self.unit.run(self._variants[code], *arguments)

    def tiles(self, *operands: Operand, beside: Buffer | None = None, backwards: bool = False) -> Tiles:
        """Cut arrays alike along their last axis, and give each tile's first index and its usable copies.

        An array may be a whole multiple as long as the first. `beside` is a vector that the kernel indexes:
        unless that is resident, the arrays are given whole, for `run` to page. Loops nest two deep, and must
        not be left early.
        """
        return _whole(operands)

    def reaches(self, array: Buffer) -> bool:
        """Whether a kernel can work on `array` where it is."""
        return True

    async def gather(self, vector: Buffer, indices: Buffer, width: int) -> Buffer:
        """What a kernel can read in place of `vector`, `width` elements from each of a tile of `indices`.

        The tile is renumbered to match. The result lasts until the next `gather`, or until `run` must borrow.
        """
        return vector

    def load(self, array: Buffer, index: int) -> Awaitable[Any]:
        """One element of a vector."""
        return self.unit.load(array, index)

    async def copy(self, target: Buffer, source: Buffer) -> None:
        """Copy the bytes of `source`. If the two overlap, `target` must start first."""
        if source.nbytes and target.pointer != source.pointer:
            await self.run(copy_numbers, _numbers_of(target), _numbers_of(source))


class LocalWorkspace(Workspace):
    """An SPE's workspace: its code, two streams, and a pool with the resident arrays at the bottom."""

    def __init__(
        self, spe: Spe, memory: MainMemory, code: KernelSet, simd: bool, rows: int, reserve: int
    ) -> None:
        super().__init__(spe, memory, code, simd)
        self._spe = spe
        self._name = spe.name
        self._load_code(code, rows, reserve)
        self._tile, pool = self._partition(spe.free_bytes - reserve)
        self._streams = [Stream(spe, 2, self._tile, list_length=_LIST_LENGTH, first_tag=n) for n in (0, 2)]
        self._staging = spe.alloc("transit", (self._tile // 2,), np.uint8)
        self._staged_groups: dict[np.dtype[Any], Buffer] = {}
        """The start of the staging buffer, as one aligned group of each type."""
        self._large_copies = lru_cache(_KEPT_COPIES)(_staged_parts)
        self._pool = spe.alloc("pool", (pool,), np.uint8)
        self._swap = memory.alloc(f"{spe.name}'s swap area", (pool,), np.uint8)
        self._used = self._cached_count = 0
        self._cached_plans: dict[Hashable, list[Plan]] = {}

    def _load_code(self, code: KernelSet, rows: int, reserve: int) -> None:
        spe = self._spe
        variants = self._variants

        def size(kernels: Sequence[Kernel]) -> list[int]:
            return [round_up(each.compile(spe.machine, "spu").code_bytes, LINE) for each in kernels]

        linked = [variants[each] for each in (*code.streaming, *code.indexing, copy_numbers)]
        linked += [list_rows, empty_table, list_gather]
        overlaid = [form for each in code.rare for form in (variants[each], variants[each].paged)]
        free = spe.free_bytes - reserve - sum(size(linked))
        self._pages_vectors = self._partition(free - max(size(overlaid), default=0))[1] < 8 * padded(rows)
        if self._pages_vectors:
            overlaid += [variants[each].paged for each in code.indexing]
        if (pool := self._partition(free - max(size(overlaid), default=0))[1]) < LEAST_ROOM:
            raise store_too_small(spe.machine, LEAST_ROOM - pool)
        spe.link(*linked)
        if overlaid:
            spe.overlay(*([each] for each in overlaid))

    @staticmethod
    def _partition(free: int) -> tuple[int, int]:
        """The bytes of a stream buffer and of the pool. They leave half a buffer for staging copies."""
        tile = min(max(round_up(free // 21, 2 * LINE), _LEAST_TILE), LARGEST_DMA)
        return tile, (free - tile // 2 - 2 * Stream.footprint(2, tile, _LIST_LENGTH)) // LINE * LINE

    @property
    def spare_bytes(self) -> int:
        # Where every solve borrows the pool, resident arrays would only be in the way.
        return 0 if self._pages_vectors else len(self._pool) - self._used

    def local(self, size: int) -> Buffer | None:
        if not 0 < size <= self.spare_bytes:
            return None
        start = self._used
        self._used = self._used + round_up(size, LINE)
        return self._pool[start : start + size]

    def run(self, code: Kernel, *arguments: Any) -> Awaitable[Any]:
        for position in code.arrays:
            if arguments[position].allocation.owner != self._name:
                return self._borrow(self._variants[code], arguments)
        return self._spe.run(self._variants[code], *arguments)

    async def _borrow(self, code: Kernel, arguments: Sequence[Any]) -> Any:
        pool = self._pool
        used = self._used
        call = RemoteCall(self._spe, code, arguments, _TAG)
        if call.size <= len(pool) - used:
            return await call.run_whole(pool[used:])
        await self.copy(self._swap[:used], pool[:used])
        call = RemoteCall(self._spe, code, [self._swapped(each) for each in arguments], _TAG)
        result = await (call.run_whole(pool) if call.size <= len(pool) else call.run_paged(pool))
        await self.copy(pool[:used], self._swap[:used])
        self.page_misses += call.misses
        return result

    def _swapped(self, argument: Any) -> Any:
        """Where an argument is while the pool is lent out."""
        if not isinstance(argument, Buffer) or argument.allocation is not self._pool.allocation:
            return argument
        return shaped_like(self._swap[argument.offset :], argument)

    def tiles(self, *operands: Operand, beside: Buffer | None = None, backwards: bool = False) -> Tiles:
        remote_bytes = remote_arrays = 0
        for operand in operands:
            block = operand[0]
            if block.allocation.owner != self._name:
                remote_bytes += block.nbytes
                remote_arrays += 1
        if not remote_arrays or (beside is not None and beside.allocation.owner != self._name):
            return _whole(operands)
        inner, outer = self._streams
        stream = inner if outer.is_busy else outer
        if stream.is_busy:
            raise ProgramError(f"{self._name}: loops over tiles nest two deep, and must not be left early")
        key = operands, stream, backwards
        if (plans := self._cached_plans.get(key)) is None:
            room = self._tile - LINE * (remote_arrays - 1)
            plans = _plan_tiles(stream, operands, room, remote_bytes, backwards)
            if operands[0].block.shape[-1] > ALIGNMENT:  # The same small groups seldom come together again.
                self._keep_plans(key, plans)
        return stream.follow(plans)

    def _keep_plans(self, key: Hashable, plans: list[Plan]) -> None:
        self._cached_count += len(plans)
        if self._cached_count > _MOST_CACHED_STEPS:
            self._cached_plans = {}
            self._cached_count = len(plans)
        self._cached_plans[key] = plans

    def reaches(self, array: Buffer) -> bool:
        return array.allocation.owner == self._name

    async def gather(self, vector: Buffer, indices: Buffer, width: int) -> Buffer:
        return await gather(self._spe, self._pool[self._used :], vector, indices, width, _TAG)

    def load(self, array: Buffer, index: int) -> Awaitable[Any]:
        return self._spe.load(array, index) if self.reaches(array) else self._fetch_element(array, index)

    async def _fetch_element(self, array: Buffer, index: int) -> Any:
        if (part := self._staged_groups.get(array.dtype)) is None:
            part = self._staged_groups[array.dtype] = self._staging.view(array.dtype)[:ALIGNMENT]
        await self._spe.get(part, around(array, index), _TAG)
        await self._spe.wait(_TAG)
        return await self._spe.load(part, index % ALIGNMENT)

    async def copy(self, target: Buffer, source: Buffer) -> None:
        size = source.nbytes
        spe = self._spe
        if not size or target.pointer == source.pointer:
            return
        fetching = target.allocation.owner == self._name
        storing = source.allocation.owner == self._name
        if fetching and storing:
            await super().copy(target, source)
        elif fetching:
            await (
                spe.get(target, source, _TAG) if size <= LARGEST_DMA else get_block(spe, target, source, _TAG)
            )
            await spe.wait(_TAG)
        elif storing:
            await (
                spe.put(source, target, _TAG) if size <= LARGEST_DMA else put_block(spe, source, target, _TAG)
            )
            await spe.wait(_TAG)
        else:
            # Fences keep the commands in order, since they share a buffer and the two arrays may overlap.
            cut = self._large_copies if size > self._staging.nbytes else _staged_parts
            for part, incoming, outgoing in cut(self._staging, source, target):
                await spe.get(part, incoming, _TAG, fence=True)
                await spe.put(part, outgoing, _TAG, fence=True)
            await spe.wait(_TAG)


def store_too_small(machine: Machine, missing: int) -> CapacityError:
    """The error for a local store that lacks so many bytes."""
    size = machine.spe.local_store
    cause = f"a local store of {size:,} bytes cannot hold the code and the least buffers"
    return CapacityError(cause, "spe.local_store", round_up(size + missing, 1024), suffices=True)


def _staged_parts(staging: Buffer, source: Buffer, target: Buffer) -> list[tuple[Buffer, Buffer, Buffer]]:
    """A copy cut into parts that fit `staging`: each part's room there, its source and its target."""
    size = source.nbytes
    step = staging.nbytes
    if size <= step:
        return [(byte_span(staging, 0, size), source, target)]
    return [
        (byte_span(staging, 0, size - first), byte_span(source, first, step), byte_span(target, first, step))
        for first in range(0, size, step)
    ]


def _plan_tiles(
    stream: Stream, operands: Sequence[Operand], room: int, remote_bytes: int, backwards: bool
) -> list[Plan]:
    """Cut arrays into tiles whose remote parts take at most `room` bytes, and plan a step for each."""
    length = operands[0].block.shape[-1]
    if not length:
        return []
    width = room * length // remote_bytes // ALIGNMENT * ALIGNMENT
    firsts = range(0, length, width)
    plans = []
    for slot, first in zip(cycle(stream.slots), reversed(firsts) if backwards else firsts):
        tile = operands if width >= length else [_cut(each, first, width, length) for each in operands]
        plan = slot.lay_out(tile)
        plan.arguments = first, plan.arguments
        plans.append(plan)
    return plans


def _cut(operand: Operand, first: int, width: int, length: int) -> Operand:
    block, fetched, stored, paired = operand
    scale = block.shape[-1] // length
    return Operand(_columns(block, first * scale, width * scale), fetched, stored, paired)


def compile_ahead(code: KernelSet, machine: Machine, *, simd: bool = True) -> None:
    """Find the size of an SPE's code before the run, so that the run's host time does not include it."""
    for each in code:
        variant = _variant(each, simd)
        for form in (variant,) if each in code.streaming else (variant, variant.paged):
            form.compile(machine, "spu")


def _variant(code: Kernel, simd: bool) -> Kernel:
    return code if simd else code.with_options(simd=False)


def open_workspace(
    unit: Unit, memory: MainMemory, code: KernelSet, rows: int, *, simd: bool = True, reserve: int = 0
) -> Workspace:
    """The workspace of `unit`, whose `indexing` kernels index a work vector of `rows` doubles.

    On an SPE it loads `code`, and takes the DMA tags 0 to 4 and all the local store but `reserve` bytes. The
    first array to be kept must be the work vector.
    """
    if isinstance(unit, Spe):
        return LocalWorkspace(unit, memory, code, simd, rows, reserve)
    return Workspace(unit, memory, code, simd)
