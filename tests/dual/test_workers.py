"""`dual` on SPEs, and `sip`. The race checker is on throughout."""

import inspect
from collections import defaultdict

import numpy as np
import pytest

import solvers
from cellsim import InputError
from cellsim.chip import Buffer, Listener, Ppe
from cellsim.runtime.boss_worker import Boss
from tests.oracle import make_problem, random_problem

SMALL_STORE = {"spe.local_store": 48 << 10}


def boxed_problem(height, width, density, seed=0):
    """Many bounded columns of very different lengths, so that many flip."""
    random = np.random.default_rng(seed)
    chances = density * np.linspace(0.1, 1.9, width)
    matrix = random.uniform(0.5, 2, (height, width)) * (random.random((height, width)) < chances)
    demands = 0.4 * matrix.sum(axis=1)
    return make_problem(matrix, random.uniform(1, 9, width), [(d, d + 1) for d in demands], [(0, 1)] * width)


def path_of(result):
    return result.status, result.pivot_digest, result.objective, result.counts["bound_flips"]


@pytest.fixture(scope="module")
def wide():
    problem = boxed_problem(12, 1500, 0.4)
    return problem, solvers.solve(problem, method="dual", spes=0)


@pytest.mark.parametrize(
    ("options", "places"),
    [
        ({"method": "dual", "spes": 3}, {("resident", "resident")}),
        ({"method": "dual", "spes": 2, "residency": "stream"}, {("streamed", "streamed")}),
        ({"method": "dual", "spes": 1, "parameters": SMALL_STORE}, {("streamed", "streamed")}),
        (
            {"method": "dual", "spes": 1, "parameters": {"spe.local_store": 160 << 10}},
            {("streamed", "resident")},
        ),
        ({"method": "sip", "spes": 1}, {("resident", "resident")}),
        ({"method": "sip", "spes": 8}, {("resident", "resident")}),
    ],
)
def test_the_pivots_are_those_of_the_sequential_method_wherever_the_data_are(wide, options, places):
    problem, alone = wide
    result = solvers.solve(problem, **options)
    assert alone.status == "optimal" and alone.counts["bound_flips"] > 500
    assert path_of(result) == path_of(alone)
    assert {(each["matrix"], each["prices"]) for each in result.layouts if "matrix" in each} == places


@pytest.mark.parametrize("method", ["dual", "sip"])
def test_every_status_is_reached_alike_with_more_spes_than_columns(method):
    statuses = set()
    for seed in range(12):
        problem = random_problem(seed)
        options = {"pricing": "devex" if seed % 4 == 3 else "steepest"}
        result = solvers.solve(problem, method=method, spes=5, **options)
        assert path_of(result) == path_of(solvers.solve(problem, method="dual", spes=0, **options))
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_partitions_have_equal_nonzeros_and_four_workers_are_much_faster_than_one(wide):
    one, four = (solvers.solve(wide[0], method="dual", spes=spes) for spes in (1, 4))
    nonzeros, widths = ([each[key] for each in four.layouts[1:]] for key in ("nonzeros", "columns"))
    work = np.add(nonzeros, 2 * np.array(widths))
    assert max(widths) > 1.5 * min(widths) and work.max() < 1.03 * work.min()
    assert one.units["ppe0"].phases["waiting"] > 2.5 * four.units["ppe0"].phases["waiting"]
    assert one.counts["slowest_share_cycles"] == one.counts["mean_share_cycles"]
    assert four.counts["slowest_share_cycles"] > four.counts["mean_share_cycles"]


def test_what_cannot_be_resident_or_cannot_run_is_refused_with_a_way_out(wide):
    with pytest.raises(InputError, match="--residency auto"):
        solvers.solve(wide[0], method="dual", spes=1, residency="resident", parameters=SMALL_STORE)
    with pytest.raises(InputError, match=r"spe.local_store=(\d+)") as refusal:
        solvers.solve(wide[0], method="sip", spes=4, parameters={"spe.local_store": 16 << 10})
    enough = int(str(refusal.value).split("=")[1].split()[0])
    result = solvers.solve(wide[0], method="sip", spes=4, parameters={"spe.local_store": enough})
    assert path_of(result) == path_of(wide[1])


def test_the_boss_solves_for_itself_if_no_local_store_can():
    problem = make_problem(np.eye(1200), np.ones(1200), [(int(i < 5), 2) for i in range(1200)])
    result = solvers.solve(problem, method="sip", spes=4, parameters=SMALL_STORE)
    assert result.objective == 5
    assert [name for name, unit in result.units.items() if "FTRAN-DSE" in unit.phases] == ["ppe0"]


def leaves(value):
    """All that a program can reach through its arguments, its closure or the object that it is bound to."""
    if inspect.ismethod(value):
        value = value.__self__, value.__func__
    elif inspect.isfunction(value):
        value = tuple(cell.cell_contents for cell in value.__closure__ or ())
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, tuple) else [value]


@pytest.mark.parametrize("method", ["dual", "sip", "pami"])
def test_a_worker_is_given_nothing_that_the_boss_could_change(method, monkeypatch):
    given = []
    start = Ppe.start

    def spy(ppe, programs, **options):
        given.extend(leaves(tuple(programs.values())))
        return start(ppe, programs, **options)

    monkeypatch.setattr(Ppe, "start", spy)
    solvers.solve("example:foundry", method=method, spes=4)
    constants = int | str | type | Buffer | None
    assert {type(each) for each in given if not isinstance(each, constants)} == {Boss}


@pytest.mark.parametrize("method", ["sip", "pami"])
def test_the_orders_tell_the_workers_where_invert_has_moved_the_factors(method, monkeypatch):
    addresses = set()
    post = Boss.post

    def spy(boss, ppe, order):
        if hasattr(order, "factors"):
            addresses.add(order.factors.entries.values.address)
        return post(boss, ppe, order)

    monkeypatch.setattr(Boss, "post", spy)
    problem = boxed_problem(60, 120, 0.9)
    result = solvers.solve(problem, method=method, spes=4)
    assert len(addresses) > 1
    assert path_of(result) == path_of(solvers.solve(problem, method=method.replace("sip", "dual"), spes=0))


class Phases(Listener):
    def __init__(self):
        self.spans = defaultdict(list)

    def phase(self, unit, name, start, end):
        self.spans[unit, name].append((start, end))

    def overlap(self, one, other):
        """The share of the first's spans that meet one of the second's."""
        meet = [any(a < d and c < b for c, d in self.spans[other]) for a, b in self.spans[one]]
        return sum(meet) / len(meet)


def test_sip_has_its_ftrans_beside_price_and_beside_each_other(wide):
    many, single = Phases(), Phases()
    solvers.solve(wide[0], method="sip", spes=4, listeners=[many])
    solvers.solve(boxed_problem(30, 60, 0.3), method="sip", spes=1, listeners=[single])
    assert many.overlap(("spe3", "FTRAN-DSE"), ("spe1", "PRICE")) > 0.9
    assert many.overlap(("spe0", "FTRAN"), ("ppe0", "FTRAN-BFRT")) > 0.9
    assert single.overlap(("ppe0", "FTRAN-DSE"), ("spe0", "PRICE")) > 0.9
