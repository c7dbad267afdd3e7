"""INVERT, FTRAN, BTRAN, the update and PRICE, against NumPy."""

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.machine import load_machine
from cellsim.runtime.workspace import open_workspace, padded
from solvers.lp import scale
from solvers.sparse.matrix import Matrix, write_matrix
from solvers.sparse.product_form.factor import FACTOR_CODE, Factor
from solvers.sparse.product_form.invert import INVERT_CODE, InverseStore, Inverter
from tests.oracle import make_problem

PPE = None
ROOMY = 262144
CRAMPED = 57344


class Bench:
    """A matrix on a chip, and vectors that a program can read from and record in."""

    def __init__(self, dense, store=PPE, storage="columns"):
        self.size = len(dense)
        self.store = store
        self.full = np.hstack([dense, np.eye(self.size)])
        self.chip = Chip(load_machine("cell", {"spe.local_store": store or ROOMY}))
        problem = make_problem(dense, np.zeros(dense.shape[1]), [(0, 0)] * self.size)
        self.layout = write_matrix(self.chip, scale(problem, enabled=False), storage)
        self._records = []

    def vector(self, values, dtype=np.float64):
        buffer = self.chip.memory.alloc("vector", padded(len(values)), dtype)
        self.chip.write(buffer[: len(values)], np.asarray(values, dtype))
        return buffer

    async def invert(self, basic, keep=0):
        inverse = await self.inverter.build(basic, InverseStore())
        await self.factor.install(inverse, keep)
        return inverse

    async def record(self, solve, right_side):
        await self.space.copy(self.work, right_side)
        await solve(self.work)
        self._records.append(self.space.alloc("record", len(self.work)))
        await self.space.copy(self._records[-1], self.work)

    async def pivot(self, variable, position):
        await self.matrix.column(variable, self.work)
        await self.factor.ftran(self.work)
        count = await self.factor.step(self.space.alloc("values", len(self.work)), self.work, 0.0)
        return await self.factor.update(self.work, position, count)

    def run(self, program):
        """The program's result, and what it recorded."""

        async def work(unit):
            code = INVERT_CODE + FACTOR_CODE + self.layout.code
            self.space = space = open_workspace(unit, self.chip.memory, code, self.size)
            self.work = await space.keep(space.alloc("work", padded(self.size)))
            self.matrix = Matrix(space, self.layout)
            self.inverter = Inverter(space, self.layout)
            self.factor = Factor(space)
            return await program()

        async def main(ppe):
            if self.store is PPE:
                return await work(ppe)
            await ppe.start({0: (work,)})
            return (await ppe.join())[0]

        return self.chip.run(main).result, [self.chip.read(each)[: self.size] for each in self._records]


def sparse_matrix(size, density, seed):
    """A hidden diagonal makes it regular, and the order of its columns hides the pivots."""
    random = np.random.default_rng(seed)
    dense = random.uniform(-1, 1, (size, size)) * (random.random((size, size)) < density) + 3 * np.eye(size)
    return dense[:, random.permutation(size)]


def solve_both_ways(dense, basic, store):
    bench = Bench(dense, store)
    side = np.cos(np.arange(len(dense)))
    listed = bench.vector(basic, np.int32)
    right_side = bench.vector(side)

    async def program():
        inverse = await bench.invert(listed)
        await bench.record(bench.factor.ftran, right_side)
        await bench.record(bench.factor.btran, right_side)
        return inverse

    inverse, (x, y) = bench.run(program)
    basic = list(basic)
    for position, logical in inverse.repairs:
        basic[position] = logical
    assert bench.full[:, basic] @ x == pytest.approx(side, abs=1e-9)
    assert y @ bench.full[:, basic] == pytest.approx(side, abs=1e-9)
    return inverse, np.concatenate([x, y]).tobytes(), bench.space.page_misses


@pytest.mark.parametrize("seed", range(20))
def test_any_choice_of_columns_is_inverted_with_as_few_repairs_as_its_rank_needs(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 40))
    dense = np.round(2 * sparse_matrix(size, random.uniform(0, 0.3), seed))
    basic = random.permutation(2 * size if seed % 2 else size + size // 8)[:size]
    inverse = solve_both_ways(dense, basic, PPE)[0]
    assert len(inverse.repairs) == size - np.linalg.matrix_rank(np.hstack([dense, np.eye(size)])[:, basic])


def test_a_column_that_cancels_in_the_nucleus_gives_way_to_a_logical():
    dense = np.array([[1.0, 2, 3], [4, 5, 9], [7, 8, 15]])
    assert len(solve_both_ways(dense, [0, 1, 2], ROOMY)[0].repairs) == 1


def test_a_small_entry_is_no_pivot_however_little_fill_it_would_make():
    dense = np.array([[1e-10, 1, 0, 0], [1, 1, 1, 1], [0, 1, 2, 1], [0, 1, 1, 3]])
    assert not solve_both_ways(dense, range(4), PPE)[0].repairs


def test_an_arrow_is_factored_without_fill():
    dense = 4 * np.eye(50)
    dense[0] = 1
    dense[:, 0] = 2
    forward = solve_both_ways(dense, range(50), PPE)[0].forward
    # An entry for each nonzero, the pivots being L's headers, and at most a header for each column of U.
    assert forward.nbytes // 16 <= np.count_nonzero(dense) + 50


def test_a_factor_larger_than_the_local_store_has_the_same_bits_on_every_unit():
    dense = 3 * np.eye(240) + sum(np.eye(240, k=offset) / 9 for offset in range(1, 17))
    dense[100:140, 100:140] = sparse_matrix(40, 0.15, seed=3)  # a nucleus, between two triangles
    inverse, expected, _ = solve_both_ways(dense, range(240), PPE)
    assert inverse.forward.nbytes > CRAMPED
    assert solve_both_ways(dense, range(240), ROOMY)[1] == expected
    _, bits, misses = solve_both_ways(dense, range(240), CRAMPED)
    assert bits == expected
    assert misses > 0


@pytest.mark.parametrize("store", [PPE, ROOMY, CRAMPED])
def test_etas_that_are_newer_than_an_inverse_stay_valid_beside_it(store):
    size = 160
    dense = np.random.default_rng(0).uniform(-1, 1, (size, 8))
    bench = Bench(dense, store)
    side = np.sin(np.arange(size))
    bases = [list(range(8, 8 + size))]
    for variable in range(8):
        bases.append([*bases[-1]])
        bases[-1][7 * variable] = variable
    first, fifth = (bench.vector(bases[n], np.int32) for n in (0, 5))
    right_side = bench.vector(side)
    earlier = bench.vector(np.linalg.solve(bench.full[:, bases[6]], side))

    async def program():
        factor = bench.factor
        await bench.invert(first)
        for variable in range(8):
            eta = await bench.pivot(variable, 7 * variable)
        await bench.record(factor.btran, right_side)
        last = bench.space.alloc("message", len(eta))
        await bench.space.copy(last, eta)
        await bench.invert(fifth, keep=3)
        await bench.record(factor.ftran, right_side)
        await bench.record(lambda x: factor.ftran_from(x, 1), earlier)
        await bench.invert(seventh)
        await factor.append(last)
        await bench.record(factor.btran, right_side)

    seventh = bench.vector(bases[7], np.int32)
    basis = bench.full[:, bases[8]]
    x = np.linalg.solve(basis, side)
    y = np.linalg.solve(basis.T, side)
    assert np.array(bench.run(program)[1]) == pytest.approx(np.array([y, x, x, y]), abs=1e-8)


@pytest.mark.parametrize("storage", ["columns", "blocked"])
@pytest.mark.parametrize("store", [PPE, CRAMPED])
def test_price_copes_with_empty_columns_and_with_columns_longer_than_a_buffer(store, storage):
    random = np.random.default_rng(2)
    densities = np.concatenate([[0, 1, 1], np.zeros(250), random.choice([0.01, 0.5], 20)])
    dense = random.normal(size=(401, len(densities))) * (random.random((401, len(densities))) < densities)
    bench = Bench(dense, store, storage)
    x = random.normal(size=401)
    wanted = np.arange(bench.full.shape[1]) % 5 != 0
    duals = bench.vector(x)
    mask = bench.vector(wanted)
    products = bench.vector(np.ones(len(wanted)))

    async def program():
        await bench.record(lambda work: bench.matrix.price(work, mask, products), duals)
        await bench.record(lambda work: bench.matrix.subtract(mask, work), duals)
        await bench.record(lambda work: bench.matrix.column(2, work), duals)
        await bench.record(lambda work: bench.matrix.column(0, work), duals)

    _, (_, difference, long_column, empty_column) = bench.run(program)
    assert bench.chip.read(products)[: len(wanted)] == pytest.approx(x @ bench.full * wanted)
    assert difference == pytest.approx(x - bench.full @ wanted)
    assert long_column.tolist() == dense[:, 2].tolist()
    assert not empty_column.any()
