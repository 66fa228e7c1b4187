"""Every change to the core's table: rows that come and go, and seats that change their centers."""

import math

from kcactors.budget.core_costs import FAN_OUT
from kcactors.core.meter import charge, charge_scans
from kcactors.core.ranking import rank_affected, rank_newcomer, relies_on, renew_leaf
from kcactors.core.table import DistanceTable, note_row
from kcactors.core.tournament import set_leaf
from kcactors.core.two_nearest import offer_seat
from kcactors.native import export, lanes, routine
from kcactors.native.lanes import LANES
from kcactors.space.block import set_query, set_query_from, set_row
from kcactors.space.measuring import index_of, measure, nearest
from kcactors.space.store import NONE

_AHEAD = 16  # How many rows ahead to ask for a tree's memory.


@routine
def release_center(table: DistanceTable, seat: int) -> int:
    """Part a seat from its row, and return that. Rows rank the seat until it is changed."""
    row: int = table.centers[seat]
    table.centers[seat] = table.seat_held[row] = NONE
    table.vacancies[seat] = math.inf
    return row


unseat = export(release_center)


@routine
def rename_center(table: DistanceTable, seat: int, slot: int) -> None:
    """Let a point that is at the very same place take over a center's row."""
    row = table.centers[seat]
    note_row(table, table.slots[row], NONE)
    note_row(table, slot, row)
    table.slots[row], table.is_kept[row] = slot, True
    table.arrivals[row] = table.points.space.store.points[slot].arrival
    set_query(table.points, slot)
    set_row(table.points, row, table.points.query)
    set_row(table.center_points, seat, table.points.query)


@routine
def measure_newcomer(table: DistanceTable, slot: int) -> None:
    """Fill row `size` for a point that is not yet added."""
    row, block, fixed = table.size, table.center_points, table.fixed_points
    set_query(block, slot)
    set_row(table.points, row, block.query)
    if table.fixed_count:
        set_query(fixed, slot)
        table.to_fixed[row] = fixed.distances[nearest(fixed, table.fixed_count)]
    rank_newcomer(table)
    table.slots[row], table.seat_held[row], table.is_kept[row] = slot, NONE, False
    table.arrivals[row] = block.space.store.points[slot].arrival
    charge(table.meter, table.meter.row_cost)


@routine
def append_row(table: DistanceTable) -> None:
    """Add the newcomer."""
    row = table.size
    table.size += 1
    note_row(table, table.slots[row], row)
    if table.least[row] > table.cost:
        table.cost, table.farthest = table.least[row], row
        table.version += 1


@routine
def delete_row(table: DistanceTable, row: int) -> None:
    """Remove a row that is not a center. The last row takes its number."""
    assert table.seat_held[row] == NONE
    last = table.size - 1
    table.size = last
    charge(table.meter, table.meter.row_cost / 2)
    note_row(table, table.slots[row], NONE)
    if table.farthest == row:
        table.cost_is_stale = True
    elif table.farthest == last:
        table.farthest = row
    if row == last:
        return
    if table.seat_held[last] != NONE:
        table.centers[table.seat_held[last]] = row
    note_row(table, table.slots[last], row)
    table.slots[row], table.seat_held[row] = table.slots[last], table.seat_held[last]
    table.is_kept[row], table.arrivals[row] = table.is_kept[last], table.arrivals[last]
    table.nearest[row], table.least[row] = table.nearest[last], table.least[last]
    table.runner_up[row], table.second[row] = table.runner_up[last], table.second[last]
    table.to_fixed[row] = table.to_fixed[last]
    if table.has_trees:
        source, target = table.trees[last], table.trees[row]
        for node in range(FAN_OUT * (table.first_leaf + 1)):
            target[node] = source[node]
        for group in range(table.groups if table.group_size > 1 else 0):
            table.winners[row][group] = table.winners[last][group]
    set_query_from(table.points, table.points, last)
    set_row(table.points, row, table.points.query)


@routine
def refresh_cost(table: DistanceTable) -> None:
    if not table.cost_is_stale:
        return
    highest, start = lanes.splat(0.0), 0
    while start < table.size:
        tile = lanes.pad(lanes.load(table.least, start), table.size - start, 0.0)
        highest = lanes.maximum(highest, tile)
        start += LANES
    table.cost = lanes.greatest(highest)
    table.farthest = index_of(table.least, table.size, table.cost) if table.cost > 0 else NONE
    table.cost_is_stale = False
    table.version += 1
    charge_scans(table.meter, table.size)


find_farthest = export(refresh_cost)


@routine
def fill_column(table: DistanceTable, row: int) -> None:
    """Fill the column with each row's distance from `row`, the candidate, which may be new."""
    set_query_from(table.points, table.points, row)
    measure(table.points, table.size, True)
    table.points.distances[row] = 0.0
    if table.fixed_count:
        table.points.distances[0] = table.to_fixed[row]
    charge(table.meter, table.size * (1 + table.meter.scan_cost))


measure_column, measure_point = export(fill_column), export(measure_newcomer)


@routine
def _offer_seat(table: DistanceTable, row: int, seat: int, distance: float) -> None:
    offer_seat(table.nearest, table.least, table.runner_up, table.second, row, seat, distance)


@routine
def _change_without_trees(table: DistanceTable, seat: int, is_vacant: bool) -> int:
    """Rank a seat's new center. List the rows that must be ranked afresh, and count them."""
    column, second, count = table.points.distances, table.second, 0
    nearest, runner_up = table.nearest, table.runner_up
    for row in range(table.size):
        has_lost = (nearest[row] == seat) | (runner_up[row] == seat)
        if not (has_lost | (column[row] < second[row])):
            continue
        if is_vacant or column[row] > second[row]:
            table.affected[count] = row
            count += has_lost
            continue
        if has_lost:  # The new center is one of its two nearest, so no third is needed.
            if nearest[row] == seat:
                nearest[row], table.least[row] = runner_up[row], second[row]
            second[row] = math.inf
        _offer_seat(table, row, seat, column[row])
    return count


@routine
def _change_own_leaves(table: DistanceTable, seat: int, is_vacant: bool) -> int:
    """For groups of one: change the trees, and list and count the rows that rely on the seat."""
    leaf, column, count = table.first_leaf + seat, table.points.distances, 0
    size, trees, affected, second = table.size, table.trees, table.affected, table.second
    # The trees are seldom in the cache. With no branch to mispredict, many are fetched at once.
    for row in range(size):
        if row + _AHEAD < size:
            lanes.prefetch(trees[row + _AHEAD], leaf)
            if leaf >= FAN_OUT:
                lanes.prefetch(trees[row + _AHEAD], leaf // FAN_OUT - 1)
        tree, distance = trees[row], math.inf if is_vacant else column[row]
        affected[count] = row
        count += (tree[leaf] <= second[row]) & (tree[leaf] < math.inf)
        if leaf < FAN_OUT:  # It has no parent, as is so for all seats of a small k.
            tree[leaf] = distance
        else:
            set_leaf(tree, leaf, distance)
    return count


@routine
def _change_shared_leaves(table: DistanceTable, seat: int, is_vacant: bool) -> int:
    """The same for larger groups. A row whose winner has left measures that group again."""
    group, column, count = seat // table.group_size, table.points.distances, 0
    size, trees, winners, leaf = table.size, table.trees, table.winners, table.first_leaf + group
    for row in range(size):
        if row + _AHEAD < size:
            lanes.prefetch(trees[row + _AHEAD], leaf)
            lanes.prefetch(winners[row + _AHEAD], group)
        tree, has_lost = trees[row], winners[row][group] == seat
        table.affected[count] = row
        count += relies_on(table, row, seat)
        if has_lost:
            renew_leaf(table, row, group)
            charge(table.meter, table.meter.leaf_cost)
        elif not is_vacant and column[row] < tree[leaf]:
            winners[row][group] = seat
            set_leaf(tree, leaf, column[row])
    return count


@routine
def change_center(table: DistanceTable, seat: int, center: int) -> None:
    """Give a seat to the column's candidate, which is the row `center`. NONE vacates the seat."""
    previous, is_vacant = table.centers[seat], center == NONE
    # A search that restores its best centers may already have given that row another seat.
    if previous != NONE and table.seat_held[previous] == seat:
        table.seat_held[previous] = NONE
    table.centers[seat], table.vacancies[seat] = center, math.inf if is_vacant else 0.0
    table.cost_is_stale = table.has_had_centers = True
    table.version += 1
    if not is_vacant:
        set_row(table.center_points, seat, table.points.query)
        table.seat_held[center] = seat
    if not table.has_trees:
        count = _change_without_trees(table, seat, is_vacant)
    elif table.group_size == 1:
        count = _change_own_leaves(table, seat, is_vacant)
    else:
        count = _change_shared_leaves(table, seat, is_vacant)
    column, second = table.points.distances, table.second
    for row in range(table.size if table.has_trees and not is_vacant else 0):
        if column[row] < second[row]:
            _offer_seat(table, row, seat, column[row])
    rank_affected(table, count)
    charge_scans(table.meter, 3 * table.size)
