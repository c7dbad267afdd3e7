"""A tuning as a record and as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from cellsim.analysis.provenance import command_line
from cellsim.analysis.records import format_metric
from cellsim.analysis.spread import Spread
from cellsim.analysis.tables import format_table
from cellsim.experiments.subjects.subject import Measurement
from cellsim.experiments.tuning import Tuning
from cellsim.options import flag

SCHEMA = 1
_FIGURES = ("status", "iterations", "metrics", "cycles", "startup_cycles")


def record(tuning: Tuning[Any]) -> dict[str, Any]:
    """What `--json` prints."""
    subject = tuning.subject
    found = tuning.search
    default = tuning.default_run
    best = tuning.best_run.record
    limits = {name: tuning.fixed[name] for name in subject.tuning_limits if best["status"].endswith("_limit")}
    pivots = {}
    if "pivot_digest" in best:
        pivots["same_pivots"] = default and default.record["pivot_digest"] == best["pivot_digest"]
    return {
        "schema": SCHEMA,
        subject.noun: best.get(subject.noun, subject.label),
        "fixed": tuning.fixed,
        "searched": list(tuning.searched),
        "found": dict(found.best.setting),
        "command": command_line(subject.command, subject.word, tuning.options | limits),
        "command_to_the_end": command_line(subject.command, subject.word, tuning.options),
        "gain": found.gain,
        **pivots,
        "spreads": {name: spread._asdict() for name, spread in tuning.spreads.items()},
        "default": default and _run(default, tuning.searched),
        "best": _run(tuning.best_run, tuning.searched),
        "trials": [{"options": dict(t.setting), "cycles": t.cost, "skipped": t.reason} for t in found.trials],
    }


def _run(run: Measurement, searched: Sequence[str]) -> dict[str, Any]:
    used = run.record["config"] | next(iter(run.record.get("layouts", ())), {})
    figures = {name: run.record[name] for name in _FIGURES if name in run.record}
    return figures | {"used": {name: used.get(name) for name in searched}}


def summary(tuning: Tuning[Any], *, startup: bool) -> str:
    """The defaults beside the best, the gain, and the command."""
    found = record(tuning)
    runs = {name: found[name] for name in ("default", "best") if found[name]}
    rows = [[flag(name), *(run["used"][name] for run in runs.values())] for name in tuning.searched]
    if "iterations" in found["best"]:
        rows.append(["iterations", *(f"{run['iterations']:,}" for run in runs.values())])
    for name in found["best"].get("metrics", ()):
        rows.append([name, *(format_metric(run["metrics"].get(name)) for run in runs.values())])
    rows += [
        ["cycles", *(f"{run['cycles']:,}" for run in runs.values())],
        ["without start-up", *(f"{run['cycles'] - run['startup_cycles']:,}" for run in runs.values())],
    ]
    trials = found["trials"]
    skipped = sum(trial["cycles"] is None for trial in trials)
    lines = [
        f"{found[tuning.subject.noun]}: {len(trials)} settings tried"
        + f", of which {skipped} did not fit or compare" * bool(skipped),
        "",
        format_table(["", *runs], rows),
        "",
    ]
    if found["gain"] is None:
        lines.append(f"The defaults are not possible: {trials[0]['skipped']}")
    elif not found["found"]:
        lines.append("No setting tried beats the defaults.")
    else:
        counted = "with" if startup else "without"
        lines.append(f"Gain: {found['gain']:.3f} times as fast as the defaults, {counted} start-up.")
        if tuning.spreads:
            lines += _over_seeds(tuning.spreads["default"], tuning.spreads["best"])
        elif found.get("same_pivots") is False:
            lines.append("The two take different pivots, so some of that may be the luck of the path.")
    lines += ["", f"    {found['command']}"]
    if found["command"] != found["command_to_the_end"]:
        lines += ["", "That gives the cycles above. Leave out --max-iterations to solve to the end."]
    return "\n".join(lines)


def _over_seeds(default: Spread, best: Spread) -> list[str]:
    """Whether a gain that one run of each setting showed still holds over several timing seeds."""
    lines = [
        f"Over several timing seeds, the gain of the medians is {default.median / best.median:.3f}.",
        f"The defaults spread from {default}, and the best from {best}.",
    ]
    if best.overlaps(default):
        lines.append("Those ranges overlap, so these runs cannot settle which is faster.")
    return lines
