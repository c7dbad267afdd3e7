"""What a reader must know before drawing a conclusion from some runs. Tables, plots and `compare` say it.

The subjects are the machine, start-up, a layout that the solver changed, and a setting that changed nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from cellsim.analysis import records
from cellsim.analysis.records import Record, label, settings, solving_seconds, spe_count
from cellsim.analysis.series import Point, Series, axes, comparable, ppe_alone, same_pivots, series_along
from cellsim.analysis.tables import format_seconds
from cellsim.analysis.times import dma_wait_share, total_seconds
from cellsim.machine.wording import format_bytes, machine_name, name_of, overrides

NEGLIGIBLE = 0.01
"""A setting that changes the time by less than this share has changed next to nothing."""
_SATURATED = 0.85
"""Main memory that is busy for this share of the time has little left to give."""
_MINOR_SHARE = 0.05
_MOST_NOTES = 4
_START_UP = ("ppe.spe_start", "ppe.spe_stop")
_NOT_SETTINGS = ("problem", "workload", "run", "timing_seed")
_SPE_GROUPS = ("spe.", "spu.", "mfc.")


def machine_of(*runs: Record) -> str:
    """The presets of the runs that have cycles, and each override that all of those have."""
    runs = tuple(run for run in runs if run["units"])
    presets = [str(run["config"].get("machine", "cell")) for run in runs]
    changes = [overrides(preset, settings(run)) for preset, run in zip(presets, runs, strict=True)]
    if not changes:
        return ""
    shared = {
        key: value for key, value in changes[0].items() if all(each.get(key) == value for each in changes)
    }
    return records.printable(machine_name(" or ".join(dict.fromkeys(presets)), shared))


def startup_notes(points: Sequence[Point]) -> list[str]:
    """That the cost of start-up is assumed, and where counting it changes the best number of SPEs."""
    started = [point.record for point in points if point.record["startup_cycles"] and spe_count(point.record)]
    if not started:
        return []
    costs = {sum(settings(record).get(key, 0) for key in _START_UP) for record in started}
    each = f" to be {format_seconds(min(costs) / 1e6)} for each SPE" if len(costs) == 1 else ""
    notes = [f"The cost of start-up, which is starting and stopping the SPEs, is assumed{each}."]

    on_spes = [point for point in points if spe_count(point.record) and solving_seconds(point.record)]
    all_series = series_along(on_spes, "spes")
    verdicts: dict[str, list[Series]] = {}
    for series in all_series:
        if verdict := _disagreement([*series, *ppe_alone(series, points)]):
            verdicts.setdefault(verdict, []).append(series)
    for verdict, some in list(verdicts.items())[:_MOST_NOTES]:
        names = [label(series[0].without("spes")) for series in some]
        listed = "; ".join(names[:_MOST_NOTES]) + " and others" * (len(names) > _MOST_NOTES)
        where = "" if len(some) == len(all_series) else f" for {listed}"
        notes.append(f"The two measures disagree{where}: {verdict}.")
    return notes


def _disagreement(points: Sequence[Point]) -> str | None:
    runs = [point.record for point in points if comparable(points[0].record, point.record)]
    without = spe_count(min(runs, key=lambda run: solving_seconds(run) or 0))
    counted = spe_count(min(runs, key=lambda run: total_seconds(run) or 0))
    if without == counted:
        return None
    first, second = (label({"spes": count}) if count else "the PPE alone" for count in (without, counted))
    return f"the fastest is {first} without start-up, but {second} with it"


def layout(record: Record) -> dict[str, str]:
    """Where the standard method kept its tableau, and its block, by the option that would choose each."""
    found: Record = next(iter(record.get("layouts") or ()), {})
    if "streamed_rows" not in found or not spe_count(record):
        return {}
    place = "partly resident" if found["resident_rows"] else "streamed"
    return {"residency": place if found["streamed_rows"] else "resident", "block": f"block {found['block']}"}


def layout_name(record: Record) -> str:
    """The `layout` in words, as in `resident, block 4`."""
    return ", ".join(layout(record).values())


def layout_changes(series: Series, x: str) -> list[Point]:
    """The points of a series along `x` at which the solver chose another layout than at the point before."""

    def chosen(point: Point) -> dict[str, str]:
        return {option: choice for option, choice in layout(point.record).items() if option != x}

    laid_out = [point for point in series if layout(point.record)]
    return [after for before, after in pairwise(laid_out) if chosen(before) != chosen(after)]


def unchanged_notes(points: Sequence[Point]) -> list[str]:
    """For neighbours along an axis that take the same time, why they do. Points are numbered from 1."""
    numbers = {point: number for number, point in enumerate(points, 1)}
    found: dict[str, list[str]] = {}
    for name in axes(points):
        for series in series_along(points, name):
            for before, after in pairwise(series):
                if note := why_unchanged(name, before.record, after.record):
                    found.setdefault(note, []).append(f"{numbers[before]} to {numbers[after]}")
    notes = []
    for note, steps in list(found.items())[:_MOST_NOTES]:
        listed = ", ".join(steps[:_MOST_NOTES]) + " and others" * (len(steps) > _MOST_NOTES)
        notes.append(f"From point {listed}: {note}.")
    if len(found) > _MOST_NOTES:
        notes.append("Other steps change next to nothing too; `cellsim compare` says why for any two points.")
    return notes


def why_unchanged(name: str, a: Record, b: Record) -> str | None:
    """Why two runs that differ in the setting `name` take much the same time, if they do."""
    before = solving_seconds(a)
    after = solving_seconds(b)
    if name in _NOT_SETTINGS or not before or not after or not comparable(a, b):
        return None
    if abs(after - before) >= NEGLIGIBLE * before:
        return None
    reason = next(_reasons(name, a, b), None)
    if reason is None:
        return None
    effect = "has no effect" if before == after else f"moves the time by under {NEGLIGIBLE:.0%}"
    return f"the change of {name_of(name)} {effect}, since {reason}"


def _reasons(name: str, a: Record, b: Record) -> Iterator[str]:
    """Facts in both records that account for it, the most particular first."""
    if name in _START_UP:
        yield "it is part of start-up, which that time leaves out"
    if name.startswith(_SPE_GROUPS) and not spe_count(a) and not spe_count(b):
        yield "no SPE runs"
    if name in ("max_iterations", "time_limit", "max_cycles") and not a["status"].endswith("_limit"):
        yield "both runs end before the limit"
    if name in ("check_races", "prove"):
        yield "the host does that check, outside simulated time"
    if name == "execute":
        yield "the fast run charges the cycles of the same machine code"
    if name == "memory.size":
        yield "the data fits both"
    if name == "chip.spes" and spe_count(a) == spe_count(b):
        yield f"both runs use {label({'spes': spe_count(a)})}"
    if name in ("block", "residency", "spe.local_store") and layout(a) and layout(a) == layout(b):
        yield f"the solver chooses the same layout in both ({layout_name(a)})"
    if name == "spe.local_store" and (used := _fullest_store(a)) and used == _fullest_store(b):
        yield f"both runs use {format_bytes(used)} of it"
    if name in ("buffers", "buffer_size") and spe_count(a):
        yield from _buffer_reasons(a, b)
    if name.startswith("spu.double") and settings(a).get("precision") == "single":
        yield "the runs are in single precision"
    if name in ("pricing", "scaling") and same_pivots(a, b):
        yield "both runs make the same pivots"
    busy = max(records.memory_utilisation(run) or 0 for run in (a, b))
    if name.startswith("memory.") and busy < 2 * _MINOR_SHARE:
        yield f"main memory is busy for only {busy:.1%} of the time"
    if a["units"] == b["units"]:
        yield "nothing that these runs do depends on it: every unit has the same cycles for every cause"
    limit, other = ((run.get("bottleneck") or {}).get("resource") for run in (a, b))
    if limit and limit == other:
        yield f"the limit is {limit} in both"


def _buffer_reasons(a: Record, b: Record) -> Iterator[str]:
    if all(layout(run).get("residency") == "resident" for run in (a, b)):
        yield "the tableau is resident, so no row passes through a buffer"
    if (busy := min(records.memory_utilisation(run) or 0 for run in (a, b))) >= _SATURATED:
        yield f"main memory is already busy for {busy:.0%} of the time"
    if (waiting := max(map(dma_wait_share, (a, b)))) < 2 * _MINOR_SHARE:
        yield f"the SPEs wait for DMA for only {waiting:.1%} of the time, which leaves little to hide"


def _fullest_store(record: Record) -> int:
    """The bytes in use in the fullest local store."""
    stores = filter(None, (unit.get("local_store") for unit in record["units"].values()))
    sizes = (
        store["program"] + store["stack"] + sum(store["code"].values()) + sum(store["buffers"].values())
        for store in stores
    )
    return max(sizes, default=0)
