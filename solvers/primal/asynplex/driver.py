"""The host's side of `--method asynplex`: it starts each role on its unit, and reads the answer."""

from contextlib import suppress
from typing import Any

from cellsim.chip import Chip, Spe
from cellsim.runtime.messages.network import Delay, Network
from cellsim.runtime.messages.ports import Port
from cellsim.runtime.workspace import KernelSet
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.asynplex.kernels import TABLE_FIELDS, best_columns
from solvers.primal.asynplex.messages import BASIS_MANAGER, COLUMN_MANAGER
from solvers.primal.asynplex.programs import basis_change_manager, column_selection_manager, iteration_process
from solvers.primal.asynplex.replica import Replica, Stopped
from solvers.primal.driver import read_outcome, workspaces
from solvers.primal.invert_processor import invert_processor
from solvers.primal.log import Log
from solvers.primal.memory_layout import write_primal_layout, write_state
from solvers.primal.messages import INVERTER
from solvers.primal.options import AsynplexOptions
from solvers.primal.placement import Placement
from solvers.primal.simplex import Simplex, simplex_code
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE

CANDIDATES_PER_PROCESS = 2
"""CHUZC finds one candidate, and this number more for each other process, since some are taken already."""


def solve_scaled(
    scaled: Scaled,
    options: AsynplexOptions,
    chip: Chip,
    monitor: Monitor,
    start: Basis | None,
    delay: Delay | None = None,
) -> Outcome:
    """Solve on a fresh `chip`. A `delay` is for tests."""
    processes = [f"iteration process {number}" for number in range(options.iteration_processes)]
    placement = Placement(options.iteration_processes, options.invert_on, options.managers_on)
    units = dict(zip([*processes, INVERTER, COLUMN_MANAGER, BASIS_MANAGER], placement.units(), strict=True))
    table_rows = 1 + CANDIDATES_PER_PROCESS * (len(processes) - 1)
    eager = options.invert_on != "shared"
    log = Log(monitor)

    layout = write_primal_layout(chip, scaled, options, start)
    states = {name: write_state(chip, layout) for name in processes}
    monitor.heading = states[processes[0]].basic
    code = simplex_code(layout) + KernelSet(streaming=(best_columns,))
    needs = [(units[INVERTER], INVERT_CODE)] + [(units[name], code) for name in processes]
    workspace = workspaces(chip, layout, needs)

    async def run_process(port: Port) -> Replica:
        assert isinstance(port.unit, Spe)
        table = port.unit.alloc("best columns", (table_rows, TABLE_FIELDS))
        simplex = await Simplex.open(workspace(port.unit), layout, states[port.name])
        replica = Replica(port, simplex, table, processes, eager, log)
        with suppress(Stopped):
            await iteration_process(replica, first=port.name == processes[0])
        replica.counts.page_misses = simplex.space.page_misses
        return replica

    # On a shared SPE, the roles take their room in this order, and a workspace takes all that is left.
    programs: dict[str, tuple[Any, ...]] = {
        COLUMN_MANAGER: (column_selection_manager, chip.memory, len(processes), table_rows),
        BASIS_MANAGER: (basis_change_manager,),
        **dict.fromkeys(processes, (run_process,)),
        INVERTER: (invert_processor, workspace, layout.matrix, processes, eager),
    }
    roles = {name: (units[name], *call) for name, call in programs.items()}
    network = Network(chip.memory, roles, delay, mapped=options.mailboxes == "mapped")
    run = chip.run(network.main)

    replicas = [run.result[name] for name in processes]
    counts = []
    for replica in replicas:
        counts += [replica.counts, replica.inverses.counts, replica.candidate_counts]
    counts += [run.result[INVERTER], run.result[BASIS_MANAGER], network.counts]
    last = next(replica for replica in replicas if replica.final)
    return read_outcome(chip, layout, last.simplex.homes, last.final, run, counts, units)
