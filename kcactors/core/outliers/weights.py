"""The rows' weights, and the weighted quantile of their distances."""

import numpy as np

from kcactors.core.table import DistanceTable
from kcactors.inputs.outliers import SHARE_ROUNDING
from kcactors.native import Int32s, Ints, Struct, kernel, lanes, routine, struct
from kcactors.space.store import NONE

_BUCKETS = 256


@struct
class WeightedRows(Struct):
    """A weight for each row of a table. Rows come and go through its methods.

    Invariant: at the end of an update, `total` is the number of live points.
    """

    table: DistanceTable
    weights: Int32s  # By row.
    total: int
    outlier_count: int  # One of these two is 0.
    outlier_share: float
    # Working space for `select_radius_row`.
    candidates: Int32s
    histogram: Ints

    def __init__(self, table: DistanceTable, outliers: int | float) -> None:
        self.table = table
        self.histogram = np.zeros(_BUCKETS, np.int64)
        if isinstance(outliers, float):
            self.outlier_share = outliers * SHARE_ROUNDING
        else:
            self.outlier_count = outliers
        self.weights, self.candidates = np.zeros_like(table.slots), np.zeros_like(table.slots)

    def reserve(self, count: int) -> None:
        """Provide for `count` rows and a newcomer."""
        self.table.reserve(count)
        if missing := len(self.table.slots) - len(self.weights):
            self.weights = np.pad(self.weights, (0, missing))
            self.candidates = np.zeros_like(self.weights)

    @routine
    def allowed_weight(self) -> int:
        """z: the weight that may be left uncovered."""
        return self.outlier_count + int(self.outlier_share * self.total)

    @routine
    def add_newcomer(self) -> None:
        self.weights[self.table.size] = 0
        self.table.append_row()

    @kernel
    def add_point(self, slot: int, is_kept: bool) -> None:
        """Add a row of no weight, unless the point has one."""
        table = self.table
        row = table.find_row(slot)
        if row == NONE:
            table.measure_newcomer(slot)
            table.set_kept(table.size, is_kept)
            self.add_newcomer()
        elif not is_kept:
            table.set_kept(row, False)

    @kernel
    def remove_point(self, row: int) -> None:
        self.total -= self.weights[row]
        self.weights[row] = self.weights[self.table.size - 1]
        self.table.delete_row(row)

    @routine
    def set_weight(self, row: int, weight: int) -> None:
        assert row >= 0
        self.total += weight - self.weights[row]
        self.weights[row] = weight

    @routine
    def clear_weights(self) -> None:
        for row in range(self.table.size):
            self.weights[row] = 0
        self.total = 0
        self.table.meter.charge_scans(3 * self.table.size)  # This also pays for setting them again.

    @routine
    def select_radius_row(self) -> int:
        """The row whose distance is R, or NONE if R is 0.

        It is a radix selection on the distances' bits. Each round spreads the remaining candidates'
        range over the buckets, so there are usually two or three rounds, and never more than eight.
        """
        least = self.table.least
        weights = self.weights
        candidates = self.candidates
        histogram = self.histogram
        spare = self.allowed_weight()
        count = 0
        weight = 0
        low = 2**63 - 1
        high = 0
        for row in range(self.table.size):
            if weights[row] > 0 and least[row] > 0:
                bits = lanes.bits_of(least[row])
                low = bits if bits < low else low
                high = bits if bits > high else high
                candidates[count] = row
                count += 1
                weight += weights[row]
        self.table.meter.charge_scans(2 * self.table.size)
        if weight <= spare:
            return NONE
        while low < high:
            shift = 0
            while (high - low) >> shift >= _BUCKETS:
                shift += 1
            for bucket in range(_BUCKETS):
                histogram[bucket] = 0
            for index in range(count):
                row = candidates[index]
                histogram[(lanes.bits_of(least[row]) - low) >> shift] += weights[row]
            chosen = _BUCKETS - 1
            while histogram[chosen] <= spare:
                spare -= histogram[chosen]
                chosen -= 1
            self.table.meter.charge_scans(3 * count)
            base = low
            before = count
            count = 0
            low = 2**63 - 1
            high = 0
            for index in range(before):
                bits = lanes.bits_of(least[candidates[index]])
                if (bits - base) >> shift == chosen:
                    low = bits if bits < low else low
                    high = bits if bits > high else high
                    candidates[count] = candidates[index]
                    count += 1
        return int(candidates[0])

    @kernel
    def select_radius(self) -> float:
        row = self.select_radius_row()
        return 0.0 if row == NONE else float(self.table.least[row])

    @routine
    def weight_beyond(self, radius: float) -> int:
        weights = self.weights
        least = self.table.least
        beyond = 0
        for row in range(self.table.size):
            beyond += weights[row] * (least[row] > radius)
        self.table.meter.charge_scans(self.table.size)
        return beyond

    @routine
    def weight_beyond_after(self, seat: int, radius: float) -> int:
        """The weight that would be beyond `radius` if the column's candidate took `seat`."""
        table = self.table
        weights = self.weights
        uncovered = 0
        column = table.points.distances
        least = table.least
        second = table.second
        nearest = table.nearest
        for row in range(table.size):
            other = second[row] if nearest[row] == seat else least[row]
            uncovered += weights[row] * ((other > radius) & (column[row] > radius))
        table.meter.charge_scans(2 * table.size)
        return uncovered

    @routine
    def is_within_allowance(self, seat: int, radius: float) -> bool:
        """Whether R would be at most `radius` if the column's candidate took `seat`."""
        return self.weight_beyond_after(seat, radius) <= self.allowed_weight()

    @routine
    def chosen_seats(self) -> int:
        return self.table.k - self.table.first_chosen
