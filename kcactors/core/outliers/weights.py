"""The rows' weights, and the weighted quantile of their distances."""

import numpy as np

from kcactors.core.distances import append_row, delete_row, measure_newcomer
from kcactors.core.meter import charge_scans
from kcactors.core.table import DistanceTable
from kcactors.inputs.outliers import SHARE_ROUNDING
from kcactors.native import Int32s, Ints, Struct, export, kernel, lanes, routine, struct
from kcactors.space.store import NONE

_BUCKETS = 256


@struct
class WeightedRows(Struct):
    """A weight for each row of a table. Rows come and go through the functions here.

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
        self.table, self.histogram = table, np.zeros(_BUCKETS, np.int64)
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
def allowed_weight(rows: WeightedRows) -> int:
    """z: the weight that may be left uncovered."""
    return rows.outlier_count + int(rows.outlier_share * rows.total)


@routine
def _append(rows: WeightedRows) -> None:
    rows.weights[rows.table.size] = 0
    append_row(rows.table)


@routine
def add_point(rows: WeightedRows, slot: int) -> None:
    """Add a row of no weight."""
    measure_newcomer(rows.table, slot)
    _append(rows)


@routine
def remove_point(rows: WeightedRows, row: int) -> None:
    rows.total -= rows.weights[row]
    rows.weights[row] = rows.weights[rows.table.size - 1]
    delete_row(rows.table, row)


@routine
def set_weight(rows: WeightedRows, row: int, weight: int) -> None:
    assert row >= 0
    rows.total += weight - rows.weights[row]
    rows.weights[row] = weight


@routine
def clear_weights(rows: WeightedRows) -> None:
    for row in range(rows.table.size):
        rows.weights[row] = 0
    rows.total = 0
    charge_scans(rows.table.meter, 3 * rows.table.size)  # This also pays for setting them again.


@routine
def select_radius_row(rows: WeightedRows) -> int:
    """The row whose distance is R, or NONE if R is 0.

    It is a radix selection on the distances' bits. Each round spreads the remaining candidates'
    range over the buckets, so there are usually two or three rounds, and never more than eight.
    """
    least, weights, candidates = rows.table.least, rows.weights, rows.candidates
    histogram, spare = rows.histogram, allowed_weight(rows)
    count, weight, low, high = 0, 0, 2**63 - 1, 0
    for row in range(rows.table.size):
        if weights[row] > 0 and least[row] > 0:
            bits = lanes.bits_of(least[row])
            low, high = bits if bits < low else low, bits if bits > high else high
            candidates[count] = row
            count += 1
            weight += weights[row]
    charge_scans(rows.table.meter, 2 * rows.table.size)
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
        charge_scans(rows.table.meter, 3 * count)
        base, before, count, low, high = low, count, 0, 2**63 - 1, 0
        for index in range(before):
            bits = lanes.bits_of(least[candidates[index]])
            if (bits - base) >> shift == chosen:
                low, high = bits if bits < low else low, bits if bits > high else high
                candidates[count] = candidates[index]
                count += 1
    return int(candidates[0])


@routine
def select_radius(rows: WeightedRows) -> float:
    row = select_radius_row(rows)
    return 0.0 if row == NONE else float(rows.table.least[row])


@routine
def weight_beyond(rows: WeightedRows, radius: float) -> int:
    weights, least, beyond = rows.weights, rows.table.least, 0
    for row in range(rows.table.size):
        beyond += weights[row] * (least[row] > radius)
    charge_scans(rows.table.meter, rows.table.size)
    return beyond


@routine
def weight_beyond_after(rows: WeightedRows, seat: int, radius: float) -> int:
    """The weight that would be beyond `radius` if the column's candidate took `seat`."""
    table, weights, uncovered = rows.table, rows.weights, 0
    column, least, second, nearest = (
        table.points.distances,
        table.least,
        table.second,
        table.nearest,
    )
    for row in range(table.size):
        other = second[row] if nearest[row] == seat else least[row]
        uncovered += weights[row] * ((other > radius) & (column[row] > radius))
    charge_scans(table.meter, 2 * table.size)
    return uncovered


@kernel
def is_within_allowance(rows: WeightedRows, seat: int, radius: float) -> bool:
    """Whether R would be at most `radius` if the column's candidate took `seat`."""
    return weight_beyond_after(rows, seat, radius) <= allowed_weight(rows)


add_newcomer, add_row, remove_row = export(_append), export(add_point), export(remove_point)
find_radius_row, find_radius = export(select_radius_row), export(select_radius)
uncovered_after = export(weight_beyond_after)
reweigh = export(set_weight)
