"""An excerpt is typical of its run."""

import pytest

from cellsim.analysis.excerpts import profile_of_record, profile_of_timeline, typical
from cellsim.analysis.timeline import Span, Timeline
from solvers import sweep


def test_a_burst_of_waiting_at_the_start_of_a_phase_is_passed_over():
    burst = [Span("spe0", "wait", "queue_wait", 10 * n, 10 * n + 10) for n in range(20)]
    steady = []
    for start in range(200, 100_200, 1000):
        steady.append(Span("spe0", "kernel", "work", start, start + 750))
        steady.append(Span("spe0", "wait", "dma_wait", start + 750, start + 1000))
    spans = (Span("spe0", "phase", "update", 0, 100_200), *burst, *steady)
    excerpt = typical(Timeline(0, 100_200, 100_200, ("spe0",), spans, (), 0, False), 10)
    assert profile_of_timeline(excerpt).waits == {"dma_wait": 0.25}


def test_a_sweep_draws_what_its_runs_mostly_do_and_on_one_scale():
    store = {"spe.local_store": "128K"}
    runs = sweep("dense:256x512", spes=[1, 8], parameters=store, max_iterations=20, workers=1)
    for record in runs:
        whole = profile_of_record(record)
        shown = profile_of_timeline(typical(runs.timeline(record), 40, whole))
        assert shown.phase == whole.phase == "update"
        for cause, share in whole.waits.items():
            assert shown.waits.get(cause, 0) < share + 0.05
        assert sum(shown.waits.values()) == pytest.approx(sum(whole.waits.values()), abs=0.15)
    one, eight = runs.plot("timeline").axes
    assert one.get_xlim() == eight.get_xlim()
