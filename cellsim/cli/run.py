"""`cellsim run`."""

from __future__ import annotations

from typing import Any

import typer

from cellsim.cli.options import JsonOption, ReportOption, TraceLimitOption, TraceOption, TraceWindowOption
from cellsim.cli.output import notice, print_json, prints_as_notices, working
from cellsim.cli.subjects import subject_command
from cellsim.experiments.subjects.workload import Workload


@subject_command(
    problems=False,
    examples=[
        "cellsim run triad --spes 4",
        "cellsim run mine.py:saxpy --machine ps3 --report run.html",
        "cellsim run matmul --help",
    ],
)
def run(
    workload: Workload,
    options: dict[str, Any],
    *,
    report: ReportOption = None,
    trace: TraceOption = None,
    trace_window: TraceWindowOption = None,
    trace_limit: TraceLimitOption = None,
    json: JsonOption = False,
) -> None:
    """Run a workload on the simulated chip, and account for every cycle."""
    # These imports are slow, and `--help` does not need them.
    from cellsim.analysis.recording import Recording, check_outputs
    from cellsim.analysis.run_records import as_text, summary

    config = workload.configure(**options)
    recording = Recording(trace, report, trace_window, trace_limit)
    check_outputs({"--report": report, "--trace": trace}, workload.inputs(options))
    with prints_as_notices(json), working():
        measured = workload.run(config, recording.listeners)
    result = measured.result
    for warning in measured.warnings:
        notice(f"warning: {warning}")
    if json:
        print_json(measured.record)
        for unit, place in result.stopped_at.items():
            notice(f"At the cycle limit, {unit} was {place}")
    else:
        print(as_text(result), flush=True)
    command = measured.record["provenance"]["command"]
    for note in recording.write(workload.label, config, result, summary(result), command=command):
        notice(f"warning: {note}")
    if result.status != "finished":
        raise typer.Exit(1)
