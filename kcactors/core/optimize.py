"""Seating from scratch, and a search for better centers. Both run outside the budget.

They are generators that pause after each pass over the rows, so that the host keeps its turn.
"""

from collections.abc import Iterator

import numpy as np

from kcactors.core.rows import Rows, find_farthest, gap_without, measure_column
from kcactors.core.seating import Seating
from kcactors.native import Floats, kernel
from kcactors.space.store import NONE

_TRIES = 8
_SHRINK = 0.99


def seat_all(seating: Seating, given: list[int]) -> Iterator[None]:
    """Seat the given slots, less repeated places, and then the farthest points."""
    rows = seating.rows
    for slot in given:
        row, seat = rows.places[slot] - 1, seating.vacant_seat()
        if rows.least[row] > 0 and seat != NONE:
            seating.seat(seat, row)
            yield
    find_farthest(rows)
    while rows.cost > 0 and (seat := seating.vacant_seat()) != NONE:
        seating.seat(seat, rows.farthest)
        find_farthest(rows)
        yield


def restore_invariants(seating: Seating) -> Iterator[None]:
    """While cost ≥ 5·gap, swap one of the closest pair for the farthest point."""
    rows = seating.rows
    find_farthest(rows)
    # Each swap widens the closest pair. The limit only guards against a metric that is none.
    for _ in range(rows.k * rows.size):
        gap = gap_without(rows, NONE)
        if rows.cost == 0 or rows.cost < 5 * gap:
            break
        seating.branches["repair"] += 1
        seat, farthest = seating.close_pair(gap)[1], rows.farthest
        seating.seat(seat, farthest)
        find_farthest(rows)
        yield
    seating.start_afresh()
    for slot in rows.slots[: rows.size][rows.kept[: rows.size] != 0].tolist():
        seating.discard_if_kept(slot)
    seating.decrease()


@kernel
def _weigh_swaps(rows: Rows, radius: float, weights: Floats, uncovered: Floats) -> None:
    """For each seat, the weight left uncovered if the last column's row took it."""
    distances, anyway = rows.points.distances, 0.0
    for seat in range(rows.k):
        uncovered[seat] = 0.0
    for row in range(rows.size):
        if distances[row] > radius:
            if rows.least[row] > radius:
                anyway += weights[row]
            elif rows.second[row] > radius:
                uncovered[rows.nearest[row]] += weights[row]
    for seat in range(rows.k):
        uncovered[seat] += anyway
    rows.spent += 2 * rows.size * rows.scan_price


def search(seating: Seating, steps: int, random: np.random.Generator) -> Iterator[None]:
    """Treat "cost ≤ R" as set cover, with weights that grow on points that stay uncovered."""
    rows = seating.rows
    find_farthest(rows)
    if rows.cost == 0:
        return
    least, best = rows.least[: rows.size], rows.centers.copy()
    radius, just_filled = _SHRINK * rows.cost, NONE
    weights, uncovered = np.ones(rows.size), np.zeros(rows.k)
    for _ in range(steps):
        outside = np.flatnonzero(least > radius)
        if not len(outside):
            break
        weights[outside] += 1
        measure_column(rows, outside.item(random.integers(len(outside))))
        able = np.flatnonzero((rows.points.distances[: rows.size] <= radius) & (least > 0))
        swaps = []
        for row in random.permutation(able)[:_TRIES].tolist():
            yield
            measure_column(rows, row)
            _weigh_swaps(rows, radius, weights, uncovered)
            if just_filled != NONE and rows.k > 1:
                uncovered[just_filled] = np.inf
            seat = int(uncovered.argmin())
            swaps.append((uncovered.item(seat), seat, row))
        _, just_filled, row = min(swaps)
        seating.seat(just_filled, row)
        find_farthest(rows)
        if rows.cost <= radius:
            best, radius = rows.centers.copy(), _SHRINK * rows.cost
    for seat in np.flatnonzero(best != rows.centers).tolist():
        seating.seat(seat, best.item(seat))
        yield
