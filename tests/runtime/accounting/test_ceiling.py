import itertools
import re
import warnings

import numpy as np
import pytest

from kcactors import BudgetWarning, KCenter, Tuning
from kcactors.adversaries import attack
from kcactors.budget import calibration
from tests.core.cases import observe

POINTS = np.random.default_rng(0).random((6000, 2))


def unpolished(count):
    model = KCenter(5, seed=0, tuning=Tuning(polish=0))
    model.insert_many(range(count), POINTS[:count])
    return model.solution(), model.work_done()


def test_a_low_ceiling_warns_once_and_drops_only_optional_work():
    model = KCenter(5, seed=0, work_budget=1)
    with pytest.warns(BudgetWarning, match=r"work_budget=\d+") as caught:
        model.insert_many(range(3000), POINTS[:3000])
    assert caught[0].filename == __file__
    least = int(re.search(r"work_budget=(\d+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        receipt = model.insert_many(range(3000, 6000), POINTS[3000:])
        assert 1 < receipt.work <= receipt.budget
        assert (model.solution(), model.work_done()) == unpolished(6000)

        roomy = KCenter(5, seed=0, work_budget=least)
        assert roomy.insert_many(range(3000), POINTS[:3000]).budget <= least
        assert roomy.solution() != unpolished(3000)[0]
    with pytest.warns(BudgetWarning):
        KCenter(5, seed=0, work_budget=least * 9 // 10).insert_many(range(3000), POINTS[:3000])


def test_a_ceiling_between_the_required_and_the_full_budget_binds():
    def attacked(ceiling):
        model = KCenter(5, seed=0, work_budget=ceiling)
        model.bootstrap(range(3000), POINTS[:3000])
        updates = itertools.islice(attack("center", model), 1000)
        seen = [observe(model, lambda one: model.apply([one]), update) for update in updates]
        receipts, cases = zip(*seen, strict=True)
        return model, receipts, cases.count("hole filled")

    free, receipts, _ = attacked(None)
    ceiling = free.stats().required_budget
    assert max(receipt.budget for receipt in receipts) > 1.1 * ceiling
    with warnings.catch_warnings(action="ignore"):
        _, receipts, polished = attacked(ceiling)
    assert sum(receipt.budget == ceiling for receipt in receipts) > 100
    assert all(receipt.work <= ceiling for receipt in receipts)
    assert polished > 0
    with pytest.warns(BudgetWarning):
        _, _, less_polished = attacked(ceiling * 85 // 100)
    assert 0 < less_polished < polished


def test_a_warning_that_is_raised_comes_after_the_whole_call():
    model = KCenter(5, work_budget=1)
    with warnings.catch_warnings(action="error"), pytest.raises(BudgetWarning):
        model.insert_many(range(100), POINTS[:100])
    assert model.delete(99).updates == 1


@pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")
def test_a_time_budget_is_a_work_budget_that_replays(monkeypatch):
    monkeypatch.setattr(calibration, "unit_seconds", lambda *_: 1e-3)
    free, timed = KCenter(5, seed=0), KCenter(5, seed=0, time_budget=100.0002)
    free.insert_many(range(6000), POINTS)
    timed.insert_many(range(6000), POINTS)
    assert timed.stats().work_budget == 100_000
    assert timed.solution() != unpolished(6000)[0]
    assert timed.work_done() != free.work_done()
    counted = KCenter(5, seed=0, work_budget=timed.stats().work_budget)
    counted.insert_many(range(6000), POINTS)
    assert (counted.solution(), counted.work_done()) == (timed.solution(), timed.work_done())
    assert timed.stats().overruns == 0
    assert timed.stats().required_time == pytest.approx(timed.stats().required_budget / 1000, 1e-3)


def test_every_update_overruns_an_impossible_time_budget():
    model = KCenter(5, time_budget=1e-12)
    with pytest.warns(BudgetWarning, match="time_budget="):
        model.insert_many(range(500), POINTS[:500])
    model.delete(0)
    stats = model.stats()
    assert stats.overruns == stats.update_latency.count == 501
    assert stats.call_latency.count == 2
