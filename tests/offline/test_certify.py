"""`certify`, against optima that are found by trying every choice of centers."""

import asyncio
import itertools
import math
import sys
import threading

import numpy as np
import pytest
import trio

import kcactors
from kcactors import Certificate, KCenter
from kcactors.offline import packing, proof
from kcactors.runtime import certifying
from tests.support import truth
from tests.support.samples import SPACE_NAMES, SPACES, points_for

AMPLE = 600  # In seconds. These proofs end by themselves.
HARD = np.random.default_rng(0).random((4000, 2))  # At k=200, this one would not.


def filled(points, k, **options):
    model = KCenter(k, seed=0, **options)
    model.insert_many(range(len(points)), points)
    return model


@pytest.mark.bounds_checked
@pytest.mark.parametrize(("metric", "dimension"), SPACES, ids=SPACE_NAMES)
def test_the_bound_is_sound_and_close(metric, dimension):
    ratios = []
    for seed, (k, fixed_count, outliers) in enumerate(itertools.product((1, 3), (0, 2), (0, 1, 4))):
        points = points_for(metric, dimension, 22 + fixed_count, seed)
        points[3] = points[2]
        points, fixed = points[:22], points[22:]
        named = dict(zip("ab", fixed, strict=False))
        model = filled(points, k, metric=metric, fixed=named, outliers=outliers)
        found = model.certify(AMPLE)
        best = truth.optimum_by_trying_all(points, k, metric, fixed, outliers)
        assert model.solution().lower_bound <= found.lower_bound <= best
        assert (found.radius, found.update) == (model.audit(), 22)
        ratios.append(found.lower_bound / best)
    assert np.mean(ratios) > 0.93


@pytest.mark.parametrize("outliers", [0, 3])
def test_a_solver_that_lies_proves_nothing_false(monkeypatch, outliers):
    random, solve = np.random.default_rng(0), packing.PackingProgram.solve

    def lie(program):
        packed = yield from solve(program)
        weights = np.clip(packed.weights + random.normal(0, 0.1, len(packed.weights)), 0, 1)
        return packed._replace(value=1e9, weights=weights)

    monkeypatch.setattr(packing.PackingProgram, "solve", lie)
    for seed in range(10):
        points = points_for("", 2, 24, seed)
        best = truth.optimum_by_trying_all(points, 3, outliers=outliers)
        assert filled(points, 3, outliers=outliers).certify(AMPLE).lower_bound <= best


def test_the_weights_are_checked_against_points_that_the_net_lacks(monkeypatch):
    monkeypatch.setattr(proof, "_NET", 12)
    for seed in range(8):
        points = points_for("", 2, 70, seed)
        best = truth.optimum(truth.distances(points, points), 3)
        assert 0.9 * best < filled(points, 3).certify(AMPLE).lower_bound <= best


def test_bootstrap_on_many_points_is_proved_nearly_optimal():
    model = KCenter(5, seed=0)
    model.bootstrap(range(20_000), points_for("", 2, 20_000))
    assert model.certify(AMPLE).gap < 0.05


def test_an_engine_with_nothing_to_prove():
    assert KCenter(2).certify() == Certificate(0, 0, 0)
    assert filled([(0, 0), (1, 1)], 2).certify().gap == 0
    assert filled([(0, 0), (1, 1), (5, 5)], 1, outliers=5).certify().gap == 0
    assert (Certificate(3, 2, 0).gap, Certificate(3, 0, 0).gap) == (0.5, math.inf)


def test_without_the_solver_it_gives_half_of_farthest_firsts_radius_and_says_so_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    model = filled(HARD, 20)
    with pytest.warns(UserWarning, match=r"pip install '\.\[certify\]'") as caught:
        found = model.certify()
    assert caught[0].filename == __file__
    half = truth.farthest_first(HARD, 20)[2] / 2
    assert found.lower_bound == pytest.approx(max(half, model.solution().lower_bound))
    assert model.certify() == found


@pytest.mark.parametrize("seconds", [0, -1, math.nan, "5", None])
def test_bad_times_are_refused(seconds):
    with pytest.raises((TypeError, ValueError), match="seconds="):
        KCenter(2).certify(seconds)


def test_it_ends_when_the_clock_says_so(monkeypatch):
    model, clock = filled(HARD, 200), itertools.count(0, 0.01)
    monkeypatch.setattr(certifying, "monotonic", clock.__next__)
    assert model.certify(3).lower_bound > model.solution().lower_bound
    assert 3 <= next(clock) < 3.1


async def test_updates_go_on_during_a_proof_and_trio_can_cancel_it(monkeypatch):
    threads, go_on = [], certifying.Certifier.go_on
    watched = lambda self: (threads.append(threading.current_thread()), go_on(self))[1]  # noqa: E731
    monkeypatch.setattr(certifying.Certifier, "go_on", watched)
    async with kcactors.open_engine(200, seed=0) as engine:
        await engine.insert_many(range(4000), HARD)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(engine.certify, 10**6)
            deleted = 0
            while len(threads) < 3:
                await engine.delete(deleted := deleted + 1)
                await trio.sleep(0.01)
            nursery.cancel_scope.cancel()
        assert threading.main_thread() not in threads
        assert (await engine.certify(0.01)).update == 4000 + deleted


def test_asyncio_can_cancel_it():
    async def main():
        async with kcactors.aio.open_engine(200, seed=0) as engine:
            await engine.insert_many(range(4000), HARD)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(engine.certify(10**6), 0.2)
            return (await engine.delete(0)).updates

    assert asyncio.run(main()) == 1
