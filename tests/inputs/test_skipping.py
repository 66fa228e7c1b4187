"""`errors="skip"`, and the row that an `InvalidPoint` names, against single calls."""

import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import kcactors
from kcactors import Delete, Insert, InvalidPoint, KCenter

pytestmark = pytest.mark.bounds_checked
OPTIONS = {"metric": "haversine", "max_age": 300, "max_jump": 50, "fixed": {"depot": (0, 0)}}


def spoiled_batch(seed, count=700):
    random = np.random.default_rng(seed)
    ids, times = list(range(count)), list(range(count))
    points = random.uniform(-80, 80, (count, 2)).tolist()
    faults = [
        *((points, bad) for bad in ([91, 181], [math.nan, 0], [1, 2, 3], ["a", "b"], None, [])),
        *((times, bad) for bad in (1e6, math.inf, None, "noon")),
        *((ids, bad) for bad in ("depot", math.nan, [1], 0, 0, 650)),
    ]
    for row in random.choice(np.arange(1, count), 60, replace=False):
        column, bad = faults[random.integers(len(faults))]
        column[row] = bad
    return ids, points, times


def one_by_one(method, ids, points, times):
    """The engine after the good rows alone, and the bad rows' numbers and messages."""
    model, refused = KCenter(5, seed=0, **OPTIONS), []
    for index, row in enumerate(zip(ids, points, times, strict=True)):
        try:
            getattr(model, method)(*row)
        except (ValueError, TypeError) as error:
            refused.append((index, str(error)))
    return model, refused


@pytest.mark.parametrize("method", ["insert", "upsert"])
@pytest.mark.parametrize("seed", range(3))
def test_it_gives_what_single_calls_would(method, seed):
    ids, points, times = spoiled_batch(seed)
    expected, refused = one_by_one(method, ids, points, times)
    model = KCenter(5, seed=0, **OPTIONS)
    receipt = getattr(model, f"{method}_many")(ids, points, times, errors="skip")
    assert [(one.index, one.reason) for one in receipt.skipped] == refused
    assert all(one.id is ids[one.index] for one in receipt.skipped)
    assert len(refused) > 40
    assert model.items()[0] == expected.items()[0]
    assert model.solution() == expected.solution()
    assert model.stats().clock == expected.stats().clock


def test_a_skipped_row_moves_no_clock():
    model = KCenter(2, max_age=100)
    rows = ["a", "b", "b"], [[0], [1], [2]], [0, 50, 120]
    assert model.insert_many(*rows, errors="skip").skipped[0].index == 2
    assert (model.items()[0], model.stats().clock) == (("a", "b"), 50)


def test_an_odd_first_row_does_not_settle_the_dimension():
    model = KCenter(2)
    assert len(model.insert_many(["x"], [[math.nan] * 5], errors="skip").skipped) == 1
    receipt = model.insert_many(range(3), [[1, 2, 3], [1, 2], [3, 4]], errors="skip")
    assert ([one.index for one in receipt.skipped], model.items()[0]) == ([0], (1, 2))


@pytest.mark.parametrize("column", [lambda ids: pd.Series(ids, dtype="Int64"), pl.Series, pa.array])
def test_a_missing_id_spoils_only_its_row(column):
    model, big = KCenter(2), 2**60 + 1
    receipt = model.insert_many(column([big, None, 3]), np.eye(3), errors="skip")
    assert ([one.index for one in receipt.skipped], model.items()[0]) == ([1], (big, 3))


def test_a_point_that_a_users_metric_cannot_measure():
    model = KCenter(2, metric=math.dist)
    receipt = model.insert_many(list("abcd"), [(0, 0), (1, 1), "x", (2, 2)], errors="skip")
    assert ([one.id for one in receipt.skipped], len(model)) == (["c"], 3)


def test_a_fault_of_the_whole_batch_is_still_raised():
    model = KCenter(2)
    with pytest.raises(ValueError, match="2 ids came with 1 points"):
        model.insert_many([1, 2], [[0]], errors="skip")
    with pytest.raises(ValueError, match="errors='ignore' is not known"):
        model.insert_many([1], [[0]], errors="ignore")
    assert len(model) == 0


def test_an_invalid_point_names_its_row_and_its_id():
    points, ids = np.zeros((1000, 2)), [f"v{n}" for n in range(1000)]
    points[777] = 91, 181
    good, jump = np.zeros((1000, 2)), np.where(np.arange(1000) == 777, 1e6, 0)
    model = KCenter(2, **OPTIONS)
    for call, expected in [
        (lambda: model.insert_many(ids, points, jump * 0), (777, "v777")),
        (lambda: model.upsert_many(ids, good, jump), (777, "v777")),
        (lambda: model.bootstrap(ids, points, times=jump * 0), (777, "v777")),
        (lambda: model.bootstrap(ids, good, times=jump), (777, "v777")),
        (lambda: model.apply([Delete(0, True), Insert("x", (0, 0), None)]), (1, "x")),
        (lambda: model.insert("x", (91, 0), 0), (None, "x")),
        (lambda: model.assign(points), (777, None)),
        (lambda: kcactors.select(points, 3, metric="haversine"), (777, None)),
    ]:
        with pytest.raises(InvalidPoint) as caught:
            call()
        copy = pickle.loads(pickle.dumps(caught.value))
        assert (caught.value.index, caught.value.id) == (copy.index, copy.id) == expected
    assert len(model) == 0
