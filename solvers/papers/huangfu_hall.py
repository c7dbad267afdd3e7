"""Huangfu and Hall: PAMI and SIP. Our copy has the means that the text quotes, but not the tables."""

from __future__ import annotations

from solvers.papers.experiment import (
    Claim,
    Experiment,
    Judgement,
    Row,
    Rows,
    Solve,
    mean,
    near,
    solving_cycles,
)


def _speed_ups(name: str, solve: Solve) -> list[Row]:
    sequential = solve(method="dual", spes=0)
    one = solve(method="pami", spes=1)
    eight = solve(method="pami", spes=8)
    sip = solve(method="sip", spes=8)
    cycles = solving_cycles(sequential)
    return [
        {
            "sequential": cycles,
            "pami_8": cycles / solving_cycles(eight),
            "sip_8": cycles / solving_cycles(sip),
            "pami_1": cycles / solving_cycles(one),
            "pami_8_over_1": solving_cycles(one) / solving_cycles(eight),
            "pami_iterations": eight.iterations / sequential.iterations,
        }
    ]


def _speed_up(says: str, key: str, printed: float) -> Claim:
    def judge(rows: Rows) -> Judgement:
        ours = mean(rows, key)
        return Judgement(near(ours, printed), f"{ours:.2f}")

    test = "our geometric mean is within a quarter of that, and on the same side of 1"
    return Claim(says.format(printed), test, judge)


def _no_more_iterations(rows: Rows) -> Judgement:
    ratio = mean(rows, "pami_iterations")
    return Judgement(0.85 <= ratio <= 1.15, f"{ratio:.2f}")


PAMI_AND_SIP = Experiment(
    name="huangfu-hall",
    title="PAMI and SIP on 8 cores",
    source="Huangfu and Hall, Parallelizing the dual revised simplex method, sections 5.2 and 5.3",
    analogue=True,
    setup="Speed-ups over the sequential dual method on the PPE, to the optimum and without start-up. Our "
    "copy of the paper lacks its tables, so only its geometric means can be compared, and those over other "
    "problems.",
    differences=(
        "The paper ran 8 threads on two 2.6 GHz Xeon E5-2670s, whose cores are equal and share memory. Here "
        "the PPE keeps the basis, and 8 SPEs work beside it, reaching the factors by DMA.",
        "Its 30 problems are mostly from Mittelmann's collection. Ours are Netlib's, and those run by "
        "default are small, so their steps are short beside the cost of handing them out.",
    ),
    problems=("czprob", "scfxm3", "sctap3", "ship12l"),
    long_problems=("25fv47", "80bau3b", "degen3", "maros-r7"),
    measure=_speed_ups,
    columns={
        "problem": ("problem", ""),
        "sequential": ("sequential, cycles", ","),
        "pami_8": ("pami on 8", ".2f"),
        "sip_8": ("sip on 8", ".2f"),
        "pami_1": ("pami on 1", ".2f"),
        "pami_8_over_1": ("pami, 8 over 1", ".2f"),
        "pami_iterations": ("its iterations over sequential", ".2f"),
    },
    claims=(
        _speed_up("On 8 cores, PAMI is {} times as fast as the sequential code.", "pami_8", 1.51),
        _speed_up("On 8 cores, SIP is {} times as fast as the sequential code.", "sip_8", 1.15),
        _speed_up("PAMI is {} times as fast on 8 cores as on one.", "pami_8_over_1", 2.34),
        _speed_up("On one core, wasted work leaves PAMI {} of the sequential speed.", "pami_1", 0.64),
        Claim(
            "PAMI takes about as many iterations as the sequential code: 0.96 times.",
            "our geometric mean is from 0.85 to 1.15, where nearly all of its problems lie",
            _no_more_iterations,
        ),
    ),
)
