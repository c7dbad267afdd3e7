"""The kernels that tile, regroup or skip their work give the results of the plain loops."""

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.runtime.transfers import get_block
from solvers.standard import field_indices as fields
from solvers.standard import kernels

PRECISIONS = pytest.mark.parametrize("precision", [np.float64, np.float32])


def update_arguments(height, width, count, density, precision=np.float64):
    """Small whole numbers, so that every product and sum is exact."""
    rng = np.random.default_rng(count)
    tile = rng.integers(-9, 10, (height, width))
    multipliers = rng.choice([-2, -1, 1, 2, 3], (count, height)) * (rng.random((count, height)) < density)
    pivot_rows = rng.integers(-9, 10, (count, width))
    pivots = np.full((count, 2), -1, np.int32)
    return *(each.astype(precision) for each in (tile, multipliers, pivot_rows)), pivots


@PRECISIONS
@pytest.mark.parametrize("density", [0.1, 0.5, 0.97, 1.0])
@pytest.mark.parametrize(("height", "count"), [(4, 3), (8, 4), (16, 7), (12, 18)])
def test_the_update_adds_the_product_of_the_multipliers_and_the_pivot_rows(height, count, density, precision):
    tile, multipliers, pivot_rows, pivots = update_arguments(height, 20, count, density, precision)
    pivots[0] = 101, 205
    cleared = tile.copy()
    cleared[1] = cleared[:, 5] = 0
    expected = cleared + multipliers.T @ pivot_rows
    rest = (multipliers, pivot_rows, pivots, 100, 200)
    result = np.empty_like(tile)
    kernels.apply_pivots_into(result, tile.copy(), *rest)
    kernels.apply_pivots(result, multipliers[1:], pivot_rows[1:], pivots[1:], 100, 200)
    kernels.apply_pivots(tile, *rest)
    assert (tile == expected).all()
    assert (result == expected).all()


@PRECISIONS
@pytest.mark.parametrize("density", [0.4, 1.0])
def test_a_block_of_pivots_rounds_as_they_would_one_by_one(density, precision):
    tile, multipliers, pivot_rows, pivots = update_arguments(8, 12, 11, density, precision)
    multipliers /= 7
    pivot_rows /= 3
    expected = tile.copy()
    for k in range(11):
        kernels.apply_pivots(expected, multipliers[k : k + 1], pivot_rows[k : k + 1], pivots, 0, 0)
    kernels.apply_pivots(tile, multipliers, pivot_rows, pivots, 0, 0)
    assert (tile == expected).all()


def update_cycles(density):
    """The cycles that an SPE takes to apply 16 pivots to 16 x 512 doubles."""
    arrays = update_arguments(16, 512, 16, density)
    chip = Chip()
    homes = [chip.memory.alloc("array", each.shape, each.dtype) for each in arrays]
    for home, array in zip(homes, arrays, strict=True):
        chip.write(home, array)

    async def program(spe):
        copies = [spe.alloc("copy", home.shape, home.dtype) for home in homes]
        for copy, home in zip(copies, homes, strict=True):
            await get_block(spe, copy, home)
        await spe.wait(0)
        start = spe.now
        await spe.run(kernels.apply_pivots, *copies, 0, 0)
        return spe.now - start

    async def main(ppe):
        await ppe.start({0: (program,)})
        return (await ppe.join())[0]

    return chip.run(main).result


def test_a_dense_update_nears_the_peak_and_a_sparse_one_skips_its_zeros():
    # A multiply-add of two doubles holds the SPU for 7 cycles.
    least = 16 * 512 * 16 // 2 * 7
    assert least < update_cycles(1.0) < least / 0.85
    assert update_cycles(0.1) < 0.2 * least


@PRECISIONS
def test_the_sums_of_a_rebuild_do_not_depend_on_how_the_rows_are_grouped(precision):
    rng = np.random.default_rng(0)
    sums, tile, vectors = (rng.normal(size=shape).astype(precision) for shape in ((2, 12), (11, 24), (2, 24)))
    expected = sums[:, :11] + vectors @ tile.T
    singly = sums.copy()
    for i in range(11):
        kernels.multiply(singly[:, i : i + 1], tile[i : i + 1], vectors)
    kernels.multiply(sums, tile, vectors)
    assert (sums == singly).all()
    assert sums[:, :11] == pytest.approx(expected, abs=1e-4)


def close_calls(rng, shape):
    """Numbers whose quotients often tie, or differ only in their last bits."""
    return rng.choice([0.1, 0.3, 0.9, 2.7], shape) * (1 + np.finfo(float).eps * rng.integers(3, size=shape))


@pytest.mark.parametrize("by_size", [True, False])
def test_pricing_skips_no_column_that_would_win(by_size):
    rng = np.random.default_rng(0)
    for _ in range(300):
        state = close_calls(rng, (fields.COLUMN_FIELDS, 16))
        state[fields.REDUCED_COST] *= rng.choice([-1, 0, 1, 1e-9], 16)
        state[[fields.RISE, fields.FALL]] = rng.integers(2, size=(2, 16))
        reduced = state[fields.REDUCED_COST]
        gains = np.maximum(-reduced * state[fields.RISE], reduced * state[fields.FALL])
        keys = np.where(gains > 1e-7, (gains**2 if by_size else 1) / state[fields.WEIGHT], fields.NO_KEY)
        record = np.zeros(16)
        assert kernels.price(record, fields.NO_KEY, state, np.zeros((0, 16)), 0, 1e-7, by_size) == keys.max()
        assert record[fields.POSITION] == keys.argmax()


@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_the_ratio_test_skips_no_row_that_blocks_within_the_step(direction):
    rng = np.random.default_rng(0)
    skipped = 0
    for _ in range(300):
        state = close_calls(rng, (fields.ROW_FIELDS, 16))
        state[fields.VALUE] = 0
        state[fields.ENTRY] *= rng.choice([-1, 0, 1, 1e-12], 16)
        for bound, sign in ((fields.CEILING, 1), (fields.FLOOR, -1)):
            state[bound] *= sign * rng.choice([1, 1e31, 0, -1e-3], 16, p=[0.7, 0.2, 0.05, 0.05])
        rates = direction * state[fields.ENTRY]
        rooms = np.where(rates > 0, state[fields.CEILING], -state[fields.FLOOR])
        blocks = (abs(rates) > 1e-9) & (rooms < fields.LARGEST_FINITE)
        reciprocals = 1 / np.maximum(abs(rates), 1e-9)
        ratios = np.where(blocks, rooms * reciprocals, fields.INFINITY)
        step = np.where(blocks, np.maximum(rooms + 1e-9, 0) * reciprocals, fields.INFINITY).min()

        assert kernels.longest_step(fields.INFINITY, state, direction, 1e-9, 1e-9) == step
        differs = state[fields.RATIO] != ratios
        assert (ratios[differs] > step).all()
        assert (state[fields.RATIO, differs] == fields.INFINITY).all()
        skipped += differs.sum()
    assert skipped > 300
