"""PAMI: its answers, its speed-up and what limits that, and its two options.

    pami.py [answers] [disguised] [speedup] [options]

With no argument it runs all but `options`. ONLY and EXCEPT narrow the problems, as they do for dual.py.
"""

import sys
from collections.abc import Sequence
from functools import cache

from asynplex import run_parts
from common import Reference, geometric_mean, show, solving_cycles
from dual import named, narrowed
from revised import problems

import solvers
from solvers.lp import disguise, load

OPTION_PROBLEMS = ("agg2", "scfxm1", "ship04s", "degen2")
BOSS_PHASES = {
    "INVERT": ("INVERT", "REFRESH"),
    "choices": ("CHUZR", "CHUZC", "MINOR-UPDATE"),
    "updates": ("FTRAN-UPDATE", "UPDATE-PRIMAL", "UPDATE-WEIGHT", "UPDATE-FACTOR"),
    "solves": ("BTRAN", "FTRAN", "FTRAN-DSE", "FTRAN-BFRT"),
    "waiting": ("waiting", "messages"),
}


@cache
def run(reference: Reference, method: str, spes: int, seed: int = 0, **options: float) -> solvers.Result:
    """The parts share their runs."""
    problem = disguise(load(reference.path), seed) if seed else load(reference.path)
    result = solvers.solve(problem, method=method, spes=spes, **options)
    print(reference.name, method, spes, result.status, result.iterations, file=sys.stderr)
    return result


def checked() -> list[Reference]:
    return narrowed(problems(0, 1000, "netlib", "infeasible") + named("osa-07", "ken-07"))


def tally(title: str, pairs: Sequence[tuple[Reference, solvers.Result]]) -> None:
    failed = [(reference.name, result.status) for reference, result in pairs if not reference.agrees(result)]
    print(f"\n{title}: {len(pairs) - len(failed)} of {len(pairs)} agree with the reference", *failed)


def answers() -> None:
    tally("On 8 SPEs", [(each, run(each, "pami", 8)) for each in checked()])
    same = [run(each, "pami", 8).pivot_digest == run(each, "pami", 0).pivot_digest for each in checked()]
    print(f"{sum(same)} take the same pivots on the PPE alone")


def disguised() -> None:
    """On the PPE alone, which takes the same pivots in a tenth of the host's time."""
    tally("Shuffled and rescaled", [(each, run(each, "pami", 0, seed=1)) for each in checked()])


def speedup() -> None:
    rows, limits, gains, chosen = [], [], [], narrowed(problems(500, 2500, "netlib"))
    for reference in chosen:
        dual, one, eight = run(reference, "dual", 0), run(reference, "pami", 1), run(reference, "pami", 8)
        assert all(map(reference.agrees, (dual, one, eight)))
        cycles, counts = solving_cycles(eight), eight.counts
        gains.append(
            (
                solving_cycles(one) / cycles,
                solving_cycles(dual) / cycles,
                eight.iterations / dual.iterations,
                eight.iterations / counts["major_iterations"],
                counts["slowest_share_cycles"] / counts["mean_share_cycles"],
                counts["slowest_solver_cycles"] / counts["mean_solver_cycles"],
            )
        )
        rows.append((reference.name, f"{cycles / 1e6:,.0f}", *(f"{each:.2f}" for each in gains[-1])))
        boss, spes = eight.units["ppe0"], [eight.units[f"spe{rank}"] for rank in range(8)]
        spent = [sum(boss.phases.get(phase, 0) for phase in group) for group in BOSS_PHASES.values()]
        spent += [boss.cycles["l1_miss"] + boss.cycles["l2_miss"], eight.traffic.memory_busy_cycles]
        spent += [sum(spe.cycles["dma_wait"] for spe in spes) // 8]
        limits.append([100 * each / cycles for each in spent])
    rows.append(("Geometric mean", "", *(f"{geometric_mean(each):.2f}" for each in zip(*gains, strict=True))))
    header = "problem", "Mcycles", "over 1 SPE", "over dual", "its / dual", "pivots a major"
    show("On 8 SPEs", (*header, "PRICE imbalance", "task imbalance"), rows)
    limits.append([sum(each) / len(each) for each in zip(*limits, strict=True)])
    show(
        "Per cent of the run: the boss's phases and cache misses, the memory's work, an SPE's wait for DMA",
        ("problem", *BOSS_PHASES, "misses", "memory", "DMA"),
        [
            (name, *(f"{share:.0f}" for share in shares))
            for name, shares in zip([*(each.name for each in chosen), "Mean"], limits, strict=True)
        ],
    )


def options() -> None:
    rows, chosen = [], named(*OPTION_PROBLEMS)
    for given in ({}, {"cutoff": 0}, {"cutoff": 0.5}, {"cutoff": 1}, {"candidates": 4}, {"candidates": 16}):
        pairs = [(run(each, "pami", 8, **given), run(each, "pami", 8)) for each in chosen]
        means = (
            geometric_mean([solving_cycles(result) / solving_cycles(usual) for result, usual in pairs]),
            geometric_mean([result.iterations / usual.iterations for result, usual in pairs]),
            geometric_mean([result.iterations / result.counts["major_iterations"] for result, _ in pairs]),
        )
        settings = (pairs[0][0].config[name] for name in ("candidates", "cutoff"))
        rows.append((*settings, *(f"{mean:.2f}" for mean in means)))
    show(
        "On 8 SPEs, over the defaults",
        ("candidates", "cutoff", "cycles", "iterations", "pivots a major"),
        rows,
    )


if __name__ == "__main__":
    run_parts(__doc__, answers, disguised, speedup, options)
