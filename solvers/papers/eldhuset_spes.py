"""Figure 4.2 and the stall table of Eldhuset's thesis: its standard method on the SPEs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from solvers.papers.eldhuset import NO_VALUES, PROGRAMS, SIMULATORS, THESIS
from solvers.papers.experiment import (
    Claim,
    Experiment,
    Judgement,
    Row,
    Solve,
    on_every,
    solving_cycles,
    span,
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

_COUNTS = range(1, 9)
_LARGEST = "sc105"
_ASSUMED = (
    "What the PPE pays to start an SPE and to read a mailbox is assumed here (ppe.spe_start, ppe.mmio_read), "
    "and these figures hang on it."
)


def _scaling(name: str, solve: Solve) -> list[Row]:
    runs = {spes: solve(protocol="mailbox", precision="single", spes=spes) for spes in _COUNTS}
    runs[0] = solve(precision="single", spes=0, block=1)
    rows = []
    for counted in (True, False):
        cycles = {
            spes: solving_cycles(run) + counted * (run.startup_cycles or 0) for spes, run in runs.items()
        }
        speed_ups = {f"speed_up_{spes}": cycles[1] / cycles[spes] for spes in runs if spes != 1}
        rows.append({"startup": counted, "cycles": cycles[1], **speed_ups})
    return rows


def _two_gain_a_little(rows: Sequence[Row]) -> Judgement:
    largest = {row["startup"]: row["speed_up_2"] for row in rows if row["problem"] == _LARGEST}
    if not largest:
        return Judgement(None, f"it takes {_LARGEST}")
    return on_every(
        [row for row in rows if row["startup"]],
        lambda row: 1 < row["speed_up_2"] < 1.5 if row["problem"] == _LARGEST else row["speed_up_2"] <= 1,
        f"{largest[True]:.2f} on {_LARGEST}, though {largest[False]:.2f} without start-up",
    )


def _more_lose(rows: Sequence[Row]) -> Judgement:
    counted = [row for row in rows if row["startup"]]
    return on_every(
        counted,
        lambda row: all(row[f"speed_up_{spes + 1}"] < row[f"speed_up_{spes}"] for spes in _COUNTS[1:-1]),
        f"8 SPEs take {span((1 / row['speed_up_8'] for row in counted), '.1f')} times as long as 1",
    )


def _ppe_wins(rows: Sequence[Row]) -> Judgement:
    def lead(row: Row) -> float:
        return float(row["speed_up_0"] / max(1, *(row[f"speed_up_{spes}"] for spes in _COUNTS[1:])))

    counted = [row for row in rows if row["startup"]]
    return on_every(
        counted, lambda row: lead(row) > 1, f"it is {span(map(lead, counted), '.1f')} times as fast"
    )


SCALING = Experiment(
    name="thesis-spes",
    title="The standard method on 1 to 8 SPEs",
    source=f"{THESIS}, figure 4.2",
    setup="The mailbox protocol, which follows the thesis's five steps, in single precision: the speed-up "
    f"over 1 SPE. The thesis counts the start and stop of the SPEs, so the verdicts do too. {NO_VALUES}",
    differences=(SIMULATORS, PROGRAMS, _ASSUMED),
    problems=("sc50a", "sc50b", _LARGEST),
    measure=_scaling,
    columns={
        "problem": ("problem", ""),
        "startup": ("with start-up", ""),
        "cycles": ("cycles on 1 SPE", ","),
        **{f"speed_up_{spes}": ("speed-up on " * (spes == 2) + str(spes), ".2f") for spes in _COUNTS[1:]},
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
    for spes in _COUNTS:
        result = solve(protocol="mailbox", precision="single", spes=spes)
        cycles: Counter[str] = Counter()
        for number in range(spes):
            for cause, count in result.units[f"spe{number}"].cycles.items():
                if cause != "startup":
                    cycles[
                        "waiting" if cause.endswith("_wait") else cause if cause in STALLS else "other"
                    ] += count
        rows.append({"spes": spes} | _per_cent(cycles))
    return rows


def _per_cent(cycles: Counter[str]) -> Row:
    return {cause: 100 * cycles[cause] / cycles.total() for cause in STALLS}


def _mostly_waiting(rows: Sequence[Row]) -> Judgement:
    ours = rows[1:]
    over = sum(row["waiting"] > 50 for row in ours)
    ends = " and ".join(f"{row['waiting']:.1f}% on {row['spes']}" for row in (ours[0], ours[-1]))
    return Judgement(2 * over > len(ours), f"so it is on {over} of {len(ours)} counts of SPEs: {ends}")


def _little_issue(rows: Sequence[Row]) -> Judgement:
    theirs, *ours = rows
    nearest = min(ours, key=lambda row: abs(row["waiting"] - theirs["waiting"]))
    mine, printed = (row["single_issue"] + row["dual_issue"] for row in (nearest, theirs))
    figures = f"{nearest['spes']} SPEs wait for {nearest['waiting']:.1f}% and issue in {mine:.1f}%"
    return Judgement(1 / 1.5 < mine / printed < 1.5, figures)


STALL_TABLE = Experiment(
    name="thesis-stalls",
    title="Where an SPE's cycles go",
    source=f"{THESIS}, the table in section 4.2.1",
    setup="Per cent of the SPEs' cycles without start-up, under the mailbox protocol in single precision. "
    "The thesis names neither its problem nor its number of SPEs, so every number is run on its largest "
    "problem. Its channel stall is our causes that end in _wait. Our other cycles are mostly control code.",
    differences=(
        "The thesis's table is of one SPE, from the pipeline mode of IBM's simulator; ours is the mean of "
        "all.",
        PROGRAMS,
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
