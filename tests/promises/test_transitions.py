"""No stream holds a transition up, in any dimension, and optional work delays none."""

import itertools

import numpy as np
import pytest

from kcactors import Delete, Insert, KCenter, Tuning
from kcactors.adversaries import ADVERSARIES, MOVING_ADVERSARIES, attack
from kcactors.summary.lazy_sync import ADDING, AWAITING_CORE
from tests.support import inner, truth
from tests.support.witness import RATIO, Witness


def directions(random, count, dimension):
    points = random.normal(size=(count, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def attacked(adversary, dimension, k, seed, size, steps, **options):
    """Far points hold all seats but one, so one center's cluster has nearly every row."""
    points = directions(np.random.default_rng(seed), size, dimension)
    points[: k - 1] *= 10 * np.arange(1, k)[:, None]
    witness = Witness(k, seed=seed, **options)
    witness.bootstrap(range(size), list(points), centers=[])
    updates = attack(adversary, witness.model, seed, lambda r: directions(r, 1, dimension)[0])
    for update in itertools.islice(updates, steps):
        witness.apply(update)
    return witness


@pytest.mark.parametrize("k", [1, 10])
@pytest.mark.parametrize("dimension", [2, 32, 256])
@pytest.mark.parametrize("adversary", [*ADVERSARIES, *MOVING_ADVERSARIES])
def test_every_adversary_in_few_and_many_dimensions(adversary, dimension, k):
    witness = attacked(adversary, dimension, k, seed=0, size=1100, steps=540)
    assert witness.model.stats().max_staleness <= 0.25
    points = np.array(list(witness.live.values()))
    assert witness.check() <= RATIO * truth.gonzalez(points, k) / 2
    inner.check_summary(witness.model)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("k", [1, 10])
def test_costly_holes_do_not_hold_up_a_transition(k, seed):
    model = attacked("stall", 256, k, seed, size=2000, steps=950).model
    assert 0.1 < model.stats().max_staleness <= 0.25


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_deleting_the_one_center_of_a_cloud_again_and_again(seed):
    points, model = directions(np.random.default_rng(seed), 6000, 128), KCenter(10, seed=seed)
    points[:9] *= 10
    model.bootstrap(range(6000), points)
    for _ in range(3000):
        model.delete(max(model.centers().ids))
    assert model.stats().max_staleness <= 0.25


@pytest.mark.parametrize("work_budget", [None, 1, 400_000])
@pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")
def test_a_transition_is_deferred_for_no_more_updates_than_it_takes_steps(work_budget):
    """Samples far too small for k make every transition bring points that demand seats."""
    witness = Witness(40, seed=0, tuning=Tuning(sample_size=2, tail_cap=8), work_budget=work_budget)
    random, model = np.random.default_rng(0), witness.model
    witness.apply(Insert(-1, random.random(2)))
    core, controller = inner.core_of(model), inner.controller_of(model)
    deferred_in = {}  # By the snapshot's serial numbers.
    for step in range(1500):
        is_deletion = step > 300 and step % 2
        witness.apply(
            Delete(min(witness.centers)) if is_deletion else Insert(step, random.random(2))
        )
        if core.deferred.size:
            transition, key = (
                controller.transition,
                tuple(one.serial for one in controller.transition.new.layers),
            )
            assert transition.phase in (ADDING, AWAITING_CORE)
            used = core.meter.log.swaps[model.stats().updates % len(core.meter.log.swaps)]
            assert used >= 2  # The third may have gone on an insertion that only raised r.
            deferred_in[key] = deferred_in.get(key, 0) + 1
            clusters = sum(
                one.clusters for one in controller.transition.new.layers[transition.shared_layers :]
            )
            assert deferred_in[key] <= clusters + transition.raw_candidates.size
    assert deferred_in
