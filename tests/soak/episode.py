"""One seeded run of a stream against an engine, with the six promises checked as it goes.

Promises 2 and 3, and that the centers are live, are checked after every call. In an episode that
batches its updates, they rest on the engine's own figures for its worst update. Promises 1 and 4
need a pass over the data, so they are checked at random moments. A bad call is made at each such
moment, for promise 6. `replay.py` checks promise 5 from the episode's checkpoints.
"""

import itertools
import math
from collections import Counter

import attrs
import numpy as np
import pytest

from kcactors import Delete, Insert, KCActorsError, Tuning, Upsert
from tests.soak.calls import BATCH_LENGTHS, Expire, Rewind, send
from tests.soak.expected import ExpectedPoints
from tests.soak.streams import ADAPTIVE, MAX_AGE, STREAMS, drawer
from tests.support import truth
from tests.support.witness import Witness

FACTOR = 58
MOST_SWAPS = 3
MOST_POINTS_FOR_EXACT_OPTIMUM = 70


def taxicab(a, b):
    return float(abs(a[0] - b[0]) + abs(a[1] - b[1]))


@attrs.frozen
class Checkpoint:
    """The calls since the last checkpoint, and what the engine answered after them."""

    calls: list
    solution: object
    work: object


class Figures:
    """Counts, and the worst values seen."""

    def __init__(self):
        self.counts, self.worst = Counter(), Counter()

    def note(self, name, value):
        self.worst[name] = max(self.worst[name], float(value))


class Episode:
    """An engine whose options are drawn from a seed, and an independent record of its points."""

    def __init__(self, stream, seed, most_updates, figures):
        self.stream, self.seed, self.figures = stream, seed, figures
        self.random = np.random.default_rng([seed, *stream.encode()])
        self._choose_options(most_updates)
        self.witness = Witness(**self.options)
        self.model, self.new_id = self.witness.model, itertools.count(self.size).__next__
        self.updates, self.checkpoints, self._calls = 0, [], []
        # An adversary must see the result of each update before it chooses the next.
        self._is_batched = stream not in ADAPTIVE and self.random.random() < 0.85
        self._batch, self._batch_length = [], 1

        # Under `max_age` the engine starts empty.
        count = 0 if stream == "max_age" else self.size
        self.first_points = [self._as_stored(self.draw(self.random)) for _ in range(count)]
        if self.metric not in ("cosine", "haversine") and self.random.random() < 0.3:
            # Far points hold all seats but one, whose cluster then has nearly every row.
            for number in range(min(count, self.k - 1)):
                self.first_points[number] *= 20 * (1 + number)
        if count:
            self.witness.bootstrap(range(count), self.first_points)
        window, max_age = self.options.get("window"), self.options.get("max_age")
        self.expected = ExpectedPoints(self.first_points, window, max_age)
        self.live = self.witness.live = self.expected.live

    def _choose_options(self, most_updates):
        metrics = ["euclidean", "euclidean", "manhattan", "chebyshev", taxicab]
        if self.stream not in ("farther", "nearer", "gather"):  # These scale points off the sphere.
            metrics += ["cosine", "haversine"]
        self.metric = self.pick(*metrics)
        dimension, self.k = (
            self.pick(2, 2, 2, 2, 3, 9, 32, 33, 256),
            self.pick(1, 1, 2, 3, 5, 8, 20, 33, 50, 70),
        )
        size = self.pick(60, 700, 700, 2000, 2000, 5000, 20_000)
        if self.metric is taxicab:  # Each distance is a call to Python.
            dimension, self.k, size = 2, self.pick(1, 2, 3), self.pick(60, 60, 500)
        elif size == 60:
            self.k = self.pick(1, 2, 3)
        self.size = min(size, max(60, most_updates // 4))
        self.length = min(most_updates, 600 if self.metric is taxicab else 6 * self.size + 1000)
        self.draw = drawer(self.metric, dimension)
        self.options = {"k": self.k, "metric": self.metric, "seed": self.seed}
        if self.metric is not taxicab:
            self.options["dtype"] = self.pick("float64", "float64", "float32")
        # The lowest ceiling leaves the engine only the work that it cannot do without.
        self.options["work_budget"] = self.pick(None, None, None, 1, 10_000, 200_000)
        # A search that takes small gains walks often.
        self.options["tuning"] = self.pick(None, None, Tuning(search=0.02), Tuning(reuse=False))
        self.options["outliers"] = self.pick(None, None, None, None, None, None, 5, 0.02)
        depots = [
            self._as_stored(self.draw(self.random)) for _ in range(self.pick(0, 0, 0, 0, 1, 6))
        ]
        self.options["fixed"] = {f"depot {number}": depot for number, depot in enumerate(depots)}
        if self.stream == "window":
            self.options["window"] = self.size
        elif self.stream == "max_age":
            self.options["max_age"] = MAX_AGE

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def some_center(self):
        """A live center, or the oldest point if the unsent batch deletes every center."""
        centers = sorted(center for center in self.witness.centers if center in self.live)
        return self.pick(*centers) if centers else next(iter(self.live))

    def run(self):
        # A check takes time in proportion to n·k, so this keeps its share of the time constant.
        mean_gap = 300 + self.size * (self.k + 20) // 50
        next_check = self.random.integers(mean_gap)
        for call in STREAMS[self.stream](self):
            self._apply(call)
            if self.updates + len(self._batch) >= self.length:
                break
            if self.updates >= next_check:
                self._check()
                next_check = self.updates + self.random.integers(2 * mean_gap)
        self._check()
        counts = self.figures.counts
        counts["episodes"] += 1
        counts["updates"] += self.updates
        counts["updates in episodes of single calls"] += 0 if self._is_batched else self.updates

    def _as_stored(self, point):
        return point.astype(self.options.get("dtype", "float64"), copy=False)

    def _apply(self, call):
        if isinstance(call, Insert | Upsert) and self.options.get("dtype") == "float32":
            call = type(call)(call.id, self._as_stored(call.point), call.time)
        self._calls.append(call)
        sets_clock = isinstance(call, Expire | Rewind)
        may_evict = self.stream in ("window", "max_age")
        if not (self._is_batched or may_evict or isinstance(call, Upsert)):
            self._note(self.witness.apply(call))
            return
        if sets_clock:
            self._send_batch()
        self.expected.apply(call)
        self._batch.append(call)
        if sets_clock or len(self._batch) >= self._batch_length:
            self._send_batch()

    def _send_batch(self):
        if not self._batch:
            return
        receipt = send(self.model, self._batch)
        assert sorted(receipt.evicted) == sorted(self.expected.evicted)
        assert max(len(receipt.added), len(receipt.removed)) <= MOST_SWAPS * receipt.updates
        self.witness.note(receipt)
        self._note(receipt)
        self._batch, self.expected.evicted = [], []
        if self._is_batched:
            self._batch_length = self.pick(*BATCH_LENGTHS)

    def _note(self, receipt):
        self.updates += receipt.updates
        assert receipt.work <= receipt.budget
        is_worst_case = receipt.budget != self.options["work_budget"]
        if is_worst_case and receipt.work > self.figures.worst["work / budget"] * receipt.budget:
            self.figures.note("work / budget", receipt.work / receipt.budget)

    def _check(self):
        self._send_batch()
        self._check_refusal()
        self._check_radius()
        stats = self.model.stats()
        assert stats.max_swaps <= MOST_SWAPS
        assert stats.max_staleness <= 1 / 4
        assert stats.overdue == self.expected.has_overdue()
        assert self.model.items()[0] == tuple(self.live)
        self.figures.note("swaps in one update", stats.max_swaps)
        self.figures.note("staleness", stats.max_staleness)
        self.figures.note("levels", stats.levels)
        solution, work = self.model.solution(), self.model.work_done()
        self.checkpoints.append(Checkpoint(self._calls, solution, work))
        self._calls = []

    def _check_radius(self):
        radius, solution = self.witness.check(), self.model.solution()
        self.figures.counts["checks of the radius and bounds by brute force"] += 1
        if radius == 0 or self.options["outliers"]:  # With outliers, no factor is promised.
            return
        points, fixed = np.array(list(self.live.values()), float), list(self.witness.fixed.values())
        if len(points) <= MOST_POINTS_FOR_EXACT_OPTIMUM and self.k <= 3 and not fixed:
            least = most = truth.optimum(truth.distances(points, points, self.metric), self.k)
            self.figures.counts["checks against the exact optimum"] += 1
            self.figures.note("radius / exact optimum", radius / least)
        else:
            most = truth.gonzalez(points, self.k, self.metric, fixed)
            least = most / 2  # The optimum lies between half of Gonzalez's radius and all of it.
            self.figures.note("radius / Gonzalez's radius", radius / most)
        assert solution.lower_bound <= most
        assert radius <= FACTOR * least
        self.figures.note("radius / upper_bound", radius / solution.upper_bound)

    def _check_refusal(self):
        """A batch that fails at its last update changes nothing. The replay leaves it out."""
        point, later = self.draw(self.random), self.expected.clock + MAX_AGE / 2
        # Under a window the insertion evicts, and under `max_age` it moves the clock.
        batch = [Delete(center) for center in sorted(self.witness.centers)[:1]]
        batch += [Insert("new", point, later), Insert("newer", point, later)]
        faults = [Insert("newer", point, later), Delete("absent")]
        if self.metric is not taxicab:
            faults += [Insert("bad", point * math.nan, later), Insert("bad", [*point, 0], later)]
        before = self._observe()
        with pytest.raises(KCActorsError):
            self.model.apply([*batch, self.pick(*faults)])
        assert self._observe() == before
        self.figures.counts["refused calls"] += 1

    def _observe(self):
        model, stats = self.model, self.model.stats()
        return model.solution(), model.work_done(), len(model), stats.clock, stats.late
