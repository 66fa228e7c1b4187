"""One set of tests for both clients: anyio runs each on trio, asyncio and uvloop."""

import socket

import anyio
import numpy as np
import pandas as pd
import pytest

import kcactors
from kcactors import Delete, Insert, KCenter, Upsert

POINTS = np.random.default_rng(0).normal(size=(1500, 2))


def test_results_are_those_of_an_engine_in_process_until_the_server_dies(serve, run):
    server, model = serve("-k 4 --seed 2 --max-age 1000"), KCenter(4, seed=2, max_age=1000)
    odd_ids = [b"\xff", (1, ("a", None)), 2.5, 10**80, "\ud83d\ude00"]
    calls = [
        ("insert_many", np.arange(1500), pd.DataFrame(POINTS), np.arange(1500)),
        ("insert_many", odd_ids, [(50 * i, np.float32(9)) for i in range(5)], [1499] * 5),
        ("insert", np.int64(-1), POINTS[0], 1500),
        ("upsert", 2.5, (7, 7), 1500),
        ("delete", b"\xff"),
        ("delete_many", range(490, 510), True),
        ("apply", [Insert("a", (1, 1), 1501), Upsert("a", (2, 2), 1501), Delete(600)]),
        ("expire", 1700, np.int64(3)),
        ("insert_many", ["old", "older"], [(0, 0), (1, 1)], [5, 4]),
        ("rewind", 1400),
        *[("solution",), ("assign", POINTS[:9]), ("audit",), ("coreset",)],
    ]

    async def main(connect):
        async with connect("127.0.0.1", server.port) as engine:
            for name, *arguments in calls:
                assert await getattr(engine, name)(*arguments) == getattr(model, name)(*arguments)
            ids, points = await engine.items()
            assert ids == model.items()[0]
            assert np.array_equal(points, model.items()[1])
            stats = await engine.stats()
            assert (stats.points, stats.call_latency.count) == (len(model), 10)
            assert (stats.late, stats.clock, stats.overdue) == (2, 1400, False)
            changes = engine.changes()
            await anext(changes)
            server.kill()
            for call in (engine.solution, engine.solution, changes.__anext__):
                with pytest.raises(kcactors.ConnectionLost):
                    await call()

    run(main)


def test_errors_are_the_librarys_own_and_leave_the_block_bare(server, run):
    async def main(connect):
        async with connect(port=server.port) as engine:
            await engine.insert(1, (0, 0))
            for error, call, *arguments in [
                (kcactors.DuplicateId, engine.insert, 1, (0, 0)),
                (kcactors.InvalidPoint, engine.insert, 2, (0, np.nan)),
                (kcactors.InvalidPoint, engine.insert, 2, object()),
                (kcactors.NotStorable, engine.insert, frozenset(), (0, 0)),
                (kcactors.ServerError, engine.insert, "x" * 1000, (0, 0)),
                (ValueError, engine.insert_many, [2, 3], [(0, 0)]),
                (TypeError, engine.delete_many, "ab"),
            ]:
                with pytest.raises(error):
                    await call(*arguments)
            assert (await engine.items())[0] == (1,)
            await engine.delete("absent")

    with pytest.raises(kcactors.UnknownId, match="absent"):
        run(main)


def test_tasks_share_a_connection_and_cancelling_some_confuses_no_reply(server, run):
    async def ask(engine, number, answered):
        with anyio.move_on_after(number / 20_000 if number % 2 else None):
            found = await engine.assign([(number, 0)] * 50)
            assert found.distances[0] == number
            answered.add(number)

    async def main(connect):
        answered = set()
        async with connect(port=server.port) as engine:
            await engine.insert("origin", (0, 0))
            async with anyio.create_task_group() as group:
                for number in range(300):
                    group.start_soon(ask, engine, number, answered)
            with anyio.CancelScope() as scope:
                scope.cancel()
                await engine.delete("origin")
            assert (await engine.solution()).ids == ("origin",)
        assert answered >= set(range(0, 300, 2))
        with pytest.raises(kcactors.EngineClosed):
            await engine.solution()

    run(main)


def test_changes_list_the_centers_then_merge_and_end_with_the_block(server, run):
    async def main(connect):
        async with connect(port=server.port) as engine:
            await engine.insert("a", (0, 0))
            quick, slow = engine.changes(), engine.changes()
            assert (await anext(quick)).added == (await anext(slow)).added == ("a",)
            await engine.insert("b", (1, 0))
            assert (await anext(quick)).added == ("b",)
            await engine.apply([Delete("b"), Upsert("a", (5, 5))])
            assert set((await anext(quick)).removed) == {"a", "b"}
            merged = await anext(slow)
            assert (merged.added, merged.removed) == (("a",), ("a",))
            assert merged.points.tolist() == [[5, 5]]
        assert [change async for change in quick] == []

    run(main)


def test_a_timeout_around_the_block_closes_the_connection(server, run):
    async def main(connect):
        with anyio.CancelScope() as scope:
            async with connect(port=server.port) as engine:
                scope.cancel()
                await anyio.sleep_forever()
        assert scope.cancelled_caught
        with pytest.raises(kcactors.EngineClosed):
            await engine.solution()

    run(main)


def test_a_port_with_no_server_is_named(run):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        with pytest.raises(kcactors.ConnectionLost, match=f"127.0.0.1:{port}"):
            run(lambda connect: connect(port=port).__aenter__())
