"""A worker's process is stopped by a signal, and keeps its connections and its locks."""

import contextlib
import time

import pytest
from distributed import Client

from kcactors.dask import BatchUnfinished, ShardedKCenter, ShardLost, actor_handle
from kcactors.dask.actor_handle import ActorHandle
from tests.dask.clusters import Mirror, address_of, worker_process


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(actor_handle, "LEAST_SILENCE_SECONDS", 1.0)
    monkeypatch.setattr(actor_handle, "_PING_SECONDS", 0.05)


@contextlib.contextmanager
def frozen_before(method, client, address):
    process, call = worker_process(client, address), ActorHandle.call

    async def freeze_and_call(handle, name, *arguments):
        if (name, handle.address) == (method, address):
            process.suspend()
        return await call(handle, name, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ActorHandle, "call", freeze_and_call)
        try:
            yield
        finally:
            process.resume()
    actor_handle.LEAST_SILENCE_SECONDS = 60.0  # From here on, a busy machine must fail no test.


@pytest.mark.parametrize(
    ("method", "is_stored", "error", "words"),
    [
        ("prepare", True, ShardLost, "shard 1 of 2 has no worker .*not answered for 1 s"),
        ("commit", False, ShardLost, "not answered for 1 s.*do not send it again"),
        ("commit", True, BatchUnfinished, "do not send it again.*not answered for 1 s"),
    ],
)
def test_a_call_ends_and_nothing_is_lost_if_the_worker_wakes(
    client, tmp_path, method, is_stored, error, words
):
    state = tmp_path if is_stored else None
    with ShardedKCenter(client, 3, shards=2, state=state, timeout=1) as model:
        mirror = Mirror(model, 3)
        mirror.insert(100)
        batch = mirror.fresh(50)
        with frozen_before(method, client, address_of(model, 1)):
            with pytest.raises(error, match=words):
                model.insert_many(*batch)
            with pytest.raises(ShardLost, match="not answered"):
                mirror.insert(50)
        if method == "commit":
            mirror.note(*batch)
        mirror.insert(50)
        mirror.check_and_drain()


def test_a_query_and_closing_end_too_through_the_scheduler(client, cluster):
    with Client(cluster, set_as_default=False, direct_to_workers=False) as other:
        model = ShardedKCenter(other, 3, shards=2, timeout=1)
        with frozen_before("radius", client, address_of(model, 0)):
            with pytest.raises(ShardLost, match="not answered") as caught:
                model.audit()
            model.close()
    assert caught.value.shard == 0


@pytest.mark.parametrize("is_direct", [True, False])
def test_long_work_is_no_freeze(client, cluster, is_direct):
    def slow_on_the_worker(a, b):
        import distributed

        with contextlib.suppress(ValueError):
            if not hasattr(worker := distributed.get_worker(), f"slept_{is_direct}"):
                setattr(worker, f"slept_{is_direct}", time.sleep(2))
        return abs(a - b)

    with (
        Client(cluster, set_as_default=False, direct_to_workers=is_direct) as other,
        ShardedKCenter(other, 2, shards=1, metric=slow_on_the_worker, timeout=1) as model,
    ):
        assert model.insert_many(range(5), range(5)).updates == 5
    assert any(client.run(lambda dask_worker: hasattr(dask_worker, f"slept_{is_direct}")).values())


def test_new_shards_pass_over_a_frozen_worker(client, monkeypatch):
    monkeypatch.setattr("kcactors.dask.cluster.COMPILING_SECONDS", 0.0)
    frozen = min(client.nthreads())
    process = worker_process(client, frozen)
    process.suspend()
    try:
        with ShardedKCenter(client, 3, shards=2, timeout=3) as model:
            assert frozen not in (address_of(model, 0), address_of(model, 1))
    finally:
        process.resume()
