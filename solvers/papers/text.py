"""Experiments and their outcomes as text."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Sequence

from cellsim.analysis.tables import format_table
from solvers.papers.driver import Reproduction
from solvers.papers.experiment import Experiment, is_generated
from solvers.papers.folder import WHERE_TO_GET

_WIDTH = 100
_ANALOGUE = " (an analogue)"


def listing(experiments: Sequence[Experiment]) -> str:
    """What each experiment is, which files it needs, and where to get them."""
    parts = []
    for experiment in experiments:
        needs = f"Files: {_files(experiment.problems) or 'none'}"
        if more := _files(experiment.long_problems):
            needs += f"; with --long also {more}"
        parts.append("\n".join([_heading(experiment), _wrap(experiment.source, "  "), _wrap(needs, "  ")]))
    return "\n\n".join([*parts, _wrap(WHERE_TO_GET)])


def details(outcome: Reproduction) -> str:
    """Our figures beside the paper's, each claim with its verdict, and how the two set-ups differ."""
    experiment = outcome.experiment
    heading = _heading(experiment)
    parts = [f"{heading}\n{'=' * len(heading)}\n{_wrap(experiment.source)}"]
    if not outcome.rows:
        return "\n\n".join([*parts, *_left_out(outcome)])
    columns = experiment.columns
    cells = [[_cell(row.get(key), form) for key, (_, form) in columns.items()] for row in outcome.rows]
    parts += [_wrap(experiment.setup), format_table([name for name, _ in columns.values()], cells)]
    parts += _left_out(outcome)
    for claim in outcome.to_dict()["claims"]:
        lines = [
            _wrap(claim["says"], "Paper      "),
            _wrap(claim["test"], "Test       "),
            _wrap(claim["evidence"], claim["verdict"].upper().ljust(11)),
        ]
        parts.append("\n".join(lines))
    parts.append("\n".join(["What differs:", *(_wrap(each, "- ") for each in experiment.differences)]))
    return "\n\n".join(parts)


def summary(outcomes: Sequence[Reproduction]) -> str:
    """A line for each experiment."""
    rows = []
    for outcome in outcomes:
        held = [holds for holds, _ in outcome.judgements]
        verdict = outcome.verdict
        if outcome.experiment.analogue and outcome.rows:
            verdict += _ANALOGUE
        counts = (*map(held.count, (True, False, None)), len(outcome.missing) + len(outcome.failed))
        rows.append((outcome.experiment.name, verdict, *counts))
    header = ("experiment", "verdict", "claims: agree", "disagree", "undecided", "problems left out")
    return format_table(header, rows, left=(0, 1))


def _files(problems: Sequence[str]) -> str:
    return ", ".join(name for name in problems if not is_generated(name))


def _heading(experiment: Experiment) -> str:
    return f"{experiment.name}: {experiment.title}" + (_ANALOGUE if experiment.analogue else "")


def _left_out(outcome: Reproduction) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in (outcome.missing | outcome.failed).items():
        by_reason[reason].append(name)
    lines = [_wrap(f"{', '.join(names)}: {reason}", "Left out   ") for reason, names in by_reason.items()]
    return ["\n".join(lines)] if lines else []


def _cell(value: object, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, form)


def _wrap(text: str, label: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
