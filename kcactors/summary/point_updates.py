"""PointInsertion and PointDeletion (section 4.1): what each update does to the summary."""

from typing import NamedTuple

from kcactors.budget.sizing import Sizing
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.changes import BACKGROUND_ADD, END_OF_UPDATE, SET_WEIGHT, URGENT_ADD
from kcactors.space.journal import ARRIVAL, JOURNAL_SIZE, MOVE, Moment, by_update
from kcactors.space.store import NONE
from kcactors.summary.alarms import Alarms
from kcactors.summary.cover import send_weights
from kcactors.summary.joins import try_join
from kcactors.summary.layers import NO_NODE, Snapshot, SnapshotView
from kcactors.summary.lazy_sync import AWAITING_CORE, FINISHED, IDLE, Transition

# Apart from LazySync's: two stand-ins, a weight, a deletion, a switch and the end of the update.
MAX_OWN_CHANGES = 6


@struct
class TransitionLog(Struct):
    """By update: what the controller did. The ledger reads it after each run."""

    work: Ints
    recourse: Ints  # Points that joined or left the summary.
    has_alarm: bool  # Whether the run ended at one of the `Alarms`.

    def __init__(self) -> None:
        self.work, self.recourse = by_update(), by_update()

    @routine
    def enter(self, update: int, work: int, recourse: int, has_alarm: bool) -> None:
        self.work[update % JOURNAL_SIZE] = work
        self.recourse[update % JOURNAL_SIZE] = recourse
        self.has_alarm = has_alarm


class TransitionParams(NamedTuple):
    """What the scheduler tells the controller with each run. They change only between runs."""

    newest: Snapshot  # The layers to move to.
    next_check: Moment  # A run ends here, since a layer may fall due.
    alarms: Alarms  # Likewise, under `reuse`.
    sizing: Sizing
    max_steps: int  # Of LazySync, per update.
    max_changes: int  # A run ends after about this many, so that the host's tasks get a turn.


@struct
class JournalReader(Struct):
    """The controller's position in the store's journal, and what it needs to go on from there."""

    transition: Transition
    newest: SnapshotView  # The chain's layers, which the next transition will move to.
    arrivals: int
    deletions: int
    max_staleness: float
    update_cost: int
    step_cost: int
    sends_weights: bool
    weight_cost: int  # Of telling the core one weight.
    log: TransitionLog
    # A run ends once there have been so many arrivals or deletions in all, or changes in the run.
    arrivals_due: int
    deletions_due: int
    max_changes: int
    # Under `reuse`.
    has_joins: bool
    settled: int  # How many layers every snapshot in use shares. Arrivals may join only these.
    alarms: Alarms
    join_cost: int  # For each layer that is tried.
    link_cost: int

    def __init__(self, transition: Transition, sends_weights: bool) -> None:
        self.transition = transition
        self.sends_weights = sends_weights
        self.newest = transition.new
        self.log = TransitionLog()
        (empty,) = transition.new.layers
        self.skip_to(Moment(empty.arrivals, empty.deletions))

    @property
    def now(self) -> Moment:
        return Moment(self.arrivals, self.deletions)

    def skip_to(self, now: Moment) -> None:
        """Pass over a bootstrap's arrivals."""
        self.arrivals, self.deletions = now

    def adopt(self, params: TransitionParams) -> None:
        costs = params.sizing.costs
        self.arrivals_due, self.deletions_due = params.next_check
        self.max_changes = params.max_changes
        if params.newest is not self.newest.layers:
            self.newest = SnapshotView(params.newest)
        self.step_cost = costs.transition_step
        self.update_cost = costs.transition_update(len(params.newest))
        self.weight_cost = costs.send_weight
        self.has_joins = params.sizing.reuses_layers
        if self.has_joins:
            self.alarms = params.alarms
            self.link_cost = costs.link_member
            self.join_cost = costs.try_join(params.sizing.max_anchors)
            self.transition.membership.logs.add_depths(len(params.newest))
            self.count_settled()

    def count_settled(self) -> None:
        transition = self.transition
        oldest = transition.new if transition.phase == IDLE else transition.old
        settled = 0
        snapshots = oldest.layers, transition.new.layers, self.newest.layers[:-1]
        for old, new, newest in zip(*snapshots, strict=False):
            if not old is new is newest:
                break
            settled += 1
        self.settled = settled if self.has_joins else 0

    @routine
    def _point_insertion(self, slot: int) -> tuple[int, bool]:
        """A new point is raw until a build clusters it, unless it joins.

        Returns any extra work, and whether an alarm rings.
        """
        transition = self.transition
        membership = transition.membership
        depth = 0
        has_joined = False
        while depth < self.settled and not has_joined:
            layer = membership.pool.layer_of(self.newest.serials[depth])
            has_joined = try_join(transition, layer, slot, self.sends_weights)
            depth += 1
        if not has_joined:
            transition.summary.confirm_raw(slot, URGENT_ADD)
            if self.sends_weights:
                transition.summary.changes.emit(SET_WEIGHT, slot, 1)
        if not self.has_joins:
            return 0, False
        has_alarm = self.alarms.has_filled(0, self.arrivals)
        for reached in range(1, depth if has_joined else self.newest.depth + 1):
            membership.logs.logs[reached].append(slot, self.arrivals - 1)
            has_alarm |= self.alarms.has_filled(reached, self.arrivals)
        return depth * self.join_cost + has_joined * self.link_cost, has_alarm

    @routine
    def _point_deletion(self, slot: int, successor: int) -> None:
        """Unlink a point from all its clusters, and replace it wherever it represented one."""
        transition = self.transition
        membership = transition.membership
        summary = transition.summary
        covering = transition.covering_view()
        covering_stand_in = new_stand_in = NONE
        lighter = NONE
        weight = 0
        index = membership.unlink_next(slot)
        while index != NO_NODE:
            cluster = membership.nodes[index].cluster
            layer = membership.pool.layer_of(membership.nodes[index].serial)
            layer.note_loss(self.deletions)
            if layer.representatives[cluster] == index:
                layer.represent(cluster, NO_NODE)
                if covering.includes(layer):
                    covering_stand_in = membership.choose_representative(layer, cluster)
                elif transition.new.includes(layer):
                    new_stand_in = membership.choose_representative(layer, cluster)
            if self.sends_weights and covering.includes(layer) and layer.counts[cluster]:
                lighter = membership.nodes[layer.representatives[cluster]].slot
                weight = layer.counts[cluster]
            index = membership.unlink_next(slot)
        # The covering stand-in goes first, so that the core can give it a deleted center's seat.
        if covering_stand_in != NONE:
            summary.add_occurrence(covering_stand_in, URGENT_ADD)
        if lighter != NONE:
            summary.changes.emit(SET_WEIGHT, lighter, weight)
        summary.remove_deleted(slot, successor)
        if new_stand_in != NONE:
            summary.add_occurrence(new_stand_in, BACKGROUND_ADD)

    @routine
    def _count_loss(self, view: SnapshotView, arrival: int) -> float:
        """Set the deletion in hand against a snapshot's layers, and return their staleness.

        A fixed set cannot hold the point if it arrived later, or a shallower layer clustered it.
        """
        staleness = 0.0
        is_clustered_above = False
        for depth in range(view.depth):
            layer = self.transition.membership.pool.layer_of(view.serials[depth])
            layer.count_deletion(self.deletions, arrival >= layer.arrivals or is_clustered_above)
            is_clustered_above |= layer.last_loss == self.deletions
            losses = layer.losses(self.deletions)
            if losses > staleness * layer.size:
                staleness = losses / layer.size
        return staleness

    @routine
    def _count_losses(self, slot: int) -> bool:
        """Set a deletion against all layers in use, and say whether an alarm rings."""
        transition = self.transition
        arrival = transition.membership.store.points[slot].arrival
        staleness = self._count_loss(transition.covering_view(), arrival)
        self.max_staleness = max(self.max_staleness, staleness)
        if transition.phase != IDLE:
            self._count_loss(self.newest, arrival)
        has_alarm = False
        for depth in range(self.newest.depth if self.has_joins else 0):
            has_alarm |= self.alarms.has_lost(depth, self.deletions)
        return has_alarm

    @kernel
    def send_weights(self) -> int:
        """If the core needs the weights of a new covering snapshot, send and count them."""
        is_due = self.sends_weights and self.transition.has_switched
        return send_weights(self.transition) if is_due else 0

    @kernel
    def apply_updates(self, stop: int) -> tuple[int, bool]:
        """Apply the journal's updates up to `stop`, each followed by its steps of LazySync.

        The run ends early at the reader's limits, at an alarm, or at the end of half a transition.
        It returns the last update, and whether it was quiet: no alarm, and nothing for the core.
        """
        transition = self.transition
        summary = transition.summary
        changes = summary.changes
        store = transition.membership.store
        journal = store.journal
        stop = min(stop, store.arrivals + store.deletions)
        assert 0 < stop - self.arrivals - self.deletions <= JOURNAL_SIZE
        changes.clear(self.arrivals + self.deletions)
        while True:
            update = self.arrivals + self.deletions + 1
            entry = update % JOURNAL_SIZE
            kind, slot = journal.kinds[entry], journal.slots[entry]
            recourse = summary.recourse
            if kind == ARRIVAL:
                self.arrivals += 1
                work, has_alarm = self._point_insertion(slot)
            else:
                self.deletions += 1
                self._point_deletion(slot, journal.successors[entry] if kind == MOVE else NONE)
                work = 0
                has_alarm = self._count_losses(slot)
            work += self.update_cost + transition.lazy_sync(update) * self.step_cost
            work += self.send_weights() * self.weight_cost
            self.log.enter(update, work, summary.recourse - recourse, has_alarm)
            changes.emit(END_OF_UPDATE, NONE, summary.size)
            is_due = self.arrivals >= self.arrivals_due or self.deletions >= self.deletions_due
            is_half_over = transition.phase in (AWAITING_CORE, FINISHED)
            is_long = update == stop or changes.count >= self.max_changes
            if is_due or is_half_over or is_long or has_alarm:
                return update, not (changes.concern_core or has_alarm)
