"""Copies, other processes and threads."""

import copy
import gc
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from kcactors import DuplicateId, KCenter
from kcactors.space.ids import IdIndex

POINTS = np.random.default_rng(0).random((9000, 3))


def feed(model, start, stop):
    ids = [f"p{i}" for i in range(start, stop)]
    return model.insert_many(ids, POINTS[start:stop], times=np.arange(start, stop))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("at", [0, 5000, 5111])
def test_a_copy_goes_on_as_the_original_would(duplicate, at):
    model = KCenter(6, max_age=3000)
    feed(model, 0, at)
    twin = duplicate(model)
    expected = feed(model, at, 9000), model.solution(), model.work_done()
    del model
    assert (feed(twin, at, 9000), twin.solution(), twin.work_done()) == expected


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


@pytest.mark.parametrize("name", [lambda i: i, lambda i: i << 32, str, lambda i: (i, "x")])
def test_the_id_index_is_a_dict_whose_shards_stay_small(name):
    index, expected = IdIndex(), {}
    for value in range(30_000):
        index.add(name(value), value)
        expected[name(value)] = value
        if value % 3 == 2:
            assert index.pop(name(value // 3)) == expected.pop(name(value // 3))
    assert index.size == len(expected)
    assert all(index.get(name(value)) == expected.get(name(value)) for value in range(30_000))
    assert max(map(len, index._shards)) < 400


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
