"""Ctrl-C, raised at every kind of place, never gives a wrong answer and never hangs."""

import asyncio
import collections
import contextlib
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import kcactors
from kcactors import EngineBroken, KCenter, Tuning
from kcactors.options import check_options
from kcactors.runtime.loading import kernels_for, load_kernels
from tests.support import truth
from tests.support.witness import SMALL

PACKAGE = str(Path(kcactors.__file__).parent)
POINTS = np.random.default_rng(0).random((120, 2))
OPTIONS = {"seed": 0, "tuning": Tuning(**SMALL)}


def taxicab(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


@contextlib.contextmanager
def interrupt_at(count, is_target, by_signal=False):
    """Raise as a signal's handler would: on entering or resuming the count-th target frame.

    Only the first visit to each place counts, which keeps loops from multiplying the cases.
    """
    fired, visits = [], collections.Counter()

    def trace(frame, event, _):
        nonlocal count
        if is_target(frame):
            place = frame.f_code, frame.f_lasti, frame.f_back.f_lasti
            visits[place] += 1
            count -= visits[place] == 1
            if count < 0:
                fired.append(frame.f_code.co_name)
                sys.settrace(None)
                if not by_signal:
                    raise KeyboardInterrupt
                signal.raise_signal(signal.SIGINT)

    sys.settrace(trace)
    try:
        yield fired
    finally:
        sys.settrace(None)


def in_package(frame):
    return frame.f_code.co_filename.startswith(PACKAGE)


@pytest.mark.parametrize("metric", ["euclidean", pytest.param(taxicab, marks=pytest.mark.soak)])
def test_an_interrupted_call_leaves_right_answers_or_a_broken_engine_with_its_points(metric):
    start = KCenter(3, metric=metric, max_age=50, **OPTIONS)
    start.insert_many(range(60), POINTS[:60], times=range(60))
    places = set()
    for count in range(10_000):
        model = start.__copy__()
        with interrupt_at(count, in_package) as fired, contextlib.suppress(KeyboardInterrupt):
            model.insert_many([60, 61], 3 * POINTS[60:62], times=[60, 61])
            assert not fired, f"the interrupt in {fired} was swallowed"
        if not fired:
            break
        places.update(fired)
        ids, points = model.items()
        assert ids == tuple(range(ids[0], ids[-1] + 1))
        assert (ids[0] <= 12, ids[-1] >= 59) == (True, True)
        assert np.array_equal(points, [POINTS[i] * (3 if i >= 60 else 1) for i in ids])
        with contextlib.suppress(EngineBroken):
            solution = model.solution()
            assert ids[-1] in (59, 61)
            assert truth.radius(points, solution.points, metric) <= solution.upper_bound
    assert {"write_segment", "apply_changes"} <= places
    assert ("_measure_objects" in places) == callable(metric)


def test_an_interrupted_upsert_never_loses_its_id():
    start = KCenter(3, **OPTIONS)
    start.insert_many(range(60), POINTS[:60])
    center, outcomes = start.centers().ids[0], set()
    for count in range(10_000):
        model = start.__copy__()
        with interrupt_at(count, in_package) as fired, contextlib.suppress(KeyboardInterrupt):
            model.upsert(center, (2, 2))
        if not fired:
            break
        points = dict(zip(*model.items(), strict=True))
        assert sorted(points) == list(range(60))
        outcomes.add(tuple(points[center]))
    assert outcomes == {tuple(POINTS[center]), (2, 2)}


LONG_CALLS = {
    "insert_many": (60, lambda model: model.insert_many(range(60, 64), 3 * POINTS[60:64])),
    "delete_many": (60, lambda model: model.delete_many(range(0, 60, 10))),
    "bootstrap": (0, lambda model: model.bootstrap(range(60), POINTS[:60])),
    "reconfigure": (60, lambda model: model.reconfigure(k=4, window=50)),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c_leaves_a_long_call_applied_whole_or_not_at_all(name, ctrl_c):
    size, call = LONG_CALLS[name]
    start = KCenter(3, seed=0, tuning=Tuning(effort=1, **SMALL))
    start.insert_many(range(size), POINTS[:size])
    done, outcomes = start.__copy__(), set()
    call(done)
    for count in range(0, 10_000, 17):
        model, was_raised = start.__copy__(), False
        with interrupt_at(count, in_package, by_signal=True) as fired:
            try:
                call(model)
            except KeyboardInterrupt:
                was_raised = True
        assert was_raised == bool(fired)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not fired:
            break
        outcomes.add(model.items()[0])
        model.insert_many(["new", "newer"], [(5, 5), (0, 0)])
        assert model.audit() <= model.solution().upper_bound
    assert outcomes == {start.items()[0], done.items()[0]}


@pytest.mark.parametrize("presses", [1, 2])
def test_a_programs_own_handler_runs_at_once_and_a_second_ctrl_c_does_not_wait(presses, ctrl_c):
    handled = []

    def leave(*_):
        handled.append(len(model))
        raise SystemExit

    def metric(a, b):
        if model._scheduler.committed.is_writing and len(handled) < presses:
            signal.raise_signal(signal.SIGINT)
        return taxicab(a, b)

    model = KCenter(3, metric=metric)
    signal.signal(signal.SIGINT, leave)
    with pytest.raises((SystemExit, EngineBroken)):
        model.insert_many(range(60), list(map(tuple, POINTS[:60])))
    assert (handled, len(model.items()[0])) == ([0] * presses, 60)
    assert ("broken" in repr(model)) == (presses == 2)


def in_actor(frame):
    task = asyncio.current_task() if in_package(frame) and asyncio._get_running_loop() else None
    return task is not None and task.get_name().startswith("kcactors")


def test_a_raw_interrupt_in_an_actor_leaves_no_caller_waiting():
    async def main():
        async with kcactors.aio.open_engine(3, **OPTIONS) as engine:
            for _ in range(2):
                with contextlib.suppress(EngineBroken, KeyboardInterrupt):
                    await engine.insert_many(range(len(engine), 30), POINTS[len(engine) : 30])
                    assert isinstance(await engine.solution(), kcactors.Solution)
            with contextlib.suppress(EngineBroken, KeyboardInterrupt):
                assert (await engine.items())[0] in ((), tuple(range(len(engine))))

    def in_plumbing(frame):
        return frame.f_code.co_filename.endswith(("actors.py", "host.py")) and in_actor(frame)

    load_kernels(kernels_for(check_options(3)))  # Or opening would wait for a thread.
    places = set()
    for count in range(10_000):
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            task = loop.create_task(main())
            with interrupt_at(count, in_plumbing) as fired:
                # Nothing here waits for time or a socket, so a count of turns detects a hang.
                for _ in range(2000):
                    with contextlib.suppress(KeyboardInterrupt):
                        loop.call_soon(loop.stop)
                        loop.run_forever()
                    if task.done():
                        break
            assert task.done(), f"an interrupt in {fired} hangs the engine"
            with contextlib.suppress(EngineBroken, KeyboardInterrupt):  # While it was opening.
                task.result()
            assert not asyncio.all_tasks(loop)
        if not fired:
            break
        places.update(fired)
    assert {"_run_actor", "_run_calls", "_run_scheduler", "receive", "send_nowait"} <= places
