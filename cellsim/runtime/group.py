"""A group of SPEs that run one program, with a barrier and reductions."""

import functools
from typing import Any, Literal

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Run, Spe
from cellsim.chip.sites import program_error
from cellsim.chip.unit import Program, check_program
from cellsim.errors import InputError
from cellsim.kernels import IntVector, Kernel, Vector, kernel
from cellsim.runtime.collectives.communicator import TAG, Communicator
from cellsim.runtime.collectives.signals import SignalCoordinator
from cellsim.runtime.transfers import QUADWORD, get_block

Operation = Literal["sum", "min", "max"]

_OPERATIONS = ("sum", "min", "max")
_SUM, _MIN, _MAX = range(len(_OPERATIONS))
_CHUNK = 1024
"""The most elements of another member's vector that a reduction holds at a time."""


class Group:
    """The first `spes` SPEs of a chip. As in MPI, all make the same collective calls in the same order.

    The group uses both signal registers and the DMA tag 31.
    """

    def __init__(self, chip: Chip, spes: int) -> None:
        most = chip.machine.chip.spes
        if not 1 <= spes <= most:
            raise InputError(
                f"--spes must be from 1 to {most} on this machine, not {spes}; "
                "the parameter chip.spes sets its number of SPEs"
            )
        self.size = spes
        self._chip = chip
        self._coordinator = SignalCoordinator(spes, words=1)
        self._members: dict[int, Communicator] = {}
        self._vectors: dict[int, Buffer] = {}
        """The address of each member's vector in the present reduction."""

    def run(self, worker: Program, *arguments: Any) -> Run:
        """Run `worker(spe, *arguments)` on every member. The run's result has their results by SPE."""

        async def main(ppe: Ppe) -> dict[int, Any]:
            await self.start(ppe, worker, *arguments)
            return await ppe.join()

        return self._chip.run(main)

    async def start(self, ppe: Ppe, worker: Program, *arguments: Any) -> None:
        """Start `worker(spe, *arguments)` on every member, from a main program of your own."""
        check_program(worker)

        @functools.wraps(worker)
        async def member(spe: Spe) -> Any:
            self._members[spe.index] = self._coordinator.connect(spe)
            result = await worker(spe, *arguments)
            await spe.wait(TAG)
            return result

        await ppe.start(dict.fromkeys(range(self.size), (member,)), signal_mode="or")

    def share(self, spe: Spe, count: int, multiple: int = 1) -> range:
        """This member's part of `range(count)`. The parts are nearly equal, and start at a `multiple`."""
        units = -(-count // multiple)
        start = units * spe.index // self.size * multiple
        stop = units * (spe.index + 1) // self.size * multiple
        return range(start, min(stop, count))

    async def barrier(self, spe: Spe) -> None:
        """Wait until every member has come this far. It orders only the DMAs that have been waited for."""
        if spe.index not in self._members:
            raise program_error(spe.name, "it was not started by this group's `run` or `start`")
        await self._members[spe.index].barrier()

    async def reduce(self, spe: Spe, value: float, operation: Operation = "sum") -> float:
        """The sum, minimum or maximum of the members' values, as a double. Every member is given it."""
        vector = spe.alloc("reduced value", 1)
        await spe.store(vector, 0, value)
        await self.reduce_vector(spe, vector, operation)
        result: float = await spe.load(vector, 0)
        spe.free(vector)
        return result

    async def reduce_vector(self, spe: Spe, vector: Buffer, operation: Operation = "sum") -> None:
        """Replace each member's local `vector` by the elementwise sum, minimum or maximum of them all."""
        if operation not in _OPERATIONS:
            raise program_error(spe.name, f"a reduction is 'sum', 'min' or 'max', not {operation!r}")
        is_vector = len(vector.shape) == 1 and vector.dtype in (np.int32, np.float32, np.float64)
        if not is_vector or vector.owner != spe.name or vector.address % QUADWORD:
            raise program_error(
                spe.name,
                "a reduction needs a local vector of int32, float32 or float64 "
                f"that starts on a 16-byte boundary, not {vector!r}",
            )
        rank = spe.index
        self._vectors[rank] = vector
        await self.barrier(spe)
        if len(self._vectors) < self.size:
            raise program_error(spe.name, "another member is at a barrier, and not at this reduction")
        for other in self._vectors.values():
            if (vector.shape, vector.dtype) != (other.shape, other.dtype):
                raise program_error(spe.name, f"cannot reduce {vector!r} with {other!r}")

        distance = 1
        while distance < self.size:  # a binomial tree, whose root is member 0
            if rank % (2 * distance) == 0 and rank + distance < self.size:
                await _combine(spe, vector, self._vectors[rank + distance], _OPERATIONS.index(operation))
            await self.barrier(spe)
            distance *= 2

        if rank != 0:
            await get_block(spe, vector, self._vectors[0], TAG)
            await spe.wait(TAG)
        await self.barrier(spe)


async def _combine(spe: Spe, own: Buffer, other: Buffer, operation: int) -> None:
    """Combine another member's vector into this member's."""
    combine = combine_integers if own.dtype == np.int32 else combine_floats
    room = spe.alloc("reduction", min(len(own), _CHUNK), own.dtype)
    for start in range(0, len(own), _CHUNK):
        part = slice(start, start + _CHUNK)
        incoming = room[: len(own[part])]
        await get_block(spe, incoming, other[part], TAG)
        await spe.wait(TAG)
        await spe.run(combine, own[part], incoming, operation)
    spe.free(room)


def _combiner(name: str, array: Any) -> Kernel:
    """The kernel that combines two vectors of the type `array`."""

    def combine(own: array, other: array, operation: int) -> None:
        if operation == _SUM:
            for j in range(len(own)):
                own[j] += other[j]
        else:
            for j in range(len(own)):
                own[j] = min(own[j], other[j]) if operation == _MIN else max(own[j], other[j])

    combine.__name__ = name
    return kernel(combine)


combine_floats = _combiner("combine_floats", Vector)
combine_integers = _combiner("combine_integers", IntVector)
