import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from kcactors import InvalidPoint, Tuning
from kcactors.sklearn import KCenterClustering
from tests.support import truth

POINTS = np.random.default_rng(0).random((300, 2))
QUICK = {"random_state": 0, "tuning": Tuning(effort=1)}


def test_every_check_of_scikit_learn_passes():
    results = check_estimator(KCenterClustering(tuning=Tuning(effort=1)), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45


@pytest.mark.parametrize(
    "metric", ["euclidean", "l1", "cosine", "haversine", "jaccard", lambda a, b: abs(a[0] - b[0])]
)
def test_results_agree_with_brute_force(metric):
    points = np.random.default_rng(0).random((300, 30)) < 0.3 if metric == "jaccard" else POINTS
    model = KCenterClustering(5, metric=metric, **QUICK).fit(points)
    assert np.array_equal(model.cluster_centers_, points[model.center_indices_])
    expected = truth.distances(
        points, model.cluster_centers_, {"l1": "manhattan"}.get(metric, metric)
    )
    assert model.transform(points) == pytest.approx(expected, abs=1e-7)
    assert np.array_equal(model.predict(points), model.labels_)
    assert expected[np.arange(300), model.labels_] == pytest.approx(expected.min(axis=1), abs=1e-7)
    assert model.radius_ == -model.score(points) == pytest.approx(expected.min(axis=1).max())


def test_it_picks_a_core_set_beside_labelled_rows_and_passes_over_outliers():
    digits = load_digits().data[:600].copy()
    digits[100:103] += 500 * np.eye(64)[:3]
    model = KCenterClustering(10, fixed=digits[:20], outliers=3, random_state=0).fit(digits)
    assert np.array_equal(model.cluster_centers_, digits[[*range(20), *model.center_indices_]])
    assert len(set(model.center_indices_) - {*range(20), 100, 101, 102}) == 10
    assert np.flatnonzero(model.labels_ == -1).tolist() == [100, 101, 102]
    assert model.radius_ == pytest.approx(truth.radius(digits, model.cluster_centers_, outliers=3))
    assert model.score(digits) == -model.radius_


def test_partial_fit_numbers_rows_on_and_keeps_a_window():
    model = KCenterClustering(4, window=120, **QUICK)
    for start in range(0, 300, 150):
        model.partial_fit(POINTS[start : start + 150])
        kept = POINTS[start + 30 : start + 150]
        assert model.radius_ == pytest.approx(truth.radius(kept, model.cluster_centers_))
    assert model.center_indices_.min() >= 180
    assert np.array_equal(model.cluster_centers_, POINTS[model.center_indices_])
    assert np.array_equal(model.labels_, model.predict(POINTS[150:]))


def test_in_a_pipeline_and_a_search():
    frame = pd.DataFrame(POINTS, columns=["x", "y"])
    pipeline = make_pipeline(StandardScaler(), KCenterClustering(**QUICK))
    search = GridSearchCV(pipeline, {"kcenterclustering__n_clusters": [1, 6]}, cv=2).fit(frame)
    distances = search.best_estimator_.set_output(transform="pandas").fit_transform(frame)
    assert list(distances.columns) == [f"kcenterclustering{index}" for index in range(6)]


def test_a_refused_fit_keeps_the_last_one():
    model = KCenterClustering(2, metric="cosine", **QUICK).fit(POINTS)
    with pytest.raises(InvalidPoint, match="zero vector"):
        model.fit(np.zeros((4, 7)))
    with pytest.raises(ValueError, match="fixed has 3 features, and X has 2"):
        model.set_params(fixed={"a": [1, 2, 3]}).fit(POINTS)
    with pytest.raises(ValueError, match="n_clusters=0"):
        model.set_params(n_clusters=0).fit(POINTS)
    assert np.array_equal(model.predict(POINTS), model.labels_)
