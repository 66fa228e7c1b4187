"""Workers that take no tasks, and a scheduler that closes when it is idle."""

import asyncio
import contextlib
import threading

import pytest
from distributed import Client, LocalCluster, Scheduler, Worker
from distributed.core import Status

from kcactors import EngineClosed
from kcactors.dask import ShardedKCenter, ShardLost
from kcactors.dask.cluster import Cluster
from kcactors.dask.shard import Shard
from tests.dask.clusters import address_of

PATIENCE = 60  # Seconds. Only a test that fails waits this long.
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def run(scenario):
    """Run `scenario(client, scheduler, workers)` on a cluster within this process."""

    async def main():
        async with (
            Scheduler(**LOOPBACK) as scheduler,
            Worker(scheduler.address, nthreads=1, memory_limit=0, **LOOPBACK) as first,
            Worker(scheduler.address, nthreads=1, memory_limit=0, **LOOPBACK) as second,
            Client(scheduler.address, asynchronous=True, set_as_default=False) as client,
            asyncio.timeout(PATIENCE),
        ):
            await scenario(client, scheduler, [first, second])

    asyncio.run(main())


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


async def set_status(scheduler, worker, status):
    worker.status = status
    await until(lambda: scheduler.workers[worker.address].status == status)


@contextlib.asynccontextmanager
async def occupied(client, worker, is_cancelled=False):
    """Keep the worker's only thread busy with another program's task, even a cancelled one."""
    worker.gate = threading.Event()

    def wait():
        from distributed import get_worker

        get_worker().gate.wait(PATIENCE)

    task = client.submit(wait, workers=[worker.address], pure=False)
    await until(lambda: worker.state.executing)
    if is_cancelled:
        await task.cancel()
    try:
        yield
        # A task that was withdrawn must leave the worker's queue, and not run later.
        await until(lambda: not worker.state.ready)
    finally:
        worker.gate.set()
        await until(lambda: not worker.state.executing)


@pytest.mark.parametrize("status", [Status.paused, Status.closing_gracefully])
def test_shards_go_to_the_running_worker(tmp_path, status):
    async def scenario(client, scheduler, workers):
        await set_status(scheduler, workers[0], status)
        async with ShardedKCenter(client, 2, state=tmp_path, timeout=1000) as model:
            await model.insert_many(range(9), range(9))
            assert [address_of(model, shard) for shard in range(2)] == [workers[1].address] * 2

    run(scenario)


def test_a_worker_that_pauses_once_chosen_is_passed_over(tmp_path, monkeypatch):
    async def scenario(client, scheduler, workers):
        submit, seen = client.submit, set()

        def pause_and_submit(function, *arguments, **options):
            if "workers" in options and function not in seen:
                seen.add(function)
                for worker in workers:
                    is_chosen = worker.address in options["workers"]
                    worker.status = Status.paused if is_chosen else Status.running
            return submit(function, *arguments, **options)

        monkeypatch.setattr(client, "submit", pause_and_submit)
        async with ShardedKCenter(client, 2, 1, state=tmp_path, timeout=1000) as model:
            (running,) = [worker for worker in workers if worker.status == Status.running]
            assert address_of(model, 0) == running.address
        assert len(seen) == 2  # The folder's task, and the shard's.

    run(scenario)


def test_with_every_worker_paused_shards_answer_but_none_is_placed(tmp_path):
    async def scenario(client, scheduler, workers):
        async with ShardedKCenter(client, 2, 1, state=tmp_path / "a", timeout=0.1) as model:
            for worker in workers:
                await set_status(scheduler, worker, Status.paused)
            await model.insert_many(range(9), range(9))
            for state in (None, tmp_path / "b"):
                with pytest.raises(TimeoutError, match=r"timeout=0\.1 s.*paused"):
                    await ShardedKCenter(client, 2, state=state, timeout=0.1)
            for worker in workers:
                for actor in worker.state.actors.values():
                    actor.close()
            with pytest.raises(ShardLost, match=r"shard 0 of 1 has no worker.*paused"):
                await model.audit()
            await set_status(scheduler, workers[0], Status.running)
            assert (await model.delete_many(range(9))).updates == 9

    run(scenario)


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_busy_workers_are_passed_over_or_named(tmp_path, is_cancelled):
    async def scenario(client, scheduler, workers):
        async with occupied(client, workers[0], is_cancelled):
            async with ShardedKCenter(client, 2, timeout=0.2) as model:
                assert {address_of(model, shard) for shard in range(2)} == {workers[1].address}
            async with occupied(client, workers[1], is_cancelled):
                for state, error in [(None, ShardLost), (tmp_path, TimeoutError)]:
                    with pytest.raises(error, match="busy with other tasks"):
                        await ShardedKCenter(client, 2, state=state, timeout=0.2)
        assert not list(tmp_path.iterdir())

    run(scenario)


def test_a_task_that_has_begun_is_not_blocked_by_those_queued_behind_it():
    async def scenario(client, scheduler, workers):
        cluster, worker = Cluster(client, 1), workers[0]
        async with occupied(client, worker):
            (begun,) = worker.state.executing
            queued = client.submit(int, workers=[worker.address])
            await until(lambda: worker.state.ready)
            assert not await cluster._is_blocked(begun.key, worker.address, 1)
            assert await cluster._is_blocked(queued.key, worker.address, 1)
            queued.release()

    run(scenario)


def test_calls_keep_a_cluster_from_idling_and_an_unused_engine_does_not(tmp_path, monkeypatch):
    gate, radius = threading.Event(), Shard.radius
    monkeypatch.setattr(Shard, "radius", lambda *given: gate.wait(PATIENCE) and radius(*given))

    async def scenario(client, scheduler, workers):
        async def see_activity(during):
            """Wait for the scheduler to count the cluster as active, three times over."""
            for _ in range(3):
                scheduler.check_idle()
                scheduler.idle_since = 1.0
                while scheduler.check_idle() == 1.0:
                    await during()

        async with ShardedKCenter(client, 2, state=tmp_path, timeout=0.2) as model:
            await model.insert_many(range(2), range(2))
            await see_activity(lambda: model.assign([0]))
            long_call = asyncio.ensure_future(model.audit())
            await see_activity(lambda: asyncio.sleep(0.01))
            gate.set()
            assert await long_call == 0
            scheduler.idle_timeout = 0.01
            await scheduler.finished()
            for call in (model.solution, lambda: model.insert_many([5], [5])):
                with pytest.raises(EngineClosed, match="idle-timeout"):
                    await call()

    run(scenario)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_cluster_that_closes_within_a_commit_ends_the_call(tmp_path, monkeypatch, is_stored):
    entered, gate = threading.Event(), threading.Event()
    monkeypatch.setattr(Shard, "commit", lambda *_: entered.set() or gate.wait(PATIENCE))

    async def scenario(client, scheduler, workers):
        model = await ShardedKCenter(client, 2, state=tmp_path if is_stored else None, timeout=0.2)
        call = asyncio.ensure_future(model.insert_many(range(9), range(9)))
        await until(entered.is_set)
        closing = asyncio.ensure_future(scheduler.close())
        error, words = (EngineClosed, "whole or not at all") if is_stored else (ShardLost, "lost")
        try:
            with pytest.raises(error, match=words):
                await call
        finally:
            gate.set()
        await closing
        await model.close()

    run(scenario)


def test_an_adaptive_cluster_closes_only_the_workers_without_shards():
    async def shrunk_to(cluster, workers):
        while len(cluster.scheduler.workers) > workers:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def main():
        options = {"processes": False, "protocol": "tcp://", "asynchronous": True}
        address = {name: LOOPBACK[name] for name in ("host", "dashboard_address")}
        async with (
            LocalCluster(n_workers=3, threads_per_worker=1, **options, **address) as cluster,
            Client(cluster, asynchronous=True, set_as_default=False) as client,
            asyncio.timeout(PATIENCE),
        ):
            async with ShardedKCenter(client, 2, shards=1) as model:
                await model.insert_many([0, 1], [[0], [1]])
                cluster.adapt(minimum=0, maximum=3, interval="10ms", wait_count=1)
                await shrunk_to(cluster, 1)
                await asyncio.sleep(0.3)  # It asks again and again to close the last one.
                await model.insert_many([2], [[9]])
                assert (len(model), await model.audit()) == (3, 1)
            await shrunk_to(cluster, 0)

    asyncio.run(main())
