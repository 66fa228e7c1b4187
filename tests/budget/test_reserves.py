import copy
import itertools

import numpy as np
import pytest

from kcactors import KCenter, Tuning
from kcactors.adversaries import attack
from kcactors.summary.level import Level
from kcactors.summary.point_updates import JournalReader
from tests.support.budget import budget
from tests.support.witness import Witness

POINTS = np.random.default_rng(0).random((6000, 2))


def attacked(k=10, reuse=False):
    witness = Witness(k, seed=0, tuning=Tuning(reuse=reuse))
    witness.bootstrap(range(len(POINTS)), list(POINTS))
    for name in ("farther", "transition"):
        for update in itertools.islice(attack(name, witness.model), 1500):
            witness.apply(update)
    return witness


# With reuse, the reserves also provide for a join that tries every layer, and for every audit.
@pytest.mark.parametrize(("reuse", "least"), [(False, 0.45), (True, 0.35)])
def test_each_actor_keeps_within_a_reserve_that_it_comes_near(reuse, least):
    shares = attacked(reuse=reuse).peak_share
    assert shares["scheduler"] == 1
    assert min(shares["levels"], shares["transition"]) > least, shares
    # The core reserves for three of the costliest swaps, and for polish besides.
    assert shares["core"] > 0.1, shares


def test_tripled_slices_are_caught(monkeypatch):
    start = Level.start

    def tripled(level, old, layer, seed, update, sizing, may_audit):
        faster = copy.copy(sizing)
        faster.slice_units = faster.pace = 3 * sizing.slice_units
        start(level, old, layer, seed, update, faster, may_audit)

    monkeypatch.setattr(Level, "start", tripled)
    with pytest.raises(AssertionError, match="levels spent"):
        attacked()


def test_tripled_steps_are_caught(monkeypatch):
    make = JournalReader.__init__

    def tripled(reader, *arguments):
        make(reader, *arguments)
        reader.step_cost *= 3

    monkeypatch.setattr(JournalReader, "__init__", tripled)
    with pytest.raises(AssertionError, match="transition spent"):
        attacked()


@pytest.mark.parametrize("k", [1, 7, 50])
def test_the_budget_is_a_function_of_the_state_before(k):
    model = KCenter(k, seed=0)
    model.bootstrap(range(6000), POINTS)
    for update in itertools.islice(attack("transition", model), 1500):
        expected = budget(k, model.stats().levels, model.stats().summary_size)
        assert model.apply([update]).budget == expected


def test_the_worst_update_does_not_grow_with_n():
    worst = []
    for n in (5000, 160_000):
        points = np.random.default_rng(0).random((n + n // 2, 2))
        model = KCenter(10, seed=0, window=n)
        model.bootstrap(range(n), points[:n])
        first_layer = model._scheduler.pipeline.builds.chain.layers[0].serial
        # These lie beside the others, so that the first layer fails its audit.
        worst.append(model.insert_many(range(n, len(points)), points[n:] + 1).work)
        assert model._scheduler.pipeline.builds.chain.layers[0].serial != first_layer
    assert worst[1] < 3 * worst[0]
