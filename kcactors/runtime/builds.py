"""The scheduler's side of the builds (section 5.2): which levels run, and when."""

import attrs

from kcactors.budget.costs import UnitCosts
from kcactors.budget.sizing import AUDITED_GROWTH, Sizing
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import Ledger, add_build_work
from kcactors.runtime.messages import (
    AbandonBuild,
    Message,
    Operation,
    RebuildFromLayer,
    RunSlices,
    SpawnActor,
    StartBuild,
    StopActor,
)
from kcactors.space.journal import Moment
from kcactors.space.metrics import MetricSpace
from kcactors.space.store import NEVER
from kcactors.summary.chain import LayerChain
from kcactors.summary.level import BuildReport, Level
from kcactors.summary.membership import ClusterMembership

_SPARE_LEVELS = 2  # The chain's length wavers, and a task is not worth ending each time.
_LAYERS_PER_LEVEL = 4  # About how many versions of a layer are in use at once, without `reuse`.


class BuildScheduler:
    """Starts each level when its layer falls due, gives it its slices, and publishes its result.

    It owns the chain of newest layers, and keeps an actor for each of them. The pipeline calls it
    after a run of updates that reached `next_event`.
    """

    def __init__(
        self, options: Options, space: MetricSpace, costs: UnitCosts, ledger: Ledger
    ) -> None:
        self._options, self._space, self._costs, self._ledger = options, space, costs, ledger
        self.sizing = Sizing.of(
            options.all_centers, 0, options.tuning, costs
        )  # For builds that start now.
        self.membership = ClusterMembership(space.store)
        self.chain = LayerChain(self.membership, has_joins=self.sizing.reuses_layers)
        self._sizings: dict[int, Sizing] = {}  # Of each running build.
        self._actors = 0
        self._first_level: Level | None = self._new_level(0)  # Made now, and not in an update.
        self._next_check = 0  # Unless an alarm says so, no layer falls due before this update.
        self.next_event = 0  # Before this update no level has a slice, and no layer falls due.
        self.earliest_finish = NEVER  # No build finishes before this update.
        self.oldest_fixing = NEVER  # The builds need the points that were live after this update.

    def run_slices(self, done: int, reached: int, has_alarm: bool) -> Operation[bool]:
        """Let the levels catch up with a run. Return whether the chain or the builds changed."""
        chain, length = self.chain, len(self.chain.layers)
        slices: list[Message] = [
            RunSlices(depth, done, reached)
            for depth, build in chain.builds.items()
            if build.next_slice <= reached
        ]
        finished = []
        if slices:
            reports = [(yield slices[0])] if len(slices) == 1 else (yield slices)
            for message, report in zip(slices, reports, strict=True):
                self._note(message.to, report)
                if report.finished is not None:
                    finished.append(message.to)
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
            reports = yield [
                StartBuild(depth, chain.layers[depth:], now, self.sizing, may_audit, offset)
                for depth, offset in zip(due, offsets, strict=True)
            ]
            for depth, report in zip(due, reports, strict=True):
                self._note(depth, report)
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
        empty = self.chain.empty_layer(now)
        if self.chain.builds:
            yield [AbandonBuild(depth) for depth in self.chain.builds]
        self.chain.publish(0, (empty,), now)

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
        pool, levels = self.membership.pool, len(self.chain.layers)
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
        report = yield StartBuild(depth, self.chain.layers[depth:], now, self.sizing, may_audit)
        self._note(depth, report)
        while report.finished is None:
            report = yield RebuildFromLayer(depth, now.update, units)
            self._note(depth, report)
        yield from self._publish(depth, report, now)
        return bool(report.passed_audit)

    def _note(self, depth: int, report: BuildReport) -> None:
        self.chain.note_report(depth, report)
        for updates, units in report.work:
            add_build_work(self._ledger, updates.start, updates.stop, updates.step, units)

    def _publish(self, depth: int, report: BuildReport, now: Moment) -> Operation[None]:
        assert report.finished is not None
        if report.passed_audit:
            self.chain.renew(depth, *report.finished)
        elif superseded := self.chain.publish(depth, report.finished, now):
            yield [AbandonBuild(deeper) for deeper in superseded]

    def _update_sizing(self, now: Moment) -> None:
        k, tuning = self._options.all_centers, self._options.tuning
        if tuning.alpha is not None or tuning.sampling == "best_of":  # Only these depend on n.
            self.sizing = Sizing.of(k, now.arrivals - now.deletions, tuning, self._costs)

    def _new_level(self, depth: int) -> Level:
        seed, anchors = self._options.seed, self.sizing.max_anchors
        return Level(depth, self._space, self.membership, seed, anchors)

    def _resize_level_actors(self) -> Operation[None]:
        levels = len(self.chain.layers)
        while self._actors < levels:
            level, self._first_level = self._first_level or self._new_level(self._actors), None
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
        event, finish, fixing = self._next_check, NEVER, NEVER
        for build in self.chain.builds.values():
            # Calls of `min` would take twice as long, and this runs after every slice.
            event = build.next_slice if build.next_slice < event else event
            finish = build.earliest_finish if build.earliest_finish < finish else finish
            fixing = build.fixed_at if build.fixed_at < fixing else fixing
        self.next_event, self.earliest_finish, self.oldest_fixing = event, finish, fixing
