"""The boss's steps of the dual revised simplex method: those that need the basis, which the PPE keeps."""

from __future__ import annotations

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import KernelSet, Workspace
from solvers.dual import field_indices as fields
from solvers.dual.choices import EnteringColumn, LeavingRow, RatioTest
from solvers.dual.kernels.ratios import best_column, narrow
from solvers.dual.kernels.rebuild import (
    load_costs,
    load_values,
    publish,
    reduce_costs,
    reseat_all,
    settle,
    take_values,
    unpack,
    unseat_all,
)
from solvers.dual.kernels.rows import best_row, exchange, flip_bounds, move_values
from solvers.dual.memory_layout import DualLayout
from solvers.primal.field_indices import COST, INFINITY
from solvers.sparse.forrest_tomlin.factor import LU_CODE, Lu, Solver, SparseArrays, SparseVector
from solvers.sparse.kernels.bitmap import bitmap_words

SIMPLEX_CODE = LU_CODE + KernelSet(
    indexing=(best_row, best_column, flip_bounds, move_values, exchange),
    rare=(
        load_costs,
        unpack,
        reduce_costs,
        settle,
        load_values,
        take_values,
        narrow,
        unseat_all,
        reseat_all,
        publish,
    ),
)
_WEIGHT_RULES = {"steepest": fields.STEEPEST, "devex": fields.DEVEX}


class PivotVectors:
    """The results of one pivot's BTRAN and FTRAN."""

    def __init__(self, space: Workspace, room: int) -> None:
        self.row = SparseVector(space, "row of the inverse", room)
        self.row_eta = SparseVector(space, "partial BTRAN", room)
        self.column = SparseVector(space, "entering column", room)
        self.spike = SparseVector(space, "partial FTRAN", room)


class Simplex:
    """The basis, its factors, and the basic variables' values and weights."""

    def __init__(self, space: Workspace, layout: DualLayout) -> None:
        self.space = space
        self.layout = layout
        self.run = space.run
        self.phase = space.unit.phase
        self.lu = lu = Lu(space, layout.matrix)
        self.solver = Solver(space, lu)
        self.variables = layout.variables
        self._prices = layout.prices.reshape(-1)
        self.rows = space.alloc("rows of the dual method", (fields.ROW_FIELDS, lu.room))
        self.heading = space.alloc("basis heading", (2, lu.room), np.int32)
        self.listed = 0
        """The length of the list of infeasible slots."""
        self.flipped = space.alloc("bitmap of the flips", bitmap_words(len(layout.prices)), np.int32)
        self._partial = SparseVector(space, "partial solve", lu.room)
        self._result = SparseVector(space, "solve", lu.room)
        columns = layout.matrix.columns
        self.entries = SparseArrays(columns.rows, columns.values)
        self.matrix = columns.ends, *self.entries
        self.rule = _WEIGHT_RULES.get(layout.options.pricing, fields.FIXED)
        self.steepest = self.rule == fields.STEEPEST
        self.by_size = layout.options.pricing != "bland"
        """Whether a larger violation or pivot is preferred. Bland's rule looks only at the numbers."""
        self._widest_flip = fields.HUGE_BOUND if layout.options.bound_flipping else 0.0
        self._has_heading = False

    # One iteration, in order. The owners of the columns do PRICE, between `btran` and `choose_column`.

    async def choose_row(self) -> LeavingRow | None:
        """CHUZR: choose the infeasible variable with the best merit, if there is one."""
        with self.phase("CHUZR"):
            self.listed, slot, *rest = await self.run(
                best_row, self.rows, self.heading, self.listed, self.by_size
            )
        return None if slot == fields.VACANT else self.leaving_row(slot, *rest)

    def leaving_row(
        self, slot: int, variable: int, violation: float, span: float, weight: float
    ) -> LeavingRow:
        """Make a choice from a kernel's description of a slot."""
        direction = 1.0 if violation > 0 else -1.0
        span = span if span <= self._widest_flip else fields.NO_FLIP
        return LeavingRow(slot, variable, direction, abs(violation), span, weight)

    async def set_row(self, field: int, slot: int, value: float) -> None:
        """Change a field of a slot, so as to steer the next CHUZR."""
        with self.phase("CHUZR"):
            await self.space.unit.store(self.rows, (field, slot), value)

    async def btran(self, slot: int, vectors: PivotVectors) -> float:
        """BTRAN: find a row of the inverse. Return its squared norm, the exact steepest-edge weight."""
        with self.phase("BTRAN"):
            return await self.solver.btran(vectors.row_eta, vectors.row, slot)

    async def choose_column(self, candidates: Buffer, test: RatioTest) -> EnteringColumn | None:
        """The second pass of CHUZC. It marks the variables that flip, and `flip` must follow if any do."""
        with self.phase("CHUZC"):
            variable, entry, ratio, flips, loss = await self.run(
                best_column, candidates, self.flipped, len(candidates), test.slope, self.by_size
            )
        if variable == fields.VACANT:
            return None
        if ratio < 0:
            return EnteringColumn(variable, entry, 0.0, test.direction * ratio * entry, 0, 0.0)
        return EnteringColumn(variable, entry, ratio, 0.0, flips, ratio * test.slope - loss)

    async def is_blocked(self, candidates: Buffer, test: RatioTest) -> bool:
        """Whether the candidates can use up the slope. Unlike `choose_column`, this marks no flips."""
        with self.phase("CHUZC"):
            _, turn, _ = await self.run(narrow, candidates, len(candidates), test.slope)
        return bool(turn < INFINITY)

    async def flip(self) -> None:
        """FTRAN-BFRT: flip the marked variables, and move the basic ones with them."""
        with self.phase("FTRAN-BFRT"):
            await self.run(flip_bounds, self.variables, self.flipped, *self.solver.ftran_rhs, *self.matrix)
            await self.solver.ftran(self._partial, self._result)
        with self.phase("UPDATE"):
            await self.move_values(self._result)

    async def move_values(self, changes: SparseVector) -> None:
        """Subtract a vector from the basic variables."""
        self.listed = await self.run(
            move_values, self.rows, self.heading, *changes.arrays, changes.count, self.listed
        )

    async def ftran(self, variable: int, slot: int, vectors: PivotVectors, tau: Buffer) -> float:
        """FTRAN and FTRAN-DSE, in one pass over the factors. Return the pivot, as the column has it."""
        count = vectors.row.count if self.steepest else 0
        with self.phase("FTRAN"):
            return await self.solver.ftran_both(
                variable, vectors.row.arrays, count, vectors.spike, vectors.column, tau, slot
            )

    async def column_range(self, variable: int) -> tuple[int, int]:
        """Load where a variable's column starts and stops in `entries`."""
        ends = self.matrix[0]
        start = await self.space.load(ends, variable - 1) if variable else 0
        return start, await self.space.load(ends, variable)

    async def update(
        self,
        row: LeavingRow,
        column: EnteringColumn,
        pivot: float,
        weight: float,
        vectors: PivotVectors,
        tau: Buffer,
    ) -> float:
        """UPDATE the values, weights, basis and factors. Return the change in the entering variable."""
        arrays = self.rows, self.heading, self.variables, *vectors.column.arrays, tau
        places = vectors.column.count, self.listed, row.slot, self.lu.slots, column.variable
        with self.phase("UPDATE"):
            self.listed, change = await self.run(
                exchange, *arrays, *places, row.direction, pivot, weight, column.shift, self.rule
            )
            await self.lu.update(row.slot, vectors.spike, vectors.row_eta, pivot)
        return float(change)

    # INVERT, and the steps of a rebuild.

    async def invert(self) -> int:
        """INVERT. Return the number of dependent columns that have left. If any have, rebuild next."""
        basic = self.layout.primal_state.basic
        state = self.rows, self.heading, self.variables
        heavy = False
        with self.phase("INVERT"):
            if self._has_heading:
                heavy = await self.run(unseat_all, basic, *state, self.lu.slots)
            repairs = await self.lu.build(basic, self.heading[fields.BASIC_VARIABLE])
            reset_weights = heavy and self.rule == fields.DEVEX
            self.listed = await self.run(reseat_all, *state, self.lu.size, reset_weights)
        self._has_heading = True
        return repairs

    async def compute_prices(self, true_costs: bool) -> tuple[float, float]:
        """Compute the duals and the reduced costs, after undoing all changes of cost if `true_costs`.

        Return the largest dual infeasibility, and the largest that no flip can remove.
        """
        duals = self.layout.primal_state.work
        costs = COST if true_costs else fields.WORKING_COST
        with self.phase("REFRESH"):
            arrays = *self.solver.btran_rhs, self.variables[costs], self.heading
            await self.run(load_costs, *arrays, self.lu.size, self.lu.slots)
            await self.solver.btran(self._partial, self._result)
            await self.run(unpack, duals, *self._result.arrays, self._result.count, 1.0)
            worst, unflippable = await self.run(
                reduce_costs, self._prices, self.variables, duals, *self.matrix, costs
            )
        return worst, unflippable

    async def make_dual_feasible(self, phase_one: bool, perturbation: float) -> int:
        """Set a phase's bounds, and flip or shift after `compute_prices`. Return the number of shifts."""
        with self.phase("REFRESH"):
            return int(
                await self.run(
                    settle, self._prices, self.variables, phase_one, perturbation, self._widest_flip
                )
            )

    async def compute_values(self) -> float:
        """Compute the basic variables, and return the objective."""
        with self.phase("REFRESH"):
            nonbasic = await self.run(load_values, *self.solver.ftran_rhs, self.variables, *self.matrix)
            await self.solver.ftran(self._partial, self._result)
            arrays = self.rows, self.heading, self.variables, *self._result.arrays
            self.listed, basic = await self.run(take_values, *arrays, self._result.count, self.lu.slots)
        return float(nonbasic + basic)

    async def publish(self, farkas: SparseVector | None = None, direction: float = 1.0) -> None:
        """Leave the basis in the primal method's state, with the last duals or a multiple of `farkas`."""
        state = self.layout.primal_state
        with self.phase("REFRESH"):
            await self.run(publish, state.basic, state.rows, self.rows, self.heading, self.lu.slots)
            if farkas:
                await self.run(unpack, state.work, *farkas.arrays, farkas.count, direction)
