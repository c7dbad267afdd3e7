"""LU factors with Forrest-Tomlin updates, judged by NumPy's dense solves."""

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.runtime.workspace import open_workspace
from solvers.lp import scale
from solvers.sparse.forrest_tomlin.factor import LU_CODE, Lu, Packed, Solver
from solvers.sparse.forrest_tomlin.spe_solver import LocalSolver
from solvers.sparse.matrix import write_matrix
from tests.oracle import make_problem


class Bench:
    """A matrix [A | I] on a chip, with a basis. Results go in new lists, to be read after the run."""

    def __init__(self, matrix, basic):
        self.size, width = matrix.shape
        self.full, self.chip = np.hstack([matrix, np.eye(self.size)]), Chip("cell")
        problem = make_problem(matrix, np.zeros(width), [(0, 0)] * self.size)
        self.image = write_matrix(self.chip, scale(problem, enabled=False))
        self.ends = [0, *self.chip.read(self.image.columns.ends).tolist()]
        self.basic = self.chip.memory.alloc("basic", self.size, np.int32)
        self.chip.write(self.basic, np.array(basic, np.int32))

    async def open(self, ppe):
        self.space = open_workspace(ppe, self.chip.memory, LU_CODE, self.size)
        self.lu = Lu(self.space, self.image)
        self.solver, seated = Solver(self.space, self.lu), self.space.alloc("seated", self.size, np.int32)
        repairs = await self.lu.build(self.basic, seated)
        self.slots = {slot: await ppe.load(seated, slot) for slot in range(self.size)}
        return repairs

    def new(self):
        return Packed.new(self.space, "result", self.lu.room)

    def dense(self, packed):
        vector = np.zeros(self.lu.room)
        vector[self.chip.read(packed.indices)[: packed.count]] = self.chip.read(packed.values)[: packed.count]
        return vector

    async def ftran(self, variable):
        result, columns = self.new(), self.image.columns
        await self.solver.add(columns.rows, columns.values, *self.ends[variable : variable + 2])
        await self.solver.ftran(self.new(), result)
        return result

    async def exchange(self, variable):
        """Let a variable enter on its largest pivot. Give the solves that took, and the basis of those."""
        before = dict(self.slots)
        column = np.linalg.solve(self.full[:, list(before.values())], self.full[:, variable])
        slot = list(before)[np.abs(column).argmax()]
        eta, row, spike, result, second = (self.new() for _ in range(5))
        await self.solver.btran(eta, row, slot)
        pivot = await self.solver.ftran_both(variable, row, row.count, spike, result, second.values, slot)
        second.indices, second.count = result.indices, result.count
        alone = await self.ftran(variable)
        del self.slots[slot]
        self.slots[self.lu.slots] = variable
        await self.lu.update(slot, spike, eta, pivot)
        return before, slot, variable, row, result, second, alone


def sparse_basis(seed, size, density):
    """A matrix with twice as many columns as rows, and a basis of most of its first ones."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, 2 * size)) * (random.random((size, 2 * size)) < density)
    matrix += 3 * np.tile(np.eye(size), 2)
    return matrix, [2 * size + i if i % 4 == 0 else i for i in random.permutation(size)]


@pytest.mark.parametrize(("size", "density"), [(1, 1), (7, 0.5), (70, 0.02), (70, 0.08)])
def test_solves_stay_right_through_updates(size, density):
    bench = Bench(*sparse_basis(size, size, density))

    async def main(ppe):
        assert await bench.open(ppe) == 0
        random, solves = np.random.default_rng(1), []
        while len(solves) < 30 and bench.lu.has_room():
            outside = sorted(set(range(3 * size)) - set(bench.slots.values()))
            solves.append(await bench.exchange(int(random.choice(outside))))
        return solves

    solves = bench.chip.run(main).result
    assert len(solves) == 30
    for before, slot, variable, row, result, second, alone in solves:
        inverse, slots = np.linalg.inv(bench.full[:, list(before.values())]), list(before)
        expected_row, column = inverse[slots.index(slot)], bench.dense(result)
        assert bench.dense(row)[:size] == pytest.approx(expected_row, abs=1e-9)
        assert column[slots] == pytest.approx(inverse @ bench.full[:, variable], abs=1e-9)
        assert np.count_nonzero(column[slots]) == result.count  # nothing is left in a dead slot
        products = inverse @ expected_row * (column[slots] != 0)
        assert bench.dense(second)[slots] == pytest.approx(products, abs=1e-9)
        assert (bench.dense(alone) == column).all()


def test_dependent_columns_give_way_to_logicals():
    matrix = np.array([[1.0, 2, 0, 1], [1, 2, 0, 0], [0, 0, 0, 1], [3, 6, 0, 1]])
    bench = Bench(matrix, [0, 1, 2, 3])

    async def main(ppe):
        return await bench.open(ppe), await bench.ftran(1)

    repairs, result = bench.chip.run(main).result
    assert repairs == 2
    assert bench.full[:, list(bench.slots.values())] @ bench.dense(result)[:4] == pytest.approx(matrix[:, 1])


def test_a_hyper_sparse_solve_costs_less_than_a_look_at_each_element():
    size = 1500
    matrix = np.eye(size) + np.diag(np.arange(size - 1) % 3 > 0, 1)
    bench = Bench(matrix, range(size))

    async def main(ppe):
        await bench.open(ppe)
        part, result = bench.new(), bench.new()
        for _ in range(300):  # until the caches are warm
            await bench.solver.btran(part, result, 700)
        began = ppe.now
        await bench.solver.btran(part, result, 700)
        return ppe.now - began, result.count

    cycles, count = bench.chip.run(main).result
    assert 1 <= count <= 3
    assert cycles < 6 * size  # a mere load of each element would take longer


def test_an_spe_gets_the_same_bits_through_its_windows():
    size = 120
    bench = Bench(*sparse_basis(5, size, 0.08))

    async def solve(spe, slot, mine):
        solver, columns, slots = LocalSolver(spe, bench.lu, 0, 1), bench.image.columns, bench.lu.slots
        mine[0].count, mine[1].count, _ = await solver.btran(slot, slots, *mine[:2])
        side = columns.rows, columns.values
        _, mine[2].count = await solver.ftran(side, *bench.ends[201:203], slots, None, mine[2])
        await spe.wait(1)

    async def main(ppe):
        await bench.open(ppe)
        for variable in range(size, size + 12):
            await bench.exchange(variable)
        slot, mine, theirs = min(bench.slots), [bench.new() for _ in range(3)], [bench.new(), bench.new()]
        await bench.solver.btran(*theirs, slot)
        theirs.append(await bench.ftran(201))
        await ppe.start({0: (solve, slot, mine)})
        await ppe.join()
        return mine, theirs

    mine, theirs = bench.chip.run(main).result
    assert bench.lu.ends[1] > 5 * bench.lu.room  # so U takes several windows
    for one, other in zip(mine, theirs, strict=True):
        assert one.count == other.count > 0
        assert (bench.dense(one) == bench.dense(other)).all()
