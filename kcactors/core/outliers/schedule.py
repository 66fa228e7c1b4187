"""When the core makes its trials, and how much it asks of them.

The summary is a sample that keeps changing, so some swap always seems to gain a little weight, even
if no point moves. Such swaps are therefore taken only in a *round*, which follows a real change.
Between rounds it rests, and takes only a swap that lowers R by a tenth on its own.
"""

import math

from kcactors.core.outliers.trials import Trials
from kcactors.native import Struct, kernel, routine, struct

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


@routine
def _is_changed(now: float, settled: float) -> bool:
    return now > _CHANGE_THAT_WAKES * settled or settled > _CHANGE_THAT_WAKES * now


@struct
class TrialSchedule(Struct):
    """The state of the rounds. The core owns it."""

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
    def _renew_trials(self) -> None:
        # However few seats there are, a small group among many outliers takes many draws to find.
        self.trials_left = 200 + 8 * self.trials.rows.chosen_seats()

    @routine
    def _begin_round(self, goal: float, is_thorough: bool) -> None:
        self.goal = goal
        self.best_radius = math.inf
        self.is_thorough = is_thorough
        self._renew_trials()

    @routine
    def _begin_full_round(self, is_thorough: bool) -> None:
        self.lost_centers = 0
        self.tolerance = _LEAST_TOLERANCE
        self._begin_round(0.0, is_thorough)

    @kernel
    def begin_afresh(self) -> None:
        """Begin a round for centers that no trial has chosen."""
        self._begin_full_round(is_thorough=True)

    @kernel
    def settle(self, radius: float) -> None:
        """Rest, and judge later changes from the present state."""
        self.settled_radius = self.radius = radius
        self.settled_weight = self.trials.rows.total
        self.trials_left = 0

    @routine
    def count_lost_center(self) -> None:
        self.lost_centers += 1

    @routine
    def _wake_if_changed(self) -> None:
        rows = self.trials.rows
        settled = self.settled_radius
        has_shrunk = _CHANGE_THAT_WAKES * self.radius < settled
        if has_shrunk or _is_changed(rows.total, self.settled_weight):
            self._begin_full_round(is_thorough=True)
        elif self.lost_centers >= _LOSSES_THAT_WAKE * rows.chosen_seats():
            self._begin_full_round(is_thorough=False)
        elif rows.weight_beyond((1 + self.tolerance) * settled) > rows.allowed_weight():
            self._begin_round((1 + self.tolerance / 3) * settled, is_thorough=False)
            self.tolerance = min(_MOST_TOLERANCE, _WIDENING * self.tolerance)

    @routine
    def _count_down(self, radius: float) -> None:
        """Count a trial of the round in hand, and end the round if it is over."""
        if radius < _PROGRESS * self.best_radius:
            self.best_radius = radius
            patience = _THOROUGH_PATIENCE if self.is_thorough else _PATIENCE
            self.swaps_left = 4 + int(patience * self.trials.rows.chosen_seats())
        self.trials_left -= 1
        if radius == 0 or self.trials_left == 0 or self.swaps_left == 0:
            self.settle(radius)
        elif radius <= self.goal:
            self.trials_left = 0

    @routine
    def _try_in_round(self, radius: float) -> bool:
        trials = self.trials
        share = _COARSE
        swaps = trials.rows.chosen_seats()
        if self.goal > 0:
            share = max(_COARSE, _FINE * self.goal / radius)
        elif self.is_thorough:
            share = _THOROUGH_SHARES[self.turns % len(_THOROUGH_SHARES)]
        else:  # Such rounds are frequent while the points drift, and small gains would not last.
            swaps = (swaps + 1) // 2
        if not trials.try_near_target(radius, share, swaps):
            return False
        self.swaps_left -= 1
        self._renew_trials()
        return True

    @routine
    def take_turn(self) -> bool:
        """Make this update's trial, if it has one. Say whether that found a swap.

        An update that has made a swap already tries only to make R much smaller.
        """
        trials = self.trials
        rows = self.trials.rows
        if self.trials_left == 0:
            self._wake_if_changed()
        if self.trials_left == 0 and rows.table.meter.update % _UPDATES_BETWEEN_TRIALS:
            return False
        before = self.radius
        radius = rows.select_radius()
        self.radius = radius
        self.turns += 1
        if self.trials_left:
            self._count_down(radius)
        if radius > _JUMP * before:
            self._begin_round(before, is_thorough=False)
            return trials.try_after_jump(before, radius)
        if self.turns % 2 == 0 and trials.is_set_by_far_points(radius):
            is_found = trials.try_far_points(radius)
            if is_found:
                self._begin_full_round(is_thorough=False)
            return is_found
        if rows.table.meter.swaps:
            return False
        if self.trials_left:
            return self._try_in_round(radius)
        return trials.try_near_target(radius, _COARSE, 1)
