from bisect import bisect_left

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim import InputError
from solvers import solve
from solvers.simplex.options import Options
from solvers.standard.layout import padded_shape
from solvers.standard.planning import plan
from solvers.standard.settings import Settings


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    shape=st.tuples(st.integers(0, 20_000), st.integers(0, 20_000))
    | st.tuples(st.integers(0, 300), st.integers(0, 900)),
    precision=st.sampled_from([np.float32, np.float64]),
    free=st.integers(20_000, 1 << 20),
    options=st.builds(
        Options,
        spes=st.integers(1, 8),
        protocol=st.sampled_from(["direct", "mailbox"]),
        residency=st.sampled_from(["auto", "stream"]),
        buffers=st.integers(1, 4),
        block=st.none() | st.integers(1, 200),
    ),
)
def test_any_shape_gets_a_layout_that_fits_and_covers_it(shape, precision, free, options):
    height, width = padded_shape(shape, (precision,))
    layout = plan((height, width), precision, Settings.of(options.resolve()[0]), free)
    assert layout.footprint <= free
    assert layout.workable
    assert [row for rows in layout.row_ranges for row in rows] == list(range(height))
    assert [column for columns in layout.column_ranges for column in columns] == list(range(width))
    assert max(map(len, layout.row_ranges)) == len(layout.row_ranges[0])
    assert max(map(len, layout.column_ranges)) == len(layout.column_ranges[0])


@pytest.mark.parametrize(("precision", "spes"), [("double", 1), ("single", 3), ("mixed", 1), ("mixed", 2)])
def test_a_layout_that_just_fits_does_not_overflow_the_local_store(precision, spes):
    def options(lines):
        return {"precision": precision, "spes": spes, "parameters": {"spe.local_store": 128 * lines}}

    def is_resident(lines):
        try:
            return bool(solve("dense:40x60", residency="resident", max_iterations=0, **options(lines)))
        except InputError:
            return False

    least = bisect_left(range(2048), True, lo=128, key=is_resident)
    assert solve("dense:40x60", **options(least)).layouts[-1]["streamed_rows"] == 0
    assert solve("dense:40x60", **options(least - 1)).layouts[-1]["streamed_rows"] > 0
