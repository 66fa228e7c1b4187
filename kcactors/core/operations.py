"""The kernels of algorithm F. `core.py` decides among them."""

import math

from kcactors.core.rows import (
    ABSENT,
    REGULAR,
    RESTED,
    WAITING,
    ZOMBIE,
    Rows,
    accept,
    is_center,
    measure_newcomer,
    refresh_cost,
    remove,
    to_seat,
)
from kcactors.native import Int32s, export, kernel, routine
from kcactors.space.changes import END, OFFER, Changes
from kcactors.space.store import JOURNAL, NONE

UNVISITED = -2


@routine
def _reset(rows: Rows, radius: float) -> None:
    seats, nearest = rows.seats, rows.nearest
    for row in range(rows.size):
        seats[row] = nearest[row]
    for seat in range(rows.k):
        rows.states[seat] = REGULAR
        if rows.centers[seat] != NONE:  # Only a metric that breaks its rules makes this matter.
            seats[rows.centers[seat]] = seat
    rows.radius, rows.irregular = radius, False
    rows.spent += rows.size * rows.scan_price


@routine
def _decrease(rows: Rows) -> None:
    refresh_cost(rows)
    if rows.cost < rows.radius or (rows.cost == rows.radius and rows.irregular):
        _reset(rows, rows.cost)


@routine
def _shelter(rows: Rows, row: int) -> int:
    """The seat of a center within r of `row` that is not a zombie, or NONE."""
    if rows.least[row] > rows.radius:
        return NONE
    if rows.states[rows.nearest[row]] != ZOMBIE:
        return int(rows.nearest[row])
    if rows.second[row] <= rows.radius:
        for seat in range(rows.k):
            if rows.states[seat] != ZOMBIE and to_seat(rows, row, seat) <= rows.radius:
                return seat
    return NONE


@routine
def _join(rows: Rows) -> bool:
    """The first case of an insertion, for the measured newcomer."""
    seat = _shelter(rows, rows.size)
    if seat != NONE:
        accept(rows, seat)
    return seat != NONE


@routine
def _close_update(rows: Rows, summary_size: int) -> None:
    rows.update += 1
    entry = rows.update % JOURNAL
    rows.work[entry], rows.swap_counts[entry] = rows.spent, rows.swaps
    rows.sizes[entry], rows.size_before = rows.size_before, summary_size + rows.k
    rows.spent = rows.swaps = 0


reset, decrease, join = export(_reset), export(_decrease), export(_join)
close_update = export(_close_update)


@kernel
def absorb(rows: Rows, changes: Changes, start: int) -> int:
    """Apply changes from `start` on, and return the index of the first that needs a decision.

    If that is an addition of an absent point, the point has been measured.
    """
    for index in range(start, changes.count):
        kind, slot = changes.kinds[index], changes.slots[index]
        if kind == END:
            _decrease(rows)
            if rows.has_chores or (rows.is_polishing and rows.polish != RESTED):
                return index
            _close_update(rows, slot)
            continue
        place = rows.places[slot]
        if place == WAITING:
            return index
        if kind > OFFER:
            if place != ABSENT:
                if is_center(rows, place - 1):
                    return index
                remove(rows, place - 1)
        elif place != ABSENT:
            rows.kept[place - 1] = 0
        else:
            measure_newcomer(rows, slot)
            if not _join(rows):
                return index
    return changes.count


@kernel
def move_members(rows: Rows, source: int, target: int, beyond: float) -> None:
    """Move the members of `source` that are more than `beyond` from its center."""
    for row in range(rows.size):
        if rows.seats[row] == source and to_seat(rows, row, source) > beyond:
            rows.seats[row] = target
    rows.spent += rows.size * rows.scan_price


@kernel
def find_sequence(rows: Rows, vacant: int, parents: Int32s, order: Int32s, heads: Int32s) -> int:
    """FindSequence, breadth first: a point more than r from every center, or NONE.

    `parents` then leads from each visited seat back to the vacant one.
    """
    for seat in range(rows.k):
        parents[seat], heads[seat] = UNVISITED, NONE
    for index in range(rows.size):
        row = rows.size - 1 - index
        seat = rows.seats[row]
        # The vacant seat is a zombie, and infinitely far from all its members.
        if rows.states[seat] == ZOMBIE and to_seat(rows, row, seat) > rows.radius:
            rows.queue[row], heads[seat] = heads[seat], row
    rows.spent += 3 * rows.size * rows.scan_price
    parents[vacant], order[0] = NONE, vacant
    visited, found = 0, 1
    while visited < found:
        seat = order[visited]
        visited += 1
        row, best = heads[seat], NONE
        while row != NONE:
            noted = rows.nearest[row]
            if rows.least[row] > rows.radius:
                if best == NONE or rows.least[row] > rows.least[best]:
                    best = row
            elif rows.states[noted] == ZOMBIE and parents[noted] == UNVISITED:
                parents[noted], order[found] = seat, noted
                found += 1
            row = rows.queue[row]
        if best != NONE:
            return best
    return NONE


@kernel
def shift_sequence(rows: Rows, heirs: Int32s) -> None:
    """ShiftSequence. Members move one way instead of centers the other, so centers keep seats."""
    for row in range(rows.size):
        if not is_center(rows, row):
            rows.seats[row] = heirs[rows.seats[row]]
    rows.spent += rows.size * rows.scan_price


@kernel
def reassign_points(rows: Rows, parents: Int32s) -> None:
    """ReassignPoints: each scanned point goes to its nearest seat, and the visited are regular."""
    for row in range(rows.size):
        seat = rows.seats[row]
        if parents[seat] != UNVISITED and to_seat(rows, row, seat) > rows.radius:
            rows.seats[row] = rows.nearest[row]
    for seat in range(rows.k):
        if parents[seat] != UNVISITED:
            rows.states[seat] = REGULAR
    rows.spent += rows.size * rows.scan_price


@kernel
def tidy(rows: Rows, spreads: Int32s) -> None:
    """The second and third tasks of the paper's Decreasing Operation."""
    searches = 0
    for seat in range(rows.k):
        spreads[seat] = 0
    for row in range(rows.size):
        if math.inf > to_seat(rows, row, rows.seats[row]) > rows.radius:
            searches += rows.second[row] <= rows.radius
            seat = _shelter(rows, row)
            if seat == NONE:
                spreads[rows.seats[row]] = 1
            else:
                rows.seats[row] = seat
    for seat in range(rows.k):
        if not spreads[seat]:
            rows.states[seat] = REGULAR
    rows.spent += (3 * rows.size + searches * rows.k) * rows.scan_price
