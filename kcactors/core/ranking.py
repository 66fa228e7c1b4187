"""Finds each row's two nearest seats, which is what the paper's heaps H_p are for.

Heaps would hold k distances for each row. Here the seats are in *groups* of a fixed size, and a row
keeps only each group's least distance and its seat, the *winner*. Those distances are the leaves of
the row's `tournament` tree. The distances within a group are measured again when they are needed.

`budget.core_costs.group_size` chooses the size. With groups of one, nothing is measured twice. With
a single group, no tree is needed. In each case, changing a center costs O(m log k) for m rows.

Groups have 64 seats in up to four dimensions, where a distance is quicker to measure than to fetch,
and otherwise 32 once k is over 1,024. A row so takes about k/6 bytes in few dimensions. In more it
takes 9·k up to k=1,024, and k/3 beyond. `full_decrease` keeps every distance, and its budget allows
for a row near a zombie and another center, which looks through all k seats.
"""

import math

import numpy as np

from kcactors.budget.core_costs import FAN_OUT, CoreCosts
from kcactors.core.meter import WorkMeter
from kcactors.core.rows import CoreRows
from kcactors.core.tournament import least_of_group, least_of_others, set_leaf, winner_of_group
from kcactors.native import Floats, Int16, Int32s, Matrix, lanes, routine, struct
from kcactors.native.lanes import LANES, STRIP
from kcactors.options import Options
from kcactors.space.block import PointBlock, whole_tiles
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE

_AHEAD = 4  # How many rows ahead to ask for a whole tree.
_CACHE_LINE = 8  # In distances.


@struct
class RankedRows(CoreRows):
    """The rows, with each one's two nearest seats. A vacant seat is infinitely far from all."""

    # By row.
    nearest: Int32s  # The nearest seat.
    least: Floats  # The distance to that seat.
    runner_up: Int32s  # The next nearest. It may be NONE if that is the nearest of its group.
    second: Floats  # The distance to the next nearest.
    affected: Int32s  # Working space: the rows that a change of one seat concerns.
    reranked: PointBlock  # Working space: a few of the `affected` rows, and their ranks.
    ranks: Floats
    to_newcomer: Floats  # By seat.
    # By row and group of seats.
    group_size: int
    groups: int
    has_trees: bool
    trees: Matrix[float]
    first_leaf: int
    winners: Matrix[Int16]

    def __init__(self, options: Options, space: MetricSpace, costs: CoreCosts, rows: int) -> None:
        meter = WorkMeter(options.all_centers, costs)
        super().__init__(options.k, options.fixed, space, meter, rows)
        self._add_row_arrays(rows, np.int32, "nearest", "runner_up", "affected")
        self._add_row_arrays(rows, np.float64, "least", "second")
        self.group_size = costs.group_size
        self.groups = math.ceil(self.k / self.group_size)
        self.has_trees = self.group_size == 1 or self.groups > 1
        self.first_leaf = max(0, math.ceil((self.groups - FAN_OUT) / (FAN_OUT - 1)))
        # Without the padding, one seat's leaves would all compete for a few sets of the cache.
        self.trees = Matrix(float, FAN_OUT * (self.first_leaf + 1) + _CACHE_LINE)
        self.winners = Matrix(Int16, self.groups)
        self.reranked = PointBlock(space, 0 if self.has_trees else LANES)
        self.ranks = np.zeros(4 * LANES)
        self.to_newcomer = np.zeros(whole_tiles(self.k))
        self.reserve(1)
        if self.fixed_count:
            self._rank_fixed()

    def _rank_fixed(self) -> None:
        self.runner_up[0], self.second[0] = NONE, math.inf
        if self.has_trees:
            tree = self.trees[0]
            tree.fill(math.inf)
            node = self.first_leaf
            while node >= 0:  # The first leaf, and each node above it.
                tree[node] = 0
                node = node // FAN_OUT - 1
            if self.group_size > 1:
                self.winners[0][1:] = NONE

    def reserve(self, count: int) -> None:
        super().reserve(count)
        if self.has_trees:
            self.trees.reserve(self.capacity + 1)
            self.winners.reserve(self.capacity + 1 if self.group_size > 1 else 0)

    def touch_spare_rows(self, stop: int) -> None:
        """Have the system map the memory of the rows up to `stop` now, and not during an update."""
        for row in range(self.size, stop if self.has_trees else 0, 4):
            self.trees[row][0] = 0

    @routine
    def _measure_seats(self, row: int, start: int, stop: int) -> None:
        """Fill part of the distances of `center_points`, from a row. They get no root."""
        block = self.center_points
        distances = block.distances
        stop = min(stop, self.k)
        if row < self.first_chosen:
            for seat in range(start, stop):
                apart = 0.0 if self.centers[seat] == NONE else self.to_fixed[self.centers[seat]]
                distances[seat] = block.space.unfinish(apart)
        elif self.has_had_centers:  # A bootstrap adds all its rows before the first center.
            block.set_query_from(self.points, row)
            block.measure_range(start, stop, False)
            if start < self.first_chosen:
                distances[0] = block.space.unfinish(self.to_fixed[row])
        for first in range(start, stop, LANES):
            measured = max(lanes.load(distances, first), lanes.load(self.vacancies, first))
            lanes.store(distances, first, measured)

    @routine
    def _take_winner(self, group: int) -> tuple[int, float]:
        """Take the nearest seat out of the group just measured. Return it and its distance."""
        distances = self.center_points.distances
        start = group * self.group_size
        stop = min(start + self.group_size, self.k)
        lowest = lanes.splat(math.inf)
        for first in range(start, stop, LANES):
            lowest = min(lowest, lanes.load(distances, first))
        least = lanes.least(lowest)
        for first in range(start, stop if least < math.inf else start, LANES):
            tile = lanes.load(distances, first)
            lane = lanes.find(tile, least)
            if lane < LANES:
                lanes.store(distances, first, lanes.put(tile, lane, math.inf))
                return first + lane, self.points.space.finish(least)
        return NONE, math.inf

    @routine
    def _measure_group(self, row: int, group: int) -> None:
        self._measure_seats(row, group * self.group_size, (group + 1) * self.group_size)

    @routine
    def _nearest_group(self, row: int) -> tuple[int, float]:
        """The group of a row's nearest seat, and the least distance to a seat of another group."""
        tree = self.trees[row]
        others = math.inf
        start = 0
        while True:
            winner = winner_of_group(tree, start)
            others = min(others, least_of_others(tree, start, winner))
            if winner >= self.first_leaf:
                return winner - self.first_leaf, others
            start = FAN_OUT * (winner + 1)

    @routine
    def _rank_within(self, row: int, group: int, others: float) -> None:
        """Rank a row by the group that was just measured, and the least distance to any other."""
        self.nearest[row], self.least[row] = self._take_winner(group)
        seat, distance = self._take_winner(group)
        self.runner_up[row], self.second[row] = (
            (seat, distance) if distance < others else (NONE, others)
        )

    @routine
    def rank_row(self, row: int) -> None:
        """Find a row's two nearest seats afresh. Its tree, if it has one, must be up to date."""
        group, others = self._nearest_group(row) if self.has_trees else (0, math.inf)
        if self.group_size > 1:
            self._measure_group(row, group)
            self._rank_within(row, group, others)
        else:
            least = self.trees[row][self.first_leaf + group]
            self.nearest[row], self.least[row] = group if least < math.inf else NONE, least
            self.runner_up[row], self.second[row] = NONE, others

    @routine
    def _rank_strip(self, first: int, count: int) -> None:
        """Without trees: rank up to STRIP of the affected rows, one in each lane."""
        block = self.reranked
        ranks = self.ranks
        for lane in range(count):
            row = self.affected[first + lane]
            block.set_query_from(self.points, row)
            block.set_row(lane, block.query)
            ranks[lane] = block.space.unfinish(self.to_fixed[row])
        least = second = lanes.splat_strip(math.inf)
        nearest = runner_up = lanes.splat_strip(NONE)
        if self.first_chosen:
            least = lanes.load_strip(ranks, 0)
            nearest = lanes.splat_strip(0)
        for seat in range(self.first_chosen, self.k):
            if self.centers[seat] != NONE:
                apart = block.measure_strip(self.center_points, seat)
                own = lanes.splat_strip(seat)
                farther = max(apart, least)
                loser = lanes.where_less(apart, least, nearest, own)
                runner_up = lanes.where_less(farther, second, loser, runner_up)
                nearest = lanes.where_less(apart, least, own, nearest)
                least = min(apart, least)
                second = min(farther, second)
        lanes.store(ranks, 0, least)
        lanes.store(ranks, STRIP, second)
        lanes.store(ranks, 2 * STRIP, nearest)
        lanes.store(ranks, 3 * STRIP, runner_up)
        for lane in range(count):
            row = self.affected[first + lane]
            self.least[row] = self.points.space.finish(ranks[lane])
            self.second[row] = self.points.space.finish(ranks[STRIP + lane])
            self.nearest[row] = int(ranks[2 * STRIP + lane])
            self.runner_up[row] = int(ranks[3 * STRIP + lane])

    @routine
    def rank_affected(self, count: int) -> None:
        """`rank_row` for the first `count` of the affected rows, which are in order."""
        affected = self.affected
        # The fixed centers' row has no coordinates, and so cannot share a strip.
        singly = count if self.has_trees else int(count > 0 and affected[0] < self.first_chosen)
        for index in range(singly):
            for node in range(0, FAN_OUT if index + _AHEAD < singly else 0, _CACHE_LINE):
                lanes.prefetch(self.trees[affected[index + _AHEAD]], node)
            self.rank_row(affected[index])
        for first in range(singly, count, STRIP):
            self._rank_strip(first, min(STRIP, count - first))
        self.meter.charge(count * self.meter.rank_cost)

    @routine
    def rank_newcomer(self) -> None:
        """Measure the newcomer against all seats, and build its tree."""
        row = self.size
        first_leaf = self.first_leaf
        distances = self.center_points.distances
        self._measure_seats(row, 0, self.k)
        for first in range(0, self.k, LANES):
            lanes.store(self.to_newcomer, first, lanes.load(distances, first))
        if not self.has_trees:
            self._rank_within(row, 0, math.inf)
            return
        tree = self.trees[row]
        if self.group_size > 1:
            for group in range(self.groups):
                self.winners[row][group], tree[first_leaf + group] = self._take_winner(group)
        else:
            for seat in range(self.k):
                tree[first_leaf + seat] = self.points.space.finish(distances[seat])
        for node in range(first_leaf + self.groups, FAN_OUT * (first_leaf + 1)):
            tree[node] = math.inf
        for node in range(first_leaf - 1, -1, -1):
            tree[node] = least_of_group(tree, FAN_OUT * (node + 1))
        self.rank_row(row)

    @routine
    def relies_on(self, row: int, seat: int) -> bool:
        """Whether a seat may be one of a row's two nearest."""
        if seat in (self.nearest[row], self.runner_up[row]):
            return True
        if not self.has_trees:
            return False
        group = seat // self.group_size
        distance = self.trees[row][self.first_leaf + group]
        is_winner = self.group_size == 1 or self.winners[row][group] == seat
        return bool(is_winner and distance <= self.second[row] and distance < math.inf)

    @routine
    def renew_leaf(self, row: int, group: int) -> None:
        """Find the winner of a group of several seats afresh."""
        self._measure_group(row, group)
        self.winners[row][group], distance = self._take_winner(group)
        set_leaf(self.trees[row], self.first_leaf + group, distance)

    @routine
    def second_without(self, row: int, absent: int) -> float:
        """What a row's `second` would be if a seat were vacant. The table is left as it was."""
        ranks = self.nearest[row], self.least[row], self.runner_up[row], self.second[row]
        vacancy = self.vacancies[absent]
        self.vacancies[absent] = math.inf
        group = absent // self.group_size
        winner = NONE
        distance = 0.0
        if self.has_trees:
            distance = self.trees[row][self.first_leaf + group]
            if self.group_size > 1:
                winner = self.winners[row][group]
                self.renew_leaf(row, group)
            else:
                set_leaf(self.trees[row], self.first_leaf + group, math.inf)
        self.rank_row(row)
        second: float = self.second[row]
        if self.has_trees:
            set_leaf(self.trees[row], self.first_leaf + group, distance)
            if self.group_size > 1:
                self.winners[row][group] = winner
        self.vacancies[absent] = vacancy
        self.nearest[row], self.least[row], self.runner_up[row], self.second[row] = ranks
        self.meter.charge(self.meter.rank_cost + self.meter.leaf_cost)
        return second

    @routine
    def newcomer_to_seat(self, seat: int) -> float:
        return self.points.space.finish(self.to_newcomer[seat])

    @routine
    def is_beyond(self, row: int, seat: int, distance: float) -> bool:
        """Whether a row is more than `distance` from a seat."""
        if self.group_size == 1:
            return bool(self.trees[row][self.first_leaf + seat] > distance)
        if self.nearest[row] == seat:
            return bool(self.least[row] > distance)
        if self.second[row] > distance or self.centers[seat] == NONE:
            return True
        if row == self.size:
            return self.newcomer_to_seat(seat) > distance
        if min(row, seat) < self.first_chosen:
            return bool(self.to_fixed[max(row, self.centers[seat])] > distance)
        self.center_points.set_query_from(self.points, row)
        self.meter.charge(self.meter.pair_cost)
        return self.center_points.measure_one(seat) > distance

    @routine
    def first_seat_near(self, seat: int, distance: float) -> int:
        """The first other seat within `distance` of a seat's center or else the nearest."""
        row = self.centers[seat]
        nearest = NONE
        least = math.inf
        if self.group_size > 1:
            self._measure_seats(row, 0, self.k)
            self.meter.charge(self.meter.row_cost)
        for other in range(self.k):
            if self.group_size > 1:
                apart = self.points.space.finish(self.center_points.distances[other])
            else:
                apart = self.trees[row][self.first_leaf + other]
            if other != seat and apart < least:
                nearest = other
                least = apart
                if apart <= distance:
                    break
        return nearest
