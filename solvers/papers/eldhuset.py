"""Figures 4.1 and 4.3 of Eldhuset's thesis: SIMD on the PPE, and ASYNPLEX."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from statistics import geometric_mean

from solvers.papers.experiment import (
    Claim,
    Experiment,
    Judgement,
    Row,
    Solve,
    is_generated,
    on_every,
    solving_cycles,
    span,
)

THESIS = "Eldhuset, Linear programming on the Cell/BE, NTNU, 2009"
TABLE_4_1 = ("afiro", "sc50a", "sc50b", "adlittle", "sc105", "israel", "sc205", "brandy", "sctap1")
"""The thesis's problems by size, but for 80bau3b, the largest."""
NO_VALUES = "Our copy of the thesis lacks the figure's values, so ours stand beside its findings alone."
SIMULATORS = (
    "The thesis ran IBM's Full-System Simulator in its fast mode, which does not count cycles exactly."
)
PROGRAMS = (
    "Its solver had no scaling, Devex or Harris's test, and most of its answers were wrong. Ours has them, "
    "so it takes other pivots and does more for each. In single precision it too seldom passes the check."
)


def _simd(name: str, solve: Solve) -> list[Row]:
    limit = {"max_iterations": 64} if is_generated(name) else {}
    scalar, vector = (solve(spes=0, precision="single", block=1, simd=on, **limit) for on in (False, True))
    size = 4 * vector.rows * vector.columns
    cycles = {"scalar": solving_cycles(scalar), "vmx": solving_cycles(vector)}
    fits = size <= vector.config["parameters"]["ppe.l2"]
    return [{"kib": size / 1024, "fits": fits, **cycles, "gain": cycles["scalar"] / cycles["vmx"]}]


def _far_from_four(rows: Sequence[Row]) -> Judgement:
    return on_every(rows, lambda row: 1 < row["gain"] < 3, f"gains of {span(row['gain'] for row in rows)}")


def _grows_with_size(rows: Sequence[Row]) -> Judgement:
    files = sorted(
        (row["kib"], row["gain"]) for row in rows if row["fits"] and not is_generated(row["problem"])
    )
    grows = [large[1] > small[1] for small, large in combinations(files, 2) if large[0] > small[0]]
    if len(grows) < 3:
        return Judgement(None, "it takes three Netlib problems of different sizes")
    return Judgement(3 * sum(grows) >= 2 * len(grows), f"it does in {sum(grows)} of {len(grows)} pairs")


def _shrinks_beyond_the_cache(rows: Sequence[Row]) -> Judgement:
    dense = [row for row in rows if is_generated(row["problem"])]
    inside, beyond = ([row["gain"] for row in dense if row["fits"] == fits] for fits in (True, False))
    if not inside or not beyond:
        return Judgement(None, "it takes a dense problem on each side of the cache's size")
    return Judgement(max(beyond) < min(inside), f"{span(inside)} inside the cache, {span(beyond)} beyond it")


SIMD = Experiment(
    name="thesis-simd",
    title="What SIMD gains on the PPE",
    source=f"{THESIS}, figure 4.1",
    setup="The standard method on the PPE alone, in single precision with --block 1, without and with VMX. "
    f"Netlib's problems run to their end, and the dense ones for 64 iterations. {NO_VALUES}",
    differences=(
        SIMULATORS,
        PROGRAMS,
        "The text does not say which problems of its table 4.1 the figure has.",
    ),
    problems=(*TABLE_4_1, "dense:128x256", "dense:512x1024"),
    measure=_simd,
    columns={
        "problem": ("problem", ""),
        "kib": ("tableau, KiB", ",.0f"),
        "fits": ("fits the L2 cache", ""),
        "scalar": ("cycles: scalar", ","),
        "vmx": ("VMX", ","),
        "gain": ("gain", ".2f"),
    },
    claims=(
        Claim("SIMD gains far less than fourfold.", "every gain is between 1 and 3", _far_from_four),
        Claim(
            "The gain grows with the problem.",
            "of two Netlib problems that fit the cache, the larger gains more, in two pairs out of three",
            _grows_with_size,
        ),
        Claim(
            "A guess, which it did not test: the gain shrinks once the tableau outgrows the cache.",
            "a dense problem beyond the cache gains less than one inside it",
            _shrinks_beyond_the_cache,
        ),
    ),
)


def _processes(name: str, solve: Solve) -> list[Row]:
    revised = min(solving_cycles(solve(method="revised", spes=spes)) for spes in (0, 1))
    runs = {count: solve(method="asynplex", iteration_processes=count) for count in (1, 2, 4)}
    return [{"revised": revised} | {f"time_{n}": solving_cycles(run) / revised for n, run in runs.items()}]


def _slower(rows: Sequence[Row]) -> Judgement:
    one, four = (geometric_mean(row[key] for row in rows) for key in ("time_1", "time_4"))
    return Judgement(four > 1, f"it takes {four:.2f} of the time with 4 processes, and {one:.2f} with 1")


ASYNPLEX = Experiment(
    name="thesis-asynplex",
    title="ASYNPLEX against the sequential revised method",
    source=f"{THESIS}, figure 4.3",
    analogue=True,
    setup="The cycles of asynplex with 1, 2 and 4 iteration processes, over those of revised on the PPE or "
    f"an SPE, whichever is faster. Start-up is left out. Below 1, ASYNPLEX wins. {NO_VALUES}",
    differences=(
        "The thesis ran threads on a 2.83 GHz Core 2 Quad; its version for the Cell was not finished.",
        "Its baseline was Vanderbei's solver, and it suspects that copying data made its own slow. Here each "
        "process has an SPE, the other roles have the PPE, and messages lend their vectors.",
    ),
    problems=TABLE_4_1,
    long_problems=("80bau3b",),
    measure=_processes,
    columns={
        "problem": ("problem", ""),
        "revised": ("revised, cycles", ","),
        "time_1": ("time with 1 process", ".2f"),
        "time_2": ("2", ".2f"),
        "time_4": ("4", ".2f"),
    },
    claims=(
        Claim(
            "Even on four cores, ASYNPLEX is much slower than the sequential solver.",
            "with 4 processes it is slower, in the geometric mean",
            _slower,
        ),
    ),
)
