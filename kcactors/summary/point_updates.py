"""PointInsertion and PointDeletion (section 4.1): what each update does to the summary."""

from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.changes import BACKGROUND_ADD, END_OF_UPDATE, SET_WEIGHT, URGENT_ADD, emit
from kcactors.space.journal import ARRIVAL, JOURNAL_SIZE, MOVE, by_update
from kcactors.space.store import NONE
from kcactors.summary.alarms import Alarms
from kcactors.summary.arrivals import log_arrival
from kcactors.summary.cover import send_weights
from kcactors.summary.joins import try_join
from kcactors.summary.layers import SnapshotView, includes, layer_of
from kcactors.summary.lazy_sync import (
    AWAITING_CORE,
    FINISHED,
    IDLE,
    Transition,
    covering_view,
    lazy_sync,
)
from kcactors.summary.membership import NO_NODE, choose_representative, free_node, unlink
from kcactors.summary.multiset import add_occurrence, confirm_raw, remove_deleted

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
    weight_cost: int  # Of telling the core one weight; 0 if it needs none.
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

    def __init__(self, transition: Transition) -> None:
        self.transition, self.newest, self.log = transition, transition.new, TransitionLog()


@routine
def _count_loss(reader: JournalReader, view: SnapshotView, arrival: int) -> float:
    """Set the deletion in hand against a snapshot's layers, and return the snapshot's staleness.

    A fixed set cannot hold the point if it arrived later, or a shallower layer clustered it.
    """
    staleness, is_clustered_above = 0.0, False
    for depth in range(view.depth):
        layer = layer_of(reader.transition.membership.pool, view.serials[depth])
        is_outside = arrival >= layer.arrivals or is_clustered_above
        # Snapshots share layers, and each must count a deletion once.
        if is_outside and layer.last_counted != reader.deletions:
            layer.deletions_outside_set += 1
        layer.last_counted = reader.deletions
        is_clustered_above |= layer.last_loss == reader.deletions
        losses = reader.deletions - layer.deletions - layer.deletions_outside_set
        if losses > staleness * layer.size:
            staleness = losses / layer.size
    return staleness


@routine
def _point_insertion(reader: JournalReader, slot: int) -> int:
    """A new point is raw until a build clusters it, unless it joins. Returns any extra work."""
    transition, newest = reader.transition, reader.newest
    membership, depth, has_joined = transition.membership, 0, False
    while depth < reader.settled and not has_joined:
        layer = layer_of(membership.pool, newest.serials[depth])
        has_joined = try_join(transition, layer, slot, reader.weight_cost > 0)
        depth += 1
    if not has_joined:
        confirm_raw(transition.summary, slot, URGENT_ADD)
        if reader.weight_cost:
            emit(transition.summary.changes, SET_WEIGHT, slot, 1)
    if not reader.has_joins:
        return 0
    limits = reader.alarms.log_lengths
    reader.log.has_alarm |= reader.arrivals >= limits[0]
    for reached in range(1, depth if has_joined else newest.depth + 1):
        length = log_arrival(membership.logs, reached, slot, reader.arrivals - 1)
        reader.log.has_alarm |= length >= limits[reached]
    return depth * reader.join_cost + has_joined * reader.link_cost


@routine
def _check_loss_alarms(reader: JournalReader) -> None:
    for depth in range(reader.newest.depth):
        layer = layer_of(reader.transition.membership.pool, reader.newest.serials[depth])
        losses = reader.deletions - layer.deletions - layer.deletions_outside_set
        reader.log.has_alarm |= losses >= reader.alarms.losses[depth]


@routine
def _point_deletion(reader: JournalReader, slot: int, successor: int) -> None:
    """Unlink a point from all its clusters, and replace it wherever it was the representative."""
    transition = reader.transition
    membership, summary = transition.membership, transition.summary
    covering = covering_view(transition)
    covering_stand_in = new_stand_in = lighter = NONE
    weight = 0
    index, membership.first_node[slot] = membership.first_node[slot], NO_NODE
    while index != NO_NODE:
        node = membership.nodes[index]
        layer = layer_of(membership.pool, node.serial)
        if layer.serial == node.serial:
            unlink(membership, layer, index)
            layer.last_loss = reader.deletions
            if layer.representatives[node.cluster] == index:
                layer.representatives[node.cluster] = NO_NODE
                if includes(covering, layer):
                    covering_stand_in = choose_representative(membership, layer, node.cluster)
                elif includes(transition.new, layer):
                    new_stand_in = choose_representative(membership, layer, node.cluster)
            if reader.weight_cost and includes(covering, layer) and layer.counts[node.cluster]:
                lighter = membership.nodes[layer.representatives[node.cluster]].slot
                weight = layer.counts[node.cluster]
        following = node.next_of_point
        free_node(membership, index)
        index = following
    # The covering stand-in goes first, so that the core can give it a deleted center's seat.
    if covering_stand_in != NONE:
        add_occurrence(summary, covering_stand_in, URGENT_ADD)
    if lighter != NONE:
        emit(summary.changes, SET_WEIGHT, lighter, weight)
    remove_deleted(summary, slot, successor)
    if new_stand_in != NONE:
        add_occurrence(summary, new_stand_in, BACKGROUND_ADD)
    arrival = membership.store.points[slot].arrival
    staleness = _count_loss(reader, covering, arrival)
    if staleness > reader.max_staleness:
        reader.max_staleness = staleness
    if transition.phase != IDLE:
        _count_loss(reader, reader.newest, arrival)
    if reader.has_joins:
        _check_loss_alarms(reader)


@kernel
def apply_updates(reader: JournalReader, stop: int) -> tuple[int, bool]:
    """Apply the journal's updates up to `stop`, each followed by its steps of LazySync.

    The run ends early at the reader's limits, at an alarm, or when a half of a transition is over.
    It returns the last update, and whether the run was quiet: no alarm, and nothing for the core.
    """
    transition, log = reader.transition, reader.log
    summary, store = transition.summary, transition.membership.store
    journal, stop = store.journal, min(stop, store.arrivals + store.deletions)
    changes, log.has_alarm = summary.changes, False
    changes.count, changes.after = 0, reader.arrivals + reader.deletions
    changes.concern_core = False
    while True:
        update = reader.arrivals + reader.deletions + 1
        entry, recourse, work = update % JOURNAL_SIZE, summary.recourse, reader.update_cost
        if journal.kinds[entry] == ARRIVAL:
            reader.arrivals += 1
            work += _point_insertion(reader, journal.slots[entry])
        else:
            reader.deletions += 1
            successor = journal.successors[entry] if journal.kinds[entry] == MOVE else NONE
            _point_deletion(reader, journal.slots[entry], successor)
        log.work[entry] = work + lazy_sync(transition, update) * reader.step_cost
        if reader.weight_cost and transition.has_switched:
            log.work[entry] += send_weights(transition) * reader.weight_cost
        log.recourse[entry] = summary.recourse - recourse
        emit(changes, END_OF_UPDATE, NONE, summary.size)
        is_due = reader.arrivals >= reader.arrivals_due or reader.deletions >= reader.deletions_due
        is_half_over = transition.phase == AWAITING_CORE or transition.phase == FINISHED
        is_long = update == stop or changes.count >= reader.max_changes
        if is_due or is_half_over or is_long or log.has_alarm:
            return update, not (changes.concern_core or log.has_alarm)
