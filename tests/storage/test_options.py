"""Fixed centers and outliers in files, and `reconfigure` in a state folder."""

import collections
import datetime as dt
import enum
import math
import uuid

import numpy as np
import pandas as pd
import pytest

from kcactors import KCenter, NotStorable, OptionMismatch, StorageError
from kcactors.inputs.proposals import Deletions, Insertions, Reconfiguration
from kcactors.runtime import durability
from kcactors.runtime.inner import InnerKCenter
from kcactors.storage import StateLog, layout, read_file

POINTS = np.random.default_rng(0).normal(size=(300, 2))
IDS = [-1, 2**2000, "\ud800", b"\0", 0.5, None, ("a", True), uuid.UUID(int=1), dt.date(2020, 1, 1)]
IDS += [dt.datetime(2020, 1, 2), pd.Timestamp("2020-01-03"), np.datetime64("2020-01-04T05", "h")]
XY, YX = collections.namedtuple("XY", "x y"), collections.namedtuple("YX", "y x")


@pytest.mark.parametrize(("dtype", "outliers"), [("float64", 7), ("float32", 0.05)])
@pytest.mark.parametrize("count", [0, 300])
def test_fixed_centers_and_outliers_come_back(tmp_path, dtype, outliers, count):
    fixed = dict(zip(IDS, POINTS[: len(IDS)] / 3, strict=True))
    model = KCenter(4, fixed=fixed, outliers=outliers, dtype=dtype, seed=1)
    model.insert_many(range(count), POINTS[:count])
    model.save(tmp_path / "model")
    assert tuple(read_file(tmp_path / "model", {}).centers) == model.solution().ids[len(IDS) :]
    for given in ({}, {"fixed": dict(reversed(fixed.items())), "outliers": outliers}):
        loaded = KCenter.load(tmp_path / "model", **given)
        solution = loaded.solution()
        assert list(map(type, solution.ids[: len(IDS)])) == list(map(type, IDS))
        assert solution.points.dtype == dtype
        assert np.array_equal(solution.points, model.solution().points)
        assert loaded.clusters() == model.clusters()
    assert (loaded.clusters().labels == -1).sum() == (count and {7: 7, 0.05: 15}[outliers])


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ({"fixed": {"a": (0, 1)}}, "the fixed center 'b' as well"),
        ({"fixed": {}}, "the fixed center 'a' as well"),
        ({"fixed": {"a": (0, 1), "b": (2, 4)}}, r"the fixed center 'b' at \(2.0, 3.0\)"),
        ({"fixed": {"a": (0, 1), "b": (2, 3), "c": (4, 5)}}, "no fixed center 'c'"),
        ({"fixed": {"a": (0, 1, 0), "b": (2, 3, 0)}}, "the fixed center 'a' at"),
        ({"dimension": 3}, "dimension=2"),
        ({"outliers": 0}, "outliers=2"),
        ({"outliers": 0.1}, "outliers=2"),
    ],
)
def test_what_is_given_at_loading_must_agree(tmp_path, given, stored):
    KCenter(1, fixed={"a": (0, 1), "b": (2, 3)}, outliers=2).save(tmp_path / "model")
    with pytest.raises(OptionMismatch, match=f"which has {stored}.*reconfigure"):
        KCenter.load(tmp_path / "model", **given)


def test_the_names_of_fixed_centers_coordinates_are_kept(tmp_path):
    StateLog.open(tmp_path, {"k": 1, "fixed": {"a": XY(0, 1)}})[0].close()
    loaded = KCenter.load(tmp_path / "state.sqlite", fixed={"a": YX(1, 0)})
    assert loaded.assign([YX(1, 0)]).distances.tolist() == [0]


def by_size(a, b):
    return abs(len(a) - len(b))


def test_fixed_points_of_a_users_metric_are_stored_or_refused(tmp_path):
    fixed = {"set": {1, 2}, "arrays": [np.arange(2)], "nan": (math.nan, "x", b"y")}
    model = KCenter(1, metric=by_size, fixed=fixed)
    model.insert("live", "a long text")
    model.save(tmp_path / "model")
    loaded = KCenter.load(tmp_path / "model", metric=by_size, fixed=fixed)
    assert repr(loaded.solution().points) == repr((*fixed.values(), "a long text"))
    with pytest.raises(OptionMismatch, match="'set' at"):
        KCenter.load(tmp_path / "model", metric=by_size, fixed=fixed | {"set": {1, 3}})
    for unstorable in ({enum.Enum("Kind", "depot").depot: "x"}, {"a": range(3)}):
        with pytest.raises(NotStorable, match="among the fixed centers"):
            KCenter(1, metric=by_size, fixed=unstorable).save(tmp_path / "other")
        with pytest.raises(NotStorable, match="among the fixed centers"):
            StateLog.open(tmp_path / "folder", {"k": 1, "metric": by_size, "fixed": unstorable})
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


class Recorded:
    """An engine with a state folder, driven as the server drives it."""

    def __init__(self, folder, **given):
        self.path = folder / "state.sqlite"
        self.log, saved = StateLog.open(folder, given)
        self.engine = InnerKCenter.restore(saved)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.log.close()

    def submit(self, *group, named=()):
        for proposal in group:
            plan = self.engine.prepare(proposal)
            durability.record(self.log, plan)
            self.engine.commit(plan)
        return read_file(self.path, {})

    def reconfigure(self, **changes):
        return self.submit(Reconfiguration(changes), named=changes)


def test_a_folder_follows_the_axes_and_the_clock_through_reconfigure(tmp_path):
    with Recorded(tmp_path, k=2, max_age=10, max_jump=50) as folder:
        folder.submit(Insertions([1, 2], [XY(0, 0), XY(1, 1)], [0, 5]))
        saved = folder.reconfigure(max_age=3)
        assert (list(saved.ids), saved.options.max_age, saved.clock) == ([2], 3, 5)
        saved = folder.reconfigure(max_age=None)
        assert (saved.times, saved.options.max_jump, saved.clock) == (None, None, -math.inf)
        assert (saved.dimension, saved.columns) == (2, ("x", "y"))
        saved = folder.submit(Deletions([2]), Reconfiguration({"dimension": 3, "max_age": 7}))
        assert (saved.dimension, saved.columns, saved.options.max_age) == (3, None, 7)
        saved = folder.submit(Insertions([3], [(1, 2, 3)], [-100]))
        assert (saved.points.tolist(), list(saved.times), saved.clock) == (
            [[1, 2, 3]],
            [-100],
            -100,
        )
        saved = folder.submit(Deletions([3]), Reconfiguration({"dimension": None}))
        assert (saved.dimension, saved.options.dimension) == (None, None)
        saved = folder.submit(Insertions([4], [YX(4, 5)], [0]))
        assert (saved.points.tolist(), saved.columns) == ([[4, 5]], ("y", "x"))


def test_a_value_for_one_run_is_stored_only_if_reconfigure_names_it(tmp_path):
    def limits(saved):
        return saved.options.max_jump, saved.options.max_evictions, saved.options.work_budget

    StateLog.open(tmp_path, {"k": 2, "max_age": 10, "max_jump": 50})[0].close()
    with Recorded(tmp_path, max_jump=60, max_evictions=3, work_budget=10**9) as folder:
        assert limits(folder.reconfigure(k=3)) == (50, None, None)
        assert limits(folder.reconfigure(max_evictions=3)) == (50, 3, None)
        assert limits(folder.reconfigure(k=4)) == (50, 3, None)
        assert limits(folder.engine) == (60, 3, 10**9)
        assert limits(folder.reconfigure(max_age=None)) == (None, None, None)


def test_new_options_and_their_evictions_are_one_transaction(tmp_path, monkeypatch):
    def fail(*_):
        raise StorageError("the options were not written")

    with Recorded(tmp_path, k=5, seed=0) as folder:
        folder.submit(Insertions(range(20), POINTS[:20]))
        folder.log.store_centers(centers := folder.engine.centers.chosen_ids)
        with monkeypatch.context() as patch:
            patch.setattr(layout, "put_options", fail)
            with pytest.raises(StorageError, match="not written"):
                folder.reconfigure(window=3)
        saved = folder.reconfigure(k=2)
        assert (list(saved.ids), saved.options.window) == (list(range(20)), None)
    # The five centers are still stored, as after a kill just behind that commit.
    assert set(KCenter.load(folder.path).solution().ids) < set(centers)
