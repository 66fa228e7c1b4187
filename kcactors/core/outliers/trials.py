"""The local search: one random trial of a swap at a time, with rests while nothing is gained."""

import numpy as np

from kcactors.core.distances import fill_column
from kcactors.core.meter import charge_scans
from kcactors.core.outliers.weights import (
    WeightedRows,
    allowed_weight,
    select_radius,
    weight_beyond_after,
)
from kcactors.native import Ints, Struct, export, routine, struct
from kcactors.space.randomness import uniform

TARGET_SHARE = 0.9  # A trial tries to bring more weight within this share of R.

# These are multiples of k.
_TRIALS_BEFORE_REST = 8
_UPDATES_OF_REST = 80
_TRIALS_AFTER_REST = 2

_UPDATES_BETWEEN_LOOKS = 16  # During a rest, R is selected only this often.
_GROWTH_THAT_WAKES = 1.05


@struct
class Trials(Struct):
    """The state of the search. A successful trial leaves its swap in `seat` and `row`."""

    rows: WeightedRows
    seed: int
    draws: int  # The random numbers used so far.
    trials_left: int  # Before the next rest.
    rest_began: int  # The update.
    rest_radius: float  # The least R seen in this rest.
    seat: int
    row: int
    losses: Ints  # Working space, by seat.

    def __init__(self, rows: WeightedRows, seed: int) -> None:
        self.rows, self.seed, self.losses = rows, seed, np.zeros(rows.table.k, np.int64)

    def wake(self) -> None:
        """Begin a full round of trials, as the centers have changed."""
        self.trials_left = _TRIALS_BEFORE_REST * self.rows.table.k


@routine
def _draw_below(trials: Trials, limit: int) -> int:
    trials.draws += 1
    return int(uniform(trials.seed, trials.draws) * limit)


@routine
def _weight_beyond(rows: WeightedRows, target: float) -> int:
    weights, least, beyond = rows.weights, rows.table.least, 0
    for row in range(rows.table.size):
        beyond += weights[row] * (least[row] > target)
    return beyond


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

    Returns that weight.
    """
    table, weights, losses = trials.rows.table, trials.rows.weights, trials.losses
    column, least, second, nearest = (
        table.points.distances,
        table.least,
        table.second,
        table.nearest,
    )
    for seat in range(table.k):
        losses[seat] = 0
    still_beyond = 0
    for row in range(table.size):
        weight = weights[row] * (column[row] > target)
        still_beyond += weight * (least[row] > target)
        losses[nearest[row]] += weight * ((least[row] <= target) & (second[row] > target))
    best = table.first_chosen
    for seat in range(best, table.k):
        if losses[seat] < losses[best]:
            best = seat
    trials.seat = best
    return int(still_beyond + losses[best])


@routine
def try_swap(trials: Trials, target_share: float, least_gain: float) -> bool:
    """Look for a swap that lowers the weight beyond the target by more than the share `least_gain`.

    The candidate is a row near one that is beyond the target. R may not grow. All seats are filled.
    """
    rows, table = trials.rows, trials.rows.table
    radius = trials.rest_radius = select_radius(rows)
    if radius == 0:
        trials.trials_left = 0
        return False
    target = target_share * radius
    beyond = _weight_beyond(rows, target)
    fill_column(table, _draw_row_beyond(trials, target, beyond))
    trials.row = _draw_row_near(trials, target)
    fill_column(table, trials.row)
    charge_scans(table.meter, 6 * table.size)
    if beyond - _choose_seat(trials, target) <= least_gain * beyond:
        return False
    return weight_beyond_after(rows, trials.seat, radius) <= allowed_weight(rows)


@routine
def take_turn(trials: Trials) -> bool:
    """Make this update's trial, unless the search is resting. Say whether it found a swap."""
    table = trials.rows.table
    rested = table.meter.update - trials.rest_began
    if trials.trials_left <= 0:
        if rested >= _UPDATES_OF_REST * table.k:
            trials.trials_left = _TRIALS_AFTER_REST * table.k
        elif rested % _UPDATES_BETWEEN_LOOKS == 0:
            radius = select_radius(trials.rows)
            if radius > _GROWTH_THAT_WAKES * trials.rest_radius:
                trials.trials_left = _TRIALS_BEFORE_REST * table.k
            trials.rest_radius = radius if radius < trials.rest_radius else trials.rest_radius
        return False
    trials.trials_left -= 1
    trials.rest_began = table.meter.update
    return try_swap(trials, TARGET_SHARE, 1 / (table.k - table.first_chosen))


make_trial = export(try_swap)
