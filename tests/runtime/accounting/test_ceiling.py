import itertools
import re
import warnings

import numpy as np
import pytest

from kcactors import BudgetWarning, KCenter
from kcactors.adversaries import ADVERSARIES, attack
from kcactors.budget import calibration
from tests.support.witness import Witness

POINTS = np.random.default_rng(0).random((30_000, 2))
TIGHT = 220_000  # About a swap, and under a tenth of the worst conceivable update.
ignores_overruns = pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")


def slide(model, window=16_000, count=10_000):
    """The receipts of a sliding window, and the debt and the radius now and then."""
    model.bootstrap(range(window), POINTS[:window], centers=[])
    receipts, debts, radii = [], [], []
    for new in range(window, window + count):
        receipts += [model.delete(new - window), model.insert(new, POINTS[new])]
        if new % 50 == 0:
            debts.append(model.stats().debt)
        if new % 500 == 0:
            radii.append(model.audit())
    return receipts, debts, np.mean(radii)


def test_a_ceiling_far_below_the_worst_case_is_held_with_no_warning_and_no_loss_of_radius():
    free, bounded = KCenter(50, seed=0), KCenter(50, seed=0, work_budget=185_000)
    free_receipts, _, free_radius = slide(free)
    receipts, debts, radius = slide(bounded)
    stats = bounded.stats()
    assert max(one.work for one in free_receipts) > 185_000
    assert all(one.work <= one.budget == 185_000 for one in receipts)
    assert stats.required_budget > 5 * stats.work_budget
    assert (stats.overruns, stats.guarantee_holds) == (0, True)
    assert stats.max_staleness <= 0.25
    assert radius < 1.03 * free_radius
    assert max(debts) > 0 == np.median(debts)


def test_with_no_ceiling_the_costly_steps_are_kept_apart():
    model = KCenter(20, seed=0)
    receipts, _, _ = slide(model)
    allowance = model._scheduler.pipeline.allowance
    is_crowded = [one.work > allowance.step + allowance.seat_change for one in receipts]
    assert sum(one.work > allowance.step for one in receipts) > 50
    assert sum(is_crowded) <= 2


@ignores_overruns
@pytest.mark.parametrize(
    ("adversary", "ceiling"),
    [
        pytest.param(name, ceiling, marks=[pytest.mark.soak] * ((row + column) % 3 > 0))
        for row, name in enumerate(ADVERSARIES)
        for column, ceiling in enumerate([1, 90_000, TIGHT])
    ],
)
def test_the_promises_hold_under_any_ceiling_and_every_overrun_is_counted(adversary, ceiling):
    witness = Witness(8, seed=0, work_budget=ceiling)
    witness.bootstrap(range(4000), list(POINTS[:4000]))
    history, overruns = [], 0
    for step, update in enumerate(itertools.islice(attack(adversary, witness.model), 2200)):
        history.append(update)
        overruns += witness.apply(update).work > ceiling
        if step % 400 == 0:
            witness.check()
    stats = witness.model.stats()
    assert stats.overruns == overruns
    assert stats.max_staleness <= 0.25
    batched = KCenter(8, seed=0, work_budget=ceiling)
    batched.bootstrap(range(4000), POINTS[:4000])
    batched.apply(history)
    assert batched.solution() == witness.model.solution()
    assert (batched.work_done(), batched.stats().overruns) == (witness.model.work_done(), overruns)


def test_a_ceiling_of_the_required_budget_is_never_passed():
    def attacked(ceiling):
        model = KCenter(5, seed=0, work_budget=ceiling)
        model.bootstrap(range(3000), POINTS[:3000])
        return model, [model.apply([one]) for one in itertools.islice(attack("stall", model), 1500)]

    free, receipts = attacked(None)
    ceiling = free.stats().required_budget
    assert max(one.budget for one in receipts) > 1.1 * ceiling
    _, receipts = attacked(ceiling)
    assert sum(one.budget == ceiling for one in receipts) > 100
    assert all(one.work <= ceiling for one in receipts)


def first_warning(ceiling, play):
    model = KCenter(5, seed=0)
    model.bootstrap(range(8000), POINTS[:8000])
    model.reconfigure(work_budget=ceiling)
    with pytest.warns(BudgetWarning) as caught:
        play(model)
    (warning,) = caught
    assert warning.filename == __file__
    return model, str(warning.message)


def test_the_warning_comes_once_and_says_why():
    def members(model):
        return [one for one in range(8000) if one not in model.centers().ids]

    def delete_centers(model):
        for center in model.centers().ids:
            model.delete(center)

    def tighten_during_a_build(model):
        doomed = members(model)
        while not model._scheduler.pipeline.builds.running:
            model.delete(doomed.pop())
        model.reconfigure(work_budget=50_000)
        model.delete_many(doomed[-10:])

    model, message = first_warning(50_000, delete_centers)
    assert "because a center had to change" in message
    assert model.stats().overruns == 5
    took, fits, worst = map(int, re.findall(r"(?:took |work_budget=)(\d+)", message))
    assert 50_000 < took == fits <= model.stats().max_work < worst <= model.stats().required_budget
    _, message = first_warning(50_000, lambda model: model.delete_many(members(model)[:3000]))
    assert "because no update has room for one step of a build" in message
    _, message = first_warning(None, tighten_during_a_build)
    assert "because a build could wait no longer" in message
    _, message = first_warning(1, lambda model: model.delete(members(model)[0]))
    assert "because its own point needed that much" in message


def test_a_warning_that_is_raised_comes_after_the_whole_call():
    model = KCenter(5, work_budget=1)
    with warnings.catch_warnings(action="error"), pytest.raises(BudgetWarning):
        model.insert_many(range(100), POINTS[:100])
    assert model.delete(99).updates == 1


def test_a_time_budget_is_a_work_budget_that_replays(monkeypatch):
    monkeypatch.setattr(calibration, "unit_seconds", lambda *_: 1e-3)
    free, timed = KCenter(5, seed=0), KCenter(5, seed=0, time_budget=100.0002)
    free.insert_many(range(6000), POINTS[:6000])
    timed.insert_many(range(6000), POINTS[:6000])  # Some pass the ceiling, but none is late.
    stats = timed.stats()
    assert (stats.work_budget, stats.overruns) == (100_000, 0)
    assert timed.work_done() != free.work_done()
    assert stats.required_time == pytest.approx(stats.required_budget / 1000, 1e-3)
    counted = KCenter(5, seed=0, work_budget=stats.work_budget)
    with pytest.warns(BudgetWarning):
        counted.insert_many(range(6000), POINTS[:6000])
    assert (counted.solution(), counted.work_done()) == (timed.solution(), timed.work_done())


def test_every_update_overruns_an_impossible_time_budget():
    model = KCenter(5, time_budget=1e-12)
    with pytest.warns(BudgetWarning, match="time_budget="):
        model.insert_many(range(500), POINTS[:500])
    model.delete(0)
    stats = model.stats()
    assert stats.overruns == stats.update_latency.count == 501
    assert stats.call_latency.count == 2
