"""An iteration process (algorithm 3). The numbers in the comments are the listing's lines and tags.

An accepted offer is the sole right to change the state. So whatever the sequential method does between its
stretches of iterations, such as changing phase or giving a verdict, is done here by whoever has that right.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from cellsim.chip import Buffer
from cellsim.runtime import read
from cellsim.runtime.messages.ports import Port
from cellsim.runtime.workspace import padded
from solvers.primal import field_indices as fields
from solvers.primal.asynplex import kernels
from solvers.primal.asynplex.bodies import write_arrays
from solvers.primal.asynplex.inverses import REFRESH_INTERVAL, Inverses
from solvers.primal.asynplex.messages import (
    Candidates,
    Column,
    Left,
    Offer,
    Reply,
    Review,
    Stop,
    Unattractive,
)
from solvers.primal.asynplex.placement import BASIS_MANAGER, COLUMN_MANAGER, INVERTER
from solvers.primal.asynplex.replica import Replica, Stopped
from solvers.primal.choices import Candidate, Measure, Pivot, Refusal
from solvers.primal.driver import Sequential, has_drifted
from solvers.primal.log import Log
from solvers.primal.memory_layout import Verdict
from solvers.primal.simplex import Simplex
from solvers.primal.termination import End

GROUPS_PER_ROW = 3
"""CHUZC divides the columns into so many groups for each candidate that it is to find."""
KEPT_SHARE = 0.25
"""Under Devex, a stale candidate is given up once its score falls below this share of its first."""


@dataclass
class CandidateCounts:
    candidates: int = 0
    candidates_unattractive: int = 0
    wasted_cycles: int = 0
    refreshes: int = 0


class IterationProcess(Sequential):
    """`table` is room for the candidates that its CHUZC finds; `others` are the other iteration processes."""

    def __init__(
        self,
        port: Port,
        simplex: Simplex,
        table: Buffer,
        others: Sequence[str],
        eager_inverter: bool,
        log: Log,
    ) -> None:
        super().__init__(simplex, log)
        self.inverses, self.candidate_counts = Inverses(port, simplex, eager_inverter), CandidateCounts()
        self.verdict: Verdict | None = None
        self._port, self._table, self._others = port, table, others
        self._replica = Replica(port, simplex, self.referee, self.inverses, others)
        self._sides = simplex.variables[fields.SIDE]
        self._devex = simplex.image.settings.pricing == "devex"
        self._drifted_at = -1
        """The last basis at which it found the updated prices inaccurate."""

    async def run(self, first: bool) -> None:
        """The `first` process makes basis 0 and prices it (2-5). The others ask for a candidate."""
        port, replica = self._port, self._replica
        try:
            if first:
                await self.simplex.crash()
                await self.inverses.report_basis()
                await self.invert()
                await self._restart()
            else:
                await port.send(COLUMN_MANAGER, Unattractive(replica.basis, -1))
            while True:
                order = (await replica.wait_for(Column, Review)).content  # 39, I11
                await (self._review() if isinstance(order, Review) else self._attempt(order))
        except Stopped:
            self.counts.page_misses += self.simplex.space.page_misses

    async def _attempt(self, column: Column) -> None:
        """Lines 7 to 38: carry a candidate until it enters the basis or is no longer attractive."""
        port, simplex, replica, counts = self._port, self.simplex, self._replica, self.candidate_counts
        variable, start = column.candidate.variable, port.unit.now
        counts.candidates += 1
        while await replica.apply_change(wait=replica.basis < column.basis):  # 10-12, I2
            pass
        await self.inverses.install_newest()  # 7-9, I1; second, as it may be of a basis just reached
        if await self._can_move(column):
            await simplex.ftran(variable)  # 13-14
            await self._catch_up(column, wait=False)  # 15-18, I3
        while measure := await self._measure_if_attractive(column):  # 19
            if await self._offer():  # 22-24
                weight = column.candidate.weight if replica.reweighted <= column.basis else 1.0
                return await self._change_basis(column.candidate._replace(weight=weight), measure)
            await self._catch_up(column, wait=True)  # 35-36, I10
        await port.send(COLUMN_MANAGER, Unattractive(replica.basis, variable))  # 20, I4
        counts.candidates_unattractive += 1
        counts.wasted_cycles += port.unit.now - start

    async def _catch_up(self, column: Column, wait: bool) -> None:
        """Apply the changes that have come, and take the candidate's column through their etas."""
        simplex, replica, known = self.simplex, self._replica, self.simplex.factor.updates
        while await replica.apply_change(wait):
            wait = False
        if replica.restarted <= column.basis and known < simplex.factor.updates:
            with self._port.unit.phase("FTRAN"):
                await simplex.factor.ftran_from(simplex.work, known)  # FTRAN_STEP

    async def _can_move(self, column: Column) -> bool:
        """Not if it has since entered the basis or changed its bound, or a refresh has changed the rules."""
        if self._replica.restarted > column.basis:
            return False
        with self._port.unit.phase("CHUZR"):
            side = await self.simplex.space.load(self._sides, column.candidate.variable)
        return side in (column.candidate.direction, fields.EITHER)

    async def _measure_if_attractive(self, column: Column) -> Measure | None:
        candidate, rules = column.candidate, self.referee.rules
        if not await self._can_move(column):
            return None
        measure = await self.simplex.measure(candidate, rules, self.referee.slack)
        gain = -candidate.direction * measure.reduced_cost
        first = candidate.reduced_cost
        score, first_score = gain * gain / max(measure.weight, 1.0), first * first / candidate.weight
        faded = self._devex and column.basis < self._replica.basis and score < KEPT_SHARE * first_score
        return measure if gain > rules.optimality and not faded else None

    async def _offer(self) -> bool:
        await self._port.send(BASIS_MANAGER, Offer(self._replica.basis))  # 22, I5
        reply = (await self._port.receive(Reply, Stop)).content  # 23, I6
        if isinstance(reply, Stop):
            raise Stopped
        return bool(reply.accepted)

    async def _change_basis(self, candidate: Candidate, measure: Measure) -> None:
        """Lines 25 to 33, after an accepted offer."""
        port, simplex, replica, referee = self._port, self.simplex, self._replica, self.referee
        rules, variable = referee.rules, candidate.variable
        pivot = await simplex.choose_row(candidate, measure, rules)  # 25
        if (end := self._reason_to_pause(pivot)) is not None:
            await port.send(COLUMN_MANAGER, Left(replica.basis + 1, variable))
            return await self._end_stretch(end, candidate)
        if isinstance(pivot, Refusal):
            await replica.announce_no_pivot(too_small=pivot is Refusal.SMALL_PIVOT)
            await port.send(COLUMN_MANAGER, Left(replica.basis, variable))
            basis = replica.basis
            await replica.take_prices()
            await simplex.pass_over(variable)
            return await self._propose(basis)
        if self.at_limit:
            await self._finish(Verdict("iteration_limit"))

        self.count(pivot)
        await replica.announce_pivot(pivot, await simplex.update(pivot, rules))  # 26 and 28, I7
        await self.inverses.report(pivot)  # 27, I8
        await port.send(COLUMN_MANAGER, Left(replica.basis, pivot.leaving))
        basis, updated = replica.basis, referee.stretch > 1
        await self.inverses.install_newest()
        await simplex.price_row(pivot)  # 29-31
        await replica.take_prices()
        with port.unit.phase("UPDATE"):
            reduced_cost = await simplex.space.load(simplex.prices[fields.REDUCED_COST], variable)
        if updated and has_drifted(candidate._replace(reduced_cost=reduced_cost), measure):
            self._drifted_at = basis
        await simplex.apply_row(pivot)
        await self._propose(basis)

    async def _propose(self, basis: int) -> None:
        """Lines 32 and 33, with prices that are up to date at `basis`."""
        port, simplex, space, table = self._port, self.simplex, self.simplex.space, self._table
        await self._replica.offer_prices()
        width = simplex.prices.shape[1]
        group = padded(width // (GROUPS_PER_ROW * len(table))) if self._others else width
        rule = group, self.referee.rules.optimality, simplex.image.settings.pricing != "bland"
        with port.unit.phase("CHUZC"):
            async for first, (prices,) in space.tiles(read(simplex.prices)):
                await space.run(kernels.best_columns, table, prices, first, *rule)
            body = await write_arrays(port, space, table)
        await port.send(COLUMN_MANAGER, Candidates(basis, body))  # 33, I9

    # What the listing leaves out.

    async def _review(self) -> None:
        """No process has a candidate and this one has the newest prices, so it iterates as if alone."""
        simplex, referee = self.simplex, self.referee
        accepted = await self._offer()
        assert accepted, "nobody else has a candidate to offer"
        if candidate := await simplex.choose_column(referee.rules):
            self.candidate_counts.candidates += 1
            await simplex.ftran(candidate.variable)
            measure = await simplex.measure(candidate, referee.rules, referee.slack)
            await self._change_basis(candidate, measure)
        else:
            await self._end_stretch(End.ONLY_SMALL_PIVOTS if self._replica.small_pivots else End.NO_COLUMN)

    def _reason_to_pause(self, pivot: Pivot | Refusal) -> End | None:
        referee = self.referee
        if referee.stalled:
            return End.STALL
        if referee.stretch and (self._in_doubt or referee.stretch >= REFRESH_INTERVAL):
            return End.STALE
        if pivot is Refusal.UNBLOCKED and referee.trusts_rays:
            return End.UNBLOCKED
        polishing = referee.polish == 1 and not referee.stretch
        return End.NO_COLUMN if polishing and isinstance(pivot, Pivot) and self.at_limit else None

    @property
    def _in_doubt(self) -> bool:
        return self.inverses.singular or self._drifted_at > self._replica.restarted

    async def _end_stretch(self, end: End, candidate: Candidate | None = None) -> None:
        """Give the verdict if it stands, and else refresh: with a fresh inverse, unless by routine."""
        self.counts.perturbations += end is End.STALL
        if status := self.referee.judge(end):
            ray = (candidate.variable, candidate.direction) if candidate else ()
            await self._finish(Verdict(status, *ray))
        await self._replica.take_prices(announced=False)
        if end not in (End.STALE, End.STALL) or self._in_doubt:
            await self.invert()
        await self._restart()

    async def invert(self) -> None:
        self.counts.repairs += await self.inverses.make_fresh(self.referee)

    async def _restart(self) -> None:
        self._log.objective = await self.simplex.refresh(self.referee)
        self.candidate_counts.refreshes += 1
        if self.referee.hopeless:
            await self._finish(Verdict("numerical_trouble"))
        await self._replica.announce_restart()
        await self._propose(self._replica.basis)

    async def _finish(self, verdict: Verdict) -> None:
        await self._port.send([*self._others, INVERTER, COLUMN_MANAGER, BASIS_MANAGER], Stop())
        await self.simplex.publish(verdict)
        self.verdict = verdict
        raise Stopped
