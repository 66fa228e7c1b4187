"""Joins and audits."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.spatial import cKDTree

from kcactors import KCenter, Tuning
from kcactors.budget import core_costs
from kcactors.summary import audit
from kcactors.summary.chain import LayerChain
from kcactors.summary.level import Level
from kcactors.tuning import reuses_layers
from tests.summary import streams
from tests.support import inner, truth
from tests.support.witness import RATIO, SMALL, Witness

REUSE, SIZE = Tuning(search=0), 1500


@pytest.fixture
def outcomes(monkeypatch):
    """For each finished build of a layer with clusters: its depth, and whether it was kept."""
    found, renew, publish = [], LayerChain.renew, LayerChain.publish

    def renewed(chain, depth, *rest):
        found.append((depth, True))
        return renew(chain, depth, *rest)

    def published(chain, depth, *rest):
        found.extend([(depth, False)] * bool(chain.layers[depth].clusters))
        return publish(chain, depth, *rest)

    monkeypatch.setattr(LayerChain, "renew", renewed)
    monkeypatch.setattr(LayerChain, "publish", published)
    return found


def run(stream, updates, k=3, dimension=2, size=SIZE, tuning=REUSE):
    """Hold an engine to its promises under a stream, and its batched twin to the same result."""
    witness, random = Witness(k, seed=0, tuning=tuning), np.random.default_rng(1)
    first, history = list(random.random((size, dimension))), []
    witness.bootstrap(range(size), first)
    model = witness.model
    for step, update in enumerate(itertools.islice(stream(witness, random), updates)):
        witness.apply(update)
        history.append(update)
        if step % 250 == 0:
            points = np.array(list(witness.live.values()))
            least_optimum = truth.gonzalez(points, k) / 2
            assert witness.check() <= RATIO * least_optimum
            assert cKDTree(model.coreset().points).query(points)[0].max() <= 8 * least_optimum
            assert model.stats().levels <= 3 + math.log(len(points) / 400, 1.5), "a long chain"
    inner.check_summary(model)
    assert model.stats().max_staleness <= 0.25
    batched = KCenter(k, seed=0, tuning=tuning)
    batched.bootstrap(range(size), first)
    batched.apply(history)
    assert (batched.coreset(), batched.work_done()) == (model.coreset(), model.work_done())
    return witness


def test_steady_data_keeps_its_layers_for_a_fraction_of_the_work(outcomes):
    points, work = np.random.default_rng(0).random((24_000, 2)), {}
    for reuse in (False, True):
        model = KCenter(10, seed=0, window=12_000, tuning=Tuning(reuse=reuse, search=0))
        model.bootstrap(range(12_000), points[:12_000])
        outcomes.clear()
        model.insert_many(range(12_000, 24_000), points[12_000:])
        work[reuse] = model.work_done()
    assert outcomes.count((0, True)) >= 6
    assert (0, False) not in outcomes
    assert 4 * work[True].levels < work[False].levels
    assert 2 * work[True].core < work[False].core


def test_when_the_audits_fail(outcomes):
    run(streams.shrinking(halving_steps=60), 4000)
    assert outcomes.count((0, False)) > 3 * outcomes.count((0, True))


def test_when_they_barely_pass(monkeypatch):
    shares, renew = [], LayerChain.renew

    def watched(chain, depth, fixed_set):
        (level,) = [one for one in levels if one.build.layer is fixed_set and one.depth == depth]
        shares.append(level.build.audit.good_tests / min(fixed_set.size, 512))
        return renew(chain, depth, fixed_set)

    def started(level, *arguments):
        levels.extend([level] * (level not in levels))
        return start(level, *arguments)

    levels, start = [], Level.start
    monkeypatch.setattr(Level, "start", started)
    monkeypatch.setattr(LayerChain, "renew", watched)
    run(streams.shrinking(halving_steps=2500), 6000)
    assert 0.47 < max(shares) < 0.5


@pytest.mark.parametrize("stream", [streams.hollowed_by_joins, streams.collapse, streams.drifting])
def test_hostile_streams(stream, outcomes):
    run(stream, 5000)
    assert len(outcomes) > 10


def test_arrivals_cannot_all_hide_in_one_cluster():
    assert len(run(streams.funnel, 3600, k=8, dimension=64).centers) == 8


def test_without_the_first_condition_the_chain_grows(monkeypatch):
    monkeypatch.setattr(audit, "LEAST_OWN_SHARE", 0)
    with pytest.raises(AssertionError, match="a long chain"):
        run(streams.drifting, 8000)


def test_the_second_condition_rebuilds_a_layer_that_the_fourth_would_keep(monkeypatch, outcomes):
    """The fresh anchors come very near 40% of the set, but its median stays as far as it was."""

    def kept():
        random, model = np.random.default_rng(0), KCenter(1, seed=0, tuning=REUSE)
        model.bootstrap(range(3000), random.random((3000, 64)))
        twins = np.repeat(random.random((8, 64)), 190, axis=0)
        outcomes.clear()
        model.delete_many(range(2700, 3000))
        model.insert_many(range(3000, 4520), random.permutation(twins))
        model.insert_many(range(4520, 4900), twins[::4])
        return next(is_kept for depth, is_kept in outcomes if depth == 0)

    assert not kept()
    monkeypatch.setattr(audit, "SOUND_QUANTILE", 1)
    assert kept()


def test_without_the_third_condition_centers_are_lost(monkeypatch):
    monkeypatch.setattr(audit, "MOST_CROWDED_SHARE", math.inf)
    monkeypatch.setattr(core_costs, "_FAR_ROWS_PER_CENTER", 0)  # They happen to hide the loss.
    with pytest.raises(AssertionError, match="too few centers"):
        run(streams.funnel, 3600, k=8, dimension=64)


@pytest.mark.parametrize(
    "settings",
    [{"rebuild": "at_once"}, {"sync": "at_once"}, {"sampling": "bernoulli"}, {"restart": "always"}],
)
def test_with_the_papers_other_settings(settings, outcomes):
    run(streams.steady, 1200, tuning=Tuning(reuse=True, **settings))
    assert (0, True) in outcomes


def test_a_layer_measures_against_anchors_that_were_deleted_long_ago():
    """Under a user's metric it must keep their objects, since their slots are reused."""
    witness = Witness(2, metric=math.dist, seed=0, tuning=Tuning(reuse=True, **SMALL))
    random = np.random.default_rng(0)
    witness.bootstrap(range(150), list(map(tuple, random.random((150, 2)))))
    updates = streams.sliding(witness, lambda _: tuple(random.random(2)))
    for step, update in enumerate(itertools.islice(updates, 1200)):
        witness.apply(update)
        if step % 100 == 0:
            witness.model = pickle.loads(pickle.dumps(witness.model))
            inner.check_summary(witness.model)


def test_the_logs_of_arrivals_stay_short_while_a_deep_layer_is_never_reached():
    model, random = KCenter(2, seed=0, tuning=REUSE), np.random.default_rng(0)
    model.insert_many(
        range(-3000, 0), np.concatenate([np.zeros((2000, 2)), random.random((1000, 2))])
    )
    for start in range(0, 20_000, 1000):
        model.insert_many(range(start, start + 1000), np.zeros((1000, 2)))
        model.delete_many(range(start, start + 1000))
    assert len(model._scheduler.live.store.arrival_log._pages) <= 3


@pytest.mark.parametrize(
    "settings",
    [{"rebuild": "at_once"}, {"sync": "at_once"}, {"sampling": "bernoulli"}, {"sparsify": False}],
)
def test_each_of_the_papers_settings_has_no_reuse_or_search_unless_asked(settings):
    def result(tuning):
        model = KCenter(3, seed=0, window=1000, tuning=tuning)
        model.insert_many(range(2000), np.random.default_rng(0).random((2000, 2)))
        return model.work_done()

    assert result(Tuning(**settings)) == result(Tuning(**settings, reuse=False, search=0))
    assert result(Tuning()) == result(Tuning(reuse=True, search=0.07)) != result(REUSE)


def test_the_paper_has_no_reuse():
    assert not reuses_layers(Tuning.paper(sampling="uniform", arrival_share=0.5))
    with pytest.raises(ValueError, match="arrival_share=None contradicts reuse=True"):
        Tuning.paper(reuse=True)
