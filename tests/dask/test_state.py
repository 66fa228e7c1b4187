import contextlib
import gc
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from kcactors import DuplicateId, InvalidPoint
from kcactors.dask import BatchUnfinished, ShardedKCenter, ShardLost
from kcactors.dask.pool import ShardPool
from kcactors.dask.shard import Shard
from kcactors.errors import NotStorable, OptionMismatch, StorageError
from kcactors.storage import OutcomeUnknown, StateLog
from tests.dask.clusters import Mirror, address_of, ids_on, wait_until
from tests.support import truth


@pytest.fixture
def mirror(client, tmp_path):
    with ShardedKCenter(client, 4, shards=3, seed=7, state=tmp_path) as model:
        mirror = Mirror(model, 4)
        mirror.insert(400)
        mirror.delete(mirror.some(100))
        yield mirror
        mirror.model.close()


def reopen(mirror, client, state):
    mirror.model.close()
    mirror.model = ShardedKCenter(client, 4, state=state)


def fail_commits(patch, shards):
    call = ShardPool.call

    async def failing(pool, shard, method, *arguments):
        if method == "commit" and shard in shards:
            raise StorageError("the disk is full")
        return await call(pool, shard, method, *arguments)

    patch.setattr(ShardPool, "call", failing)


def test_a_new_engine_takes_up_the_folder(mirror, client, tmp_path):
    reopen(mirror, client, tmp_path)
    mirror.check()
    mirror.insert(50)
    reopen(mirror, client, tmp_path)
    mirror.check_and_drain()
    reopen(mirror, client, tmp_path)
    mirror.check()
    with pytest.raises(InvalidPoint, match="give 2"):
        mirror.model.insert_many([1], [(1, 2, 3)])


def test_refused_batches_leave_no_trace_in_the_folder(mirror, client, tmp_path):
    with pytest.raises(NotStorable, match="frozenset"):
        mirror.model.insert_many([*range(500, 530), frozenset()], [(0, 0)] * 31)
    with pytest.raises(DuplicateId):
        mirror.model.insert_many([*range(500, 530), *mirror.some(1)], [(0, 0)] * 31)
    reopen(mirror, client, tmp_path)
    mirror.check_and_drain()


def test_a_half_applied_batch_blocks_answers_until_it_is_finished(mirror, monkeypatch):
    batch = mirror.fresh(90)
    with monkeypatch.context() as patch:
        fail_commits(patch, {1})
        with pytest.raises(BatchUnfinished, match=r"shard 1 has yet.*disk is full"):
            mirror.model.insert_many(*batch)
        for call in (mirror.model.solution, lambda: mirror.insert(5)):
            with pytest.raises(StorageError, match="disk is full"):
                call()
    mirror.note(*batch)
    mirror.check_and_drain()


@pytest.mark.parametrize("inserting", [True, False])
@pytest.mark.parametrize("stalled", [{0, 2}, {0, 1, 2}])
def test_a_client_that_stops_between_commits_leaves_all_or_nothing(
    mirror, client, tmp_path, monkeypatch, stalled, inserting
):
    model = mirror.model
    batch = mirror.fresh(90) if inserting else [mirror.some(90)]
    with monkeypatch.context() as patch:
        fail_commits(patch, stalled)
        with pytest.raises(BatchUnfinished):
            (model.insert_many if inserting else model.delete_many)(*batch)
    if len(stalled) < 3 and inserting:
        mirror.note(*batch)
    elif len(stalled) < 3:
        mirror.live = {i: point for i, point in mirror.live.items() if i not in batch[0]}
    reopen(mirror, client, tmp_path)
    mirror.check_and_drain()


@pytest.mark.parametrize("stalled", [{0, 2}, {0, 1, 2}])
def test_a_client_that_stops_within_an_upsert_leaves_all_or_nothing(
    mirror, client, tmp_path, monkeypatch, stalled
):
    ids, points = mirror.some(90), mirror.fresh(90)[1]
    with monkeypatch.context() as patch:
        fail_commits(patch, stalled)
        with pytest.raises(BatchUnfinished):
            mirror.model.upsert_many(ids, points)
    if len(stalled) < 3:
        mirror.note(ids, points)
    reopen(mirror, client, tmp_path)
    mirror.check()
    mirror.model.close()
    mirror.check_folder(tmp_path)


def test_a_refused_upsert_moves_nothing(mirror, client, tmp_path):
    with pytest.raises(NotStorable):
        mirror.model.upsert_many([*mirror.some(30), frozenset()], [(0, 0)] * 31)
    with pytest.raises(InvalidPoint):
        mirror.model.upsert_many(mirror.some(31), [(0, 0)] * 30 + [(0, float("nan"))])
    mirror.check()
    reopen(mirror, client, tmp_path)
    mirror.model.close()
    mirror.check_folder(tmp_path)


@pytest.mark.parametrize(
    ("method", "is_written", "call"),
    [
        ("commit", False, "insert_many"),
        ("commit", True, "insert_many"),
        ("commit", True, "upsert_many"),
        ("store_centers", False, "insert_many"),
    ],
)
def test_a_shard_whose_disk_fails_in_doubt_is_read_again(
    mirror, client, tmp_path, method, is_written, call
):
    def fail_once():
        write = getattr(StateLog, method)

        def failing(log, *arguments):
            setattr(StateLog, method, write)
            if is_written:
                write(log, *arguments)
            log.commit = None  # Like a log that is in doubt, it takes no more commits.
            raise OutcomeUnknown("the disk failed")

        setattr(StateLog, method, failing)

    client.run(fail_once, workers=[address_of(mirror.model, 0)])
    ids, points = mirror.fresh(300) if call == "insert_many" else mirror.moves(100)
    with pytest.raises(BatchUnfinished, match="the disk failed"):
        getattr(mirror.model, call)(ids, 2 * points)
    mirror.note(ids, 2 * points)
    mirror.check()
    mirror.model.close()
    mirror.check_folder(tmp_path)


def test_finishing_an_old_batch_does_not_undo_a_newer_one(mirror, client, tmp_path):
    ids = ids_on(0, 3, 5, 1000) + ids_on(1, 3, 5, 1000)
    points = mirror.fresh(10)[1]
    mirror.model.insert_many(ids, points)
    mirror.note(ids, points)
    mirror.delete(ids[:5])
    reopen(mirror, client, tmp_path)
    mirror.check_and_drain()


def test_other_settings_and_a_second_user_are_refused(mirror, client, tmp_path):
    with pytest.raises(StorageError, match="in use by another engine"):
        ShardedKCenter(client, 4, state=tmp_path)
    mirror.check()
    mirror.model.close()
    for name, value in {"shards": 2, "k": 5, "seed": 8, "shard_k": 9, "metric": "cosine"}.items():
        with pytest.raises(OptionMismatch, match=f"{name}={value!r} contradicts"):
            ShardedKCenter(client, **{"k": 4, name: value}, state=tmp_path)
    record = tmp_path / "shards" / "layout.json"
    layout = json.loads(record.read_text())
    for change, words in [
        ({"hash": "md5"}, "by the hash 'md5'"),
        ({"version": 4}, "upgrade kcactors"),
        ({"shards": "3"}, "damaged"),
        ({"shards": 2}, "damaged"),
    ]:
        record.write_text(json.dumps(layout | change))
        with pytest.raises(StorageError, match=words):
            ShardedKCenter(client, 4, state=tmp_path)


def test_a_missing_or_misplaced_shard_is_never_taken_for_an_empty_one(mirror, client, tmp_path):
    mirror.model.close()
    shards = tmp_path / "shards"
    shutil.rmtree(shards / "1")
    with pytest.raises(StorageError, match="is missing"):
        ShardedKCenter(client, 4, state=tmp_path)
    shutil.copytree(shards / "0", shards / "1")
    with pytest.raises(OptionMismatch):
        ShardedKCenter(client, 4, state=tmp_path)


def test_a_shard_whose_folder_is_out_of_reach_stays_lost_until_it_is_back(client, tmp_path):
    def empty_actors(dask_worker):
        for actor in dask_worker.state.actors.values():
            Shard.close(actor)

    with ShardedKCenter(client, 4, shards=2, state=tmp_path, timeout=0.1) as model:
        mirror = Mirror(model, 4)
        mirror.insert(100)
        client.run(empty_actors)
        (tmp_path / "shards" / "1").rename(tmp_path / "away")
        with pytest.raises(ShardLost, match=r"shard 1 of 2.*is missing"):
            model.solution()
        (tmp_path / "away").rename(tmp_path / "shards" / "1")
        mirror.check_and_drain()


def test_a_file_is_no_state_folder(client, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="every worker can write"):
        ShardedKCenter(client, 4, state=tmp_path / "file")


def test_points_of_ones_own_metric_are_stored(client, tmp_path):
    def differences(a, b):
        return len(set(a) ^ set(b))

    with ShardedKCenter(client, 3, shards=2, metric=differences, state=tmp_path) as model:
        model.insert_many(["a", "b", 1, 2], ["ash", "elm", "yew", "fir"])
        model.delete_many([2])
        model.upsert_many([1, 1], ["box", "oak"])
    with ShardedKCenter(client, 3, metric=differences, state=tmp_path) as model:
        solution = model.solution()
    assert dict(zip(solution.ids, solution.points, strict=True)) == {
        "a": "ash",
        "b": "elm",
        1: "oak",
    }


def test_a_client_that_never_closes_its_engine_frees_the_folder(client, cluster, tmp_path):
    def holders(dask_worker):
        return sum(type(x) is Shard and x._folder is not None for x in gc.get_objects())

    client.run(gc.disable)  # An idle worker may not collect cycles for hours.
    try:
        with Client(cluster, set_as_default=False) as other:
            mirror = Mirror(ShardedKCenter(other, 4, shards=2, state=tmp_path), 4)
            mirror.insert(100)
            with pytest.raises(DuplicateId):
                mirror.model.insert_many(range(20), [(0, 0)] * 20)
            with pytest.raises(NotStorable):
                mirror.model.insert_many([frozenset()], [(0, 0)])
            mirror.check()
        wait_until(lambda: not any(client.run(holders).values()))
    finally:
        client.run(gc.enable)
    with ShardedKCenter(client, 4, state=tmp_path) as mirror.model:
        mirror.check_and_drain()


def test_a_folder_of_release_0_1_opens_whole(client, tmp_path):
    """Its last batch, the ids from 40 on, had been applied by one of the two shards."""
    shutil.unpack_archive(Path(__file__).with_name("release-0.1.zip"), tmp_path)
    live = {n: (n, n * n % 17) for n in range(10, 60)}
    live |= {id: (-n, 0.5) for n, id in enumerate(["oslo", ("a", 1), 2**70, b"x", None])}
    with ShardedKCenter(client, 3, state=tmp_path) as model:
        mirror = Mirror(model, 3)
        mirror.live = live
        mirror.check()
        mirror.insert(5)
        mirror.upsert([10, 59], [(7, 7), (8, 8)])
    with ShardedKCenter(client, 3, state=tmp_path) as mirror.model:
        mirror.check_and_drain()


def test_a_folder_of_release_0_2_opens_whole(client, tmp_path):
    """Its last batch, which upserts the ids from 30 on, had been applied by one of two shards."""
    shutil.unpack_archive(Path(__file__).with_name("release-0.2.zip"), tmp_path)
    with ShardedKCenter(client, 3, shard_k=18, state=tmp_path) as model:
        mirror = Mirror(model, 3)
        mirror.live = {n: (n, n * n % 17 if n < 30 else -1) for n in range(50)}
        mirror.live |= {"oslo": (-1, 0.5), ("a", 1): (-2, 0.5)}
        mirror.check()
        model.upsert_many([49], pd.DataFrame({"y": [8], "x": [7]}))
        mirror.note([49], [(7, 8)])
    with ShardedKCenter(client, 3, state=tmp_path) as mirror.model:
        mirror.check()
    mirror.check_folder(tmp_path)


def test_the_default_shard_k_of_release_0_2_may_still_be_spelled_out(mirror, client, tmp_path):
    mirror.model.close()
    with ShardedKCenter(client, 4, shard_k=24, state=tmp_path) as mirror.model:
        mirror.check()


@pytest.mark.parametrize("stalled", [set(), {1}])
def test_a_folder_keeps_the_names_of_the_columns(client, tmp_path, monkeypatch, stalled):
    frame = pd.DataFrame({"x": [0, 10], "y": [1, 30]})
    ids = ids_on(0, 2, 1) + ids_on(1, 2, 1)
    with (
        ShardedKCenter(client, 3, shards=2, state=tmp_path) as model,
        monkeypatch.context() as patch,
    ):
        fail_commits(patch, stalled)
        with pytest.raises(BatchUnfinished) if stalled else contextlib.nullcontext():
            model.insert_many(ids, frame)
    with ShardedKCenter(client, 3, state=tmp_path) as model:
        assert model.assign(frame[["y", "x"]]).distances.tolist() == [0, 0]
        model.delete_many(ids)
    with ShardedKCenter(client, 3, state=tmp_path) as model:
        model.insert_many(ids, frame[["y", "x"]])
        assert sorted(model.solution().points.tolist()) == [[0, 1], [10, 30]]


def test_shards_hold_bits_under_either_name_of_the_metric(client, tmp_path):
    bits = np.random.default_rng(0).random((300, 70)) < 0.2
    with ShardedKCenter(client, 4, shards=2, metric="tanimoto", state=tmp_path) as model:
        model.insert_many(range(200), bits[:200])
        model.upsert_many(range(300), bits[::-1])
        with pytest.raises(InvalidPoint, match="only 0 and 1"):
            model.insert_many([300], [[2] * 70])
    with ShardedKCenter(client, 4, metric="jaccard", state=tmp_path) as model:
        solution = model.solution()
        assert np.array_equal(solution.points, bits[::-1][list(solution.ids)])
        assert model.audit() == pytest.approx(truth.radius(bits, solution.points, "jaccard"))
