"""PointInsertion and PointDeletion (section 4.1): what each update does to the summary."""

from kcactors.budget.allowance import BY_TRANSITION, Allowance
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.changes import BACKGROUND_ADD, END_OF_UPDATE, SET_WEIGHT, URGENT_ADD
from kcactors.space.journal import ARRIVAL, JOURNAL_SIZE, MOVE, by_update
from kcactors.space.store import NONE
from kcactors.summary.chain import LayerChain
from kcactors.summary.cover import send_weights
from kcactors.summary.joins import try_join
from kcactors.summary.layers import NO_NODE, Snapshot
from kcactors.summary.lazy_sync import ADDING, AWAITING_CORE, IDLE, REMOVING, Transition
from kcactors.summary.pacing import TransitionPace

# Apart from LazySync's: two stand-ins, a weight, a deletion, a switch and the end of the update.
MAX_OWN_CHANGES = 6
CHANGES_PER_RUN = 1024  # A run ends once it has made so many.


@struct
class TransitionLog(Struct):
    """What the controller did in a run. The scheduler reads it afterwards."""

    recourse: Ints  # By update: the points that joined or left the summary.
    has_alarm: bool  # Whether the run ended because a layer is due.

    def __init__(self) -> None:
        self.recourse = by_update()

    @routine
    def enter(self, update: int, recourse: int, has_alarm: bool) -> None:
        self.recourse[update % JOURNAL_SIZE] = recourse
        self.has_alarm = has_alarm


@struct
class JournalReader(Struct):
    """The controller's position in the store's journal, and what it needs to go on from there."""

    transition: Transition
    chain: LayerChain
    allowance: Allowance
    pace: TransitionPace
    log: TransitionLog
    arrivals: int
    deletions: int
    max_staleness: float
    publications: int  # The chain's count, when the last transition began.
    sends_weights: bool
    has_joins: bool
    settled: int  # How many layers every snapshot in use shares. Arrivals may join only these.
    settled_for: int  # The chain's count of publications when that was found, or NONE.
    # Costs.
    step_cost: int
    weight_cost: int  # Of telling the core one weight.
    join_cost: int  # For each layer that is tried.
    link_cost: int

    def __init__(self, chain: LayerChain, allowance: Allowance, sends_weights: bool) -> None:
        self.transition = chain.transition
        self.chain = chain
        self.allowance = allowance
        self.pace = TransitionPace(chain, allowance)
        self.log = TransitionLog()
        self.sends_weights = sends_weights
        self.has_joins = chain.sizing.reuses_layers
        self.arrivals, self.deletions = self.transition.membership.store.now
        costs = chain.sizing.costs
        self.step_cost = costs.transition_step
        self.weight_cost = costs.send_weight
        self.join_cost = costs.try_join(chain.sizing.max_anchors)
        self.link_cost = costs.link_member

    @routine
    def _move_on(self, core_has_backlog: bool) -> None:
        """Before an update: begin the next half of a transition, if one is waiting."""
        transition = self.transition
        chain = self.chain
        if transition.phase == IDLE and self.publications != chain.publications:
            self.publications = chain.publications
            self.pace.begin_half(transition.begin_adding(chain.newest, self.arrivals))
            self.settled_for = NONE
        elif transition.phase == AWAITING_CORE and not core_has_backlog:
            self.pace.begin_half(transition.begin_removing())
        if self.settled_for != chain.publications and self.has_joins:
            self.settled_for = chain.publications
            self.settled = transition.new.shared_with(chain.newest)
            if transition.phase != IDLE:
                self.settled = min(self.settled, transition.shared_layers)

    @routine
    def _lazy_sync(self, update: int, most_steps: int) -> int:
        transition = self.transition
        steps = transition.lazy_sync(update, most_steps)
        self.pace.count_steps(steps, transition.phase not in (ADDING, REMOVING))
        if transition.phase == IDLE:
            self.settled_for = NONE
        return steps

    @routine
    def _point_insertion(self, slot: int) -> tuple[int, bool]:
        """A new point is raw until a build clusters it, unless it joins.

        Returns any extra work, and whether an alarm rings.
        """
        transition = self.transition
        chain = self.chain
        depth = 0
        has_joined = False
        while depth < self.settled and not has_joined:
            has_joined = try_join(transition, chain.newest.layer(depth), slot, self.sends_weights)
            depth += 1
        if not has_joined:
            transition.summary.confirm_raw(slot, URGENT_ADD)
            if self.sends_weights:
                transition.summary.changes.emit(SET_WEIGHT, slot, 1)
        has_alarm = False
        for reached in range(depth if has_joined else chain.newest.depth + 1):
            if reached and self.has_joins:
                chain.logs.logs[reached].append(slot, self.arrivals - 1)
            has_alarm |= chain.is_due(reached, self.arrivals, self.deletions)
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
    def _count_loss(self, view: Snapshot, arrival: int) -> float:
        """Set the deletion in hand against a snapshot's layers, and return their staleness.

        A fixed set cannot hold the point if it arrived later, or a shallower layer clustered it.
        """
        staleness = 0.0
        is_clustered_above = False
        for depth in range(view.depth):
            layer = view.layer(depth)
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
            self._count_loss(transition.new, arrival)
            self._count_loss(self.chain.newest, arrival)
        has_alarm = False
        for depth in range(self.chain.newest.depth):
            has_alarm |= self.chain.is_due(depth, self.arrivals, self.deletions)
        return has_alarm

    @routine
    def _send_weights(self) -> int:
        """If the core needs the weights of a new covering snapshot, send and count them."""
        is_due = self.sends_weights and self.transition.has_switched
        return send_weights(self.transition) if is_due else 0

    @kernel
    def load_layers(self, arrivals: int, deletions: int, most_steps: int) -> bool:
        """Take up part of a bootstrap's layers, with no updates. Say whether all were in before."""
        transition = self.transition
        self.arrivals = arrivals
        self.deletions = deletions
        transition.summary.changes.clear(arrivals + deletions)
        self._move_on(False)
        if transition.phase == IDLE:
            self._send_weights()
            return transition.summary.changes.count == 0
        self._lazy_sync(arrivals + deletions, most_steps)
        return False

    @routine
    def _apply_update(self, update: int) -> bool:
        """Apply one update and its steps of LazySync, and say whether an alarm rings."""
        transition = self.transition
        summary = transition.summary
        journal = transition.membership.store.journal
        allowance = self.allowance
        entry = update % JOURNAL_SIZE
        kind, slot = journal.kinds[entry], journal.slots[entry]
        recourse = summary.recourse
        allowance.open(update, kind != ARRIVAL)
        if kind == ARRIVAL:
            self.arrivals += 1
            work, has_alarm = self._point_insertion(slot)
        else:
            self.deletions += 1
            self._point_deletion(slot, journal.successors[entry] if kind == MOVE else NONE)
            work = 0
            has_alarm = self._count_losses(slot)
        allowance.charge(update, BY_TRANSITION, work + allowance.own_transition)
        if transition.phase != IDLE:
            most = self.pace.admit_steps(update, self.deletions, summary.recourse != recourse)
            work = self._lazy_sync(update, most) * self.step_cost
            allowance.charge(update, BY_TRANSITION, work + self._send_weights() * self.weight_cost)
        self.log.enter(update, summary.recourse - recourse, has_alarm)
        summary.changes.emit(END_OF_UPDATE, NONE, summary.size)
        return has_alarm

    @kernel
    def apply_updates(self, stop: int, core_has_backlog: bool) -> tuple[int, bool]:
        """Apply the journal's updates up to `stop`.

        The run ends early at an alarm, where it must hear from the core, or to let the host's
        tasks run. It returns the last update, and whether all were quiet: no alarm, and nothing
        for the core.
        """
        transition = self.transition
        changes = transition.summary.changes
        store = transition.membership.store
        update = self.arrivals + self.deletions
        stop = min(stop, store.arrivals + store.deletions)
        assert 0 < stop - update <= JOURNAL_SIZE
        changes.clear(update)
        work = 0
        while True:
            update += 1
            self._move_on(core_has_backlog)
            has_alarm = self._apply_update(update)
            work += self.allowance.spent_in(update)
            is_long = changes.count >= CHANGES_PER_RUN or work >= self.allowance.hold_units
            if update == stop or has_alarm or is_long or transition.phase == AWAITING_CORE:
                return update, not (changes.concern_core or has_alarm)
