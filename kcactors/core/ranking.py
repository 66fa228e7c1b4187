"""Finds each row's two nearest seats, which is what the paper's heaps H_p are for.

Heaps would hold k distances for each row. Here the seats are in *groups* of a fixed size, and a row
keeps only each group's least distance and its seat, the *winner*. Those distances are the leaves of
the row's `tournament` tree. The distances within a group are measured again when they are needed.

`budget.core_costs.group_size` chooses the size. With groups of one, nothing is measured twice. With
a single group, no tree is needed. In each case, changing a center costs O(m log k) for m rows.
"""

import math

from kcactors.budget.core_costs import FAN_OUT
from kcactors.core.meter import charge
from kcactors.core.table import CACHE_LINE, DistanceTable
from kcactors.core.tournament import least_of_group, least_of_others, set_leaf, winner_of_group
from kcactors.native import kernel, lanes, routine
from kcactors.native.lanes import LANES, STRIP
from kcactors.space.block import set_query_from, set_row
from kcactors.space.measuring import measure_one, measure_range, measure_strip
from kcactors.space.store import NONE

_AHEAD = 4  # How many rows ahead to ask for a whole tree.


@routine
def _finish(table: DistanceTable, measured: float) -> float:
    """Turn what `_measure_seats` leaves into a distance."""
    return math.sqrt(measured) if table.points.space.sums_squares else measured


@routine
def _measure_seats(table: DistanceTable, row: int, start: int, stop: int) -> None:
    """Fill part of the distances of `center_points`, from a row. Sums of squares get no root."""
    block, has_squares = table.center_points, table.points.space.sums_squares
    distances, stop = block.distances, min(stop, table.k)
    if row < table.first_chosen:
        for seat in range(start, stop):
            apart = 0.0 if table.centers[seat] == NONE else table.to_fixed[table.centers[seat]]
            distances[seat] = apart * apart if has_squares else apart
    elif table.has_had_centers:  # A bootstrap adds all its rows before the first center.
        set_query_from(block, table.points, row)
        measure_range(block, start, stop, False)
        if start < table.first_chosen:
            distances[0] = table.to_fixed[row] ** 2 if has_squares else table.to_fixed[row]
    for first in range(start, stop, LANES):
        measured = lanes.maximum(lanes.load(distances, first), lanes.load(table.vacancies, first))
        lanes.store(distances, first, measured)


@routine
def _take_winner(table: DistanceTable, group: int) -> tuple[int, float]:
    """Take the nearest seat out of a group that was just measured. Return it and its distance."""
    distances, start = table.center_points.distances, group * table.group_size
    stop, lowest = min(start + table.group_size, table.k), lanes.splat(math.inf)
    for first in range(start, stop, LANES):
        lowest = lanes.minimum(lowest, lanes.load(distances, first))
    least = lanes.least(lowest)
    for first in range(start, stop if least < math.inf else start, LANES):
        tile = lanes.load(distances, first)
        lane = lanes.find(tile, least)
        if lane < LANES:
            lanes.store(distances, first, lanes.put(tile, lane, math.inf))
            return first + lane, _finish(table, least)
    return NONE, math.inf


@routine
def _measure_group(table: DistanceTable, row: int, group: int) -> None:
    _measure_seats(table, row, group * table.group_size, (group + 1) * table.group_size)


@routine
def _nearest_group(table: DistanceTable, row: int) -> tuple[int, float]:
    """The group of a row's nearest seat, and the least distance to a seat of any other group."""
    tree, others, start = table.trees[row], math.inf, 0
    while True:
        winner = winner_of_group(tree, start)
        others = min(others, least_of_others(tree, start, winner))
        if winner >= table.first_leaf:
            return winner - table.first_leaf, others
        start = FAN_OUT * (winner + 1)


@routine
def _rank_within(table: DistanceTable, row: int, group: int, others: float) -> None:
    """Rank a row by the group that was just measured, and the least distance to any other."""
    table.nearest[row], table.least[row] = _take_winner(table, group)
    seat, distance = _take_winner(table, group)
    table.runner_up[row], table.second[row] = (
        (seat, distance) if distance < others else (NONE, others)
    )


@routine
def rank_row(table: DistanceTable, row: int) -> None:
    """Find a row's two nearest seats afresh. Its tree, if it has one, must be up to date."""
    group, others = _nearest_group(table, row) if table.has_trees else (0, math.inf)
    if table.group_size > 1:
        _measure_group(table, row, group)
        _rank_within(table, row, group, others)
    else:
        least = table.trees[row][table.first_leaf + group]
        table.nearest[row], table.least[row] = group if least < math.inf else NONE, least
        table.runner_up[row], table.second[row] = NONE, others


@routine
def _rank_strip(table: DistanceTable, first: int, count: int) -> None:
    """Without trees: rank up to STRIP of the affected rows, one in each lane."""
    block, ranks, has_squares = table.reranked, table.ranks, table.points.space.sums_squares
    for lane in range(count):
        row = table.affected[first + lane]
        set_query_from(block, table.points, row)
        set_row(block, lane, block.query)
        ranks[lane] = table.to_fixed[row] ** 2 if has_squares else table.to_fixed[row]
    least = second = lanes.splat_strip(math.inf)
    nearest = runner_up = lanes.splat_strip(NONE)
    if table.first_chosen:
        least, nearest = lanes.load_strip(ranks, 0), lanes.splat_strip(0)
    for seat in range(table.first_chosen, table.k):
        if table.centers[seat] != NONE:
            apart, own = measure_strip(block, table.center_points, seat), lanes.splat_strip(seat)
            farther = lanes.maximum(apart, least)
            loser = lanes.where_less(apart, least, nearest, own)
            runner_up = lanes.where_less(farther, second, loser, runner_up)
            nearest = lanes.where_less(apart, least, own, nearest)
            least, second = lanes.minimum(apart, least), lanes.minimum(farther, second)
    lanes.store(ranks, 0, least)
    lanes.store(ranks, STRIP, second)
    lanes.store(ranks, 2 * STRIP, nearest)
    lanes.store(ranks, 3 * STRIP, runner_up)
    for lane in range(count):
        row = table.affected[first + lane]
        table.least[row] = _finish(table, ranks[lane])
        table.second[row] = _finish(table, ranks[STRIP + lane])
        table.nearest[row] = int(ranks[2 * STRIP + lane])
        table.runner_up[row] = int(ranks[3 * STRIP + lane])


@routine
def rank_affected(table: DistanceTable, count: int) -> None:
    """`rank_row` for the first `count` of the affected rows, which are in order."""
    affected = table.affected
    # The fixed centers' row has no coordinates, and so cannot share a strip.
    singly = count if table.has_trees else int(count > 0 and affected[0] < table.first_chosen)
    for index in range(singly):
        for node in range(0, FAN_OUT if index + _AHEAD < singly else 0, CACHE_LINE):
            lanes.prefetch(table.trees[affected[index + _AHEAD]], node)
        rank_row(table, affected[index])
    for first in range(singly, count, STRIP):
        _rank_strip(table, first, min(STRIP, count - first))
    charge(table.meter, count * table.meter.rank_cost)


@routine
def rank_newcomer(table: DistanceTable) -> None:
    """Measure the newcomer against all seats, and build its tree."""
    row, first_leaf, distances = table.size, table.first_leaf, table.center_points.distances
    _measure_seats(table, row, 0, table.k)
    for first in range(0, table.k, LANES):
        lanes.store(table.to_newcomer, first, lanes.load(distances, first))
    if not table.has_trees:
        _rank_within(table, row, 0, math.inf)
        return
    tree = table.trees[row]
    if table.group_size > 1:
        for group in range(table.groups):
            table.winners[row][group], tree[first_leaf + group] = _take_winner(table, group)
    else:
        for seat in range(table.k):
            tree[first_leaf + seat] = _finish(table, distances[seat])
    for node in range(first_leaf + table.groups, FAN_OUT * (first_leaf + 1)):
        tree[node] = math.inf
    for node in range(first_leaf - 1, -1, -1):
        tree[node] = least_of_group(tree, FAN_OUT * (node + 1))
    rank_row(table, row)


@routine
def relies_on(table: DistanceTable, row: int, seat: int) -> bool:
    """Whether a seat may be one of a row's two nearest."""
    if seat in (table.nearest[row], table.runner_up[row]):
        return True
    if not table.has_trees:
        return False
    group = seat // table.group_size
    distance = table.trees[row][table.first_leaf + group]
    is_winner = table.group_size == 1 or table.winners[row][group] == seat
    return bool(is_winner and distance <= table.second[row] and distance < math.inf)


@routine
def renew_leaf(table: DistanceTable, row: int, group: int) -> None:
    """Find the winner of a group of several seats afresh."""
    _measure_group(table, row, group)
    table.winners[row][group], distance = _take_winner(table, group)
    set_leaf(table.trees[row], table.first_leaf + group, distance)


@routine
def second_without(table: DistanceTable, row: int, absent: int) -> float:
    """What a row's `second` would be if a seat were vacant. The table is left as it was."""
    ranks = table.nearest[row], table.least[row], table.runner_up[row], table.second[row]
    vacancy, table.vacancies[absent] = table.vacancies[absent], math.inf
    group, winner, distance = absent // table.group_size, NONE, 0.0
    if table.has_trees:
        distance = table.trees[row][table.first_leaf + group]
        if table.group_size > 1:
            winner = table.winners[row][group]
            renew_leaf(table, row, group)
        else:
            set_leaf(table.trees[row], table.first_leaf + group, math.inf)
    rank_row(table, row)
    second: float = table.second[row]
    if table.has_trees:
        set_leaf(table.trees[row], table.first_leaf + group, distance)
        if table.group_size > 1:
            table.winners[row][group] = winner
    table.vacancies[absent] = vacancy
    table.nearest[row], table.least[row], table.runner_up[row], table.second[row] = ranks
    charge(table.meter, table.meter.rank_cost + table.meter.leaf_cost)
    return second


@routine
def newcomer_to_seat(table: DistanceTable, seat: int) -> float:
    return _finish(table, table.to_newcomer[seat])


@routine
def is_beyond(table: DistanceTable, row: int, seat: int, distance: float) -> bool:
    """Whether a row is more than `distance` from a seat."""
    if table.group_size == 1:
        return bool(table.trees[row][table.first_leaf + seat] > distance)
    if table.nearest[row] == seat:
        return bool(table.least[row] > distance)
    if table.second[row] > distance or table.centers[seat] == NONE:
        return True
    if row == table.size:
        return newcomer_to_seat(table, seat) > distance
    if min(row, seat) < table.first_chosen:
        return bool(table.to_fixed[max(row, table.centers[seat])] > distance)
    set_query_from(table.center_points, table.points, row)
    charge(table.meter, table.meter.pair_cost)
    return measure_one(table.center_points, seat) > distance


@kernel
def first_seat_near(table: DistanceTable, seat: int, distance: float) -> int:
    """The first other seat within `distance` of a seat's center or, failing that, the nearest."""
    row, nearest, least = table.centers[seat], NONE, math.inf
    if table.group_size > 1:
        _measure_seats(table, row, 0, table.k)
        charge(table.meter, table.meter.row_cost)
    for other in range(table.k):
        if table.group_size > 1:
            apart = _finish(table, table.center_points.distances[other])
        else:
            apart = table.trees[row][table.first_leaf + other]
        if other != seat and apart < least:
            nearest, least = other, apart
            if apart <= distance:
                break
    return nearest
