"""The transition controller: keeps the summary up to date, and moves it to the newest layers."""

from typing import NamedTuple

from kcactors.budget.sizing import Sizing
from kcactors.space.changes import SummaryChanges
from kcactors.space.journal import JOURNAL_SIZE, Moment
from kcactors.summary import arrivals
from kcactors.summary.alarms import Alarms
from kcactors.summary.cover import Cover, list_cover, send_all_weights
from kcactors.summary.layers import Snapshot, SnapshotView
from kcactors.summary.lazy_sync import (
    ADDING,
    AWAITING_CORE,
    FINISHED,
    IDLE,
    REMOVING,
    Transition,
    take_steps,
)
from kcactors.summary.membership import ClusterMembership
from kcactors.summary.multiset import Summary
from kcactors.summary.point_updates import MAX_OWN_CHANGES, JournalReader, apply_updates


class TransitionParams(NamedTuple):
    """What the scheduler tells the controller with each run. They change only between runs."""

    newest: Snapshot  # The layers to move to.
    next_check: Moment  # A run ends here, since a layer may fall due.
    alarms: Alarms  # Likewise, under `reuse`.
    sizing: Sizing
    max_steps: int  # Of LazySync, per update.
    max_changes: int  # A run ends after about this many, so that the host's tasks get a turn.


class SummaryStats(NamedTuple):
    size: int
    staleness: float
    max_staleness: float


class TransitionController:
    """The state machine of the transition actor: section 4's algorithm, as 5.4 uses it.

    It holds the `old` and `new` snapshots of the transition under way, and the summary.

    Invariant: the core has every representative and raw point of the covering snapshot. The core
    may defer an addition that would exceed its cap on swaps, so the new snapshot takes over only
    once the core has reported that none is left.
    """

    def __init__(
        self,
        membership: ClusterMembership,
        summary: Summary,
        empty: Snapshot,
        waits_for_core: bool,
        sends_weights: bool,
    ) -> None:
        self.transition = Transition(membership, summary, waits_for_core)
        self._reader = JournalReader(self.transition)
        self._reader.arrivals, self._reader.deletions = empty[0].arrivals, empty[0].deletions
        self.log, self._pool = self._reader.log, membership.pool
        self._sends_weights, self._has_joins = sends_weights, False
        self._has_room_until = -1  # There is room for the joins of a run that follows this update.
        self.old: Snapshot = ()
        self.new = self._newest = empty
        self._pool.hold(empty)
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
            result = apply_updates(self._reader, stop)
        else:
            self._prepare_run(params, core_has_backlog)
            result = apply_updates(self._reader, stop)
            if self.transition.phase == FINISHED:
                self._finish()
            is_resting = self.transition.phase == IDLE and params.newest is self.new
            self._resting_under = params if is_resting and not self._sends_weights else None
        if result[0] > self._has_room_until:
            self._resting_under = None
        return result

    @property
    def changes(self) -> SummaryChanges:
        return self.transition.summary.changes

    def _prepare_run(self, params: TransitionParams, core_has_backlog: bool) -> None:
        transition, reader = self.transition, self._reader
        if params is not self._params:
            self._adopt(params)
        if transition.phase == IDLE:
            if params.newest is not self.new:
                self._begin_adding(params)
        elif transition.phase == AWAITING_CORE and not core_has_backlog:
            self._begin_removing(params)
        if self._sends_weights:
            self._reserve_changes(params)
        if (done := reader.arrivals + reader.deletions) > self._has_room_until:
            if self._has_joins:
                transition.membership.make_room(0)
                transition.membership.logs.make_room()
            self._has_room_until = done + arrivals.ROOM - JOURNAL_SIZE

    def load_layers(self, params: TransitionParams, now: Moment) -> SummaryChanges | None:
        """Take up part of a bootstrap's layers, with no updates. None means that all are in."""
        transition = self.transition
        self._adopt(params)
        self._reader.arrivals, self._reader.deletions = now
        if transition.phase == FINISHED:
            self._finish()
        if transition.phase == IDLE:
            if params.newest is self.new:
                return self._weights_after_loading()
            self._begin_adding(params)
        if transition.phase == AWAITING_CORE:
            transition.phase, transition.has_switched = REMOVING, True
        transition.summary.changes.count, transition.steps = 0, params.max_changes
        take_steps(transition, now.update)
        return transition.summary.changes

    def _weights_after_loading(self) -> SummaryChanges | None:
        if not (self._sends_weights and self.transition.has_switched):
            return None
        self.transition.summary.changes.count = 0
        send_all_weights(self.transition)
        return self.transition.summary.changes

    def _adopt(self, params: TransitionParams) -> None:
        reader, costs = self._reader, params.sizing.costs
        self._params, self._resting_under = params, None
        reader.arrivals_due, reader.deletions_due = params.next_check
        reader.max_changes = params.max_changes
        if params.newest is not self._newest:
            self._newest, reader.newest = params.newest, SnapshotView(params.newest)
        reader.step_cost = costs.transition_step
        reader.update_cost = costs.transition_update(len(params.newest))
        reader.has_joins = self._has_joins = params.sizing.reuses_layers
        if self._has_joins:
            reader.alarms, reader.link_cost = params.alarms, costs.link_member
            reader.join_cost = costs.try_join(params.sizing.max_anchors)
            self._count_settled()
        self._set_steps(params)
        reader.weight_cost = costs.send_weight if self._sends_weights else 0
        self._reserve_changes(params)

    def _reserve_changes(self, params: TransitionParams) -> None:
        summary = self.transition.summary
        most = params.max_changes + params.max_steps + MAX_OWN_CHANGES
        # A switch sends a weight for each point of the summary, which the run may first enlarge.
        summary.reserve_changes(2 * most + summary.size if self._sends_weights else most)

    def _begin_adding(self, params: TransitionParams) -> None:
        transition, reader = self.transition, self._reader
        self.old, self.new = self.new, params.newest
        self._pool.hold(self.new)
        shared, tail = 0, self.new[-1]
        while self.old[shared] is self.new[shared]:
            shared += 1
        transition.old, transition.new = transition.new, reader.newest
        transition.phase, transition.shared_layers = ADDING, shared
        transition.depth, transition.cursor = shared, 0
        now = Moment(reader.arrivals, reader.deletions)
        transition.raw_candidates.define(tail.members, tail.size, tail.arrivals, tail.spans, now)
        transition.summary.unconfirm_raws()
        self._pace(params, self.new[shared:], transition.raw_candidates.size)
        self._count_settled()

    def _begin_removing(self, params: TransitionParams) -> None:
        transition, summary = self.transition, self.transition.summary
        transition.phase, transition.has_switched = REMOVING, True
        leaving = self.old[transition.shared_layers :]
        self._pace(params, leaving, summary.raw_count - summary.confirmed)

    def _pace(self, params: TransitionParams, layers: Snapshot, raw_points: int) -> None:
        # One more step finds that the half is over.
        entries = sum(layer.clusters for layer in layers) + raw_points + 1
        self._steps_needed = params.sizing.steps_for(entries)
        self._set_steps(params)

    def _set_steps(self, params: TransitionParams) -> None:
        self.transition.steps = min(params.max_steps, self._steps_needed or params.max_steps)

    def _finish(self) -> None:
        self._pool.release(self.old)
        self.old, self.transition.phase = (), IDLE
        self._count_settled()

    def _count_settled(self) -> None:
        if self._has_joins:
            settled = 0
            for old, new, newest in zip(
                self.old or self.new, self.new, self._newest[:-1], strict=False
            ):
                if not old is new is newest:
                    break
                settled += 1
            self._reader.settled = settled

    @property
    def covering(self) -> Snapshot:
        """The snapshot that the guarantees rest on."""
        return self.old if self.transition.phase in (ADDING, AWAITING_CORE) else self.new

    def cover(self) -> Cover:
        return list_cover(self.transition)

    def stats(self) -> SummaryStats:
        deletions, layers = self._reader.deletions, self.covering[:-1]
        staleness = max((layer.losses(deletions) / layer.size for layer in layers), default=0.0)
        max_staleness = max(staleness, self._reader.max_staleness)
        return SummaryStats(self.transition.summary.size, staleness, max_staleness)
