"""Task parallelism: a batch of solves with the same factors, dealt out to the SPEs and the boss.

The boss writes a record for each task, and posts one order. An SPE fetches the records, puts each result in
its candidate's vectors, and replies when it has done all of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cellsim.chip import Buffer, Spe
from cellsim.kernels import Matrix, kernel
from cellsim.runtime.crew import TAG as OUT
from cellsim.runtime.crew import Hand
from cellsim.runtime.transfers import LINE, get_block, round_up
from cellsim.runtime.workspace import Workspace
from solvers.dual.share import Share
from solvers.dual.simplex import Simplex
from solvers.dual.workers import SOLVED, SharedColumns, Worker
from solvers.sparse.local import SOLVER_KERNELS, LocalSolver
from solvers.sparse.lu import Packed

KINDS = BTRAN, FTRAN, FTRAN_DSE = range(3)
PHASES = "BTRAN", "FTRAN", "FTRAN-DSE"
_FIELDS = 4
_SOLVES = 2
"""The DMA tag of an SPE's solves."""


@kernel
def write_record(records: Matrix, k: int, a: float, b: float, c: float, d: float) -> None:
    records[k, 0], records[k, 1], records[k, 2], records[k, 3] = a, b, c, d


@kernel
def read_record(records: Matrix, k: int) -> tuple[float, float, float, float]:
    return records[k, 0], records[k, 1], records[k, 2], records[k, 3]


TASK_KERNELS = *SOLVER_KERNELS, write_record, read_record


class Task(NamedTuple):
    """BTRAN solves for the slot `start`, and an FTRAN for the entries `start` to `stop` of its side."""

    kind: int
    candidate: int
    start: int
    stop: int = 0


class Solve(NamedTuple):
    """The order to do so many tasks with the factors' first `slots`. The reply has the cycles of the work."""

    tasks: int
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


@dataclass
class TaskCounts:
    """docs/pami.md defines them."""

    spe_tasks: int = 0
    boss_tasks: int = 0
    slowest_solver_cycles: int = 0
    mean_solver_cycles: int = 0


class Tasks:
    """The boss's end. `solvers` is the number of SPEs, or 0 if their local stores have no room to solve."""

    def __init__(self, simplex: Simplex, crew: SharedColumns | None, solvers: int, candidates: int) -> None:
        space, self.simplex, self._crew, self.solvers = simplex.space, simplex, crew, solvers
        self.solutions = [Solutions(space, simplex.lu.room) for _ in range(candidates)]
        self.records = space.alloc("tasks", (2 * candidates, _FIELDS))
        self.receipts = space.alloc("receipts of the tasks", (2 * candidates, LINE // 8))
        self._unwanted = Packed.new(space, "partial FTRAN-DSE", simplex.lu.room)
        self._phases = [space.unit.phase(name) for name in (*PHASES, "messages")]
        self._batch: Sequence[Task] = ()
        self._order: int | None = None
        self._began = 0
        self.counts = TaskCounts()

    def taker(self, number: int, tasks: int) -> int:
        """The rank of the SPE that does a task, or -1 for the boss.

        A batch has its longest tasks first. It is dealt to and fro, with the boss at the far end.
        """
        turn, place = divmod(number, self.solvers + 1)
        place = self.solvers - place if turn % 2 else place
        return place if place < self.solvers and tasks > 1 else -1

    def side(self, task: Task) -> tuple[Buffer, Buffer]:
        """The rows and values that an FTRAN takes its right-hand side from."""
        matrix, row = self.simplex.image.matrix.columns, self.solutions[task.candidate].row
        return (matrix.rows, matrix.values) if task.kind == FTRAN else (row.indices, row.values)

    async def start(self, batch: Sequence[Task]) -> None:
        """Set the SPEs to work. The factors must not change until `finish`."""
        space, self._batch, self._order = self.simplex.space, batch, None
        theirs = [number for number in range(len(batch)) if self.taker(number, len(batch)) >= 0]
        if self._crew and theirs:
            with self._phases[-1]:
                for number in theirs:
                    await space.run(write_record, self.records, number, *batch[number])
            self._order = await self._crew.post(Solve(len(batch), self.simplex.lu.slots))
        self._began = space.unit.now

    async def finish(self) -> list[float]:
        """Do the boss's own tasks, and wait for the others. Give the squared norm of each BTRAN's result."""
        space, batch, counts = self.simplex.space, self._batch, self.counts
        takers, norms = [self.taker(number, len(batch)) for number in range(len(batch))], [0.0] * len(batch)
        for number, task in enumerate(batch):
            if takers[number] < 0:
                with self._phases[task.kind]:
                    norms[number] = await self._solve(task)
        times = [space.unit.now - self._began]
        if self._crew and self._order is not None:
            for rank in range(self.solvers):
                times.append(int((await self._crew.reply(rank, self._order, SOLVED))[0]))
        with self._phases[-1]:
            for number, task in enumerate(batch):
                if takers[number] >= 0:
                    receipt = self.receipts[number : number + 1]
                    parts, count, norms[number], _ = await space.run(read_record, receipt, 0)
                    part, result = self.solutions[task.candidate].of(task.kind)
                    (part or self._unwanted).count, result.count = int(parts), int(count)
        counts.boss_tasks += takers.count(-1)
        counts.spe_tasks += len(batch) - takers.count(-1)
        counts.slowest_solver_cycles += max(times)
        counts.mean_solver_cycles += sum(times) // (self.solvers + 1)
        return norms

    async def _solve(self, task: Task) -> float:
        solver, (part, result) = self.simplex.solver, self.solutions[task.candidate].of(task.kind)
        if task.kind == BTRAN:
            return await solver.btran(part or self._unwanted, result, task.start)
        await solver.add(*self.side(task), task.start, task.stop)
        await solver.ftran(part or self._unwanted, result)
        return 0.0


class TaskWorker(Worker):
    """An SPE that owns columns and solves. Of `tasks` it uses only addresses and the rule of the deal."""

    def __init__(self, spe: Spe, hand: Hand, share: Share | None, tasks: Tasks) -> None:
        super().__init__(spe, hand, share)
        self._tasks, self._solver = tasks, LocalSolver(spe, tasks.simplex.lu, _SOLVES, OUT)
        self._records = spe.alloc("tasks", tasks.records.shape)

    @staticmethod
    def footprint(size: int, candidates: int) -> int:
        """The most bytes that its own buffers take, for a basis of `size` rows."""
        return LocalSolver.footprint(size) + round_up(2 * candidates * _FIELDS * 8, LINE)

    async def obey(self, order: Any) -> None:
        if type(order) is not Solve:
            return await super().obey(order)
        spe, tasks, records, began = self.spe, self._tasks, self._records, self.spe.now
        if own := [number for number in range(order.tasks) if tasks.taker(number, order.tasks) == spe.index]:
            with spe.phase("messages"):
                await get_block(spe, records[: order.tasks], tasks.records[: order.tasks], _SOLVES)
                await spe.wait(_SOLVES)
        for number in own:
            record = records[number : number + 1]
            with spe.phase("messages"):
                task = Task(*map(int, await spe.run(read_record, record, 0)))
            with spe.phase(PHASES[task.kind]):
                receipt = await self._solve(task, order.slots)
            with spe.phase("messages"):
                await spe.run(write_record, record, 0, *receipt, 0.0)
                await spe.put(record[0], tasks.receipts[number, :_FIELDS], OUT)
        await self.reply(spe.now - began, desk=SOLVED)

    async def _solve(self, task: Task, slots: int) -> tuple[int, int, float]:
        results = self._tasks.solutions[task.candidate].of(task.kind)
        if task.kind == BTRAN:
            return await self._solver.btran(task.start, slots, *results)
        return *await self._solver.ftran(self._tasks.side(task), task.start, task.stop, slots, *results), 0.0
