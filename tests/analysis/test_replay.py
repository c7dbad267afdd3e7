from collections import Counter

import pytest

from cellsim.analysis.replay import ReplayRecorder
from cellsim.experiments.subjects.lookup import subject_of
from solvers import solve


def watch_triad(recorder):
    triad = subject_of("triad")
    triad.run(triad.configure(spes=1, size=6 * 1024, buffers=3), [recorder])
    return recorder.timeline()


def test_each_buffer_is_filled_worked_on_and_drained_in_turn():
    uses = watch_triad(ReplayRecorder()).buffer_uses
    for number in range(3):
        own = sorted((use for use in uses if use.name == f"stream buffer {number}"), key=lambda use: use.end)
        assert [use.kind for use in own] == ["fill", "fill", "work", "drain"] * 2


def test_the_details_end_with_the_timeline():
    whole = watch_triad(ReplayRecorder())
    part = watch_triad(ReplayRecorder(limit=12))
    assert part.capped and part.buffer_uses == tuple(use for use in whole.buffer_uses if use.start < part.end)


@pytest.mark.parametrize("method", ["asynplex", "two-processor"])
def test_messages_are_recorded_and_that_changes_no_cycle(method):
    recorder = ReplayRecorder()
    watched = solve("example:workshop", method=method, listeners=[recorder])
    assert watched.units == solve("example:workshop", method=method).units
    replay = recorder.timeline()
    assert replay.messages and all(message.start < message.end for message in replay.messages)
    if method == "asynplex":
        assert Counter(message.operation for message in replay.messages)["Offer"] == watched.counts["offers"]
        roles = {(unit, role) for unit, names in replay.roles.items() for role in names}
        assert roles == {(layout["unit"], layout["role"]) for layout in watched.layouts}
