import asyncio
import datetime as dt
import itertools
import math

import numpy as np
import pandas as pd
import pytest
import trio

import kcactors
from kcactors import BudgetWarning, DuplicateId, Insert, InvalidPoint, KCenter, Tuning
from kcactors.adversaries import attack
from tests.support import inner
from tests.support.witness import SMALL, Witness

POINTS = np.random.default_rng(0).random((1500, 2))


def filled(k=6, **options):
    model = KCenter(k, seed=0, **options)
    model.insert_many(range(1500), POINTS, range(1500))
    return model


@pytest.mark.parametrize("metric", ["euclidean", math.dist])
def test_the_promises_hold_through_a_series_of_changes(metric):
    witness = Witness(3, metric=metric, seed=0, tuning=Tuning(**SMALL))
    for point_id, point in enumerate(POINTS[:70]):
        witness.apply(Insert(point_id, point))
    for changes in [
        {"k": 5},
        {"fixed": {"a": (0.0, 0.0), "b": (1.0, 1.0)}},
        {"outliers": 3, "k": 2},
        {"fixed": {"b": (1.0, 1.0), "a": (0.5, 0.0)}, "outliers": 0.1},
        {"outliers": None},
        {"fixed": None, "k": 1},
    ]:
        model = witness.model
        before, items = model.solution(), model.items()
        receipt = model.reconfigure(**changes)
        assert (receipt.updates, receipt.work, receipt.budget) == (0, 0, 0)
        assert (model.items()[0], model.solution().update) == (items[0], before.update)
        after = set(before.ids) - set(receipt.removed) | set(receipt.added)
        assert after == set(model.solution().ids)
        assert ("b" in receipt.added) == ("b" in after and "b" not in before.ids)
        witness.k, witness.outliers = (
            changes.get("k", witness.k),
            changes.get("outliers", witness.outliers),
        )
        witness.fixed = changes.get("fixed", witness.fixed) or {}
        witness.centers = after - set(witness.fixed)
        witness.check(exhaustive=True)
        for update in itertools.islice(
            attack("transition", model, draw=lambda random: random.random(2)), 25
        ):
            witness.apply(update)
        witness.check(exhaustive=True)
        inner.check_summary(model)


@pytest.mark.parametrize(
    "tuning",
    [
        Tuning.paper(),
        Tuning(restart="always"),
        Tuning(rebuild="at_once", sync="at_once"),
        Tuning(sampling="best_of", keep_centers=False),
        Tuning(sparsify=False),
    ],
)
def test_every_tuning_goes_on_after_a_change(tuning):
    model = KCenter(3, seed=0, tuning=tuning)
    model.bootstrap(range(700), POINTS[:700])
    model.reconfigure(k=5, fixed={"a": (0, 0)})
    model.upsert_many(range(600, 800), POINTS[800:1000])
    assert len(model.solution().ids) == 6
    inner.check_core(model)
    inner.check_summary(model)


def test_centers_are_kept_where_they_can_be():
    model = filled()
    ids = model.solution().ids
    receipt = model.reconfigure(k=9)
    assert (model.solution().ids[:6], len(receipt.added), receipt.removed) == (ids, 3, ())
    receipt = model.reconfigure(k=4)
    assert (receipt.added, len(receipt.removed)) == ((), 5)
    for changes in [{}, {"k": 4}, {"outliers": 3}, {"window": 9000}, {"seed": 0}]:
        receipt = model.reconfigure(**changes)
        assert (receipt.added, receipt.removed) == ((), ())


def test_narrower_windows_evict_and_wider_ones_let_points_stay():
    model = filled(max_age=2000, max_jump=5, max_evictions=1)
    receipt = model.reconfigure(max_age=dt.timedelta(seconds=1200), window=1000, k=3)
    assert (receipt.evicted, receipt.updates) == (tuple(range(500)), 500)
    assert (model.stats().updates, len(model.solution().ids)) == (2000, 3)
    assert model.insert("new", (0, 0), 1500).evicted == (500,)
    with pytest.raises(InvalidPoint, match="max_jump=5"):
        model.insert("newer", (0, 0), 1510)
    model.reconfigure(max_jump=None, window=None)
    assert model.insert("newer", (0, 0), 1800).evicted == (501,)
    model.reconfigure(max_age=None)
    assert (model.insert("timeless", (0, 0)).evicted, model.stats().clock) == ((), None)
    model.reconfigure(window=2)
    assert model.insert("last", (1, 1)).evicted == ("newer",)


def test_an_empty_engine_can_change_its_dimension_and_gain_a_time_window():
    model = KCenter(2)
    model.insert_many([1], pd.DataFrame({"x": [0], "y": [1]}))
    model.delete(1)
    model.reconfigure(dimension=3, max_age=10)
    assert model.solution().points.shape == (0, 3)
    model.insert(1, (0, 0, 0), 0)
    assert model.insert(2, (0, 0, 1), 10).evicted == (1,)
    model.delete(2)
    model.reconfigure(dimension=None)
    model.insert_many([1], pd.DataFrame({"y": [0], "x": [1]}), [10])
    assert (model.items()[1].tolist(), model.stats().updates) == ([[0, 1]], 7)


def test_a_new_ceiling_takes_effect_and_warns_again():
    model = filled()
    for ceiling in (5, 6):
        model.reconfigure(work_budget=ceiling)
        with pytest.warns(BudgetWarning, match=f"ceiling of {ceiling}"):
            model.delete(ceiling)
    model.reconfigure(work_budget=50_000)
    low = model.delete(8).budget
    model.reconfigure(work_budget=None, time_budget=10)
    assert model.stats().work_budget > model.delete(7).budget > low == 50_000
    model.reconfigure(time_budget=None)
    assert model.stats().work_budget is None


@pytest.fixture(scope="module")
def engine():
    return filled()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"metric": "cosine"}, ValueError, "metric cannot be changed to 'cosine'"),
        ({"seed": None}, ValueError, "seed cannot be changed"),
        ({"dtype": "float32"}, ValueError, "dtype cannot be changed"),
        ({"tuning": Tuning(polish=0)}, ValueError, "tuning cannot be changed"),
        ({"centres": 3}, TypeError, "centres= is not an option; change any of k, "),
        ({"k": None}, TypeError, "k=None"),
        ({"outliers": 0.5}, ValueError, "share below 0.5"),
        ({"dimension": 3}, ValueError, "dimension=3 cannot replace 2 while the engine has 1,500"),
        ({"max_age": 5}, ValueError, "needs each point's time"),
        ({"max_jump": 5}, ValueError, "give max_age too"),
        ({"fixed": {7: (0, 0)}}, DuplicateId, "fixed center 7 has a live point's id"),
        ({"fixed": {"a": (0, 0, 0)}}, InvalidPoint, "'a' has 3 coordinates; give 2"),
    ],
)
def test_a_refused_change_changes_nothing(changes, error, message, engine):
    before = engine.solution(), engine._scheduler.options
    with pytest.raises(error, match=message):
        engine.reconfigure(window=10, **changes)
    assert (engine.solution(), engine._scheduler.options, len(engine)) == (*before, 1500)


def test_assignment_to_an_option_points_here():
    with pytest.raises(AttributeError, match=r"reconfigure\(k=\.\.\.\)"):
        KCenter(2).k = 3


def test_the_drivers_agree_and_subscribers_follow():
    async def drive(open_engine):
        async with open_engine(6, seed=0) as engine:
            await engine.insert_many(range(1500), POINTS)
            changes = engine.changes()
            await anext(changes)
            receipt = await engine.reconfigure(k=2, window=900, fixed={"a": (0, 0)})
            change = await anext(changes)
            assert (set(change.added), set(change.removed)) == (
                set(receipt.added),
                set(receipt.removed),
            )
            await engine.upsert_many(range(1000), POINTS[500:])
            return receipt, await engine.solution(), await engine.clusters()

    model = filled()
    receipt = model.reconfigure(k=2, window=900, fixed={"a": (0, 0)})
    model.upsert_many(range(1000), POINTS[500:])
    expected = receipt, model.solution(), model.clusters()
    assert asyncio.run(drive(kcactors.aio.open_engine)) == expected
    assert trio.run(drive, kcactors.open_engine) == expected
