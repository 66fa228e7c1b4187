"""The scheduler's side of the builds (section 5.2): which levels run, and when."""

import itertools
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import attrs

from kcactors.budget.allowance import Allowance
from kcactors.budget.sizing import AUDITED_GROWTH, Sizing
from kcactors.options import Options
from kcactors.runtime.messages import (
    AbandonBuild,
    GiveLayer,
    LinkMembers,
    Operation,
    RebuildFromLayer,
    RunSlices,
    SpawnActor,
    StartBuild,
    StopActor,
)
from kcactors.space.journal import Moment
from kcactors.space.metric_space import MetricSpace
from kcactors.space.randomness import derive_seed
from kcactors.space.store import NEVER, NONE
from kcactors.summary.build import GATHER, PASSED_AUDIT, WANTS_LAYER
from kcactors.summary.chain import LayerChain, empty_layer
from kcactors.summary.layers import Layer, LayerPool
from kcactors.summary.lazy_sync import Transition
from kcactors.summary.level import BuildReport, Level
from kcactors.summary.membership import ClusterMembership
from kcactors.summary.multiset import Summary

_SPARE_TASKS = 2  # The chain's length wavers, and a task is not worth ending each time.
_LONGEST_WAIT = 16  # In updates, for a step. Arrivals make no layer staler, but they stay raw.
_SEEDS_AHEAD = 8
_WHOLE_BUILD = 2**60  # In units.


class _Step(NamedTuple):
    """A level waits for the scheduler: to start, for its next layer, or to be published."""

    depth: int
    since: Moment


@attrs.define(eq=False, weakref_slot=False)
class _Running:
    """What the scheduler knows of a running build."""

    sizing: Sizing
    lent: Layer  # The layer in hand.
    report: BuildReport


def _first_report(update: int) -> BuildReport:
    """A level that is given a layer has its first slice in the next update."""
    return BuildReport(GATHER, update + 1, update + 1, 0, None, False)


class BuildScheduler:
    """Starts each level when its layer falls due, gives it its slices, and publishes its result.

    It owns the chain of newest layers, and keeps an actor for each of them. The pipeline calls it
    after a run of updates that reached `next_event`. Its own steps are costly too, so each waits
    for an update that has room for it.
    """

    def __init__(
        self,
        options: Options,
        space: MetricSpace,
        sizing: Sizing,
        allowance: Allowance,
        summary: Summary,
    ) -> None:
        self._options = options
        self._space = space
        self._allowance = allowance
        self.sizing = sizing  # For new builds.
        pool = LayerPool(space if self.sizing.reuses_layers else None)
        self.membership = ClusterMembership(space.store, pool)
        # The controller owns it. The chain reads it, to see which layers are in use.
        empty = empty_layer(pool, NONE, space.store.now)
        may_defer = options.tuning.max_swaps is not None
        self.transition = Transition(self.membership, summary, empty, may_defer)
        self.chain = LayerChain(self.transition, self.sizing)
        self._levels: list[Level] = []  # They outlast their tasks.
        self._tasks = 0
        self._seeds: deque[int] = deque()
        self._seeds_drawn = 0
        self.running: dict[int, _Running] = {}  # The deepest first, as its deadline is nearest.
        self._steps: deque[_Step] = deque()
        self.next_event = NEVER  # Before this update no level has a slice, and no step waits.
        self.next_stop = NEVER  # A run must end here.
        self.oldest_fixing = NEVER  # The builds need the points that were live after this update.

    @property
    def debt(self) -> int:
        owed = sum(build.report.debt for build in self.running.values())
        return owed + len(self._steps) * self._allowance.step

    def run_slices(self, reached: int, has_alarm: bool) -> Operation[bool]:
        """Let the levels catch up with a run. Return whether the reserves may have changed."""
        has_changed = False
        longest = self.chain.newest.depth + AUDITED_GROWTH
        if has_steps := bool(self._steps):
            has_changed = yield from self._take_steps(reached, longest)
        for depth, build in self.running.items():
            if build.report.next_slice <= reached:
                report = build.report = yield RunSlices(depth, reached)
                if report.ball is not None:
                    report = build.report = yield from self._link(depth, report, reached)
                if report.phase >= WANTS_LAYER:
                    self._steps.append(_Step(depth, self._moment(reached)))
        if has_alarm:
            self._queue_due(self._moment(reached))
        if self._steps and not self.sizing.patience:
            has_changed |= yield from self._take_steps(reached, longest)
            has_steps = True
        if has_steps or self._steps:
            self._note_builds()
        self._find_next_event(reached)
        return has_changed

    def reserve_sizing(self) -> Sizing:
        """The sizing to reserve work by. Where sizes follow n, an older build may be faster."""
        fastest = self.sizing
        for build in self.running.values():
            fastest = build.sizing if build.sizing.pace > fastest.pace else fastest
        return fastest

    def start_actors(self) -> Operation[None]:
        yield from self._resize_tasks()

    def stop_actors(self) -> Operation[None]:
        while self._tasks:
            self._tasks -= 1
            yield StopActor(self._tasks)

    def clear(self) -> Operation[None]:
        """Before a bootstrap: drop the builds and the layers, which hold no live point."""
        now = self._space.store.now
        yield from self._abandon_from(0)
        empty_layer(self.membership.pool, 0, now)
        self.chain.publish(0, now.arrivals)

    def build_all(self, now: Moment, report: Callable[[float], None]) -> Operation[None]:
        """The paper's preprocessing: RebuildFromLayer(0), outside the budget."""
        yield from self._start(0, now, may_audit=False)
        sizing = self.sizing
        units = self._allowance.hold_units
        # Each layer has half the points of the one before.
        whole = 2 * (now.arrivals - now.deletions) * sizing.costs.build_member(sizing.sample, 1)
        shares = itertools.count(0, units / (units + whole))
        yield from self._finish_at_once(0, now, units, lambda: report(next(shares)))
        self._allowance.forget_totals()
        self._note_builds()
        self._find_next_event(now.update)

    def prepare_level(self, depth: int) -> bool:
        """Go one step towards having a level for `depth`, and say whether any step was left."""
        if self._levels and self._levels[-1].build.add_part(self._space):
            return True
        if is_missing := len(self._levels) <= depth:
            parts = self._space, self.membership, self._allowance, self.sizing
            self._levels.append(Level(len(self._levels), *parts))
        return is_missing

    def draw_seeds(self) -> None:
        """Have seeds ready for the next few layers. They are the same whenever this is called."""
        while len(self._seeds) < _SEEDS_AHEAD:
            self._seeds_drawn += 1
            self._seeds.append(derive_seed(self._options.seed, "layer", self._seeds_drawn))

    def _next_seed(self) -> int:
        if not self._seeds:
            self.draw_seeds()
        return self._seeds.popleft()

    def _moment(self, update: int) -> Moment:
        return self._space.store.journal.moment_after(update)

    def _link(self, depth: int, report: BuildReport, reached: int) -> Operation[BuildReport]:
        """Have the controller link a level's new members, for as long as the level has more."""
        while report.ball is not None:
            yield LinkMembers(report.ball)
            if not report.is_interrupted:
                break
            report = yield RunSlices(depth, reached)
        return report

    def _queue_due(self, now: Moment) -> None:
        while (depth := self.chain.take_due(*now)) != NONE:
            self._steps.append(_Step(depth, now))

    def _take_steps(self, update: int, longest: int) -> Operation[bool]:
        """Take those that are urgent, or else one if it fits. Say if the reserves may change.

        The update's reserve provides for audits only while the tail is no deeper than `longest`.
        """
        steps = self._steps
        now = self._moment(update)
        before = self.chain.publications, self.sizing
        while steps:
            depth, since = steps[0]
            is_late = now.deletions - since.deletions >= self.sizing.patience
            if not self._allowance.try_step(
                update, is_late or update >= since.update + _LONGEST_WAIT
            ):
                break
            steps.popleft()
            if (build := self.running.get(depth)) is None:
                yield from self._start(depth, now, self.chain.newest.depth <= longest)
                if self._options.tuning.rebuild == "at_once":
                    yield from self._finish_at_once(depth, now, _WHOLE_BUILD)
            elif build.report.phase == WANTS_LAYER:
                yield from self._lend_layer(depth, update)
            else:
                yield from self._publish(depth, now)
                self._queue_due(now)
        return (self.chain.publications, self.sizing) != before

    def _start(self, depth: int, now: Moment, may_audit: bool) -> Operation[None]:
        self._follow_size(now)
        layer = self.chain.lend_layer(depth, depth)
        self.running[depth] = _Running(self.sizing, layer, _first_report(now.update))
        if len(self.running) > 1:
            self.running = dict(sorted(self.running.items(), reverse=True))
        seed = self._next_seed()
        yield StartBuild(depth, self.chain.newest, layer, seed, now.update, self.sizing, may_audit)

    def _lend_layer(self, depth: int, update: int) -> Operation[None]:
        build = self.running[depth]
        build.lent = self.chain.lend_layer(depth, build.lent.depth + 1)
        build.report = _first_report(update)
        yield GiveLayer(depth, build.lent, self._next_seed(), update)

    def _finish_at_once(
        self, depth: int, now: Moment, units: int, after_slice: Callable[[], None] = lambda: None
    ) -> Operation[None]:
        """Run a build to its end, and publish it, with no update in between."""
        build = self.running[depth]
        while build.report.phase <= WANTS_LAYER:
            if build.report.phase == WANTS_LAYER:
                yield from self._lend_layer(depth, now.update)
            report = yield RebuildFromLayer(depth, now.update, units)
            build.report = yield from self._link(depth, report, now.update)
            after_slice()
        yield from self._publish(depth, now)

    def _publish(self, depth: int, now: Moment) -> Operation[None]:
        self._follow_size(now)
        build = self.running.pop(depth)
        if build.report.phase == PASSED_AUDIT:
            self.chain.renew(depth, build.lent)
            return
        yield from self._abandon_from(depth)
        self.chain.publish(depth, now.arrivals)
        yield from self._resize_tasks()

    def _abandon_from(self, first_depth: int) -> Operation[None]:
        for step in [step for step in self._steps if step.depth >= first_depth]:
            self._steps.remove(step)
        for depth in [depth for depth in self.running if depth >= first_depth]:
            del self.running[depth]
            yield AbandonBuild(depth)

    def _follow_size(self, now: Moment) -> None:
        tuning = self._options.tuning
        if tuning.alpha is not None or tuning.sampling == "best_of":  # Only these depend on n.
            size = now.arrivals - now.deletions
            self.sizing = Sizing(self.sizing.k, size, tuning, self.sizing.costs)
            self.chain.resize(self.sizing)

    def _resize_tasks(self) -> Operation[None]:
        levels = self.chain.newest.depth + 1
        while self._tasks < levels:
            while self._tasks + 1 >= len(self._levels) and self.prepare_level(self._tasks):
                yield None
            yield SpawnActor(self._tasks, self._levels[self._tasks])
            self._tasks += 1
        while self._tasks > levels + _SPARE_TASKS:
            self._tasks -= 1
            yield StopActor(self._tasks)

    def _note_builds(self) -> None:
        self._allowance.note_builds(len(self.running) * self.sizing.pace, bool(self._steps))
        self.oldest_fixing = NEVER
        for build in self.running.values():
            layer = build.lent
            self.oldest_fixing = min(self.oldest_fixing, layer.arrivals + layer.deletions)

    def _find_next_event(self, reached: int) -> None:
        event = stop = reached + 1 if self._steps else NEVER
        for build in self.running.values():
            report = build.report
            # Calls of `min` would take twice as long, and this runs after every slice.
            event = report.next_slice if report.next_slice < event else event
            stop = report.next_stop if report.next_stop < stop else stop
        self.next_event = event
        self.next_stop = stop
