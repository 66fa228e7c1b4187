"""Ids, frames, options and warnings, as one engine takes them."""

import asyncio
import collections
import datetime as dt
import math
import uuid
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client

from kcactors import InvalidPoint
from kcactors.dask import ShardedKCenter
from tests.dask.clusters import ids_on


def test_ids_and_points_are_read_exactly(client):
    def refilled():
        point = np.zeros(2)
        for point[0] in (1, 2):
            yield point

    with ShardedKCenter(client, 3, shards=2) as model:
        model.insert_many([2**60, 1], refilled())
        for ids, error, words in [
            (pd.array([2**60 + 1, None], "Int64"), ValueError, "missing value"),
            (np.array([1, np.nan]), ValueError, "missing value"),
            (np.array([True, False]), TypeError, "mask"),
        ]:
            with pytest.raises(error, match=words):
                model.delete_many(ids, missing_ok=True)
        with pytest.raises(InvalidPoint, match=r"\[\[0.0, 0.0\]\]"):
            model.insert_many([7, 8], [0, 0])
        solution = model.solution()
        assert dict(zip(solution.ids, solution.points[:, 0], strict=True)) == {2**60: 1, 1: 2}


def test_frames_are_matched_by_name_on_every_shard(client):
    frame = pd.DataFrame({"x": [0, 10], "y": [1, 30]})
    with ShardedKCenter(client, 3, shards=3) as model:
        with pytest.raises(ValueError, match="already live"):
            model.insert_many([0, 0], frame[["y", "x"]])
        model.insert_many(ids_on(0, 3, 1), frame[:1])
        model.insert_many(ids_on(1, 3, 1), frame[["y", "x"]][1:])
        model.insert_many(ids_on(2, 3, 1), [collections.namedtuple("Point", "y x")(7, 5)])
        assert sorted(model.solution().points.tolist()) == [[0, 1], [5, 7], [10, 30]]
        assert model.assign(frame[["y", "x"]]).distances.tolist() == [0, 0]
    with ShardedKCenter(client, 1, shards=2, metric="haversine") as model:
        model.insert_many([1, 2], pd.DataFrame({"lon": [0, 1], "lat": [60, 60]}))
        assert model.audit() == pytest.approx(55.6, abs=0.05)


def test_a_folder_keeps_the_dimension_and_ids_that_are_dates(client, tmp_path):
    ids = [uuid.UUID(int=7), dt.date(2020, 1, 1), dt.datetime(2020, 1, 1, tzinfo=dt.UTC)]
    ShardedKCenter(client, 3, shards=2, state=tmp_path, dimension=3).close()
    with pytest.raises(ValueError, match="dimension=2 contradicts"):
        ShardedKCenter(client, 3, state=tmp_path, dimension=2)
    with ShardedKCenter(client, 3, state=tmp_path) as model:
        with pytest.raises(InvalidPoint, match="give 3"):
            model.insert_many([1], [(0, 0)])
        model.insert_many(ids, np.eye(3))
    with ShardedKCenter(client, 3, state=tmp_path) as model:
        assert set(model.solution().ids) == set(ids)
        assert model.delete_many(ids).updates == 3


def test_options_are_fixed(client):
    with ShardedKCenter(client, 3, dimension=3, window=None, timeout=dt.timedelta(1)) as model:
        for name in ("k", "metric", "shards", "timeout"):
            with pytest.raises(AttributeError, match="make a new engine"):
                setattr(model, name, 3)
        for call in (model.assign, lambda points: model.insert_many([1], points)):
            with pytest.raises(InvalidPoint, match="give 3"):
                call([(0, 0)])


def test_a_stray_longitude_warns_the_caller_once_and_after_the_batch(client):
    with ShardedKCenter(client, 3, shards=2, metric="haversine") as model:
        first, second = ids_on(0, 2, 3), ids_on(1, 2, 3)
        with pytest.raises(ValueError, match="already live"):
            model.insert_many([first[0], second[0], second[0]], [(0, -888), (0, 0), (0, 0)])
        with warnings.catch_warnings(action="error", category=UserWarning):
            model.insert_many(first[:1], [(0, 0)])
            with pytest.raises(UserWarning, match="longitude -999"):
                model.insert_many(first[1:], [(0, -999), (1, 1)])
            model.insert_many(second, [(0, 777)] * 3)
            assert model.audit() <= model.solution().upper_bound
        assert len(model) == 6


def test_a_shard_tells_the_caller_of_an_asymmetric_metric(client, cluster):
    def uphill(a, b):
        return 2 * (b - a) if a < b else a - b

    async def run():
        async with (
            Client(cluster.scheduler_address, asynchronous=True, set_as_default=False) as other,
            # The coordinator has one point, and so no pair to try.
            ShardedKCenter(other, 1, shards=1, shard_k=1, metric=uphill) as model,
        ):
            await model.insert_many(range(20), range(20))

    with pytest.warns(UserWarning, match="not symmetric") as caught:
        asyncio.run(run())
    assert [w.filename for w in caught if "symmetric" in str(w.message)] == [__file__]


def test_no_center_is_measured_against_itself(client):
    def gap(a, b):
        return math.nan if a == b else abs(a - b)

    with ShardedKCenter(client, 3, shards=2, metric=gap, seed=0) as model:
        model.insert_many(range(40), range(40))
        solution = model.solution()
        radius = max(min(abs(n - center) for center in solution.points) for n in range(40))
        assert solution.lower_bound <= radius == model.audit() <= solution.upper_bound


def test_masks_date_columns_and_bounds_are_as_in_one_engine(client):
    days, points = [dt.date(2024, 1, day) for day in range(1, 5)], np.eye(6)
    with ShardedKCenter(client, 1, shards=2, metric="jaccard") as model:
        model.insert_many([0, 1], points[:2])
        with pytest.raises(TypeError, match="mask"):
            model.delete_many([False, False, True], missing_ok=True)
        model.insert_many(pa.array(days), points[2:])
        model.upsert_many(days, points[2:])
        assert (len(model), model.solution().upper_bound) == (6, 1)
