"""The rounded copy of the anchors, against exact distances."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kcactors import KCenter, Tuning
from kcactors.native import Floats, kernel
from kcactors.native.lanes import LANES
from kcactors.space.sketch import Sketch
from tests.summary.streams import sliding
from tests.support import inner
from tests.support.witness import Witness


@kernel
def fill(sketch: Sketch, point: Floats, index: int, is_second_pass: bool) -> None:
    if is_second_pass:
        sketch.round_point(index, point)
    else:
        sketch.include_point(index, point)


@kernel
def nearly_nearest(sketch: Sketch, point: Floats, count: int) -> tuple[int, float]:
    return sketch.nearly_nearest(point, count), sketch.margin()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-7, 1e3), (1e140, 0), (1e-200, 0)])
@pytest.mark.parametrize("dimension", [33, 1000])
def test_a_distance_is_within_the_margin_of_the_least(scale, offset, dimension):
    random = np.random.default_rng(0)
    # With all of their length on one axis, opposite points test the limits of the integers.
    on_axis = np.outer([0, -1, 1, 1.66, -1.66, 3], np.eye(dimension)[0]) * np.sqrt(dimension) * 2
    points, queries = (
        np.concatenate([some, random.normal(size=(50, dimension))]) * scale + offset
        for some in (on_axis[:3], on_axis)
    )
    sketch = Sketch(dimension)
    sketch.rows.reserve(len(points))
    for is_second_pass, (index, point) in itertools.product((False, True), enumerate(points)):
        fill(sketch, point, index, is_second_pass)
    answered = 0
    for query in queries:
        best, margin = nearly_nearest(sketch, query, len(points))
        if best >= 0:
            exact = np.linalg.norm((points - query) / scale, axis=1) * scale
            assert abs(sketch.distance - exact.min()) <= margin
            assert abs(sketch.distance - exact[best]) <= margin
            answered += 1
    assert answered >= len(queries) - 1


@pytest.mark.bounds_checked
@pytest.mark.parametrize("spread", [1, 1e-4])
def test_joins_keep_the_upper_bound_whether_or_not_the_sketch_resolves_the_clusters(spread):
    random = np.random.default_rng(0)
    topics = random.normal(size=(5, 40))

    def draw(_):
        return topics[random.integers(5)] + spread * random.normal(size=40)

    witness = Witness(3, seed=0, tuning=Tuning(sample_size=20, tail_cap=60))
    witness.bootstrap(range(400), list(map(draw, range(400))))
    quiet = 0
    for step, update in enumerate(itertools.islice(sliding(witness, draw), 1000)):
        quiet += witness.apply(update).summary_changes == 0
        if step % 100 == 0:
            witness.check()
            inner.check_summary(witness.model)
    assert quiet > 400


@pytest.mark.bounds_checked
@pytest.mark.parametrize("spread", [1, 0.05, 1e-4])
def test_a_build_finds_nearly_the_radius_that_exact_distances_give(spread):
    random = np.random.default_rng(0)
    points = random.normal(size=(5, 40))[random.integers(5, size=999)]
    points += spread * random.normal(size=points.shape)
    model = KCenter(3, seed=0)
    model.bootstrap(range(999), points)
    layer = model._scheduler.pipeline.builds.chain.layers[0]
    tiles = [layer.anchors.tiles[tile].reshape(40, LANES).T for tile in range(4)]
    exact = np.median(cdist(points, np.concatenate(tiles)[: layer.clusters]).min(axis=1))
    assert layer.has_sketch
    assert exact <= np.int64(layer.ball_key << 32).view(float) <= 1.03 * exact
    inner.check_summary(model)
