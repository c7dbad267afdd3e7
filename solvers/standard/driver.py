"""The host's side: put a scaled problem on a chip, run the programs, and read the answer."""

from __future__ import annotations

from dataclasses import asdict, replace

from cellsim.chip import Chip
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.standard.capacity import plan_or_refuse
from solvers.standard.memory_layout import read_solution, write_problem
from solvers.standard.options import StandardOptions
from solvers.standard.programs import Programs, Report, configured_kernels
from solvers.standard.simplex import Log
from solvers.standard.worker import Stage

_FOR_SPES = ("protocol", "mailboxes", "residency", "buffers", "buffer_size")


def solve_scaled(
    scaled: Scaled, options: StandardOptions, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    warnings = []
    if start is not None and options.precision == "mixed":
        options = replace(options, precision="double")
        warnings.append(
            "the basis takes the place of the stage in single precision, so this run is all in double"
        )
    layouts = plan_or_refuse(scaled.shape, options, chip.machine)
    block = min(layout.block for layout in layouts)
    if options.block is not None and block < options.block:
        warnings.append(f"--block {options.block} is too large here, so up to {block} pivots are held back")
    if options.spes == 0 and any(getattr(options, n) != getattr(StandardOptions, n) for n in _FOR_SPES):
        warnings.append("on the PPE alone, the protocol, mailboxes, residency and buffers make no difference")

    code = configured_kernels(options)
    stages = [Stage(options, write_problem(chip, scaled, layout, options, start), code) for layout in layouts]
    log = Log(monitor, scaled.shape[1], layouts[0].width)
    run = chip.run(Programs(chip, stages, log, warm=start is not None).main)

    report: Report = run.result[0]
    ray = (report.entering.position, report.entering.direction) if report.entering else (0, 0.0)
    solution = read_solution(chip, report.worker.stage.memory, scaled, report.status, *ray)
    counts = asdict(report.counts)
    del counts["iterations"]  # the monitor has them
    records = [layout.record() for layout in layouts]
    return Outcome(report.status, *solution, run, counts, records, tuple(warnings))
