"""`bootstrap` and `optimize`, judged by the true radius."""

import math
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from kcactors import KCenter, Tuning, select
from tests.support import inner, truth
from tests.support.samples import SPACE_NAMES, SPACES, points_for

QUICK = Tuning(effort=2)
MODES = ["plain", "fixed", "outliers"]


def options_for(mode, metric, dimension):
    fixed = dict(zip("abc", points_for(metric, dimension, 3, seed=9), strict=True))
    return {"plain": {}, "fixed": {"fixed": fixed}, "outliers": {"outliers": 7}}[mode]


@pytest.mark.bounds_checked
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("metric", "dimension"), SPACES, ids=SPACE_NAMES)
def test_bootstrap_is_never_worse_than_select(metric, dimension, mode):
    points = points_for(metric, dimension, 1300 if callable(metric) else 4500)
    options = options_for(mode, metric, dimension)
    fixed = list(options.get("fixed", {}).values())
    model = KCenter(9, metric=metric, seed=0, tuning=QUICK, **options)
    model.bootstrap(range(len(points)), points)
    picks = [*fixed, *points[select(points, 9, metric=metric, fixed=fixed).indices]]
    theirs = truth.radius(points, picks, metric, options.get("outliers", 0))
    assert model.audit() <= theirs * (1 + 1e-9)
    assert len(model.solution().ids) == len(picks)
    if metric not in ("cosine", "haversine"):
        inner.check_core(model)
    model.delete(model.solution().ids[-1])


@pytest.mark.parametrize("mode", [*MODES, "paper"])
@pytest.mark.parametrize("dimension", [2, 8, 48])
def test_optimize_never_raises_the_true_radius(dimension, mode):
    options = {"tuning": Tuning.paper()} if mode == "paper" else options_for(mode, "", dimension)
    gains = []
    for seed in range(3):
        points = points_for("euclidean", dimension, 1500 if mode == "paper" else 5000, seed)
        model = KCenter(12, seed=seed, window=len(points) * 9 // 10, **options)
        model.insert_many(range(len(points)), points)
        for effort in (1, 1, 3):
            before, centers = model.audit(), set(model.solution().ids)
            receipt = model.optimize(effort)
            gains.append(before - model.audit())
            assert set(model.solution().ids) == centers - set(receipt.removed) | set(receipt.added)
            inner.check_core(model)
        inner.check_summary(model)
    assert min(gains) >= 0 < max(gains)


def test_bootstrap_finds_the_optimum_of_small_sets():
    for seed in range(12):
        points, model = points_for("euclidean", 2, 50, seed), KCenter(4, seed=seed)
        model.bootstrap(range(50), points)
        assert model.audit() <= 1.003 * truth.optimum(truth.distances(points, points), 4)


def test_the_center_of_a_cluster_is_found_among_all_its_points():
    """Nine discs, each with one point at its very middle."""
    random = np.random.default_rng(0)
    middles = np.array([(x, y) for x in (0, 10, 20) for y in (0, 10, 20)], float)
    angles, lengths = random.uniform(0, 2 * np.pi, 30_000), random.uniform(0.3, 1, 30_000)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) * lengths[:, None]
    points = random.permutation(np.vstack([middles, ring + np.resize(middles, (30_000, 2))]))
    model = KCenter(9, seed=0)
    model.bootstrap(range(len(points)), points)
    assert model.audit() <= 1


def test_where_distances_are_alike_the_centers_stay_apart():
    points, model = points_for("euclidean", 96, 3000), KCenter(30, seed=0)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    model.bootstrap(range(3000), points)
    picks = select(points, 30)
    assert model.audit() < picks.radius
    assert pdist(model.solution().points).min() >= 0.85 * picks.distances[-1]


@pytest.mark.parametrize("places", [1, 5, 6, 7])
def test_few_places(places):
    points, model = np.resize(points_for("", 2, places), (5000, 2)), KCenter(6, seed=0)
    model.bootstrap(range(5000), points)
    model.optimize()
    assert len(model.solution().ids) == min(6, places)
    assert (model.audit() == 0) == (places <= 6)


def test_a_call_leaves_no_blocks_behind_under_a_users_metric():
    model = KCenter(3, metric=math.dist, seed=0, tuning=QUICK)
    model.bootstrap(range(300), points_for("", 2, 300).tolist())
    blocks = len(model._scheduler.live.space.blocks)
    model.optimize(1)
    assert len(model._scheduler.live.space.blocks) == blocks
    assert pickle.loads(pickle.dumps(model)).insert(300, (9, 9)) == model.insert(300, (9, 9))
