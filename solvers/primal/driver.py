"""The host's side of `--method revised`, and what the drivers of the parallel primal methods share."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from cellsim.chip import Chip, Ppe, Run, Unit
from cellsim.runtime.workspace import KernelSet, Workspace, compile_ahead, open_workspace
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.log import Log
from solvers.primal.memory_layout import (
    FinalStatus,
    PrimalLayout,
    State,
    read_solution,
    write_primal_layout,
    write_state,
)
from solvers.primal.options import RevisedOptions
from solvers.primal.programs import Counts, Sequential
from solvers.primal.simplex import Simplex, simplex_code
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE


def solve_scaled(
    scaled: Scaled, options: RevisedOptions, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on the PPE or on one SPE of a fresh `chip`."""
    layout = write_primal_layout(chip, scaled, options, start)
    state = write_state(chip, layout)
    monitor.heading = state.basic
    code = simplex_code(layout) + INVERT_CODE
    workspace = workspaces(chip, layout, [("spe0" if options.spes else "ppe0", code)])

    async def solve(unit: Unit) -> tuple[FinalStatus, Counts]:
        method = Sequential(await Simplex.open(workspace(unit), layout, state), Log(monitor))
        return await method.solve(), method.counts

    async def main(ppe: Ppe) -> object:
        if not options.spes:
            return await solve(ppe)
        await ppe.start({0: (solve,)}, mapped=options.mailboxes == "mapped")
        return (await ppe.join())[0]

    run = chip.run(main)
    final, counts = run.result
    return read_outcome(chip, layout, state, final, run, [counts], {})


def workspaces(
    chip: Chip, layout: PrimalLayout, needs: Iterable[tuple[str, KernelSet]]
) -> Callable[[Unit], Workspace]:
    """Return a function that gives each unit its one workspace, with the code that `needs` lists for it."""
    simd = layout.options.simd
    codes: dict[str, KernelSet] = {}
    for name, code in needs:
        codes[name] = codes.get(name, KernelSet()) + code
    for code in {code for name, code in codes.items() if name.startswith("spe")}:
        compile_ahead(code, chip.machine, simd=simd)

    @cache
    def workspace(unit: Unit) -> Workspace:
        return open_workspace(unit, chip.memory, codes[unit.name], layout.matrix.size, simd=simd)

    return workspace


def read_outcome(
    chip: Chip,
    layout: PrimalLayout,
    state: State,
    final: FinalStatus,
    run: Run,
    counts: Iterable[Any],
    units: Mapping[str, str],
) -> Outcome:
    """Read a published state. `counts` are dataclasses to sum by field, and `units` has each role's unit."""
    totals: Counter[str] = Counter()
    for part in counts:
        totals.update(asdict(part))
    solution = read_solution(chip, layout, state, final)
    roles: list[dict[str, int | str]] = [{"role": role, "unit": unit} for role, unit in units.items()]
    return Outcome(final.status, *solution, run, dict(totals), roles)
