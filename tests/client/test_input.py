"""A remote engine reads ids, points and times as an engine in process does."""

import collections
import datetime as dt
import subprocess
import sys
import uuid

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import kcactors
from kcactors import Insert, InvalidPoint

YX = collections.namedtuple("YX", "y x")
XY = collections.namedtuple("XY", "x y")


@pytest.fixture
async def engine(server):
    async with kcactors.connect(port=server.port) as remote:
        yield remote


async def test_ids_never_pass_through_floats(engine):
    big = 2**60
    await engine.insert_many(pd.array([big, big + 1, 0, 1], "Int64"), np.zeros((4, 2)))
    for error, ids in [
        (ValueError, pd.array([big + 1, None], "Int64")),
        (ValueError, pl.Series([big + 1, None])),
        (ValueError, pa.array([big + 1, None])),
        (ValueError, np.ma.array([0, 1], mask=[False, True])),
        (ValueError, np.array([0, np.nan])),
        (ValueError, [0, pd.NA]),
        (TypeError, np.array([True, False])),
        (TypeError, pd.Series([True, False])),
    ]:
        with pytest.raises(error, match=r"missing value|booleans"):
            await engine.delete_many(ids, missing_ok=True)
        with pytest.raises(error, match=r"missing value|booleans"):
            await engine.insert_many(ids, np.zeros((2, 2)))
    await engine.delete_many(pl.Series([big + 1]))
    await engine.insert_many(pd.Series([None], dtype=object), [(0, 0)])
    assert (await engine.items())[0] == (big, 0, 1, None)


async def test_uuids_and_dates_come_back_as_they_went(engine):
    ids = (uuid.UUID(int=7), dt.date(2020, 1, 2), (1, dt.datetime(2020, 1, 2, 3, tzinfo=dt.UTC)))
    await engine.insert_many(ids, np.zeros((3, 2)))
    assert (await engine.items())[0] == ids


@pytest.mark.parametrize("buffer", [np.zeros(2), [0, 0]], ids=["array", "list"])
async def test_a_generator_may_refill_one_buffer(engine, buffer):
    def points():
        for x in range(3):
            buffer[0] = x
            yield buffer

    await engine.insert_many(range(3), points())
    assert (await engine.assign(points())).distances.tolist() == [0, 0, 0]
    assert len(set((await engine.assign(points())).labels)) == 3
    await engine.apply(Insert(3 + x, point) for x, point in enumerate(points()))
    assert (await engine.items())[1][:, 0].tolist() == [0, 1, 2] * 2


async def test_bfloat16_is_taken_exactly(engine):
    points = np.random.default_rng(0).normal(size=(4, 2)).astype(ml_dtypes.bfloat16)
    await engine.insert_many([0, 1], points[:2])
    await engine.insert(2, points[2])
    await engine.insert(3, list(points[3]))
    assert np.array_equal((await engine.items())[1], points.astype(float))


async def test_common_slips_are_named_with_their_remedy(engine):
    sparse = scipy.sparse.eye(2, format="csr")
    for message, call, *arguments in [
        (r"even for one: \[\[0.0, 0.0\]\]", engine.assign, [0, 0]),
        ("list of points", engine.assign, np.zeros(2)),
        ("list of points", engine.insert_many, [1], [0, 0]),
        (r"sparse.*toarray", engine.insert_many, [1, 2], sparse),
        (r"sparse.*toarray", engine.assign, sparse),
        (r"sparse.*toarray", engine.insert, 1, sparse[0]),
        ("nan", engine.insert_many, [1], np.ma.array([[0, 1]], mask=[[False, True]])),
    ]:
        with pytest.raises(InvalidPoint, match=message):
            await call(*arguments)
    with pytest.raises(AttributeError, match="k cannot be set to 3"):
        engine.k = 3
    assert (await engine.items())[0] == ()


async def test_frames_rows_and_named_tuples_are_matched_by_name(serve):
    async with kcactors.connect(port=serve("-k 2").port) as engine:
        await engine.insert_many(["first"], pd.DataFrame({"x": [1], "y": [2]}))
        swapped = {"y": [2], "x": [1]}
        for number, frame in enumerate((pd.DataFrame, pl.DataFrame, pa.table)):
            await engine.insert_many([number], frame(swapped))
            assert (await engine.assign(frame(swapped))).distances.tolist() == [0]
        await engine.insert("row", pd.DataFrame(swapped).iloc[0])
        await engine.apply([Insert("tuple", YX(2, 1))])
        await engine.insert_many(["rows"], pd.DataFrame(swapped).itertuples(index=False))
        mixed = [YX(2, 1), (1, 2), XY(1, 2)]
        await engine.insert_many(["a", "b", "c"], mixed)
        assert (await engine.assign(mixed)).distances.tolist() == [0, 0, 0]
        assert (await engine.items())[1].tolist() == [[1, 2]] * 10


async def test_haversine_finds_the_latitude_by_its_name(serve):
    async with kcactors.connect(port=serve("-k 1 --metric haversine").port) as engine:
        await engine.insert_many([0, 1], pd.DataFrame({"lon": [10, 11], "lat": [60, 60]}))
        assert await engine.audit() == pytest.approx(55.6, abs=0.01)


async def test_times_may_be_dates_of_any_kind(serve):
    start = dt.datetime(2024, 1, 1)
    epoch = 1_704_067_200
    async with kcactors.connect(port=serve("-k 2 --max-age 1h").port) as engine:

        async def clock():
            return (await engine.stats()).clock - epoch

        await engine.insert(0, (0, 0), start)
        assert await clock() == 0
        await engine.insert_many([1], [(0, 0)], np.array(["2024-01-01T00:00:01"], "datetime64[ns]"))
        assert await clock() == 1
        await engine.insert_many([2], [(0, 0)], pd.Series([pd.Timestamp("2024-01-01 01:00:02+01")]))
        assert await clock() == 2
        assert (await engine.rewind(np.datetime64("2024-01-01T00:00:01"))).evicted == (2,)
        assert (await engine.expire(start + dt.timedelta(hours=1))).evicted == (0,)
        assert (await engine.upsert(3, (0, 0), start)).late == 1
        with pytest.raises(InvalidPoint, match="NaT"):
            await engine.insert(4, (0, 0), pd.NaT)
        with pytest.raises(ValueError, match="1 ids came with 2 times"):
            await engine.insert_many([4], [(0, 0)], [start, start])


def test_the_clients_do_not_import_numba():
    program = "import sys, kcactors; kcactors.aio.connect, kcactors.connect; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "kcactors.client.remote" in modules
    assert "numba" not in modules
