"""One random trial of a swap, which tries to bring more weight within a *target* below R.

The *excess* at a target is the weight beyond it, less z. R is within the target once that is 0.
"""

import math

import numpy as np

from kcactors.core.distances import fill_column
from kcactors.core.meter import charge_scans
from kcactors.core.outliers.weights import (
    WeightedRows,
    allowed_weight,
    weight_beyond,
    weight_beyond_after,
)
from kcactors.native import Floats, Struct, export, routine, struct
from kcactors.space.randomness import uniform
from kcactors.space.store import NONE

# A few far points set R if at most `_FEW`·z weight is beyond R/`_FAR`.
_FAR, _FEW = 16, 4
_GROWTH_FOR_FAR_POINTS = 2  # By this factor R may grow, on the way to seating several far groups.


@struct
class Trials(Struct):
    """What trials work on. A successful one leaves its swap in `seat` and `row`."""

    rows: WeightedRows
    seed: int
    draws: int  # The random numbers used so far.
    seat: int
    row: int
    losses: Floats  # Working space, by seat.

    def __init__(self, rows: WeightedRows, seed: int) -> None:
        self.rows, self.seed, self.losses = rows, seed, np.zeros(rows.table.k)


@routine
def chosen_seats(rows: WeightedRows) -> int:
    return rows.table.k - rows.table.first_chosen


@routine
def _draw_below(trials: Trials, limit: int) -> int:
    trials.draws += 1
    return int(uniform(trials.seed, trials.draws) * limit)


@routine
def _draw_row_beyond(trials: Trials, target: float, beyond: int) -> int:
    """Draw one of the rows beyond `target`, whose weights sum to `beyond`, by weight."""
    weights, least = trials.rows.weights, trials.rows.table.least
    row, left = -1, _draw_below(trials, beyond)
    while left >= 0:
        row += 1
        left -= weights[row] * (least[row] > target)
    return row


@routine
def _draw_row_near(trials: Trials, target: float) -> int:
    """Draw a row whose entry in the column is within `target`, and at which no center is."""
    table, count = trials.rows.table, 0
    column, least, candidates = table.points.distances, table.least, trials.rows.candidates
    for row in range(table.size):
        candidates[count] = row
        count += (column[row] <= target) & (least[row] > 0)
    return int(candidates[_draw_below(trials, count)])


@routine
def _choose_seat(trials: Trials, target: float) -> int:
    """Set `seat` to the one whose loss to the candidate leaves least weight beyond `target`.

    Returns that weight. Ties go to the seat whose rows would end least far from a center, in sum.
    """
    table, weights, losses = trials.rows.table, trials.rows.weights, trials.losses
    column, least, second = table.points.distances, table.least, table.second
    nearest = table.nearest
    for seat in range(table.k):
        losses[seat] = 0.0
    still_beyond = 0
    tie_share = 0.5 / trials.rows.total  # All such terms together stay below one point's weight.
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
    trials.seat = best
    return still_beyond + int(losses[best])


@routine
def _is_enough(gain: int, excess: int, swaps: int) -> bool:
    """Whether so many swaps that each gained this weight would leave no excess."""
    return gain > 0 and gain * swaps >= excess


@routine
def _try_target(trials: Trials, target: float, swaps: int, most_radius: float, row: int) -> bool:
    """Try a candidate near a row beyond the target: this one, or else one drawn by weight."""
    rows, table = trials.rows, trials.rows.table
    beyond, allowed = weight_beyond(rows, target), allowed_weight(rows)
    is_beyond = row != NONE and table.least[row] > target
    fill_column(table, row if is_beyond else _draw_row_beyond(trials, target, beyond))
    trials.row = _draw_row_near(trials, target)
    fill_column(table, trials.row)
    charge_scans(table.meter, 5 * table.size)
    if not _is_enough(beyond - _choose_seat(trials, target), beyond - allowed, swaps):
        return False
    return weight_beyond_after(rows, trials.seat, most_radius) <= allowed


@routine
def is_set_by_far_points(rows: WeightedRows, radius: float) -> bool:
    """Whether all but a few points are far within R."""
    return radius > 0 and weight_beyond(rows, radius / _FAR) <= _FEW * allowed_weight(rows)


@routine
def try_far_points(trials: Trials, radius: float) -> bool:
    """Look for a swap that seats far points, on the way to a much smaller R.

    A target near R would be met by centers that lie between scattered outliers, and there the
    search would stay.
    """
    most_radius = _GROWTH_FOR_FAR_POINTS * radius
    return _try_target(trials, radius / _FAR, chosen_seats(trials.rows), most_radius, NONE)


@routine
def try_after_jump(trials: Trials, before: float, radius: float) -> bool:
    """Look for one swap that takes back most of a jump of R, beside the newest row if that is far.

    The target is midway on a logarithmic scale, since the other points will have one center less.
    """
    target = math.sqrt(before / radius) * radius
    return _try_target(trials, target, 1, radius, trials.rows.table.size - 1)


@routine
def try_near_target(trials: Trials, radius: float, share: float, swaps: int) -> bool:
    """Look for one of `swaps` swaps that would lower R to `share` of itself. R may not grow."""
    rows, far = trials.rows, radius / _FAR
    if share * radius >= radius or not _try_target(trials, share * radius, swaps, radius, NONE):
        return False
    if not is_set_by_far_points(rows, radius):
        return True
    # It must not be a swap that `try_far_points` would undo.
    after = weight_beyond_after(rows, trials.seat, far)
    loss = after - weight_beyond(rows, far)
    return not _is_enough(loss, after - allowed_weight(rows), chosen_seats(rows))


has_far_points, make_far_trial = export(is_set_by_far_points), export(try_far_points)
make_near_trial = export(try_near_target)
