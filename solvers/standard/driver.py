"""Put a scaled problem on a chip, run the programs, and read the answer."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from cellsim.chip import Chip
from cellsim.chip.spe import free_bytes
from cellsim.errors import InputError
from cellsim.machine import Machine
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.standard.field_indices import MOST_VARIABLES, ROW_FIELDS
from solvers.standard.layout import Layout, padded_shape
from solvers.standard.log import Log
from solvers.standard.member import Stage
from solvers.standard.memory_layout import read_answer, read_basis, tableau_bytes, write_image
from solvers.standard.planning import largest_block, plan_stages
from solvers.standard.programs import RUNTIME_KERNELS, Ending, Solve, lowered_kernels, spe_kernels
from solvers.standard.settings import Settings

_SMALL_BUFFERS = 16384
"""More than the records and the padding between arrays take."""


def refuse_if_too_large(shape: tuple[int, int], options: object, machine: Machine) -> None:
    """Raise an error, before any work is done, if main memory cannot hold the tableau."""
    settings = Settings.of(options)
    padded = padded_shape(shape, settings.stages)
    if sum(padded) > MOST_VARIABLES:
        raise InputError(f"the standard method numbers at most {MOST_VARIABLES:,} rows and columns together")
    needed = _bytes_needed(padded, settings)
    if needed <= machine.memory.size:
        return
    remedies = ["--method revised, if the matrix is sparse"]
    if _bytes_needed(padded, replace(settings, precision="single")) <= machine.memory.size:
        remedies.append("--precision single")
    if _bytes_needed(padded, replace(settings, block=1)) <= machine.memory.size:
        remedies.append("--block 1")
    remedies.append(f"a machine with --set memory.size={1 << needed.bit_length()}")
    raise InputError(
        f"the standard method's dense tableau of {shape[0]:,} x {shape[1]:,} and its other data need "
        f"{needed / 2**20:,.1f} MiB, but the machine has {machine.memory.size / 2**20:,.1f} MiB. "
        f"What would fit: {'; '.join(remedies)}"
    )


def _bytes_needed(padded: tuple[int, int], settings: Settings) -> int:
    """For each precision the matrix, the tableau, two states and the held-back pivots; then a saved basis."""
    beside = (2 * ROW_FIELDS + largest_block(settings), sum(padded))
    each = (2 * tableau_bytes(padded, stage) + tableau_bytes(beside, stage) for stage in settings.stages)
    return sum(each) + 16 * sum(padded) + _SMALL_BUFFERS


def solve_scaled(
    scaled: Scaled, options: object, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    settings, warnings = Settings.of(options), []
    if start is not None and settings.precision == "mixed":
        settings = replace(settings, precision="double")
        warnings.append(
            "the basis takes the place of the stage in single precision, so this run is all in double"
        )
    shape = padded_shape(scaled.shape, settings.stages)
    free = _free_for_data(chip.machine, settings) if settings.spes else 0
    layouts = plan_stages(shape, settings, free)
    words = max(layout.record_words for layout in layouts)
    code = lowered_kernels(settings)
    stages = [
        Stage(settings, write_image(chip, scaled, layout, settings, start), code, words) for layout in layouts
    ]

    log = Log(monitor, scaled.shape[1], shape[1])
    run = chip.run(Solve(chip, stages, log, warm=start is not None).main)
    ending: Ending = run.result
    status, column = ending.verdict.status, ending.verdict.column
    answer = None
    if status in ("optimal", "infeasible", "unbounded"):
        position, direction = (column.position, column.direction) if column else (0, 0.0)
        answer = read_answer(chip, ending.stage.image, scaled, status, position, direction)
    counts = asdict(ending.tally.counts)
    return Outcome(
        status,
        answer,
        read_basis(chip, ending.stage.image, scaled),
        run,
        counts,
        [layout.record() for layout in layouts],
        (*warnings, *_warnings(settings, layouts)),
    )


def _warnings(settings: Settings, layouts: list[Layout]) -> tuple[str, ...]:
    warnings = []
    block = min(layout.block for layout in layouts)
    if settings.block is not None and block < settings.block:
        warnings.append(f"--block {settings.block} is too large here, so up to {block} pivots are held back")
    for_spes = (
        settings.protocol,
        settings.mailboxes,
        settings.residency,
        settings.buffers,
        settings.buffer_size,
    )
    if settings.spes == 0 and for_spes != ("direct", "mapped", "auto", 3, None):
        warnings.append("on the PPE alone, the protocol, mailboxes, residency and buffers make no difference")
    return tuple(warnings)


def _free_for_data(machine: Machine, settings: Settings) -> int:
    """What a local store has left beside the stack and the code of every precision."""
    empty = free_bytes(machine, [], np.float64)
    code = sum(empty - free_bytes(machine, spe_kernels(settings), precision) for precision in settings.stages)
    return free_bytes(machine, RUNTIME_KERNELS, np.float64) - code
