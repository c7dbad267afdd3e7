"""ASYNPLEX: its answers, its speed-up, where its roles run best, random delays, and its host time.

    asynplex.py [answers] [disguised] [speedup] [placement] [delays] [larger]

With no argument it runs all but `larger`, which gives each problem half a minute of the host.
`answers` also gives the host time beside HiGHS.
"""

import sys
from collections import Counter
from collections.abc import Callable

from common import Reference, geometric_mean, netlib, show, solving_cycles
from revised import highs_primal, problems

import solvers
from solvers.lp import disguise, load
from solvers.output.summary import STEPS
from tests.primal.parallel import agrees, delayed_run

SPEEDUP_PROBLEMS = ("shell", "sctap3", "25fv47", "scfxm3")
PLACEMENT_PROBLEMS = ("shell", "agg2", "bandm")
SEEDS = 1000


def check_answers(method: str, chosen: list[Reference], seed: int | None = None, **options: int) -> None:
    """Compare with the references, and the host time of those that have an optimum with that of HiGHS."""
    rows, ratios, right, wrong = [], [], 0, 0
    for reference in chosen:
        problem = load(reference.path) if seed is None else disguise(load(reference.path), seed)
        result = solvers.solve(problem, method=method, max_iterations=200_000, **options)
        agreed, ratio = reference.agrees(result), result.host_seconds / highs_primal(problem)[0]
        right, wrong = right + agreed, wrong + (result.status == "optimal" and not agreed)
        ratios += [ratio] * (reference.status == "optimal")
        figures = result.iterations, solving_cycles(result), f"{ratio:.0f}"
        rows.append((reference.name, result.status, "yes" if agreed else "NO", *figures))
        print(*rows[-1], file=sys.stderr)
    header = ("problem", "status", "agrees", "iterations", "cycles", "host time / HiGHS")
    show(f"{method}, --spes {result.config['spes']}{', disguised' * (seed is not None)}", header, rows)
    print(f"{right} of {len(rows)} agree with the reference; {wrong} are wrongly optimal")
    print(f"Host time: {geometric_mean(ratios):.0f} times that of HiGHS, in the geometric mean")


def answers() -> None:
    check_answers("asynplex", problems(0, 1000, "netlib", "infeasible"))


def disguised() -> None:
    check_answers("asynplex", problems(0, 1000, "netlib", "infeasible"), seed=1)


def larger() -> None:
    check_answers("asynplex", problems(1001, 2500, "netlib", "infeasible"), time_limit=30)


def speedup() -> None:
    rows, phases, gains = [], [], []
    for name in SPEEDUP_PROBLEMS:
        problem = load(netlib(name).path)
        best = min(solving_cycles(solvers.solve(problem, method="revised", spes=spes)) for spes in (0, 1))
        one, six = (solvers.solve(problem, method="asynplex", iteration_processes=count) for count in (1, 6))
        assert netlib(name).agrees(one) and netlib(name).agrees(six)
        cycles = solving_cycles(one), solving_cycles(six), best
        gains.append((cycles[0] / cycles[1], best / cycles[1]))
        millions, ratios = [f"{each / 1e6:,.0f}" for each in cycles], [f"{each:.2f}" for each in gains[-1]]
        etas = [f"{each.ratios['mean_eta_length']:.0f}" for each in (one, six)]
        rows.append((name, *millions, *ratios, one.iterations, six.iterations, *etas))
        spent = sum((Counter(six.units[f"spe{n}"].phases) for n in range(6)), Counter())
        spent["wasted"] = six.counts["wasted_cycles"]
        shares = [100 * spent[key] / (6 * cycles[1]) for key in (*STEPS, "messages", "waiting", "wasted")]
        phases.append((name, *(f"{share:.0f}" for share in shares)))
    header = (
        "problem",
        "1",
        "6",
        "revised",
        "6 over 1",
        "over revised",
        "its, 1",
        "its, 6",
        "etas, 1",
        "etas, 6",
    )
    show("Million cycles with 1 and 6 iteration processes, and for the best revised run", header, rows)
    over_one, over_best = (geometric_mean(column) for column in zip(*gains, strict=True))
    print(f"Geometric means: {over_one:.2f} over 1 process (the aim is 2), {over_best:.2f} over revised")
    show("Per cent of the 6 processes' cycles", ("problem", *STEPS, "messages", "waiting", "wasted"), phases)


def placement() -> None:
    rows, loaded = [], [load(netlib(name).path) for name in PLACEMENT_PROBLEMS]
    for invert_on, managers_on in (
        *(("ppe", managers_on) for managers_on in ("ppe", "one-spe", "own-spes", "shared")),
        *((invert_on, "one-spe") for invert_on in ("own-spe", "shared")),
    ):
        results = [
            solvers.solve(problem, method="asynplex", invert_on=invert_on, managers_on=managers_on)
            for problem in loaded
        ]
        millions = [solving_cycles(result) / 1e6 for result in results]
        figures = (f"{each:.1f}" for each in (*millions, geometric_mean(millions)))
        rows.append((invert_on, managers_on, results[0].config["iteration_processes"], *figures))
        print(*rows[-1], file=sys.stderr)
    show(
        "Million cycles on 8 SPEs",
        ("invert on", "managers on", "processes", *PLACEMENT_PROBLEMS, "mean"),
        rows,
    )


def delays() -> None:
    """A race or a deadlock would end the script with its error."""
    statuses, failed = Counter(), []
    for seed in range(SEEDS):
        problem, result = delayed_run(seed)
        statuses[result.status] += 1
        failed += [seed] * (not agrees(result, problem))
    print(f"\nRandom delays: {SEEDS - len(failed)} of {SEEDS} seeds agree with HiGHS {dict(statuses)}")
    if failed:
        sys.exit(f"These seeds failed: {failed}")


def run_parts(usage: str, *parts: Callable[[], None]) -> None:
    """Run those that the command line names, or else all but the last."""
    named = {part.__name__: part for part in parts}
    if unknown := [name for name in sys.argv[1:] if name not in named]:
        sys.exit(f"There is no part {unknown[0]}.\n\n{usage}")
    for part in map(named.get, sys.argv[1:]) if sys.argv[1:] else parts[:-1]:
        part()


if __name__ == "__main__":
    run_parts(__doc__, answers, disguised, speedup, placement, delays, larger)
