"""Seating from scratch, which runs outside the budget.

These are generators that pause after each pass over the rows, so that the core can stop in between.
F's invariants are suspended until `restore_invariants` has run.
"""

from collections.abc import Iterator

from kcactors.core.algorithm_f import MAX_COST_IN_GAPS, AlgorithmF
from kcactors.core.seats import Seats
from kcactors.space.store import NONE


def seat_given(seats: Seats, given: list[int]) -> Iterator[None]:
    """Put any given slots in place of the other centers, less repeated places.

    Of too many, those far apart are chosen.
    """
    table = seats.table
    rows = [table.find_row(slot) for slot in given]
    staying = {NONE, *rows}
    for seat in range(table.first_chosen, table.k if given else 0):
        if table.centers.item(seat) not in staying:
            seats.vacate(seat)
            yield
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
        yield
    algorithm.decrease()
