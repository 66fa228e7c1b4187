"""When the local search makes its trials, and how much it asks of them.

The summary is a sample that keeps changing, so some swap always seems to gain a little weight, even
if no point moves. Such swaps are therefore taken only in a *round*, which follows a real change.
Between rounds the search rests, and takes only a swap that lowers R by a tenth on its own.
"""

import math

from kcactors.core.outliers.trials import (
    Trials,
    chosen_seats,
    is_set_by_far_points,
    try_after_jump,
    try_far_points,
    try_near_target,
)
from kcactors.core.outliers.weights import allowed_weight, select_radius, weight_beyond
from kcactors.native import Struct, export, kernel, routine, struct

# The targets of trials, as shares of R.
_COARSE, _FINE = 0.9, 0.96
_THOROUGH_SHARES = (0.9, 0.95, 0.985)

# Growth of R starts a round that only wins most of it back. One that went further would fit the
# centers to the outliers of the moment. Each such round widens the tolerance, up to the noise in R.
_LEAST_TOLERANCE, _WIDENING, _MOST_TOLERANCE = 0.025, 1.25, 0.08
_JUMP = 2  # Growth by this factor in one update calls for a center at once.
# R or the number of points has changed by this factor, or this share of the centers was deleted.
_CHANGE_THAT_WAKES, _LOSSES_THAT_WAKE = 1.2, 0.1
# A round ends after so many swaps for each seat that did not lower R to this share. A change of
# scale is rare, and is worth a *thorough* round, which also takes smaller gains.
_PATIENCE, _THOROUGH_PATIENCE, _PROGRESS = 0.1, 1.0, 0.99
_UPDATES_BETWEEN_TRIALS = 32  # During a rest.


@struct
class TrialSchedule(Struct):
    """The state of the search. The core owns it."""

    trials: Trials
    turns: int  # The trials so far. Their kinds alternate.
    radius: float  # R, when it was last selected.
    # At the end of the last round that ran its course.
    settled_radius: float
    settled_weight: int
    lost_centers: int
    tolerance: float  # The share by which R may grow.
    # Of the round in hand.
    trials_left: int  # 0 during a rest.
    is_thorough: bool
    swaps_left: int
    goal: float  # It ends early if R falls to this.
    best_radius: float

    def __init__(self, trials: Trials) -> None:
        self.trials = trials


@routine
def _renew_trials(schedule: TrialSchedule) -> None:
    # However few seats there are, a small group among many outliers takes many draws to find.
    schedule.trials_left = 200 + 8 * chosen_seats(schedule.trials.rows)


@routine
def _begin_round(schedule: TrialSchedule, goal: float, is_thorough: bool) -> None:
    schedule.goal = goal
    schedule.best_radius = math.inf
    schedule.is_thorough = is_thorough
    _renew_trials(schedule)


@routine
def _begin_full_round(schedule: TrialSchedule, is_thorough: bool) -> None:
    schedule.lost_centers = 0
    schedule.tolerance = _LEAST_TOLERANCE
    _begin_round(schedule, 0.0, is_thorough)


@kernel
def search_afresh(schedule: TrialSchedule) -> None:
    """Begin a round for centers that no search has chosen."""
    _begin_full_round(schedule, is_thorough=True)


@routine
def settle(schedule: TrialSchedule, radius: float) -> None:
    """Rest, and judge later changes from the present state."""
    schedule.settled_radius = schedule.radius = radius
    schedule.settled_weight = schedule.trials.rows.total
    schedule.trials_left = 0


start_rest = export(settle)


@routine
def _is_changed(now: float, settled: float) -> bool:
    return now > _CHANGE_THAT_WAKES * settled or settled > _CHANGE_THAT_WAKES * now


@routine
def _wake_if_changed(schedule: TrialSchedule) -> None:
    rows, settled = schedule.trials.rows, schedule.settled_radius
    has_shrunk = _CHANGE_THAT_WAKES * schedule.radius < settled
    if has_shrunk or _is_changed(rows.total, schedule.settled_weight):
        _begin_full_round(schedule, is_thorough=True)
    elif schedule.lost_centers >= _LOSSES_THAT_WAKE * chosen_seats(rows):
        _begin_full_round(schedule, is_thorough=False)
    elif weight_beyond(rows, (1 + schedule.tolerance) * settled) > allowed_weight(rows):
        _begin_round(schedule, (1 + schedule.tolerance / 3) * settled, is_thorough=False)
        schedule.tolerance = min(_MOST_TOLERANCE, _WIDENING * schedule.tolerance)


@routine
def _count_down(schedule: TrialSchedule, radius: float) -> None:
    """Count a trial of the round in hand, and end the round if it is over."""
    if radius < _PROGRESS * schedule.best_radius:
        schedule.best_radius = radius
        patience = _THOROUGH_PATIENCE if schedule.is_thorough else _PATIENCE
        schedule.swaps_left = 4 + int(patience * chosen_seats(schedule.trials.rows))
    schedule.trials_left -= 1
    if radius == 0 or schedule.trials_left == 0 or schedule.swaps_left == 0:
        settle(schedule, radius)
    elif radius <= schedule.goal:
        schedule.trials_left = 0


@routine
def _try_in_round(schedule: TrialSchedule, radius: float) -> bool:
    trials = schedule.trials
    share, swaps = _COARSE, chosen_seats(trials.rows)
    if schedule.goal > 0:
        share = max(_COARSE, _FINE * schedule.goal / radius)
    elif schedule.is_thorough:
        share = _THOROUGH_SHARES[schedule.turns % len(_THOROUGH_SHARES)]
    else:  # Such rounds are frequent while the points drift, and small gains would not last.
        swaps = (swaps + 1) // 2
    if not try_near_target(trials, radius, share, swaps):
        return False
    schedule.swaps_left -= 1
    _renew_trials(schedule)
    return True


@routine
def take_turn(schedule: TrialSchedule) -> bool:
    """Make this update's trial, if it has one. Say whether that found a swap.

    An update that has made a swap already tries only to make R much smaller.
    """
    trials, rows = schedule.trials, schedule.trials.rows
    if schedule.trials_left == 0:
        _wake_if_changed(schedule)
    if schedule.trials_left == 0 and rows.table.meter.update % _UPDATES_BETWEEN_TRIALS:
        return False
    before, radius = schedule.radius, select_radius(rows)
    schedule.radius = radius
    schedule.turns += 1
    if schedule.trials_left:
        _count_down(schedule, radius)
    if radius > _JUMP * before:
        _begin_round(schedule, before, is_thorough=False)
        return try_after_jump(trials, before, radius)
    if schedule.turns % 2 == 0 and is_set_by_far_points(rows, radius):
        is_found = try_far_points(trials, radius)
        if is_found:
            _begin_full_round(schedule, is_thorough=False)
        return is_found
    if rows.table.meter.swaps:
        return False
    if schedule.trials_left:
        return _try_in_round(schedule, radius)
    return try_near_target(trials, radius, _COARSE, 1)
