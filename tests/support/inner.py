"""Checks of an engine's inner state against distances computed afresh."""

import numpy as np

from kcactors import Work
from kcactors.core.clustering import EXTENDED, REGULAR, ZOMBIE
from kcactors.runtime.messages import CONTROLLER, CORE
from kcactors.space.store import NEVER
from tests.support.truth import distances

SLACK = 1 + 1e-9
REACH = np.zeros(3)  # In radii, by the state of a cluster.
REACH[[REGULAR, EXTENDED, ZOMBIE]] = 1, 2, 5


def core_of(model):
    return model._driver.machines[CORE]


def deferred_count(model):
    return core_of(model)._deferred_count()


def controller_of(model):
    return model._driver.machines[CONTROLLER]


def reserves_of(model):
    """What each actor may spend in the next update, or None before the first."""
    if not model._scheduler.has_actors:
        return None
    reserves, rows = model._scheduler.pipeline.allowance.reserves, core_of(model).meter.max_rows
    core = reserves.core.at(rows) + reserves.polish.at(rows)
    return Work(reserves.scheduler, reserves.levels, reserves.transition.at(rows), core)


def points_at(model, slots):
    return model._scheduler.live.points_at(np.asarray(slots, np.int64))


def close(found, expected):
    """`np.allclose` to nine digits, at a tenth of its cost."""
    return ((found <= expected * SLACK) & (expected <= found * SLACK)).all()


def check_table(model):
    """Compare the core's distances with fresh ones, and return those, a row by a seat."""
    table, options = core_of(model).table, model._scheduler.options
    first, size, metric = table.first_chosen, table.size, options.metric
    filled = first + np.flatnonzero(table.centers[first:] >= 0)
    points, centers = points_at(model, table.slots[first:size]), table.centers[filled]
    matrix = np.full((size, table.k + 1), np.inf)
    if len(filled):
        seated = (
            [points[row - first] for row in centers]
            if callable(metric)
            else points[centers - first]
        )
        matrix[first:, filled] = distances(points, seated, metric)
    if first:
        matrix[0, 0] = 0
        if size > 1:
            matrix[1:, 0] = distances(points, options.fixed.points, metric).min(axis=1)
        matrix[0, filled] = matrix[centers, 0]
    ranked = np.sort(matrix, axis=1)
    assert close(table.least[:size], ranked[:, 0])
    assert close(table.second[:size], ranked[:, 1])
    held = table.seat_held[:size]
    assert (held[centers] == filled).all()
    assert np.count_nonzero(held >= 0) == len(filled) + first
    far = table.slots[:size][(table.is_kept[:size] != 0) & (held < 0)].tolist()
    assert len(far) <= model._scheduler.pipeline.allowance.core_costs.far_rows
    assert all(model._scheduler.live.store.points[slot].deleted_at == NEVER for slot in far)
    assert (ranked[centers, 1] > 0).all()
    return matrix


def check_core(model):
    """The core's invariants, under a metric that the kernels measure directly."""
    core = core_of(model)
    table, matrix = core.table, check_table(model)
    if model._scheduler.options.outliers:
        slots, _, weights = controller_of(model).cover()
        expected = np.zeros(table.size)
        expected[[table.find_row(slot) for slot in slots.tolist()]] = weights
        assert np.array_equal(core.rows.weights[: table.size], expected)
        assert core.rows.total == len(model)
    elif table.size:
        check_clustering(core.clustering, matrix)


def check_clustering(clustering, matrix):
    """F's invariants."""
    table, r = clustering.table, clustering.radius
    filled = np.flatnonzero(table.centers >= 0)
    centers, seats = table.centers[filled], clustering.cluster_of[: table.size]
    cost, apart = matrix.min(axis=1).max(), table.second[centers]
    assert close(table.cost, cost)
    assert cost == r == 0 or (apart.min() * SLACK > r / 5 and cost * SLACK >= r)
    assert len(filled) == table.k or cost == 0
    assert (seats[centers] == filled).all()
    reach = REACH[clustering.states[seats]] * r * SLACK
    assert (matrix[np.arange(table.size), seats] <= reach).all()
    assert (apart[clustering.states[filled] == ZOMBIE] * SLACK > r).all()
    assert ZOMBIE not in clustering.states[: table.first_chosen]


def check_summary(model):
    """The core holds the summary, and the reported staleness is no less than the true one."""
    core, controller = core_of(model), controller_of(model)
    table, store = core.table, model._scheduler.live.store
    held = set(table.slots[: table.size][table.is_kept[: table.size] == 0].tolist()) - {-1}
    assert len(held) + deferred_count(model) == controller.stats().size
    slots, reaches, _ = controller.cover()
    assert set(slots.tolist()) <= held
    if len(slots):
        points, metric = model.items()[1][:2000], model._scheduler.options.metric
        assert (distances(points, points_at(model, slots), metric) <= reaches).any(axis=1).all()
    for layer in controller.transition.covering[:-1]:
        members = (store.points[layer.members[index]] for index in range(layer.size))
        lost = sum(
            point.deleted_at != NEVER or point.arrival >= layer.arrivals for point in members
        )
        assert lost <= layer.losses(store.deletions)
        assert lost / layer.size <= model.stats().staleness
