"""Every change to the core's table: rows that come and go, and seats that change their centers."""

import math

from kcactors.budget.core_costs import FAN_OUT, CoreCosts
from kcactors.core.ranking import RankedRows
from kcactors.core.tournament import set_leaf
from kcactors.core.two_nearest import offer_seat
from kcactors.native import kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.options import Options
from kcactors.space.block import index_of
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE

_AHEAD = 16  # How many rows ahead to ask for a tree's memory.
_SEATING_PASSES = 5  # To change a center, find the cost, and regroup the rows.


@struct
class DistanceTable(RankedRows):
    """The ranked rows, with the *cost*: the greatest distance from a row to its nearest center.

    The *gap* is the least distance between two centers. All fixed centers count as one.
    """

    # The greatest of `least`, and its row. They are valid after `refresh_cost`.
    cost: float
    farthest: int
    cost_is_stale: bool
    version: int  # Grows whenever a center or the farthest row may have changed.

    def __init__(self, options: Options, space: MetricSpace, costs: CoreCosts, rows: int) -> None:
        super().__init__(options, space, costs, rows)
        self.farthest = NONE

    @routine
    def release_center(self, seat: int) -> int:
        """Part a seat from its row, and return that. Rows rank the seat until it is changed."""
        row: int = self.centers[seat]
        assert row >= self.first_chosen
        self.centers[seat] = self.seat_held[row] = NONE
        self.vacancies[seat] = math.inf
        return row

    @routine
    def rename_center(self, seat: int, slot: int) -> None:
        """Let a point that is at the very same place take over a center's row."""
        row = self.centers[seat]
        self.note_row(self.slots[row], NONE)
        self.note_row(slot, row)
        self.slots[row] = slot
        self.is_kept[row] = True
        self.arrivals[row] = self.points.space.store.points[slot].arrival
        self.points.set_query(slot)
        self.points.set_row(row, self.points.query)
        self.center_points.set_row(seat, self.points.query)

    @routine
    def measure_newcomer(self, slot: int) -> None:
        """Fill row `size` for a point that is not yet added."""
        row = self.size
        block = self.center_points
        fixed = self.fixed_points
        block.set_query(slot)
        self.points.set_row(row, block.query)
        if self.fixed_count:
            fixed.set_query(slot)
            self.to_fixed[row] = fixed.distances[fixed.nearest(self.fixed_count)]
        self.rank_newcomer()
        self.slots[row] = slot
        self.seat_held[row] = NONE
        self.is_kept[row] = False
        self.arrivals[row] = block.space.store.points[slot].arrival
        self.meter.charge(self.meter.row_cost)

    @routine
    def append_row(self) -> None:
        """Add the newcomer."""
        row = self.size
        assert self.find_row(self.slots[row]) == NONE
        self.size += 1
        self.note_row(self.slots[row], row)
        if self.least[row] > self.cost:
            self.cost = self.least[row]
            self.farthest = row
            self.version += 1

    @routine
    def delete_row(self, row: int) -> None:
        """Remove a row that is not a center. The last row takes its number."""
        assert self.seat_held[row] == NONE
        last = self.size - 1
        self.size = last
        self.meter.charge(self.meter.row_cost / 2)
        self.note_row(self.slots[row], NONE)
        if self.farthest == row:
            self.cost_is_stale = True
        elif self.farthest == last:
            self.farthest = row
        if row == last:
            return
        if self.seat_held[last] != NONE:
            self.centers[self.seat_held[last]] = row
        self.note_row(self.slots[last], row)
        self.slots[row], self.seat_held[row] = self.slots[last], self.seat_held[last]
        self.is_kept[row], self.arrivals[row] = self.is_kept[last], self.arrivals[last]
        self.nearest[row], self.least[row] = self.nearest[last], self.least[last]
        self.runner_up[row], self.second[row] = self.runner_up[last], self.second[last]
        self.to_fixed[row] = self.to_fixed[last]
        if self.has_trees:
            source = self.trees[last]
            target = self.trees[row]
            for node in range(FAN_OUT * (self.first_leaf + 1)):
                target[node] = source[node]
            for group in range(self.groups if self.group_size > 1 else 0):
                self.winners[row][group] = self.winners[last][group]
        self.points.set_query_from(self.points, last)
        self.points.set_row(row, self.points.query)

    @kernel
    def refresh_cost(self) -> None:
        if not self.cost_is_stale:
            return
        highest = lanes.splat(0.0)
        start = 0
        while start < self.size:
            tile = lanes.pad(lanes.load(self.least, start), self.size - start, 0.0)
            highest = max(highest, tile)
            start += LANES
        self.cost = lanes.greatest(highest)
        self.farthest = index_of(self.least, self.size, self.cost) if self.cost > 0 else NONE
        self.cost_is_stale = False
        self.version += 1
        self.meter.charge_scans(self.size)

    @kernel
    def fill_column(self, row: int) -> None:
        """Fill the column with each row's distance from `row`, the candidate, which may be new."""
        self.points.set_query_from(self.points, row)
        self.points.measure(self.size, True)
        self.points.distances[row] = 0.0
        if self.fixed_count:
            self.points.distances[0] = self.to_fixed[row]
        self.meter.charge(self.size * (1 + self.meter.scan_cost))

    @routine
    def cost_with(self, seat: int) -> float:
        """The cost if the column's candidate took `seat`."""
        column = self.points.distances
        cost = 0.0
        for row in range(self.size):
            other = self.second[row] if self.nearest[row] == seat else self.least[row]
            after = column[row] if column[row] < other else other
            cost = after if after > cost else cost
        self.meter.charge_scans(2 * self.size)
        return cost

    @routine
    def _offer_seat(self, row: int, seat: int, distance: float) -> None:
        offer_seat(self.nearest, self.least, self.runner_up, self.second, row, seat, distance)

    @routine
    def _list_masked(self, mask: int, start: int, count: int) -> int:
        """Add the rows of one tile's mask to the `count` in `affected`. Return the new count."""
        mask &= (1 << min(LANES, self.size - start)) - 1
        while mask:
            self.affected[count] = start + lanes.lowest_bit(mask)
            count += 1
            mask &= mask - 1
        return count

    @routine
    def list_served_by(self, seat: int) -> int:
        """List in `affected` the rows to which a seat is the nearest, and count them."""
        count = 0
        for start in range(0, self.size, LANES):
            count = self._list_masked(lanes.mask_equal(self.nearest, start, seat), start, count)
        return count

    @routine
    def can_afford(self, seat: int) -> bool:
        """Whether a swap in `seat` fits the meter's limit, by the rows that it would rerank."""
        meter = self.meter
        left = meter.limit - meter.spent - 2 * meter.row_cost
        left -= self.size * (_SEATING_PASSES * meter.scan_cost + meter.leaf_cost / self.group_size)
        if left >= self.size * meter.rank_cost:
            return True
        count = 0
        for row in range(self.size):
            count += (self.nearest[row] == seat) | (self.runner_up[row] == seat)
        return left >= count * meter.rank_cost

    @routine
    def _change_without_trees(self, seat: int, is_vacant: bool) -> int:
        """Rank a seat's new center. List the rows that must be ranked afresh, and count them."""
        column = self.points.distances
        nearest, runner_up, second = self.nearest, self.runner_up, self.second
        touched = 0
        for start in range(0, self.size, LANES):
            mask = lanes.mask_equal(nearest, start, seat) | lanes.mask_equal(runner_up, start, seat)
            mask |= lanes.mask_less(lanes.load(column, start), lanes.load(second, start))
            touched = self._list_masked(mask, start, touched)
        count = 0
        for index in range(touched):
            row = self.affected[index]
            has_lost = (nearest[row] == seat) | (runner_up[row] == seat)
            if is_vacant or column[row] > second[row]:
                self.affected[count] = row
                count += has_lost
                continue
            if has_lost:  # The new center is one of its two nearest, so no third is needed.
                if nearest[row] == seat:
                    nearest[row], self.least[row] = runner_up[row], second[row]
                second[row] = math.inf
            self._offer_seat(row, seat, column[row])
        return count

    @routine
    def _change_own_leaves(self, seat: int, is_vacant: bool) -> int:
        """For groups of one: change the trees, and list and count the rows that rely on it."""
        leaf = self.first_leaf + seat
        column = self.points.distances
        count = 0
        size = self.size
        trees = self.trees
        affected = self.affected
        second = self.second
        # The trees are seldom in the cache. With no branch to mispredict, many are fetched at once.
        for row in range(size):
            if row + _AHEAD < size:
                lanes.prefetch(trees[row + _AHEAD], leaf)
                if leaf >= FAN_OUT:
                    lanes.prefetch(trees[row + _AHEAD], leaf // FAN_OUT - 1)
            tree = trees[row]
            distance = math.inf if is_vacant else column[row]
            affected[count] = row
            count += (tree[leaf] <= second[row]) & (tree[leaf] < math.inf)
            if leaf < FAN_OUT:  # It has no parent, as is so for all seats of a small k.
                tree[leaf] = distance
            else:
                set_leaf(tree, leaf, distance)
        return count

    @routine
    def _change_shared_leaves(self, seat: int, is_vacant: bool) -> int:
        """The same for larger groups. A row whose winner has left measures that group again."""
        group = seat // self.group_size
        column = self.points.distances
        count = 0
        size = self.size
        trees = self.trees
        winners = self.winners
        leaf = self.first_leaf + group
        for row in range(size):
            if row + _AHEAD < size:
                lanes.prefetch(trees[row + _AHEAD], leaf)
                lanes.prefetch(winners[row + _AHEAD], group)
            tree = trees[row]
            has_lost = winners[row][group] == seat
            self.affected[count] = row
            count += self.relies_on(row, seat)
            if has_lost:
                self.renew_leaf(row, group)
                self.meter.charge(self.meter.leaf_cost)
            elif not is_vacant and column[row] < tree[leaf]:
                winners[row][group] = seat
                set_leaf(tree, leaf, column[row])
        return count

    @routine
    def change_center(self, seat: int, center: int) -> None:
        """Give a seat to the column's candidate, which is the row `center`. NONE vacates it."""
        previous = self.centers[seat]
        is_vacant = center == NONE
        # A search that restores its best centers may already have given that row another seat.
        if previous != NONE and self.seat_held[previous] == seat:
            self.seat_held[previous] = NONE
        self.centers[seat], self.vacancies[seat] = center, math.inf if is_vacant else 0.0
        self.cost_is_stale = self.has_had_centers = True
        self.version += 1
        if is_vacant:
            self.center_points.clear_row(seat)
        else:
            self.center_points.set_row(seat, self.points.query)
            self.seat_held[center] = seat
        if not self.has_trees:
            count = self._change_without_trees(seat, is_vacant)
        elif self.group_size == 1:
            count = self._change_own_leaves(seat, is_vacant)
        else:
            count = self._change_shared_leaves(seat, is_vacant)
        column = self.points.distances
        second = self.second
        for row in range(self.size if self.has_trees and not is_vacant else 0):
            if column[row] < second[row]:
                self._offer_seat(row, seat, column[row])
        self.rank_affected(count)
        self.meter.charge_scans(3 * self.size)

    @kernel
    def gap(self) -> float:
        gap = math.inf
        for seat in range(self.k):
            row = self.centers[seat]
            if row != NONE and self.second[row] < gap:
                gap = self.second[row]
        return gap

    @kernel
    def measure_gap(self) -> float:
        """The least distance between two centers."""
        self.meter.charge_scans(self.k)
        return self.gap()

    @routine
    def gap_without(self, absent: int) -> float:
        """The least distance between two centers, leaving out the seat `absent`."""
        gap = math.inf
        for seat in range(self.k):
            row = self.centers[seat]
            if row != NONE and seat != absent and self.second[row] < gap:
                is_affected = self.relies_on(row, absent)
                gap = min(
                    gap, self.second_without(row, absent) if is_affected else self.second[row]
                )
        self.meter.charge_scans(self.k)
        return gap
