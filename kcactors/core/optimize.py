"""Seating from scratch, and a search for better centers. Both run outside the budget.

They are generators that pause after each pass over the rows, so that the core can stop in between.
F's invariants are suspended until `restore_invariants` has run.
"""

from collections.abc import Callable, Iterator

import numpy as np

from kcactors.core.algorithm_f import MAX_COST_IN_GAPS, AlgorithmF
from kcactors.core.distances import find_farthest, measure_column
from kcactors.core.gaps import smallest_gap
from kcactors.core.meter import charge_scans
from kcactors.core.table import DistanceTable
from kcactors.native import Floats, kernel
from kcactors.space.store import NONE

CANDIDATES_PER_STEP = 8
SHRINK = 0.99  # Each success sets the next target to this share of the cost.


def seat_given(
    table: DistanceTable, given: list[int], give: Callable[[int, int], None]
) -> Iterator[None]:
    """Seat the given slots, less repeated places. Of too many, those far apart are chosen."""
    rows = [table.row_of(slot) for slot in given]
    are_too_many = len(rows) > table.k - table.first_chosen
    while rows and (seat := table.vacant_seat()) != NONE:
        row = rows.pop(int(table.least[rows].argmax()) if are_too_many else 0)
        if table.least[row] > 0:
            give(seat, row)
            yield


def fill_seats(algorithm: AlgorithmF) -> Iterator[None]:
    """Give each vacant seat to the farthest row, as Gonzalez does."""
    table = algorithm.table
    find_farthest(table)
    while table.cost > 0 and (seat := table.vacant_seat()) != NONE:
        algorithm.seat(seat, table.farthest)
        find_farthest(table)
        yield


def restore_invariants(algorithm: AlgorithmF) -> Iterator[None]:
    """While cost ≥ 5·gap, swap one of the closest pair for the farthest row. Then set r."""
    table = algorithm.table
    find_farthest(table)
    # Each swap widens the closest pair. The limit only guards against a metric that is none.
    for _ in range(table.k * table.size):
        gap = smallest_gap(table)
        if table.cost == 0 or table.cost < MAX_COST_IN_GAPS * gap:
            break
        algorithm.cases["repair"] += 1
        algorithm.seat(algorithm.close_pair(gap)[1], table.farthest)
        find_farthest(table)
        yield
    algorithm.reset_to_cost()
    for slot in table.kept_slots():
        algorithm.discard_if_kept(slot)
    algorithm.decrease()


@kernel
def _weigh_swaps(table: DistanceTable, radius: float, weights: Floats, uncovered: Floats) -> None:
    """For each seat, the weight left beyond `radius` if the column's candidate took it."""
    column, uncovered_anyway = table.points.distances, 0.0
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
    charge_scans(table.meter, 2 * table.size)


def search(
    algorithm: AlgorithmF, steps: Iterator[int], random: np.random.Generator
) -> Iterator[None]:
    """Treat "cost ≤ target" as set cover, and end with the best centers that were seen.

    A step picks an uncovered row, and makes the best swap of a few that would cover it, even if
    that is for the worse. Rows gain weight while uncovered, which leads out of local optima.
    """
    table = algorithm.table
    find_farthest(table)
    if table.cost == 0:
        return
    least, best = table.least[: table.size], table.centers.copy()
    target, just_filled = SHRINK * table.cost, NONE
    weights, uncovered = np.ones(table.size), np.zeros(table.k)
    for _ in steps:
        outside = np.flatnonzero(least > target)
        if not len(outside):
            break
        weights[outside] += 1
        measure_column(table, outside.item(random.integers(len(outside))))
        covering = np.flatnonzero((table.points.distances[: table.size] <= target) & (least > 0))
        swaps = []
        for row in random.permutation(covering)[:CANDIDATES_PER_STEP].tolist():
            yield
            measure_column(table, row)
            _weigh_swaps(table, target, weights, uncovered)
            uncovered[: table.first_chosen] = np.inf
            if just_filled != NONE and table.k - table.first_chosen > 1:
                uncovered[just_filled] = np.inf  # Or the last step could simply be undone.
            seat = int(uncovered.argmin())
            swaps.append((uncovered.item(seat), seat, row))
        _, just_filled, row = min(swaps)
        algorithm.seat(just_filled, row)
        find_farthest(table)
        if table.cost <= target:
            best, target = table.centers.copy(), SHRINK * table.cost
    for seat in np.flatnonzero(best != table.centers).tolist():
        algorithm.seat(seat, best.item(seat))
        yield
