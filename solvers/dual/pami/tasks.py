"""Task parallelism: a batch of solves with the same factors, divided among the SPEs and the boss.

The boss writes a record for each task, and posts one order. An SPE fetches its records, puts each result in
its candidate's vectors, and puts a receipt with the result's length. A task is *long*, as BTRAN and FTRAN-DSE
are, or *short*, the FTRAN of a column. An SPE does its short tasks first and replies at once, so that the
boss can go on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from cellsim.chip import Buffer, Spe
from cellsim.kernels import Vector, kernel
from cellsim.runtime.boss_worker import REPLY_TAG, Boss
from cellsim.runtime.transfers import LINE, round_up
from cellsim.runtime.workspace import KernelSet, Workspace
from solvers.dual.columns import WorkerColumns
from solvers.dual.partition import Partition
from solvers.dual.simplex import PivotVectors, Simplex
from solvers.dual.worker import SECOND_REPLY, SOLVE_TAG, WorkerProgram
from solvers.sparse.forrest_tomlin.factor import Factors, SparseArrays, SparseVector
from solvers.sparse.forrest_tomlin.spe_solver import SpeSolver

BTRAN, FTRAN, FTRAN_DSE = range(3)
_PHASES = "BTRAN", "FTRAN", "FTRAN-DSE"
_RECORD_FIELDS = 4
_BOSS = -1


@kernel
def write_record(record: Vector, a: float, b: float, c: float, d: float) -> None:
    """Write a task's record or its receipt."""
    record[0] = a
    record[1] = b
    record[2] = c
    record[3] = d


@kernel
def read_record(record: Vector) -> tuple[float, float, float, float]:
    """Read a task's record or its receipt."""
    return record[0], record[1], record[2], record[3]


RECORD_CODE = KernelSet(indexing=(write_record, read_record))


class Task(NamedTuple):
    """A BTRAN for the slot `start`, or an FTRAN for the entries `start` to `stop` of its right-hand side."""

    kind: int
    candidate: int
    start: int
    stop: int = 0


class Solve(NamedTuple):
    """The order to do a batch of so many short and long tasks. The last reply has the cycles taken."""

    short: int
    long: int
    factors: Factors


class CandidateVectors(PivotVectors):
    """The results of one candidate's solves."""

    def __init__(self, space: Workspace, room: int) -> None:
        super().__init__(space, room)
        self.tau = SparseVector(space, "a candidate's FTRAN-DSE", room)


class TaskLayout(NamedTuple):
    """What an SPE is told at its start about the tasks."""

    solvers: int
    """The number of SPEs, or 0 if their local stores have no room to solve."""
    size: int
    tables: Buffer
    matrix: SparseArrays
    records: Buffer
    receipts: tuple[Buffer, ...]
    results: tuple[tuple[tuple[SparseArrays, SparseArrays], ...], ...]
    """The partial and the whole result, by candidate and by kind of task."""

    def rhs(self, task: Task) -> SparseArrays:
        """The arrays from which an FTRAN takes its right-hand side."""
        _, inverse_row = self.results[task.candidate][BTRAN]
        return self.matrix if task.kind == FTRAN else inverse_row


@cache
def assign_tasks(short: int, long: int, solvers: int) -> tuple[int, ...]:
    """The rank of the unit that does each task of a batch, in which the short tasks come first.

    Each task goes to the unit with the least load so far. A long task counts as two short ones, and the
    boss's update for a column counts as one. A lone task is not worth an order.
    """
    if short + long == 1 or not solvers:
        return (_BOSS,) * (short + long)
    loads = dict.fromkeys(range(solvers), 0) | {_BOSS: short}
    ranks = []
    for size in [2] * long + [1] * short:
        rank = min(loads, key=loads.__getitem__)
        ranks.append(rank)
        loads[rank] += size
    return *ranks[long:], *ranks[:long]


@dataclass
class TaskCounts:
    """The counters of the tasks. docs/pami.md defines them."""

    spe_tasks: int = 0
    boss_tasks: int = 0
    slowest_solver_cycles: int = 0
    mean_solver_cycles: int = 0


class Tasks:
    """The boss's end of the tasks.

    For a batch, call `start`, `do_own`, `await_short` for any of its short tasks, and `finish`. Until then
    the factors must not change.
    """

    def __init__(
        self, simplex: Simplex, workers: WorkerColumns | None, solvers: int, candidates: int
    ) -> None:
        space = simplex.space
        self._simplex = simplex
        self._workers = workers
        self.vectors = [CandidateVectors(space, simplex.lu.room) for _ in range(candidates)]
        records = space.alloc("tasks", (2 * candidates, _RECORD_FIELDS))
        lines = space.alloc("receipts of the tasks", (2 * candidates, LINE // 8))
        receipts = tuple(line[:_RECORD_FIELDS] for line in lines)
        unused = SparseVector(space, "partial FTRAN-DSE", simplex.lu.room)
        self._records = list(records)
        self._results = [
            ((each.row_eta, each.row), (each.spike, each.column), (unused, each.tau)) for each in self.vectors
        ]
        arrays = tuple(
            tuple((partial.arrays, whole.arrays) for partial, whole in each) for each in self._results
        )
        self.layout = TaskLayout(
            solvers, simplex.lu.size, simplex.lu.tables, simplex.entries, records, receipts, arrays
        )
        self.counts = TaskCounts()
        # The present batch. Its order's number is 0 if the boss does all the tasks.
        self._batch: list[Task] = []
        self._ranks: Sequence[int] = ()
        self._norms: list[float] = []
        self._short = self._order = 0

    async def start(self, short: Sequence[Task], long: Sequence[Task]) -> None:
        """Set the SPEs to work."""
        simplex = self._simplex
        self._batch = [*short, *long]
        self._ranks = assign_tasks(len(short), len(long), self.layout.solvers)
        self._norms = [0.0] * len(self._batch)
        self._short = len(short)
        self._order = 0
        own = self._ranks.count(_BOSS)
        self.counts.boss_tasks += own
        self.counts.spe_tasks += len(self._batch) - own
        if self._workers and own < len(self._batch):
            with simplex.phase("messages"):
                for number, task in enumerate(self._batch):
                    if self._ranks[number] != _BOSS:
                        await simplex.run(write_record, self._records[number], *task)
            self._order = await self._workers.post(Solve(len(short), len(long), simplex.lu.factors))

    async def do_own(self) -> None:
        """Do the boss's own tasks."""
        solver = self._simplex.solver
        for number, task in enumerate(self._batch):
            if self._ranks[number] == _BOSS:
                results = self._results[task.candidate][task.kind]
                with self._simplex.phase(_PHASES[task.kind]):
                    if task.kind == BTRAN:
                        self._norms[number] = await solver.btran(*results, task.start)
                    else:
                        await solver.add(self.layout.rhs(task), task.start, task.stop)
                        await solver.ftran(*results)

    async def await_short(self, number: int) -> None:
        """Wait for one short task."""
        if self._workers and self._ranks[number] != _BOSS:
            await self._workers.reply(self._ranks[number], self._order)
            await self._read_receipt(number)

    async def finish(self) -> list[float]:
        """Wait for all the tasks. Return the squared norm of each one's result, if it is a BTRAN."""
        if self._workers and self._order:
            solvers = range(self.layout.solvers)
            times = [int((await self._workers.reply(rank, self._order, SECOND_REPLY))[0]) for rank in solvers]
            self.counts.slowest_solver_cycles += max(times)
            self.counts.mean_solver_cycles += sum(times) // len(times)
        for number in range(self._short, len(self._batch)):
            if self._ranks[number] != _BOSS:
                await self._read_receipt(number)
        return self._norms

    async def _read_receipt(self, number: int) -> None:
        with self._simplex.phase("messages"):
            *counts, self._norms[number], _ = await self._simplex.run(
                read_record, self.layout.receipts[number]
            )
        task = self._batch[number]
        partial, whole = self._results[task.candidate][task.kind]
        partial.count, whole.count = map(int, counts)


class TaskWorker(WorkerProgram):
    """The program of an SPE that owns a partition and also does tasks."""

    def __init__(self, spe: Spe, boss: Boss, partition: Partition, layout: TaskLayout) -> None:
        super().__init__(spe, boss, partition)
        self._layout = layout
        self._solver = SpeSolver(spe, layout.size, layout.tables, SOLVE_TAG, REPLY_TAG)
        self._table = spe.alloc("tasks", layout.records.shape)
        self._records = list(self._table)

    @staticmethod
    def footprint(size: int, candidates: int) -> int:
        """The most bytes that the buffers for tasks take, for a basis of `size` rows."""
        return SpeSolver.footprint(size) + round_up(2 * candidates * _RECORD_FIELDS * 8, LINE)

    async def obey(self, order: Any) -> None:
        if type(order) is not Solve:
            return await super().obey(order)
        spe = self.spe
        began = spe.now
        ranks = assign_tasks(order.short, order.long, self._layout.solvers)
        own = [number for number, rank in enumerate(ranks) if rank == spe.index]
        if own:
            with spe.phase("messages"):
                span = slice(own[0], own[-1] + 1)
                await spe.get(self._table[span], self._layout.records[span], SOLVE_TAG)
                await spe.wait(SOLVE_TAG)
        last_short = max((number for number in own if number < order.short), default=None)
        for number in own:
            await self._do(number, order.factors)
            if number == last_short:
                await self.reply()
        await self.reply(spe.now - began, slot=SECOND_REPLY)

    async def _do(self, number: int, factors: Factors) -> None:
        """Do a task. Its record becomes its receipt: the lengths of the two results, and BTRAN's norm."""
        spe = self.spe
        layout = self._layout
        record = self._records[number]
        with spe.phase("messages"):
            task = Task(*map(int, await spe.run(read_record, record)))
        partial, result = layout.results[task.candidate][task.kind]
        norm = 0.0
        with spe.phase(_PHASES[task.kind]):
            if task.kind == BTRAN:
                partials, count, norm = await self._solver.btran(factors, task.start, partial, result)
            else:
                spike = partial if task.kind == FTRAN else None
                partials, count = await self._solver.ftran(
                    factors, layout.rhs(task), task.start, task.stop, spike, result
                )
        with spe.phase("messages"):
            await spe.run(write_record, record, partials, count, norm, 0.0)
            await spe.put(record, layout.receipts[number], REPLY_TAG)
