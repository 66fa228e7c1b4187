"""Files of each format version, and the options that a file keeps."""

import contextlib
import datetime as dt
import json
import shutil
import sqlite3
import uuid
import zlib
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from kcactors import InvalidPoint, KCenter, OptionMismatch, StorageError
from kcactors.storage import StateLog, read_file
from tests.storage.folders import FIXTURES, contents, ids_at_start, insertions, opened


def rewrite_options(path, change):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        (text,) = database.execute("SELECT value FROM meta WHERE name = 'options'").fetchone()
        text = json.dumps(change(json.loads(text)))
        database.execute(
            "REPLACE INTO meta VALUES ('options',?,?)", (text, zlib.crc32(text.encode()))
        )


def test_a_folder_of_a_killed_server_of_release_0_1_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "version-1-killed", tmp_path / "state")
    before = contents(folder)
    loaded = read_file(folder / "state.sqlite", {})
    assert contents(folder) == before
    states = [loaded]
    for _ in range(2):  # Before the upgrade, and after it.
        log, start = StateLog.open(folder, {})
        log.close()
        states.append(start)
    for saved_state in states:
        assert list(saved_state.ids) == ["a", ("c", 1), 7]
        assert saved_state.points.tolist() == [[0, 0], [9, 0], [9, 1]]
        assert (list(saved_state.times), saved_state.clock) == ([1, 3, 4], 4)
        assert saved_state.centers == [("c", 1), "a"]
        assert (saved_state.options.k, saved_state.options.max_age) == (2, 100)
        assert saved_state.options == loaded.options
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


def test_the_file_of_version_2_still_opens():
    saved = read_file(FIXTURES / "version-2.sqlite", {})
    assert list(saved.ids) == [
        uuid.UUID(int=1),
        ("day", dt.date(2020, 1, 1)),
        dt.datetime(2021, 10, 31, 2, 30, tzinfo=ZoneInfo("Europe/Oslo"), fold=1),
        pd.Timestamp("2020-01-02 00:00:00.000000001+01:00"),
        np.datetime64("2020-01-03T04", "h"),
    ]
    assert saved.points.tolist() == [[0, 0], [1, 0], [2, 0], [3, 0], [40, 0]]
    assert (list(saved.times), saved.clock, saved.columns) == ([1, 2, 3, 4, 5], 5, ("x", "y"))
    options = saved.options
    assert (options.dimension, options.max_jump, options.max_evictions) == (2, 30, 4)
    assert (options.fixed.ids, options.fixed.columns) == (("depot", b"\xff"), ("x", "y"))
    assert options.fixed.points.tolist() == [[0.1, 5], [-7, 0]]
    assert options.outliers == 0.25
    loaded = KCenter.load(FIXTURES / "version-2.sqlite")
    assert loaded.solution().ids == (*options.fixed.ids, *saved.centers)
    assert saved.centers


def test_the_names_of_the_columns_are_saved(tmp_path):
    model = KCenter(2)
    model.insert_many(["east", "north"], pd.DataFrame({"x": [9, 0], "y": [0, 9]}))
    model.save(tmp_path / "model")
    loaded = KCenter.load(tmp_path / "model")
    (label,) = loaded.assign(pd.DataFrame({"y": [0], "x": [8]})).labels
    assert loaded.solution().ids[label] == "east"


def test_the_limits_of_the_clock_are_kept_or_replaced(tmp_path):
    model = KCenter(2, max_age=10, max_jump=50, max_evictions=1)
    model.insert_many(["a", "b", "c"], np.eye(3), [0, 1, 2])
    model.save(tmp_path / "model")
    kept = KCenter.load(tmp_path / "model")
    with pytest.raises(InvalidPoint, match="max_jump"):
        kept.insert("d", (0, 0, 0), time=100)
    assert kept.insert("d", (0, 0, 0), time=40).evicted == ("a",)
    replaced = KCenter.load(tmp_path / "model", max_jump=500, max_evictions=2)
    assert replaced.insert("d", (0, 0, 0), time=100).evicted == ("a", "b")


@pytest.mark.parametrize("settled_by", ["the first start", "a later start", "a point"])
def test_a_given_dimension_must_agree_with_the_settled_one(tmp_path, settled_by):
    with opened(tmp_path, dimension=2 if settled_by == "the first start" else None) as log:
        log.commit(insertions([0] if settled_by == "a point" else []))
    opened(tmp_path, dimension=2 if settled_by == "a later start" else None).close()
    with pytest.raises(OptionMismatch, match=r"dimension=3 contradicts.*dimension=2"):
        opened(tmp_path, dimension=3)
    for given in ({}, {"dimension": 2}):
        with pytest.raises(InvalidPoint, match="give 2"):
            KCenter.load(tmp_path / "state.sqlite", **given).insert("probe", 0)


def test_an_option_that_a_file_lacks_takes_its_default(tmp_path):
    opened(tmp_path, dtype="float32", metric="cosine").close()
    rewrite_options(tmp_path / "state.sqlite", lambda _: {"k": 2, "seed": 1})
    options = read_file(tmp_path / "state.sqlite", {}).options
    assert (options.dtype, options.metric, options.window) == ("float64", "euclidean", None)


@pytest.mark.parametrize("news", [{"novel": 1}, {"tuning": {"novel": 1}}, {"metric": "novel"}])
def test_an_unknown_option_is_put_down_to_a_newer_release(tmp_path, news):
    opened(tmp_path).close()
    rewrite_options(tmp_path / "state.sqlite", lambda options: options | news)
    before = contents(tmp_path)
    with pytest.raises(StorageError, match=r"written by a newer release.*'novel'.*upgrade"):
        ids_at_start(tmp_path)
    assert contents(tmp_path) == before
