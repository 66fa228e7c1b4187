"""Moves, fixed centers, outliers and `reconfigure` through a client."""

import datetime as dt
import uuid

import numpy as np
import pandas as pd
import pytest

import kcactors
from kcactors import KCenter

POINTS = np.random.default_rng(0).normal(size=(5000, 2))
DEPOTS = {uuid.UUID(int=1): pd.Series({"y": 1, "x": 2}), ("depot", 2): np.float32([-1, 0])}
CALLS = [
    ("clusters", {}),
    ("upsert_many", {"ids": range(5000), "points": pd.DataFrame(POINTS, columns=["x", "y"])}),
    ("clusters", {}),  # Its reply takes more than one piece.
    ("reconfigure", {"window": np.int64(200), "fixed": DEPOTS, "outliers": np.float32(0.125)}),
    ("upsert_many", {"ids": np.arange(4700, 5000), "points": POINTS[4700:] + 0.001}),
    ("reconfigure", {"k": 6, "metric": "euclidean", "seed": 1, "dtype": np.float64}),
    ("clusters", {}),
    ("audit", {}),
    ("assign", {"points": [(2, 1)]}),
    ("assign_ids", {"ids": [4999, 4800, 4999]}),
    ("points_of", {"ids": iter([])}),
    ("points_of", {"ids": pd.Series([4999, 4800])}),
    ("points_of", {"ids": [4999, 0]}),
    ("assign_ids", {"ids": [("depot", 2)]}),
    ("assign_ids", {"ids": np.array([True])}),
    ("upsert_many", {"ids": [4999, ("depot", 2)], "points": POINTS[:2]}),
    ("upsert_many", {"ids": [4999], "points": POINTS[:2]}),
    ("reconfigure", {"fixed": {4999: (0, 0)}}),
    ("reconfigure", {"fixed": {"a": (0, 0, 0)}}),
    ("reconfigure", {"fixed": {"a": (0, np.nan)}}),
    ("reconfigure", {"fixed": [(0, 0)]}),
    ("reconfigure", {"outliers": 0.5}),
    ("reconfigure", {"k": None}),
    ("reconfigure", {"window": "3"}),
    ("reconfigure", {"colour": 1}),
    ("reconfigure", {"metric": "cosine"}),
    ("reconfigure", {"dimension": 3}),
    ("reconfigure", {"max_age": dt.timedelta(hours=1)}),
    ("reconfigure", {"outliers": 10**6}),
    ("clusters", {}),
    ("reconfigure", {"k": 2, "fixed": {}, "outliers": None}),
    ("clusters", {}),
]


def test_results_and_errors_are_those_of_an_engine_in_process(serve, run):
    model, port = KCenter(3, seed=1), serve("-k 3 --seed 1").port

    async def main(connect):
        async with connect(port=port) as engine:
            for method, arguments in CALLS:
                try:
                    expected = getattr(model, method)(**arguments)
                except (TypeError, ValueError, KeyError) as error:
                    expected = error
                if isinstance(expected, Exception):
                    with pytest.raises(type(expected)) as caught:
                        await getattr(engine, method)(**arguments)
                    assert str(caught.value) == str(expected)
                else:
                    found = await getattr(engine, method)(**arguments)
                    assert np.array_equal(found, expected), method
                if len(model):
                    assert await engine.solution() == model.solution()

    run(main)


async def test_subscribers_see_fixed_centers_first_and_a_center_that_follows_its_id(serve):
    async with kcactors.connect(port=serve("-k 1").port) as engine:
        await engine.insert_many(["hub", "van"], [(0, 0), (0, 1)])
        changes = engine.changes()
        (hub,) = (await anext(changes)).added
        await engine.reconfigure(fixed={"b": (50, 0), "a": (60, 0)})
        assert (await anext(changes)).added == ("b", "a")
        assert (await anext(engine.changes())).added == ("b", "a", hub)
        await engine.reconfigure(fixed={"b": (51, 0), "a": (60, 0)})
        assert (await anext(changes)).removed == ("b",)
        assert (await anext(engine.changes())).added == ("b", "a", hub)
        receipt, change = await engine.upsert(hub, (0, 0.5)), await anext(changes)
        assert receipt.added == receipt.removed == change.added == change.removed == (hub,)
        assert change.points.tolist() == [[0, 0.5]]
        assert (await engine.upsert_many([hub], [(0, 0.5)])).added == ()


async def test_repr_shows_the_address_and_the_state_of_the_connection(serve):
    server = serve("-k 1")
    async with kcactors.connect(port=server.port) as engine:
        assert repr(engine) == f"<RemoteEngine 127.0.0.1:{server.port} connected>"
        server.kill()
        with pytest.raises(kcactors.ConnectionLost):
            await engine.audit()
        assert repr(engine).endswith(" lost>")
    assert repr(engine).endswith(" closed>")
