"""Ids come through exactly, and no choice of them slows an update."""

import collections
import datetime as dt
import enum
import itertools
import math
import uuid
import zoneinfo
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from kcactors import Delete, DuplicateId, KCenter
from kcactors.inputs.hashing import id_hash

BIG, MERSENNE = 2**60, 2**61 - 1
POINTS = np.random.default_rng(0).random((2000, 2))


@pytest.mark.parametrize(
    "ids",
    [
        pd.array([BIG + 1, None], "Int64"),
        pd.Series([BIG + 1, None], dtype="int64[pyarrow]"),
        pd.Index([BIG + 1, None], dtype="UInt64"),
        pd.Categorical([BIG + 1, None]),
        pd.Series(["a", None], dtype="string"),
        pd.Series(["a", pd.NA], dtype=object),
        pd.Series(pd.to_datetime(["2024-01-01", None])),
        pl.Series([BIG + 1, None]),
        pl.Series(["a", None]),
        pa.array([BIG + 1, None]),
        pa.chunked_array([["a"], [None]]),
        np.ma.array([BIG + 1, BIG], mask=[0, 1]),
        np.array([1.0, math.nan]),
        np.array(["2024-01-01", "NaT"], "datetime64[s]"),
        [1, ("a", math.nan)],
        [1, Decimal("NaN")],
    ],
    ids=lambda ids: type(ids).__name__,
)
def test_a_missing_value_is_no_id(ids):
    model = KCenter(2)
    model.insert_many([BIG, BIG + 1, None], POINTS[:3])
    for call in (
        lambda: model.delete_many(ids, missing_ok=True),
        lambda: KCenter(2).insert_many(ids, POINTS[:2]),
        lambda: KCenter(2).bootstrap(ids, POINTS[:2]),
        lambda: KCenter(2).bootstrap([BIG, 1], POINTS[:2], centers=ids),
    ):
        with pytest.raises(ValueError, match="missing value"):
            call()
    assert model.items()[0] == (BIG, BIG + 1, None)


@pytest.mark.parametrize("missing", [math.nan, np.float32("nan"), pd.NA, pd.NaT])
def test_single_calls_refuse_a_missing_value(missing):
    model = KCenter(2)
    model.insert(0, (0, 0))
    for call in (
        lambda: model.insert(missing, (1, 1)),
        lambda: model.delete(missing, missing_ok=True),
        lambda: model.apply([Delete(missing, missing_ok=True)]),
    ):
        with pytest.raises(ValueError, match="missing value"):
            call()
    assert missing not in model


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (pd.array([BIG + 1, BIG], "Int64"), (BIG + 1, BIG)),
        (pd.Series([2**64 - 1, 0], dtype="UInt64"), (2**64 - 1, 0)),
        (pd.Categorical([BIG + 1, BIG]), (BIG + 1, BIG)),
        (pd.Series([BIG + 1, None], dtype=object), (BIG + 1, None)),
        (pd.MultiIndex.from_tuples([(BIG + 1, 0.5), (BIG, 0.5)]), ((BIG + 1, 0.5), (BIG, 0.5))),
        (pl.Series([2**100 + 1, 2**100], dtype=pl.Int128), (2**100 + 1, 2**100)),
        (pa.array([BIG + 1, BIG]), (BIG + 1, BIG)),
        ([BIG + 1, 0.5], (BIG + 1, 0.5)),
        ([True, None], (True, None)),
    ],
)
def test_ids_never_pass_through_floats(ids, expected):
    model = KCenter(2)
    model.insert_many(ids, POINTS[:2])
    assert repr(model.items()[0]) == repr(expected)


@pytest.mark.parametrize("column", [np.array, pd.Series, pd.array, pl.Series, pa.array])
def test_a_mask_is_not_read_as_the_ids_0_and_1(column):
    model = KCenter(2)
    model.insert_many(range(3), POINTS[:3])
    with pytest.raises(TypeError, match=r"booleans.*ids\[mask\]"):
        model.delete_many(column([False, False, True]), missing_ok=True)
    assert len(model) == 3


Pair = collections.namedtuple("Pair", "a b")
SIGNS = list(itertools.product([-1, -2], repeat=11))
COLLIDING = {
    "integers": lambda i: i * MERSENNE,
    "tuples": lambda i: ("van", (i * MERSENNE,)),
    "small integers in tuples": SIGNS.__getitem__,
    "named tuples": lambda i: Pair(i * MERSENNE, 0),
    "frozen sets": lambda i: frozenset([i * MERSENNE]),
    "uuids": lambda i: uuid.UUID(int=i * MERSENNE),
    "decimals": lambda i: Decimal(i * MERSENNE),
    "fractions": lambda i: Fraction(2 * i * MERSENNE + 1, 2),
}


@pytest.mark.parametrize("make", COLLIDING.values(), ids=COLLIDING)
def test_ids_that_share_a_hash_are_spread_over_the_tables(make):
    ids = [make(i) for i in range(2000)]
    assert len(set(map(hash, ids))) == 1
    model = KCenter(2)
    model.bootstrap(ids[:1000], POINTS[:1000], centers=[])
    model.insert_many(ids[1000:], POINTS[1000:])
    links = model._scheduler.live.id_table.entries
    assert len({links[slot].key for slot in range(2000)}) > 1990
    model.delete_many(ids[::2])
    assert [point_id in model for point_id in ids] == [False, True] * 1000


@pytest.mark.parametrize(
    "equals",
    [
        [1, 1.0, True, np.True_, np.float32(1), Decimal("1.00"), Fraction(1), 1 + 0j],
        [1, enum.IntEnum("Kind", "van").van],
        [-1, -1.0, Decimal(-1)],
        [0, -0.0, Decimal("0e99")],
        [2**63, float(2**63), np.uint64(2**63), Decimal(2**63)],
        [-(10**22), -1e22, Decimal("-1e22"), Fraction(-(10**22))],
        [-0.375, Decimal("-0.375"), Fraction(-3, 8), np.float16(-0.375)],
        [math.inf, Decimal("Infinity"), np.float32("inf")],
        [1.5 + 2j, np.complex64(1.5 + 2j)],
        [(2**70, "a"), Pair(float(2**70), np.str_("a"))],
        [frozenset([1, 2**70, "a"]), frozenset(["a", float(2**70), True])],
        [Decimal("1e999999999"), Decimal("10e999999998")],
    ],
)
def test_equal_ids_are_one_id_whatever_their_types(equals):
    assert len(set(map(id_hash, equals))) == 1
    model = KCenter(1)
    model.insert(equals[0], (0, 0))
    for other in equals:
        with pytest.raises(DuplicateId):
            model.insert_many([other], [(0, 0)])


@pytest.mark.parametrize(
    "mask", [[False, False, True], (np.True_,), np.array([True], object), [True] * 3]
)
def test_a_plain_mask_does_not_reach_the_ids_0_and_1(mask):
    model = KCenter(2)
    model.insert_many([0, 1.0, 2], POINTS[:3])
    for call in (
        lambda: model.delete_many(mask, missing_ok=True),
        lambda: model.delete_many(iter(mask), missing_ok=True),
        lambda: model.upsert_many(mask, POINTS[5:][: len(mask)]),
        lambda: model.points_of(mask),
        lambda: model.assign_ids(mask),
    ):
        with pytest.raises(TypeError, match=r"booleans.*live id (0|1\.0);.*ids\[mask\]"):
            call()
    assert np.array_equal(model.items()[1], POINTS[:3])


def test_booleans_can_still_be_ids():
    model = KCenter(2)
    model.insert_many([True, 5], POINTS[:2])
    assert model.delete_many([False, False, True], missing_ok=True).updates == 1
    assert model.items()[0] == (5,)


DAYS = [dt.date(2024, 1, 30), dt.date(2024, 1, 31)]
TIMES = [dt.datetime(2024, 1, 30, 12), dt.datetime(2024, 1, 31, 12, 0, 0, 5)]
ZONED = [time.replace(tzinfo=zoneinfo.ZoneInfo("Europe/Oslo")) for time in TIMES]
SPANS = [dt.timedelta(days=1), dt.timedelta(seconds=1)]
COLUMNS = [pa.array, lambda values: pa.chunked_array([values]), pl.Series, pd.Series, pd.Index]


@pytest.mark.parametrize("values", [DAYS, TIMES, ZONED, SPANS])
@pytest.mark.parametrize("column", COLUMNS)
def test_a_columns_own_dates_are_its_ids(column, values):
    model, ids = KCenter(2), column(values)
    model.insert_many(ids, POINTS[:2])
    assert not any(isinstance(one, np.generic) for one in model.items()[0])
    for value in values:
        assert value in model
        assert model.upsert(value, (0, 0)).updates == 2
    assert model.delete_many(ids).updates == 2


@pytest.mark.parametrize("column", [pa.array, pl.Series, pd.Series])
def test_times_stay_distinct_to_the_nanosecond(column):
    model, ids = KCenter(2), column(np.array([10**18, 10**18 + 1, 10**18 + 2], "datetime64[ns]"))
    model.insert_many(ids, POINTS[:3])
    assert model.delete_many(ids).updates == 3


@pytest.mark.parametrize("column", [pa.array, pl.Series, pd.Series])
def test_the_hour_that_autumn_repeats_gives_two_ids(column):
    first = dt.datetime(2021, 10, 31, 0, 30, tzinfo=dt.UTC)
    times = pa.array([first, first + dt.timedelta(hours=1)], pa.timestamp("us", "Europe/Oslo"))
    model, ids = KCenter(2), times.to_pandas() if column is pd.Series else column(times)
    model.insert_many(ids, POINTS[:2])
    assert model.delete_many(ids).updates == 2


@pytest.mark.parametrize("values", [DAYS, ZONED])
def test_a_column_still_finds_the_ids_that_were_saved_as_numpy_dates(values, tmp_path):
    model, ids = KCenter(2), pl.Series(values)
    model.insert_many(np.asarray(ids), POINTS[:2])
    model.save(tmp_path / "saved")
    assert KCenter.load(tmp_path / "saved").upsert_many(ids, POINTS[:2]).updates == 4
