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


def listing(experiments: Sequence[Experiment]) -> str:
    """What each experiment is, which files it needs, and where to get them."""
    parts = []
    for experiment in experiments:
        files, more = (
            ", ".join(name for name in names if not is_generated(name))
            for names in (experiment.problems, experiment.long_problems)
        )
        needs = f"Files: {files or 'none'}" + (f"; with --long also {more}" if more else "")
        parts.append("\n".join([_heading(experiment), _wrap(experiment.source, "  "), _wrap(needs, "  ")]))
    return "\n\n".join([*parts, _wrap(WHERE_TO_GET)])


def account(found: Reproduction) -> str:
    """Our figures beside the paper's, each claim with its verdict, and how the two set-ups differ."""
    experiment = found.experiment
    heading = _heading(experiment)
    parts = [f"{heading}\n{'=' * len(heading)}\n{_wrap(experiment.source)}"]
    if not found.rows:
        return "\n\n".join([*parts, *_left_out(found)])
    columns = experiment.columns
    cells = [[_cell(row.get(key), form) for key, (_, form) in columns.items()] for row in found.rows]
    parts += [_wrap(experiment.setup), format_table([name for name, _ in columns.values()], cells)]
    parts += _left_out(found)
    for claim in found.to_dict()["claims"]:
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
    for found in outcomes:
        held = [holds for holds, _ in found.judgements]
        verdict = found.verdict + " (an analogue)" * (found.experiment.analogue and bool(found.rows))
        counts = (*map(held.count, (True, False, None)), len(found.missing) + len(found.failed))
        rows.append((found.experiment.name, verdict, *counts))
    header = ("experiment", "verdict", "claims: agree", "disagree", "undecided", "problems left out")
    return format_table(header, rows, left=(0, 1))


def _heading(experiment: Experiment) -> str:
    return f"{experiment.name}: {experiment.title}" + " (an analogue)" * experiment.analogue


def _left_out(found: Reproduction) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in (found.missing | found.failed).items():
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
