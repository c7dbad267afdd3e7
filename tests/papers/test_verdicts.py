"""Each claim holds on figures like the paper's, and fails on others."""

from types import SimpleNamespace

import pytest

from solvers.papers import bixby_martin, bixby_schwabacher, coutinho, eldhuset, huangfu_hall
from solvers.papers.driver import Reproduction


def simd(*gains):
    names = ("a", "b", "c", "dense:small", "dense:large")
    return [
        {"problem": name, "kib": size, "fits": name != "dense:large", "gain": gain}
        for size, (name, gain) in enumerate(zip(names, gains, strict=True))
    ]


def spes(second, each_further, ppe):
    figures = {f"speed_up_{n}": second * each_further ** (n - 2) for n in range(2, 9)} | {"speed_up_0": ppe}
    return [{"problem": "sc105", "startup": counted, **figures} for counted in (True, False)]


def stalls(waiting, issue):
    thesis = {"waiting": 84.8, "single_issue": 4.9, "dual_issue": 0.9}
    return [thesis, {"spes": 1, "waiting": waiting, "single_issue": issue, "dual_issue": 0}]


def processes(time):
    return [{"time_1": 2, "time_4": time, "fastest": 0.9 * time, "slowest": 1.1 * time}]


def shapes(inside, beyond, tall_cycles):
    common = {"speed_up_4": 3, "paper_8": 4.5, "blocked_8": 8}
    wide = {"problem": "wide", "rows": 1, "columns": 2, "fits": True, "speed_up_8": inside, "cycles_each": 1}
    tall = {"problem": "tall", "rows": 2, "columns": 1, "fits": False, "speed_up_8": beyond}
    return [common | wide, common | tall | {"cycles_each": tall_cycles}]


def pair(time, interval, etas):
    times = {"paper_time": 0.88, "time_0": 1, "time_1": 1, "time_2": time, "fastest": time, "slowest": time}
    return [{"problem": "a", **times, "paper_interval": 4.56, "interval": interval, "etas": etas}]


def workers(wide, narrow):
    keys = ("problem", "columns_a_row", "paper_2", "paper_4", "speed_up_2", "speed_up_4")
    rows = (("wide", 400, 1.4, 2.9, *wide), ("narrow", 2, 0.9, 1.1, *narrow))
    return [dict(zip(keys, row, strict=True)) for row in rows]


def means(*figures):
    return [
        dict(zip(("pami_8", "sip_8", "pami_8_over_1", "pami_1", "pami_iterations"), figures, strict=True))
    ]


CASES = [
    (eldhuset.SIMD, simd(1.2, 1.4, 1.6, 2, 1.5), simd(3.9, 3.5, 3.1, 3, 3.5)),
    (eldhuset.SCALING, spes(1.1, 0.9, 2), spes(1.9, 1.2, 2)),
    (eldhuset.STALL_TABLE, stalls(80, 7), stalls(30, 40)),
    (eldhuset.ASYNPLEX, processes(3), processes(0.7)),
    (coutinho.SHAPES, shapes(6, 3.5, 2), shapes(2.5, 2.5, 1.1)),
    (bixby_schwabacher.TWO_PROCESSORS, pair(0.85, 4, 6), pair(1.1, 20, 10)),
    (bixby_martin.BOSS_AND_WORKERS, workers((1.5, 3), (0.95, 1.2)), workers((1.5, 1.6), (1.05, 1.2))),
    (huangfu_hall.PAMI_AND_SIP, means(1.4, 1.2, 2.1, 0.7, 1), means(1.1, 0.95, 1.2, 0.9, 1.3)),
]


@pytest.mark.parametrize(("experiment", "like", "unlike"), CASES, ids=[case[0].name for case in CASES])
def test_the_figures_decide(experiment, like, unlike):
    assert Reproduction(experiment, like, {}, {}).verdict == "agrees"
    assert Reproduction(experiment, unlike, {}, {}).verdict == "disagrees"


def test_a_claim_that_fails_names_the_problem():
    rows = [*pair(0.7, 4, 6), pair(1.05, 4, 6)[0] | {"problem": "b"}]
    found = Reproduction(bixby_schwabacher.TWO_PROCESSORS, rows, {}, {})
    assert found.verdict == "partly agrees"
    assert found.judgements[0] == (False, "they take 0.70 to 1.05 of the time; it fails on b")


def test_a_method_that_depends_on_timing_is_judged_by_its_median_seed():
    def solve(method, timing_seed=None, **_):
        cycles = 100 if method == "revised" else {1: 150, 2: 60, 3: 80}[timing_seed]
        return SimpleNamespace(cycles=cycles + 7, startup_cycles=7)

    (judgement,) = Reproduction(eldhuset.ASYNPLEX, eldhuset.ASYNPLEX.measure("a", solve), {}, {}).judgements
    assert not judgement.holds and "0.80 (0.60 to 1.50 over the seeds)" in judgement.evidence


def test_the_stall_table_adds_up_to_the_total_that_the_thesis_prints():
    assert sum(eldhuset.STALLS.values()) == 10_393_229
