"""Bixby and Martin: the dual method with a boss for the basis and workers for the columns."""

from __future__ import annotations

from functools import partial

from solvers.papers.experiment import (
    Claim,
    Experiment,
    Judgement,
    Row,
    Rows,
    Solve,
    near,
    on_every,
    solving_cycles,
)

SPEED_UPS = {"fit2d": (1.4, 2.9), "osa-30": (1.8, 4.1), "pilot": (0.9, 1.1)}
"""The speed-up on 2 processors, from table 10, and on 4, from table 11."""


def _speed_ups(name: str, solve: Solve) -> list[Row]:
    runs = {spes: solve(method="dual", spes=spes, bound_flipping=False) for spes in (0, 1, 2, 4)}
    cycles = {spes: solving_cycles(run) for spes, run in runs.items()}
    return [
        {
            "columns_a_row": runs[1].columns / runs[1].rows,
            "iterations": runs[1].iterations,
            "paper_2": SPEED_UPS[name][0],
            "paper_4": SPEED_UPS[name][1],
            **{f"speed_up_{spes}": cycles[1] / cycles[spes] for spes in (0, 2, 4)},
        }
    ]


def _matches_the_table(spes: int, rows: Rows) -> Judgement:
    ours = f"speed_up_{spes}"
    theirs = f"paper_{spes}"
    figures = ", ".join(f"{row[ours]:.2f} against {row[theirs]} on {row['problem']}" for row in rows)
    return on_every(rows, lambda row: near(row[ours], row[theirs]), figures)


def _wide_gains_more(rows: Rows) -> Judgement:
    wide = [row["speed_up_4"] for row in rows if row["columns_a_row"] > 10]
    others = [row["speed_up_4"] for row in rows if row["columns_a_row"] <= 10]
    if not wide or not others:
        return Judgement(None, "it takes a wide problem and another, which --long adds")
    return Judgement(min(wide) > 1.5 * max(others), f"at least {min(wide):.2f}, against {max(others):.2f}")


BOSS_AND_WORKERS = Experiment(
    name="bixby-martin",
    title="The dual method with a boss and workers",
    source="Bixby and Martin, Parallelizing the Dual Simplex Method, tables 10 and 11",
    setup="The speed-up of dual over 1 SPE, to the optimum and without start-up. The paper describes no "
    "bound flipping, so that is switched off. The last column is the sequential run on the PPE, over 1 SPE "
    "too.",
    differences=(
        "The paper ran CPLEX on 75 MHz R8000s that share memory, on presolved problems. We have no presolve.",
        "Table 10 is of its boss and worker, and table 11 of a separate code with threads. Both are set "
        "beside our one method.",
        "Its boss is one of the processors, and has columns too. Ours is the PPE, beside the SPEs, and has "
        "none, so the run on 1 SPE is the one that splits nothing.",
    ),
    problems=("fit2d",),
    long_problems=("pilot", "osa-30"),
    measure=_speed_ups,
    columns={
        "problem": ("problem", ""),
        "columns_a_row": ("columns a row", ".1f"),
        "iterations": ("iterations", ","),
        "paper_2": ("on 2: paper", ".1f"),
        "speed_up_2": ("ours", ".2f"),
        "paper_4": ("on 4: paper", ".1f"),
        "speed_up_4": ("ours", ".2f"),
        "speed_up_0": ("PPE alone", ".2f"),
    },
    claims=(
        Claim(
            "A boss and one worker gain as in table 10.",
            "on each problem, 2 SPEs gain as much, to within a quarter, and lose where it loses",
            partial(_matches_the_table, 2),
        ),
        Claim("Four threads gain as in table 11.", "the same, for 4 SPEs", partial(_matches_the_table, 4)),
        Claim(
            "It pays only where there are many more columns than rows.",
            "on 4 SPEs, each problem with over 10 columns a row gains 1.5 times as much as any other",
            _wide_gains_more,
        ),
    ),
)
