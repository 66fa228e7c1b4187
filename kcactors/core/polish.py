"""Optional swaps that make the radius good in practice. The paper has none.

Any one swap that ends with cost < 5·gap keeps F's invariants, if r is then set to the cost. So does
setting r alone. The moves here reject any other result, and any candidate at a center's place. The
core calls them when the budget allows.
"""

import numpy as np

from kcactors.core.algorithm_f import MAX_COST_IN_GAPS
from kcactors.core.clustering import Clustering, add_member, regroup, remove_member
from kcactors.core.distances import fill_column, refresh_cost
from kcactors.core.gaps import gap_without, measure_gap
from kcactors.core.meter import charge, charge_scans
from kcactors.core.seats import Seats, give_seat
from kcactors.core.table import DistanceTable, row_if_present
from kcactors.native import Floats, Ints, Struct, export, kernel, routine, struct
from kcactors.space.block import set_query_from
from kcactors.space.measuring import measure_one
from kcactors.space.store import NONE

IMPROVE_TRIALS = 3  # What one call of `improve` costs at most before it swaps, in trials.
NOT_ADDED, SEATED, RADIUS_RAISED = range(3)  # The results of `try_add_newcomer`.
_CANDIDATES = 32
# In the plane, at most this share of the rows, and a few more, are beyond 0.9 of the cost.
_NEARLY, _USUAL_SHARE, _FEW_ROWS = 0.9, 0.03, 4


@struct
class Polish(Struct):
    """What the moves work on. The core owns it."""

    clustering: Clustering
    seats: Seats
    gain: float  # The least share by which a swap must lower the cost; 0 turns polish off.
    harms: Floats  # By seat; see `find_harms`.
    hardest: Ints  # Working space; see `_find_hardest_rows`.
    # The candidates of `improve`. They may leave the core before their turn.
    version: int  # Of the table, when they were chosen.
    far_slot: int  # The row that they are to cover, which was then the farthest.
    far_arrival: int
    target_share: float  # They must bring it within this share of the cost.
    slots: Ints
    arrivals: Ints
    next_candidate: int
    candidates: int
    improvements: int  # How many have been seated, ever.

    def __init__(self, clustering: Clustering, seats: Seats, gain: float) -> None:
        self.clustering, self.seats, self.gain = clustering, seats, gain
        self.harms = np.zeros(clustering.table.k)
        self.hardest = np.zeros(clustering.table.k, np.int64)
        self.slots, self.arrivals = np.zeros(_CANDIDATES, np.int64), np.zeros(_CANDIDATES, np.int64)


@routine
def wants_turn(polish: Polish) -> bool:
    """Whether `improve` has work to do."""
    is_stale = polish.version != polish.clustering.table.version
    return polish.gain > 0 and (is_stale or polish.next_candidate < polish.candidates)


@routine
def _gain_to_ask(table: DistanceTable, gain: float) -> float:
    """The gain to ask of a swap: less than `gain` if many rows are nearly as far as the farthest.

    In many dimensions that is the rule, and no swap could then gain as much as in the plane.
    """
    least, near_cost, crowded = table.least, _NEARLY * table.cost, 0
    for row in range(table.size):
        crowded += least[row] > near_cost
    charge_scans(table.meter, table.size)
    return gain * min(1.0, (_USUAL_SHARE * table.size + _FEW_ROWS) / max(1, crowded))


@routine
def find_harms(table: DistanceTable, harms: Floats) -> None:
    """For each seat, the greatest distance of any row that its loss to the candidate harms."""
    column, nearest, least, second = (
        table.points.distances,
        table.nearest,
        table.least,
        table.second,
    )
    for seat in range(table.k):
        harms[seat] = 0.0
    for row in range(table.size):
        after = column[row] if column[row] < second[row] else second[row]
        if after > harms[nearest[row]] and after > least[row]:
            harms[nearest[row]] = after
    charge_scans(table.meter, 2 * table.size)


@routine
def _least_missed_seat(polish: Polish) -> int:
    """The seat whose loss to the column's candidate does least harm."""
    table, harms = polish.clustering.table, polish.harms
    find_harms(table, harms)
    best = table.first_chosen
    for seat in range(best, table.k):
        if harms[seat] < harms[best]:
            best = seat
    return best


@routine
def cost_with(table: DistanceTable, seat: int) -> float:
    """The cost if the column's candidate took `seat`."""
    column, cost = table.points.distances, 0.0
    for row in range(table.size):
        other = table.second[row] if table.nearest[row] == seat else table.least[row]
        after = column[row] if column[row] < other else other
        cost = after if after > cost else cost
    charge_scans(table.meter, 2 * table.size)
    return cost


@routine
def is_safe(table: DistanceTable, seat: int, row: int, cost: float) -> bool:
    """Whether cost < 5·gap would hold with `row` in `seat`."""
    to_others = table.second[row] if table.nearest[row] == seat else table.least[row]
    return bool(cost < MAX_COST_IN_GAPS * min(to_others, gap_without(table, seat)))


has_work, cost_after, keeps_invariants = export(wants_turn), export(cost_with), export(is_safe)


@routine
def seat_candidate(polish: Polish, seat: int, row: int) -> None:
    """Swap in the column's candidate, which is known to be safe, and set r to the cost."""
    clustering, table = polish.clustering, polish.clustering.table
    leaving = table.centers[seat]
    give_seat(polish.seats, seat, row)
    table.meter.swaps += 1
    if leaving != NONE and table.is_kept[leaving]:
        remove_member(clustering, leaving)
    refresh_cost(table)
    regroup(clustering, table.cost)


@routine
def _find_hardest_rows(polish: Polish, reach: float) -> int:
    """For each seat, find the row that its loss would leave farthest. A candidate must cover one.

    It lists those that a point within `reach` of the column's origin could cover, and returns how
    many there are. NONE means that some seat can be spared in any case, or that there are too many.
    """
    table, hardest, losses, count = polish.clustering.table, polish.hardest, polish.harms, 0
    nearest, second = table.nearest, table.second
    for seat in range(table.k):
        losses[seat] = 0.0
    for row in range(table.size):
        if second[row] > losses[nearest[row]] and second[row] > table.least[row]:
            losses[nearest[row]], hardest[nearest[row]] = second[row], row
    charge_scans(table.meter, table.size + 2 * table.k)
    for seat in range(table.first_chosen, table.k):
        if losses[seat] <= reach:
            return NONE
        if table.points.distances[hardest[seat]] <= 2 * reach:
            hardest[count] = hardest[seat]
            count += 1
    return count if count * _CANDIDATES <= table.size else NONE


@routine
def _covers_one(polish: Polish, candidate: int, hardest: int, reach: float) -> bool:
    table = polish.clustering.table
    set_query_from(table.points, table.points, candidate)
    charge(table.meter, hardest * (1 + table.meter.scan_cost))
    for index in range(hardest):
        if measure_one(table.points, polish.hardest[index]) <= reach:
            return True
    return False


@routine
def _choose_candidates(polish: Polish, reach: float) -> None:
    """List some rows whose entries in the column are within `reach`, farthest first.

    The disc of that radius is cut into rings of equal area, and each gives its outermost row.
    Most of those could take no seat, which a few distances show, and so they are spared a trial.
    """
    table, by_ring = polish.clustering.table, polish.slots
    column = table.points.distances
    for ring in range(_CANDIDATES):
        by_ring[ring] = NONE
    for row in range(table.size):
        if column[row] <= reach and table.least[row] > 0:
            share = column[row] / reach
            ring = int((1 - share * share) * (_CANDIDATES - 0.001))
            if by_ring[ring] == NONE or column[row] > column[by_ring[ring]]:
                by_ring[ring] = row
    hardest = _find_hardest_rows(polish, reach)
    for ring in range(_CANDIDATES):
        row, index = by_ring[ring], polish.candidates
        if row != NONE and (hardest == NONE or _covers_one(polish, row, hardest, reach)):
            polish.slots[index], polish.arrivals[index] = table.slots[row], table.arrivals[row]
            polish.candidates += 1
    charge_scans(table.meter, table.size)


@routine
def _list_candidates(polish: Polish) -> None:
    table = polish.clustering.table
    polish.version, polish.candidates, polish.next_candidate = table.version, 0, 0
    polish.target_share = 1 - _gain_to_ask(table, polish.gain)
    if polish.target_share * table.cost > 0:
        polish.far_slot = table.slots[table.farthest]
        polish.far_arrival = table.arrivals[table.farthest]
        fill_column(table, table.farthest)
        _choose_candidates(polish, polish.target_share * table.cost)


@routine
def _row_to_cover(polish: Polish, target: float) -> int:
    """The row that the waiting candidates are for, or NONE if it no longer needs them."""
    table = polish.clustering.table
    if polish.next_candidate == polish.candidates:
        return NONE
    row = row_if_present(table, polish.far_slot, polish.far_arrival)
    return row if row != NONE and table.least[row] > target else NONE


@routine
def try_candidate(polish: Polish) -> None:
    """In a quiet update, try the next candidate to cover the farthest row better, or list some.

    A list outlasts changes of the table. Otherwise, centers that keep moving would have every quiet
    update spent on listing.
    """
    table = polish.clustering.table
    target = polish.target_share * table.cost
    far_row = _row_to_cover(polish, target)
    if far_row == NONE:
        _list_candidates(polish)
        return
    index = polish.next_candidate
    polish.next_candidate += 1
    row = row_if_present(table, polish.slots[index], polish.arrivals[index])
    if row == NONE:
        return
    fill_column(table, row)
    seat = _least_missed_seat(polish)
    is_gain = max(polish.harms[seat], table.points.distances[far_row]) <= target
    if is_gain and is_safe(table, seat, row, cost_with(table, seat)):
        seat_candidate(polish, seat, row)
        polish.improvements += 1


improve = export(try_candidate)


@kernel
def try_add_newcomer(polish: Polish) -> int:
    """Add a newcomer that is beyond r, if that is safe.

    F would merge the first close pair, whatever that does to the cost. Here the newcomer takes
    the seat that is missed least. If that gains too little, r is raised to reach it instead.
    """
    clustering, table = polish.clustering, polish.clustering.table
    row, cost_unseated = table.size, max(table.cost, table.least[table.size])
    fill_column(table, row)
    seat = _least_missed_seat(polish)
    cost, gain = cost_with(table, seat), _gain_to_ask(table, polish.gain)
    if cost <= (1 - gain) * cost_unseated and is_safe(table, seat, row, cost):
        add_member(clustering, seat)
        seat_candidate(polish, seat, row)
        return SEATED
    if cost_unseated >= MAX_COST_IN_GAPS * measure_gap(table):
        return NOT_ADDED
    add_member(clustering, table.nearest[row])
    refresh_cost(table)
    regroup(clustering, table.cost)
    return RADIUS_RAISED
