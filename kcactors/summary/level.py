"""BD_i (section 5.1): rebuilds layer i and all deeper ones, a slice at a time.

For each layer j, from i on:

1. fix the set U_j, and gather its members;
2. if it is small, it is the tail, and the build is finished;
3. sample anchors from it, and find each member's nearest anchor;
4. select the radius within which the share β of the members lie;
5. link the members of that ball into clusters. The rest, with later arrivals, make U_{j+1}.

Under `reuse`, the first layer is audited after step 2. If it passes, the build ends there.

The result depends on the updates at which the sets were fixed, and not on how slices were grouped
into messages.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from kcactors.budget.costs import RADIX_PASSES
from kcactors.budget.sizing import AUDIT_TESTS, Sizing
from kcactors.native import Int32, Paged
from kcactors.space.journal import Moment
from kcactors.space.metrics import MetricSpace
from kcactors.space.randomness import derive_seed
from kcactors.summary import audit, phases
from kcactors.summary.arrivals import Span
from kcactors.summary.layers import Layer, Snapshot
from kcactors.summary.membership import ClusterMembership

Work = list[tuple[range, int]]  # Some updates, with the units that were spent in each.


@attrs.define(eq=False, weakref_slot=False)
class BuildReport:
    """A level's reply to the scheduler."""

    work: Work
    finished: Snapshot | None  # The new layers from this depth on; the receiver now holds them.
    passed_audit: bool  # Then `finished` is only a new fixed set, for the old layer to take.
    next_slice: int  # The update in which the build has its next slice.
    earliest_finish: int  # The build cannot finish before this update.
    fixed_at: int  # The build needs the points that were live after this update.


class _Phase(NamedTuple):
    """One resumable loop of a build."""

    kernel: str  # A name in `phases`, since a compiled function cannot be copied with the engine.
    items: int
    item_cost: int


class Level:
    """The state machine of one level's actor. The scheduler starts it and gives it its slices.

    A build is a queue of phases. When the queue runs out, `_plan_next` looks at the results and
    queues the next ones; if it queues none, the build is finished.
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
        self._space, self._membership, self._seed = space, membership, seed
        self._build = phases.Build(space, membership, max_anchors)
        self._assign_kernel = "assign_by_fours" if space.sums_squares else "assign"
        self._layers: list[Layer] = []  # Those of this build so far; the last is unfinished.
        self._phases: list[_Phase] = []  # The next to run is the last.
        self._items_done = 0  # In that phase.
        self._units_queued = 0  # What all the queued phases still need.
        self._trial_radii: list[int] = []  # Under "best_of", the key of each sample's radius.
        self._plan_next: Callable[[Level, Moment], None] = Level._plan_sample

    def start(
        self, old: Snapshot, now: Moment, sizing: Sizing, slice_offset: int, may_audit: bool
    ) -> BuildReport:
        """Begin on Lazy(U) of the first of the `old` layers, all of which are to be replaced."""
        assert not self._layers, "a build is already running"
        self._sizing, self._slice_offset = sizing, slice_offset
        self._log_depth = self.depth if sizing.reuses_layers else 0
        self._passed_audit, first, work = False, old[0], []
        self._plan_gather(first.members, first.size, first, now)
        if sizing.reuses_layers and may_audit and first.clusters:
            # Only now do the clusters hold exactly the fixed set's points. The controller will
            # run ahead of the slices, by as many updates as the caller put in a batch.
            self._cluster_sizes = audit.ClusterSizes.of(self._membership.pool, old, sizing.k)
            self._build.audited_key, self._plan_next = first.ball_key, Level._plan_audit
            units = sizing.costs.count_clusters(sum(one.clusters for one in old))
            work = [(range(now.update, now.update + 1), units)]
        return self._report(work, now.update)

    def abandon(self) -> None:
        self._membership.pool.release(self._take_layers())

    def run_slices(self, done: int, stop: int) -> BuildReport:
        """BuildLazily: take this level's slices in the updates after `done`, up to `stop`."""
        stride, units = self._sizing.stride, self._sizing.slice_units
        self._build.unlinked_through = stop
        updates, work = range(self._next_slice(done), stop + 1, stride), []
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
        return self._report(work, stop)

    def rebuild_from_layer(self, update: int, units: int) -> BuildReport:
        """RebuildFromLayer: spend up to `units` within one update, whatever the pace."""
        self._build.unlinked_through = update
        if self._phases:
            units = max(units, self._phases[-1].item_cost)
        return self._report([(range(update, update + 1), self._spend(units, update))], update)

    def _next_slice(self, done: int) -> int:
        return done + 1 + (self._slice_offset - done - 1) % self._sizing.stride

    def _report(self, work: Work, done: int) -> BuildReport:
        layer, next_slice = self._build.layer, self._next_slice(done)
        later_slices = max(0, self._units_queued - 1) // self._sizing.slice_units
        return BuildReport(
            work,
            None if self._phases else self._take_layers(),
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
        self._build.labels.release()
        self._build.keys.release()
        self._build.histogram.fill(0)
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
            if not self._phases:
                self._plan_next(self, self._space.store.journal.moment_after(update))
        assert spent <= units
        return spent

    def _advance(self, stop: int) -> None:
        """Do the items of the phase in hand, up to `stop`."""
        (name, _, item_cost), start = self._phases[-1], self._items_done
        self._make_room(name, stop, stop - start)
        getattr(phases, name)(self._build, start, stop)
        if name == "copy_anchors" and self._sizing.reuses_layers:
            self._build.anchors.hold_objects(start, stop)
        self._items_done = stop
        self._units_queued -= (stop - start) * item_cost

    def _make_room(self, name: str, stop: int, count: int) -> None:
        """Take pages as a phase reaches them, since taking all at once would stall an update."""
        build = self._build
        if name == "gather":
            build.layer.members.reserve(build.layer.size + count)
        elif name == "copy_anchors":
            build.anchors.reserve(stop)
        elif name == "fill_sketch":
            build.layer.sketch.rows.reserve(stop)
        elif name == self._assign_kernel:
            build.labels.reserve(stop)
            build.keys.reserve(stop)
        elif name == "link_ball":
            self._membership.make_room(count)

    def _queue(self, *queued: _Phase, then: Callable[["Level", Moment], None]) -> None:
        self._plan_next = then
        self._phases.extend(reversed(queued))
        self._units_queued = sum(items * item_cost for _, items, item_cost in queued)

    def _plan_gather(self, listed: Paged[Int32], count: int, earlier: Layer, now: Moment) -> None:
        """Step 1: fix a new layer's set, from slots of an `earlier` layer and later arrivals.

        All of this build's layers take every arrival that reaches its first. One that joins a
        layer that is being replaced would otherwise be lost with it.
        """
        build, membership = self._build, self._membership
        build.source.define(listed, count, earlier.arrivals, earlier.spans, now)
        later = Span(self._log_depth, membership.logs.position(self._log_depth, now))
        build.layer = membership.pool.open_layer(self.depth + len(self._layers), now, later)
        self._layers.append(build.layer)
        self._trial_radii.clear()
        gather = _Phase("gather", build.source.size, self._sizing.costs.gather_member)
        self._queue(gather, then=Level._plan_sample)

    def _plan_audit(self, now: Moment) -> None:
        """Measure the tests, unless the old layer's counts already condemn it."""
        build, sizing, layer = self._build, self._sizing, self._build.layer
        sizes = self._cluster_sizes
        if (
            layer.size <= sizing.tail_cap
            or not audit.holds_enough(sizes, layer.size)
            or not audit.is_spread(sizes, layer.size, build.audited_key == 0)
        ):
            self._plan_sample(now)
            return
        self._prepare_sample("audit")
        layer.clusters, build.anchor_chance = sizing.sample, 0
        build.tests_within_half = build.tests_well_within = 0
        tests, test_cost = min(layer.size, AUDIT_TESTS), sizing.costs.assign_member(layer.clusters)
        self._queue(
            *self._anchor_phases(),
            _Phase("measure_tests", tests, test_cost),
            then=Level._end_audit,
        )

    def _anchor_phases(self) -> list[_Phase]:
        layer, costs = self._build.layer, self._sizing.costs
        sketching = ("size_sketch", "fill_sketch") if layer.has_sketch else ()
        return [
            _Phase("copy_anchors", layer.clusters, costs.cache_miss),
            *(_Phase(name, layer.clusters, costs.sketch_anchor) for name in sketching),
        ]

    def _end_audit(self, now: Moment) -> None:
        build, layer = self._build, self._build.layer
        layer.clusters = 0
        is_sound = audit.is_sound(build.tests_within_half, layer.size)
        self._passed_audit = is_sound and audit.is_good(build.tests_well_within, layer.size)
        if not self._passed_audit:
            self._plan_sample(now)

    def _prepare_sample(self, name: object) -> None:
        """Seed a sample, which `name` tells from others of the same set, and make room for it."""
        build, sizing, layer = self._build, self._sizing, self._build.layer
        build.sample_seed = derive_seed(
            self._seed, self.depth, layer.depth, layer.arrivals, layer.deletions, name
        )
        build.max_anchors = sizing.max_anchors
        layer.reserve_clusters(sizing.max_anchors)
        if len(build.picks) < sizing.max_anchors:
            build.picks = np.zeros(sizing.max_anchors, np.int64)
        if sizing.reuses_layers:
            build.anchors = layer.own_anchors(self._space)

    def _plan_sample(self, now: Moment) -> None:
        """Steps 2 and 3: choose the anchors, unless the set is the tail."""
        build, sizing, layer = self._build, self._sizing, self._build.layer
        if layer.size <= sizing.tail_cap or not sizing.tuning.sparsify:
            return
        trial = len(self._trial_radii)
        if 0 < sizing.trials == trial:
            # All trials are done. Drawing the best one again saves keeping each one's labels.
            trial = self._trial_radii.index(min(self._trial_radii))
        self._prepare_sample(trial)
        if sizing.tuning.sampling == "bernoulli":
            build.anchor_chance = sizing.sample / layer.size
            toss = _Phase("toss_coins", layer.size, sizing.costs.scan)
            self._queue(toss, then=Level._plan_radius)
        else:
            layer.clusters = sizing.sample
            self._plan_radius(now)

    def _plan_radius(self, now: Moment) -> None:
        """Steps 3 and 4: assign each member to its nearest anchor, and select the ball's radius."""
        build, costs, layer = self._build, self._sizing.costs, self._build.layer
        build.shift, build.radius_key = phases.DIGIT_BITS * (RADIX_PASSES - 1), 0
        build.rank = math.ceil(self._sizing.tuning.ball_share * layer.size)
        count = _Phase("count_digits", layer.size, costs.scan)
        self._queue(
            *self._anchor_phases(),
            _Phase(self._assign_kernel, layer.size, costs.assign_member(layer.clusters)),
            *(count, _Phase("select_digit", 1, costs.cache_miss)) * RADIX_PASSES,
            then=Level._plan_ball,
        )

    def _plan_ball(self, now: Moment) -> None:
        """Step 5, unless more samples are to be tried."""
        build, sizing = self._build, self._sizing
        if len(self._trial_radii) < sizing.trials:
            self._trial_radii.append(build.radius_key)
            self._plan_sample(now)
            return
        # The ball usually takes only `rank` of the members at its edge. If it took all, one layer
        # could cluster a whole set that its anchors cover badly.
        if build.radius_key == 0 or sizing.tuning.closed_balls:
            build.rank = build.layer.size
        build.outside, build.layer.ball_key = 0, build.radius_key
        link = _Phase("link_ball", build.layer.size, sizing.costs.link_member)
        self._queue(link, then=Level._plan_next_layer)

    def _plan_next_layer(self, now: Moment) -> None:
        build = self._build
        self._plan_gather(build.labels, build.outside, build.layer, now)
