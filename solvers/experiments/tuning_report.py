"""A tuning as a record and as text."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any

from cellsim.analysis.tables import format_table
from cellsim.options import flag
from solvers.experiments.tuning import Tuning
from solvers.result import Result

SCHEMA = 1


def record(tuning: Tuning, problem: str) -> dict[str, Any]:
    """What `--json` prints. `problem` is as the user named it."""
    found, default, best = tuning.search, tuning.default, tuning.best
    limit = {"max_iterations": best.config["max_iterations"]} if best.status == "iteration_limit" else {}
    return {
        "schema": SCHEMA,
        "problem": best.problem,
        "fixed": tuning.fixed,
        "searched": list(tuning.searched),
        "found": dict(found.best.setting),
        "command": command(problem, tuning.options | limit),
        "command_to_the_end": command(problem, tuning.options),
        "gain": found.gain,
        "same_pivots": default and default.pivot_digest == best.pivot_digest,
        "default": default and _run(default, tuning),
        "best": _run(best, tuning),
        "trials": [{"options": dict(t.setting), "cycles": t.cost, "skipped": t.reason} for t in found.trials],
    }


def _run(result: Result, tuning: Tuning) -> dict[str, Any]:
    used = result.config | (result.layouts[0] if result.layouts else {})
    figures = ("status", "iterations", "cycles", "startup_cycles")
    return {name: getattr(result, name) for name in figures} | {"used": {n: used[n] for n in tuning.searched}}


def command(problem: str, options: Mapping[str, Any]) -> str:
    """The line for a POSIX shell that solves with these options."""
    like_an_option = problem.startswith("-") and problem != "-"
    words = ["cellsim", "solve", f"./{problem}" if like_an_option else problem]
    for name, value in options.items():
        if name == "parameters":
            words += [word for key, item in value.items() for word in ("--set", f"{key}={item}")]
        else:
            words += [flag(name, value)] if isinstance(value, bool) else [flag(name), str(value)]
    return shlex.join(words)


def summary(tuning: Tuning, problem: str, *, startup: bool) -> str:
    """The defaults beside the best, the gain, and the command."""
    found = record(tuning, problem)
    runs = {name: found[name] for name in ("default", "best") if found[name]}
    rows = [[flag(name), *(run["used"][name] for run in runs.values())] for name in tuning.searched]
    rows += [
        ["iterations", *(f"{run['iterations']:,}" for run in runs.values())],
        ["cycles", *(f"{run['cycles']:,}" for run in runs.values())],
        ["without start-up", *(f"{run['cycles'] - run['startup_cycles']:,}" for run in runs.values())],
    ]
    trials = found["trials"]
    skipped = sum(trial["cycles"] is None for trial in trials)
    lines = [
        f"{found['problem']}: {len(trials)} settings tried"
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
        if not found["same_pivots"]:
            lines.append("The two take different pivots, so some of that may be the luck of the path.")
    lines += ["", f"    {found['command']}"]
    if found["command"] != found["command_to_the_end"]:
        lines += ["", "That gives the cycles above. Leave out --max-iterations to solve to the end."]
    return "\n".join(lines)
