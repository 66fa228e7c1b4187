"""The sweep for far points, and the separation of centers, where distances are alike."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from kcactors import Delete, Insert, KCenter, Tuning, Upsert
from tests.support import inner, truth
from tests.support.witness import Witness

POINTS = np.random.default_rng(0).normal(size=(7000, 64))
POINTS /= np.linalg.norm(POINTS, axis=1, keepdims=True)


def far_rows(model):
    table = inner.core_of(model).table
    return int(((table.is_kept != 0) & (table.seat_held < 0))[: table.size].sum())


def mixed_updates(count, start):
    random, live = np.random.default_rng(1), list(range(start))
    for new in range(start, start + count):
        kind, index = random.integers(3), random.integers(len(live))
        if kind == 0:
            yield Delete(live.pop(index))
        elif kind == 1:
            yield Upsert(live[index], POINTS[new])
        else:
            live.append(new)
            yield Insert(new, POINTS[new])


def test_the_core_comes_to_know_the_true_radius_and_its_centers_stay_apart():
    model, known, radii, pairs = KCenter(20, seed=0, window=3000), [], [], []
    model.insert_many(range(4000), POINTS[:4000])
    for start in range(4000, 7000, 300):
        model.insert_many(range(start, start + 300), POINTS[start : start + 300])
        _, reaches, radius = truth.farthest_first(model.items()[1], 20)
        known.append(inner.core_of(model).table.cost / model.audit())
        radii.append(model.audit() / radius)
        pairs.append(pdist(model.solution().points).min() / reaches[-1])
        inner.check_core(model)
    assert 0.995 < np.median(known) <= max(known) <= 1 + 1e-9
    assert np.mean(radii) < 1.02
    assert np.mean(pairs) > 0.85


@pytest.mark.bounds_checked
@pytest.mark.parametrize("fixed", [None, {"a": POINTS[-1], "b": POINTS[-2]}])
def test_the_promises_hold_with_far_rows(fixed):
    witness, most = Witness(4, seed=0, fixed=fixed), 0
    witness.bootstrap(range(1500), POINTS[:1500])
    for number, update in enumerate(mixed_updates(2000, 1500)):
        witness.apply(update)
        most = max(most, far_rows(witness.model))
        if number % 100 == 0:
            inner.check_core(witness.model)
            inner.check_summary(witness.model)
    assert most > 4
    sweep, live = inner.core_of(witness.model).far_points, witness.model._scheduler.live
    listed = np.array([sweep.points[index].slot for index in range(sweep.count)])
    assert sorted(live.ids_at(listed)) == sorted(witness.live)


@pytest.mark.parametrize("budget", [None, 9000])
def test_the_result_does_not_depend_on_batching_or_on_a_copy(budget):
    def play(size):
        model, updates = KCenter(8, seed=0, work_budget=budget), list(mixed_updates(4000, 1500))
        model.bootstrap(range(1500), POINTS[:1500])
        for start in range(0, 4000, size):
            model.apply(updates[start : start + size])
            model = pickle.loads(pickle.dumps(model)) if size == 1000 else model
        assert far_rows(model)
        return model.solution().ids, model.work_done(), model.stats().swaps

    with warnings.catch_warnings(action="ignore"):
        assert play(1) == play(250) == play(1000)


@pytest.mark.parametrize(
    ("points", "tuning"),
    [
        (POINTS[:2000, :2], Tuning()),
        (np.tile(POINTS[:2000, :2], 32), Tuning()),
        (POINTS[:2000], Tuning.paper()),
        (POINTS[:2000], Tuning(polish=0)),
    ],
    ids=["the plane", "a plane in many dimensions", "the paper", "no polish"],
)
def test_there_are_none_elsewhere(points, tuning):
    model = KCenter(5, seed=0, tuning=tuning)
    model.insert_many(range(2000), points)
    assert far_rows(model) == 0
