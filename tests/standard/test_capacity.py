"""What fits gets a layout, and what does not gets advice that works."""

import re
from bisect import bisect_left

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim import InputError
from solvers import solve
from solvers.standard.layout import padded_shape
from solvers.standard.options import StandardOptions
from solvers.standard.planner import plan_stages


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    shape=st.tuples(st.integers(0, 20_000), st.integers(0, 20_000))
    | st.tuples(st.integers(0, 300), st.integers(0, 900)),
    free=st.integers(20_000, 1 << 20),
    options=st.builds(
        StandardOptions,
        precision=st.sampled_from(["single", "double"]),
        spes=st.integers(1, 8),
        protocol=st.sampled_from(["direct", "mailbox"]),
        residency=st.sampled_from(["auto", "stream"]),
        buffers=st.integers(1, 4),
        block=st.none() | st.integers(1, 200),
    ),
)
def test_any_shape_gets_a_layout_that_fits_and_covers_it(shape, free, options):
    height, width = padded_shape(shape, options)
    (layout,) = plan_stages(shape, options, free)
    assert layout.footprint <= free
    assert layout.fits(free)
    assert [row for rows in layout.row_ranges for row in rows] == list(range(height))
    assert [column for columns in layout.column_ranges for column in columns] == list(range(width))
    assert max(map(len, layout.row_ranges)) == len(layout.row_ranges[0])
    assert max(map(len, layout.column_ranges)) == len(layout.column_ranges[0])


@pytest.mark.parametrize("buffers", [1, 3, 4])
def test_a_larger_local_store_never_fits_less(buffers):
    options = StandardOptions(spes=1, buffers=buffers)
    fits = [bool(plan_stages((300, 700), options, free)) for free in range(0, 16384, 128)]
    assert fits == sorted(fits)
    assert fits[-1]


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


def advice_of(problem, **options):
    """The cause of a refusal, and each of its remedies as the keywords of a solve that follows it."""
    with pytest.raises(InputError) as refusal:
        solve(problem, **options)
    cause, _, advice = str(refusal.value).partition(". What would fit: ")
    assert "--method" not in advice
    remedies = []
    for remedy in filter(None, advice.split("; or ")):
        changed = options | {"parameters": dict(options.get("parameters", {}))}
        for key, value in re.findall(r"--(?:set )?([\w.-]+)[ =](\w+)", remedy):
            target = changed["parameters"] if "." in key else changed
            target[key.replace("-", "_")] = int(value) if value.isdigit() else value
        remedies.append(changed)
    return cause, remedies


def follow(problem, remedies):
    for options in remedies:
        assert solve(problem, max_iterations=2, **options).iterations == 2, options


@pytest.mark.parametrize("problem", ["dense:6x9", "dense:5x700", "dense:300x8"])
@pytest.mark.parametrize(
    "options",
    [
        {"spes": 1},
        {"spes": 8, "precision": "single", "residency": "stream"},
        {"spes": 3, "precision": "mixed", "protocol": "mailbox"},
        {"spes": 2, "precision": "mixed", "residency": "resident", "block": 9},
        {"spes": 5, "buffers": 4, "buffer_size": 8192},
        {"spes": 2, "buffer_size": 64},
    ],
    ids=str,
)
def test_a_small_local_store_is_refused_with_a_size_that_just_works(problem, options):
    _, remedies = advice_of(problem, parameters={"spe.local_store": 16384}, **options)
    follow(problem, remedies)
    size = remedies[0]["parameters"]["spe.local_store"]
    with pytest.raises(InputError, match=f"--set spe.local_store={size}"):
        solve(problem, **remedies[0] | {"parameters": {"spe.local_store": size - 128}})


@pytest.mark.parametrize(
    ("problem", "options", "cause", "advised"),
    [
        ("dense:256x512", {"spes": 2, "residency": "resident"}, "missing; it takes 6 SPEs, 4 more", 4),
        ("dense:256x512", {"spes": 2, "residency": "resident", "precision": "mixed"}, "it takes", 4),
        ("dense:512x512", {"residency": "resident"}, "it takes 1[0-6] SPEs", 4),
        ("dense:4x20000", {"residency": "resident"}, "more SPEs would not do", 3),
        ("dense:6x9", {"buffer_size": 64}, "a buffer of 64 bytes is too small", 2),
        ("dense:6x9", {"buffer_size": 131072}, "too few for 3 x 131,072 bytes", 4),
        ("dense:100x500", {"block": 100, "parameters": {"memory.size": 1 << 20}}, "need 1.4 MiB", 3),
        ("dense:300x500", {"precision": "mixed", "parameters": {"memory.size": 1 << 20}}, "has 1.0 MiB", 1),
    ],
)
def test_every_remedy_of_a_refusal_works(problem, options, cause, advised):
    given, remedies = advice_of(problem, **options)
    assert re.search(cause, given)
    assert len(remedies) == advised
    follow(problem, remedies)


def test_no_size_is_advised_that_no_machine_can_have():
    assert advice_of("dense:1000000x1000000")[1] == []
