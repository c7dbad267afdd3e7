"""What ASYNPLEX's listings leave out: the first basis, rejected pivots, rebuilds and termination.

An accepted offer is the sole right to change the state. So the process that has that right does whatever the
sequential method does between its rebuild intervals, and sends the result to the other processes.
"""

from typing import NoReturn

from solvers.primal.asynplex.messages import BASIS_MANAGER, COLUMN_MANAGER, Left, Rejected
from solvers.primal.asynplex.replica import Replica, Stopped
from solvers.primal.choices import BasisChange, Candidate, FirstPass, Rejection
from solvers.primal.field_indices import REDUCED_COST
from solvers.primal.invert_processor import REBUILD_INTERVAL
from solvers.primal.memory_layout import FinalStatus
from solvers.primal.messages import INVERTER, Stop
from solvers.simplex.termination import RebuildReason


async def make_first_basis(replica: Replica) -> None:
    """Make basis 0 and price it. The first process does this without an offer."""
    await replica.simplex.crash()
    await _rebuild(replica, invert=True)


async def accept_or_recover(
    replica: Replica, candidate: Candidate, choice: BasisChange | Rejection
) -> BasisChange | None:
    """Return CHUZR's choice if it is to be made. Otherwise use the accepted offer to rebuild or to reject."""
    reason = _rebuild_due(replica) or replica.reason_after_chuzr(candidate, choice)
    if reason:
        if reason is not RebuildReason.ITERATION_LIMIT:
            await replica.port.send(COLUMN_MANAGER, Left(replica.basis + 1, candidate.variable))
        await _end_interval(replica, reason)
        return None
    if isinstance(choice, Rejection):
        await replica.announce(Rejected(replica.basis + 1, choice is Rejection.SMALL_PIVOT))
        await replica.port.send(COLUMN_MANAGER, Left(replica.basis, candidate.variable))
        await replica.take_prices()
        await replica.simplex.reject(candidate.variable)
        return None
    return choice


async def take_and_check_prices(replica: Replica, candidate: Candidate, first_pass: FirstPass) -> None:
    """Take the prices after a pivot, and check the entering variable's reduced cost against its column."""
    simplex = replica.simplex
    updated = replica.control.since_rebuild > 1
    await replica.take_prices()
    with simplex.phase("UPDATE"):
        reduced_cost = await simplex.space.load(simplex.prices[REDUCED_COST], candidate.variable)
    if updated and first_pass.contradicts(reduced_cost):
        replica.drifted_at = replica.own_basis


async def choose_alone(replica: Replica) -> tuple[Candidate, FirstPass] | None:
    """Choose a column while all other processes are idle. If there is none, end the interval."""
    accepted = await replica.offer()
    assert accepted, "no other process has a candidate to offer"
    candidate = await replica.simplex.choose_column()
    if candidate is None:
        await _end_interval(replica, replica.reason_without_candidate())
        return None
    replica.candidate_counts.candidates += 1
    await replica.simplex.ftran(candidate.variable)
    return candidate, await replica.simplex.first_pass(candidate)


def _rebuild_due(replica: Replica) -> RebuildReason | None:
    if replica.control.stalled:
        return RebuildReason.STALL
    if replica.control.since_rebuild and _is_inaccurate(replica):
        return RebuildReason.INACCURACY
    if replica.control.since_rebuild >= REBUILD_INTERVAL:
        return RebuildReason.UPDATE_LIMIT
    return None


def _is_inaccurate(replica: Replica) -> bool:
    return replica.inverses.singular or replica.drifted_at > replica.rebuilt_at


async def _end_interval(replica: Replica, reason: RebuildReason) -> None:
    """Stop if the status is final, and otherwise rebuild. A routine rebuild does not wait for an inverse."""
    if final := replica.end_interval(reason):
        await _stop(replica, final)
    await replica.take_prices(announced=False)
    routine = reason in (RebuildReason.UPDATE_LIMIT, RebuildReason.STALL)
    await _rebuild(replica, invert=not routine or _is_inaccurate(replica))


async def _rebuild(replica: Replica, invert: bool) -> None:
    if invert:
        replica.counts.repairs += await replica.inverses.invert()
    await replica.rebuild()
    replica.candidate_counts.refreshes += 1
    if replica.control.hopeless:
        await _stop(replica, FinalStatus("numerical_trouble"))
    await replica.announce_rebuild()


async def _stop(replica: Replica, final: FinalStatus) -> NoReturn:
    await replica.port.send([*replica.others, INVERTER, COLUMN_MANAGER, BASIS_MANAGER], Stop())
    await replica.simplex.publish(final)
    replica.final = final
    raise Stopped
