"""The record of a solve as text for a terminal, or as tables for a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cellsim.analysis.caveats import machine_of
from cellsim.analysis.cost import describe_cost
from cellsim.analysis.records import printable
from cellsim.analysis.runs import without_startup
from cellsim.analysis.tables import (
    Counts,
    Table,
    count_table,
    format_seconds,
    format_share,
    format_table,
    share_table,
    unit_table,
)
from cellsim.chip.causes import CAUSES
from solvers.output.solution import Record

SCREENFUL = 12
"""The values that are shown, unless all are asked for."""
STEPS = ("BTRAN", "PRICE", "CHUZC", "FTRAN", "CHUZR", "UPDATE", "INVERT")
"""The phases of an iteration of a primal revised method."""
_DUAL_STEPS = (
    *("CHUZR", "BTRAN", "PRICE", "CHUZC", "MINOR-UPDATE", "FTRAN", "FTRAN-DSE", "FTRAN-BFRT", "FTRAN-UPDATE"),
    *("UPDATE", "UPDATE-PRIMAL", "UPDATE-WEIGHT", "UPDATE-FACTOR", "INVERT"),
)
_OTHER_PHASES = ("REFRESH", "CRASH", "messages", "waiting")
_VECTORS = {"x": ("column", "value"), "farkas": ("row", "multiplier"), "ray": ("column", "ray")}
_WIDTH = 100
_LABEL_WIDTH = 12
_CHIP_ERROR = 1e-9
"""The chip's own objective is shown if its relative error is larger."""


def as_text(record: Record, *, everything: bool = False) -> str:
    """The answer, the method's counters and where the cycles went. `everything` adds values and cycles."""
    indent = "\n" + " " * _LABEL_WIDTH
    facts = [label.ljust(_LABEL_WIDTH) + text.replace("\n", indent) for label, text in summary(record)]
    sections = ["\n".join(facts)]
    bottleneck = record["bottleneck"]
    if bottleneck and bottleneck["cycles"]:
        needs = ", ".join(f"{resource} {cycles:,}" for resource, cycles in bottleneck["bounds"].items())
        sentence = textwrap.fill(bottleneck["sentence"], _WIDTH)
        sections.append(f"{sentence}\nCycles that each alone would need: {needs}.")
    for key, (kind, title) in _VECTORS.items():
        if record[key] is not None:
            sections.append(_values(kind, title, record[key], everything))
    if record["counts"]:
        counts = [(name, f"{count:,}") for name, count in record["counts"].items()]
        ratios = [(name, f"{ratio:,.2f}") for name, ratio in record["ratios"].items()]
        sections.append(format_table(["counter", "value"], counts + ratios))
    if record["cycles"]:
        sections += _cycle_tables(record, everything)
    return "\n\n".join(sections)


def as_html(record: Record) -> str:
    """The summary, and the share of each cause in each unit's cycles without start-up."""
    facts = [(label, text.replace("\n", " ")) for label, text in summary(record)]
    if record["bottleneck"]:
        facts.append(("bottleneck", record["bottleneck"]["sentence"]))
    shares = unit_table("% of solving", _solving(record, "cycles"), CAUSES, format_share)
    return Table("", facts[0], facts[1:]).as_html() + (shares.as_html() if shares.rows else "")


def summary(record: Record) -> Iterator[tuple[str, str]]:
    """The headline facts, each with its label."""
    config = record["config"]
    layouts = record["layouts"]
    yield (
        "problem",
        f"{printable(record['problem'])}, {record['rows']:,} rows x {record['columns']:,} columns",
    )
    yield "solver", _solver(config)
    if machine := machine_of(record):
        yield "machine", textwrap.fill(machine, _WIDTH - _LABEL_WIDTH)
    if config["method"] == "standard" and layouts and config["spes"]:
        yield "tableau", "; then ".join(map(_tableau, layouts))
    if layouts and "role" in layouts[0]:
        yield "roles", _roles(layouts)
    yield "status", record["status"] + _reason(record["check"])
    if record["advice"]:
        yield "advice", textwrap.fill(record["advice"], _WIDTH - _LABEL_WIDTH, break_on_hyphens=False)
    yield from _objectives(record)
    yield "iterations", f"{record['iterations']:,}"
    if record["cycles"] is None:
        yield "cycles", "none: an exact solve does not run on the chip"
        return
    yield "simulated", f"{format_seconds(record['seconds'])}, {record['cycles']:,} cycles"
    if record["startup_cycles"]:
        solving = record["cycles"] - record["startup_cycles"]
        yield "solving", f"{solving:,} cycles; the rest starts and stops the SPEs"
    yield "cost", describe_cost(record["cost"])
    if rounds := record["refinement"]:
        iterations = sum(each["iterations"] for each in rounds)
        share = f"{iterations:,} of the iterations and {record['refinement_cycles']:,} of the cycles"
        yield "refinement", f"{len(rounds)} round{'s' * (len(rounds) > 1)}, with {share}"


def _solver(config: Mapping[str, Any]) -> str:
    if config["precision"] == "exact":
        return f"{config['method']}, exact, on the host"
    spes = config["spes"]
    words = [config["method"], config["precision"]]
    if config["form"] == "dual":
        words.append("dual form")
    words.append(f"{spes} SPE{'s' * (spes > 1)}" if spes else "the PPE alone")
    if spes and "protocol" in config:
        words.append(f"{config['protocol']} protocol")
    return ", ".join(words)


def _tableau(layout: Mapping[str, Any]) -> str:
    """Where the standard method keeps the rows of its tableau."""
    place = f"streamed through {layout['buffers']} x {layout['buffer_size']:,} bytes"
    if not layout["streamed_rows"]:
        place = "resident"
    elif layout["resident_rows"]:
        place = f"{layout['resident_rows']:,} rows resident, others {place}"
    return f"{place}, block {layout['block']}"


def _roles(layouts: Sequence[Mapping[str, Any]]) -> str:
    """Where each role runs. Roles that differ only by a number are named once."""
    units: dict[str, list[str]] = {}
    for layout in layouts:
        units.setdefault(layout["role"].rstrip("0123456789 "), []).append(layout["unit"])
    spans = {role: on[0] if len(on) == 1 else f"{on[0]} to {on[-1]}" for role, on in units.items()}
    return "\n".join(f"{role}: {span}" for role, span in spans.items())


def _reason(check: Mapping[str, Any] | None) -> str:
    if check is None:
        return ""
    return f" ({'checked' if check['passed'] else 'check failed'}: {printable(check['reason'])})"


def _objectives(record: Record) -> Iterator[tuple[str, str]]:
    objective = record["objective"]
    own = record["chip_objective"]
    if objective is not None:
        fraction = "" if record["objective_exact"] is None else f" = {record['objective_exact']}"
        yield "objective", f"{objective:.12g}{fraction}"
    if own is not None and (objective is None or abs(own - objective) > _CHIP_ERROR * max(abs(objective), 1)):
        yield "on the chip", f"{own:.12g}, the objective by the chip's own arithmetic"


def _values(kind: str, title: str, values: Mapping[str, float | None], everything: bool) -> str:
    """A value that is too large for a double is None in a record."""
    nonzero = [(name, "huge" if value is None else value) for name, value in values.items() if value != 0]
    if not nonzero:
        return f"Every {kind}'s {title} is zero."
    shown = nonzero if everything else nonzero[:SCREENFUL]
    table = Table("", [kind, title], shown, left=[0]).as_text()
    if hidden := len(nonzero) - len(shown):
        return f"{table}\n... and {hidden:,} more nonzero; --all or --json gives them all"
    return table


def _cycle_tables(record: Record, everything: bool) -> Iterator[str]:
    phases = (*(_DUAL_STEPS if "bound_flipping" in record["config"] else STEPS), *_OTHER_PHASES)
    title = "% of solving" if record["startup_cycles"] else "% of cycles"
    yield share_table(title, _solving(record, "cycles"), list(CAUSES))
    if record["config"]["method"] != "standard":
        yield share_table(f"{title}, by phase", _solving(record, "phases"), phases)
    if everything:
        units = record["units"].items()
        yield count_table("cycles by cause", {name: unit["cycles"] for name, unit in units}, list(CAUSES))
        yield count_table("cycles by phase", {name: unit["phases"] for name, unit in units}, phases)


def _solving(record: Record, key: str) -> Counts:
    """Each unit's cycles by cause or by phase, without start-up."""
    return {name: without_startup(unit[key]) for name, unit in record["units"].items()}
