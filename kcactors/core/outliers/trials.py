"""One random trial of a swap, which tries to bring more weight within a *target* below R.

The *excess* at a target is the weight beyond it, less z. R is within the target once that is 0.
"""

import math

import numpy as np

from kcactors.core.outliers.weights import WeightedRows
from kcactors.native import Floats, Int32s, Struct, routine, struct
from kcactors.space.randomness import uniform
from kcactors.space.store import NONE

# A few far points set R if at most `_FEW`·z weight is beyond R/`_FAR`.
_FAR, _FEW = 16, 4
_GROWTH_FOR_FAR_POINTS = 2  # By this factor R may grow, on the way to seating several far groups.


@routine
def _is_enough(gain: int, excess: int, swaps: int) -> bool:
    """Whether so many swaps that each gained this weight would leave no excess."""
    return gain > 0 and gain * swaps >= excess


@struct
class Trials(Struct):
    """What trials work on. A successful one leaves its swap in `seat` and `row`."""

    rows: WeightedRows
    seed: int
    draws: int  # The random numbers used so far.
    seat: int
    row: int
    candidates: Int32s  # Working space, by row.
    losses: Floats  # Working space, by seat.

    def __init__(self, rows: WeightedRows, seed: int) -> None:
        self.rows = rows
        self.seed = seed
        self.losses = np.zeros(rows.table.k)
        self.candidates = np.zeros_like(rows.weights)

    def reserve(self, count: int) -> None:
        """Provide for `count` rows and a newcomer."""
        self.rows.reserve(count)
        if len(self.candidates) < len(self.rows.weights):
            self.candidates = np.zeros_like(self.rows.weights)

    @routine
    def _draw_below(self, limit: int) -> int:
        self.draws += 1
        return int(uniform(self.seed, self.draws) * limit)

    @routine
    def _draw_row_beyond(self, target: float, beyond: int) -> int:
        """Draw one of the rows beyond `target`, whose weights sum to `beyond`, by weight."""
        weights = self.rows.weights
        least = self.rows.table.least
        row = -1
        left = self._draw_below(beyond)
        while left >= 0:
            row += 1
            left -= weights[row] * (least[row] > target)
        return row

    @routine
    def _draw_row_near(self, target: float) -> int:
        """Draw a row whose entry in the column is within `target`, and at which no center is."""
        table = self.rows.table
        count = 0
        column = table.points.distances
        least = table.least
        candidates = self.candidates
        for row in range(table.size):
            candidates[count] = row
            count += (column[row] <= target) & (least[row] > 0)
        return int(candidates[self._draw_below(count)])

    @routine
    def _choose_seat(self, target: float) -> int:
        """Set `seat` to the one whose loss to the candidate leaves least weight beyond `target`.

        Returns that weight. Ties go to the seat whose rows would end least far from a center, in
        sum.
        """
        table = self.rows.table
        weights = self.rows.weights
        losses = self.losses
        column = table.points.distances
        least = table.least
        second = table.second
        nearest = table.nearest
        for seat in range(table.k):
            losses[seat] = 0.0
        still_beyond = 0
        tie_share = 0.5 / self.rows.total  # All such terms together stay below one point's weight.
        for row in range(table.size):
            after = column[row] if column[row] < second[row] else second[row]
            if least[row] > target:
                still_beyond += weights[row] * (after > target)
            elif after > least[row]:
                loss = 1.0 if after > target else tie_share * (after - least[row]) / target
                losses[nearest[row]] += weights[row] * loss
        best = table.first_chosen
        for seat in range(best, table.k):
            if losses[seat] < losses[best]:
                best = seat
        self.seat = best
        return still_beyond + int(losses[best])

    @routine
    def _try_target(self, target: float, swaps: int, most_radius: float, row: int) -> bool:
        """Try a candidate near a row beyond the target: this one, or else one drawn by weight."""
        rows = self.rows
        table = self.rows.table
        beyond = rows.weight_beyond(target)
        allowed = rows.allowed_weight()
        is_beyond = row != NONE and table.least[row] > target
        table.fill_column(row if is_beyond else self._draw_row_beyond(target, beyond))
        self.row = self._draw_row_near(target)
        table.fill_column(self.row)
        table.meter.charge_scans(5 * table.size)
        if not _is_enough(beyond - self._choose_seat(target), beyond - allowed, swaps):
            return False
        return rows.weight_beyond_after(self.seat, most_radius) <= allowed

    @routine
    def is_set_by_far_points(self, radius: float) -> bool:
        """Whether all but a few points are far within R."""
        rows = self.rows
        return radius > 0 and rows.weight_beyond(radius / _FAR) <= _FEW * rows.allowed_weight()

    @routine
    def try_far_points(self, radius: float) -> bool:
        """Look for a swap that seats far points, on the way to a much smaller R.

        A target near R would be met by centers that lie between scattered outliers, and there the
        centers would stay.
        """
        most_radius = _GROWTH_FOR_FAR_POINTS * radius
        return self._try_target(radius / _FAR, self.rows.chosen_seats(), most_radius, NONE)

    @routine
    def try_after_jump(self, before: float, radius: float) -> bool:
        """Look for one swap that takes back most of a jump of R, beside the newest row if far.

        The target is midway on a logarithmic scale, since the other points will have one center
        less.
        """
        target = math.sqrt(before / radius) * radius
        return self._try_target(target, 1, radius, self.rows.table.size - 1)

    @routine
    def try_near_target(self, radius: float, share: float, swaps: int) -> bool:
        """Look for one of `swaps` swaps that would lower R to `share` of itself. R may not grow."""
        rows = self.rows
        far = radius / _FAR
        if share * radius >= radius or not self._try_target(share * radius, swaps, radius, NONE):
            return False
        if not self.is_set_by_far_points(radius):
            return True
        # It must not be a swap that `try_far_points` would undo.
        after = rows.weight_beyond_after(self.seat, far)
        loss = after - rows.weight_beyond(far)
        return not _is_enough(loss, after - rows.allowed_weight(), rows.chosen_seats())
