"""`open_engine(state=...)`: the server's state folder, in process."""

import math
import subprocess
import sys
import threading

import anyio
import numpy as np
import pytest

from kcactors import (
    DuplicateId,
    EngineBroken,
    KCenter,
    NotStorable,
    OptionMismatch,
    StorageError,
)
from kcactors.storage import OutcomeUnknown, StateLog
from tests.support.loops import under_both_loops, until
from tests.support.pages import ROOT

POINTS = np.random.default_rng(0).random((300, 2))


def on_disk(folder, **options):
    return KCenter.load(folder / "state.sqlite", **options)


@under_both_loops
async def test_each_kind_of_call_is_on_disk_when_it_returns(api, tmp_path):
    async with api.open_engine(4, state=tmp_path, max_age=100, seed=0) as engine:
        for call in [
            lambda: engine.bootstrap(range(200), POINTS[:200], times=np.arange(200)),
            lambda: engine.insert("a", (5, 5), 200),
            lambda: engine.upsert(150, (-5, 5), 201),
            lambda: engine.delete("a"),
            lambda: engine.upsert_many([1, 2], [(0, 1), (0, math.nan)], [202] * 2, errors="skip"),
            lambda: engine.expire(230),
            lambda: engine.reconfigure(k=6, window=50),
            lambda: engine.optimize(),
            lambda: engine.rewind(190),
        ]:
            await call()
            stored, (ids, points) = on_disk(tmp_path), await engine.items()
            assert (stored.items()[0], stored.items()[1].tolist()) == (ids, points.tolist())
            assert stored.stats().clock == (await engine.stats()).clock
        with pytest.raises(DuplicateId):
            await engine.insert(ids[0], (0, 0), 191)
        await engine.optimize()
        centers = engine.centers().ids
    assert not (tmp_path / "state.sqlite-wal").exists()
    async with api.open_engine(state=tmp_path) as engine:
        assert ((await engine.items())[0], engine.centers().ids) == (ids, centers)
        assert len(centers) == 6


@under_both_loops
async def test_waiting_calls_share_commits_and_a_bad_one_fails_alone(api, tmp_path, monkeypatch):
    commits, commit, refused = [], StateLog.commit, []
    monkeypatch.setattr(StateLog, "commit", lambda *a: (commits.append(1), commit(*a))[1])

    async def insert(point_id):
        try:
            await engine.insert(point_id, (0, 0))
        except NotStorable:
            refused.append(point_id)

    async with api.open_engine(4, state=tmp_path) as engine:
        for ids in (range(200), [200, 201, frozenset(), 202]):
            async with anyio.create_task_group() as tasks:
                for point_id in ids:
                    tasks.start_soon(insert, point_id)
        assert (refused, len(engine), len(commits) < 20) == ([frozenset()], 203, True)
    assert set(on_disk(tmp_path).items()[0]) == set(range(203))


@under_both_loops
async def test_a_commit_holds_no_task_up_and_outlasts_cancellation(api, tmp_path, monkeypatch):
    has_begun, may_end, commit = threading.Event(), threading.Event(), StateLog.commit

    def slow(*arguments):
        has_begun.set()
        assert may_end.wait(60)
        commit(*arguments)

    monkeypatch.setattr(StateLog, "commit", slow)
    async with api.open_engine(4, state=tmp_path) as engine, anyio.create_task_group() as tasks:
        tasks.start_soon(engine.insert, "a", (0, 0))
        await until(has_begun.is_set)
        assert "a" not in engine
        tasks.cancel_scope.cancel()
        may_end.set()
    assert ("a" in engine, on_disk(tmp_path).items()[0]) == (True, ("a",))


@under_both_loops
async def test_a_failing_disk(api, tmp_path, monkeypatch):
    def fail_with(error):
        def commit(*_):
            raise error

        monkeypatch.setattr(StateLog, "commit", commit)

    async with api.open_engine(4, state=tmp_path) as engine:
        fail_with(StorageError("the disk is full"))
        with pytest.raises(StorageError, match="full"):
            await engine.insert("a", (0, 0))
        monkeypatch.undo()
        await engine.insert("b", (0, 0, 0))
        fail_with(OutcomeUnknown("the sync failed"))
        for call in (lambda: engine.delete("b"), engine.solution):
            with pytest.raises(EngineBroken, match="open its folder again"):
                await call()
        assert (await engine.items())[0] == ("b",)


@under_both_loops
async def test_what_cannot_be_opened_is_left_as_it_was(api, tmp_path):
    async def refused(error, message, *k, **options):
        with pytest.raises(error, match=message):
            async with api.open_engine(*k, state=tmp_path / "state", **options):
                pass

    await refused(OptionMismatch, "give k")
    await refused(ValueError, "needs a time window", 2, clock="wall")
    await refused(ValueError, "give one", 2, restore="file")
    await refused(ValueError, "clock='system' is not known", 2, clock="system")
    assert list(tmp_path.iterdir()) == []
    async with api.open_engine(2, state=tmp_path / "state", metric=math.dist) as engine:
        await engine.insert("a", (0, 0))
        await refused(StorageError, "in use", metric=math.dist)
    await refused(OptionMismatch, "k=3 contradicts", 3, metric=math.dist)
    await refused(ValueError, "needs a time window", clock="wall", metric=math.dist)
    async with api.open_engine(state=tmp_path / "state", metric=math.dist) as engine:
        assert await engine.items() == (("a",), ((0, 0),))


_WRITER = """
import itertools, sys, trio, kcactors
async def main():
    async with kcactors.open_engine(3, state=sys.argv[1]) as engine:
        for n in itertools.count(0, 10):
            await engine.insert_many(range(n, n + 10), [[i] for i in range(n, n + 10)])
            print(n + 10, flush=True)
trio.run(main)
"""


def test_a_kill_loses_no_call_that_returned(tmp_path):
    command = [sys.executable, "-c", _WRITER, tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        lines = [process.stdout.readline() for _ in range(30)]
        process.kill()
        returned = int([*lines, *process.stdout][-1])
    ids = on_disk(tmp_path).items()[0]
    assert ids in (tuple(range(returned)), tuple(range(returned + 10)))
