"""The kernels of LazySync, PointInsertion, PointDeletion and ApplyPointReplacement.

The summary is a multiset: a point is *held* once for each cluster that it represents, and once if
it is raw. The core hears only when a point's count leaves or reaches zero.
"""

import numpy as np

from kcactors.native import Floats, Int32, Ints, Paged, Struct, export, kernel, routine, struct
from kcactors.space.changes import ADD, DIE, END, LEAVE, OFFER, Changes, emit
from kcactors.space.store import JOURNAL, NONE, by_update, live_candidate
from kcactors.summary.roster import NO_NODE, Layer, Roster, distance_of, elect, layer_of, unlink

RESTING, ADDING, ADDED, DROPPING, DROPPED = range(5)


@struct
class Entry(Struct):
    holds: Int32
    raw_place: Int32  # One more than its index in `raws`, or 0.


@struct
class View(Struct):
    """A snapshot's layers, without its tail."""

    serials: Ints
    depth: int

    def __init__(self, serials: list[int]) -> None:
        self.serials, self.depth = np.array(serials, np.int64), len(serials)


@struct
class Sync(Struct):
    roster: Roster
    changes: Changes
    entries: Paged[Entry]  # By slot.
    size: int  # Distinct points held.
    # The raw points. The first `confirmed` are raw in the new snapshot; the rest only in the old.
    raws: Paged[Int32]
    raw_count: int
    confirmed: int
    old: View
    new: View
    latest: View
    shared: int  # Layers that are common to old and new, and stay put.
    tail: Layer  # The new snapshot's.
    candidates: int  # The tail's members, and the arrivals between its fixing and this transition.
    phase: int
    depth: int  # With `cursor`, the next step.
    cursor: int
    steps: int  # Per update.
    handshake: bool  # Whether the switch must wait for the core to take every addition.
    arrivals: int
    departures: int
    max_staleness: float
    step_price: int
    update_price: int
    work: Ints
    recourse: Ints
    moved: int

    def __init__(self, roster: Roster) -> None:
        self.roster, self.changes = roster, Changes()
        self.entries, self.raws = roster.store.column(Entry), roster.store.column(Int32)
        self.old = self.new = self.latest = View([])
        self.work, self.recourse = by_update(), by_update()


@routine
def _hold(sync: Sync, slot: int, kind: int) -> None:
    entry = sync.entries[slot]
    entry.holds += 1
    if entry.holds == 1:
        sync.size += 1
        sync.moved += 1
    # An urgent addition is always sent, as the core may have put off an earlier offer.
    if entry.holds == 1 or kind == ADD:
        emit(sync.changes, kind, slot)


@routine
def _let_go(sync: Sync, slot: int) -> None:
    entry = sync.entries[slot]
    entry.holds -= 1
    if entry.holds == 0:
        sync.size -= 1
        sync.moved += 1
        emit(sync.changes, LEAVE, slot)


@routine
def _swap_raws(sync: Sync, slot: int, place: int) -> None:
    """Move a raw point to `place`, and the one that is there to its place."""
    other, was = sync.raws[place], sync.entries[slot].raw_place
    sync.raws[was - 1], sync.entries[other].raw_place = other, was
    sync.raws[place], sync.entries[slot].raw_place = slot, place + 1


@routine
def _confirm_raw(sync: Sync, slot: int, kind: int) -> None:
    if sync.entries[slot].raw_place == 0:
        sync.raws[sync.raw_count] = slot
        sync.raw_count += 1
        sync.entries[slot].raw_place = sync.raw_count
        _hold(sync, slot, kind)
    _swap_raws(sync, slot, sync.confirmed)
    sync.confirmed += 1


@routine
def _remove_raw(sync: Sync, slot: int) -> None:
    if sync.entries[slot].raw_place <= sync.confirmed:
        sync.confirmed -= 1
        _swap_raws(sync, slot, sync.confirmed)
    sync.raw_count -= 1
    _swap_raws(sync, slot, sync.raw_count)
    sync.entries[slot].raw_place = 0


@routine
def _covering(sync: Sync) -> View:
    return sync.old if sync.phase == ADDING or sync.phase == ADDED else sync.new


@routine
def _includes(view: View, layer: Layer) -> bool:
    return layer.depth < view.depth and view.serials[layer.depth] == layer.serial


@routine
def _count_loss(sync: Sync, view: View, born: int) -> float:
    """Spare the layers whose fixed sets lack the deleted point; return the view's staleness."""
    staleness, reaches = 0.0, True
    for depth in range(view.depth):
        layer = layer_of(sync.roster, view.serials[depth])
        if layer.judged != sync.departures and (born >= layer.arrivals or not reaches):
            layer.spared += 1
        layer.judged = sync.departures
        reaches &= layer.touched != sync.departures
        lost = sync.departures - layer.departures - layer.spared
        if lost > staleness * layer.size:
            staleness = lost / layer.size
    return staleness


@routine
def _delete(sync: Sync, slot: int) -> None:
    """Unlink a point, and send the core its stand-ins before its deletion."""
    roster, covering = sync.roster, _covering(sync)
    urgent = later = NONE
    index, roster.chains[slot] = roster.chains[slot], NO_NODE
    while index != NO_NODE:
        node = roster.nodes[index]
        layer = layer_of(roster, node.serial)
        if layer.serial == node.serial:
            unlink(roster, layer, index)
            layer.touched = sync.departures
            if layer.representatives[node.cluster] == index:
                layer.representatives[node.cluster] = NO_NODE
                if _includes(covering, layer):
                    urgent = elect(roster, layer, node.cluster)
                elif _includes(sync.new, layer):
                    later = elect(roster, layer, node.cluster)
        following, node.chain, roster.free = node.chain, roster.free, index
        index = following
    if urgent != NONE:
        _hold(sync, urgent, ADD)
    entry = sync.entries[slot]
    if entry.raw_place:
        _remove_raw(sync, slot)
    if entry.holds:
        entry.holds = 0
        sync.size -= 1
        sync.moved += 1
    emit(sync.changes, DIE, slot)
    if later != NONE:
        _hold(sync, later, OFFER)
    born = roster.store.points[slot].born
    staleness = _count_loss(sync, covering, born)
    if staleness > sync.max_staleness:
        sync.max_staleness = staleness
    if sync.phase != RESTING:
        _count_loss(sync, sync.latest, born)


@routine
def _next_layer(sync: Sync, view: View) -> bool:
    """Move the cursor on to a cluster of `view` that has yet to move; say whether there is one."""
    if sync.depth < view.depth:
        if sync.cursor < layer_of(sync.roster, view.serials[sync.depth]).clusters:
            return True
        sync.depth += 1
        sync.cursor = 0
    return sync.depth < view.depth


@routine
def _add_step(sync: Sync) -> None:
    if _next_layer(sync, sync.new):
        slot = elect(sync.roster, layer_of(sync.roster, sync.new.serials[sync.depth]), sync.cursor)
        if slot != NONE:
            _hold(sync, slot, OFFER)
    elif sync.cursor < sync.candidates:
        tail, update = sync.tail, sync.arrivals + sync.departures
        store = sync.roster.store
        slot = live_candidate(store, tail.members, tail.size, tail.arrivals, sync.cursor, update)
        if slot != NONE:
            _confirm_raw(sync, slot, OFFER)
    else:
        sync.phase = ADDED if sync.handshake else DROPPING
        sync.depth, sync.cursor = sync.shared, -1
    sync.cursor += 1


@routine
def _drop_step(sync: Sync) -> None:
    if _next_layer(sync, sync.old):
        layer = layer_of(sync.roster, sync.old.serials[sync.depth])
        index, layer.representatives[sync.cursor] = layer.representatives[sync.cursor], NO_NODE
        if index != NO_NODE:
            _let_go(sync, sync.roster.nodes[index].slot)
        sync.cursor += 1
    elif sync.raw_count > sync.confirmed:
        slot = sync.raws[sync.raw_count - 1]
        _remove_raw(sync, slot)
        _let_go(sync, slot)
    else:
        sync.phase = DROPPED


@routine
def _lazy_sync(sync: Sync) -> int:
    steps = 0
    while steps < sync.steps and (sync.phase == ADDING or sync.phase == DROPPING):
        if sync.phase == ADDING:
            _add_step(sync)
        else:
            _drop_step(sync)
        steps += 1
    return steps


lazy_sync = export(_lazy_sync)


@kernel
def follow(sync: Sync, stop: int, arrivals: int, departures: int, enough: int) -> int:
    """Follow the journal to update `stop`, and return the update reached.

    It ends early at either count, after `enough` changes, or when a half transition is over.
    """
    sync.changes.count = 0
    while True:
        update = sync.arrivals + sync.departures + 1
        slot = sync.roster.store.journal[update % JOURNAL]
        sync.moved = 0
        if slot >= 0:
            sync.arrivals += 1
            _confirm_raw(sync, slot, ADD)
        else:
            sync.departures += 1
            _delete(sync, ~slot)
        sync.work[update % JOURNAL] = sync.update_price + _lazy_sync(sync) * sync.step_price
        sync.recourse[update % JOURNAL] = sync.moved
        emit(sync.changes, END, sync.size)
        if update == stop or sync.arrivals >= arrivals or sync.departures >= departures:
            return update
        if sync.changes.count >= enough or sync.phase == ADDED or sync.phase == DROPPED:
            return update


@kernel
def list_cover(sync: Sync, slots: Ints, reaches: Floats, weights: Ints) -> int:
    """List the covering snapshot: every live point is within the reach of its entry."""
    roster, covering, count = sync.roster, _covering(sync), 0
    for depth in range(covering.depth):
        layer = layer_of(roster, covering.serials[depth])
        for cluster in range(layer.clusters):
            if layer.representatives[cluster] != NO_NODE:
                node = roster.nodes[layer.representatives[cluster]]
                slots[count], weights[count] = node.slot, layer.counts[cluster]
                reach = distance_of(node.key) + distance_of(layer.radii[cluster])
                reaches[count] = reach if layer.counts[cluster] > 1 else 0.0
                count += 1
    for place in range(sync.raw_count):
        # In a transition, a point can be raw in one snapshot and clustered in the other.
        index = roster.chains[sync.raws[place]]
        while index != NO_NODE:
            node = roster.nodes[index]
            layer = layer_of(roster, node.serial)
            if layer.serial == node.serial and _includes(covering, layer):
                break
            index = node.chain
        if index == NO_NODE:
            slots[count], reaches[count], weights[count] = sync.raws[place], 0.0, 1
            count += 1
    return count
