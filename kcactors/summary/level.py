"""BD_i (section 5.1): rebuilds layer i and all deeper ones, a slice at a time.

For each layer j, from i on:

1. fix the set U_j, and gather its members;
2. if it is small, it is the tail, and the build is finished;
3. sample anchors from it, and find each member's nearest anchor;
4. select the radius within which the share β of the members lie;
5. have the controller link that ball into clusters. The rest, with later arrivals, make U_{j+1}.

Under `reuse`, the first layer is audited after step 2. If it passes, the build ends there.

The result depends on the updates at which the sets were fixed, and not on how slices were grouped
into messages.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from kcactors.budget.costs import RADIX_PASSES
from kcactors.budget.sizing import AUDIT_TESTS, Sizing
from kcactors.native import Int32, Paged
from kcactors.space.journal import Moment
from kcactors.space.metric_space import MetricSpace
from kcactors.space.randomness import derive_seed
from kcactors.summary import audit
from kcactors.summary.arrivals import Span
from kcactors.summary.layers import Layer, Snapshot
from kcactors.summary.membership import BallMembers, ClusterMembership
from kcactors.summary.phases import Build

Spending = list[tuple[range, int]]  # Some updates, with the units that were spent in each.


@attrs.define(eq=False, weakref_slot=False)
class BuildReport:
    """A level's reply to the scheduler."""

    work: Spending
    ball: BallMembers | None  # For the controller to link.
    wants_layer: bool  # Then the rest is not yet known: the level has paused until it gets one.
    finished: Snapshot | None  # The new layers from this depth on.
    passed_audit: bool  # Then `finished` is only a new fixed set, for the old layer to take.
    next_slice: int  # The update in which the build has its next slice.
    earliest_finish: int  # The build cannot finish before this update.
    fixed_at: int  # The build needs the points that were live after this update.


class _Phase(NamedTuple):
    """One resumable loop of a build."""

    kernel: str  # A method of `Build`, since a compiled function cannot be copied with the engine.
    items: int
    item_cost: int


class Level:
    """The state machine of one level's actor. The scheduler starts it and gives it its slices.

    A build is a queue of phases. When the queue runs out, `_then` looks at the results and
    queues the next ones; if it queues none, the build is finished. With no `_then`, a layer is
    complete, and the level asks the scheduler for the next.
    """

    def __init__(
        self,
        depth: int,
        space: MetricSpace,
        membership: ClusterMembership,
        seed: int,
        max_anchors: int,
    ) -> None:
        self.depth = depth
        self._space = space
        self._membership = membership
        self._seed = seed
        self._build = Build(space, membership, max_anchors)
        self._assign_kernel = "assign_by_fours" if space.sums_squares else "assign"
        self._layers: list[Layer] = []  # Those of this build so far; the last is unfinished.
        self._phases: list[_Phase] = []  # The next to run is the last.
        self._items_done = 0  # In that phase.
        self._has_split = False  # Whether part of a ball has been listed since the last report.
        self._units_queued = 0  # What all the queued phases still need.
        self._trial_radii: list[int] = []  # Under "best_of", the key of each sample's radius.
        # Where it has paused: the update, the units left in it, and the slices still to come.
        self._pause: tuple[int, int] | None = None
        self._later_slices = range(0), 0
        self._then: Callable[[Level], None] | None = None

    def start(
        self,
        old: Snapshot,
        layer: Layer,
        now: Moment,
        sizing: Sizing,
        slice_offset: int,
        may_audit: bool,
    ) -> BuildReport:
        """Begin on Lazy(U) of the first of the `old` layers, all of which are to be replaced."""
        assert not self._layers, "a build is already running"
        self._sizing = sizing
        self._slice_offset = slice_offset
        self._log_depth = self.depth if sizing.reuses_layers else 0
        self._passed_audit = False
        first = old[0]
        work = []
        self._queue_gather(layer, first.members, first.size, first, now)
        if sizing.reuses_layers and may_audit and first.clusters:
            # Only now do the clusters hold exactly the fixed set's points. The controller will
            # run ahead of the slices, by as many updates as the caller put in a batch.
            self._cluster_sizes = audit.ClusterSizes.of(self._membership.pool, old, sizing.k)
            self._build.begin_audit(first.ball_key)
            self._then = Level._queue_audit
            units = sizing.costs.count_clusters(sum(one.clusters for one in old))
            work = [(range(now.update, now.update + 1), units)]
        return self._report(work, now.update)

    def abandon(self) -> None:
        self._take_layers()

    def run_slices(self, done: int, stop: int) -> BuildReport:
        """BuildLazily: take this level's slices in the updates after `done`, up to `stop`."""
        updates = range(self._next_slice(done), stop + 1, self._sizing.stride)
        return self._take_slices(updates, stop, [])

    def resume(self, layer: Layer) -> BuildReport:
        """Go on from where it asked for this layer."""
        assert self._pause is not None
        update, units = self._pause
        self._pause = None
        build = self._build
        now = self._space.store.journal.moment_after(update)
        self._queue_gather(layer, build.labels, build.outside, build.layer, now)
        work = [(range(update, update + 1), self._spend(units, update))]
        return self._take_slices(*self._later_slices, work)

    def _take_slices(self, updates: range, stop: int, work: Spending) -> BuildReport:
        units = self._sizing.slice_units
        while updates and self._phases:
            # The slices that leave the phase unfinished are alike, and one kernel call makes all.
            _, items, item_cost = self._phases[-1]
            share = units // item_cost  # Items in a slice.
            alike = min(len(updates), (items - self._items_done - 1) // share) if share else 0
            if alike > 0:
                self._advance(self._items_done + alike * share)
                work.append((updates[:alike], share * item_cost))
            else:
                work.append((updates[:1], self._spend(units, updates[0])))
            updates = updates[max(1, alike) :]
        self._later_slices = updates, stop
        return self._report(work, stop)

    def rebuild_from_layer(self, update: int, units: int) -> BuildReport:
        """RebuildFromLayer: spend up to `units` within one update, whatever the pace."""
        units = max(units, self._phases[-1].item_cost)
        work = [(range(update, update + 1), self._spend(units, update))]
        return self._take_slices(range(0), update, work)

    def _next_slice(self, done: int) -> int:
        return done + 1 + (self._slice_offset - done - 1) % self._sizing.stride

    def _report(self, work: Spending, done: int) -> BuildReport:
        layer = self._build.layer
        next_slice = self._next_slice(done)
        ball = self._build.ball if self._has_split else None
        self._has_split = False
        later_slices = max(0, self._units_queued - 1) // self._sizing.slice_units
        return BuildReport(
            work,
            ball,
            self._pause is not None,
            None if self._phases or self._pause else self._take_layers(),
            self._passed_audit,
            next_slice,
            next_slice + later_slices * self._sizing.stride,
            layer.arrivals + layer.deletions,
        )

    def _take_layers(self) -> Snapshot:
        """End the build, and return its layers."""
        layers = tuple(self._layers)
        self._layers.clear()
        self._phases.clear()
        self._items_done = self._units_queued = 0
        self._build.release()
        return layers

    def _spend(self, units: int, update: int) -> int:
        """Run phases for at most `units`, and return how many were spent."""
        spent = 0
        while self._phases:
            _, items, item_cost = self._phases[-1]
            start = self._items_done
            stop = min(items, start + (units - spent) // item_cost)
            if stop > start:
                self._advance(stop)
                spent += (stop - start) * item_cost
            if stop < items:
                break
            self._items_done = 0
            self._phases.pop()
            if self._phases:
                continue
            if self._then is None:
                self._pause = update, units - spent
            else:
                self._then(self)
        assert spent <= units
        return spent

    def _advance(self, stop: int) -> None:
        """Do the items of the phase in hand, up to `stop`."""
        name, _, item_cost = self._phases[-1]
        start = self._items_done
        if name == "split_ball" and not self._has_split:
            self._has_split = True
            self._build.ball.clear()
        self._build.make_room(name, start, stop)
        getattr(self._build, name)(start, stop)
        if name == "copy_anchors" and self._sizing.reuses_layers:
            self._build.anchors.keep_objects(start, stop)
        self._items_done = stop
        self._units_queued -= (stop - start) * item_cost

    def _queue(self, *queued: _Phase, then: Callable[["Level"], None] | None) -> None:
        self._then = then
        self._phases.extend(reversed(queued))
        self._units_queued = sum(items * item_cost for _, items, item_cost in queued)

    def _queue_gather(
        self, layer: Layer, listed: Paged[Int32], count: int, earlier: Layer, now: Moment
    ) -> None:
        """Step 1: fix a new layer's set, from slots of an `earlier` layer and later arrivals.

        All of this build's layers take every arrival that reaches its first. One that joins a
        layer that is being replaced would otherwise be lost with it.
        """
        build = self._build
        membership = self._membership
        build.source.define(listed, count, earlier.arrivals, earlier.spans, now)
        later = Span(self._log_depth, membership.logs.position(self._log_depth, now))
        layer.fix(self.depth + len(self._layers), now, later)
        build.begin_layer(layer)
        self._layers.append(layer)
        self._trial_radii.clear()
        gather = _Phase("gather", build.source.size, self._sizing.costs.gather_member)
        self._queue(gather, then=Level._queue_sample)

    def _queue_audit(self) -> None:
        """Measure the tests, unless the old layer's counts already condemn it."""
        build = self._build
        sizing = self._sizing
        layer = build.layer
        sizes = self._cluster_sizes
        if (
            layer.size <= sizing.tail_cap
            or not audit.holds_enough(sizes, layer.size)
            or not audit.is_spread(sizes, layer.size, build.audited_key == 0)
        ):
            self._queue_sample()
            return
        self._begin_sample("audit", by_coins=False)
        tests = min(layer.size, AUDIT_TESTS)
        test_cost = sizing.costs.assign_member(layer.clusters)
        self._queue(
            *self._anchor_phases(),
            _Phase("measure_tests", tests, test_cost),
            then=Level._end_audit,
        )

    def _anchor_phases(self) -> list[_Phase]:
        layer = self._build.layer
        costs = self._sizing.costs
        sketching = ("size_sketch", "fill_sketch") if layer.has_sketch else ()
        return [
            _Phase("copy_anchors", layer.clusters, costs.cache_miss),
            *(_Phase(name, layer.clusters, costs.sketch_anchor) for name in sketching),
        ]

    def _end_audit(self) -> None:
        build = self._build
        layer = self._build.layer
        layer.set_ball(0, 0)
        is_sound = audit.is_sound(build.tests_within_half, layer.size)
        self._passed_audit = is_sound and audit.is_good(build.tests_well_within, layer.size)
        if not self._passed_audit:
            self._queue_sample()

    def _begin_sample(self, name: object, by_coins: bool) -> None:
        """`name` tells this sample from others of the same set."""
        layer = self._build.layer
        seed = derive_seed(
            self._seed, self.depth, layer.depth, layer.arrivals, layer.deletions, name
        )
        self._build.begin_sample(seed, self._sizing, by_coins)

    def _queue_sample(self) -> None:
        """Steps 2 and 3: choose the anchors, unless the set is the tail."""
        sizing = self._sizing
        layer = self._build.layer
        if layer.size <= sizing.tail_cap or not sizing.tuning.sparsify:
            return
        trial = len(self._trial_radii)
        if 0 < sizing.trials == trial:
            # All trials are done. Drawing the best one again saves keeping each one's labels.
            trial = self._trial_radii.index(min(self._trial_radii))
        by_coins = sizing.tuning.sampling == "bernoulli"
        self._begin_sample(trial, by_coins)
        if by_coins:
            toss = _Phase("toss_coins", layer.size, sizing.costs.scan)
            self._queue(toss, then=Level._queue_radius)
        else:
            self._queue_radius()

    def _queue_radius(self) -> None:
        """Steps 3 and 4: assign each member to its nearest anchor, and select the ball's radius."""
        build = self._build
        costs = self._sizing.costs
        layer = self._build.layer
        build.begin_selection(self._sizing.tuning.ball_share)
        count = _Phase("count_digits", layer.size, costs.scan)
        self._queue(
            *self._anchor_phases(),
            _Phase(self._assign_kernel, layer.size, costs.assign_member(layer.clusters)),
            *(count, _Phase("select_digit", 1, costs.cache_miss)) * RADIX_PASSES,
            then=Level._queue_ball,
        )

    def _queue_ball(self) -> None:
        """Step 5, unless more samples are to be tried."""
        build = self._build
        sizing = self._sizing
        if len(self._trial_radii) < sizing.trials:
            self._trial_radii.append(build.radius_key)
            self._queue_sample()
            return
        build.begin_split(sizing.tuning.closed_balls)
        self._queue(_Phase("split_ball", build.layer.size, sizing.costs.link_member), then=None)
