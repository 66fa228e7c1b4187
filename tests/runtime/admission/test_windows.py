"""Windows by count and by time, against a plain model of single calls."""

import math

import numpy as np
import pytest

from kcactors import Delete, DuplicateId, Insert, InvalidPoint, KCenter, Tuning, UnknownId, Upsert
from tests.support.witness import SMALL


class Model:
    def __init__(self, window, max_age):
        self.window, self.max_age, self.clock, self.live = window, max_age, -math.inf, {}

    def apply(self, updates):
        """The evicted ids, or the error's class with nothing changed."""
        live, clock, evicted = dict(self.live), self.clock, []
        for update in updates:
            if isinstance(update, Delete):
                if live.pop(update.id, None) is None and not update.missing_ok:
                    return UnknownId
                continue
            clock = max(clock, update.time)
            for old in sorted(live, key=live.get) if self.max_age else ():
                if clock - live[old] >= self.max_age:
                    evicted.append(old)
                    del live[old]
            if update.id in live and isinstance(update, Insert):
                return DuplicateId
            if self.max_age and clock - update.time >= self.max_age:
                evicted += [] if update.id in live else [update.id]
                continue
            if self.max_age and update.time < live.get(update.id, -math.inf):
                continue
            live.pop(update.id, None)
            if len(live) == self.window:
                evicted.append(next(iter(live)))
                del live[evicted[-1]]
            live[update.id] = update.time
        self.live, self.clock = live, clock
        return tuple(evicted)


@pytest.mark.parametrize(("window", "max_age"), [(1, None), (30, None), (None, 40), (25, 40)])
def test_batches_match_single_calls(window, max_age):
    random, model = np.random.default_rng(0), Model(window, max_age)
    options = {"window": window, "max_age": max_age, "seed": 0, "tuning": Tuning(**SMALL)}
    batched, single = KCenter(3, **options), KCenter(3, **options)
    now, refused = 0, 0
    for _ in range(500):
        updates = []
        for _ in range(random.choice([1, 5, 20, 400], p=[0.4, 0.4, 0.18, 0.02])):
            now += 100 if random.random() < 0.005 else int(random.integers(2))
            point_id, roll = int(random.integers(120)), random.random()
            kind = Insert if roll < 0.1 else Upsert
            update = kind(point_id, random.random(2), now - int(random.integers(50)))
            updates.append(update if roll < 0.8 else Delete(point_id, missing_ok=roll < 0.98))
            if len(updates) > 20:
                updates[-1] = Upsert(point_id, random.random(2), now)
        expected = model.apply(updates)
        if isinstance(expected, tuple):
            assert batched.apply(updates).evicted == expected
            for update in updates:
                if isinstance(update, Delete):
                    single.delete(update.id, update.missing_ok)
                else:
                    call = single.insert if isinstance(update, Insert) else single.upsert
                    call(update.id, update.point, time=update.time)
        else:
            refused += 1
            with pytest.raises(expected):
                batched.apply(updates)
        assert batched.items()[0] == tuple(model.live)
        assert batched.solution() == single.solution()
    assert 10 < refused < 400


def test_expiry_drains_in_steps_each_with_its_own_budget():
    model, random = KCenter(4, max_age=10, seed=0), np.random.default_rng(0)
    times = random.permutation(2000) / 1000
    model.insert_many(range(2000), random.random((2000, 2)), times=times)
    oldest_first = tuple(times.argsort().tolist())
    assert model.expire(9.99).updates == model.expire(11, limit=0).updates == 0
    assert model.expire(0, limit=300).evicted == oldest_first[:300]
    receipt = model.expire(11)
    assert receipt.evicted == oldest_first[300:1001]
    assert receipt.updates == 701
    assert receipt.work <= receipt.budget


def test_a_late_point_is_dropped_and_a_late_move_loses_nothing():
    model = KCenter(2, max_age=10)
    model.insert("bus", (0, 0), time=100)
    assert model.insert("old", (1, 1), time=90).evicted == ("old",)
    assert model.upsert("bus", (5, 5), time=50).updates == 0
    assert (model.items()[1].tolist(), model.stats().late) == ([[0, 0]], 2)


@pytest.mark.parametrize("time", [None, math.nan, "noon", [1]])
def test_a_time_is_required(time):
    with pytest.raises(InvalidPoint, match="finite number of seconds"):
        KCenter(1, max_age=5).insert(0, (0, 0), time=time)


def test_bootstrap_applies_both_windows():
    model, points = (
        KCenter(2, window=1500, max_age=2000),
        np.random.default_rng(0).random((5000, 2)),
    )
    times = np.arange(5000.0)[::-1]
    for ids in ([*range(4999), 700], [*range(4999), 0], [1600, *range(1, 5000)]):
        with pytest.raises(DuplicateId, match="twice"):
            model.bootstrap(ids, points, times=times)
    receipt = model.bootstrap(range(5000), points, times=times)
    assert model.items()[0] == tuple(range(500, 2000))
    assert np.array_equal(model.items()[1], points[500:2000])
    assert sorted(receipt.evicted) == [*range(500), *range(2000, 5000)]
    assert model.expire(5001).evicted == (1999, 1998)


@pytest.mark.parametrize("call", ["upsert", "upsert_many", "apply", "one batch"])
@pytest.mark.parametrize("metric", ["euclidean", lambda a, b: abs(a[0] - b[0])])
def test_the_newest_report_of_an_id_wins(call, metric):
    model = KCenter(2, metric=metric, max_age=1000)
    model.insert("other", (0,), 0)
    reports = [("van", (1,), 500), ("van", (2,), 10), ("van", (3,), 500), ("van", (4,), 499.9)]
    if call == "one batch":
        receipts = [model.upsert_many(*zip(*reports, strict=True))]
    else:
        send = {
            "upsert": model.upsert,
            "upsert_many": lambda *report: model.upsert_many(*([value] for value in report)),
            "apply": lambda *report: model.apply([Upsert(*report)]),
        }[call]
        receipts = [send(*report) for report in reports]
        assert [(one.late, one.updates) for one in receipts] == [(0, 1), (1, 0), (0, 2), (1, 0)]
    assert not any(receipt.evicted for receipt in receipts)
    assert (model.points_of(["van"])[0][0], model.stats().late) == (3, 2)
    assert model.expire(1499.95).evicted == ("other",)
    # A deleted id leaves no time behind.
    assert model.apply([Delete("van"), Upsert("van", (5,), 499.99)]).late == 0
