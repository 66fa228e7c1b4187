"""Single calls that go through the engine together give what they would have given alone."""

import asyncio
import math

import numpy as np
import pytest
import trio

import kcactors
from kcactors import Delete, Insert, KCActorsError, KCenter, Tuning, Upsert
from kcactors.inputs.proposals import of_updates
from kcactors.protocol.requests import Write
from kcactors.runtime.inner import InnerEngine
from kcactors.runtime.scheduler import Scheduler
from kcactors.server.quota import PointQuota
from kcactors.server.writer import Writer
from tests.support.witness import SMALL


def next_update(random, model, step):
    """Most concern a center or a live id. Some are late, follow a silence, or have a bad point."""
    centers = model.centers().ids
    point_id = centers[-1] if centers and random.random() < 0.15 else int(random.integers(700))
    if random.random() < 0.25:
        return Delete(point_id, bool(random.integers(2)))
    point = random.random(2).tolist() if random.random() > 0.002 else [1.0, np.inf]
    time = step + 1000 * (step // 1000) - 500.0 * (random.random() < 0.03)
    return (Insert if random.random() < 0.2 else Upsert)(point_id, point, time)


def alone(model, update):
    try:
        return model.apply([update])
    except KCActorsError as error:
        return repr(error)


@pytest.mark.bounds_checked
@pytest.mark.parametrize(
    "options",
    [
        {"window": 300},
        {"max_age": 450},
        {"max_age": 400, "max_evictions": 3, "window": 200, "max_jump": 1200},
        {"window": 300, "outliers": 4, "fixed": {5: (0.5, 0.5)}},
        pytest.param(
            {"window": 100, "tuning": Tuning(keep_centers=False, sample_size=2, tail_cap=8)},
            marks=pytest.mark.soak,
        ),
    ],
)
async def test_each_call_has_its_own_receipt_or_refusal(options):
    options = {"k": 8, "seed": 0, "tuning": Tuning(**SMALL), **options}
    model, random, requests, expected = KCenter(**options), np.random.default_rng(0), [], []
    for step in range(1500):
        update = next_update(random, model, step)
        requests.append(Write("upsert", of_updates([update]), True))
        expected.append(alone(model, update))
    async with kcactors.open_engine(**options) as engine, trio.open_nursery() as nursery:
        writer, found = Writer(InnerEngine(engine), None, PointQuota(10**6)), []
        nursery.start_soon(writer.run)
        while len(found) < len(requests):
            found += await writer.submit(requests[len(found) :][: random.choice([1, 2, 40, 300])])
        writer.close()
        assert [repr(one) if isinstance(one, Exception) else one for one in found] == expected
        assert await engine.solution() == model.solution()
        assert (await engine.items())[0] == model.items()[0]
        stats = await engine.stats()
        assert (stats.late, stats.clock) == (model.stats().late, model.stats().clock)
    assert 100 < sum(isinstance(one, str) for one in expected) < 1000


async def test_a_servers_queued_calls_take_few_messages(monkeypatch):
    sent, deliver = [], kcactors.runtime.messages.ApplyUpdates.deliver
    monkeypatch.setattr(
        kcactors.runtime.messages.ApplyUpdates,
        "deliver",
        lambda *a: (sent.append(1), deliver(*a))[1],
    )
    points = np.random.default_rng(0).random((5200, 2))
    async with kcactors.open_engine(5, seed=0) as engine, trio.open_nursery() as nursery:
        await engine.bootstrap(range(5000), points[:5000])
        writer = Writer(InnerEngine(engine), None, PointQuota(10**6))
        nursery.start_soon(writer.run)
        updates = [Insert(n if n % 100 else 0, points[n].tolist()) for n in range(5000, 5200)]
        await writer.submit([Write("insert", of_updates([update])) for update in updates])
        writer.close()
        assert (len(engine), len(sent) < 20) == (5198, True)


def call(engine, update):
    if isinstance(update, Delete):
        return engine.delete(update.id, update.missing_ok)
    method = engine.insert if isinstance(update, Insert) else engine.upsert
    return method(update.id, update.point, update.time)


@pytest.mark.parametrize("metric", ["euclidean", math.dist])
def test_awaited_calls_that_wait_together_give_what_they_would_alone(metric, monkeypatch):
    options = {"k": 8, "seed": 0, "tuning": Tuning(**SMALL), "max_age": 400, "metric": metric}
    model, random, updates, expected = KCenter(**options), np.random.default_rng(0), [], []
    for step in range(1200):
        updates.append(next_update(random, model, step))
        expected.append(alone(model, updates[-1]))
    plans, carry_out = [], Scheduler.carry_out
    monkeypatch.setattr(Scheduler, "carry_out", lambda *a: (plans.append(a[1]), carry_out(*a))[1])

    async def main():
        async with kcactors.aio.open_engine(**options) as engine:
            calls = (call(engine, update) for update in updates)
            return await asyncio.gather(*calls, return_exceptions=True), await engine.solution()

    found, solution = asyncio.run(main())
    assert [repr(one) if isinstance(one, Exception) else one for one in found] == expected
    assert solution == model.solution()
    # A user's metric could fail in any call, and so each goes alone.
    assert (max(len(plan.calls) for plan in plans) > 20) == (metric == "euclidean")


async def test_under_trio_a_warning_and_a_refusal_go_to_their_own_callers():
    outcomes = {}

    async def insert(number, point):
        try:
            outcomes[number] = (await engine.insert(number, point)).updates
        except (KCActorsError, UserWarning) as error:  # The tests make warnings errors.
            outcomes[number] = type(error).__name__

    points = {30: (0, 999), 60: (91, 0)}
    async with kcactors.open_engine(3, metric="haversine") as engine, trio.open_nursery() as tasks:
        await engine.insert("first", (0, 0))
        for number in range(100):
            tasks.start_soon(insert, number, points.get(number, (number / 2, 0)))
    assert outcomes == dict.fromkeys(range(100), 1) | {30: "UserWarning", 60: "InvalidPoint"}
