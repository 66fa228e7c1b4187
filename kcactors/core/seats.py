"""Changes of centers, and the record of them that goes back to the scheduler."""

from typing import NamedTuple

import numpy as np

from kcactors.core.distances import change_center, fill_column, measure_newcomer, rename_center
from kcactors.core.ranking import newcomer_to_seat
from kcactors.core.table import DistanceTable
from kcactors.native import Int32s, Ints, Struct, kernel, routine, struct
from kcactors.space.store import NONE


class SeatChange(NamedTuple):
    seat: int  # Among the k chosen centers, so not counting the fixed centers' seat.
    slot: int  # Of the new center, or NONE.
    is_same_place: bool = False  # The center's id was reported again, from where it was.
    update: int = 0  # In which it changed.


@struct
class Seats(Struct):
    """Every change of a center goes through this, under either kind of core."""

    table: DistanceTable
    # The changes since `take_changes`, in order, with one entry for each seat and update.
    changed: Int32s
    slots: Int32s
    is_same_place: Int32s
    updates: Ints
    count: int
    last_entries: Int32s  # By seat. It may be out of date.

    def __init__(self, table: DistanceTable) -> None:
        self.table, self.last_entries, self._room = table, np.zeros(table.k, np.int32), -1
        self.reserve(0)

    def reserve(self, operations: int) -> None:
        """Provide for a run of so many operations, and for each seat to change once besides."""
        if operations > self._room:
            assert not self.count
            self._room, length = 2 * operations, 2 * operations + self.table.k
            self.changed, self.slots, self.is_same_place = (
                np.zeros(length, np.int32) for _ in range(3)
            )
            self.updates = np.zeros(length, np.int64)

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
        """The changes since the last call, in order."""
        count, self.count = self.count, 0
        if count == 1:
            return [SeatChange(*_entry(self, 0))]
        return [SeatChange(*_entry(self, index)) for index in range(count)]

    def take_all(self) -> list[SeatChange]:
        """Every seat as it stands, in place of the many changes of a search."""
        table, self.count = self.table, 0
        return [
            SeatChange(seat, NONE if row == NONE else table.slots.item(row))
            for seat, row in enumerate(table.centers[table.first_chosen :].tolist())
        ]


@routine
def _record(seats: Seats, seat: int, is_same_place: bool) -> None:
    table, entry, update = seats.table, seats.last_entries[seat], seats.table.meter.update + 1
    assert seat >= table.first_chosen
    if entry >= seats.count or seats.changed[entry] != seat or seats.updates[entry] != update:
        entry = seats.last_entries[seat] = seats.count
        seats.changed[entry], seats.updates[entry], seats.is_same_place[entry] = seat, update, True
        seats.count += 1
    seats.is_same_place[entry] &= is_same_place
    seats.slots[entry] = NONE if table.centers[seat] == NONE else table.slots[table.centers[seat]]


@routine
def give_seat(seats: Seats, seat: int, row: int) -> None:
    """Make the column's candidate, which is `row`, the center of a seat."""
    change_center(seats.table, seat, row)
    _record(seats, seat, False)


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
    _record(seats, seat, True)
    return True


@kernel
def _entry(seats: Seats, index: int) -> tuple[int, int, bool, int]:
    seat = seats.changed[index] - seats.table.first_chosen
    return seat, int(seats.slots[index]), seats.is_same_place[index] != 0, seats.updates[index]
