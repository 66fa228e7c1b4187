"""Seating from scratch, and the swaps of `optimize`. Both run outside the budget.

They are generators that pause after each pass over the rows, so that the core can stop in between.
F's invariants are suspended until `restore_invariants` has run.
"""

from collections.abc import Iterator

import numpy as np

from kcactors.core.algorithm_f import MAX_COST_IN_GAPS, AlgorithmF
from kcactors.core.seats import Seats
from kcactors.core.table import DistanceTable
from kcactors.native import Floats, kernel
from kcactors.space.store import NONE

CANDIDATES_PER_STEP = 8
SHRINK = 0.99  # Each success sets the next target to this share of the cost.


def seat_given(seats: Seats, given: list[int]) -> Iterator[None]:
    """Seat the given slots, less repeated places. Of too many, those far apart are chosen."""
    table = seats.table
    rows = [table.find_row(slot) for slot in given]
    are_too_many = len(rows) > table.k - table.first_chosen
    while rows and (seat := table.vacant_seat()) != NONE:
        row = rows.pop(int(table.least[rows].argmax()) if are_too_many else 0)
        if table.least[row] > 0:
            seats.give(seat, row)
            yield


def fill_seats(seats: Seats) -> Iterator[None]:
    """Give each vacant seat to the farthest row, as Gonzalez does."""
    table = seats.table
    table.refresh_cost()
    while table.cost > 0 and (seat := table.vacant_seat()) != NONE:
        seats.give(seat, table.farthest)
        table.refresh_cost()
        yield


def restore_invariants(algorithm: AlgorithmF) -> Iterator[None]:
    """While cost ≥ 5·gap, swap one of the closest pair for the farthest row. Then set r."""
    table = algorithm.table
    table.refresh_cost()
    # Each swap widens the closest pair. The limit only guards against a metric that is none.
    for _ in range(table.k * table.size):
        gap = table.measure_gap()
        if table.cost == 0 or table.cost < MAX_COST_IN_GAPS * gap:
            break
        algorithm.seats.give(algorithm.close_pair(gap)[1], table.farthest)
        table.refresh_cost()
        yield
    algorithm.clustering.reset_to_cost()
    for slot in table.kept_slots():
        algorithm.discard_if_kept(slot)
    algorithm.decrease()


@kernel
def _weigh_swaps(table: DistanceTable, radius: float, weights: Floats, uncovered: Floats) -> None:
    """For each seat, the weight left beyond `radius` if the column's candidate took it."""
    column = table.points.distances
    uncovered_anyway = 0.0
    for seat in range(table.k):
        uncovered[seat] = 0.0
    for row in range(table.size):
        if column[row] > radius:
            if table.least[row] > radius:
                uncovered_anyway += weights[row]
            elif table.second[row] > radius:
                uncovered[table.nearest[row]] += weights[row]
    for seat in range(table.k):
        uncovered[seat] += uncovered_anyway
    table.meter.charge_scans(2 * table.size)


def improve(seats: Seats, steps: Iterator[int], random: np.random.Generator) -> Iterator[None]:
    """Treat "cost ≤ target" as set cover, and end with the best centers that were seen.

    A step picks an uncovered row, and makes the best swap of a few that would cover it, even if
    that is for the worse. Rows gain weight while uncovered, which leads out of local optima.
    """
    table = seats.table
    table.refresh_cost()
    if table.cost == 0:
        return
    least = table.least[: table.size]
    best = table.centers.copy()
    target = SHRINK * table.cost
    just_filled = NONE
    weights = np.ones(table.size)
    uncovered = np.zeros(table.k)
    for _ in steps:
        outside = np.flatnonzero(least > target)
        if not len(outside):
            break
        weights[outside] += 1
        table.fill_column(outside.item(random.integers(len(outside))))
        covering = np.flatnonzero((table.points.distances[: table.size] <= target) & (least > 0))
        swaps = []
        for row in random.permutation(covering)[:CANDIDATES_PER_STEP].tolist():
            yield
            table.fill_column(row)
            _weigh_swaps(table, target, weights, uncovered)
            uncovered[: table.first_chosen] = np.inf
            if just_filled != NONE and table.k - table.first_chosen > 1:
                uncovered[just_filled] = np.inf  # Or the last step could simply be undone.
            seat = int(uncovered.argmin())
            swaps.append((uncovered.item(seat), seat, row))
        _, just_filled, row = min(swaps)
        seats.give(just_filled, row)
        table.refresh_cost()
        if table.cost <= target:
            best = table.centers.copy()
            target = SHRINK * table.cost
    for seat in np.flatnonzero(best != table.centers).tolist():
        seats.give(seat, best.item(seat))
        yield
