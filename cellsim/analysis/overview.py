"""The tables that a reader wants first: an overview of several runs, and the stalls of one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from cellsim.analysis import caveats, records
from cellsim.analysis.colours import CAUSE_COLOURS
from cellsim.analysis.records import Record, format_metric, format_value, solving_seconds
from cellsim.analysis.runs import without_startup
from cellsim.analysis.series import (
    SUBJECT_AXES,
    Measure,
    Point,
    axes,
    baseline,
    efficiency,
    main_axis,
    place,
    series_along,
    speedup,
)
from cellsim.analysis.spread import median_runs, spread_notes, spread_of
from cellsim.analysis.tables import Table, time_unit, unit_table
from cellsim.analysis.times import clocks_differ, total_seconds
from cellsim.errors import InputError
from cellsim.machine.wording import name_of, quantity, unit_of

_CHANGE_MARK = "*"


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    left: bool = False


def overview(runs: Sequence[Record]) -> Table:
    """A row for each run, with its axes, its outcome and its time. The notes say how to read them.

    Runs that differ only in their timing seed share the row of their median run.
    """
    medians = median_runs(runs)
    points = place(list(medians.values()))
    x = main_axis(points)
    all_series = [] if x in (None, *SUBJECT_AXES) else series_along(points, str(x))
    bases = {point: base for series in all_series if (base := baseline(series, str(x))) for point in series}
    layouts = _layouts(points)
    columns = [
        _Column("#", [str(position + 1) for position in medians]),
        *(_axis_column(points, name, values) for name, values in axes(points).items()),
        *(_tied_column(points, name) for point in points[:1] for name in point.tied),
        _column("status", points, lambda run: run["status"], left=True),
        _column("iterations", points, lambda run: run.get("iterations"), ","),
        _column("objective", points, lambda run: run.get("objective"), ".10g"),
        *_metrics(points),
        *_times(points, bases, with_startup=len(axes(points).get("spes", ())) > 1),
        _column("spread", points, spread_of, left=True),
        *_areas(points),
        _column("limit", points, lambda run: (run.get("bottleneck") or {}).get("resource"), left=True),
        _Column("tableau", layouts, left=True),
    ]
    shown = [column for column in columns if any(column.cells) or column.heading in ("#", "status")]
    notes = list(_notes(points, x if len(set(bases.values())) < len(bases) else None))
    if any(layouts):
        notes.append(f"A {_CHANGE_MARK} marks a point at which the solver changed its layout.")
    return Table(
        header=[column.heading for column in shown],
        rows=list(zip(*(column.cells for column in shown), strict=True)),
        left=[number for number, column in enumerate(shown) if column.left],
        notes=notes + spread_notes(list(medians.values())) + caveats.unchanged_notes(points),
    )


def stall_table(record: Record, by: Literal["cause", "phase"] = "cause") -> Table:
    """Each unit's time by cause or by phase, in per cent of the run without start-up."""
    if not record["units"]:
        raise InputError("that run has no cycles")
    key = "cycles" if by == "cause" else "phases"
    counts = {name: without_startup(unit[key]) for name, unit in record["units"].items()}
    order = CAUSE_COLOURS if by == "cause" else ()
    table = unit_table(by, counts, order, lambda part, whole: f"{100 * part / (whole or 1):.1f}")
    whole = f"{records.solving_cycles(record):,} cycles without start-up"
    return replace(table, notes=[f"Per cent of the {whole}. The machine is {caveats.machine_of(record)}."])


def _column(
    heading: str, points: Sequence[Point], of: Callable[[Record], Any], form: str = "", left: bool = False
) -> _Column:
    values = (of(point.record) for point in points)
    return _Column(heading, ["" if value is None else f"{value:{form}}" for value in values], left)


def _axis_column(points: Sequence[Point], name: str, values: Sequence[Any]) -> _Column:
    def cell(value: Any) -> str:
        return quantity(name, value) if unit_of(name) else format_value(value)

    cells = [cell(point.at[name]) if name in point.at else "" for point in points]
    return _Column(name, cells, left=isinstance(values[0], str))


def _metrics(points: Sequence[Point]) -> Iterator[_Column]:
    """A column for each of the workload's own figures."""
    for name in records.metric_names(point.record for point in points):
        yield _Column(name, [format_metric(records.metric(point.record, name)) for point in points])


def _tied_column(points: Sequence[Point], name: str) -> _Column:
    tied = [Point(point.record, point.tied) for point in points]
    return _axis_column(tied, name, [tied[0].at[name]])


def _areas(points: Sequence[Point]) -> Iterator[_Column]:
    """The column of the estimated areas, if the machines differ in that."""
    column = _column("est. mm2", points, lambda run: (run.get("cost") or {}).get("area_mm2"), ".0f")
    if len(set(column.cells) - {""}) > 1:
        yield column


def _times(points: Sequence[Point], bases: Mapping[Point, Point], with_startup: bool) -> Iterator[_Column]:
    """The columns of time and speed-up. They are in cycles, unless the clocks differ."""
    in_seconds = clocks_differ(point.record for point in points)

    def time(name: str, seconds: Measure, cycles: Measure) -> _Column:
        if not in_seconds:
            return _column(f"{name} cycles", points, cycles, ",")
        unit, size = time_unit(min(filter(None, (seconds(point.record) for point in points)), default=1))
        return _column(f"{name} time ({unit})", points, lambda run: (t := seconds(run)) and t / size, ",.3f")

    def ratio(heading: str, of: Callable[[Record, Record], float | None], form: str = ".2f") -> _Column:
        values = (of(bases[point].record, point.record) if point in bases else None for point in points)
        return _Column(heading, ["" if value is None else format(value, form) for value in values])

    yield time("solving", solving_seconds, records.solving_cycles)
    yield ratio("speed-up", speedup)
    if with_startup:
        yield ratio("efficiency", efficiency, ".0%")
        yield time("total", total_seconds, lambda run: run["cycles"])
        yield ratio("total speed-up", lambda base, run: speedup(base, run, total_seconds))


def _layouts(points: Sequence[Point]) -> list[str]:
    """Each run's layout, marked where it changed along some axis. All are empty if none did."""
    changed = {
        point
        for name in axes(points).keys() - {"problem"}
        for series in series_along(points, name)
        for point in caveats.layout_changes(series, name)
    }
    if not changed:
        return [""] * len(points)
    return [caveats.layout_name(point.record) + f" {_CHANGE_MARK}" * (point in changed) for point in points]


def _notes(points: Sequence[Point], x: str | None) -> Iterator[str]:
    """The conditions of the table, whose speed-ups are along `x`."""
    if machine := caveats.machine_of(*(point.record for point in points)):
        yield f"The machine is {machine}."
    in_seconds = clocks_differ(point.record for point in points)
    if in_seconds:
        yield "The clocks differ, so times are compared, and not cycles."
    over = "the fewest SPEs" if x == "spes" else f"the first value of {name_of(x or '')}"
    baselines = f" Speed-ups are over {over}." if x else ""
    noun = "times" if in_seconds else "cycles"
    if len(axes(points).get("spes", ())) > 1:
        yield f"Solving {noun} leave out start-up, and total {noun} count it.{baselines}"
        yield from caveats.startup_notes(points)
    else:
        yield f"Solving {noun} leave out starting and stopping the SPEs.{baselines}"
