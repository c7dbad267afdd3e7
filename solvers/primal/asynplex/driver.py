"""`--method asynplex`: put the problem on a chip, start each role on its unit, and read the answer."""

from __future__ import annotations

from itertools import chain
from typing import Any

from cellsim.chip import Chip, Spe
from cellsim.runtime.messages.network import Delay, Network
from cellsim.runtime.messages.ports import Port
from cellsim.runtime.workspace import Code
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.asynplex import kernels
from solvers.primal.asynplex.basis_manager import basis_change_manager
from solvers.primal.asynplex.column_manager import column_selection_manager
from solvers.primal.asynplex.hosting import add_counts, role_layouts, workspaces
from solvers.primal.asynplex.invert_processor import invert_processor
from solvers.primal.asynplex.iteration_process import IterationProcess
from solvers.primal.asynplex.placement import BASIS_MANAGER, COLUMN_MANAGER, INVERTER, Placement
from solvers.primal.log import Log
from solvers.primal.memory_layout import (
    read_answer,
    read_basis,
    refuse_if_too_large,
    write_image,
    write_state,
)
from solvers.primal.simplex import Simplex, simplex_code
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE

__all__ = ["refuse_if_too_large", "solve_scaled"]

CANDIDATES_PER_PROCESS = 2
"""CHUZC finds one candidate, and so many more for each other process: some will be taken already."""


def solve_scaled(
    scaled: Scaled,
    options: Any,
    chip: Chip,
    monitor: Monitor,
    start: Basis | None,
    delay: Delay | None = None,
) -> Outcome:
    """Solve on a fresh `chip`. A `delay` is for tests."""
    placement = Placement(options.iteration_processes, options.invert_on, options.managers_on)
    units, iterators = placement.units(), placement.iterators
    image = write_image(chip, scaled, options, start)
    settings, states = image.settings, {name: write_state(chip, image) for name in iterators}
    table_rows = 1 + CANDIDATES_PER_PROCESS * (len(iterators) - 1)
    eager = placement.invert_on != "shared"
    log = Log(monitor)

    iterating = simplex_code(image) + Code(streaming=(kernels.best_columns,))
    workspace = workspaces(
        chip, image, [(units[INVERTER], INVERT_CODE), *((units[name], iterating) for name in iterators)]
    )

    async def iteration_process(port: Port) -> IterationProcess:
        assert isinstance(port.unit, Spe)
        table = port.unit.alloc("best columns", (table_rows, kernels.TABLE_FIELDS))
        simplex = await Simplex.open(workspace(port.unit), image, states[port.name])
        others = [name for name in iterators if name != port.name]
        process = IterationProcess(port, simplex, table, others, eager, log)
        await process.run(first=port.name == iterators[0])
        return process

    # On a shared SPE, the roles take their room in this order, and a workspace takes all that is left.
    programs: dict[str, tuple[Any, ...]] = {
        COLUMN_MANAGER: (column_selection_manager, chip.memory, len(iterators), table_rows),
        BASIS_MANAGER: (basis_change_manager,),
        **dict.fromkeys(iterators, (iteration_process,)),
        INVERTER: (invert_processor, workspace, image.matrix, iterators, eager),
    }
    roles = {name: (units[name], *call) for name, call in programs.items()}
    network = Network(chip.memory, roles, delay, mapped=settings.mailboxes == "mapped")
    run = chip.run(network.main)

    processes = {name: run.result[name] for name in iterators}
    parts = [(each.counts, each.inverses.counts, each.candidate_counts) for each in processes.values()]
    counts = add_counts(*chain(*parts), run.result[INVERTER], run.result[BASIS_MANAGER], network.counts)
    name, verdict = next((name, process.verdict) for name, process in processes.items() if process.verdict)
    answer = read_answer(chip, image, states[name], verdict)
    basis = read_basis(chip, image, states[name])
    return Outcome(verdict.status, answer, basis, run, counts, role_layouts(units))
