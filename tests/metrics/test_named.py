"""Each named metric, by every loop that measures it, against distances computed without it."""

import numpy as np
import pytest

from kcactors import InvalidPoint, KCenter, Tuning
from kcactors.metrics import metric_of
from kcactors.names import METRICS
from tests.support import inner, truth
from tests.support.witness import SMALL

pytestmark = pytest.mark.bounds_checked


def points_for(name, count, dimension):
    metric = metric_of(name)
    points = np.random.default_rng(0).normal(scale=20, size=(count, metric.dimension or dimension))
    points[::7, 1] = 0
    return (points > 5) * 1.0 if metric.has_bits else points


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize(("k", "dimension"), [(12, 3), (70, 3), (12, 70)])
def test_the_core_and_the_queries_agree_with_the_definition(name, k, dimension):
    points = points_for(name, 500, dimension)
    model = KCenter(k, metric=name, seed=0, window=300, tuning=Tuning(**SMALL))
    model.insert_many(range(500), points)
    model.delete_many(model.solution().ids[:5])
    live, solution = model.items()[1], model.solution()
    apart = truth.distances(live, solution.points, name)
    assert model.assign(live).distances == pytest.approx(apart.min(axis=1), abs=1e-7)
    assert solution.lower_bound <= apart.min(axis=1).max() <= solution.upper_bound
    table = inner.core_of(model).table
    ranked = np.sort(
        truth.distances(inner.points_at(model, table.slots[: table.size]), solution.points, name)
    )
    for rank, found in enumerate((table.least, table.second)):
        in_units = metric_of(name).to_user_units(found[: table.size])
        assert in_units == pytest.approx(ranked[:, rank], abs=1e-7)


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.filterwarnings("ignore:point .* has longitude")
def test_a_fixed_center_is_refused_where_a_point_is_and_for_the_same_reason(name, dtype):
    def fault(call):
        try:
            call()
        except InvalidPoint as error:
            return str(error).partition("'a' ")[2]

    faults = set()
    for value in (0, 1, 0.5, 91, -400, 1e-60, 1e39, 1e151, 1e291, np.inf, np.nan):
        for point in ((value, 0), (0, value)):
            options = {"k": 1, "metric": name, "dtype": dtype}
            model = KCenter(**options)
            model.insert("first", (1, 1))
            found = fault(lambda: model.insert("a", point))  # noqa: B023
            assert found == fault(lambda: KCenter(**options, fixed={"a": point}))  # noqa: B023
            faults.add(found)
    assert None in faults
    assert len(faults) > 2
