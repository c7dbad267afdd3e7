"""ASYNPLEX's iteration process and its two managers. The fourth process is `solvers.primal.invert_processor`.

The numbers and tags in the comments are those of algorithms 3, 5 and 6 in Eldhuset's thesis, which
docs/asynplex.md restates. What those listings leave out is in `recovery`.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer, Spe, Unit
from cellsim.chip.memory import MainMemory
from cellsim.runtime import read
from cellsim.runtime.collectives.communicator import copy_words
from cellsim.runtime.messages.ports import Port
from cellsim.runtime.workspace import padded
from solvers.primal.asynplex import recovery
from solvers.primal.asynplex.kernels import MARKS, TABLE_FIELDS, best_columns, mark, select
from solvers.primal.asynplex.messages import (
    COLUMN_MANAGER,
    AllIdle,
    Candidates,
    Column,
    Left,
    Offer,
    Reply,
    Unattractive,
)
from solvers.primal.asynplex.replica import Replica
from solvers.primal.choices import Candidate, FirstPass
from solvers.primal.messages import Stop

GROUPS_PER_CANDIDATE = 3
"""CHUZC divides the columns into this number of groups for each candidate that it is to find."""
KEPT_SHARE = 0.25
"""Under Devex, a candidate is given up once its score falls below this share of its first score."""
_TAG = 5


async def iteration_process(replica: Replica, first: bool) -> None:
    """Algorithm 3: carry one candidate after another, until it enters the basis or stops being attractive."""
    port = replica.port
    counts = replica.candidate_counts

    if first:
        await recovery.make_first_basis(replica)  # 2-4
        await propose_candidates(replica)  # 5
    else:
        await port.send(COLUMN_MANAGER, Unattractive(replica.basis, -1))
    column = await wait_for_column(replica)

    while True:  # 6
        variable = column.candidate.variable
        start = port.unit.now
        counts.candidates += 1

        # Lines 7-9 come after lines 10-12, because the newest inverse may be of a basis that those reach.
        while await replica.apply_next_change(wait=replica.basis < column.basis):  # 10-12, I2
            pass
        await replica.inverses.install_newest()  # 7-9, I1

        if await replica.can_enter(column):
            await replica.simplex.ftran(variable)  # 13-14
            await replica.update_column(column)  # 15-18, I3

        while True:
            first_pass = await first_pass_if_attractive(replica, column)
            if first_pass is None:  # 19
                await port.send(COLUMN_MANAGER, Unattractive(replica.basis, variable))  # 20, I4
                counts.candidates_unattractive += 1
                counts.wasted_cycles += port.unit.now - start
                break
            if await replica.offer():  # 22-24, I5 and I6
                await change_basis(replica, replica.reweighted(column), first_pass)  # 25-31
                await propose_candidates(replica)  # 32-33
                break
            await replica.update_column(column, wait=True)  # 35-36, I10, and 15-18 again

        column = await wait_for_column(replica)  # 39


async def first_pass_if_attractive(replica: Replica, column: Column) -> FirstPass | None:
    """Line 19. CHUZR's first pass recomputes the candidate's reduced cost at the present basis."""
    if not await replica.can_enter(column):
        return None
    candidate = column.candidate
    first_pass = await replica.simplex.first_pass(candidate)
    gain = -candidate.direction * first_pass.reduced_cost
    score = gain * gain / max(first_pass.weight, 1.0)
    first_score = candidate.reduced_cost * candidate.reduced_cost / candidate.weight
    if replica.simplex.devex and column.basis < replica.basis and score < KEPT_SHARE * first_score:
        return None
    return first_pass if gain > replica.control.optimality else None


async def change_basis(replica: Replica, candidate: Candidate, first_pass: FirstPass) -> None:
    """Lines 25 to 31, for the process whose offer has been accepted."""
    simplex = replica.simplex

    choice = await simplex.choose_row(candidate, first_pass)  # 25
    change = await recovery.accept_or_recover(replica, candidate, choice)
    if change is None:
        return

    # Line 28 comes first, because the eta that it makes is the form in which the pivot column is sent.
    replica.count_iteration(change)
    eta = await simplex.update(change)  # 28
    await replica.announce_pivot(change, eta)  # 26, I7
    await replica.inverses.report(change)  # 27, I8 to V1
    await replica.port.send(COLUMN_MANAGER, Left(replica.basis, change.leaving))  # 27, I8 to C1

    await replica.inverses.install_newest()
    if not change.is_flip:
        await simplex.btran(change.position)  # 29-30
        await simplex.price()  # 31
    await recovery.take_and_check_prices(replica, candidate, first_pass)
    await simplex.update_prices(change)


async def propose_candidates(replica: Replica) -> None:
    """Lines 32 and 33, for the process whose prices are up to date with its own last change."""
    simplex = replica.simplex
    table = replica.table
    await replica.release_prices()

    group = simplex.prices.shape[1]
    if replica.others:
        group = padded(group // (GROUPS_PER_CANDIDATE * len(table)))
    with simplex.phase("CHUZC"):  # 32
        async for first, tile in simplex.space.tiles(read(simplex.prices)):
            await simplex.space.run(
                best_columns, table, *tile, first, group, replica.control.optimality, simplex.sized
            )
        body = await replica.write_body(table)
    await replica.port.send(COLUMN_MANAGER, Candidates(replica.own_basis, body))  # 33, I9


async def wait_for_column(replica: Replica) -> Column:
    """Line 39, I11. While no process has a candidate, the one with the newest prices iterates alone."""
    while True:
        order = (await replica.wait_for(Column, AllIdle)).content
        if isinstance(order, Column):
            return order
        if choice := await recovery.choose_alone(replica):
            await change_basis(replica, *choice)
        await propose_candidates(replica)


async def column_selection_manager(port: Port, memory: MainMemory, processes: int, table_rows: int) -> None:
    """Algorithm 5: give each idle process the best candidate that is free, or let it wait for more."""
    unit = port.unit
    alloc = memory.alloc
    if isinstance(unit, Spe):
        unit.link(mark, select)
        alloc = unit.alloc
    idle: deque[str] = deque()
    proposer = ""

    basis = -1  # 2
    marks = alloc("marks", (MARKS, 2), np.int32)  # 3
    table = alloc("candidates", (table_rows, TABLE_FIELDS))
    next_row = table_rows
    while True:  # 4
        message = await port.receive()
        if isinstance(message.content, Stop):  # 16
            return
        with unit.phase("CHUZC"):
            match message.content:
                case Left(left_at, variable):  # 5, C1
                    await unit.run(mark, marks, variable, left_at)  # 6
                case Candidates(found_at, body):  # 7, C2
                    if found_at > basis:  # 8
                        await _fetch(unit, table.reshape(-1), body)
                        next_row = 0
                        proposer = message.sender
                        basis = found_at  # 10
                    port.release(message)
                    idle.append(message.sender)
                case Unattractive(rejected_at, variable):  # 13, C4
                    if variable >= 0:
                        await unit.run(mark, marks, variable, rejected_at + 1)
                    idle.append(message.sender)

            while idle and next_row < table_rows:
                next_row, variable, *prices = await unit.run(select, table, next_row, marks, basis)  # 9
                if variable >= 0:
                    column = Column(basis, Candidate(variable, *prices))
                    await port.send(idle.popleft(), column)  # 12 and 14, C3 and C5
            if len(idle) == processes:
                idle.remove(proposer)
                await port.send(proposer, AllIdle())


async def _fetch(unit: Unit, table: Buffer, body: Buffer) -> None:
    if isinstance(unit, Spe):
        await unit.get(table, body, _TAG)
        await unit.wait(_TAG)
    else:
        await unit.run(copy_words, table.view(np.int32), body.view(np.int32))


@dataclass
class OfferCounts:
    """The basis change manager's counters. docs/asynplex.md defines them."""

    offers: int = 0
    offers_accepted: int = 0
    offers_rejected: int = 0


async def basis_change_manager(port: Port) -> OfferCounts:
    """Algorithm 6: accept the first offer to change each basis."""
    counts = OfferCounts()

    basis = 0  # 2
    while True:  # 3
        message = await port.receive(Offer, Stop)  # 4, R1
        if isinstance(message.content, Stop):  # 12
            return counts
        counts.offers += 1
        if message.content.basis == basis:  # 5
            await port.send(message.sender, Reply(accepted=True))  # 6, R2
            basis += 1  # 7
            counts.offers_accepted += 1
        else:
            await port.send(message.sender, Reply(accepted=False))  # 9, R3
            counts.offers_rejected += 1
