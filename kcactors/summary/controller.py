"""The transition controller: keeps the summary up to date, and moves it to the newest layers."""

from typing import NamedTuple

from kcactors.space.changes import SummaryChanges
from kcactors.space.journal import JOURNAL_SIZE, Moment
from kcactors.summary.arrivals import ROOM
from kcactors.summary.cover import Cover, list_cover
from kcactors.summary.lazy_sync import AWAITING_CORE, FINISHED, IDLE, Transition
from kcactors.summary.membership import BallMembers
from kcactors.summary.point_updates import MAX_OWN_CHANGES, JournalReader, TransitionParams


class SummaryStats(NamedTuple):
    """The controller's part of `stats()`."""

    size: int
    staleness: float
    max_staleness: float


class TransitionController:
    """The state machine of the transition actor: section 4's algorithm, as 5.4 uses it.

    Invariant: the core has every representative and raw point of the covering snapshot. The core
    may defer an addition that would exceed its cap on swaps, so the new snapshot takes over only
    once the core has reported that none is left.
    """

    def __init__(self, transition: Transition, sends_weights: bool) -> None:
        self.transition = transition
        self._reader = JournalReader(transition, sends_weights)
        self.log = self._reader.log
        self._sends_weights = sends_weights
        self._has_room_until = -1  # There is room for the joins of a run that follows this update.
        self._params: TransitionParams | None = None
        # With these params, a run needs no Python: no transition is under way, or about to be.
        self._resting_under: TransitionParams | None = None
        self._steps_needed: int | None = None  # Per update, for the half transition in hand.

    def apply_updates(
        self, stop: int, params: TransitionParams, core_has_backlog: bool
    ) -> tuple[int, bool]:
        """Take the next updates, up to `stop` at most. Return the last, and whether all were quiet.

        `changes` then says how the summary changed.
        """
        if params is self._resting_under:
            result = self._reader.apply_updates(stop)
        else:
            self._prepare_run(params, core_has_backlog)
            result = self._reader.apply_updates(stop)
            self._finish_if_over()
            is_resting = self.transition.phase == IDLE and not self._has_news(params)
            self._resting_under = params if is_resting and not self._sends_weights else None
        if result[0] > self._has_room_until:
            self._resting_under = None
        return result

    @property
    def changes(self) -> SummaryChanges:
        return self.transition.summary.changes

    def link_members(self, ball: BallMembers) -> None:
        """It will not come back to a point whose deletion it has passed, and so links none."""
        membership = self.transition.membership
        membership.make_room(ball.count)
        membership.link_ball(ball, self._reader.arrivals + self._reader.deletions)

    def load_layers(self, params: TransitionParams, now: Moment) -> SummaryChanges | None:
        """Take up part of a bootstrap's layers, with no updates. None means that all are in."""
        transition = self.transition
        self._adopt(params)
        self._reader.skip_to(now)
        self._finish_if_over()
        self.changes.clear(now.update)
        if transition.phase == IDLE:
            if not self._has_news(params):
                self._reader.send_weights()
                return self.changes if self.changes.count else None
            self._begin_adding(params)
        if transition.phase == AWAITING_CORE:
            transition.begin_removing()
        transition.set_steps(params.max_changes)
        transition.lazy_sync(now.update)
        return self.changes

    def _has_news(self, params: TransitionParams) -> bool:
        return params.newest is not self.transition.new.layers

    def _prepare_run(self, params: TransitionParams, core_has_backlog: bool) -> None:
        transition = self.transition
        if params is not self._params:
            self._adopt(params)
        if transition.phase == IDLE and self._has_news(params):
            self._begin_adding(params)
        elif transition.phase == AWAITING_CORE and not core_has_backlog:
            self._pace(params, transition.begin_removing())
        if self._sends_weights:
            self._reserve_changes(params)
        if (done := self._reader.arrivals + self._reader.deletions) > self._has_room_until:
            membership = transition.membership
            membership.make_room(0)
            membership.logs.make_room(membership.pool.first_needed)
            self._has_room_until = done + ROOM - JOURNAL_SIZE

    def _adopt(self, params: TransitionParams) -> None:
        self._params = params
        self._resting_under = None
        self._reader.adopt(params)
        self._set_steps(params)
        self._reserve_changes(params)

    def _reserve_changes(self, params: TransitionParams) -> None:
        summary = self.transition.summary
        most = params.max_changes + params.max_steps + MAX_OWN_CHANGES
        # A switch sends a weight for each point of the summary, which the run may first enlarge.
        summary.reserve_changes(2 * most + summary.size if self._sends_weights else most)

    def _begin_adding(self, params: TransitionParams) -> None:
        self._pace(params, self.transition.begin_adding(self._reader.newest, self._reader.now))
        self._reader.count_settled()

    def _pace(self, params: TransitionParams, points: int) -> None:
        # One more step finds that the half is over.
        self._steps_needed = params.sizing.steps_for(points + 1)
        self._set_steps(params)

    def _set_steps(self, params: TransitionParams) -> None:
        self.transition.set_steps(min(params.max_steps, self._steps_needed or params.max_steps))

    def _finish_if_over(self) -> None:
        if self.transition.phase == FINISHED:
            self.transition.finish()
            self._reader.count_settled()

    def cover(self) -> Cover:
        return list_cover(self.transition)

    def stats(self) -> SummaryStats:
        deletions = self._reader.deletions
        layers = self.transition.covering[:-1]
        staleness = max((layer.losses(deletions) / layer.size for layer in layers), default=0.0)
        max_staleness = max(staleness, self._reader.max_staleness)
        return SummaryStats(self.transition.summary.size, staleness, max_staleness)
