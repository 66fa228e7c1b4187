"""The scheduler's state machine: takes each call that changes the engine from input to receipt.

1. Have `Admission` plan it, or refuse it with nothing changed.
2. Store the plan, if the engine has a state folder.
3. Write its updates to the live points, a segment at a time.
4. Have the `Pipeline` lead the other actors through each segment.
5. Make the receipt, and publish the new centers.

A batch is a plan of one call, and single calls that wait together are a plan of many. A single call
on its own runs the same rules in one kernel, with no plan. Under trio its caller then does the
scheduler's part in its own task, which saves two switches of task.
"""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from time import perf_counter
from typing import Any

import attrs

from kcactors.budget.effort import Watch
from kcactors.errors import NotStorable
from kcactors.inputs.columns import Names
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.progress import ProgressReport
from kcactors.inputs.proposals import Proposal, Single
from kcactors.native.paged import free_gradually
from kcactors.options import Options, needs_new_actors
from kcactors.records import Receipt, SourceStats
from kcactors.runtime.accounting.ceiling import Ceiling
from kcactors.runtime.accounting.latency import LatencyHistogram
from kcactors.runtime.accounting.ledger import Ledger
from kcactors.runtime.admission.admission import Admission
from kcactors.runtime.admission.plan import CallEnd, NewOptions, Plan
from kcactors.runtime.admission.planner import Policy
from kcactors.runtime.centers import CenterTracker
from kcactors.runtime.committed import CommittedView
from kcactors.runtime.durability import Durability
from kcactors.runtime.health import Health
from kcactors.runtime.messages import InThread, Operation
from kcactors.runtime.optimizing import Optimizer
from kcactors.runtime.pipeline import Pipeline
from kcactors.space.compiled_metric import suited_kind
from kcactors.space.live_points import LivePoints, NewPoints, Segment
from kcactors.space.randomness import derive_seed
from kcactors.space.symmetry import SymmetryCheck
from kcactors.storage import OutcomeUnknown

Outcome = Receipt | Exception

_LIKELIEST_DIMENSION = 2
_WRITING_SHARE = 0.1  # Of the time that a bootstrap takes.


@functools.lru_cache(maxsize=256)
def _quiet_receipt(updates: int, work: int, budget: int, recourse: int) -> Receipt:
    """Most calls repeat an earlier one's receipt, which is quicker to find than to make."""
    return Receipt(updates, (), (), (), work, budget, recourse)


class Scheduler:
    """Owns the live points, and everything else that is not another actor's.

    Its methods return operations, which do nothing until a driver runs them. A driver runs one at
    a time. Between operations, all actors have processed every update that is in the store.
    """

    def __init__(self, options: Options) -> None:
        """It is ready once `set_up` has run."""
        self.options = options
        self.warnings = PendingWarnings()  # The driver issues them after a call.
        self.committed = CommittedView()
        self.health = Health()
        self.ledger = Ledger()
        self.ceiling = Ceiling(options)
        self.call_latency = LatencyHistogram()
        self.late = 0
        self.sources: list[Callable[[], SourceStats]] = []  # One for each feed that is running.
        self.disk: Durability | None = None  # A server stores its plans itself.
        self.has_actors = False  # They start with the first point, which settles the dimension.
        self._is_cut_short = False
        self._progress = ProgressReport()
        self._symmetry = SymmetryCheck(options.metric) if callable(options.metric) else None
        self._arrivals_left = 0  # At least so many more have room.

    def set_up(self) -> Iterator[None]:
        """This takes a few milliseconds, so it pauses wherever other tasks should get a turn."""
        options = self.options
        yield
        # A good guess keeps a second setting up out of most first updates.
        self.live = LivePoints(options, options.required_dimension or _LIKELIEST_DIMENSION)
        yield
        self.admission = Admission(options, self.live, self.committed, self.warnings)
        self.centers = CenterTracker(options, self.admission.dimension)
        yield from self._replace_pipeline(self.live)
        self.admission.reader().try_metric_on(options.fixed)

    def _replace_pipeline(self, live: LivePoints) -> Iterator[None]:
        """Make the other actors' state machines, for a store that is new."""
        options = self.options
        if earlier := self.committed.updates:
            # The new store counts from 0 again, and must not repeat the old one's samples.
            options = attrs.evolve(options, seed=derive_seed(options.seed, earlier))
        yield
        pipeline = Pipeline(options, live, self.ledger, self.centers)
        pipeline.set_ceiling(self.ceiling.units)
        yield from pipeline.set_up()
        self.pipeline = pipeline

    def submit(self, proposal: Proposal) -> Operation[Receipt]:
        """Any one call."""
        if type(proposal) is Single:
            return self.update(*proposal)
        return self._plan_and_carry_out(proposal)

    def submit_watched(self, proposal: Proposal, progress: ProgressReport) -> Operation[Receipt]:
        """A long call, which tells its caller how far it has got."""
        self._progress = progress
        try:
            return (yield from self._plan_and_carry_out(proposal))
        finally:
            self._progress = ProgressReport()

    def update(
        self, kind: int, point_id: Any, point: Any, time: Any, may_plan: bool = True
    ) -> Operation[Any]:
        """A single call's receipt. Unless it `may_plan`, it is None for any but a short call."""
        self.ledger.begin_writing(perf_counter())
        written = None
        if self.committed.size and self.disk is None:
            if self._arrivals_left == 0:
                self._arrivals_left = self.pipeline.upkeep.provide(1)
            self._arrivals_left -= 1
            written = self.admission.write_single(kind, point_id, point, time)
        if written is None:
            proposal = Single(kind, point_id, point, time)
            return (yield from self._plan_and_carry_out(proposal)) if may_plan else None
        updates, evicted, late = written
        yield from self.pipeline.process(updates)
        receipt = self._end_call(updates, evicted, late, 0)
        self._publish()
        return receipt

    def _plan_and_carry_out(self, proposal: Proposal) -> Operation[Receipt]:
        plan = yield from self.admission.plan([proposal])
        plan.raise_refusal()
        (outcome,) = yield from self._store_and_carry_out(plan)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def submit_some(
        self, proposals: Sequence[Proposal], policy: Policy | None = None
    ) -> Operation[list[Outcome]]:
        """The outcomes of as many calls as go into one plan, each as it would have been alone."""
        plan = yield from self.admission.plan(proposals, policy)
        outcomes = yield from self._store_and_carry_out(plan)
        # Any of the calls may be the one that cannot be stored.
        if len(outcomes) > 1 and isinstance(outcomes[0], NotStorable):
            return (yield from self.submit_some(proposals[:1], policy))
        return outcomes

    def _store_and_carry_out(self, plan: Plan) -> Operation[list[Outcome]]:
        disk = None if plan.is_refused else self.disk
        if disk and (failure := (yield InThread(functools.partial(disk.commit, plan)))):
            self.warnings.discard()
            if isinstance(failure, OutcomeUnknown):
                self.fail(failure)
                failure = self.health.error()
            # The refusals are replaced too, as they may rest on updates that did not happen.
            return [failure] * len(plan.calls)
        outcomes = yield from self.carry_out(plan)
        if disk and (centers := self.centers.current) is not disk.stored_centers:
            failure = yield InThread(functools.partial(disk.store_centers, centers))
            if failure is not None:
                self.fail(failure)
        return outcomes

    def carry_out(self, plan: Plan) -> Operation[list[Outcome]]:
        """Apply a plan, which is used up. Others see the result only at its end."""
        if plan.after != self.live.store.now.update:
            raise RuntimeError("the engine has changed since this plan was made; make it again")
        self._is_cut_short = False
        self.committed.begin_write()
        if plan.segments and not self.has_actors:
            yield from self._start_actors(plan.segments[0].points)
        if not plan.is_refused:
            self.admission.advance(plan.end.clock, plan.columns)
        outcomes: list[Outcome] = []
        last_end = plan.start
        if plan.preload is None:
            last_end = yield from self._process_segments(plan, outcomes)
        elif plan.segments:
            yield from self._preload(plan, plan.preload.centers)
        if plan.new_options is not None:
            yield from self._adopt_options(plan.new_options, plan.columns)
            self.ledger.finish_call(0)  # The call is outside the budget, and reports no work.
        if plan.effort is not None and self.live.size:
            yield from self._optimizer(plan.effort).optimize(self._watch())
        self._end_calls(plan, last_end, plan.end.updates, outcomes)
        self._publish(is_new_store=plan.new_options is not None)
        yield from self.committed.shrink_gradually()
        return outcomes

    def _process_segments(self, plan: Plan, outcomes: list[Outcome]) -> Operation[CallEnd]:
        """End the calls as it passes them, before their entries and slots can be reused."""
        last_end = plan.start
        done = 0
        while plan.segments:
            if done:
                last_end = self._end_calls(plan, last_end, done, outcomes)
                self.ledger.add_to_call(0)
                self.centers.merge(self.pipeline.done)
            self.ledger.begin_writing(perf_counter())
            segment = plan.segments.popleft()
            self._write(segment)
            try:
                yield from self.pipeline.process(len(segment.ids))
            except BaseException:
                # If the metric failed, `items()` must still show the whole batch.
                while plan.segments:
                    self._write(plan.segments.popleft())
                raise
            done += len(segment.ids)
        return last_end

    def _write(self, segment: Segment) -> None:
        if len(segment.ids) > self._arrivals_left:
            self._arrivals_left = self.pipeline.upkeep.provide(len(segment.ids))
        self._arrivals_left -= len(segment.ids)
        self.committed.before_writing(self.live, segment)
        self.live.write_segment(segment)

    def _end_calls(self, plan: Plan, last: CallEnd, done: int, outcomes: list[Outcome]) -> CallEnd:
        """Add the outcome of each further call that ends within the plan's first `done` updates."""
        while len(outcomes) < len(plan.calls):
            end = plan.calls[len(outcomes)]
            if isinstance(end, Exception):
                outcomes.append(end)
                continue
            if end.updates > done:
                break
            evicted = tuple(plan.evicted[last.evicted : end.evicted])
            updates = end.updates - last.updates
            late = end.late - last.late
            receipt = self._end_call(updates, evicted, late, done - end.updates)
            if skipped := plan.skipped.get(len(outcomes)):
                receipt = attrs.evolve(receipt, skipped=skipped)
            outcomes.append(receipt)
            last = end
        return last

    def _end_call(
        self, updates: int, evicted: tuple[Hashable, ...], late: int, ahead: int
    ) -> Receipt:
        """The receipt of a call, after which the actors have processed `ahead` more updates."""
        work, budget, recourse = self.ledger.finish_call(ahead)
        change = None
        if self.centers.has_news:
            change = self.centers.settle(self.live, self.pipeline.done - ahead)
        if not (change or evicted or late):
            return _quiet_receipt(updates, work, budget, recourse)
        self.late += late
        added, removed = change or ((), ())
        return Receipt(updates, added, removed, evicted, work, budget, recourse, late)

    def _publish(self, is_new_store: bool = False) -> None:
        """Let other tasks see what the calls have done, and note any warnings."""
        if self.centers.has_news:
            self.centers.show(self.committed.updates_in_old_stores)
        arrivals = self.live.store.arrivals - self.committed.arrivals if self._symmetry else 0
        self.committed.commit(self.live.store)
        if self.ceiling.is_set:
            self._check_ceiling()
        if arrivals and not is_new_store:
            self._check_symmetry(arrivals)

    def _check_ceiling(self) -> None:
        if self.ledger.excess_work and self.warnings.is_new("budget"):
            self.warnings.note("budget", self.ceiling.explain_overrun(self.ledger))

    def _check_symmetry(self, arrivals: int) -> None:
        if self._symmetry and (warning := self._symmetry.try_newest(self.live, arrivals)):
            self.warnings.note("symmetry", warning)

    def _preload(self, plan: Plan, center_ids: list[Hashable] | None) -> Operation[None]:
        """Write a bootstrap's points to the first slots, and have the actors take them up."""
        yield from self.pipeline.builds.clear()
        self.live.store.forget_slots()
        while plan.segments:
            self._progress.report(_WRITING_SHARE * self.live.size / plan.end.size)
            self.live.preload(plan.segments.popleft())
            yield None
        yield from self._preprocess(center_ids)

    def _preprocess(self, center_ids: list[Hashable] | None) -> Operation[None]:
        given = [slot for slot in map(self.live.id_table.get, center_ids or ()) if slot is not None]
        optimizer = self._optimizer(self.options.tuning.effort if center_ids is None else 0)
        yield from optimizer.bootstrap(given, self._watch().part(_WRITING_SHARE, 1))
        self._arrivals_left = 0

    def _optimizer(self, effort: int) -> Optimizer:
        return Optimizer(self.options, self.live, self.pipeline, effort)

    def _watch(self) -> Watch:
        return Watch(self.is_cut_short, self._progress.report)

    def resume(self, clock: float, columns: Names | None, dimension: int | None) -> Iterator[None]:
        """Take over what a saved engine had settled, after its points have been bootstrapped."""
        self.warnings.discard()  # The user was told of those points when they came.
        self.admission.advance(clock, columns)
        yield from self.adopt_axes(dimension, columns)

    def adopt_axes(self, dimension: int | None, columns: Names | None) -> Iterator[None]:
        """Settle the dimension and the axes' names without a point, where they are still open."""
        self.admission.advance(self.admission.clock, self.admission.columns or columns)
        if dimension is not None and self.admission.dimension is None:
            yield from self._settle_dimension(dimension)

    def _settle_dimension(self, dimension: int, sample: Any = None) -> Iterator[None]:
        self.admission.settle_dimension(dimension)
        is_first_array = not self.live.size and suited_kind(self.options.metric, sample)
        if dimension != self.live.store.dimension or is_first_array:
            live = LivePoints(self.options, dimension, sample)
            yield from self._replace_pipeline(live)
            self._change_live(live)
        self.centers.set_dimension(dimension)

    def _change_live(self, live: LivePoints) -> None:
        self.live = live
        self._arrivals_left = 0
        self.admission.attach(live)

    def _adopt_options(self, new: NewOptions, columns: Names | None) -> Operation[None]:
        """End a `reconfigure`, whose evictions have been applied."""
        yield None
        old, (options, dimension, _) = self.options, new
        self.options = options
        former = self.admission
        self.admission = Admission(options, self.live, self.committed, self.warnings)
        self.admission.advance(former.clock, columns)
        if former.has_wall_clock:
            self.admission.follow_wall_clock()
        if dimension is not None:
            self.admission.settle_dimension(dimension)
        yield None
        self.ledger.forget_required()
        if (options.work_budget, options.time_budget) != (old.work_budget, old.time_budget):
            self.ceiling = Ceiling(options)
            self.warnings.allow_again("budget")
        if not self.live.size or needs_new_actors(old, options):
            yield from self._replace_actors()
        else:
            self._apply_ceiling(self.live.newest_point())

    def _replace_actors(self) -> Operation[None]:
        """Move the points to a new store with new actors, which start from the present centers."""
        old = self.live
        dimension = self.admission.dimension
        if self.has_actors:
            yield from self.pipeline.stop_actors()
        self.has_actors = False
        # Evictions may have changed seats in this call, so the centers are not `current`.
        center_ids = self.centers.chosen_ids(old)
        yield None
        self.centers.configure(self.options, dimension)
        sample = old.newest_point().sample if old.size else None
        live = LivePoints(self.options, dimension or _LIKELIEST_DIMENSION, sample)
        # With these in hand, the old store and its actors can be dropped in an instant.
        old_pages = [*old.all_pages(), *self.pipeline.builds.membership.nodes.all_pages()]
        yield from self._replace_pipeline(live)
        if old.size:
            yield from self._start_actors(old.newest_point())
            yield from self.pipeline.builds.clear()
            yield None
            yield from live.copy_from(old)
        # Until here, other tasks and a broken engine's `items` saw the old store.
        self.committed.change_store(old, live)
        self._change_live(live)
        yield None
        del old
        yield from free_gradually(old_pages)
        if live.size:
            yield from self._preprocess(center_ids)

    def _apply_ceiling(self, points: NewPoints) -> None:
        self.ceiling.calibrate(points.rows.shape[1], points.sample)
        self.ledger.set_limits(self.ceiling.work_budget, self.ceiling.seconds)
        self.pipeline.set_ceiling(self.ceiling.units)

    def _start_actors(self, first: NewPoints) -> Operation[None]:
        self._apply_ceiling(first)
        yield None
        yield from self._settle_dimension(first.rows.shape[1], first.sample)
        yield from self.pipeline.start_actors()
        self.has_actors = True

    def cut_short(self) -> None:
        """The caller was interrupted, so the plan in hand should optimize no further."""
        self._is_cut_short = True

    def is_cut_short(self) -> bool:
        return self._is_cut_short or self._progress.error is not None

    def explain(self, error: BaseException) -> BaseException:
        """What to raise for an operation that ended with `error`.

        A refusal leaves the engine whole. An error during a write breaks it, and so does a failure
        of the user's metric on points that were admitted.
        """
        self.warnings.discard()
        metric_failure = self.live.space.failure
        if self.health.failure is not None or not (self.committed.is_writing or metric_failure):
            return error
        self.fail(metric_failure or error)
        return error if metric_failure is None else self.health.error()

    def fail(self, cause: BaseException) -> None:
        """Break the engine, so that it refuses every later call but `items`."""
        self.health.fail(cause, metric_failed=self.live.space.failure is not None)
        self.committed.abandon_write(self.live)
