"""The scheduler's side of the builds (section 5.2): which levels run, and when."""

import attrs

from kcactors.budget.costs import UnitCosts
from kcactors.budget.sizing import AUDITED_GROWTH, Sizing
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import Ledger
from kcactors.runtime.messages import (
    AbandonBuild,
    GiveLayer,
    LinkMembers,
    Message,
    Operation,
    RebuildFromLayer,
    RunSlices,
    SpawnActor,
    StartBuild,
    StopActor,
)
from kcactors.space.journal import Moment
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NEVER
from kcactors.summary.chain import LayerChain
from kcactors.summary.lazy_sync import Transition
from kcactors.summary.level import BuildReport, Level
from kcactors.summary.membership import ClusterMembership
from kcactors.summary.multiset import Summary

_SPARE_LEVELS = 2  # The chain's length wavers, and a task is not worth ending each time.
_LAYERS_PER_LEVEL = 4  # About how many versions of a layer are in use at once, without `reuse`.


class BuildScheduler:
    """Starts each level when its layer falls due, gives it its slices, and publishes its result.

    It owns the chain of newest layers, and keeps an actor for each of them. The pipeline calls it
    after a run of updates that reached `next_event`.
    """

    def __init__(
        self,
        options: Options,
        space: MetricSpace,
        costs: UnitCosts,
        ledger: Ledger,
        summary: Summary,
    ) -> None:
        self._options = options
        self._space = space
        self._costs = costs
        self._ledger = ledger
        self.sizing = Sizing.of(options.all_centers, 0, options.tuning, costs)  # For new builds.
        self.membership = ClusterMembership(space.store)
        self.chain = LayerChain(self.membership, has_joins=self.sizing.reuses_layers)
        # The controller owns it. The chain reads it, to see which layers are in use.
        may_defer = options.tuning.max_swaps is not None
        self.transition = Transition(self.membership, summary, self.chain.layers, may_defer)
        self._sizings: dict[int, Sizing] = {}  # Of each running build.
        self._actors = 0
        self._first_level: Level | None = self._new_level(0)  # Made now, and not in an update.
        self._next_check = 0  # Unless an alarm says so, no layer falls due before this update.
        self.next_event = 0  # Before this update no level has a slice, and no layer falls due.
        self.earliest_finish = NEVER  # No build finishes before this update.
        self.oldest_fixing = NEVER  # The builds need the points that were live after this update.

    def run_slices(self, done: int, reached: int, has_alarm: bool) -> Operation[bool]:
        """Let the levels catch up with a run. Return whether the chain or the builds changed."""
        chain = self.chain
        length = len(self.chain.layers)
        finished = []
        for depth, build in chain.builds.items():
            if build.next_slice <= reached:
                report = yield from self._ask(RunSlices(depth, done, reached))
                if report.finished is not None:
                    finished.append(depth)
        if not (finished or has_alarm) and reached < self._next_check:
            self._find_next_slice()
            return False
        now = self._space.store.journal.moment_after(reached)
        # The shallowest comes last, and so replaces any deeper one that finished with it.
        for depth in sorted(finished, reverse=True):
            yield from self._publish(depth, chain.builds[depth], now)
        check = chain.next_check
        may_be_due = has_alarm or now.arrivals >= check.arrivals or now.deletions >= check.deletions
        if finished or may_be_due:
            # The update's reserve for audits was fixed for the chain as it was.
            yield from self.start_due_builds(now, len(chain.layers) <= length + AUDITED_GROWTH)
            return True
        self._find_next_event(now)
        return False

    def start_due_builds(self, now: Moment, may_audit: bool = False) -> Operation[None]:
        chain = self.chain
        self._update_sizing(now)
        due = chain.find_due(now, self.sizing)
        while due and self._options.tuning.rebuild == "at_once":
            # A rebuild takes in all deeper layers, but those may still be due after an audit.
            passed_audit = yield from self._rebuild_at_once(due[0], now, NEVER, may_audit)
            due = chain.find_due(now, self.sizing)
            due = due if passed_audit else []
        yield from self._resize_level_actors()
        if due:
            offsets = chain.choose_slice_offsets(due, now.update, self.sizing.stride)
            for depth, offset in zip(due, offsets, strict=True):
                yield from self._start(depth, now, may_audit, offset)
        self._sizings = {d: self.sizing if d in due else self._sizings[d] for d in chain.builds}
        self._find_next_event(now)

    def reserve_sizing(self) -> Sizing:
        """The sizing to reserve work by. Where sizes follow n, an older build may be faster."""
        sizing = self.sizing
        for other in self._sizings.values():
            if other is not sizing and (other.pace > sizing.pace or other.stride != sizing.stride):
                # Slices at different strides can coincide, so each level is given room for one.
                largest = max(other.slice_units, sizing.slice_units)
                sizing = attrs.evolve(sizing, pace=largest, stride=1)
        return sizing

    def clear(self) -> Operation[None]:
        """Before a bootstrap: drop the builds and the layers, which hold no live point."""
        now = self._space.store.now
        yield from self._abandon_from(0)
        self.chain.publish(0, (self.chain.empty_layer(now),), now)

    def stop_actors(self) -> Operation[None]:
        while self._actors:
            self._actors -= 1
            yield StopActor(self._actors)

    def build_all(self, now: Moment) -> Operation[None]:
        """The paper's preprocessing: RebuildFromLayer(0), outside the budget."""
        self._update_sizing(now)
        yield from self._rebuild_at_once(0, now, self._costs.units_per_yield, may_audit=False)
        self._ledger.forget_build_work()
        yield from self.start_due_builds(now)
        pool = self.membership.pool
        levels = len(self.chain.layers)
        anchors = self.sizing.max_anchors
        if not self.sizing.reuses_layers:
            pool.preallocate(_LAYERS_PER_LEVEL * levels, anchors)
            return
        pool.preallocate(levels, anchors)
        for layer in pool.layers:  # Even the tail will be opened again, as a layer or for an audit.
            layer.reserve_clusters(anchors)
            # Many coordinates would take much memory, and far longer to fill than to allocate.
            layer.own_anchors(self._space).reserve(0 if layer.has_sketch else anchors)

    def _rebuild_at_once(
        self, depth: int, now: Moment, units: int, may_audit: bool
    ) -> Operation[bool]:
        """Rebuild from `depth` with no update in between. Say whether an audit spared that."""
        yield from self._resize_level_actors()
        report = yield from self._start(depth, now, may_audit)
        while report.finished is None:
            report = yield from self._ask(RebuildFromLayer(depth, now.update, units))
        yield from self._publish(depth, report, now)
        return bool(report.passed_audit)

    def _start(
        self, depth: int, now: Moment, may_audit: bool, slice_offset: int = 0
    ) -> Operation[BuildReport]:
        chain = self.chain
        chain.retire_unused(self.transition)
        old = chain.layers[depth:]
        layer = chain.layer_for(depth)
        return self._ask(StartBuild(depth, old, layer, now, self.sizing, may_audit, slice_offset))

    def _ask(self, message: Message) -> Operation[BuildReport]:
        """Send a level a message, and serve it until it has done all that that asks."""
        depth = message.to
        while True:
            report: BuildReport = yield message
            for updates, units in report.work:
                self._ledger.add_build_work(updates.start, updates.stop, updates.step, units)
            if report.ball is not None:
                yield LinkMembers(report.ball)
            if not report.wants_layer:
                self.chain.note_report(depth, report)
                return report
            message = GiveLayer(depth, self.chain.layer_for(depth))

    def _publish(self, depth: int, report: BuildReport, now: Moment) -> Operation[None]:
        assert report.finished is not None
        if report.passed_audit:
            self.chain.renew(depth, *report.finished)
        else:
            yield from self._abandon_from(depth + 1)
            self.chain.publish(depth, report.finished, now)

    def _abandon_from(self, first_depth: int) -> Operation[None]:
        for depth in [depth for depth in self.chain.builds if depth >= first_depth]:
            yield AbandonBuild(depth)
            self.chain.abandon(depth)

    def trim_arrival_log(self) -> None:
        """Free what no build or transition will read of the store's log."""
        self.chain.retire_unused(self.transition)
        is_read = self._options.tuning.sparsify
        self._space.store.trim_arrival_log(
            self.membership.pool.first_needed(0) if is_read else NEVER
        )

    def _update_sizing(self, now: Moment) -> None:
        k, tuning = self._options.all_centers, self._options.tuning
        if tuning.alpha is not None or tuning.sampling == "best_of":  # Only these depend on n.
            self.sizing = Sizing.of(k, now.arrivals - now.deletions, tuning, self._costs)

    def _new_level(self, depth: int) -> Level:
        seed = self._options.seed
        anchors = self.sizing.max_anchors
        return Level(depth, self._space, self.membership, seed, anchors)

    def _resize_level_actors(self) -> Operation[None]:
        levels = len(self.chain.layers)
        while self._actors < levels:
            level = self._first_level or self._new_level(self._actors)
            self._first_level = None
            yield SpawnActor(self._actors, level)
            self._actors += 1
        while self._actors > levels + _SPARE_LEVELS:
            self._actors -= 1
            yield StopActor(self._actors)

    def _find_next_event(self, now: Moment) -> None:
        arrivals, deletions = self.chain.next_check
        self._next_check = now.update + min(arrivals - now.arrivals, deletions - now.deletions)
        self._find_next_slice()

    def _find_next_slice(self) -> None:
        event = self._next_check
        finish = NEVER
        fixing = NEVER
        for build in self.chain.builds.values():
            # Calls of `min` would take twice as long, and this runs after every slice.
            event = build.next_slice if build.next_slice < event else event
            finish = build.earliest_finish if build.earliest_finish < finish else finish
            fixing = build.fixed_at if build.fixed_at < fixing else fixing
        self.next_event = event
        self.earliest_finish = finish
        self.oldest_fixing = fixing
