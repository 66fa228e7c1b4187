import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from kcactors import InvalidPoint, Tuning, plot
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
    points = np.random.default_rng(0).random((300, 30)) < 0.3 if metric == "jaccard" else 9 * POINTS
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


def test_the_names_of_latitude_and_longitude_are_heeded():
    places = (POINTS - 0.5) * (160, 340)
    frame = pd.DataFrame(places, columns=["lat", "lon"])[["lon", "lat"]]
    for fixed in (frame[:2], frame[:2].to_numpy()):
        model = KCenterClustering(4, metric="haversine", fixed=fixed, **QUICK)
        model.fit(frame[2:200]).partial_fit(frame[200:])
        chosen = [0, 1, *(2 + model.center_indices_)]
        assert np.array_equal(model.cluster_centers_, frame.to_numpy()[chosen])
        expected = truth.distances(places, places[chosen], "haversine")
        assert model.transform(frame) == pytest.approx(expected, abs=1e-3)
        assert model.radius_ == pytest.approx(expected.min(axis=1).max())


def test_haversine_warns_of_radians():
    with pytest.warns(UserWarning, match=r"np\.degrees") as caught:
        KCenterClustering(2, metric="haversine", **QUICK).fit(np.radians([(60, 10), (-12, -77)]))
    assert caught[0].filename == __file__


def test_partial_fit_takes_up_new_parameters():
    model = KCenterClustering(2, **QUICK).fit(POINTS[:100])
    model.set_params(n_clusters=6, window=120, fixed=[[5, 5]]).partial_fit(POINTS[100:200])
    assert (len(model.center_indices_), model.center_indices_.min() >= 80) == (6, True)
    assert model.transform(POINTS).shape == (300, 7)
    with pytest.raises(InvalidPoint):
        model.set_params(n_clusters=3).partial_fit([[1e200, 0]])
    assert model.transform(POINTS).shape == (300, 7)
    with pytest.warns(UserWarning, match="cannot take up metric='l1'; call fit"):
        model.set_params(metric="l1").partial_fit(POINTS[200:])
    assert len(model.center_indices_) == 3


def test_numpys_global_seed_decides_when_there_is_no_random_state():
    found = []
    for seed in (1, 1, 2):
        np.random.seed(seed)
        found.append(KCenterClustering(20).fit(POINTS).center_indices_.tolist())
    assert found[0] == found[1] != found[2]


def test_a_fitted_estimator_can_be_plotted():
    model, axes = KCenterClustering(3, **QUICK), Figure().add_subplot()
    with pytest.raises(NotFittedError):
        plot(model, axes)
    plot(model.fit(pd.DataFrame(POINTS, columns=["east", "north"])), axes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("east", "north")
    drawn = [np.asarray(one.get_offsets()) for one in axes.collections]
    assert any(np.array_equal(one, model.cluster_centers_) for one in drawn)
