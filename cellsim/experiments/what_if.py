"""Causes by trial: `explain` improves each resource, and `sensitivity` varies each assumed parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cellsim.analysis.bottleneck import CLEAR_LEAD
from cellsim.analysis.caveats import machine_of
from cellsim.analysis.records import SCHEMA, Record, describe, format_value
from cellsim.analysis.tables import Table
from cellsim.experiments.subjects.subject import Subject
from cellsim.experiments.variants import Timing, Variants
from cellsim.machine.machine import parameters
from cellsim.machine.resources import resources_of, twice_as_good

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOTABLE = 0.0095
"""A run leans on a parameter whose range moves its time by this share, which prints as 1.0%."""
_SHOWN = 0.0005


@dataclass(frozen=True, repr=False)
class Finding:
    """The result of `explain` or `sensitivity`. It prints as its table."""

    record: dict[str, Any]
    """The object that `--json` prints."""
    table: Table
    title: str
    bars: Mapping[str, Sequence[float]]
    """For each row of the plot, the changes in time as shares of the run."""
    bar_names: Sequence[str]
    base: Timing

    def plot(self, size: str = "screen") -> Figure:
        """The changes as bars. `size` is "screen", "slide" or "column"."""
        from cellsim.analysis.plots.changes import draw

        return draw(self.title, self.bars, self.bar_names, self.base.spread, size)

    def __repr__(self) -> str:
        return self.table.formatted("text")


def explain_subject(
    subject: Subject, options: Mapping[str, Any], seeds: int | None = None, workers: int | None = None
) -> Finding:
    """Run again with each resource made twice as good, and rank the gains."""
    variants = Variants(subject, options, seeds, workers)
    resources = resources_of(any(name.startswith("spe") for name in variants.record["units"]))
    changes = {name: twice_as_good(resource, variants.machine) for name, resource in resources.items()}
    base, timings = variants.time(list(changes.values()))
    found = dict(zip(changes, timings, strict=True))
    gains = {name: -_change(timing.cycles, base.cycles) for name, timing in found.items()}
    ranked = sorted(found, key=lambda name: (found[name].error is not None, -gains[name]))

    first, second, *_ = ranked
    if gains[first] - gains[second] >= CLEAR_LEAD:
        conclusion = (
            f"The limit is {resources[first].words}: twice as good, it saves {gains[first]:.0%} of the time."
        )
    else:
        conclusion = "No one resource dominates: none gains 5 points more than the next."
    rows = [
        (resources[name].words, found[name].cycles, _percent(gains[name], found[name])) for name in ranked
    ]
    notes = [conclusion, *_conditions(variants, base, found)]
    entries = [
        {"name": name, "parameters": changes[name], "cycles": found[name].cycles, "error": found[name].error}
        for name in ranked
    ]
    return Finding(
        _record(variants, base, notes) | {"resources": entries},
        Table("", ["twice as good", "cycles", "time saved"], rows, [0], notes),
        _title("Each resource twice as good", variants.record),
        {resources[name].words: [-gains[name]] for name in ranked if not found[name].error},
        [],
        base,
    )


def sensitivity_of(
    subject: Subject, options: Mapping[str, Any], seeds: int | None = None, workers: int | None = None
) -> Finding:
    """Run again at both ends of the plausible range of each assumed parameter."""
    variants = Variants(subject, options, seeds, workers)
    ranges = {key: spec.plausible for key, _, spec in parameters(variants.machine) if spec.plausible}
    base, timings = variants.time([{key: end} for key, ends in ranges.items() for end in ends])
    found = dict(zip(ranges, zip(timings[::2], timings[1::2], strict=True), strict=True))
    moves = {key: [_change(end.cycles, base.cycles) for end in ends] for key, ends in found.items()}
    totals = {
        key: [_change(end.with_startup, base.with_startup) for end in ends] for key, ends in found.items()
    }
    ranked = sorted(ranges, key=lambda key: (-_largest(moves[key]), -_largest(totals[key])))
    moving = [key for key in ranked if _largest([*moves[key], *totals[key]]) >= _SHOWN]

    def both(changes: Sequence[float], key: str) -> list[str]:
        return [_percent(change, end, "+") for change, end in zip(changes, found[key], strict=True)]

    rows = [
        (key, *map(format_value, ranges[key]), *both(moves[key], key), " to ".join(both(totals[key], key)))
        for key in moving
    ]
    leaned_on = [
        key for key in ranked if _largest(moves[key]) >= NOTABLE and not _in_spread(found[key], base)
    ]
    for_startup = [key for key in ranked if _largest(totals[key]) >= NOTABLE > _largest(moves[key])]
    notes = [
        f"Without start-up, the run leans on {', '.join(leaned_on) or 'no assumed parameter'}.",
        *([f"With start-up, it also leans on {', '.join(for_startup)}."] if for_startup else []),
        f"The other {len(ranked) - len(moving)} assumed parameters do not move it.",
        *_conditions(
            variants,
            base,
            {
                f"{key}={format_value(value)}": end
                for key in ranked
                for value, end in zip(ranges[key], found[key], strict=True)
            },
        ),
    ]
    entries = [_sensitivity_entry(key, ranges[key], found[key]) for key in ranked]
    header = ["parameter", "low", "high", "time at low", "time at high", "with start-up"]
    return Finding(
        _record(variants, base, notes) | {"parameters": entries, "leans_on": leaned_on},
        Table("", header, rows, [0], notes),
        _title("The assumed parameters", variants.record),
        {key: moves[key] for key in moving if _largest(moves[key]) >= _SHOWN},
        ["low end", "high end"],
        base,
    )


def _sensitivity_entry(key: str, ends: Sequence[object], timings: Sequence[Timing]) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": key}
    for side, end, timing in zip(("low", "high"), ends, timings, strict=True):
        entry |= {side: end, f"cycles_{side}": timing.cycles, f"total_cycles_{side}": timing.with_startup}
    return entry


def _record(variants: Variants, base: Timing, notes: Sequence[str]) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "cycles": base.cycles,
        "total_cycles": base.with_startup,
        "seeds": variants.seeds,
        "spread": base.spread and base.spread._asdict(),
        "notes": list(notes),
        "provenance": variants.record["provenance"],
    }


def _conditions(variants: Variants, base: Timing, timings: Mapping[str, Timing]) -> list[str]:
    return [
        f"The run itself takes {base.cycles:,} cycles without start-up, on {machine_of(variants.record)}.",
        *variants.notes(base),
        *(f"There is no figure for {name}: {each.error}." for name, each in timings.items() if each.error),
    ]


def _title(what: str, record: Record) -> str:
    return f"{what}: {describe(record)}, on {machine_of(record)}"


def _in_spread(ends: Sequence[Timing], base: Timing) -> bool:
    """Whether the run itself, on some seed, is as far from its median as both ends are."""
    spread = base.spread
    return spread is not None and all(spread.low <= (end.cycles or spread.low) <= spread.high for end in ends)


def _change(cycles: int | None, base: int | None) -> float:
    return cycles / base - 1 if cycles and base else 0.0


def _largest(changes: Sequence[float]) -> float:
    return max(map(abs, changes))


def _percent(share: float, timing: Timing, sign: str = "") -> str:
    return "-" if timing.error else f"{round(share, 3) + 0.0:{sign}.1%}"
