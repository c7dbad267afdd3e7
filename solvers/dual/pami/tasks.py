"""Task parallelism: a batch of solves with the same factors, dealt out to the SPEs and the boss.

The boss writes a record for each task, and posts one order. An SPE fetches its records, and puts each result
in its candidate's vectors. A task is *long*, as BTRAN and FTRAN-DSE are, or *short*, the FTRAN of a column.
An SPE does its short ones first and reports them at once, so that the boss can go on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from cellsim.chip import Buffer
from cellsim.kernels import Vector, kernel
from cellsim.runtime.transfers import LINE
from cellsim.runtime.workspace import Workspace
from solvers.dual.simplex import Simplex
from solvers.dual.workers import PRICED, SOLVED, SharedColumns
from solvers.sparse.forrest_tomlin.factor import Packed

KINDS = BTRAN, FTRAN, FTRAN_DSE = range(3)
PHASES = "BTRAN", "FTRAN", "FTRAN-DSE"
RECORD = 4
BOSS = -1


@kernel
def write_record(record: Vector, a: float, b: float, c: float, d: float) -> None:
    record[0], record[1], record[2], record[3] = a, b, c, d


@kernel
def read_record(record: Vector) -> tuple[float, float, float, float]:
    return record[0], record[1], record[2], record[3]


class Task(NamedTuple):
    """BTRAN solves for the slot `start`, and an FTRAN for the entries `start` to `stop` of its side."""

    kind: int
    candidate: int
    start: int
    stop: int = 0


class Solve(NamedTuple):
    """The order to do a batch with the factors' first `slots`. The last reply has the cycles of the work."""

    short: int
    long: int
    slots: int


class Solutions:
    """Where one candidate's solves leave their results, in main memory."""

    def __init__(self, space: Workspace, room: int) -> None:
        names = "row of the inverse", "partial BTRAN", "entering column", "partial FTRAN", "FTRAN-DSE"
        self.row, self.row_eta, self.column, self.spike, self.products = (
            Packed.new(space, f"a candidate's {name}", room) for name in names
        )

    def of(self, kind: int) -> tuple[Packed | None, Packed]:
        """The partial result, if an update needs it, and the whole one."""
        return ((self.row_eta, self.row), (self.spike, self.column), (None, self.products))[kind]


@cache
def deal(short: int, long: int, solvers: int) -> tuple[int, ...]:
    """Who does each task of a batch, in which the short ones come first: an SPE, or BOSS.

    Each goes to whoever has least so far. A long task counts as two short ones, and the boss's update for a
    column as one. A lone task is not worth an order.
    """
    if short + long == 1 or not solvers:
        return (BOSS,) * (short + long)
    loads, takers = dict.fromkeys(range(solvers), 0) | {BOSS: short}, []
    for size in [2] * long + [1] * short:
        takers.append(taker := min(loads, key=loads.__getitem__))
        loads[taker] += size
    return (*takers[long:], *takers[:long])


@dataclass
class TaskCounts:
    """docs/pami.md defines them."""

    spe_tasks: int = 0
    boss_tasks: int = 0
    slowest_solver_cycles: int = 0
    mean_solver_cycles: int = 0


class Tasks:
    """The boss's end. `solvers` is the number of SPEs, or 0 if their local stores have no room to solve.

    A batch takes `start`, `join_in`, `column` for any of its short tasks, and `finish`. Until then the
    factors must not change.
    """

    def __init__(self, simplex: Simplex, crew: SharedColumns | None, solvers: int, candidates: int) -> None:
        space, self.simplex, self._crew, self.solvers = simplex.space, simplex, crew, solvers
        self.solutions = [Solutions(space, simplex.lu.room) for _ in range(candidates)]
        self.records = space.alloc("tasks", (2 * candidates, RECORD))
        lines = space.alloc("receipts of the tasks", (2 * candidates, LINE // 8))
        self.receipts = [line[:RECORD] for line in lines]
        self._records, self._unwanted = list(self.records), Packed.new(space, "partial", simplex.lu.room)
        *self._phases, self._messages = map(space.unit.phase, (*PHASES, "messages"))
        self._batch: list[tuple[Task, int]] = []
        self._norms: dict[int, float] = {}
        self._short = self._order = 0
        self.counts = TaskCounts()

    def side(self, task: Task) -> tuple[Buffer, Buffer]:
        """The rows and values that an FTRAN takes its right-hand side from."""
        matrix, row = self.simplex.image.matrix.columns, self.solutions[task.candidate].row
        return (matrix.rows, matrix.values) if task.kind == FTRAN else (row.indices, row.values)

    async def start(self, short: Sequence[Task], long: Sequence[Task]) -> None:
        """Set the SPEs to work."""
        takers = deal(len(short), len(long), self.solvers)
        self._batch = list(zip((*short, *long), takers, strict=True))
        self._short, self._order, self._norms, own = len(short), 0, {}, takers.count(BOSS)
        self.counts.boss_tasks += own
        self.counts.spe_tasks += len(takers) - own
        if self._crew and own < len(takers):
            with self._messages:
                for record, (task, taker) in zip(self._records, self._batch, strict=False):
                    if taker != BOSS:
                        await self.simplex.space.run(write_record, record, *task)
            self._order = await self._crew.post(Solve(len(short), len(long), self.simplex.lu.slots))

    async def join_in(self) -> None:
        """Do the boss's own tasks."""
        solver = self.simplex.solver
        for number, (task, taker) in enumerate(self._batch):
            if taker == BOSS:
                part, result = self.solutions[task.candidate].of(task.kind)
                with self._phases[task.kind]:
                    if task.kind == BTRAN:
                        self._norms[number] = await solver.btran(part or self._unwanted, result, task.start)
                    else:
                        await solver.add(*self.side(task), task.start, task.stop)
                        await solver.ftran(part or self._unwanted, result)

    async def column(self, number: int) -> None:
        """Wait for a short task."""
        if self._crew and (taker := self._batch[number][1]) != BOSS:
            await self._crew.reply(taker, self._order, PRICED)
            await self._read_receipt(number)

    async def finish(self) -> list[float]:
        """Wait for all the tasks. Give the squared norm of each long one's result, if it is a BTRAN."""
        if self._crew and self._order:
            times = [(await self._crew.reply(rank, self._order, SOLVED))[0] for rank in range(self.solvers)]
            self.counts.slowest_solver_cycles += int(max(times))
            self.counts.mean_solver_cycles += int(sum(times)) // len(times)
        long = range(self._short, len(self._batch))
        for number in long:
            if self._batch[number][1] != BOSS:
                await self._read_receipt(number)
        return [self._norms.get(number, 0.0) for number in long]

    async def _read_receipt(self, number: int) -> None:
        with self._messages:
            receipt = await self.simplex.space.run(read_record, self.receipts[number])
        task, (parts, count, self._norms[number], _) = self._batch[number][0], receipt
        part, result = self.solutions[task.candidate].of(task.kind)
        (part or self._unwanted).count, result.count = int(parts), int(count)
