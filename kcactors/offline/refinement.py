"""Better centers for all the points, judged by their true radius.

The search works on a few rows: the centers, and the next picks of a traversal from there. After
each round, every center moves to the best point of its cluster. A traversal of all the points then
gives the true radius, and its picks, which the centers serve worst, become rows too.

Where distances are alike, a few rows are of no use. `bootstrap` then leaves farthest-first's picks
as they are, unless the effort affords all the points as rows: about 10,000 embeddings, or 50,000
fingerprints.
"""

import itertools
import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from kcactors.budget.costs import UnitCosts
from kcactors.budget.effort import Effort, Watch
from kcactors.core.algorithm_f import MAX_COST_IN_GAPS
from kcactors.native import Ints
from kcactors.offline.slots import NO_SLOTS
from kcactors.offline.traversal import Traversal, traversal_for
from kcactors.offline.working_rows import Recentering, WorkingRows
from kcactors.search.passes import DONE, PASSES_PER_STEP, SHRINK, Search
from kcactors.space.crowding import NEARLY, SEPARATION, are_alike
from kcactors.space.metric_space import MetricSpace
from kcactors.space.quantile import radius_without

_MOST_ROWS = 4096  # Up to as many of these as the effort affords, all points are rows.
_LEAST_PASSES = 300  # Where distances are alike, they are if it affords so many passes over them.
_FIRST_ROWS = 600  # Otherwise it begins with so many, or with some for each center.
_ROWS_PER_CENTER, _ROWS_PER_CENTER_IN_BUCKETS = 2, 14
_NET = 8192  # Evenly spread points, which stand for the sparse places in recentering.
_RECENTERING_SAMPLE, _CROWD_SAMPLE = 8192, 256
_RECENTERINGS = 3  # In a round.
_RECENTERING_SHARE = 0.02  # Of the effort, at most, for each.
_LEAST_UNCOVERED = 32
_NEARLY_UNCOVERED = 0.98  # Of the rows' cost.
_FINE_SHRINK = 0.998
# Of the true radius. A round that went further would only fit the gaps between the rows.
_ENOUGH, _ENOUGH_IF_ALIKE = 0.88, 0.99
_USUAL_SEPARATION = 1.25 / MAX_COST_IN_GAPS


class Refinement:
    """One call's search. Its generators pause after about every `pause` units."""

    def __init__(self, space: MetricSpace, slots: Ints, k: int, fixed: Any, pause: int) -> None:
        self._space = space
        self._slots = slots
        self._k = k
        self._fixed = fixed
        self._pause = pause
        self._costs = UnitCosts.of(space)
        self._traversal = traversal_for(space, slots, _MOST_ROWS, pause)
        self._has_buckets = not isinstance(self._traversal, Traversal)
        per_center = _ROWS_PER_CENTER_IN_BUCKETS if self._has_buckets else _ROWS_PER_CENTER
        self._first_rows = max(_FIRST_ROWS, per_center * k)
        self._spent = 0.0  # Apart from that traversal's work.
        self._samples = itertools.count()
        self._net = NO_SLOTS
        # The best so far.
        self.centers = NO_SLOTS
        self.radius = math.inf

    def traverse(self, given: Ints, watch: Watch) -> Iterator[None]:
        """Begin with the given centers, and fill the other seats by farthest-first."""
        traversal = self._traversal
        vacant = self._k - len(given)
        self._is_farthest_first = not len(given)
        yield from traversal.restart(self._fixed, given)
        for _ in traversal.pick(vacant):
            watch.report(traversal.picked / vacant)
            yield
        self.centers = np.append(given, traversal.picked_slots)
        yield from traversal.pick(vacant + 1)
        self.radius = traversal.radius_after(vacant)

    def radius_of(self, centers: Ints, outliers: float | None) -> Generator[None, None, float]:
        """The true radius of any centers."""
        traversal = self._traversal
        yield from traversal.restart(self._fixed, centers)
        if not outliers:
            yield from traversal.pick(1)
            return traversal.radius_after(0)
        distances = yield from traversal.distances()
        radius = yield from radius_without(distances, outliers)
        return math.sqrt(radius) if self._space.sums_squares else radius

    def improve(self, effort: Effort, seed: int, watch: Watch) -> Iterator[None]:
        """Any better centers that it finds keep the core's invariants."""
        if self.radius == 0 or not effort.steps or watch.is_cut_short():
            return
        self._pass_cost = self._traversal.spent
        self._spent = -self._traversal.spent
        self._is_alike = self._costs.may_be_alike and (yield from self._are_distances_alike())
        has_all = self._affords_all_rows(effort)
        if self._is_alike and self._is_farthest_first and not has_all:
            return  # Any swap would uncover points that are no rows, and so gain nothing.
        self._rows = rows = WorkingRows(self._k, self._space, self._fixed)
        self._search = Search(rows, seed)
        self._recentering = Recentering(rows)
        yield from rows.add(self.centers)
        rows.seat(self.centers)
        yield from rows.add(self._slots) if has_all else self._add_first_rows()
        done = 0
        share = 0.0
        while share < 1 and self.radius > 0 and not watch.is_cut_short():
            steps = min(effort.steps - done, self._round_steps(effort, has_all))
            self._aim(has_all, is_late=share >= 0.5)
            for _ in self._run_search(steps):
                share = max(
                    (done + steps - self._search.steps_left) / effort.steps,
                    (self._spent + self._traversal.spent) / effort.units,
                )
                watch.report(share)
                if share >= 1 or watch.is_cut_short():
                    self._search.end_soon()
                yield
            # A round that soon had enough still counts for some steps, or there would be too many.
            done += max(math.ceil(steps / 4), steps - self._search.steps_left)
            rows.seat(rows.slots[self._search.best].astype(np.int64))
            if has_all:
                yield from rows.rank_centers(1 + self._pause // (4 * self._k))
                self._offer(self._search.best_cost)
            else:
                yield from self._meet_all_points(effort, watch)

    def _are_distances_alike(self) -> Generator[None, None, bool]:
        sample = range(0, len(self._slots), math.ceil(len(self._slots) / _CROWD_SAMPLE))
        assert isinstance(self._traversal, Traversal)
        crowded = 0
        for index in sample:
            crowded += self._traversal.is_beyond(index, NEARLY * self.radius)
            yield
        return are_alike(crowded, len(sample))

    def _sample(self, most: int) -> Ints:
        """Each is of other points, until all have had their turn."""
        stride = math.ceil(len(self._slots) / most)
        return np.ascontiguousarray(self._slots[next(self._samples) % stride :: stride])

    def _affords_all_rows(self, effort: Effort) -> bool:
        count = len(self._slots)
        # A pass over the rows cannot pause.
        is_short = count <= self._costs.units_per_yield // 2 or self._costs.calls_python
        if self._is_alike and is_short and count * (self._k + _LEAST_PASSES) <= effort.units:
            return True
        affordable = effort.units // (effort.steps * PASSES_PER_STEP)
        return count <= max(2 * self._first_rows, min(_MOST_ROWS, affordable))

    def _add_first_rows(self) -> Iterator[None]:
        if self._has_buckets:
            yield from self._traversal.pick(max(self._first_rows, _NET))
            self._net = self._traversal.picked_slots
            yield from self._rows.add(self._net[: self._first_rows])
        else:  # Its picks are too slow for a net.
            yield from self._add_uncovered(0.0)
            yield from self._rows.add(self._sample(self._first_rows))

    def _aim(self, has_all: bool, is_late: bool) -> None:
        enough = 0 if has_all else self.radius
        if self._is_alike:
            self._search.aim(_FINE_SHRINK, SEPARATION, _ENOUGH_IF_ALIKE * enough)
        else:
            shrink = _FINE_SHRINK if is_late else SHRINK
            self._search.aim(shrink, _USUAL_SEPARATION, _ENOUGH * enough)

    def _round_steps(self, effort: Effort, has_all: bool) -> int:
        """So many that the passes over all points take no more than half of the effort."""
        if has_all:
            return math.ceil(effort.steps / 2)
        passes = 2 * _RECENTERINGS * self._pass_cost
        return max(effort.round_steps, int(passes * effort.steps / effort.units))

    def _run_search(self, steps: int) -> Iterator[None]:
        """With no steps, it only ranks the rows and finds their cost."""
        search = self._search
        self._rows.forget_weights()
        search.begin(steps)
        pass_cost = self._rows.size * (1 + self._costs.fine_scan)
        while search.phase != DONE:
            self._spent += pass_cost * search.make_passes(1 + int(self._pause / 2 / pass_cost))
            yield

    def _meet_all_points(self, effort: Effort, watch: Watch) -> Iterator[None]:
        rows = self._rows
        for _ in range(1 if self._is_alike else _RECENTERINGS):
            yield from self._run_search(0)
            if not self._is_alike and self._search.best_cost > 0:
                yield from self._recenter(effort)
            self._offer((yield from self.radius_of(rows.center_slots, None)))
            yield from self._add_uncovered(_NEARLY_UNCOVERED * self._search.best_cost)
            if watch.is_cut_short() or self._spent + self._traversal.spent >= effort.units:
                return

    def _recenter(self, effort: Effort) -> Iterator[None]:
        each = self._k + 2 * self._costs.fetch_point
        most = min(_RECENTERING_SAMPLE, 1 + int(_RECENTERING_SHARE * effort.units / each))
        sample = np.append(self._net, self._sample(most))
        yield from self._recentering.run(sample, 1 + self._pause // each)
        self._spent += len(sample) * each / 2
        yield from self._rows.add(self._recentering.best)
        self._rows.seat(self._recentering.best)
        yield from self._run_search(0)

    def _add_uncovered(self, beyond: float) -> Iterator[None]:
        """Go on with the traversal, and make rows of its picks that are beyond some distance."""
        traversal = self._traversal
        if traversal.picked and traversal.reaches[traversal.picked - 1] > beyond:
            for _ in traversal.pick(traversal.picked + max(_LEAST_UNCOVERED, self._k)):
                if traversal.reaches[traversal.picked - 1] <= beyond:
                    break
                yield
        is_far = traversal.reaches[: traversal.picked] > beyond
        yield from self._rows.add(traversal.picked_slots[is_far])

    def _offer(self, radius: float) -> None:
        """Keep the centers of the rows, which are ranked, if their true `radius` is the best."""
        rows = self._rows
        to_others = np.where(
            rows.nearest[rows.centers] == np.arange(self._k), rows.second[rows.centers], 0.0
        )
        if radius < min(self.radius, MAX_COST_IN_GAPS * to_others.min()):
            self.centers = rows.center_slots
            self.radius = radius
