"""Copies, other processes and threads."""

import copy
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

from kcactors import DuplicateId, EngineBroken, KCenter

POINTS = np.random.default_rng(0).random((9000, 3))


def feed(model, start, stop):
    ids = [f"p{i}" for i in range(start, stop)]
    return model.insert_many(ids, POINTS[start:stop], times=np.arange(start, stop))


def pickled(model):
    return pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
@pytest.mark.parametrize("at", [0, 5000, 5111])
def test_a_copy_goes_on_as_the_original_would(duplicate, at):
    model = KCenter(6, max_age=3000)
    feed(model, 0, at)
    twin = duplicate(model)
    expected = feed(model, at, 9000), model.solution(), model.work_done()
    del model
    assert (feed(twin, at, 9000), twin.solution(), twin.work_done()) == expected


def test_a_copy_writes_to_no_memory_but_its_own(tmp_path):
    model, buffers = KCenter(6, max_age=3000), []
    feed(model, 0, 4000)
    joblib.dump(model, tmp_path / "model")
    data = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
    frozen = [bytes(buffer) for buffer in buffers]
    originals = list(map(bytearray, frozen))
    twins = joblib.load(tmp_path / "model", mmap_mode="r"), pickle.loads(data, buffers=frozen)
    expected = feed(model, 4000, 9000), model.optimize()
    for twin in twins:
        assert (feed(twin, 4000, 9000), twin.optimize()) == expected
    assert frozen == originals


def test_a_shallow_copy_shares_just_the_users_objects():
    model, point_id, point = KCenter(2, metric=lambda a, b: abs(a[0] - b[0])), object(), [1]
    model.insert(point_id, point)
    model.name = "fleet"
    twin = copy.copy(model)
    assert (twin.name, twin.items()[1][0] is point) == ("fleet", True)
    twin.delete(point_id)
    assert (len(twin), len(model)) == (0, 1)


@pytest.fixture
def busy_model():
    """An engine whose points are always 2,000 consecutive rows, while a thread slides them."""
    model, stop = KCenter(4, window=2000), threading.Event()
    model.insert_many(range(2000), POINTS[:2000])

    def slide():
        first = 2000
        while not stop.is_set():
            ids = np.arange(first, first + 100)
            model.insert_many(ids, POINTS[ids % 9000])
            first += 100

    thread = threading.Thread(target=slide)
    thread.start()
    yield model
    stop.set()
    thread.join()


def check_whole(model):
    ids, points = model.items()
    assert ids == tuple(range(ids[0], ids[0] + 2000))
    assert ids[0] % 100 == 0
    assert np.array_equal(points, POINTS[np.array(ids) % 9000])
    model.insert_many(range(-500, 0), POINTS[:500])
    assert model.audit() <= model.solution().upper_bound


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
def test_a_copy_made_during_updates_is_of_a_moment_between_calls(busy_model, duplicate):
    for _ in range(3):
        check_whole(duplicate(busy_model))


def passes_in_a_fork(check):
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            check()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_fork_during_updates_gives_the_child_a_whole_engine(busy_model, monkeypatch):
    monkeypatch.setattr("kcactors.runtime.drivers.locking._FORK_WAIT_SECONDS", 60)
    assert all(passes_in_a_fork(lambda: check_whole(busy_model)) for _ in range(3))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_fork_that_cannot_wait_gives_the_child_an_error_and_the_points(monkeypatch):
    monkeypatch.setattr("kcactors.runtime.drivers.locking._FORK_WAIT_SECONDS", 0.01)
    is_inside, may_go = threading.Event(), threading.Event()

    def metric(a, b):
        if model._scheduler.live.id_table.size == 2:  # The update is under way.
            is_inside.set()
            may_go.wait()
        return abs(a - b)

    def in_child():
        with pytest.raises(EngineBroken, match="fork"):
            model.solution()
        assert model.items() == (("a", "b"), (0, 9))

    model = KCenter(1, metric=metric)
    model.insert("a", 0)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(model.insert, "b", 9)
        is_inside.wait()
        try:
            assert passes_in_a_fork(in_child)
        finally:
            may_go.set()
    assert model.audit() == 9


def test_results_do_not_depend_on_hash_randomisation():
    program = (
        "import kcactors, numpy as np\n"
        "model = kcactors.KCenter(6, seed=1, window=900)\n"
        "points = np.random.default_rng(0).integers(0, 9, (3000, 2))\n"
        "model.insert_many(map(str, range(3000)), points)\n"
        "print(model.solution().ids, model.work_done())"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": salt}
        )
        for salt in "12"
    }
    assert len(outputs) == 1


def test_threads_take_turns():
    model = KCenter(4)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model.insert, range(9000), POINTS))
    assert sorted(model.items()[0]) == list(range(9000))
    assert model.audit() <= model.solution().upper_bound


def test_ids_with_equal_hashes_stay_apart():
    same = [-1, -2, *(-2 - i * (2**61 - 1) for i in range(1, 30))]
    model = KCenter(3)
    model.bootstrap(same, POINTS[:31])
    model.delete_many(same[::2])
    assert [one in model for one in same] == [False, True] * 15 + [False]
    assert -2.0 in model
    with pytest.raises(DuplicateId):
        KCenter(3).bootstrap([*same, same[9]], POINTS[:32])


def test_updates_leave_nothing_for_the_garbage_collector():
    model, points = KCenter(5, seed=0), np.random.default_rng(0).random((60_000, 2))
    model.insert_many(range(20_000), points[:20_000])
    gc.collect()
    before = [generation["collections"] for generation in gc.get_stats()]
    for index in range(20_000, 60_000):
        model.insert(index, points[index])
    assert [generation["collections"] for generation in gc.get_stats()] == before
