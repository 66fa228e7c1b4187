"""The search of `bootstrap` and `optimize` is bounded in work, and can be interrupted."""

import asyncio
import itertools
import math
import signal

import numpy as np
import pytest
import trio

import kcactors
from kcactors import KCenter, Tuning
from kcactors.budget.effort import Effort
from kcactors.offline.refinement import Refinement
from tests.support import inner

POINTS = np.random.default_rng(0).random((400, 2))
ENDLESS = 10**9


@pytest.fixture
def on_step(monkeypatch):
    """Have each short run of a search's passes call the functions in the list."""
    listeners, run, steps = [], Refinement._run_search, itertools.count()

    def watched(refinement, count):
        for _ in run(refinement, count):
            step = next(steps)
            assert step < 5000, "the search was not ended"
            for listener in listeners:
                listener(step, refinement)
            yield

    monkeypatch.setattr(Refinement, "_run_search", watched)
    return listeners


def test_in_many_dimensions_the_work_ends_the_search_before_its_steps_do(on_step):
    spent = []
    on_step.append(lambda _, one: spent.append(one._spent + one._traversal.spent))
    model = KCenter(200, seed=0, tuning=Tuning(effort=2))
    model.bootstrap(range(2000), np.random.default_rng(0).normal(size=(2000, 192)))
    limits = Effort.of(2, 200, model._scheduler.pipeline.costs)
    assert spent[-1] == pytest.approx(limits.units, rel=0.03)  # It ends the step in hand.


def test_a_python_metric_is_called_a_bounded_number_of_times():
    calls = []
    model = KCenter(100, metric=lambda a, b: (calls.append(1), math.dist(a, b))[1], seed=0)
    model.bootstrap(range(400), POINTS.tolist(), centers=range(100))
    calls.clear()
    model.optimize(effort=1)
    assert 30_000 < len(calls) < 150_000


def test_ctrl_c_keeps_the_best_centers_so_far(on_step, ctrl_c):
    model = KCenter(10, seed=0)
    model.insert_many(range(400), POINTS)
    before = model.audit()
    on_step.append(lambda step, _: step == 60 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        model.optimize(ENDLESS)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert model.audit() < before
    inner.check_core(model)
    model.delete(model.solution().ids[0])
    inner.check_core(model)


async def test_cancellation_under_trio_ends_the_search(on_step):
    async with kcactors.open_engine(10, tuning=Tuning(effort=ENDLESS)) as engine:
        with trio.CancelScope() as scope:
            on_step.append(lambda step, _: step == 60 and scope.cancel())
            receipt = await engine.bootstrap(range(400), POINTS)
        assert set(receipt.added) == set((await engine.solution()).ids)
        assert (len(receipt.added), len(engine)) == (10, 400)


def test_cancellation_under_asyncio_ends_the_search(on_step):
    async def main():
        async with kcactors.aio.open_engine(10, seed=0) as engine:
            await engine.insert_many(range(400), POINTS)
            before, task = await engine.audit(), asyncio.create_task(engine.optimize(ENDLESS))
            on_step.append(lambda step, _: step == 60 and task.cancel())
            await asyncio.wait([task])
            assert await engine.audit() < before

    asyncio.run(main())
