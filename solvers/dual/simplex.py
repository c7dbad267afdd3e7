"""The steps of the dual revised simplex method that belong to the boss, who keeps the basis on the PPE."""

from __future__ import annotations

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import Code, Workspace
from solvers.dual import field_indices as fields
from solvers.dual.choices import Column, Row, Test
from solvers.dual.kernels import ratios, refreshing, rows, seating
from solvers.dual.memory_layout import Image
from solvers.primal.field_indices import COST, INFINITY
from solvers.sparse.forrest_tomlin.factor import LU_CODE, Lu, Packed, Solver
from solvers.sparse.kernels.bitmap import mark_words

BOSS_CODE = LU_CODE + Code(
    indexing=(rows.best_row, ratios.best_column, rows.flip_bounds, rows.move_values, rows.exchange),
    rare=(
        *(refreshing.load_costs, refreshing.unpack, refreshing.reduce_costs, refreshing.settle),
        *(refreshing.load_values, refreshing.take_values),
        *(ratios.narrow, seating.unseat_all, seating.reseat_all, seating.publish),
    ),
)
PHASES = "CHUZR", "BTRAN", "CHUZC", "FTRAN", "FTRAN-BFRT", "UPDATE", "INVERT", "REFRESH"
_RULES = {"steepest": fields.STEEPEST, "devex": fields.DEVEX, "dantzig": fields.FIXED, "bland": fields.FIXED}


class Vectors:
    """The results of one pivot's solves."""

    def __init__(self, space: Workspace, room: int) -> None:
        self.row = Packed.new(space, "row of the inverse", room)
        self.row_eta = Packed.new(space, "partial BTRAN", room)
        self.column = Packed.new(space, "entering column", room)
        self.spike = Packed.new(space, "partial FTRAN", room)
        self.products = space.alloc("FTRAN-DSE", room)
        """The inverse times `row`, at the nonzeros of `column`."""


class Simplex:
    """The basis, its factors, and the basic variables' values and weights."""

    def __init__(self, space: Workspace, image: Image) -> None:
        self.space, self.image, self._run = space, image, space.run
        self._phase = {name: space.unit.phase(name) for name in PHASES}
        self.lu = lu = Lu(space, image.matrix)
        self.solver = Solver(space, lu)
        self.variables, self._prices = image.variables, image.prices.reshape(-1)
        self.rows = space.alloc("rows of the dual method", (fields.ROW_FIELDS, lu.room))
        self.seats = space.alloc("seats", (2, lu.room), np.int32)
        self.listed = 0
        """The length of the list of infeasible slots."""
        self.flipped = space.alloc("marks of the flips", mark_words(len(image.prices)), np.int32)
        self.rule, self.sized = _RULES[image.pricing], image.pricing != "bland"
        self.widest = fields.FAR if image.bound_flipping else 0.0
        """No wider range flips in the ratio test."""
        self._part, self._result = (Packed.new(space, name, lu.room) for name in ("partial solve", "solve"))
        columns = image.matrix.columns
        self._matrix, self._seated = (columns.ends, columns.rows, columns.values), False

    # The basis as a whole.

    async def invert(self) -> int:
        """INVERT. Give the number of dependent columns that have left; if any have, a refresh must follow."""
        state, basic, stale = (self.rows, self.seats, self.variables), self.image.shared.basic, False
        with self._phase["INVERT"]:
            if self._seated:
                stale = await self._run(seating.unseat_all, basic, *state, self.lu.slots)
            repairs = await self.lu.build(basic, self.seats[fields.SEATED])
            reset = stale and self.rule == fields.DEVEX
            self.listed = await self._run(seating.reseat_all, *state, self.lu.size, reset)
        self._seated = True
        return repairs

    async def find_prices(self, true_costs: bool) -> tuple[float, float]:
        """Find the duals and the reduced costs afresh, and first undo all changes of cost if `true_costs`.

        Give the largest dual infeasibility, and the largest that no flip can remove.
        """
        solver, lu, duals, found = self.solver, self.lu, self.image.shared.work, self._result
        source = COST if true_costs else fields.WORKING_COST
        with self._phase["REFRESH"]:
            arrays = solver.x, solver.rising, self.variables[source], self.seats
            await self._run(refreshing.load_costs, *arrays, lu.size, lu.slots)
            await solver.btran(self._part, found)
            await self._run(refreshing.unpack, duals, found.indices, found.values, found.count, 1.0)
            state = self._prices, self.variables, duals
            worst, lasting = await self._run(refreshing.reduce_costs, *state, *self._matrix, source)
        return worst, lasting

    async def settle(self, phase_one: bool, perturbation: float) -> int:
        """After `find_prices`, make the basis dual feasible for a phase. Give the number of costs shifted."""
        with self._phase["REFRESH"]:
            arrays = self._prices, self.variables
            return int(await self._run(refreshing.settle, *arrays, phase_one, perturbation, self.widest))

    async def find_values(self) -> float:
        """Find the basic variables afresh, and give the objective."""
        solver, found = self.solver, self._result
        with self._phase["REFRESH"]:
            arrays = solver.x, solver.rising, solver.slot_of_row, self.variables, *self._matrix
            nonbasic = await self._run(refreshing.load_values, *arrays)
            await solver.ftran(self._part, found)
            state = self.rows, self.seats, self.variables, found.indices, found.values
            self.listed, basic = await self._run(refreshing.take_values, *state, found.count, self.lu.slots)
        return float(nonbasic + basic)

    async def publish(self, farkas: Packed | None = None, direction: float = 1.0) -> None:
        """Leave the basis in the primal method's state, with the last duals or a multiple of `farkas`."""
        shared = self.image.shared
        with self._phase["REFRESH"]:
            await self._run(seating.publish, shared.basic, shared.rows, self.rows, self.seats, self.lu.slots)
            if farkas:
                listed = farkas.indices, farkas.values, farkas.count
                await self._run(refreshing.unpack, shared.work, *listed, direction)

    # One iteration, in order. The owners of the columns do PRICE, between `btran` and `choose_column`.

    async def choose_row(self) -> Row | None:
        """CHUZR: the infeasible variable with the best score, if there is one."""
        with self._phase["CHUZR"]:
            found = await self._run(rows.best_row, self.rows, self.seats, self.listed, self.sized)
        self.listed, slot, variable, violation, span, weight = found
        if slot == fields.VACANT:
            return None
        span = span if span <= self.widest else fields.NO_FLIP
        return Row(slot, variable, 1.0 if violation > 0 else -1.0, abs(violation), span, weight)

    async def reweigh(self, slot: int, weight: float) -> None:
        with self._phase["CHUZR"]:
            await self.space.unit.store(self.rows, (fields.ROW_WEIGHT, slot), weight)

    async def pass_over(self, slot: int) -> None:
        """Keep an infeasible variable from being chosen until its value is next set."""
        with self._phase["CHUZR"]:
            await self.space.unit.store(self.rows, (fields.EXCESS, slot), fields.CURED)

    async def btran(self, slot: int, into: Vectors) -> float:
        """BTRAN: a row of the inverse. Give its squared norm, which is its exact steepest-edge weight."""
        with self._phase["BTRAN"]:
            return await self.solver.btran(into.row_eta, into.row, slot)

    async def choose_column(self, candidates: Buffer, test: Test) -> Column | None:
        """The second pass of CHUZC. It marks the variables that flip, and `flip` must follow if any do."""
        with self._phase["CHUZC"]:
            variable, entry, ratio, flips, loss = await self._run(
                ratios.best_column, candidates, self.flipped, len(candidates), test.slope, self.sized
            )
        if variable == fields.VACANT:
            return None
        if ratio < 0:
            return Column(variable, entry, 0.0, test.direction * ratio * entry, 0, 0.0)
        return Column(variable, entry, ratio, 0.0, flips, ratio * test.slope - loss)

    async def is_blocked(self, candidates: Buffer, test: Test) -> bool:
        """Whether the candidates can use up the slope. It changes nothing."""
        with self._phase["CHUZC"]:
            _, turn, _ = await self._run(ratios.narrow, candidates, len(candidates), test.slope)
        return bool(turn < INFINITY)

    async def ftran(self, variable: int, slot: int, into: Vectors) -> float:
        """FTRAN and FTRAN-DSE, in one pass over the factors. Give the pivot, as the column has it."""
        count = into.row.count if self.rule == fields.STEEPEST else 0
        with self._phase["FTRAN"]:
            return await self.solver.ftran_both(
                variable, into.row, count, into.spike, into.column, into.products, slot
            )

    async def flip(self) -> None:
        """FTRAN-BFRT: flip the marked variables, and move the basic ones with them."""
        solver, found = self.solver, self._result
        with self._phase["FTRAN-BFRT"]:
            arrays = self.variables, self.flipped, solver.x, solver.rising, solver.slot_of_row
            await self._run(rows.flip_bounds, *arrays, *self._matrix)
            await solver.ftran(self._part, found)
        with self._phase["UPDATE"]:
            listed = found.indices, found.values, found.count
            self.listed = await self._run(rows.move_values, self.rows, self.seats, *listed, self.listed)

    async def update(self, row: Row, column: Column, pivot: float, weight: float, found: Vectors) -> float:
        """UPDATE the values, the weights, the basis and its factors. Give the entering variable's change."""
        entries = found.column
        with self._phase["UPDATE"]:
            self.listed, change = await self._run(
                rows.exchange,
                *(self.rows, self.seats, self.variables, entries.indices, entries.values, found.products),
                *(entries.count, self.listed, row.slot, self.lu.slots, column.variable, row.direction),
                *(pivot, weight, column.shift, self.rule),
            )
            await self.lu.update(row.slot, found.spike, found.row_eta, pivot)
        return float(change)
