import json
import runpy
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import pytest

from cellsim.analysis.recorder import Recorder
from cellsim.analysis.trace import write_trace
from solvers import solve
from solvers.methods import METHODS
from tests.analysis.programs import relay

TRACES = Path(__file__).parents[2] / "traces"


def cycles(microseconds):
    assert microseconds * 1000 == pytest.approx(round(microseconds * 1000), abs=1e-4)
    return round(microseconds * 1000)


def read(path):
    """Check the rules without which Perfetto drops events, and give the slices, DMAs and arrows."""
    trace = json.loads(path.read_text())
    assert "One nanosecond here is one cycle" in trace["otherData"]["time"]
    events = trace["traceEvents"]
    units = {event["pid"]: event["args"]["name"] for event in events if event["name"] == "process_name"}
    tracks, pairs, ends = defaultdict(list), defaultdict(dict), defaultdict(dict)
    for event in events:
        if event["ph"] == "X":
            start, unit = cycles(event["ts"]), units[event["pid"]]
            tracks[event["tid"]].append(
                (start, start + cycles(event["dur"]), unit, event["cat"], event["name"])
            )
            if "bind_id" in event:
                assert type(event["bind_id"]) is int
                ends[event["bind_id"]]["flow_out" in event, "flow_in" in event] = unit, start
        elif event["ph"] != "M":
            pairs[units[event["pid"]], event["name"], event["id2"]["local"]][event["ph"]] = cycles(
                event["ts"]
            )
    assert all(a[0] < a[1] <= b[0] for track in tracks.values() for a, b in pairwise(track))
    dmas = [(unit, name, times["b"], times["e"]) for (unit, name, _), times in pairs.items()]
    arrows = [(*end[True, False], *end[False, True]) for end in ends.values()]
    assert all(start <= end for *_, start, end in dmas) and all(sent <= got for _, sent, _, got in arrows)
    return [each for track in tracks.values() for each in track], dmas, arrows


def test_a_trace_holds_the_timeline_with_a_cycle_as_a_nanosecond(tmp_path):
    recorder = Recorder()
    _, machine = relay([recorder], spes=3)
    timeline = recorder.timeline()
    write_trace(tmp_path / "t.json", timeline, machine, 'a "name"\n\udcff')
    slices, dmas, arrows = read(tmp_path / "t.json")
    assert {each for each in slices if each[3] not in ("arrow", "about")} == {
        (span.start, span.end, span.unit, span.kind, span.name) for span in timeline.spans
    }
    moves = timeline.transfers
    assert sorted(dmas) == sorted((t.unit, t.operation, t.start, t.end) for t in moves if t.tag is not None)
    assert sorted(arrows) == sorted((t.source, t.start, t.target, t.end - 1) for t in moves)
    routes = {(source, target) for source, _, target, _ in arrows}
    assert {("ppe0", "spe1"), ("spe1", "ppe0"), ("spe2", "spe0"), ("memory", "spe0")} <= routes


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        *(("foundry", {"method": method}) for method in METHODS),
        ("foundry", {"spes": 0}),
        ("foundry", {"spes": 2, "protocol": "mailbox", "mailboxes": "syscall", "residency": "stream"}),
        ("unbounded", {"spes": 2, "form": "dual"}),
    ],
    ids=str,
)
def test_tracing_changes_no_cycle(tmp_path, examples, problem, options):
    path = examples / f"{problem}.mps"
    plain, traced = solve(path, **options), solve(path, **options, trace=tmp_path / "t.json")
    assert traced.to_dict() | {"host_seconds": 0} == plain.to_dict() | {"host_seconds": 0}
    slices, _, _ = read(tmp_path / "t.json")
    assert max(end for _, end, *_ in slices) == plain.cycles - plain.startup_cycles


def overlap(path):
    """The cycles in which a kernel runs while a DMA of its unit is in flight."""
    slices, dmas, _ = read(path)
    return sum(
        max(min(end, finished) - max(start, issued), 0)
        for start, end, unit, kind, _ in slices
        for issuer, _, issued, finished in dmas
        if kind == "kernel" and issuer == unit
    )


def test_the_stored_traces_and_fresh_ones_show_what_their_readme_says(tmp_path):
    runpy.run_path(str(TRACES / "make.py"))["main"](tmp_path)
    names = {path.name for path in TRACES.glob("*.json")}
    assert names == {path.name for path in tmp_path.iterdir()}
    assert all(f"`{name}`" in (TRACES / "README.md").read_text() for name in names)
    for folder in (TRACES, tmp_path):
        assert all((folder / name).stat().st_size < 150_000 for name in names)
        assert overlap(folder / "three-buffers.json") > 10 * max(overlap(folder / "one-buffer.json"), 1000)
        through_ppe = [
            any("ppe0" in arrow for arrow in read(folder / f"{protocol}-protocol.json")[2])
            for protocol in ("mailbox", "direct")
        ]
        assert through_ppe == [True, False]
        assert len({unit for _, _, unit, _, name in read(folder / "asynplex.json")[0] if name == "FTRAN"}) > 1


def test_the_example_in_the_manual_runs(tmp_path, monkeypatch):
    page = (TRACES.parent / "docs" / "traces.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert [dma[:2] for dma in read(tmp_path / "gets.json")[1]] == [("spe0", "get"), ("spe1", "get")]
    assert "237,568" in (tmp_path / "gets.html").read_text()
