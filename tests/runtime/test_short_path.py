"""Updates wake only the actors that have work, and a batch runs no Python for each point."""

import sys
from collections import Counter

import numpy as np
import pytest
import trio
import trio.testing

from kcactors import KCenter, open_engine
from kcactors.runtime import messages

POINTS = np.random.default_rng(0).random((24_000, 2))


def filled(**options):
    model = KCenter(3, seed=0, **options)
    model.bootstrap(range(20_000), POINTS[:20_000], times=np.arange(20_000))
    return model


@pytest.mark.parametrize("options", [{"window": 20_000}, {"max_age": 20_000}])
def test_most_single_calls_reach_only_the_controller(monkeypatch, options):
    model, batched, delivered = filled(**options), filled(**options), Counter()
    batched.insert_many(range(20_000, 21_000), POINTS[20_000:21_000], range(20_000, 21_000))
    for kind in messages.Message.__subclasses__():

        def deliver(message, machine, real=kind.deliver):
            delivered[message.to] += 1
            return real(message, machine)

        monkeypatch.setattr(kind, "deliver", deliver)
    for new in range(20_000, 21_000):
        assert model.insert(new, POINTS[new], time=new).evicted == (new - 20_000,)
    assert 1000 <= delivered.pop(messages.CONTROLLER) < 1100
    assert 0 < delivered.total() < 300
    assert (model.solution(), model.work_done()) == (batched.solution(), batched.work_done())


@pytest.mark.parametrize("options", [{"window": 20_000}, {"max_age": 20_000}])
@pytest.mark.parametrize("name", [int, str])
def test_a_batch_makes_far_fewer_python_calls_than_updates(options, name):
    model, calls, new = filled(**options), Counter(), np.arange(20_000, 22_000)
    ids = list(map(name, new))
    # NumPy's own wrappers are left out, since their number depends on its version.
    is_numpy = lambda frame: frame.f_globals.get("__name__", "").startswith("numpy")  # noqa: E731
    sys.setprofile(lambda frame, event, _: calls.update([] if is_numpy(frame) else [event]))
    try:
        updates = model.insert_many(ids, POINTS[new], new).updates
        updates += model.delete_many(ids[:200]).updates
    finally:
        sys.setprofile(None)
    assert updates == 4200
    assert calls["call"] < updates * 0.75


async def test_a_call_that_waits_for_nothing_still_lets_other_tasks_run():
    turns = []

    async def other():
        turns.append("other")

    async with open_engine(2) as engine, trio.open_nursery() as nursery:
        await engine.insert("a", (0, 0))
        nursery.start_soon(other)
        for _ in range(2):
            await engine.delete("nobody", missing_ok=True)
        assert turns == ["other"]


async def test_calls_and_closing_wait_for_a_call_that_runs_in_its_callers_task():
    async def start_long_insertion(time):
        await engine.insert_many(range(3000), POINTS[:3000], times=np.full(3000, time - 10))
        await trio.testing.wait_all_tasks_blocked()
        nursery.start_soon(engine.insert, time, (0, 0), time)  # It expires all the others.
        while not engine._driver.is_run_by_caller:
            await trio.lowlevel.checkpoint()

    async with trio.open_nursery() as nursery, open_engine(2, max_age=10) as engine:
        await start_long_insertion(5000)
        assert (await engine.delete(5000)).updates == 1
        await start_long_insertion(6000)
    assert (len(engine), 6000 in engine) == (1, True)
