"""Radii and costs against published optima, Gonzalez and scikit-learn."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from sklearn.cluster import KMeans

import kcactors
from bench import baselines, data, optima, quality
from kcactors import KCenter, Tuning
from tests.support import inner, truth
from tests.support.data import real_data

some_or_all = pytest.mark.parametrize("step", [6, pytest.param(1, marks=pytest.mark.soak)])


@some_or_all
def test_bootstrap_comes_close_to_published_radii_on_tsplib(step):
    instances = [one for one in optima.instances(real_data("instances")) if not one.is_graph]
    assert len(instances) == 70
    ratios = []
    for instance in instances[::step]:
        model = instance.solve()
        assert model.solution().lower_bound <= instance.radius + instance.rounding
        ratios.append(model.audit() / instance.radius)
    assert np.mean(ratios) <= 1.03
    assert max(ratios) <= 1.15


@some_or_all
def test_the_bounds_enclose_the_published_optima_of_graphs(step):
    graphs = [one for one in optima.instances(real_data("instances")) if one.is_graph]
    assert len(graphs) == 40
    for instance in graphs[::step]:
        model = instance.solve(one_by_one=True)
        solution = model.solution()
        assert solution.lower_bound <= instance.radius <= model.audit() <= solution.upper_bound


@some_or_all
def test_no_certificate_passes_a_published_radius(step):
    instances = optima.instances(real_data("instances"))
    assert len(instances) == 110
    for instance in instances[:: 2 * step - 1]:
        found = instance.solve(one_by_one=True).certify(0.3 if step > 1 else 2)
        assert 0 < found.lower_bound <= instance.radius + instance.rounding


def test_bootstrap_comes_close_to_the_optimum_on_the_german_towns():
    towns, model = data.german_towns(), KCenter(150, metric="haversine", seed=0)
    model.bootstrap(range(len(towns)), towns)
    assert 28.2 < model.audit() <= 31.5


@pytest.mark.parametrize(("case", "most_swaps"), [("shuffled", 3), ("by geonameid", 15)])
def test_radius_and_swaps_on_the_places(case, most_swaps):
    shuffled, window = quality.CASES[case]
    ratios, swaps, _ = quality.measure(data.places(shuffled)[: window + 40_000], window, seed=0)
    assert ratios.mean() <= 0.93
    assert ratios.max() <= 1.2
    assert swaps <= most_swaps


def test_the_baseline_is_gonzalez():
    for shape in [(5000, 2), (300, 9)]:
        points = np.random.default_rng(0).random(shape)
        assert baselines.gonzalez_radius(points, 20) == pytest.approx(truth.gonzalez(points, 20))


@pytest.mark.soak
def test_k_means_on_the_coreset_is_nearly_as_good():
    points, model = data.places()[:100_000], KCenter(50, seed=0)
    model.bootstrap(range(len(points)), points, centers=[])
    coreset = model.coreset()
    assert coreset.weights.sum() == len(points) > 40 * len(coreset.ids)
    small = KMeans(50, n_init=4, random_state=0).fit(coreset.points, sample_weight=coreset.weights)
    assert -small.score(points) <= 1.25 * KMeans(50, random_state=0).fit(points).inertia_


@pytest.mark.parametrize("sampling", ["uniform", "bernoulli", "best_of"])
def test_summarize_covers_planted_clusters_of_very_unequal_size(sampling):
    random, sizes = np.random.default_rng(0), [20_000, 2000, 200, 20, 2]
    points = np.concatenate([random.random((n, 2)) + 100 * i for i, n in enumerate(sizes)])
    summary = kcactors.summarize(points, 5, seed=1, tuning=Tuning(sampling=sampling))
    assert np.array_equal(points[list(summary.ids)], summary.points)
    assert len(summary.ids) < 1500
    assert cKDTree(summary.points).query(points)[0].max() <= 4 * 0.5**0.5
    clusters = (summary.points[:, 0] // 100).astype(int)
    assert np.bincount(clusters, summary.weights).tolist() == sizes


def test_the_best_of_many_samples_has_a_smaller_ball_than_one():
    points, radii = np.random.default_rng(0).random((3000, 2)), {}
    for tuning in (Tuning(sampling="best_of"), Tuning(sample_size=6)):
        for seed in range(8):
            model = KCenter(3, seed=seed, tuning=tuning)
            model.bootstrap(range(3000), points, centers=[])
            layer = inner.controller_of(model).transition.covering[0]
            assert (layer.clusters, layer.counts.sum()) == (6, 1500)
            radii.setdefault(tuning.sampling, []).append(layer.radius_keys.max())
    assert max(radii["best_of"]) < np.median(radii["uniform"])


def test_only_closed_balls_take_every_tie():
    sizes = []
    for closed in (False, True):
        model = KCenter(2, seed=0, tuning=Tuning(closed_balls=closed, sample_size=5, tail_cap=60))
        model.bootstrap(range(100), np.eye(100))
        sizes.append(inner.controller_of(model).transition.covering[0].counts.sum())
    assert sizes == [50, 100]


def test_optimize_improves_the_radius_within_its_effort():
    points, model = np.random.default_rng(0).random((90, 2)), KCenter(4, seed=0)
    model.insert_many(range(90), points)
    before = model.solution()
    assert model.optimize(effort=0).added == ()
    receipt = model.optimize()
    assert set(model.solution().ids) == set(before.ids) - set(receipt.removed) | set(receipt.added)
    assert model.audit() <= 1.03 * truth.optimum(truth.distances(points, points), 4)
    assert model.solution().upper_bound < before.upper_bound
    inner.check_core(model)


def test_bootstrap_keeps_given_centers_where_the_invariants_allow():
    points = np.random.default_rng(0).random((5000, 2))
    points[:5] = (0.2, 0.2), (0.8, 0.8), (0.2, 0.8), (0.2, 0.2), (0.2, 0.2001)
    model = KCenter(3, seed=0)
    for given, kept in [([2, 0, 1], (2, 0, 1)), ([0, 3], (0,)), ([0, 4, 1], (0, 1))]:
        model.bootstrap(range(5000), points, centers=given)
        assert tuple(one for one in model.solution().ids if one in given) == kept
        assert len(model.solution().ids) == 3
        inner.check_core(model)
        inner.check_summary(model)
        model.delete_many(range(5000))
    with pytest.raises(kcactors.UnknownId, match="center -1"):
        model.bootstrap(range(5000), points, centers=[-1])
    with pytest.raises(ValueError, match="at most k=3"):
        model.bootstrap(range(5000), points, centers=range(4))
    assert len(model) == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"sparsify": False, "rebuild": "at_once"},
        {"sparsify": False, "sampling": "best_of"},
        {"rebuild": "at_once", "restart": "always"},
        {"sync": "at_once", "sync_steps": 5},
        {"alpha": 2, "tail_cap": 50},
        {"sampling": "best_of", "sample_size": 5},
        {"max_swaps": 2},
        {"polish": 1},
        {"polish": -0.1},
        {"rebuild": "never"},
        {"sparsify": "no"},
    ],
)
def test_settings_that_cannot_hold_are_refused(settings):
    with pytest.raises(ValueError, match=f"{list(settings)[-1]}="):
        Tuning(**settings)


def test_the_papers_constants_meet_its_conditions_and_levels_never_rest():
    tuning = Tuning.paper()
    beta, epsilon, lam = tuning.ball_share, tuning.build_share, tuning.loss_share
    assert 5 * epsilon < beta < 1 - 6 * (lam + epsilon)
    model, points = KCenter(4, seed=0, tuning=tuning), np.random.default_rng(0).random((4200, 2))
    model.bootstrap(range(4096), points[:4096])
    builds = model._scheduler.pipeline.builds
    chain = builds.chain
    assert chain.layers[-1].size <= 4 * 12 * 10 < chain.layers[-2].size
    assert np.mean([layer.clusters for layer in chain.layers[:-1]]) == pytest.approx(48, rel=0.2)
    for index in range(4096, 4200):
        model.insert(index, points[index])
        assert sorted(builds.running) == list(range(len(chain.layers)))


def test_polish_keeps_up_with_farthest_first_where_all_distances_are_alike():
    random = np.random.default_rng(0)
    points = random.random((2500, 512)) < 0.3 / np.arange(1, 513) ** 0.4
    baseline, ratios = truth.gonzalez(points, 60, "jaccard"), []
    for seed in range(3):
        model = KCenter(60, metric="jaccard", seed=seed)
        model.insert_many(range(2500), random.permutation(points))
        ratios.append(model.audit() / baseline)
    assert np.mean(ratios) <= 1.02
