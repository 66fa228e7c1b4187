"""Ids that JSON has no type for, and ids that share a hash."""

import datetime as dt
import json
import sys
import uuid
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from kcactors import KCenter, NotStorable, StorageError
from kcactors.storage import StateLog, check_id
from kcactors.storage.values import decode_id, id_text
from tests.storage.folders import deletions, insertion, opened

OSLO = ZoneInfo("Europe/Oslo")
REPEATED = dt.datetime(2021, 10, 31, 2, 30)  # Oslo's clocks showed this time twice.
IDS = [
    uuid.UUID(int=2**127 + 5),
    dt.date(2020, 2, 29),
    dt.datetime.max,
    dt.datetime(2020, 1, 2, 3, 4, 5, 6),
    dt.datetime(2020, 1, 3, tzinfo=dt.UTC),
    dt.datetime(2020, 1, 4, tzinfo=dt.timezone(-dt.timedelta(hours=3, seconds=1))),
    dt.datetime(2020, 1, 5, tzinfo=tz.gettz("Asia/Tokyo")),
    REPEATED.replace(tzinfo=OSLO),
    (1, REPEATED.replace(tzinfo=OSLO, fold=1)),
    dt.datetime(2021, 3, 28, 2, 30, tzinfo=OSLO),  # Oslo's clocks skipped this one.
    pd.Timestamp("2020-01-06"),
    pd.Timestamp("2020-01-07 00:00:00.000000001"),
    pd.Timestamp("2020-01-08 00:00:00.000000001", tz="Europe/Oslo"),
    pd.Timestamp("2020-01-09 00:00+05:30"),
    (2, pd.Timestamp("2021-10-31 01:30Z").tz_convert(OSLO)),
    np.datetime64("2020-01"),
    np.datetime64("2020-01-10"),
    np.datetime64("2020-01-11T00:00:00.000000001"),
    ("sensor", (uuid.UUID(int=1), dt.date.min), np.datetime64("1066-10-14T09", "h")),
]


def described(value):
    if type(value) is tuple:
        return tuple(map(described, value))
    offset = value.utcoffset() if isinstance(value, dt.datetime) else None
    return type(value), value, hash(value), offset


def test_uuids_and_times_come_back_equal_and_can_be_found(tmp_path):
    model = KCenter(len(IDS))
    model.insert_many(IDS, [(i, 0) for i in range(len(IDS))])
    model.save(tmp_path / "state.sqlite")
    loaded = KCenter.load(tmp_path / "state.sqlite")
    assert described(loaded.items()[0]) == described(tuple(IDS))
    assert loaded.solution().ids == model.solution().ids
    loaded.delete_many(IDS)
    assert len(loaded) == 0
    with StateLog.open(tmp_path, {})[0] as log:
        log.commit(deletions(IDS[1:]))
    assert KCenter.load(tmp_path / "state.sqlite").items()[0] == (IDS[0],)


@pytest.mark.parametrize(
    ("point_id", "complaint"),
    [
        (REPEATED.replace(tzinfo=tz.gettz("Europe/Oslo")), "convert it to UTC"),
        (np.datetime64("NaT", "s"), "NaT"),
        (pd.NaT, "NaT"),
        (pd.Timestamp(np.datetime64("20000-01-01", "s")), "years"),
        (np.datetime64(1, "ps"), "unit"),
        (float("nan"), "NaN"),
    ],
)
def test_an_id_that_would_not_be_found_again_is_refused(point_id, complaint):
    with pytest.raises(NotStorable, match=complaint):
        check_id(point_id)


@pytest.mark.parametrize(
    "data",
    [
        {"uuid": "x"},
        {"uuid": 1},
        {"date": "2020-13-01"},
        {"datetime": "2020-01-01"},
        {"datetime": ["2020-01-01T00:00:00+00:00", "../x", 0]},
        {"datetime64": [2**70, "s"]},
        {"datetime64": [-(2**63), "s"]},
        {"datetime64": [1, "0s"]},
        {"timestamp": [1, "s", None, "x"]},
        {"timestamp": [2**62, "s", None, None]},
        {"timestamp": [1, "s", None, 1e300]},
        {"timestamp": [2**62, "s", "Europe/Oslo", 0]},
    ],
)
def test_malformed_json_is_a_value_error(data):
    with pytest.raises(ValueError, match=r"."):
        decode_id(data)


def test_a_zone_that_the_machine_lacks_becomes_its_offset():
    original = dt.datetime(2020, 7, 1, tzinfo=OSLO)
    assert decode_id(json.loads(id_text(original).replace("Oslo", "Nowhere"))) == original


def test_without_pandas_a_timestamp_becomes_an_equal_value_if_there_is_one(tmp_path, monkeypatch):
    originals = [pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-01", tz=OSLO), pd.Timestamp(1)]
    texts = list(map(id_text, originals))
    with opened(tmp_path) as log:
        log.commit([insertion(pd.Timestamp(1, tz="UTC"), (0, 0))])
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pandas", None)
        restored = [decode_id(json.loads(text)) for text in texts]
        with pytest.raises(StorageError, match=r"holds the Timestamp.*install pandas"):
            opened(tmp_path)
    assert list(map(type, restored)) == [dt.datetime, dt.datetime, np.datetime64]
    assert restored == originals


def test_ids_that_share_a_hash_take_linear_time(tmp_path, monkeypatch):
    comparisons, equal = [], uuid.UUID.__eq__
    monkeypatch.setattr(uuid.UUID, "__eq__", lambda a, b: comparisons.append(1) or equal(a, b))

    def comparisons_per_id(count):
        comparisons.clear()
        ids = [uuid.UUID(int=i * sys.hash_info.modulus) for i in range(count)]
        with opened(tmp_path) as log:
            log.commit(insertion(point_id, (0, 0)) for point_id in ids)
            log.store_centers(ids)
        with opened(tmp_path) as log:
            log.commit(deletions(ids))
        return len(comparisons) / count

    assert comparisons_per_id(1536) < 1.5 * comparisons_per_id(384)
