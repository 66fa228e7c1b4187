import math
import random

import numpy as np
import pandas as pd
import pytest

from kcactors import KCenter, NotStorable, OptionMismatch, StorageError
from kcactors.inputs.proposals import Insertions, Rewind
from kcactors.runtime import durability
from kcactors.runtime.inner import InnerKCenter
from kcactors.storage import StateLog, read_file
from tests.storage.folders import deletions, insertion, insertions


def disk_use(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def test_the_log_follows_a_dict_through_reopenings(tmp_path):
    rng, live, clock = random.Random(0), {}, -math.inf
    for _ in range(6):
        log, start = StateLog.open(tmp_path / "new" / "folder", {"k": 3, "max_age": 1e9})
        with log:
            stored = zip(start.ids, start.points.tolist(), start.times, strict=True)
            assert list(stored) == [(point_id, *rest) for point_id, rest in live.items()]
            assert start.clock == clock
            for _ in range(5):
                entries, clock = [], max(clock, 0) + 1
                for point_id in rng.choices(range(400), k=rng.randrange(1, 500)):
                    if live.pop(point_id, None):
                        entries += deletions([point_id])
                    else:
                        live[point_id] = [rng.random(), rng.random()], rng.random()
                        entries.append(insertion(point_id, *live[point_id]))
                log.commit(entries, clock)


def test_equal_ids_of_different_types_are_one_id(tmp_path):
    with StateLog.open(tmp_path, {"k": 3})[0] as log:
        log.commit(insertions([1, 2, 3]))
        log.commit(deletions([True, 2.0]))
    assert KCenter.load(tmp_path / "state.sqlite").items()[0] == (3,)


def test_a_failed_commit_changes_nothing_and_the_log_goes_on(tmp_path):
    with StateLog.open(tmp_path, {"k": 3})[0] as log:
        log.commit(insertions(range(5)))
        with pytest.raises(NotStorable):
            log.commit([*deletions([0]), insertion(frozenset(), (0, 0))])
        log._writer._database.execute("PRAGMA max_page_count = 8")
        with pytest.raises(StorageError, match="full"):
            log.commit(deletions([0, 1]) + insertions(range(5, 5000)))
        log.commit(deletions([1]) + insertions([5]))
    assert KCenter.load(tmp_path / "state.sqlite").items()[0] == (0, 2, 3, 4, 5)


def test_centers_that_have_since_gone_are_left_out(tmp_path):
    with StateLog.open(tmp_path, {"k": 3})[0] as log:
        log.commit(insertions(range(5)))
        log.store_centers([4, 0, 2])
        log.commit(deletions([0]))
    log, start = StateLog.open(tmp_path, {})
    log.close()
    assert start.centers == [4, 2]


def test_disk_use_follows_the_live_points(tmp_path):
    with StateLog.open(tmp_path, {"k": 3})[0] as log:
        log.commit(insertions(range(10_000)))
    full = disk_use(tmp_path)
    with StateLog.open(tmp_path, {"k": 3})[0] as log:
        for first in range(0, 50_000, 2000):
            old = range(first, first + 2000)
            log.commit(deletions(old) + insertions(number + 10_000 for number in old))
            assert disk_use(tmp_path) < 1.3 * full + (2 << 20)
        log.commit(deletions(range(50_000, 59_900)))
    assert disk_use(tmp_path) < full / 5


def test_a_folder_has_one_user_and_keeps_its_options(tmp_path):
    log, first = StateLog.open(tmp_path, {"k": 3, "window": 10, "seed": None})
    with log, pytest.raises(StorageError, match="in use"):
        StateLog.open(tmp_path, {"k": 3})
    with pytest.raises(OptionMismatch, match="window=11"):
        StateLog.open(tmp_path, {"k": 3, "window": 11})
    log, second = StateLog.open(tmp_path, {"k": 3, "seed": None})
    log.close()
    assert second.options == first.options


def test_only_a_new_folder_needs_k(tmp_path):
    with pytest.raises(OptionMismatch, match="give k"):
        StateLog.open(tmp_path / "state", {"k": None, "window": 5})
    assert not list(tmp_path.iterdir())
    StateLog.open(tmp_path, {"k": 3})[0].close()
    log, start = StateLog.open(tmp_path, {"k": None})
    log.close()
    assert start.options.k == 3
    with pytest.raises(StorageError, match="closed"):
        log.commit(insertions([1]))


def test_recorded_plans_bring_their_columns_and_may_set_the_clock_back(tmp_path):
    log, start = StateLog.open(tmp_path, {"k": 3, "max_age": 100})
    inner = InnerKCenter.restore(start)

    def record(proposal):
        plan = inner.prepare(proposal)
        durability.record(log, plan)
        inner.commit(plan)
        saved = read_file(tmp_path / "state.sqlite", {})
        return list(saved.ids), saved.clock, saved.columns

    frame = pd.DataFrame({"x": [0, 1], "y": [2, 3]})
    with log:
        assert record(Insertions([1, 2], frame, [10, 50])) == ([1, 2], 50, ("x", "y"))
        assert record(Rewind(20)) == ([1], 20, ("x", "y"))
        assert record(Rewind(15)) == ([1], 15, ("x", "y"))


def test_a_file_in_use_can_be_loaded_but_not_saved_over(tmp_path):
    with StateLog.open(tmp_path, {"k": 3})[0] as log:
        log.commit(insertions(range(5)))
        model = KCenter.load(tmp_path / "state.sqlite")
        assert np.array_equal(model.items()[1][:, 0], range(5))
        with pytest.raises(StorageError, match="in use"):
            model.save(tmp_path / "state.sqlite")
