"""Algorithm F on its own, and the rules that hold it to three swaps."""

from collections import Counter

import numpy as np
import pytest

from kcactors import Delete, Insert, KCenter, Tuning
from kcactors.budget.allowance import URGENT_TRANSITION, Allowance
from kcactors.budget.core_costs import CoreCosts
from kcactors.budget.costs import UnitCosts
from kcactors.budget.reserves import Reserves
from kcactors.budget.sizing import Sizing
from kcactors.core.core import Core
from kcactors.core.table import DistanceTable
from kcactors.options import check_options
from kcactors.space.changes import BACKGROUND_ADD, END_OF_UPDATE, SummaryChanges
from kcactors.space.live_points import LivePoints, NewPoints, Segment
from tests.core.cases import observe
from tests.core.streams import hostile
from tests.support import inner, truth
from tests.support.witness import Witness


@pytest.mark.parametrize(
    ("tuning", "expected"),
    [
        (
            Tuning(sparsify=False, polish=0),
            {"vacancy", "increase", "merge", "zombie split", "C1", "C2a", "C2b"},
        ),
        pytest.param(
            Tuning(sparsify=False, polish=0, full_decrease=True),
            {"merge", "C1", "C2a", "C2b"},
            marks=pytest.mark.soak,
        ),
        (
            Tuning(sparsify=False),
            {"newcomer seated", "radius raised", "hole filled", "improved", "C1", "C2b"},
        ),
    ],
)
def test_each_branch_is_reached_and_keeps_the_invariants(tuning, expected):
    branches = Counter()
    for seed, (k, dimension) in enumerate([(12, 1), (9, 2), (20, 2), (3, 1)]):
        witness, random = Witness(k, tuning=tuning), np.random.default_rng(seed)
        for step, update in enumerate(hostile(witness, random, 4000, 6 * k, dimension)):
            receipt, case = observe(witness.model, witness.apply, update)
            branches[case] += 1
            assert max(len(receipt.added), len(receipt.removed)) <= 1
            # An update that changes no center is checked with the next that does.
            if receipt.added or receipt.removed or step % 5 == 0:
                inner.check_core(witness.model)
            if k == 3 and step % 20 == 0:
                points = list(witness.live.values())
                best = truth.optimum(truth.distances(points, points), k)
                assert witness.model.solution().lower_bound <= best
                assert best <= witness.check() <= 50 * best
    assert {name for name, count in branches.items() if count >= 2} >= expected, branches


def test_f_alone_ignores_the_seed():
    points, solutions = np.random.default_rng(0).random((2000, 2)), []
    for seed in (1, 2):
        model = KCenter(8, seed=seed, window=700, tuning=Tuning(sparsify=False, polish=0))
        model.insert_many(range(2000), points)
        solutions.append(model.solution())
    assert solutions[0] == solutions[1]
    assert model.stats().summary_size == 700


def test_the_full_decrease_leaves_no_seat_or_point_that_it_could_mend():
    witness = Witness(10, tuning=Tuning(sparsify=False, polish=0, full_decrease=True))
    updates = hostile(witness, np.random.default_rng(0), 1500, 60, dimension=2)
    witness.apply(next(updates))
    clustering, irregular = inner.core_of(witness.model).clustering, 0
    rows = clustering.table
    for update in updates:
        witness.apply(update)
        seats = clustering.cluster_of[: rows.size]
        own = np.array([rows.trees[row][seat] for row, seat in enumerate(seats)])
        assert set(np.flatnonzero(clustering.states)) == set(seats[own > clustering.radius])
        irregular += clustering.states.any()
    assert irregular > 100


@pytest.mark.parametrize("keep_centers", [True, pytest.param(False, marks=pytest.mark.soak)])
def test_background_steps_wait_once_three_centers_have_moved(keep_centers):
    """Samples far too small for k make every transition bring points that demand seats."""
    found = {}
    for cap in (3, None):
        tuning = Tuning(sample_size=2, tail_cap=8, keep_centers=keep_centers, max_swaps=cap)
        witness, random = Witness(40, seed=0, tuning=tuning), np.random.default_rng(0)
        deferred = 0
        for step in range(800):
            witness.apply(Insert(step, random.random(2)))
            deferred += inner.deferred_count(witness.model)
            if step >= 300:
                witness.apply(Delete(min(witness.centers)))
            if step % 7 == 0:
                inner.check_core(witness.model)
                inner.check_summary(witness.model)
                assert witness.model.audit() <= witness.model.solution().upper_bound
        found[cap] = witness.model.stats().max_swaps, deferred > 0
    assert found[3] == (3, True)
    assert found[None] > (3, True)


def test_keeping_centers_that_leave_the_summary_saves_most_swaps():
    points, swaps = np.random.default_rng(0).random((30_000, 2)), []
    for keep in (True, False):
        model = KCenter(10, seed=0, window=10_000, tuning=Tuning(keep_centers=keep, reuse=False))
        model.insert_many(range(30_000), points)
        swaps.append(model.stats().swaps)
    assert 3 * swaps[0] < swaps[1]


@pytest.mark.parametrize(("newcomer", "branch"), [(104.95, "radius raised"), (105.2, "merge")])
def test_polish_leaves_a_newcomer_unseated_only_within_five_gaps(newcomer, branch):
    model = KCenter(3)
    model.bootstrap(range(6), [0, 1, 100, -4.9, 5.9, 95.1], centers=[0, 1, 2])
    assert (
        observe(model, lambda update: model.apply([update]), Insert("new", [newcomer]))[1] == branch
    )
    inner.check_core(model)


def live_points(options, places):
    """Points on a line, in the first slots."""
    live, ids = LivePoints(options, 1), np.arange(len(places))
    points = NewPoints(np.array(places, float)[:, None], None, None)
    live.preload(Segment(ids.astype(object), live.id_table.keys_of(ids), ids, points))
    return live


def core_in_an_urgent_transition(options, live):
    costs = UnitCosts.of(live.space)
    allowance = Allowance(costs, CoreCosts.of(1, options.tuning, costs), has_times=False)
    sizing = Sizing(1, 0, options.tuning, costs)
    allowance.set_reserves(Reserves.of(options, sizing, allowance.core_costs, levels=1))
    allowance.notes[1] = URGENT_TRANSITION
    return Core(options, DistanceTable(options, live.space, allowance.core_costs, 1), allowance)


def test_background_steps_that_move_no_center_also_wait_for_the_budget():
    """With one seat, each ever farther point costs a pass over the rows but no swap."""
    count, tuning = 3000, Tuning(polish=0)
    options = check_options(1, tuning=tuning)
    live = live_points(options, range(count))
    core, changes = core_in_an_urgent_transition(options, live), SummaryChanges(count + 1)
    changes.kinds[:] = [BACKGROUND_ADD] * count + [END_OF_UPDATE]
    changes.slots[:], changes.count = np.arange(count + 1), count + 1
    core.apply_changes(changes, 0)
    assert core.deferred.size
    assert core.meter.log.work[1] <= core.allowance.core_costs.required(count // 2, swaps=3).fixed


def test_polish_takes_no_swap_that_f_would_leave_to_the_steps_that_wait():
    """Each point is beyond the last. F only raises r for it, which leaves the swaps free."""
    options, places = check_options(1), [0.0, -1.0, 1.2, 1.3, 1.4, 1.5]
    live = live_points(options, places)
    core, changes = core_in_an_urgent_transition(options, live), SummaryChanges(len(places) + 1)
    changes.kinds[:] = [BACKGROUND_ADD] * len(places) + [END_OF_UPDATE]
    changes.slots[:], changes.count = np.arange(len(places) + 1), len(places) + 1
    core.apply_changes(changes, 0)
    assert (core.meter.log.swaps[1], core.clustering.radius, core.deferred.size) == (1, 1.5, 0)
