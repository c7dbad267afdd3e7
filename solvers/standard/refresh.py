"""Recompute the values and the reduced costs from the tableau, and measure how far it can be trusted."""

from __future__ import annotations

from solvers.standard import kernels
from solvers.standard.field_indices import PROBE_SUM, VALUE_SUM
from solvers.standard.iteration import Iteration


class Refresh:
    """Every member makes the same calls, and but for its part of the objective gets the same results."""

    def __init__(self, iteration: Iteration) -> None:
        self._unit, self._team = iteration.member.unit, iteration.member.communicator
        self._columns, self._rows, self._tableau = iteration.columns, iteration.rows, iteration.tableau

    async def flush(self) -> None:
        """Apply the pivots that are held back, once every member has finished the last of them."""
        with self._unit.phase("update"):
            await self._team.barrier()
            await self._tableau.flush()

    async def first_values(self, *, keep_values: bool) -> float:
        """While the tableau is the problem's matrix, extend the probe and the values to the logicals."""
        with self._unit.phase("refresh"):
            return await self._multiply(values=not keep_values, probe=True)

    async def values(self, *, clamp: bool) -> float:
        """Recompute the basic values, and return the largest relative error of the probe."""
        with self._unit.phase("refresh"):
            if clamp:
                await self._columns.change_each(kernels.clamp_values)
            await self.flush()
            return await self._multiply(values=True, probe=False)

    async def violation(self, perturbation: float) -> float:
        """Set the working bounds, and return the largest violation of one."""
        with self._unit.phase("refresh"):
            return await self._team.maximum(await self._rows.fold(kernels.survey_rows, 0.0, perturbation))

    async def reduced_costs(self, tolerance: float, cost_share: float) -> None:
        """Set the costs of phase I or II, and price them out."""
        with self._unit.phase("refresh"):
            await self._columns.change_each(kernels.aim_columns, cost_share)
            largest = await self._rows.fold(kernels.aim_rows, 0.0, tolerance, cost_share)
            if await self._team.maximum(largest) > 0:
                await self._tableau.price_out()

    async def objective_part(self, cost_share: float) -> float:
        """What this member's variables add to the objective of the phase."""
        with self._unit.phase("refresh"):
            part = await self._rows.survey(kernels.add_objective, 0.0, cost_share)
            return await self._columns.fold(kernels.add_objective, part, cost_share)

    async def _multiply(self, *, values: bool, probe: bool) -> float:
        for total in (VALUE_SUM, PROBE_SUM):
            await self._rows.change_each(kernels.fill_field, total, 0.0)
        await self._tableau.multiply()
        return await self._team.maximum(await self._rows.fold(kernels.adopt_sums, 0.0, values, probe))
