"""The sections on what each method gains from the SPEs, in simulated cycles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from operator import attrgetter
from statistics import fmean, geometric_mean

from methods import TINY, medium
from page import table
from runs import THREE_RUNS, Options, Scope, Size, seeded, solve_all, solve_to_optimum, solving_cycles, way

from cellsim.analysis.bottleneck import peak_gflops
from cellsim.analysis.spread import Spread
from cellsim.machine import load_machine
from solvers import Result

MACHINE = load_machine("cell")
CLOCK = MACHINE.chip.clock
"""In GHz."""
PIVOTS = 64
SPEED_UP = "Speed-up", "With start-up"


def _millions(result: Result) -> str:
    return f"{solving_cycles(result) / 1e6:,.1f}"


def _speed_up(baseline: Result, result: Result) -> tuple[str, str]:
    """Without start-up, and with it."""
    return (
        f"{solving_cycles(baseline) / solving_cycles(result):.2f}",
        f"{baseline.cycles / result.cycles:.2f}",
    )


def _waiting(result: Result) -> str:
    spes = [unit.cycles for name, unit in result.units.items() if name.startswith("spe")]
    waits = sum(cycles for spe in spes for cause, cycles in spe.items() if cause.endswith("_wait"))
    return f"{waits / (len(spes) * solving_cycles(result)):.0%}"


def _memory_rate(result: Result) -> str:
    moved = result.traffic.memory_bytes_read + result.traffic.memory_bytes_written
    return f"{moved * CLOCK / solving_cycles(result):.1f}"


def _first_pivots(problem: str, ways: Sequence[Options]) -> list[Result]:
    return [
        result for (result,) in solve_all([problem], [each | {"max_iterations": PIVOTS} for each in ways])
    ]


def _scaling(problems: Sequence[str]) -> Iterator[str]:
    rows = []
    for problem in problems:
        results = _first_pivots(problem, [{"spes": spes} for spes in (1, 2, 4, 8)])
        for result in results:
            spes = result.config["spes"]
            pivots = result.iterations - result.counts["bound_flips"]
            gflops = 2 * result.rows * result.columns * pivots * CLOCK / solving_cycles(result)
            rates = f"{gflops:.2f}", f"{gflops / peak_gflops(MACHINE, spes):.1%}"
            figures = _millions(result), *_speed_up(results[0], result), _waiting(result), *rates
            rows.append((f"`{problem}`", spes, *figures))
    yield "### Scaling"
    yield (
        f"Each run stops after {PIVOTS} iterations, and applies all its pivots to the stored tableau. "
        "GFLOP/s counts 2 x rows x columns operations a pivot. The peak is that of the SPEs in use, in "
        "double precision."
    )
    yield table(("Problem", "SPEs", "Million cycles", *SPEED_UP, "Waiting", "GFLOP/s", "Of peak"), rows)


def _buffers(problem: str) -> Iterator[str]:
    rows = []
    for spes, block in product((1, 8), ({"block": 1}, {})):
        results = _first_pivots(problem, [{"spes": spes, "buffers": count} | block for count in (1, 2, 3)])
        for result in results:
            layout = result.layouts[0]
            pivots = layout["block"] if block else f"{layout['block']} (default)"
            settings = spes, pivots, result.config["buffers"], f"{layout['buffer_size']:,}"
            gain, _ = _speed_up(results[0], result)
            rows.append((*settings, _millions(result), gain, _waiting(result), _memory_rate(result)))
    yield "### Buffers"
    yield (
        f"These are {PIVOTS} iterations of `{problem}`, with the default size of buffer. The gain is over "
        "one buffer."
    )
    header = (
        "SPEs",
        "`--block`",
        "`--buffers`",
        "Bytes each",
        "Million cycles",
        "Gain",
        "Waiting",
        "Memory GB/s",
    )
    yield table(header, rows, left=())


def _blocks(problem: str) -> Iterator[str]:
    results = _first_pivots(problem, [{"spes": 8, "block": block} for block in (1, 2, 4, 8, 16, 32)])
    rows = [(each.config["block"], _millions(each), _waiting(each), _memory_rate(each)) for each in results]
    yield "### Blocks"
    yield f"These are {PIVOTS} iterations of `{problem}` on 8 SPEs."
    yield table(("`--block`", "Million cycles", "Waiting", "Memory GB/s"), rows, left=())


def _protocols(problem: str) -> Iterator[str]:
    counts = 1, 2, 4, 8
    rows = []
    for protocol in (
        {"protocol": "direct"},
        {"protocol": "mailbox"},
        {"protocol": "mailbox", "mailboxes": "syscall"},
    ):
        one, *others = _first_pivots(problem, [protocol | {"spes": spes} for spes in counts])
        flags = " ".join(f"--{name} {value}" for name, value in protocol.items())
        rows.append((f"`{flags}`", _millions(one), *(_speed_up(one, other)[0] for other in others)))
    yield "### Protocols"
    yield (
        f"These are {PIVOTS} iterations of `{problem}`. The mailbox protocol's figures depend on "
        "`ppe.mmio_read` and `ppe.system_call`."
    )
    yield table(("Options", "Million cycles on 1 SPE", *(f"Speed-up on {spes}" for spes in counts[1:])), rows)


def _precisions(problem: str) -> Iterator[str]:
    ways = [{"spes": 8, "precision": precision} for precision in ("double", "mixed", "single")]
    results = [result for (result,) in solve_all([problem], ways)]
    rows = [
        (
            each.config["precision"],
            f"`{each.status}`",
            f"{each.iterations:,}",
            _millions(each),
            *_speed_up(results[0], each),
        )
        for each in results
    ]
    yield "### Precisions"
    yield f"These are whole solves of `{problem}` on 8 SPEs. The speed-up is over double precision."
    yield table(("Precision", "Status", "Iterations", "Million cycles", *SPEED_UP), rows, left=(0, 1))


def standard(scope: Scope) -> Iterator[str]:
    small, large = scope.pick(("dense:64x64", "dense:128x256"), ("dense:256x512", "dense:1024x2048"))
    yield (
        "Figures leave out start-up unless a column says otherwise. *Waiting* is the share of the SPEs' "
        "cycles whose cause ends in `_wait`. [The standard method](standard.md) explains the options."
    )
    yield from _scaling([small, large])
    yield from _buffers(large)
    yield from _blocks(large)
    yield from _protocols(scope.pick("dense:64x64", "dense:128x128"))
    yield from _precisions(small)


def _ratios(
    figure: Callable[[Result], float], above: Sequence[Sequence[Result]], below: Sequence[Sequence[Result]]
) -> list[Spread]:
    """For each problem, the spread of a ratio. `above` and `below` have a row of results for each seed."""
    by_seed = [
        [figure(top) / figure(bottom) for top, bottom in zip(*rows, strict=True)]
        for rows in zip(above, below, strict=True)
    ]
    return [Spread.of(ratios) for ratios in zip(*by_seed, strict=True)]


def _mean(spreads: Sequence[Spread]) -> Spread:
    return Spread(*map(geometric_mean, zip(*spreads, strict=True)))


def _mean_speed_ups(size: Size, comparisons: dict[str, tuple[Options, Options]]) -> Iterator[str]:
    """A row for each comparison of a run with its baseline."""
    problems = size.problems("optimal")
    every = [each for pair in comparisons.values() for options in pair for each in seeded(options)]
    solve_all(problems, every)  # in one batch
    rows = []
    for name, ways in comparisons.items():
        results, baselines = (solve_to_optimum(problems, seeded(options)) for options in ways)
        gains = _ratios(solving_cycles, baselines, results)
        medians = [each.median for each in gains]
        gain = _mean(gains)
        over_seeds = f" ({gain.low:.2f} to {gain.high:.2f})" if gain.low < gain.high else ""
        whole = _mean(_ratios(attrgetter("cycles"), baselines, results))
        iterations = _mean(_ratios(attrgetter("iterations"), results, baselines))
        speed_up = f"{gain.median:.2f}{over_seeds}"
        over_problems = f"{min(medians):.2f} to {max(medians):.2f}"
        rows.append((name, speed_up, over_problems, f"{whole.median:.2f}", f"{iterations.median:.2f}"))
    yield f"The feasible problems with {size} ({', '.join(each.name for each in problems)}):"
    yield table(("Run, over its baseline", "Speed-up", "Range", "With start-up", "Ratio of iterations"), rows)


MEANS = "These are means over whole solves. The speed-up and its range over the problems leave out start-up."


def primal(scope: Scope) -> Iterator[str]:
    one, six = (
        {"method": "asynplex", "iteration_processes": count, "managers_on": "ppe"} for count in (1, 6)
    )
    yield (
        f"{MEANS} The pivots of these methods depend on timing, so each problem's ratio is the median of "
        f"{THREE_RUNS}. In brackets are the means of each problem's least and of its greatest. Where its "
        "iteration processes are counted, `asynplex` has its other roles on the PPE."
    )
    comparisons = {
        "`two-processor` on 2 SPEs, over `revised` on 1 SPE": (way("two-processor", 2), way("revised", 1)),
        "`two-processor` on 2 SPEs, over `revised` on the PPE": (way("two-processor", 2), way("revised", 0)),
        "`asynplex` with 6 iteration processes, over 1": (six, one),
        "`asynplex` with 6 iteration processes, over `revised` on the PPE": (six, way("revised", 0)),
        "`asynplex` on 8 SPEs, over `revised` on the PPE": (way("asynplex", 8), way("revised", 0)),
    }
    size = replace(medium(scope), nonzeros=4500) if scope is Scope.USUAL else medium(scope)
    yield from _mean_speed_ups(size, comparisons)


def dual(scope: Scope) -> Iterator[str]:
    methods = "dual", "sip", "pami"
    comparisons = {}
    for method in methods:
        comparisons[f"`{method}` on 8 SPEs, over 1 SPE"] = way(method, 8), way(method, 1)
        comparisons[f"`{method}` on 8 SPEs, over `dual` on the PPE"] = way(method, 8), way("dual", 0)
    yield MEANS
    wide = Size(least_aspect=20, nonzeros=1_000_000 if scope is Scope.LONG else 150_000)
    for size in scope.pick([TINY], [medium(scope), wide]):
        yield from _mean_speed_ups(size, comparisons)
        shares = []
        for method in methods:
            (results,) = solve_all(size.problems("optimal"), [way(method, 8)])
            waiting = fmean(each.units["ppe0"].phases["waiting"] / solving_cycles(each) for each in results)
            shares.append(f"{1 - waiting:.0%} for `{method}`")
        yield f"On 8 SPEs, the boss's busy share of a run has the arithmetic mean {', '.join(shares)}."
