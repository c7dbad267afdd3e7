"""The decisions of the termination control, driven with numbers alone."""

from dataclasses import astuple

import pytest

from solvers.simplex.termination import PrimalTerminationControl, RebuildReason, TerminationControl


def interval(control, reason, *, violation=0.0, iterations=0):
    """Go through one rebuild and its interval, and return the decision."""
    control.choose_phase(violation)
    control.note_rebuild(0.0, must_improve=False)
    for _ in range(iterations):
        control.note_iteration(degenerate=reason is RebuildReason.STALL)
    return control.decide(reason)


def test_optimal_needs_true_bounds_and_then_a_polish():
    control = PrimalTerminationControl()
    assert interval(control, RebuildReason.NO_CANDIDATE, iterations=3) is None
    assert (control.on_bounds, control.optimality) == (True, 1e-9)
    assert interval(control, RebuildReason.NO_CANDIDATE) is None
    assert (control.optimality, control.trusts_rays) == (1e-12, False)
    assert interval(control, RebuildReason.NO_CANDIDATE) == "optimal"


def test_a_ray_on_the_true_bounds_needs_no_polish():
    assert interval(PrimalTerminationControl(), RebuildReason.UNBOUNDED_STEP) == "unbounded"


def test_smaller_pivots_are_tried_down_to_the_tiny_ones():
    control = PrimalTerminationControl()
    tried = []
    while not control.polishing:
        tried.append(control.least_pivot)
        assert interval(control, RebuildReason.SMALL_PIVOTS) is None
    assert tried == pytest.approx([1e-5, 1e-7, 1e-9], rel=1e-12, abs=0)


@pytest.mark.parametrize(("violation", "status"), [(5e-9, "optimal"), (5e-8, "infeasible")])
def test_only_a_tiny_violation_is_forgiven(violation, status):
    control = PrimalTerminationControl()
    decisions = (interval(control, RebuildReason.NO_CANDIDATE, violation=violation) for _ in range(3))
    assert next(filter(None, decisions)) == status


def test_each_stall_doubles_the_perturbation_which_goes_before_a_status():
    control = PrimalTerminationControl()
    for expected in (1e-6, 2e-6):
        assert interval(control, RebuildReason.STALL, iterations=40) is None
        assert (control.perturbation, control.stalled) == (expected, False)
    assert interval(control, RebuildReason.UNBOUNDED_STEP) is None
    assert control.perturbation == 0


def test_a_stall_is_an_unbroken_run_of_degenerate_pivots():
    control = TerminationControl()
    for degenerate in [True] * 39 + [False] + [True] * 39:
        control.note_iteration(degenerate=degenerate)
        assert not control.stalled
    control.note_iteration(degenerate=True)
    assert control.stalled


def test_lost_ground_counts_as_setbacks():
    control = TerminationControl()
    control.set_phase(feasible=True)
    control.note_rebuild(5.0, must_improve=True)
    control.note_rebuild(4.0, must_improve=True)
    assert control.setbacks == 0
    control.note_rebuild(4.0, must_improve=True)
    control.set_phase(feasible=False)
    control.note_repair()
    assert control.setbacks == 3


def test_the_state_is_all_numbers_so_that_a_message_can_carry_it():
    assert all(isinstance(value, int | float) for value in astuple(PrimalTerminationControl()))
