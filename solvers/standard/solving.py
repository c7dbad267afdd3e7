"""Put a scaled problem on a chip, run the programs, and read the answer."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from cellsim.chip import Chip
from cellsim.chip.spe import free_bytes
from cellsim.errors import InputError
from cellsim.machine import Machine
from solvers.lp import Scaled
from solvers.outcome import Outcome, Progress
from solvers.standard.fields import MOST_VARIABLES, ROW_FIELDS
from solvers.standard.image import read_answer, tableau_bytes, write_image
from solvers.standard.layout import padded_shape
from solvers.standard.member import Stage
from solvers.standard.planning import plan_stages
from solvers.standard.programs import RUNTIME_KERNELS, Ending, Solve, lowered_kernels, spe_kernels
from solvers.standard.settings import Settings


def refuse_if_too_large(shape: tuple[int, int], options: object, machine: Machine) -> None:
    """Raise an error, before any work is done, if main memory cannot hold the tableau."""
    settings = Settings.of(options)
    padded = padded_shape(shape, settings.stages)
    # Each precision has the matrix, the tableau, and two states.
    needed = sum(
        2 * (tableau_bytes(padded, precision) + tableau_bytes((ROW_FIELDS, sum(padded)), precision))
        for precision in settings.stages
    )
    if needed <= machine.memory.size and sum(padded) <= MOST_VARIABLES:
        return
    if needed <= machine.memory.size:
        raise InputError(
            f"{sum(shape):,} rows and columns are more than the {MOST_VARIABLES:,} that can be numbered"
        )
    remedies = ["--method revised, which keeps a sparse matrix sparse"]
    if (
        settings.precision != "single"
        and needed <= (2 if settings.precision == "double" else 3) * machine.memory.size
    ):
        remedies.append("--precision single")
    remedies.append(f"--set memory.size={1 << (needed + needed // 8).bit_length()}")
    raise InputError(
        f"the standard method's dense tableau of {shape[0]:,} x {shape[1]:,} and its matrix need "
        f"{needed / 2**20:,.0f} MiB, but the machine has {machine.memory.size / 2**20:,.0f} MiB. "
        f"What would fit: {'; '.join(remedies)}"
    )


def solve_scaled(scaled: Scaled, options: object, chip: Chip, progress: Progress | None = None) -> Outcome:
    """Solve on a fresh `chip`."""
    settings = Settings.of(options)
    shape = padded_shape(scaled.shape, settings.stages)
    free = _free_for_data(chip.machine, settings) if settings.spes else 0
    layouts = plan_stages(shape, settings, free)
    words = max(layout.record_words for layout in layouts)
    code = lowered_kernels(settings)
    stages = [Stage(settings, write_image(chip, scaled, layout, settings), code, words) for layout in layouts]

    pivots: list[tuple[int, int]] = []
    dummy_columns = shape[1] - scaled.shape[1]

    def on_iteration(*numbers: int) -> None:
        entering, leaving = (number - dummy_columns * (number >= shape[1]) for number in numbers)
        pivots.append((entering, leaving))
        if progress is not None:
            progress(len(pivots))

    run = chip.run(Solve(chip, stages, on_iteration).main)
    ending: Ending = run.result
    status, column = ending.verdict.status, ending.verdict.column
    answer = None
    if status in ("optimal", "infeasible", "unbounded"):
        position, direction = (column.position, column.direction) if column else (0, 0.0)
        answer = read_answer(chip, ending.stage.image, scaled, status, position, direction)
    block = min(layout.block for layout in layouts)
    reduced = settings.block is not None and block < settings.block
    warnings = (
        f"--block {settings.block} is too large here, so up to {block} pivots are held back",
    ) * reduced
    counts = asdict(ending.progress.counts)
    return Outcome(status, answer, pivots, run, counts, [layout.record() for layout in layouts], warnings)


def _free_for_data(machine: Machine, settings: Settings) -> int:
    """What a local store has left beside the stack and the code of every precision."""
    empty = free_bytes(machine, [], np.float64)
    code = sum(empty - free_bytes(machine, spe_kernels(settings), precision) for precision in settings.stages)
    return free_bytes(machine, RUNTIME_KERNELS, np.float64) - code
