"""Holds of the event loop, and the engine's own time. No test reads a real clock."""

import asyncio
import itertools
import threading

import numpy as np
import pytest
import trio

import kcactors.aio
from kcactors import KCenter, Tuning
from kcactors.runtime import pipeline, scheduler
from kcactors.runtime.drivers import actors
from kcactors.storage import sharing

POINTS = np.random.default_rng(0).random((12_000, 2))


@pytest.fixture(params=["trio", "asyncio"])
def beside(request):
    """Runs `main(open_engine)` beside a task that calls `on_turn` whenever it can."""

    def run(main, on_turn):
        is_over = False

        async def bystander(sleep):
            while not is_over:
                on_turn()
                await sleep(0)

        async def play(open_engine):
            nonlocal is_over
            try:
                return await main(open_engine)
            finally:
                is_over = True

        async def under_trio():
            async with trio.open_nursery() as nursery:
                nursery.start_soon(bystander, trio.sleep)
                return await play(kcactors.open_engine)

        async def under_asyncio():
            tasks = play(kcactors.aio.open_engine), bystander(asyncio.sleep)
            return (await asyncio.gather(*tasks))[0]

        return trio.run(under_trio) if request.param == "trio" else asyncio.run(under_asyncio())

    return run


def test_only_the_engines_own_time_counts(beside, monkeypatch):
    now = 0.0

    def advance(seconds):
        nonlocal now
        now += seconds
        return now

    for module in (actors, pipeline, scheduler):
        monkeypatch.setattr(module, "perf_counter", lambda: advance(1e-6))

    def metric(a, b):
        advance(1.0 * (b == 0.4 and a == 0.5 and next(stalls) == 0))
        return abs(a - b)

    async def main(open_engine):
        async with open_engine(2, metric=metric, time_budget=0.5) as engine:
            await engine.insert_many(range(300), (POINTS[:300, 0] / 100).tolist())
            for number in range(300, 400):
                await engine.insert(number, number / 1e5)
            calm = await engine.stats()
            await engine.insert("far", 0.4)
            await engine.insert("next", 0.0)
            await engine.insert("slow", 0.5)
            return calm, await engine.stats()

    stalls = itertools.count()
    calm, stalled = beside(main, lambda: advance(10))
    assert (calm.overruns, stalled.overruns) == (0, 1)
    assert calm.hold.count > 300
    assert max(calm.hold.max, calm.update_latency.max) < 1e-4
    assert stalled.hold.max == pytest.approx(1, 1e-3) == stalled.update_latency.max


@pytest.mark.parametrize("options", [{}, {"outliers": 10}])
def test_a_ceiling_bounds_the_work_between_the_turns_of_other_tasks(beside, options):
    """The core's meter shows how far it has come, in a batch that deletes every center."""

    def most_swaps_between_turns(ceiling):
        cores, seen = [], [0]

        async def main(open_engine):
            async with open_engine(100, seed=0, work_budget=ceiling, **options) as engine:
                await engine.bootstrap(range(3000), POINTS[:3000], centers=[])
                cores.append(engine._scheduler.pipeline.core_table.meter)
                seen[0] = cores[0].update
                await engine.delete_many(engine.centers().ids)

        beside(main, lambda: seen.extend(meter.update for meter in cores))
        return max(np.diff(seen))

    # Under trio, two of the engine's steps may come between two turns.
    assert most_swaps_between_turns(900_000) <= 4 < most_swaps_between_turns(None) <= 16


def test_waiting_queries_let_other_tasks_run_between_them():
    turns = []

    async def ask(engine):
        await engine.assign(POINTS[:1])
        return len(turns)

    async def main():
        async with kcactors.aio.open_engine(2) as engine:
            await engine.insert(0, (0, 0))
            answers = asyncio.gather(*(ask(engine) for _ in range(50)))
            while not answers.done():
                turns.append(None)
                await asyncio.sleep(0)
            return await answers

    assert len(set(asyncio.run(main()))) == 50


def test_a_thread_that_reads_or_writes_a_file_sleeps_after_each_short_turn(monkeypatch, tmp_path):
    model, sleeps, readings = KCenter(2), [], itertools.count(0, 110e-6)
    model.insert_many(range(2000), POINTS[:2000])

    class Clock:
        perf_counter, sleep = readings.__next__, sleeps.append

    monkeypatch.setattr(sharing, "time", Clock)
    model.save(tmp_path / "saved")
    assert not sleeps
    # A turn is two looks at this clock. Rows are written 128 at a time, and read one at a time.
    for work, rows_per_look in ((model.save, 128), (KCenter.load, 1)):
        sleeps.clear()
        thread = threading.Thread(target=work, args=[tmp_path / "saved"])
        thread.start()
        thread.join()
        assert len(sleeps) >= 2000 // rows_per_look // 2


def test_a_turn_goes_on_through_loops_that_are_shorter_than_it(monkeypatch):
    sleeps, readings = [], itertools.count(0, 10e-6)

    class Clock:
        perf_counter, sleep = readings.__next__, sleeps.append

    monkeypatch.setattr(sharing, "time", Clock)
    thread = threading.Thread(target=lambda: [list(sharing.in_turns("abc")) for _ in range(100)])
    thread.start()
    thread.join()
    assert len(sleeps) > 300 / 25


def test_a_kcenter_has_no_holds_and_says_whether_the_factor_is_proved():
    def stats(**options):
        model = KCenter(3, seed=0, **options)
        model.insert_many(range(1500), POINTS[:1500])
        return model.stats()

    assert (stats().hold.count, stats().guarantee_holds) == (0, True)
    assert not stats(outliers=2).guarantee_holds
    assert not stats(tuning=Tuning(sample_size=8, tail_cap=24)).guarantee_holds
    model = KCenter(3, seed=0, tuning=Tuning(loss_share=0.4))
    model.bootstrap(range(12_000), POINTS)
    model.delete_many(range(2400))
    assert model.stats().guarantee_holds
    model.delete_many(range(2400, 3600))
    assert model.stats().staleness > 0.25
    assert not model.stats().guarantee_holds
