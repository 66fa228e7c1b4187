import itertools
import re
import warnings

import numpy as np
import pytest

from kcactors import BudgetWarning, KCenter
from kcactors.adversaries import attack
from kcactors.runtime.latency import Histogram, record_time
from tests.support.inner import core_of
from tests.support.pages import ROOT, examples

POINTS = np.random.default_rng(0).random((6000, 2))


def polishes(model):
    branches = core_of(model).seating.branches
    return sum(branches[name] for name in ("polish", "hole", "greeted", "stretched"))


def test_a_low_ceiling_warns_once_and_drops_only_optional_work():
    model = KCenter(5, seed=0, work_budget=1)
    with pytest.warns(BudgetWarning, match=r"work_budget=\d+") as caught:
        model.insert_many(range(3000), POINTS[:3000])
    assert caught[0].filename == __file__
    least = int(re.search(r"work_budget=(\d+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        receipt = model.insert_many(range(3000, 6000), POINTS[3000:])
        assert 1 < receipt.work <= receipt.budget
        assert (len(model.solution().ids), polishes(model)) == (5, 0)

        roomy = KCenter(5, seed=0, work_budget=least)
        assert roomy.insert_many(range(3000), POINTS[:3000]).budget <= least
        assert polishes(roomy) > 0
    with pytest.warns(BudgetWarning):
        KCenter(5, seed=0, work_budget=least * 9 // 10).insert_many(range(3000), POINTS[:3000])


def test_a_warning_that_is_raised_comes_after_the_whole_call():
    model = KCenter(5, work_budget=1)
    with warnings.catch_warnings(action="error"), pytest.raises(BudgetWarning):
        model.insert_many(range(100), POINTS[:100])
    assert model.delete(99).updates == 1


def test_a_time_budget_is_a_work_budget_that_replays():
    timed = KCenter(5, seed=0, time_budget=10)
    timed.insert_many(range(6000), POINTS)
    counted = KCenter(5, seed=0, work_budget=timed.stats().work_budget)
    counted.insert_many(range(6000), POINTS)
    assert counted.solution() == timed.solution()
    assert timed.stats().overruns == 0
    assert timed.stats().required_time < 10


def test_every_update_overruns_an_impossible_time_budget():
    model = KCenter(5, time_budget=1e-12)
    with pytest.warns(BudgetWarning, match="time_budget="):
        model.insert_many(range(500), POINTS[:500])
    model.delete(0)
    stats = model.stats()
    assert stats.overruns == stats.update_latency.count == 501
    assert stats.call_latency.count == 2


@pytest.mark.parametrize("k", [1, 7, 50])
def test_the_budget_is_the_documented_function_of_the_state_before(k):
    model = KCenter(k, seed=0)
    model.bootstrap(range(6000), POINTS)
    documented = {}
    exec(examples(ROOT / "docs" / "guarantees.md")[0], documented)
    for update in itertools.islice(attack("transition", model), 1500):
        expected = documented["budget"](k, model.stats().levels, model.stats().summary_size)
        assert model.apply([update]).budget == expected


def test_the_worst_update_does_not_grow_with_n():
    worst = []
    for n in (5000, 160_000):
        points = np.random.default_rng(0).random((n + n // 4, 2))
        model = KCenter(10, seed=0, window=n)
        model.bootstrap(range(n), points[:n])
        first_layer = model._scheduler.pipeline.chain.layers[0].serial
        worst.append(model.insert_many(range(n, len(points)), points[n:]).work)
        assert model._scheduler.pipeline.chain.layers[0].serial != first_layer
    assert worst[1] < 3 * worst[0]


def test_storage_follows_the_live_points():
    model, random, sizes = KCenter(3, seed=0, window=8000), np.random.default_rng(0), []
    for turn in range(12):
        model.insert_many(range(8000 * turn, 8000 * (turn + 1)), random.random((8000, 2)))
        store, roster = model._scheduler.population.store, model._scheduler.pipeline.roster
        assert len(store.arrival_log._pages) <= 6
        assert sum(map(len, roster.pool.bundles)) <= 50
        sizes.append((store.extent, roster.extent, len(roster.layers)))
    assert sizes[-1][0] < 1.1 * 8000
    assert (np.array(sizes[-1]) <= 1.3 * np.array(sizes[3])).all()


def test_quantiles_are_within_a_sixteenth_above_the_truth():
    times, histogram = np.random.default_rng(0).lognormal(-10, 2, 5000), Histogram()
    for seconds in times:
        record_time(histogram, seconds)
    found = histogram.summary()
    exact = np.quantile(times, [0.5, 0.9, 0.99, 0.999], method="inverted_cdf")
    ratios = np.array([found.p50, found.p90, found.p99, found.p999]) / exact
    assert ((ratios >= 1) & (ratios <= 17 / 16)).all()
    assert (found.count, found.mean, found.max) == (5000, pytest.approx(times.mean()), times.max())
