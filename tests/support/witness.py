"""Applies updates one at a time, and holds the engine to its promises after each."""

import numpy as np
import pytest

from kcactors import Delete, KCenter, Upsert
from tests.support import inner, truth

# Layers appear from 25 points on, and builds and transitions span several updates.
SMALL = {"sample_size": 8, "tail_cap": 24}
RATIO = 8 + 50
ACTORS = ("scheduler", "levels", "transition", "core")


class Witness:
    def __init__(self, k, **options):
        self.model, self.k = KCenter(k, **options), k
        self.metric = options.get("metric", "euclidean")
        self.fixed, self.outliers = options.get("fixed") or {}, options.get("outliers")
        self.tuning = self.model._scheduler.options.tuning
        self.live, self.centers = {}, set()
        self.peak_share = dict.fromkeys(ACTORS, 0.0)  # Of each actor's reserve.

    def bootstrap(self, ids, points, **more):
        self.centers = set(self.model.bootstrap(ids, points, **more).added)
        self.live = dict(zip(ids, points, strict=True))

    def apply(self, update):
        """One call, with the checks that need no pass over the data."""
        reserves, before = inner.reserves_of(self.model), self.model.work_done()
        updates = 1
        if isinstance(update, Delete):
            receipt = self.model.delete(update.id)
            del self.live[update.id]
        else:
            call = self.model.upsert if isinstance(update, Upsert) else self.model.insert
            receipt = call(update.id, update.point)
            updates += self.live.pop(update.id, None) is not None
            self.live[update.id] = update.point
        assert receipt.updates == updates
        self.note(receipt)
        if self.tuning.max_swaps is not None:
            assert max(len(receipt.added), len(receipt.removed)) <= self.tuning.max_swaps * updates
        if self.tuning.rebuild == "paced":
            assert 0 < receipt.work <= receipt.budget
        if reserves is not None and updates == 1:
            self.check_reserves(reserves, before)
        return receipt

    def check_reserves(self, reserves, before):
        """The budget is a sum of worst cases that rarely meet, so each actor is held to its own."""
        after = self.model.work_done()
        for actor in ACTORS:
            if actor != "levels" or self.tuning.rebuild == "paced":
                spent, reserve = (
                    getattr(after, actor) - getattr(before, actor),
                    getattr(reserves, actor),
                )
                assert spent <= reserve, f"{actor} spent {spent} of a reserve of {reserve}"
                self.peak_share[actor] = max(self.peak_share[actor], spent / (reserve or 1))

    def note(self, receipt):
        assert set(receipt.removed) <= self.centers
        self.centers -= set(receipt.removed)
        assert not self.centers & set(receipt.added)
        self.centers |= set(receipt.added)
        assert all(center in self.live for center in self.centers)

    def check(self, exhaustive=False):
        """Compare with brute force, and return the true radius."""
        solution, points = self.model.solution(), list(self.live.values())
        first, fixed = len(self.fixed), list(self.fixed.values())
        assert len(self.model) == len(points)
        assert solution.ids[:first] == tuple(self.fixed)
        assert sorted(solution.ids[first:], key=repr) == sorted(self.centers, key=repr)
        assert self.model.coreset().weights.sum() == len(points)
        if not points:
            assert (solution.lower_bound, solution.upper_bound) == (0, 0)
            return 0.0
        centers = fixed + [self.live[center] for center in solution.ids[first:]]
        assert np.array_equal(solution.points, centers)
        apart = truth.distances(centers, centers, self.metric)
        assert (apart[first:][~np.eye(len(centers), dtype=bool)[first:]] > 0).all()
        allowed = truth.allowed_outliers(self.outliers, len(points))
        radius = truth.radius(points, centers, self.metric, allowed)
        assert len(self.centers) == self.k or radius == 0 or self.outliers, "too few centers"
        assert solution.lower_bound <= radius <= solution.upper_bound
        if exhaustive:
            assert self.model.audit() == pytest.approx(radius, rel=1e-9, abs=0)
        if exhaustive and not self.outliers:
            matrix = truth.distances(points, points, self.metric)
            to_fixed = truth.distances(points, fixed, self.metric).min(axis=1) if first else np.inf
            for too_small in (solution.lower_bound, radius / RATIO):
                left = np.broadcast_to(to_fixed >= too_small, len(points))
                assert not truth.can_cover(matrix[left] < too_small, self.k)
        if self.metric not in ("cosine", "haversine"):
            inner.check_core(self.model)
        return radius
