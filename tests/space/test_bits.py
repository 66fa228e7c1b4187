"""Jaccard and Hamming distances, against SciPy's."""

import pickle
import sqlite3

import numpy as np
import pytest

from kcactors import InvalidPoint, KCenter, Tuning
from tests.support import inner, truth
from tests.support.witness import SMALL

METRICS = pytest.mark.parametrize("metric", ["jaccard", "hamming"])


def fingerprints(count, dimension, seed=0):
    """Rows of every density, so that some words are empty and others have all their bits set."""
    random = np.random.default_rng(seed)
    return random.random((count, dimension)) < random.choice([0, 0.02, 0.5, 0.98, 1], (count, 1))


@pytest.mark.bounds_checked
@METRICS
@pytest.mark.parametrize("dimension", [1, 9, 64, 65, 200])
def test_distances_and_invariants(metric, dimension):
    points, fixed = fingerprints(500, dimension), {"depot": np.arange(dimension) % 2}
    model = KCenter(6, metric=metric, fixed=fixed, window=200, seed=0, tuning=Tuning(**SMALL))
    model.bootstrap(range(150), points[:150])
    model.insert_many(range(150, 400), points[150:400].astype(np.float32))
    for number in range(400, 500):
        model.insert(number, points[number].astype(int).tolist())
        inner.check_core(model)
    inner.check_summary(model)
    solution, (_, live) = model.solution(), model.items()
    assert live.dtype == solution.points.dtype == np.uint8
    assert np.array_equal(live, points[300:])
    expected = truth.distances(points, solution.points, metric).min(axis=1)
    assert model.assign(points).distances == pytest.approx(expected, abs=1e-12)
    assert solution.lower_bound <= model.audit() <= solution.upper_bound
    assert model.audit() == pytest.approx(expected[300:].max())


def test_two_empty_sets_are_at_one_place():
    model = KCenter(3, metric="tanimoto")
    model.insert_many(["a", "b", "c"], [[0, 0], [0, 0], [0, 1]])
    assert len(model.solution().ids) == 2
    assert model.assign([[0, 0], [1, 1], [1, 0]]).distances.tolist() == [0, 0.5, 1]


@METRICS
@pytest.mark.parametrize("value", [2, -1, 0.5, 255, 256, 1 + 1e-12, np.nan])
def test_other_values_are_refused(metric, value):
    model = KCenter(2, metric=metric, dtype="float32")
    model.insert(0, [1, 0])
    for call in (
        lambda: model.insert(1, [1, value]),
        lambda: model.insert_many([1, 2], [[0, 1], [1, value]]),
        lambda: model.assign([[1, value]]),
        lambda: model.reconfigure(fixed={"depot": [1, value]}),
    ):
        with pytest.raises(InvalidPoint, match=f"coordinate {float(value)}"):
            call()
    assert len(model) == 1


@METRICS
@pytest.mark.parametrize("count", [0, 300])
def test_files_and_memory_hold_bits(metric, count, tmp_path):
    points, path = fingerprints(count, 1001), tmp_path / "bits.kc"
    model = KCenter(4, metric=metric, fixed={"depot": np.ones(1001)}, seed=0)
    model.insert_many(range(count), points)
    model.save(path)
    for copy in (KCenter.load(path, metric=metric), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.items()[1], points)
        assert copy.solution().ids == model.solution().ids
        assert copy.audit() == model.audit()
    database = sqlite3.connect(path)
    assert database.execute("SELECT total(length(point)) FROM points").fetchone() == (126 * count,)
    database.close()
    assert model._scheduler.live.store.doubles.width == 17


@pytest.mark.parametrize(
    ("synonym", "name"),
    [("l1", "manhattan"), ("cityblock", "manhattan"), ("l2", "euclidean"), ("tanimoto", "jaccard")],
)
def test_synonyms_are_the_same_metric(synonym, name, tmp_path):
    model = KCenter(1, metric=synonym)
    model.insert_many([0, 1], [[1, 1, 0], [0, 1, 1]])
    model.save(tmp_path / "file")
    expected = truth.distances([[1, 1, 0]], [[0, 1, 1]], name).item()
    for metric in (synonym, name):
        assert KCenter.load(tmp_path / "file", metric=metric).audit() == pytest.approx(expected)


@pytest.mark.parametrize(("metric", "greatest"), [("tanimoto", 1), ("hamming", 12)])
def test_the_upper_bound_is_at_most_the_greatest_distance(metric, greatest):
    points, model = np.random.default_rng(0).random((3000, 12)) < 0.5, KCenter(1, metric=metric)
    points[1] = ~points[0]
    model.bootstrap(range(3000), points, centers=[0])
    assert model.solution().upper_bound == model.audit() == greatest
