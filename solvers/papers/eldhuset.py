"""Eldhuset's thesis: SIMD on the PPE, the standard method on the SPEs, their stalls, and ASYNPLEX."""

from __future__ import annotations

from collections import Counter
from itertools import combinations

from solvers.papers.experiment import (
    SEEDS,
    Claim,
    Experiment,
    Judgement,
    Row,
    Rows,
    Solve,
    column,
    format_mean,
    format_range,
    is_generated,
    mean,
    median_run,
    on_every,
    solving_cycles,
)

_THESIS = "Eldhuset, Linear programming on the Cell/BE, NTNU, 2009"
_TABLE_4_1 = ("afiro", "sc50a", "sc50b", "adlittle", "sc105", "israel", "sc205", "brandy", "sctap1")
"""The thesis's problems by size, but for 80bau3b, the largest."""
_NO_VALUES = "Our copy of the thesis lacks the figure's values, so ours stand beside its findings alone."
_SIMULATORS = (
    "The thesis ran IBM's Full-System Simulator in its fast mode, which does not count cycles exactly."
)
_PROGRAMS = (
    "Its solver had no scaling, Devex or Harris's test, and most of its answers were wrong. Ours has them, "
    "so it takes other pivots and does more for each."
)
STALLS = {
    "single_issue": 507_683,
    "dual_issue": 89_774,
    "nop": 62_087,
    "branch_miss": 183_518,
    "dependency": 733_134,
    "hint_stall": 1_324,
    "waiting": 8_812_670,
    "other": 3_024 + 6 + 9,
}
"""The thesis's table in cycles. `waiting` is its channel stall, and `other` what is not modelled here."""

_SPE_COUNTS = range(1, 9)
_LARGEST = "sc105"
_ASSUMED = (
    "What the PPE pays to start an SPE and to read a mailbox is assumed here (ppe.spe_start, ppe.mmio_read), "
    "and these figures depend on it."
)


def _simd(name: str, solve: Solve) -> list[Row]:
    limit = {"max_iterations": 64} if is_generated(name) else {}
    scalar, vector = (solve(spes=0, precision="single", block=1, simd=on, **limit) for on in (False, True))
    size = 4 * vector.rows * vector.columns
    cycles = {"scalar": solving_cycles(scalar), "vmx": solving_cycles(vector)}
    fits = size <= vector.config["parameters"]["ppe.l2"]
    return [{"kib": size / 1024, "fits": fits, **cycles, "gain": cycles["scalar"] / cycles["vmx"]}]


def _far_from_four(rows: Rows) -> Judgement:
    return on_every(rows, lambda row: 1 < row["gain"] < 3, f"gains of {format_range(column(rows, 'gain'))}")


def _grows_with_size(rows: Rows) -> Judgement:
    files = sorted(
        (row["kib"], row["gain"]) for row in rows if row["fits"] and not is_generated(row["problem"])
    )
    grows = [large[1] > small[1] for small, large in combinations(files, 2) if large[0] > small[0]]
    if len(grows) < 3:
        return Judgement(None, "it takes three Netlib problems of different sizes")
    return Judgement(3 * sum(grows) >= 2 * len(grows), f"it does in {sum(grows)} of {len(grows)} pairs")


def _shrinks_beyond_the_cache(rows: Rows) -> Judgement:
    dense = [row for row in rows if is_generated(row["problem"])]
    inside = [row["gain"] for row in dense if row["fits"]]
    beyond = [row["gain"] for row in dense if not row["fits"]]
    if not inside or not beyond:
        return Judgement(None, "it takes a dense problem on each side of the cache's size")
    return Judgement(
        max(beyond) < min(inside),
        f"{format_range(inside)} inside the cache, {format_range(beyond)} beyond it",
    )


SIMD = Experiment(
    name="thesis-simd",
    title="What SIMD gains on the PPE",
    source=f"{_THESIS}, figure 4.1",
    setup="The standard method on the PPE alone, in single precision with --block 1, without and with VMX. "
    f"Netlib's problems run to their end, and the dense ones for 64 iterations. {_NO_VALUES}",
    differences=(
        _SIMULATORS,
        _PROGRAMS,
        "The text does not say which problems of its table 4.1 the figure has.",
    ),
    problems=(*_TABLE_4_1, "dense:128x256", "dense:512x1024"),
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


def _scaling(name: str, solve: Solve) -> list[Row]:
    runs = {spes: solve(protocol="mailbox", precision="single", spes=spes) for spes in _SPE_COUNTS}
    runs[0] = solve(precision="single", spes=0, block=1)
    rows = []
    for with_startup in (True, False):
        cycles = {
            spes: (run.cycles or 0) if with_startup else solving_cycles(run) for spes, run in runs.items()
        }
        speed_ups = {f"speed_up_{spes}": cycles[1] / cycles[spes] for spes in runs if spes != 1}
        rows.append({"startup": with_startup, "cycles": cycles[1], **speed_ups})
    return rows


def _with_startup(rows: Rows) -> Rows:
    return [row for row in rows if row["startup"]]


def _two_gain_a_little(rows: Rows) -> Judgement:
    largest = {row["startup"]: row["speed_up_2"] for row in rows if row["problem"] == _LARGEST}
    if not largest:
        return Judgement(None, f"it takes {_LARGEST}")
    return on_every(
        _with_startup(rows),
        lambda row: 1 < row["speed_up_2"] < 1.5 if row["problem"] == _LARGEST else row["speed_up_2"] <= 1,
        f"{largest[True]:.2f} on {_LARGEST}, though {largest[False]:.2f} without start-up",
    )


def _more_lose(rows: Rows) -> Judgement:
    rows = _with_startup(rows)
    return on_every(
        rows,
        lambda row: all(row[f"speed_up_{spes + 1}"] < row[f"speed_up_{spes}"] for spes in _SPE_COUNTS[1:-1]),
        f"8 SPEs take {format_range((1 / row['speed_up_8'] for row in rows), '.1f')} times as long as 1",
    )


def _ppe_wins(rows: Rows) -> Judgement:
    def lead(row: Row) -> float:
        return float(row["speed_up_0"] / max(1, *(row[f"speed_up_{spes}"] for spes in _SPE_COUNTS[1:])))

    rows = _with_startup(rows)
    return on_every(
        rows, lambda row: lead(row) > 1, f"it is {format_range(map(lead, rows), '.1f')} times as fast"
    )


SCALING = Experiment(
    name="thesis-spes",
    title="The standard method on 1 to 8 SPEs",
    source=f"{_THESIS}, figure 4.2",
    setup="The mailbox protocol, which follows the thesis's five steps, in single precision: the speed-up "
    f"over 1 SPE. The thesis counts the start and stop of the SPEs, so the verdicts do too. {_NO_VALUES}",
    differences=(_SIMULATORS, _PROGRAMS, _ASSUMED),
    problems=("sc50a", "sc50b", _LARGEST),
    measure=_scaling,
    columns={
        "problem": ("problem", ""),
        "startup": ("with start-up", ""),
        "cycles": ("cycles on 1 SPE", ","),
        "speed_up_2": ("speed-up on 2", ".2f"),
        **{f"speed_up_{spes}": (str(spes), ".2f") for spes in _SPE_COUNTS[2:]},
        "speed_up_0": ("PPE alone", ".2f"),
    },
    claims=(
        Claim(
            "A second SPE gains a little, and only on the largest problem.",
            f"2 SPEs gain less than 1.5 on {_LARGEST}, but more than 1, and nothing on the others",
            _two_gain_a_little,
        ),
        Claim("Beyond two, more SPEs are slower.", "each SPE after the second adds time", _more_lose),
        Claim("The PPE alone is faster than the SPEs.", "it beats every number of SPEs", _ppe_wins),
    ),
)


def _stalls(name: str, solve: Solve) -> list[Row]:
    rows: list[Row] = [{"problem": "the thesis", "spes": None} | _per_cent(Counter(STALLS))]
    for spes in _SPE_COUNTS:
        result = solve(protocol="mailbox", precision="single", spes=spes)
        cycles: Counter[str] = Counter()
        for number in range(spes):
            for cause, count in result.units[f"spe{number}"].cycles.items():
                if cause.endswith("_wait"):
                    cycles["waiting"] += count
                elif cause != "startup":
                    cycles[cause if cause in STALLS else "other"] += count
        rows.append({"spes": spes} | _per_cent(cycles))
    return rows


def _per_cent(cycles: Counter[str]) -> Row:
    return {cause: 100 * cycles[cause] / cycles.total() for cause in STALLS}


def _mostly_waiting(rows: Rows) -> Judgement:
    ours = rows[1:]
    over = sum(row["waiting"] > 50 for row in ours)
    ends = " and ".join(f"{row['waiting']:.1f}% on {row['spes']}" for row in (ours[0], ours[-1]))
    return Judgement(2 * over > len(ours), f"so it is on {over} of {len(ours)} counts of SPEs: {ends}")


def _little_issue(rows: Rows) -> Judgement:
    theirs, *ours = rows
    nearest = min(ours, key=lambda row: abs(row["waiting"] - theirs["waiting"]))
    issued, printed = (row["single_issue"] + row["dual_issue"] for row in (nearest, theirs))
    figures = f"{nearest['spes']} SPEs wait for {nearest['waiting']:.1f}% and issue in {issued:.1f}%"
    return Judgement(1 / 1.5 < issued / printed < 1.5, figures)


STALL_TABLE = Experiment(
    name="thesis-stalls",
    title="Where an SPE's cycles go",
    source=f"{_THESIS}, the table in section 4.2.1",
    setup="Per cent of the SPEs' cycles without start-up, under the mailbox protocol in single precision. "
    "The thesis names neither its problem nor its number of SPEs, so every number is run on its largest "
    "problem. Its channel stall is our causes that end in _wait. Our other cycles are mostly control code.",
    differences=(
        "The thesis's table is of one SPE, from the pipeline mode of IBM's simulator; ours is the mean of "
        "all.",
        _PROGRAMS,
        _ASSUMED,
    ),
    problems=(_LARGEST,),
    measure=_stalls,
    columns={
        "problem": ("run", ""),
        "spes": ("SPEs", ""),
        **{cause: (cause.replace("_", " "), ".1f") for cause in STALLS},
    },
    claims=(
        Claim(
            "An SPE spends most of its time waiting on a channel: 84.8%.",
            "waiting is over half on most counts of SPEs",
            _mostly_waiting,
        ),
        Claim(
            "It issues instructions in only 5.8% of its cycles.",
            "the run that waits most nearly as much is within a factor of 1.5 of that",
            _little_issue,
        ),
    ),
)


def _processes(name: str, solve: Solve) -> list[Row]:
    revised = min(solving_cycles(solve(method="revised", spes=spes)) for spes in (0, 1))
    spreads = {n: median_run(solve, method="asynplex", iteration_processes=n)[1] for n in (1, 2, 4)}
    times = {f"time_{n}": spread.median / revised for n, spread in spreads.items()}
    ends = {"fastest": spreads[4].low / revised, "slowest": spreads[4].high / revised}
    return [{"revised": revised} | times | ends]


def _slower(rows: Rows) -> Judgement:
    four = format_mean(rows, "time_4")
    figures = f"it takes {four} of the time with 4 processes, and {mean(rows, 'time_1'):.2f} with 1"
    return Judgement(mean(rows, "time_4") > 1, figures)


ASYNPLEX = Experiment(
    name="thesis-asynplex",
    title="ASYNPLEX against the sequential revised method",
    source=f"{_THESIS}, figure 4.3",
    analogue=True,
    setup="The cycles of asynplex with 1, 2 and 4 iteration processes, over those of revised on the PPE or "
    f"an SPE, whichever is faster. Start-up is left out. Below 1, ASYNPLEX wins. Each time is the median of "
    f"{len(SEEDS)} timing seeds, and the fastest and slowest are those with 4 processes. {_NO_VALUES}",
    differences=(
        "The thesis ran threads on a 2.83 GHz Core 2 Quad; its version for the Cell was not finished.",
        "Its baseline was Vanderbei's solver, and it suspects that copying data made its own slow. Here each "
        "process has an SPE, the other roles have the PPE, and messages lend their vectors.",
    ),
    problems=_TABLE_4_1,
    long_problems=("80bau3b",),
    measure=_processes,
    columns={
        "problem": ("problem", ""),
        "revised": ("revised, cycles", ","),
        "time_1": ("time with 1 process", ".2f"),
        "time_2": ("2", ".2f"),
        "time_4": ("4", ".2f"),
        "fastest": ("fastest", ".2f"),
        "slowest": ("slowest", ".2f"),
    },
    claims=(
        Claim(
            "Even on four cores, ASYNPLEX is much slower than the sequential solver.",
            "with 4 processes it is slower, in the geometric mean",
            _slower,
        ),
    ),
)
