"""LU factors with Forrest-Tomlin updates, judged by NumPy's dense solves."""

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.runtime.workspace import open_workspace
from solvers.lp import scale
from solvers.sparse.forrest_tomlin.factor import LU_CODE, Lu, Solver, SparseArrays, SparseVector
from solvers.sparse.forrest_tomlin.kernels.triangular import UPPER_COLUMNS
from solvers.sparse.forrest_tomlin.spe_solver import SpeSolver
from solvers.sparse.matrix import write_matrix
from tests.oracle import make_problem


class Bench:
    """A matrix [A | I] on a chip, with a basis. Results go in new vectors, to be read after the run."""

    def __init__(self, matrix, basic):
        self.size, width = matrix.shape
        self.full = np.hstack([matrix, np.eye(self.size)])
        self.chip = Chip("cell")
        problem = make_problem(matrix, np.zeros(width), [(0, 0)] * self.size)
        self.image = write_matrix(self.chip, scale(problem, enabled=False))
        self.ends = [0, *self.chip.read(self.image.columns.ends).tolist()]
        self.entries = SparseArrays(self.image.columns.rows, self.image.columns.values)
        self.basic = self.chip.memory.alloc("basic", self.size, np.int32)
        self.chip.write(self.basic, np.array(basic, np.int32))

    async def open(self, ppe):
        self.space = open_workspace(ppe, self.chip.memory, LU_CODE, self.size)
        self.lu = Lu(self.space, self.image)
        self.solver = Solver(self.space, self.lu)
        heading = self.space.alloc("heading", self.size, np.int32)
        repairs = await self.lu.build(self.basic, heading)
        self.slots = {slot: await ppe.load(heading, slot) for slot in range(self.size)}
        return repairs

    def new(self):
        return SparseVector(self.space, "result", self.lu.room)

    def dense(self, sparse):
        vector = np.zeros(self.lu.room)
        indices, values = (self.chip.read(array)[: sparse.count] for array in sparse.arrays)
        vector[indices] = values
        return vector

    async def ftran(self, variable):
        result = self.new()
        await self.solver.add(self.entries, *self.ends[variable : variable + 2])
        await self.solver.ftran(self.new(), result)
        return result

    async def exchange(self, variable):
        """Let a variable enter on its largest pivot. Give the solves that took, and the basis of those."""
        before = dict(self.slots)
        column = np.linalg.solve(self.full[:, list(before.values())], self.full[:, variable])
        slot = list(before)[np.abs(column).argmax()]
        eta, row, spike, result, second = (self.new() for _ in range(5))
        await self.solver.btran(eta, row, slot)
        pivot = await self.solver.ftran_both(
            variable, row.arrays, row.count, spike, result, second.arrays.values, slot
        )
        second.arrays = second.arrays._replace(indices=result.arrays.indices)
        second.count = result.count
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
        random = np.random.default_rng(1)
        solves = []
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

    async def solve(spe, factors, slot, mine):
        solver = SpeSolver(spe, size, bench.lu.tables, 0, 1)
        eta, row, column = mine
        eta.count, row.count, _ = await solver.btran(factors, slot, eta.arrays, row.arrays)
        _, column.count = await solver.ftran(
            factors, bench.entries, *bench.ends[201:203], None, column.arrays
        )
        await spe.wait(1)

    async def main(ppe):
        await bench.open(ppe)
        for variable in range(size, size + 12):
            await bench.exchange(variable)
        slot = min(bench.slots)
        mine = [bench.new() for _ in range(3)]
        theirs = [bench.new(), bench.new()]
        await bench.solver.btran(*theirs, slot)
        theirs.append(await bench.ftran(201))
        await ppe.start({0: (solve, bench.lu.factors, slot, mine)})
        await ppe.join()
        return mine, theirs

    mine, theirs = bench.chip.run(main).result
    entries_of_u = bench.chip.read(bench.lu.tables)[UPPER_COLUMNS, bench.lu.slots]
    assert entries_of_u > 5 * bench.lu.room  # so U takes several windows
    for one, other in zip(mine, theirs, strict=True):
        assert one.count == other.count > 0
        assert (bench.dense(one) == bench.dense(other)).all()
