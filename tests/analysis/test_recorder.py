import json
import tracemalloc
from collections import Counter
from itertools import pairwise

import pytest

from cellsim import InputError
from cellsim.analysis.colours import by_family
from cellsim.analysis.recorder import Recorder
from cellsim.analysis.runs import cycles_after_startup
from cellsim.analysis.timeline import Timeline
from cellsim.chip import Chip
from tests.analysis.programs import relay, scale_and_add


def recorded(window=None, limit=None, **how):
    recorder = Recorder(window, limit)
    run, _ = relay([recorder], **how)
    return run, recorder.timeline()


def totals(timeline, unit, kind):
    spent = Counter()
    for span in timeline.spans:
        if (span.unit, span.kind) == (unit, kind):
            spent[span.name] += span.end - span.start
    return dict(spent)


def assert_no_overlap(timeline):
    for unit in timeline.units:
        for kinds in (("kernel", "wait"), ("phase",)):
            spans = [span for span in timeline.spans if span.unit == unit and span.kind in kinds]
            assert all(a.start < a.end <= b.start for a, b in pairwise(spans))


def test_a_timeline_adds_up_to_the_counters():
    run, timeline = recorded()
    assert (timeline.start, timeline.end, timeline.dropped) == (0, run.cycles - run.startup_cycles, 0)
    assert timeline.units == tuple(run.units)
    assert_no_overlap(timeline)
    for name, unit in run.units.items():
        spent = by_family(unit.cycles)
        kernels = spent["instructions"] + spent["pipeline stalls"]
        assert totals(timeline, name, "kernel") == {"scale_and_add": kernels}
        waits = totals(timeline, name, "wait")
        assert waits == {cause: unit.cycles[cause] for cause in waits}
        assert sum(waits.values()) == spent["data waits"] + spent["synchronisation"]
        named = {phase: n for phase, n in unit.phases.items() if phase in ("work", "inner")}
        assert totals(timeline, name, "phase") == named
    operations = Counter(transfer.operation for transfer in timeline.transfers)
    assert operations == {"get": 12, "put": 6, "signal": 6, "mailbox": 12}


def assert_is_a_window_of(part, whole):
    inside = [span for span in whole.spans if span.end > part.start and span.start < part.end]
    cut = [span._replace(start=max(span.start, part.start), end=min(span.end, part.end)) for span in inside]
    assert cut and sorted(part.spans) == sorted(cut)
    assert set(part.transfers) == {t for t in whole.transfers if t.end > part.start and t.start < part.end}


def test_a_window_holds_all_that_happened_in_it():
    _, whole = recorded()
    _, part = recorded("9k:20,000")
    assert (part.start, part.end, part.cycles, part.capped) == (9000, 20000, whole.cycles, False)
    assert_is_a_window_of(part, whole)
    assert f"the window left out {part.dropped} more" in part.note and part.dropped > 50


@pytest.mark.parametrize("limit", [5, 23, 60, 130])
@pytest.mark.parametrize("window", [None, (1500, None)])
def test_a_limit_ends_the_timeline_early_and_leaves_no_holes(window, limit):
    _, whole = recorded(rounds=6)
    _, part = recorded(window, limit, rounds=6)
    assert part.capped and "the limit on events" in part.note
    assert 0.6 * limit <= len(part.spans) + len(part.transfers) <= limit
    assert_is_a_window_of(part, whole)


def test_a_window_after_the_end_is_empty_and_says_so():
    _, timeline = recorded("1G:")
    assert not timeline.spans and not timeline.transfers and "before the window begins" in timeline.note


def test_memory_does_not_grow_with_the_run():
    def peak(rounds):
        tracemalloc.start()
        recorded(limit=50, rounds=rounds)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(200) - peak(10) < 150_000  # the 8,000 further events would take ten times that


def test_chips_in_sequence_follow_one_another():
    recorder = Recorder()
    relay([recorder])
    relay([recorder])
    both, (_, one) = recorder.timeline(), recorded()
    later = [span._replace(start=span.start + one.end, end=span.end + one.end) for span in one.spans]
    assert both.cycles == 2 * one.cycles and both.spans == (*one.spans, *later)


def test_start_up_stays_on_the_timeline_while_an_spe_works_through_it():
    async def worker(spe):
        local = spe.alloc("local", 16384)
        for _ in range(80):
            await spe.run(scale_and_add, local, 0.5)

    async def main(ppe):
        await ppe.start({0: (worker,)})
        await ppe.start({1: (worker,)})

    recorder = Recorder()
    run = Chip(listeners=[recorder]).run(main)
    timeline = recorder.timeline()
    assert totals(timeline, "ppe0", "wait")["startup"] == 3_200_000
    assert totals(timeline, "spe0", "kernel") == totals(timeline, "spe1", "kernel")
    assert run.cycles - run.startup_cycles < timeline.cycles


def test_a_second_thread_that_computes_through_start_up_overlaps_nothing():
    recorder = Recorder()
    chip = Chip(listeners=[recorder])
    data = chip.memory.alloc("data", 2048)

    async def compute(ppe):
        for _ in range(300):
            with ppe.phase("step"):
                await ppe.run(scale_and_add, data, 0.5)

    async def nothing(spe):
        pass

    async def main(ppe):
        ppe.spawn(compute)
        await ppe.run(scale_and_add, chip.memory.alloc("other", 512), 0.5)
        await ppe.start({0: (nothing,)})

    run = chip.run(main)
    assert_no_overlap(recorder.timeline())
    assert cycles_after_startup(run) > run.cycles - run.startup_cycles


@pytest.mark.parametrize(
    "window", ["", "5", "9:3", "4:4", "-1:5", "1.5:9", "a:b", "1:2:3", (3,), (0.5, 2), 7]
)
def test_a_bad_window_is_refused(window):
    with pytest.raises(InputError, match="START:END"):
        Recorder(window)


@pytest.mark.parametrize("limit", [0, -3, 2.5, "9"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(InputError, match="at least 1"):
        Recorder(limit=limit)


def test_a_stored_timeline_reads_back(tmp_path):
    _, timeline = recorded("2k:0.02M")
    timeline.save(tmp_path / "t.json")
    assert Timeline.load(tmp_path / "t.json") == timeline


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"schema": 2}, "needs a newer cellsim"),
        ({"format": "other"}, "not a timeline"),
        ({"spans": [["spe0", "wait", "x", "0", 1]]}, "damaged"),
        ({"transfers": [[]]}, "damaged"),
        ({"end": None}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, change, message):
    (tmp_path / "t.json").write_text(json.dumps(recorded()[1].to_dict() | change))
    with pytest.raises(InputError, match=message):
        Timeline.load(tmp_path / "t.json")
