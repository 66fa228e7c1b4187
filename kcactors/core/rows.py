"""The core's points, a *row* each, and its k seats. `ranking` and `table` build on this.

All fixed centers together take one more seat, number 0, whose center is row 0. A point's distance
to that seat, and to that row, is its distance to the nearest of them. Neither ever changes.

A merge takes the first close pair of seats, so that seat takes over others and is never taken over.
The *newcomer* is the point that is being added, and a *column* is every row's distance from one
candidate.
"""

import math

import numpy as np

from kcactors.core.meter import WorkMeter
from kcactors.inputs.fixed import FixedCenters
from kcactors.native import (
    Floats,
    Int32,
    Int32s,
    Ints,
    Paged,
    Struct,
    kernel,
    routine,
    struct,
)
from kcactors.space.block import PointBlock, whole_tiles
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NONE


@struct
class CoreRows(Struct):
    """Which points the core has, and which of them hold seats. It knows nothing of F.

    Rows are numbered from 0 without gaps, and a new point, the *newcomer*, is measured in row
    `size` before it is added.
    """

    meter: WorkMeter
    k: int  # Seats.
    first_chosen: int  # The first seat that may change: 1 if there are fixed centers, or else 0.
    size: int
    row_numbers: Paged[Int32]  # By slot; see `find_row`.
    # By row.
    slots: Int32s
    arrivals: Ints  # These tell a point from a later one in the same slot.
    seat_held: Int32s  # NONE unless it is a center.
    is_kept: Int32s  # Whether it is outside the summary: a kept center, or a far point.
    to_fixed: Floats
    points: PointBlock  # Its `distances` are the *column*: see `fill_column`.
    # By seat.
    centers: Int32s  # The row, or NONE.
    vacancies: Floats  # Infinity for a vacant seat, and for the padding after the last; else 0.
    center_points: PointBlock
    has_had_centers: bool
    fixed_points: PointBlock
    fixed_count: int

    def __init__(
        self, k: int, fixed: FixedCenters | None, space: MetricSpace, meter: WorkMeter, rows: int
    ) -> None:
        """The arrays start with room for so many `rows`."""
        self.meter = meter
        self.first_chosen = int(fixed is not None)
        self.k = k = k + self.first_chosen
        self.row_numbers = space.store.column(Int32)
        self.capacity = 0
        self._by_row: list[str] = []
        self._add_row_arrays(rows, np.int32, "slots", "seat_held", "is_kept")
        self._add_row_arrays(rows, np.int64, "arrivals")
        self._add_row_arrays(rows, np.float64, "to_fixed")
        self.points = PointBlock(space, 1)
        self.centers = np.full(k, NONE, np.int32)
        self.vacancies = np.full(whole_tiles(k), math.inf)
        self.center_points = PointBlock(space, k)
        self.center_points.clear_rows(k)
        self.fixed_points = PointBlock(space, len(fixed or ()))
        if fixed is not None:
            self._seat_fixed(fixed, space)

    def _add_row_arrays(self, rows: int, dtype: type, *names: str) -> None:
        self._by_row += names
        for name in names:
            setattr(self, name, np.zeros(whole_tiles(rows), dtype))

    def _seat_fixed(self, fixed: FixedCenters, space: MetricSpace) -> None:
        self.fixed_count = len(fixed)
        self.fixed_points.copy_rows(space.adopt_fixed(fixed.points), len(fixed))
        self.points.clear_rows(1)
        self.slots[0] = NONE
        self.centers[0] = self.vacancies[0] = 0
        self.size = 1
        self.has_had_centers = True

    def reserve(self, count: int) -> None:
        """Provide for `count` rows and a newcomer."""
        length = whole_tiles(count + 1)
        self.capacity = length - 1
        self.points.reserve(length)
        for name in self._by_row if length > len(self.slots) else ():
            old = getattr(self, name)
            setattr(self, name, np.pad(old, (0, 2 * length - len(old))))

    def kept_slots(self) -> list[int]:
        slots: list[int] = self.slots[: self.size][self.is_kept[: self.size] != 0].tolist()
        return slots

    @kernel
    def find_row(self, slot: int) -> int:
        """A point's row, or NONE, which is what zeroed pages say. It is less if it is deferred."""
        return self.row_numbers[slot] - 1

    @routine
    def note_row(self, slot: int, row: int) -> None:
        self.row_numbers[slot] = row + 1

    @routine
    def note_deferred(self, slot: int, node: int) -> None:
        """Note that the core has yet to add a point of the summary, and where it is queued."""
        self.note_row(slot, NONE - node)

    @routine
    def deferred_node(self, slot: int) -> int:
        """The node that `note_deferred` was given, or 0."""
        return max(0, NONE - self.find_row(slot))

    @routine
    def row_if_present(self, slot: int, arrival: int) -> int:
        """The row of a point that was noted earlier, or NONE if it has left the core."""
        row = self.find_row(slot)
        return row if row >= 0 and self.arrivals[row] == arrival else NONE

    @routine
    def set_kept(self, row: int, is_kept: bool) -> None:
        self.is_kept[row] = is_kept

    @kernel
    def vacant_seat(self) -> int:
        """The first vacant seat, or NONE."""
        for seat in range(self.k):
            if self.centers[seat] == NONE:
                return seat
        return NONE
