"""A result as text for a terminal, or as tables for a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cellsim.analysis.rows import html_table
from cellsim.analysis.tables import count_table, format_seconds, format_table, share_table
from cellsim.chip.causes import CAUSES

if TYPE_CHECKING:
    from solvers.result import Result

SCREENFUL = 12
"""Values shown unless all are asked for."""
STEPS = ("BTRAN", "PRICE", "CHUZC", "FTRAN", "CHUZR", "UPDATE", "INVERT")
"""The phases of a revised method's iterations."""
_WIDTH = 100
_DUAL_STEPS = (
    *("CHUZR", "BTRAN", "PRICE", "CHUZC", "MINOR-UPDATE", "FTRAN", "FTRAN-DSE", "FTRAN-BFRT", "FTRAN-UPDATE"),
    *("UPDATE", "UPDATE-PRIMAL", "UPDATE-WEIGHT", "UPDATE-FACTOR", "INVERT"),
)
_OTHER_PHASES = ("REFRESH", "CRASH", "messages", "waiting")


def report(result: Result, *, everything: bool = False) -> str:
    """The answer, the method's counters and where the cycles went. `everything` adds values and cycles."""
    sections = ["\n".join(f"{label:<11} {text}" for label, text in summary(result))]
    if result.bottleneck and result.bottleneck.cycles:
        sections.append(textwrap.fill(result.bottleneck.sentence, _WIDTH) + "\n" + _bounds(result))
    for title, kind, values in (
        ("value", "column", result.x),
        ("multiplier", "row", result.farkas),
        ("ray", "column", result.ray),
    ):
        if values is not None:
            sections.append(_values(kind, title, values, everything))
    if result.counts:
        sections.append(_counters(result))
    if result.cycles:
        causes = {name: unit.cycles for name, unit in result.units.items()}
        phases = {name: unit.phases for name, unit in result.units.items()}
        order = (*(_DUAL_STEPS if "bound_flipping" in result.config else STEPS), *_OTHER_PHASES)
        title = "% of solving" if result.startup_cycles else "% of cycles"
        sections.append(share_table(title, _without_startup(causes), list(CAUSES)))
        if result.config["method"] != "standard":
            sections.append(share_table(f"{title}, by phase", _without_startup(phases), order))
        if everything:
            sections.append(count_table("cycles by cause", causes, list(CAUSES)))
            sections.append(count_table("cycles by phase", phases, order))
    return "\n\n".join(sections)


def as_html(result: Result) -> str:
    """The summary, and the share of each cause in each unit's solving cycles."""
    facts = [*summary(result), *([("bottleneck", result.bottleneck.sentence)] if result.bottleneck else [])]
    units = _without_startup({name: unit.cycles for name, unit in result.units.items()})
    shares = [
        (cause, *(f"{100 * unit.get(cause, 0) / sum(unit.values()):.1f}" for unit in units.values()))
        for cause in CAUSES
        if any(unit.get(cause) for unit in units.values())
    ]
    table = html_table(["% of solving", *units], shares, [0]) if shares else ""
    return html_table(facts[0], facts[1:], [0, 1]) + table


def _bounds(result: Result) -> str:
    assert result.bottleneck is not None
    needs = ", ".join(f"{resource} {cycles:,}" for resource, cycles in result.bottleneck.bounds.items())
    return f"Cycles that each alone would need: {needs}."


def _counters(result: Result) -> str:
    counts = [(name, f"{count:,}") for name, count in result.counts.items()]
    ratios = [(name, f"{ratio:,.2f}") for name, ratio in result.ratios.items()]
    return format_table(["counter", "value"], counts + ratios)


def _without_startup(counts: Mapping[str, Mapping[str, int]]) -> dict[str, dict[str, int]]:
    """Starting SPEs can take far longer than a small solve, and would leave every other share near zero."""
    return {name: {key: n for key, n in unit.items() if key != "startup"} for name, unit in counts.items()}


def summary(result: Result) -> Iterator[tuple[str, str]]:
    """The headline facts, each with its label."""
    config = result.config
    yield "problem", f"{_printable(result.problem)}, {result.rows:,} rows x {result.columns:,} columns"
    if result.cycles is None:
        yield "solver", f"{config['method']}, exact, on the host"
    else:
        spes = config["spes"]
        protocol = f", {config['protocol']} protocol" if "protocol" in config else ""
        where = f"{spes} SPE{'s' * (spes > 1)}{protocol}" if spes else "the PPE alone"
        form = ", dual form" * (config["form"] == "dual")
        yield "solver", f"{config['method']}, {config['precision']}{form}, {where}"
    if config["method"] == "standard" and result.layouts and config["spes"]:
        yield "tableau", "; then ".join(_layout(layout) for layout in result.layouts)
    if result.layouts and "role" in result.layouts[0]:
        yield "roles", _roles(result.layouts)
    yield "status", result.status + _reason(result)
    if result.objective is not None:
        exact = "" if result.objective_exact is None else f" = {result.objective_exact}"
        yield "objective", f"{result.objective:.12g}{exact}"
    yield "iterations", f"{result.iterations:,}"
    if result.cycles is None or result.startup_cycles is None or result.seconds is None:
        yield "cycles", "none: an exact solve does not run on the chip"
        return
    yield "simulated", f"{format_seconds(result.seconds)}, {result.cycles:,} cycles"
    if result.startup_cycles:
        yield (
            "solving",
            f"{result.cycles - result.startup_cycles:,} cycles; the rest starts and stops the SPEs",
        )


def _layout(layout: Mapping[str, Any]) -> str:
    streamed = f"streamed through {layout['buffers']} x {layout['buffer_size']:,} bytes"
    if layout["streamed_rows"] == 0:
        place = "resident"
    else:
        place = (
            f"{layout['resident_rows']:,} rows resident, others {streamed}"
            if layout["resident_rows"]
            else streamed
        )
    return f"{place}, block {layout['block']}"


def _roles(layouts: Sequence[Mapping[str, Any]]) -> str:
    """Where each role runs. Those that differ only by a number are named once."""
    units: dict[str, list[str]] = {}
    for layout in layouts:
        units.setdefault(layout["role"].rstrip("0123456789 "), []).append(layout["unit"])
    spans = {role: on[0] if len(on) == 1 else f"{on[0]} to {on[-1]}" for role, on in units.items()}
    return f"\n{'':<12}".join(f"{role}: {span}" for role, span in spans.items())


def _reason(result: Result) -> str:
    if result.check is not None:
        return f" ({'checked' if result.check.passed else 'check failed'}: {_printable(result.check.reason)})"
    return " (rounding errors kept the solver from an answer)" if result.status == "numerical_trouble" else ""


def _values(kind: str, title: str, values: Mapping[str, float], everything: bool) -> str:
    nonzero = [(_printable(name), f"{value:.10g}") for name, value in values.items() if value != 0]
    if not nonzero:
        return f"Every {kind}'s {title} is zero."
    shown = nonzero if everything else nonzero[:SCREENFUL]
    table = format_table([kind, title], shown)
    if hidden := len(nonzero) - len(shown):
        return f"{table}\n... and {hidden:,} more nonzero; --all or --json gives them all"
    return table


def _printable(text: str) -> str:
    """Names come from the user's file, and must not steer the terminal."""
    return text if text.isprintable() else repr(text)
