"""The host's side of `--method two-processor`, in which one unit iterates while another inverts."""

from cellsim.chip import Chip
from cellsim.runtime.messages.network import Delay, Network
from cellsim.runtime.messages.ports import Port
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.driver import read_outcome, workspaces
from solvers.primal.invert_processor import invert_processor
from solvers.primal.log import Log
from solvers.primal.memory_layout import FinalStatus, write_primal_layout, write_state
from solvers.primal.messages import INVERTER, Stop
from solvers.primal.options import TwoProcessorOptions
from solvers.primal.simplex import Simplex, simplex_code
from solvers.primal.two_processor.programs import Optimiser
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE

OPTIMISER = "optimiser"
_UNITS = (
    {OPTIMISER: "ppe0", INVERTER: "ppe1"},
    {OPTIMISER: "spe0", INVERTER: "ppe0"},
    {OPTIMISER: "spe0", INVERTER: "spe1"},
)
"""The unit of each role, by the number of SPEs."""


def solve_scaled(
    scaled: Scaled,
    options: TwoProcessorOptions,
    chip: Chip,
    monitor: Monitor,
    start: Basis | None,
    delay: Delay | None = None,
) -> Outcome:
    """Solve on a fresh `chip`. A `delay` is for tests."""
    units = _UNITS[options.spes]
    layout = write_primal_layout(chip, scaled, options, start)
    state = write_state(chip, layout)
    monitor.heading = state.basic
    needs = (units[INVERTER], INVERT_CODE), (units[OPTIMISER], simplex_code(layout))
    workspace = workspaces(chip, layout, needs)

    async def optimise(port: Port) -> tuple[FinalStatus, Optimiser]:
        optimiser = Optimiser(port, await Simplex.open(workspace(port.unit), layout, state), Log(monitor))
        final = await optimiser.solve()
        await port.send(INVERTER, Stop())
        return final, optimiser

    roles = {
        OPTIMISER: (units[OPTIMISER], optimise),
        INVERTER: (units[INVERTER], invert_processor, workspace, layout.matrix, [OPTIMISER], True),
    }
    network = Network(chip.memory, roles, delay, mapped=options.mailboxes == "mapped")
    run = chip.run(network.main)
    final, optimiser = run.result[OPTIMISER]
    counts = optimiser.counts, optimiser.inverses.counts, run.result[INVERTER], network.counts
    return read_outcome(chip, layout, state, final, run, counts, units)
