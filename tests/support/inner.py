"""Checks of an engine's inner state against distances computed afresh."""

import numpy as np

from kcactors.core.rows import EXTENDED, REGULAR, ZOMBIE
from kcactors.runtime.messages import CONTROLLER, CORE
from kcactors.space.store import ALIVE
from tests.support.truth import distances

SLACK = 1 + 1e-9


def core_of(model):
    return model._machines[CORE]


def controller_of(model):
    return model._machines[CONTROLLER]


def points_at(model, slots):
    return model._scheduler.population.points_at(np.asarray(slots, np.int64))


def check_core(model):
    """F's invariants, under a metric that the kernels measure directly."""
    rows, metric = core_of(model).rows, model._scheduler.options.metric
    if rows.size == 0:
        assert (rows.centers == -1).all()
        return
    r, filled = rows.radius, np.flatnonzero(rows.centers >= 0)
    points = points_at(model, rows.slots[: rows.size])
    matrix = np.full((rows.size, rows.k), np.inf)
    matrix[:, filled] = distances(points, [points[row] for row in rows.centers[filled]], metric)
    ranked = np.sort(np.column_stack([matrix, np.full(rows.size, np.inf)]), axis=1)
    assert np.allclose(rows.least[: rows.size], ranked[:, 0], rtol=1e-9, atol=0)
    assert np.allclose(rows.second[: rows.size], ranked[:, 1], rtol=1e-9, atol=0)

    cost, apart = ranked[:, 0].max(), ranked[rows.centers[filled], 1]
    assert np.isclose(rows.cost, cost, rtol=1e-9, atol=0)
    assert apart.min() > 0
    assert cost == r == 0 or (apart.min() * SLACK > r / 5 and cost * SLACK >= r)
    assert len(filled) == rows.k or cost == 0
    seats = rows.seats[: rows.size]
    assert (seats[rows.centers[filled]] == filled).all()
    reach = np.select([rows.states == state for state in (REGULAR, EXTENDED, ZOMBIE)], [1, 2, 5])
    assert (matrix[np.arange(rows.size), seats] <= reach[seats] * r * SLACK).all()
    assert (apart[rows.states[filled] == ZOMBIE] * SLACK > r).all()
    assert set(np.flatnonzero(rows.kept[: rows.size])) <= set(rows.centers)


def check_summary(model):
    """The core holds the summary, and the reported staleness is no less than the true one."""
    core, controller = core_of(model), controller_of(model)
    rows, store = core.rows, model._scheduler.population.store
    held = set(rows.slots[: rows.size][rows.kept[: rows.size] == 0].tolist())
    assert len(held) + len(core.waiting) == controller.sync.size
    slots, reaches, _ = controller.cover()
    assert set(slots.tolist()) <= held
    if len(slots):
        points, metric = model.items()[1][:2000], model._scheduler.options.metric
        assert (distances(points, points_at(model, slots), metric) <= reaches).any(axis=1).all()
    for layer in controller.covering[:-1]:
        members = (store.points[layer.members[index]] for index in range(layer.size))
        lost = sum(point.died != ALIVE or point.born >= layer.arrivals for point in members)
        assert lost <= layer.lost(store.departures)
        assert lost / layer.size <= model.stats().staleness
