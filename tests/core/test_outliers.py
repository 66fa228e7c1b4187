"""The core that leaves some points uncovered."""

import itertools
import math

import numpy as np
import pytest

from kcactors import KCenter, Tuning
from tests.support import inner, truth

RANDOM = np.random.default_rng(0)
CLEAN = RANDOM.random((4000, 2))
GLITCHES = 50 + 1000 * RANDOM.random((10, 2))


@pytest.mark.parametrize("outliers", [12, 0.004])
@pytest.mark.parametrize("call", ["insert_many", "bootstrap"])
def test_glitches_are_left_out_even_if_they_come_first(outliers, call):
    model, points = KCenter(6, outliers=outliers, seed=0), np.concatenate([GLITCHES, CLEAN])
    getattr(model, call)(range(len(points)), points)
    assert len(model.solution().ids) == 6
    assert min(model.solution().ids) >= len(GLITCHES)
    assert model.audit() <= truth.gonzalez(CLEAN, 6)
    assert (model.clusters().labels[: len(GLITCHES)] == -1).all()
    inner.check_core(model)


def test_a_center_does_not_follow_its_id_to_a_wrong_fix():
    model = KCenter(30, outliers=5, seed=0)
    model.bootstrap(range(4000), CLEAN)
    for center in model.solution().ids[:4]:
        assert center not in model.upsert(center, (500, center)).added
    assert model.solution().points.max() <= 1


def test_outliers_that_become_a_cluster_get_a_center_and_lose_it_again():
    model = KCenter(4, outliers=20, seed=0, window=4100)
    model.bootstrap(range(4000), CLEAN)
    model.insert_many(range(-20, 0), CLEAN[:20] / 10 + 30)
    assert model.audit() < 1
    model.insert_many(range(-100, -20), CLEAN[20:100] / 10 + 30)
    assert (model.audit() < 1, sum(center < 0 for center in model.solution().ids)) == (True, 1)
    model.delete_many(range(-100, -5))
    model.insert_many(range(4000, 5000), CLEAN[:1000] + 1e-6)
    assert min(model.solution().ids) >= 0


def test_bootstrap_comes_near_the_exact_optimum():
    for seed in range(4):
        points, model = (
            np.random.default_rng(seed).normal(size=(30, 2)),
            KCenter(3, outliers=3, seed=0),
        )
        model.bootstrap(range(30), points)
        matrix = truth.distances(points, points)
        choices = np.array(list(itertools.combinations(range(30), 3)))
        best = np.sort(matrix[choices].min(axis=1))[:, -4].min()
        assert best <= model.audit() * (1 + 1e-9) <= 1.2 * best


def test_optimize_never_raises_the_radius_on_the_summary():
    model = KCenter(10, outliers=0.01, seed=0)
    model.bootstrap(range(4000), CLEAN, centers=range(10))
    radii = [inner.core_of(model).rows.select_radius()]
    for _ in range(4):
        model.optimize(1)
        radii.append(inner.core_of(model).rows.select_radius())
    assert radii == sorted(radii, reverse=True)
    assert radii[-1] < 0.7 * radii[0]


@pytest.mark.parametrize("outliers", [1, 7, 0.29, 0.499, 99, 100, 5000])
def test_the_radius_is_the_exact_quantile_over_ties_and_many_scales(outliers):
    random = np.random.default_rng(2)
    points = random.integers(1, 4, 100) * 10.0 ** random.integers(-100, 100, 100)
    model = KCenter(2, outliers=outliers, seed=0)
    model.insert_many(range(100), points)
    allowed, solution = truth.allowed_outliers(outliers, 100), model.solution()
    exact = pytest.approx(
        truth.radius(points[:, None], solution.points, outliers=allowed), abs=0, rel=1e-8
    )
    assert (inner.core_of(model).rows.select_radius(), model.audit()) == (exact, exact)
    assert (solution.upper_bound, solution.lower_bound, len(solution.ids)) == (exact, 0, 2)


def test_the_audit_of_many_points_is_selected_in_pieces():
    points = np.random.default_rng(3).integers(0, 3000, (70_000, 1)) ** 2 / 7
    model = KCenter(1, outliers=0.2, seed=0)
    model.bootstrap(range(70_000), points, centers=[0])
    assert model.audit() == truth.radius(points, points[:1], outliers=14_000)


def test_under_a_users_metric_and_a_time_window():
    model = KCenter(3, metric=math.dist, outliers=2, max_age=150, seed=0)
    points = [(900, 0) if step % 100 == 0 else tuple(CLEAN[step]) for step in range(400)]
    model.insert_many(range(400), points, times=range(400))
    assert model.audit() < 1
    inner.check_core(model)


def test_an_emptied_engine_can_be_bootstrapped_again():
    model = KCenter(3, outliers=4, seed=0)
    for count in (1500, 900):
        model.insert_many(range(count), CLEAN[:count])
        model.delete_many(range(count))
        model.bootstrap(range(count), CLEAN[:count])
        inner.check_core(model)
        model.delete_many(range(count))
    assert model.solution().ids == ()


def test_a_share_is_read_as_it_was_written():
    for share in (0.07, np.float32(0.07), np.float32(0.01), 0.29):
        model = KCenter(1, outliers=share)
        model.insert_many(range(100), CLEAN[:100])
        assert (model.clusters().labels == -1).sum() == round(100 * share)


def test_no_outliers_is_the_plain_engine():
    models = [KCenter(4, seed=0, outliers=outliers) for outliers in (None, 0, 0.0)]
    receipts = [model.insert_many(range(1000), CLEAN[:1000]) for model in models]
    assert receipts[0] == receipts[1] == receipts[2]


@pytest.mark.parametrize("outliers", [0.5, 1.0, 20.0, -1, -0.1, math.nan, True, "1%"])
def test_bad_amounts_are_refused(outliers):
    with pytest.raises((TypeError, ValueError), match=r"outliers=.*share below 0\.5"):
        KCenter(2, outliers=outliers)


def test_the_papers_tuning_has_no_outliers():
    with pytest.raises(ValueError, match="keep_centers=True"):
        KCenter(2, outliers=1, tuning=Tuning.paper())
