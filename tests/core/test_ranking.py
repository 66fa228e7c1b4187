"""Each way of keeping a row's two nearest seats, against distances that are computed afresh."""

import numpy as np
import pytest

from kcactors import KCenter, Tuning
from kcactors.budget import core_costs
from tests.core.streams import hostile
from tests.support import inner
from tests.support.witness import Witness

F_ALONE, POLISHED = Tuning(sparsify=False, polish=0), Tuning(sparsify=False)


def taxicab(a, b):
    return float(np.abs(a - b).sum())


@pytest.mark.bounds_checked
@pytest.mark.parametrize(
    ("size", "k", "options"),
    [
        (1, 70, {"tuning": POLISHED}),
        (1, 9, {"tuning": F_ALONE, "fixed": {"depot": (0.5, 0.5)}}),
        (32, 70, {"tuning": F_ALONE}),
        (32, 40, {"tuning": POLISHED, "fixed": {"a": (0.5, 0.5), "b": (-1, 0)}}),
        (32, 34, {"tuning": F_ALONE, "metric": taxicab}),
        (64, 70, {"tuning": F_ALONE, "metric": "chebyshev", "fixed": {"a": (0.5, 0.5)}}),
        (64, 40, {"tuning": POLISHED, "metric": "manhattan", "fixed": {"a": (0.5, 0.5)}}),
    ],
)
def test_every_size_of_group_keeps_the_invariants(size, k, options, monkeypatch):
    monkeypatch.setattr(core_costs, "group_size", lambda *_: size)
    witness, random = Witness(k, **options), np.random.default_rng(k)
    steps, every = (350, 10) if callable(options.get("metric")) else (900, 3)
    for step, update in enumerate(hostile(witness, random, steps, 3 * k, dimension=2)):
        witness.apply(update)
        if step % every == 0:
            inner.check_core(witness.model)
    assert inner.core_of(witness.model).table.group_size == size
    assert witness.model.stats().swaps > 2 * k


@pytest.mark.bounds_checked
def test_trees_of_groups_may_have_several_levels():
    k, points = 4200, np.random.default_rng(0).random((4500, 2))
    model = KCenter(k, seed=0, fixed={"depot": (0.5, 0.5)}, tuning=Tuning(effort=0))
    model.bootstrap(range(4400), points[:4400])
    model.delete_many(model.solution().ids[-60:])
    model.insert_many(range(4400, 4500), points[4400:])
    assert inner.core_of(model).table.first_leaf > 0
    inner.check_core(model)


@pytest.mark.parametrize("dimension", [2, 24])
def test_at_large_k_a_row_keeps_far_fewer_distances_than_there_are_seats(dimension):
    model = KCenter(3000, dimension=dimension)
    model.insert(0, np.zeros(dimension))
    table = inner.core_of(model).table
    assert 8 * table.trees.width + 2 * table.winners.width < 8 * 3000 / 15
