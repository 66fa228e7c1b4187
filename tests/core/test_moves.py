"""A center follows its id."""

import numpy as np
import pytest

from kcactors import Delete, Insert, KCenter, Tuning, Upsert, open_engine
from tests.support import inner, truth

POINTS = np.random.default_rng(0).random((3000, 2))


def filled(**options):
    model = KCenter(8, seed=0, **options)
    times = np.zeros(len(POINTS)) if "max_age" in options else None
    model.bootstrap(range(len(POINTS)), POINTS, times=times)
    return model


@pytest.mark.parametrize(
    "options",
    [{}, {"outliers": 5}, {"fixed": {"a": (0, 0)}}, {"max_age": 9}, {"work_budget": 10**5}],
)
@pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")
def test_a_center_keeps_its_seat_at_the_same_place_and_nearby(options):
    model = filled(tuning=Tuning(polish=0), **options)  # Polish could give a seat away in between.
    ids = model.solution().ids[-8:]
    for center in ids:
        receipt = model.upsert(center, POINTS[center], 0)
        assert (receipt.updates, center in receipt.added + receipt.removed) == (2, False)
        assert model.items()[0][-1] == center  # A window sees a new arrival.
        receipt = model.upsert(center, POINTS[center] + 1e-4, 0)
        assert (center in receipt.added, center in receipt.removed) == (True, True)
        inner.check_core(model)
    assert model.solution().ids[-8:] == ids
    assert np.array_equal(model.solution().points[-8:], POINTS[list(ids)] + 1e-4)
    assert (model.stats().swaps, model.stats().max_swaps) == (0, 1)


def test_a_center_does_not_follow_where_that_would_harm_the_radius():
    model = KCenter(2, seed=0)
    model.bootstrap(range(6), [0, -1, 1, 100, 99, 101], centers=[0, 3])
    assert model.upsert(0, 0.09).added == (0,)
    receipt = model.upsert(0, 100.5)
    assert (receipt.removed, receipt.added[0] in (1, 2)) == ((0,), True)
    assert model.stats().swaps == 1


def test_a_center_does_not_follow_onto_another():
    model = KCenter(3)
    model.insert_many(range(3), [0, 1, 2])
    assert model.upsert(0, 1).removed == (0,)
    assert model.solution().ids == (1, 2)


def test_a_deletion_and_an_insertion_are_not_a_move_and_the_paper_has_none():
    for model, make in [
        (filled(), lambda center: [Delete(center), Insert(center, POINTS[center])]),
        (filled(tuning=Tuning.paper()), lambda center: [Upsert(center, POINTS[center])]),
    ]:
        center = model.solution().ids[0]
        assert center in model.apply(make(center)).removed


def test_batches_of_reports_give_the_centers_of_single_ones():
    single, batched, random = filled(), filled(), np.random.default_rng(1)
    ids = random.choice([*single.solution().ids, *range(12)], 700)
    moved = POINTS[ids] + random.normal(scale=0.01, size=(700, 2))
    receipts = list(map(single.upsert, ids, moved))
    assert batched.upsert_many(ids, moved).updates == 1400
    assert (batched.solution(), batched.work_done()) == (single.solution(), single.work_done())
    assert sum(bool(set(one.added) & set(one.removed)) for one in receipts) > 100
    assert single.audit() <= truth.gonzalez(single.items()[1], 8)


def test_under_a_users_metric_the_same_place_takes_the_new_object():
    model = KCenter(2, metric=lambda a, b: abs(a[0] - b[0]))
    model.insert_many(range(3), [(0, "old"), (9, "old"), (1, "old")])
    receipt = model.upsert(0, (0, "new"))
    assert (receipt.added, receipt.removed) == ((), ())
    assert model.solution().points[0] == (0, "new")
    model.insert_many(range(3, 40), [(x / 4, "") for x in range(3, 40)])
    inner.check_core(model)


async def test_subscribers_see_moves_but_not_reports_from_the_same_place():
    async with open_engine(2) as engine:
        await engine.insert_many(range(3), [0, 9, 1])
        changes = engine.changes()
        assert (await anext(changes)).added == (0, 1)
        await engine.upsert_many([0, 1, 0], [0, 9, 0])
        await engine.upsert_many([1, 0, 1], [9.01, 0, 9.01])
        change = await anext(changes)
        assert (change.added, change.removed, change.points.tolist()) == ((1,), (1,), [[9.01]])


@pytest.mark.parametrize("size", [1500, 1501])  # Moves then fall on odd updates, or on even ones.
def test_the_radius_is_repaired_while_only_centers_move(size):
    points, model = POINTS[:size].copy(), KCenter(20, seed=0)
    model.bootstrap(range(size), points)
    for step in range(3000):
        center = model.centers().ids[step % 20]
        points[center] *= 0.97
        model.upsert(center, points[center])
        if step % 50 == 0:
            assert model.audit() < 1.5 * truth.gonzalez(points, 20)
