"""The background search, and the walk to its alternative."""

import itertools
import math
import pickle

import numpy as np
import pytest
import trio

from kcactors import Delete, KCenter, Tuning, open_engine
from kcactors.runtime.messages import SEARCH
from kcactors.search.searcher import MEASURING, RESTING
from tests.summary.streams import sliding
from tests.support import inner, truth
from tests.support.witness import Witness

TUNING = Tuning(search=0.03)
POINTS = np.random.default_rng(0).random((12_000, 2))


def searcher_of(model):
    return model._driver.machines[SEARCH]


def last_waiting(walk):
    return int(walk.slots[(walk.first + walk.waiting - 1) % walk.length])


def churned(size=1500, k=6, **options):
    """A witness that starts from farthest-first's centers, and a steady stream for it."""
    witness = Witness(k, seed=3, **{"tuning": TUNING} | options)
    witness.bootstrap(range(size), list(map(tuple, POINTS[:size])), centers=[])
    return witness, sliding(witness, lambda step: tuple(POINTS[size + step]))


def test_it_lowers_the_radius_that_polish_leaves():
    radii = {}
    for gain, seed in itertools.product((0, 0.03), range(8)):
        model = KCenter(12, seed=seed, window=6000, tuning=Tuning(search=gain))
        model.bootstrap(range(6000), POINTS[:6000], centers=[])
        for start in range(6000, 12_000, 500):
            model.insert_many(range(start, start + 500), POINTS[start : start + 500])
            radii.setdefault(gain, []).extend([model.audit()] * (start > 7000))
    assert np.mean(radii[0.03]) < 0.98 * np.mean(radii[0])


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"k": 10}, marks=pytest.mark.bounds_checked),
        {"fixed": {"a": (0.1, 0.1), "b": (0.5, 0.5)}, "k": 4},
        {"metric": math.dist, "k": 10},
    ],
)
def test_the_promises_hold_and_batches_agree(options):
    (witness, updates), (twin, _) = churned(**options), churned(**options)
    history, steps = [], 0
    for step, update in enumerate(itertools.islice(updates, 2500)):
        history.append(update)
        was_walking = inner.core_of(witness.model).walk.waiting
        receipt = witness.apply(update)
        # Polish waits for a walk, so a swap that the update's own point has no part in is a step.
        is_step = was_walking and receipt.added and update.id not in receipt.added + receipt.removed
        steps += bool(is_step)
        if is_step or step % 500 == 0:
            witness.check()
        if steps and not inner.core_of(witness.model).walk.waiting:
            break
        if step == 300:  # The first search is under way.
            witness.model = pickle.loads(pickle.dumps(witness.model))
    assert steps > 0
    twin.model.apply(history)
    assert twin.model.solution() == witness.model.solution()
    assert twin.model.work_done() == witness.model.work_done()


def test_an_alternatives_cost_is_its_true_radius_on_the_rows():
    witness, updates = churned(size=300, fixed={"a": (0.5, 0.5)})
    checked = 0
    for update in itertools.islice(updates, 2500):
        was_measuring = searcher_of(witness.model).stage == MEASURING
        witness.apply(update)
        searcher = searcher_of(witness.model)
        if was_measuring and searcher.stage == RESTING:
            rows = searcher.rows
            tiles = [
                rows.points.tiles[tile].reshape(2, 32).T for tile in range(-(-rows.size // 32))
            ]
            points = np.concatenate(tiles)[: rows.size]
            centers = [(0.5, 0.5), *points[rows.centers]]
            assert searcher.search.best_cost == pytest.approx(truth.radius(points, centers))
            checked += 1
    assert checked


def test_the_alternatives_centers_are_deleted_during_a_walk():
    (witness, updates), deleted = churned(), 0
    for update in itertools.islice(updates, 3000):
        if not isinstance(update, Delete) or update.id in witness.live:
            witness.apply(update)
        walk, live = inner.core_of(witness.model).walk, witness.model._scheduler.live
        while walk.waiting and (last := live.id_at(last_waiting(walk))) in witness.live:
            witness.apply(Delete(last))
            witness.check()
            deleted += 1
    assert deleted >= 2


@pytest.mark.bounds_checked
@pytest.mark.parametrize("k", [1, 2, 3, 100])
def test_a_walk_has_its_alternative_in_order(k):
    walk, arrivals = inner.core_of(churned(200, k)[0].model).walk, np.arange(k)
    np.random.default_rng(0).shuffle(arrivals)
    walk.begin(arrivals, arrivals)
    assert walk.sought.tolist() == list(range(k))


@pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")
@pytest.mark.parametrize("options", [{"work_budget": 1}, {"outliers": 3}, {"polish": 0}])
def test_it_does_nothing_under_a_low_ceiling_with_outliers_or_without_polish(options):
    totals = []
    for gain in (0, 0.03):
        settings = dict(options)
        tuning = Tuning(search=gain, polish=settings.pop("polish", 0.1))
        model = KCenter(6, seed=0, window=500, tuning=tuning, **settings)
        model.insert_many(range(1500), POINTS[:1500])
        totals.append(model.work_done())
    assert totals[0] == totals[1]


async def test_it_is_a_task_of_its_own_and_agrees_with_direct_calls():
    model = KCenter(6, seed=0, window=1000, tuning=TUNING)
    model.insert_many(range(3000), POINTS[:3000])
    model.reconfigure(k=4)
    model.insert_many(range(3000, 4000), POINTS[3000:4000])
    async with open_engine(6, seed=0, window=1000, tuning=TUNING) as engine:
        await engine.insert_many(range(3000), POINTS[:3000])
        await engine.reconfigure(k=4)
        await engine.insert_many(range(3000, 4000), POINTS[3000:4000])
        assert (await engine.solution(), engine.work_done()) == (
            model.solution(),
            model.work_done(),
        )
        nurseries = trio.lowlevel.current_task().child_nurseries
        assert [task.name for task in nurseries[-1].child_tasks].count("kcactors search") == 1


@pytest.mark.parametrize("gain", [-0.1, 1, "much"])
def test_bad_gains_are_refused(gain):
    with pytest.raises((TypeError, ValueError), match="search="):
        Tuning(search=gain)
