import asyncio
import subprocess
import sys

import numpy as np
import pytest

import kcactors
from kcactors import KCenter, aio
from kcactors.runtime.drivers.actors import QUEUED_CALLS

POINTS = np.random.default_rng(0).normal(size=(4000, 2))


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
    """Run a coroutine on a fresh loop, and fail if the loop had to report anything."""
    reports = []

    def new_loop():
        loop = pytest.importorskip(request.param).new_event_loop()
        loop.set_exception_handler(lambda _, context: reports.append(context))
        return loop

    def run_on_fresh_loop(coroutine):
        with asyncio.Runner(loop_factory=new_loop) as runner:
            return runner.run(asyncio.wait_for(coroutine, 300))

    yield run_on_fresh_loop
    assert not reports


def actors():
    return [task for task in asyncio.all_tasks() if task.get_name().startswith("kcactors")]


async def until_admitted(engine):
    while not engine._scheduler.committed.is_writing:  # noqa: ASYNC110
        await asyncio.sleep(0)


def test_engines_that_share_a_loop_give_the_results_of_direct_calls(run):
    async def feed(seed):
        async with aio.open_engine(5, window=1500, seed=seed) as engine:
            receipts = [await engine.insert(*pair) for pair in enumerate(POINTS[:2000])]
            return receipts, await engine.solution()

    async def main():
        results = await asyncio.gather(*map(feed, range(3)))
        assert not actors()
        return results

    for seed, (receipts, solution) in enumerate(run(main())):
        model = KCenter(5, window=1500, seed=seed)
        assert receipts == [model.insert(*pair) for pair in enumerate(POINTS[:2000])]
        assert solution == model.solution()


def test_errors_arrive_bare_and_a_closed_engine_refuses_calls(run):
    async def fail_inside(engines):
        async with aio.open_engine(2) as engine:
            engines.append(engine)
            with pytest.raises(kcactors.InvalidPoint):
                await engine.insert(1, (np.nan, 0))
            await engine.delete("absent")

    async def main():
        engines = []
        with pytest.raises(kcactors.UnknownId):
            await fail_inside(engines)
        with pytest.raises(kcactors.EngineClosed):
            await engines[0].solution()
        assert not actors()

    run(main())


def test_more_callers_than_the_queue_holds_are_served_in_order_unless_cancelled(run):
    async def main():
        count = 3 * QUEUED_CALLS
        async with aio.open_engine(5) as engine:
            calls = [asyncio.create_task(engine.insert(i, POINTS[i])) for i in range(count)]
            await asyncio.sleep(0)
            for call in calls[5::7]:
                call.cancel()
            await asyncio.wait(calls)
            assert all(call.cancelled() for call in calls[5::7])
            assert (await engine.items())[0] == tuple(i for i in range(count) if i % 7 != 5)

    run(main())


def test_a_call_cancelled_just_before_its_turn_changes_nothing(run):
    async def main():
        async with aio.open_engine(2) as engine:
            call = asyncio.create_task(engine.insert(1, (0, 0)))
            await asyncio.sleep(0)
            call.cancel()
            assert (await engine.items())[0] == ()

    run(main())


def test_a_timeout_after_admission_completes_the_call_and_changes_reports_it(run):
    async def main():
        async with aio.open_engine(5, seed=0) as engine:
            changes = engine.changes()
            assert (await anext(changes)).added == ()

            async def expire_once_admitted(limit):
                await until_admitted(engine)
                limit.reschedule(0)

            with pytest.raises(TimeoutError):  # noqa: PT012
                async with asyncio.timeout(None) as timeout:
                    watcher = asyncio.create_task(expire_once_admitted(timeout))
                    await engine.insert_many(range(4000), POINTS)
            await watcher
            assert len(engine) == 0
            change = await anext(changes)
            assert len(engine) == 4000
            assert change.added == (await engine.solution()).ids
        assert [change async for change in changes] == []

    run(main())


def test_leaving_the_block_finishes_the_call_in_hand_and_refuses_the_rest(run):
    async def main():
        async with aio.open_engine(5) as engine:
            batch = asyncio.create_task(engine.insert_many(range(4000), POINTS))
            waiting = [asyncio.create_task(engine.delete(i)) for i in range(QUEUED_CALLS + 9)]
            await until_admitted(engine)
        assert (await batch).updates == 4000
        outcomes = await asyncio.gather(*waiting, return_exceptions=True)
        assert {type(outcome) for outcome in outcomes} == {kcactors.EngineClosed}

    run(main())


def test_an_owner_that_is_cancelled_again_and_again_leaves_no_task(run):
    async def own(opened):
        async with aio.open_engine(5) as engine:
            opened.set_result(engine)
            await engine.insert_many(range(4000), POINTS)

    async def main():
        opened = asyncio.get_running_loop().create_future()
        owner = asyncio.create_task(own(opened))
        await until_admitted(await opened)
        while owner.cancel():  # noqa: ASYNC110
            await asyncio.sleep(0)
        assert owner.cancelled()
        assert len(opened.result()) == 4000
        assert not actors()

    run(main())


@pytest.mark.parametrize("steps", [0, 1, 3, 6, 7, 8, 9, 10, 11, 14, 25])
def test_the_loops_own_shutdown_never_finds_half_a_batch(run, steps):
    engines, tasks = [], []

    async def own(opened):
        async with aio.open_engine(5) as engine:
            engines.append(engine)
            opened.set()
            await engine.insert_many(range(1500), POINTS[:1500])
            await asyncio.Event().wait()

    async def main():
        opened = asyncio.Event()
        tasks.append(asyncio.create_task(own(opened)))
        await opened.wait()
        for _ in range(steps):
            await asyncio.sleep(0)

    run(main())
    assert tasks[0].cancelled()
    assert engines[0]._driver.has_ended
    assert engines[0]._scheduler.health.failure is None
    assert len(engines[0]) in (0, 1500)


def test_a_failing_metric_is_reported_and_the_points_can_be_recovered(run):
    def metric(a, b):
        if {a, b} == {0, 50}:
            raise ZeroDivisionError
        return abs(a - b)

    async def main():
        async with aio.open_engine(3, metric=metric) as engine:
            await engine.insert_many(["a", "b"], [0, 1])
            with pytest.raises(kcactors.MetricError):
                await engine.insert("c", 50)
            assert await engine.items() == (("a", "b", "c"), (0, 1, 50))

    run(main())


def test_save_and_restore(run, tmp_path):
    async def main():
        async with aio.open_engine(5, seed=0) as engine:
            await engine.insert_many(range(500), POINTS[:500])
            await engine.save(tmp_path / "saved")
            centers = (await engine.solution()).ids
        async with aio.open_engine(restore=tmp_path / "saved") as engine:
            assert (await engine.solution()).ids == centers
            assert np.array_equal((await engine.items())[1], POINTS[:500])

    run(main())


def test_a_call_from_another_loop_is_refused(run):
    async def main():
        async with aio.open_engine(2) as engine:
            with pytest.raises(RuntimeError, match="another event loop"):
                await asyncio.to_thread(asyncio.run, engine.solution())

    run(main())


def test_imports_stay_light_and_engines_may_open_at_once_in_a_fresh_process():
    script = """
import asyncio, sys, kcactors
kcactors.aio.connect
assert "trio" not in sys.modules
kcactors.connect
assert "numba" not in sys.modules

async def one(delay):
    await asyncio.sleep(delay)
    async with kcactors.aio.open_engine(1) as engine:
        return (await engine.insert("a", (0, 0))).added

async def main():
    print(await asyncio.gather(one(0), one(0), one(0.1)))

asyncio.run(main())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[('a',), ('a',), ('a',)]\n", "")
