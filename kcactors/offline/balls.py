"""Sums the weights of a few points within a radius of each of many. A proof rests on this alone."""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from kcactors.budget.costs import UnitCosts
from kcactors.native import Floats, Int32s, Ints, Struct, kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.offline.slots import pieces
from kcactors.space.block import PointBlock, index_of, whole_tiles
from kcactors.space.metric_space import MetricSpace


class BallWeights(NamedTuple):
    """By point: the weight in its ball, its nearest member, and how far that is."""

    sums: Floats
    nearest: Ints
    least: Floats
    next_radius: float  # No ball gains a member before the radius has grown to this.


@struct
class WeightedPoints(Struct):
    """The few points are its *members*."""

    members: PointBlock
    weights: Floats
    size: int
    next_measured: float

    def __init__(self, space: MetricSpace, pause: int) -> None:
        self.members = PointBlock(space, 0)
        self._pause = pause
        self._fetch = UnitCosts.of(space).fetch_point

    def load(self, slots: Ints, weights: Floats | None = None, fixed: Any = None) -> Iterator[None]:
        """Any `fixed` points come first, with a weight of 1."""
        self.size = first = 0 if fixed is None else len(fixed)
        self.members.reserve(first + len(slots))
        if fixed is not None:
            self.members.copy_rows(self.members.space.adopt_fixed(fixed), first)
        self.weights = np.zeros(whole_tiles(first + len(slots)))
        self.weights[:first] = 1
        self.weights[first : first + len(slots)] = 1 if weights is None else weights
        for start, stop in pieces(len(slots), 1 + self._pause // (2 * self._fetch)):
            self._append(slots[start:stop], stop - start)
            yield

    @kernel
    def _append(self, slots: Ints, count: int) -> None:
        for index in range(count):
            self.members.copy_stored(self.size, slots[index])
            self.size += 1

    def _pieces(self, count: int) -> Iterator[tuple[int, int]]:
        return pieces(count, 1 + self._pause // (2 * self.size + self._fetch))

    def weigh(self, slots: Ints, radius: float) -> Generator[None, None, BallWeights]:
        """Whole weights are summed exactly."""
        count = len(slots)
        sums, nearest, least = np.empty(count), np.empty(count, np.int64), np.empty(count)
        self.next_measured = math.inf
        for start, stop in self._pieces(count):
            self._weigh(slots, start, stop, radius, sums, nearest, least)
            yield
        space = self.members.space
        beyond = math.sqrt(self.next_measured) if space.sums_squares else self.next_measured
        return BallWeights(sums, nearest, least, beyond)

    @routine
    def _measure(self, slot: int) -> float:
        self.members.set_query(slot)
        return self.members.measure(self.size, False)

    @kernel
    def _weigh(
        self,
        slots: Ints,
        start: int,
        stop: int,
        radius: float,
        sums: Floats,
        nearest: Ints,
        least: Floats,
    ) -> None:
        distances = self.members.distances
        reach = lanes.splat(self.members.space.unfinish(radius))
        nothing, nowhere = lanes.splat(0.0), lanes.splat(math.inf)
        beyond = self.next_measured
        for index in range(start, stop):
            lowest = self._measure(slots[index])
            total, outside = nothing, nowhere
            for first in range(0, self.size, LANES):
                apart = lanes.load(distances, first)
                weights = lanes.load(self.weights, first)
                total = total + lanes.where_less(reach, apart, nothing, weights)
                outside = min(outside, lanes.where_less(reach, apart, apart, nowhere))
            sums[index] = lanes.total(total)
            beyond = min(beyond, lanes.least(outside))
            nearest[index] = index_of(distances, self.size, lowest)
            least[index] = self.members.space.finish(lowest)
        self.next_measured = beyond

    def list_within(self, slots: Ints, radius: float) -> Generator[None, None, list[Int32s]]:
        """For each point, the members in its ball."""
        lists = []
        found = np.empty(self.size + 1, np.int32)
        for start, stop in self._pieces(len(slots)):
            for slot in slots[start:stop].tolist():
                lists.append(found[: self._list_within(slot, radius, found)].copy())
            yield
        return lists

    @kernel
    def _list_within(self, slot: int, radius: float, found: Int32s) -> int:
        reach = self.members.space.unfinish(radius)
        self._measure(slot)
        count = 0
        for member in range(self.size):
            found[count] = member
            count += self.members.distances[member] <= reach
        return count
