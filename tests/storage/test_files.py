import collections
import contextlib
import enum
import math
import os
import sqlite3
import threading
from pathlib import Path

import numpy as np
import pytest
import trio

import kcactors
from kcactors import KCenter, NotStorable, OptionMismatch, StorageError, Tuning
from kcactors.storage import layout, read_file
from tests.support import truth

POINTS = np.random.default_rng(0).uniform(-80, 80, (3000, 2))
IDS = [
    *(7, -(2**63) - 1, 10**5000, "7", "", "é\n\0'); DROP TABLE points; --", "\ud83d\ude00", "😀"),
    *(b"7", 7.5, 2.0, -0.0, math.inf, True, None, (), (7, ("a", b"\xff", None), 1.0)),
]


def typed(value):
    if type(value) is tuple:
        return tuple(map(typed, value))
    return type(value), value.hex() if type(value) is float else value


def jaccard(a, b):
    return 1 - len(a & b) / len(a | b)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a model?#%20.sqlite"


@pytest.fixture
def saved(path):
    model = KCenter(5, seed=1)
    model.insert_many(range(300), POINTS[:300])
    model.save(path)
    return path


def alter(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(statement)


def folder_contents(path):
    return {file.name: file.read_bytes() for file in path.parent.iterdir()}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "haversine", "dtype": "float32", "seed": -(2**200)},
        {"metric": "manhattan", "tuning": Tuning(polish=0.2, max_swaps=None)},
    ],
)
def test_a_loaded_engine_has_the_same_points_centers_and_options(path, options):
    model = KCenter(8, **{"window": 2000, "seed": 3} | options)
    model.insert_many(range(3000), POINTS)
    model.upsert(1000, POINTS[1000])
    model.save(path)
    loaded = KCenter.load(path)
    order = [*range(1001, 3000), 1000]
    ids, points = loaded.items()
    assert list(ids) == order
    assert points.dtype == options.get("dtype", "float64")
    assert np.array_equal(points, POINTS[order].astype(points.dtype))
    solution = loaded.solution()
    assert solution.ids == model.solution().ids
    radius = truth.radius(points, solution.points, options.get("metric", "euclidean"))
    assert solution.lower_bound <= radius <= solution.upper_bound
    assert loaded._scheduler.options == model._scheduler.options
    assert loaded.insert("new", (0, 0)).evicted == (1001,)


def test_ids_keep_their_types(path):
    model = KCenter(len(IDS))
    model.insert_many(IDS, POINTS[: len(IDS)])
    model.save(path)
    loaded = KCenter.load(path)
    assert typed(loaded.items()[0]) == typed(tuple(IDS))
    assert typed(loaded.solution().ids) == typed(model.solution().ids)


def test_times_and_the_clock_are_kept(path):
    model = KCenter(2, max_age=10)
    model.insert_many(list("abcd"), POINTS[:4], [3, 1, 2, 9])
    assert model.expire(12.5, limit=1).evicted == ("b",)
    model.save(path)
    loaded = KCenter.load(path)
    assert loaded.items()[0] == ("a", "c", "d")
    assert loaded.insert("late", (0, 0), time=2.4).evicted == ("c", "late")
    assert loaded.expire(13).evicted == ("a",)


def test_an_emptied_engine_keeps_its_dimension(path):
    model = KCenter(2)
    model.save(path)
    assert KCenter.load(path).insert(1, (1, 2, 3)).added == (1,)
    model.insert(1, (1, 2))
    model.delete(1)
    model.save(path)
    loaded = KCenter.load(path)
    assert loaded.items()[1].shape == (0, 2)
    with pytest.raises(kcactors.InvalidPoint, match="give 2"):
        loaded.insert(1, (1, 2, 3))


def test_a_users_metric_must_be_given_again(path):
    points = [frozenset("abc"), frozenset("abd"), frozenset("xyz")]
    model = KCenter(2, metric=jaccard)
    model.insert_many(range(3), points)
    model.save(path)
    with pytest.raises(OptionMismatch, match="metric="):
        KCenter.load(path)
    with pytest.raises(OptionMismatch, match="a function"):
        KCenter.load(path, metric="euclidean")
    loaded = KCenter.load(path, metric=jaccard)
    assert loaded.items() == ((0, 1, 2), tuple(points))
    assert loaded.audit() == 0.5


def test_a_users_points_keep_their_types(path):
    points = ["word", [1, (2, 3)], {"a": {1}, (1,): b"x"}, 1 + 2j, np.eye(2, dtype="i2")]
    model = KCenter(2, metric=lambda a, b: float(a is not b))
    model.insert_many(range(5), points)
    model.save(path)
    loaded = KCenter.load(path, metric=lambda a, b: float(a is not b))
    assert repr(loaded.items()[1]) == repr(tuple(points))
    model.insert("odd", Path("somewhere"))
    with pytest.raises(NotStorable, match=r"point 'odd'.*Path"):
        model.save(path)


@pytest.mark.parametrize(
    ("point_id", "named"),
    [
        (frozenset([1]), "frozenset"),
        ((1, range(2)), "range"),
        (enum.IntEnum("Colour", "RED")(1), "Colour"),
        (collections.namedtuple("Pair", "a b")(1, 2), "Pair"),
    ],
)
def test_an_id_that_cannot_be_stored_is_refused_and_the_old_file_stays(saved, point_id, named):
    before = folder_contents(saved)
    model = KCenter(2)
    model.insert_many(["fine", point_id], POINTS[:2])
    with pytest.raises(NotStorable, match=named):
        model.save(saved)
    assert folder_contents(saved) == before


def test_a_failing_disk_leaves_the_old_file_whole(saved, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    before = folder_contents(saved)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*a model"):
        KCenter(2).save(saved)
    assert folder_contents(saved) == before


def test_saving_keeps_a_files_permissions_and_links(saved):
    saved.chmod(0o600)
    link = saved.with_name("link")
    link.symlink_to(saved)
    KCenter(2).save(link)
    assert link.is_symlink()
    assert saved.stat().st_mode & 0o777 == 0o600
    assert len(KCenter.load(saved)) == 0


def test_a_missing_path_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        KCenter.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="absent"):
        KCenter(2).save(tmp_path / "absent" / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda path: path.write_bytes(b""), "not a kcactors file"),
        (lambda path: path.write_text("x,y\n1,2\n" * 50), "not a kcactors file"),
        (lambda path: alter(path, "PRAGMA application_id = 0"), "not a kcactors file"),
        (lambda path: alter(path, "PRAGMA user_version = 3"), "newer release.*version 3"),
        (lambda path: os.truncate(path, path.stat().st_size - 4096), "damaged"),
        (lambda path: alter(path, "DELETE FROM points WHERE arrival = 9"), "299 of its 300"),
        (lambda path: alter(path, "UPDATE points SET id = '\"x\"' WHERE arrival = 9"), "row 9"),
        (lambda path: alter(path, "DELETE FROM meta WHERE name = 'options'"), "options"),
        (lambda path: alter(path, "CREATE VIEW extra AS SELECT 1"), "tables"),
    ],
)
def test_a_bad_file_is_refused_and_not_touched(saved, spoil, complaint):
    spoil(saved)
    before = folder_contents(saved)
    with pytest.raises(StorageError, match=complaint):
        KCenter.load(saved)
    assert folder_contents(saved) == before


def test_a_flipped_bit_is_noticed_or_harmless(saved):
    original, rng, noticed = saved.read_bytes(), np.random.default_rng(0), 0
    for _ in range(200):
        content = bytearray(original)
        content[rng.integers(len(content))] ^= 1 << rng.integers(8)
        saved.write_bytes(content)
        try:
            saved_state = read_file(saved, {})
        except StorageError:
            noticed += 1
        else:
            assert list(saved_state.ids) == list(range(300))
            assert np.array_equal(saved_state.points, POINTS[:300])
    assert noticed > 40


def test_a_budget_may_differ_from_the_saved_one_but_a_window_may_not(saved):
    assert KCenter.load(saved, seed=1, work_budget=10**9).stats().work_budget == 10**9
    with pytest.raises(OptionMismatch, match=r"window=5 contradicts.*window=None"):
        KCenter.load(saved, window=5)


def test_the_file_of_version_1_still_opens():
    model = KCenter.load(Path(__file__).with_name("version-1.sqlite"))
    ids, points = model.items()
    assert typed(ids) == typed(("oslo", 2**70, b"\x00", 1.5, None, ("rome", 1, True)))
    assert points.tolist() == [[60, 10.75], [0, 0], [0, 1], [-33.5, 151], [0.5, 0], [42, 12.5]]
    assert model.solution().ids == ("oslo", 1.5, 2**70)
    options = model._scheduler.options
    assert (options.k, options.metric, options.dtype) == (3, "haversine", "float32")
    assert (options.window, options.max_age, options.seed) == (100, 60, 7)
    assert options.tuning.polish == 0.2
    assert model.expire(61.5).evicted == ("oslo", 2**70)


async def test_an_async_save_is_one_moment_and_updates_go_on_while_it_is_written(path, monkeypatch):
    began, may_finish, write = threading.Event(), threading.Event(), layout.write_state

    def held(*arguments):
        began.set()
        may_finish.wait()
        write(*arguments)

    monkeypatch.setattr(layout, "write_state", held)
    async with kcactors.open_engine(5, max_age=1000) as engine, trio.open_nursery() as nursery:
        await engine.insert_many(range(3000), POINTS, np.arange(3000) / 10)
        nursery.start_soon(engine.save, path)
        try:
            await trio.to_thread.run_sync(began.wait)
            await engine.delete_many(range(100))
        finally:
            may_finish.set()
    async with kcactors.open_engine(restore=path) as engine:
        assert len(engine) == 3000
        assert (await engine.expire(1000.15)).evicted == (0, 1)


async def test_opening_needs_k_or_a_file_that_agrees(saved):
    with pytest.raises(TypeError, match="needs k"):
        await kcactors.open_engine().__aenter__()
    with pytest.raises(OptionMismatch, match="k=6"):
        await kcactors.open_engine(6, restore=saved).__aenter__()
