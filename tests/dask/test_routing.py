import datetime as dt
import enum
import os
import subprocess
import sys
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from kcactors.dask.routing import id_array, route

MANY = 1 << 16


def homes(ids, shards=MANY):
    return route(id_array(ids), shards).tolist()


class Color(enum.IntEnum):
    RED = 1


@pytest.mark.parametrize(
    "equals",
    [
        [1, np.int8(1), np.uint64(1), 1.0, np.float32(1), True, np.True_, Decimal(1), 1 + 0j],
        [1, Color.RED, Fraction(1), np.longdouble(1), np.complex64(1)],
        [-5, np.int16(-5), -5.0],
        [0, -0.0, False],
        [0.5, Fraction(1, 2), Decimal("0.50"), np.float16(0.5)],
        [2**63, np.uint64(2**63), float(2**63)],
        [2**80, float(2**80)],
        [float("inf"), Decimal("inf"), np.float32("inf")],
        [np.datetime64("2020-01-01T12", "ns"), dt.datetime(2020, 1, 1, 12)],
        ["é\ud800", np.str_("é\ud800")],
        [(1, ("a", None)), (1.0, (np.str_("a"), None)), (np.int64(1), ("a", None))],
        [frozenset([1, "a", 9]), frozenset([9.0, "a", True])],
        [
            dt.datetime(2020, 1, 1, 12, tzinfo=dt.UTC),
            dt.datetime(2020, 1, 1, 14, tzinfo=dt.timezone(dt.timedelta(hours=2))),
        ],
    ],
)
def test_equal_ids_share_a_shard_alone_or_in_company(equals):
    alone = [homes([value])[0] for value in equals]
    assert set(alone) == set(homes([*equals, "company"])[:-1]) == {alone[0]}


@pytest.mark.parametrize("dtype", ["int8", "int64", ">i4", "float64", "object"])
def test_arrays_go_where_their_items_do(dtype):
    values = range(-100, 100)
    assert homes(np.array(values, dtype)) == homes(values) == homes([*values, "x"])[:-1]


def test_the_hash_of_stored_shards_never_changes():
    ids = [1, -1, 2**70 + 3, "oslo", b"oslo", 0.25, ("a", 2), uuid.UUID(int=7), dt.date(2020, 1, 1)]
    assert homes(ids) == [1509, 48507, 10480, 65229, 65229, 44335, 12875, 61765, 41923]


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_another_process_agrees():
    ids = ["oslo", ("a", b"b", None), frozenset("xyz"), uuid.UUID(int=2**100), dt.date(2020, 1, 1)]
    ids += [dt.datetime(2020, 1, 1, 12), dt.datetime(2020, 1, 1, 12, tzinfo=dt.UTC)]
    code = (
        "import datetime; from uuid import UUID; from kcactors.dask.routing import *; "
        f"print(route(id_array({ids}), {MANY}).tolist())"
    )
    other = run_python(code, PYTHONHASHSEED="12345", TZ="Asia/Tokyo")
    assert other.stdout.strip() == str(homes(ids))


@pytest.mark.parametrize(
    "make", [lambda n: 8 * n, lambda n: n << 40, "p{}".format, lambda n: (n % 90, n // 90)]
)
def test_regular_ids_spread_evenly(make):
    counts = np.bincount(homes([make(n) for n in range(8000)], 8), minlength=8)
    assert counts.min() > 880
    assert counts.max() < 1120


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        (object(), TypeError, "same in every process"),
        ((1, len), TypeError, "same in every process"),
        ([1], TypeError, "not hashable"),
        (float("nan"), ValueError, "equals nothing"),
        (Decimal("1e999999999"), ValueError, "too many digits"),
    ],
)
def test_ids_without_a_stable_hash_are_refused(bad, error, words):
    with pytest.raises(error, match=words):
        homes([1, bad])


def test_a_missing_extra_is_named():
    code = "import sys; sys.modules['distributed'] = None; import kcactors; kcactors.dask"
    assert "pip install '.[dask]'" in run_python(code).stderr
