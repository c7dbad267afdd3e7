"""Coutinho et al.: how the parallel tableau method scales with the shape of a dense problem."""

from __future__ import annotations

from solvers.papers.experiment import (
    Claim,
    Experiment,
    Judgement,
    Row,
    Rows,
    Solve,
    column,
    format_range,
    mean,
    near,
    on_every,
    solving_cycles,
)

SECONDS = {
    (256, 256): (0.036, 0.027, 0.021),
    (256, 512): (0.056, 0.038, 0.028),
    (256, 1024): (0.086, 0.052, 0.038),
    (256, 2048): (0.358, 0.169, 0.120),
    (256, 4096): (0.438, 0.221, 0.174),
    (256, 8192): (1.351, 0.627, 0.547),
    (512, 256): (0.021, 0.014, 0.010),
    (512, 512): (0.084, 0.046, 0.031),
    (512, 1024): (0.775, 0.451, 0.348),
    (512, 2048): (1.155, 0.662, 0.589),
    (512, 4096): (3.103, 1.277, 1.057),
    (512, 8192): (5.759, 2.838, 2.275),
    (1024, 256): (0.327, 0.168, 0.131),
    (1024, 512): (1.684, 1.048, 0.856),
    (1024, 1024): (2.163, 1.019, 0.882),
    (1024, 2048): (1.227, 0.519, 0.467),
    (1024, 4096): (38.935, 20.207, 15.588),
    (1024, 8192): (90.958, 63.478, 40.201),
    (2048, 256): (8.171, 4.505, 3.661),
    (2048, 512): (0.799, 0.541, 0.421),
    (2048, 1024): (15.935, 8.810, 8.703),
    (2048, 2048): (59.883, 38.809, 28.364),
    (2048, 4096): (39.007, 24.344, 20.444),
    (2048, 8192): (911.651, 519.929, 482.603),
    (4096, 256): (54.202, 33.635, 24.085),
    (4096, 512): (46.711, 31.147, 23.529),
    (4096, 1024): (197.108, 133.184, 92.854),
    (4096, 2048): (0.528, 0.435, 0.377),
    (4096, 4096): (1382.832, 888.342, 799.383),
    (8192, 256): (274.244, 150.246, 119.035),
    (8192, 512): (18.183, 11.740, 10.290),
    (8192, 1024): (126.048, 72.757, 60.564),
    (8192, 2048): (52.146, 28.557, 26.544),
}
"""Table 2: the time on 2, 4 and 8 threads, by the number of constraints and of variables.

The table's three largest problems are left out, since they do not fit a Cell's memory.
"""

_SHAPES = {f"dense:{rows}x{columns}": (rows, columns) for rows, columns in SECONDS}
_ITERATIONS = 32
_LONGEST_SIDE = 2048
"""Problems with more rows or columns than this need `--long`."""


def _scaling(name: str, solve: Solve) -> list[Row]:
    runs = [solve(spes=spes, block=1, max_iterations=_ITERATIONS) for spes in (2, 4, 8)]
    blocked = [solving_cycles(solve(spes=spes, max_iterations=_ITERATIONS)) for spes in (2, 8)]
    ours = [solving_cycles(run) for run in runs]
    rows, columns = _SHAPES[name]
    theirs = SECONDS[rows, columns]
    size = 8 * rows * columns
    return [
        {
            "rows": rows,
            "columns": columns,
            "mib": size / 2**20,
            "fits": size < 8 * runs[0].config["parameters"]["spe.local_store"],
            "paper_4": 2 * theirs[0] / theirs[1],
            "paper_8": 2 * theirs[0] / theirs[2],
            "speed_up_4": 2 * ours[0] / ours[1],
            "speed_up_8": 2 * ours[0] / ours[2],
            "cycles_each": ours[2] / runs[2].iterations,
            "blocked_8": 2 * blocked[0] / blocked[1],
        }
    ]


def _always_gains(rows: Rows) -> Judgement:
    four, eight = (format_range(column(rows, key)) for key in ("speed_up_4", "speed_up_8"))
    return on_every(
        rows, lambda row: 2 < row["speed_up_4"] < row["speed_up_8"], f"4 SPEs give {four} and 8 give {eight}"
    )


def _matches_the_table(rows: Rows) -> Judgement:
    ours, theirs, blocked = (mean(rows, key) for key in ("speed_up_8", "paper_8", "blocked_8"))
    figures = f"{ours:.2f} against the paper's {theirs:.2f}; blocked updates make it {blocked:.2f}"
    return Judgement(near(ours, theirs), figures)


def _falls_beyond_fast_memory(rows: Rows) -> Judgement:
    inside = [row for row in rows if row["fits"]]
    beyond = [row for row in rows if not row["fits"]]
    if not inside or not beyond:
        return Judgement(None, "it takes a problem on each side of the local stores' size")
    small, large = (mean(side, "speed_up_8") for side in (inside, beyond))
    return Judgement(large < 0.8 * small, f"{small:.2f} for those that fit, and {large:.2f} for the others")


def _wide_beats_tall(rows: Rows) -> Judgement:
    cycles = {(row["rows"], row["columns"]): row["cycles_each"] for row in rows}
    ratios = [cycles[n, m] / wide for (m, n), wide in cycles.items() if m < n and (n, m) in cycles]
    if not ratios:
        return Judgement(None, "it takes a shape and its transpose")
    wins = sum(ratio >= 1.25 for ratio in ratios)
    figures = (
        f"so it is in {wins} of {len(ratios)} pairs; the wide one is {format_range(ratios)} times as fast"
    )
    return Judgement(2 * wins > len(ratios), figures)


SHAPES = Experiment(
    name="coutinho",
    title="The tableau method's scaling by problem shape",
    source="Coutinho, Lins e Silva, Aloise and Xavier-de-Souza, A Scalable Shared-Memory Parallel Simplex "
    "for Large-Scale Linear Programming, table 2",
    setup="The standard method with --block 1, which like the paper's updates the whole tableau at each "
    f"pivot, for {_ITERATIONS} iterations without start-up. As in the paper, a speed-up counts the run on 2 "
    "as 2. The paper's are worked out from its times. The last column is for our default, which applies "
    "a block of pivots at once.",
    differences=(
        "The paper ran OpenMP on four 16-core Opteron 6376s, with 64 MB of level-3 cache. A Cell has 2 MiB "
        "of local stores and one memory channel. The paper's runs on 16 to 64 threads have no counterpart "
        "here.",
        "It times whole solves, of other random problems of the same sizes and density.",
        "Its tableau also has a column for each constraint, so a tall problem's is larger than its "
        "transpose's. Ours has the nonbasic columns only, and the two are the same size.",
    ),
    problems=tuple(name for name, shape in _SHAPES.items() if max(shape) <= _LONGEST_SIDE),
    long_problems=tuple(name for name, shape in _SHAPES.items() if max(shape) > _LONGEST_SIDE),
    measure=_scaling,
    columns={
        "problem": ("problem", ""),
        "mib": ("MiB", ".1f"),
        "paper_4": ("on 4: paper", ".2f"),
        "speed_up_4": ("ours", ".2f"),
        "paper_8": ("on 8: paper", ".2f"),
        "speed_up_8": ("ours", ".2f"),
        "cycles_each": ("cycles an iteration on 8", ",.0f"),
        "blocked_8": ("on 8, blocked", ".2f"),
    },
    claims=(
        Claim("On every shape, 4 threads beat 2, and 8 beat 4.", "so do 4 and 8 SPEs", _always_gains),
        Claim(
            "The speed-up on 8 threads is as in the table.",
            "our geometric mean is within a quarter of the paper's, over the same shapes",
            _matches_the_table,
        ),
        Claim(
            "Efficiency drops once the tableau outgrows the caches.",
            "the mean speed-up on 8 SPEs falls by a fifth or more once it outgrows their local stores",
            _falls_beyond_fast_memory,
        ),
        Claim(
            "A problem with more variables than constraints mostly runs much better than its transpose.",
            "on 8 SPEs its iterations are at least 1.25 times as fast, in most pairs",
            _wide_beats_tall,
        ),
    ),
)
