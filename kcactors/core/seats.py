"""Changes of centers, and the record of them that goes back to the scheduler."""

from typing import NamedTuple

from kcactors.core.distances import DistanceTable, change_center, measure_column, measure_point
from kcactors.space.store import NONE


class SeatChange(NamedTuple):
    seat: int  # Among the k chosen centers, so not counting the fixed centers' seat.
    slot: int  # Of the new center, or NONE.
    is_same_place: bool = False  # The center's id was reported again, from where it was.


class Seats:
    """Every change of a center goes through this, under either kind of core."""

    def __init__(self, table: DistanceTable) -> None:
        self._table = table
        self.changes: list[SeatChange] = []

    def give(self, seat: int, row: int, is_measured: bool = False) -> None:
        """Make a row the center of a seat. If it `is_measured`, it is the column's candidate."""
        if not is_measured:
            measure_column(self._table, row)
        change_center(self._table, seat, row)
        self._record(seat, self._table.slots.item(row))

    def vacate(self, seat: int) -> None:
        self._table.vacate(seat)
        self._record(seat, NONE)

    def try_stay(self, seat: int, successor: int) -> bool:
        """Pass a seat to the center's successor if that is at the same place, changing no more.

        If it is not, the successor is left as the table's newcomer.
        """
        table = self._table
        measure_point(table, successor)
        if table.distance_to_seat(table.size, seat) > 0:
            return False
        table.rename_center(seat, successor)
        self._record(seat, successor, is_same_place=True)
        return True

    def take_changes(self) -> list[SeatChange]:
        """The changes since the last call, in order."""
        changes, self.changes = self.changes, []
        return changes

    def take_all(self) -> list[SeatChange]:
        """Every seat as it stands, in place of the many changes of a search."""
        table, self.changes = self._table, []
        return [
            SeatChange(seat, NONE if row == NONE else table.slots.item(row))
            for seat, row in enumerate(table.centers[table.first_chosen :].tolist())
        ]

    def _record(self, seat: int, slot: int, is_same_place: bool = False) -> None:
        assert seat >= self._table.first_chosen
        self.changes.append(SeatChange(seat - self._table.first_chosen, slot, is_same_place))
