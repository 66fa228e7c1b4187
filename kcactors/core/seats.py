"""Changes of centers, and the record of them that goes back to the scheduler."""

from typing import NamedTuple

import numpy as np

from kcactors.core.distances import change_center, fill_column, measure_newcomer, rename_center
from kcactors.core.ranking import newcomer_to_seat
from kcactors.core.table import DistanceTable
from kcactors.native import Int32s, Struct, kernel, routine, struct
from kcactors.space.store import NONE

_UNCHANGED, _SAME_PLACE, _CHANGED = range(3)


class SeatChange(NamedTuple):
    seat: int  # Among the k chosen centers, so not counting the fixed centers' seat.
    slot: int  # Of the new center, or NONE.
    is_same_place: bool = False  # The center's id was reported again, from where it was.


@struct
class Seats(Struct):
    """Every change of a center goes through this, under either kind of core."""

    table: DistanceTable
    states: Int32s  # By seat: how it has changed since `take_changes`.
    changed: Int32s  # The seats that have.
    count: int

    def __init__(self, table: DistanceTable) -> None:
        self.table = table
        self.states, self.changed = np.zeros(table.k, np.int32), np.zeros(table.k, np.int32)

    def give(self, seat: int, row: int, is_measured: bool = False) -> None:
        """Make a row the center of a seat. If it `is_measured`, it is the column's candidate."""
        _measure_and_give(self, seat, row, is_measured)

    def vacate(self, seat: int) -> None:
        self.table.center_points.clear_row(seat)
        _measure_and_give(self, seat, NONE, True)

    def try_stay(self, seat: int, successor: int) -> bool:
        """Pass a seat to the center's successor if that is at the same place, changing no more.

        If it is not, the successor is left as the table's newcomer.
        """
        return _try_stay(self, seat, successor)

    def take_changes(self) -> list[SeatChange]:
        """The net change of each seat since the last call."""
        changes = []
        while self.count:
            changes.append(SeatChange(*_take_one(self)))
        return changes

    def take_all(self) -> list[SeatChange]:
        """Every seat as it stands, in place of the many changes of a search."""
        table = self.table
        self.take_changes()
        return [
            SeatChange(seat, NONE if row == NONE else table.slots.item(row))
            for seat, row in enumerate(table.centers[table.first_chosen :].tolist())
        ]


@routine
def _record(seats: Seats, seat: int, state: int) -> None:
    assert seat >= seats.table.first_chosen
    if seats.states[seat] == _UNCHANGED:
        seats.changed[seats.count] = seat
        seats.count += 1
    seats.states[seat] = max(seats.states[seat], state)


@routine
def give_seat(seats: Seats, seat: int, row: int) -> None:
    """Make the column's candidate, which is `row`, the center of a seat."""
    change_center(seats.table, seat, row)
    _record(seats, seat, _CHANGED)


@kernel
def _measure_and_give(seats: Seats, seat: int, row: int, is_measured: bool) -> None:
    if not is_measured:
        fill_column(seats.table, row)
    give_seat(seats, seat, row)


@kernel
def _try_stay(seats: Seats, seat: int, successor: int) -> bool:
    measure_newcomer(seats.table, successor)
    if newcomer_to_seat(seats.table, seat) > 0:
        return False
    rename_center(seats.table, seat, successor)
    _record(seats, seat, _SAME_PLACE)
    return True


@kernel
def _take_one(seats: Seats) -> tuple[int, int, bool]:
    seats.count -= 1
    table, seat = seats.table, seats.changed[seats.count]
    is_same_place, seats.states[seat] = seats.states[seat] == _SAME_PLACE, _UNCHANGED
    slot = NONE if table.centers[seat] == NONE else table.slots[table.centers[seat]]
    return seat - table.first_chosen, slot, is_same_place
