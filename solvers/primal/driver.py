"""`--method revised`: the sequential primal method, on the PPE or on one SPE."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from cellsim.chip import Chip, Ppe, Unit
from cellsim.runtime.workspace import compile_ahead, open_workspace
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.choices import FLIP, Candidate, Measure, Pivot, Refusal
from solvers.primal.log import Log
from solvers.primal.memory_layout import (
    Verdict,
    read_answer,
    read_basis,
    refuse_if_too_large,
    write_image,
    write_state,
)
from solvers.primal.simplex import Simplex, simplex_code
from solvers.primal.termination import End, TerminationControl
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE, InverseStore, Inverter

__all__ = ["refuse_if_too_large", "solve_scaled"]

DRIFT = 1e-6
"""If a candidate's updated reduced cost is off by this share, the inverse is replaced at once."""


@dataclass
class Counts:
    """What the result reports beside the iterations."""

    phase_one_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    inversions: int = 0
    repairs: int = 0
    """Variables that INVERT had to replace in a singular basis."""
    eta_length_sum: int = 0
    """The update etas in the file, summed over the iterations."""
    page_misses: int = 0


class Sequential:
    """The whole method on one unit. A subclass can get its inverses elsewhere."""

    def __init__(self, simplex: Simplex, log: Log) -> None:
        self.simplex, self.referee, self.counts = simplex, TerminationControl(), Counts()
        self._log = log
        self._inverter: Inverter | None = None
        self._store = InverseStore()

    @property
    def at_limit(self) -> bool:
        return self.referee.iterations >= self._log.monitor.limit

    async def solve(self) -> Verdict:
        """Go from the first basis to a verdict, and publish the last state."""
        await self.simplex.crash()
        await self.invert()
        verdict = await self._alternate()
        await self.simplex.publish(verdict)
        self.counts.page_misses += self.simplex.space.page_misses
        return verdict

    async def invert(self) -> None:
        """Give the factor an inverse of the present basis."""
        simplex = self.simplex
        self._inverter = self._inverter or Inverter(simplex.space, simplex.image.matrix)
        await simplex.list_basis(simplex.basic)
        inverse = await self._inverter.build(simplex.basic, self._store)
        with simplex.space.unit.phase("INVERT"):
            await simplex.factor.adopt(inverse)
        self.counts.inversions += 1
        if inverse.repairs:
            await simplex.repair(inverse.repairs)
            self.referee.note_repair()
            self.counts.repairs += len(inverse.repairs)

    async def is_stale(self) -> bool:
        """Asked after each iteration: whether to stop for a new inverse and a refresh."""
        return self.simplex.factor.is_stale or self.referee.stretch >= 1000

    async def _alternate(self) -> Verdict:
        simplex, referee = self.simplex, self.referee
        while True:
            self._log.objective = await simplex.refresh(referee)
            if referee.hopeless:
                return Verdict("numerical_trouble")
            end, candidate = await self._stretch()
            if end is None:
                return Verdict("iteration_limit")
            self.counts.perturbations += end is End.STALL
            if status := referee.judge(end):
                return (
                    Verdict(status, candidate.variable, candidate.direction) if candidate else Verdict(status)
                )
            if simplex.factor.updates:
                await self.invert()

    async def _stretch(self) -> tuple[End | None, Candidate | None]:
        """Iterate until a refresh is needed. The end is None at the iteration limit."""
        simplex, referee, rules, exhausted = self.simplex, self.referee, self.referee.rules, End.NO_COLUMN
        while candidate := await simplex.choose_column(rules):
            await simplex.ftran(candidate.variable)
            measure = await simplex.measure(candidate, rules, referee.slack)
            if referee.stretch and has_drifted(candidate, measure):
                return End.STALE, None
            pivot = await simplex.choose_row(candidate, measure, rules)
            if pivot is Refusal.UNBLOCKED and referee.trusts_rays:
                return End.UNBLOCKED, candidate
            if isinstance(pivot, Refusal):
                exhausted = End.ONLY_SMALL_PIVOTS if pivot is Refusal.SMALL_PIVOT else exhausted
                await simplex.pass_over(candidate.variable)
                continue
            if self.at_limit:
                return End.NO_COLUMN if referee.polish == 1 and not referee.stretch else None, None
            self.count(pivot)
            await simplex.update(pivot, rules)
            await simplex.price_row(pivot)
            await simplex.apply_row(pivot)
            if referee.stalled:
                return End.STALL, None
            if await self.is_stale():
                return End.STALE, None
        return exhausted, None

    def count(self, pivot: Pivot) -> None:
        self.counts.phase_one_iterations += not self.referee.feasible
        self.counts.bound_flips += pivot.position == FLIP
        self.counts.eta_length_sum += self.simplex.factor.updates
        self.referee.note_pivot(pivot)
        self._log.pivot(pivot, self.referee.feasible, self.simplex.space.unit.now)


def has_drifted(candidate: Candidate, measure: Measure) -> bool:
    """Whether the updated reduced cost and the column's own disagree by more than rounding explains."""
    return not abs(candidate.reduced_cost - measure.reduced_cost) <= DRIFT * (
        1e-3 + abs(measure.reduced_cost)
    )


def solve_scaled(
    scaled: Scaled, options: object, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    image = write_image(chip, scaled, options, start)
    settings, state = image.settings, write_state(chip, image)
    code = simplex_code(image) + INVERT_CODE
    if settings.spes:
        compile_ahead(code, chip.machine, simd=settings.simd)

    async def iterate(unit: Unit) -> tuple[Verdict, Counts]:
        space = open_workspace(unit, chip.memory, code, image.matrix.size, simd=settings.simd)
        method = Sequential(await Simplex.open(space, image, state), Log(monitor))
        return await method.solve(), method.counts

    async def main(ppe: Ppe) -> object:
        if not settings.spes:
            return await iterate(ppe)
        await ppe.start({0: (iterate,)}, mapped=settings.mailboxes == "mapped")
        return (await ppe.join())[0]

    run = chip.run(main)
    verdict, counts = run.result
    answer = read_answer(chip, image, state, verdict)
    return Outcome(verdict.status, answer, read_basis(chip, image, state), run, asdict(counts))
