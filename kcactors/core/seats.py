"""Changes of centers, and the record of them that goes back to the scheduler."""

from typing import NamedTuple

import numpy as np

from kcactors.core.table import DistanceTable
from kcactors.native import Int32s, Ints, Struct, kernel, routine, struct
from kcactors.space.store import NONE


class SeatChange(NamedTuple):
    """A seat has another center."""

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
        self.table = table
        self.last_entries = np.zeros(table.k, np.int32)
        self._room = -1
        self.reserve(0)

    def reserve(self, operations: int) -> None:
        """Provide for a run of so many operations, and for each seat to change once besides."""
        if operations > self._room:
            assert not self.count
            self._room = operations
            length = operations + self.table.k
            self.changed, self.slots, self.is_same_place = (
                np.zeros(length, np.int32) for _ in range(3)
            )
            self.updates = np.zeros(length, np.int64)

    def take_changes(self) -> list[SeatChange]:
        """The changes since the last call, in order."""
        count = self.count
        self.count = 0
        if count == 1:
            return [SeatChange(*self._entry(0))]
        return [SeatChange(*self._entry(index)) for index in range(count)]

    def take_all(self) -> list[SeatChange]:
        """Every seat as it stands, in place of the many changes of a search."""
        table = self.table
        self.count = 0
        return [
            SeatChange(seat, NONE if row == NONE else table.slots.item(row))
            for seat, row in enumerate(table.centers[table.first_chosen :].tolist())
        ]

    @routine
    def _record(self, seat: int, is_same_place: bool) -> None:
        table = self.table
        entry = self.last_entries[seat]
        update = self.table.meter.update + 1
        assert seat >= table.first_chosen
        if entry >= self.count or self.changed[entry] != seat or self.updates[entry] != update:
            entry = self.last_entries[seat] = self.count
            self.changed[entry] = seat
            self.updates[entry] = update
            self.is_same_place[entry] = True
            self.count += 1
        self.is_same_place[entry] &= is_same_place
        self.slots[entry] = (
            NONE if table.centers[seat] == NONE else table.slots[table.centers[seat]]
        )

    @routine
    def give_measured(self, seat: int, row: int) -> None:
        """Make the column's candidate, which is `row`, the center of a seat."""
        self.table.change_center(seat, row)
        self._record(seat, False)

    @kernel
    def give(self, seat: int, row: int) -> None:
        """Make a row the center of a seat."""
        self.table.fill_column(row)
        self.give_measured(seat, row)

    @kernel
    def vacate(self, seat: int) -> None:
        self.give_measured(seat, NONE)

    @routine
    def try_stay(self, seat: int, successor: int) -> bool:
        """Pass a seat to the center's successor if that is at the same place, changing no more.

        If it is not, the successor is left as the table's newcomer.
        """
        self.table.measure_newcomer(successor)
        if self.table.newcomer_to_seat(seat) > 0:
            return False
        self.table.rename_center(seat, successor)
        self._record(seat, True)
        return True

    @kernel
    def _entry(self, index: int) -> tuple[int, int, bool, int]:
        seat = self.changed[index] - self.table.first_chosen
        return seat, int(self.slots[index]), self.is_same_place[index] != 0, self.updates[index]
