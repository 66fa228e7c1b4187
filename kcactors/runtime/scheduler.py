"""The scheduler's state machine: takes each call that changes the engine from input to receipt.

1. Admit it, or refuse it with nothing changed. A single update is checked here, and any other call
   is turned into a plan by `Admission`.
2. Write its updates to the live points, a segment at a time.
3. Have the `Pipeline` lead the other actors through each segment.
4. Publish the new centers, and make the receipt.
"""

import functools
from collections.abc import Callable, Hashable
from time import perf_counter
from typing import Any

import attrs
import numpy as np

from kcactors.errors import NotEmpty
from kcactors.inputs.columns import Names
from kcactors.inputs.ids import plain_id
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.times import seconds
from kcactors.options import Options, needs_new_actors
from kcactors.records import Insert, Receipt, Upsert
from kcactors.runtime.accounting.ceiling import Ceiling
from kcactors.runtime.accounting.latency import LatencyHistogram, record_time
from kcactors.runtime.accounting.ledger import Ledger, finish_call
from kcactors.runtime.admission import preload
from kcactors.runtime.admission.admission import Admission
from kcactors.runtime.admission.plan import Plan, Segment
from kcactors.runtime.admission.planner import unknown_id
from kcactors.runtime.admission.proposals import Proposal, Updates
from kcactors.runtime.admission.writing import write_segment
from kcactors.runtime.centers import CenterTracker
from kcactors.runtime.committed import CommittedView
from kcactors.runtime.health import Health
from kcactors.runtime.messages import Operation
from kcactors.runtime.pipeline import Pipeline
from kcactors.space.compiled_metric import suited_kind
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import LivePoints, NewPoints
from kcactors.space.randomness import derive_seed
from kcactors.space.store import NONE
from kcactors.space.symmetry import SymmetryCheck
from kcactors.space.time_heap import earliest_slot

_LIKELIEST_DIMENSION = 2
_NO_COORDINATES = np.zeros(1)  # The row of a point of a user's metric.


@functools.lru_cache(maxsize=256)
def quiet_receipt(updates: int, work: int, budget: int, recourse: int) -> Receipt:
    """Most calls repeat an earlier one's receipt, which is quicker to find than to make."""
    return Receipt(updates, (), (), (), work, budget, recourse)


class Scheduler:
    """Owns the live points, and everything else that is not another actor's.

    Its methods return operations, which do nothing until a driver runs them. A driver runs one at
    a time. Between operations, all actors have processed every update that is in the store.
    """

    def __init__(self, options: Options) -> None:
        self.warnings = PendingWarnings()  # The driver issues them after a call.
        self.options, self.admission = options, Admission(options, self.warnings)
        self.committed, self.health = CommittedView(), Health()
        self.ledger, self.ceiling = Ledger(), Ceiling(options)
        self.call_latency, self.late = LatencyHistogram(), 0
        self.centers = CenterTracker(options, self.admission.dimension)
        self.has_actors = False  # They start with the first point, which settles the dimension.
        self._symmetry = SymmetryCheck(options.metric) if callable(options.metric) else None
        self._quick_dimension = 0  # Nonzero once single insertions of coordinates need no plan.
        # Setting up takes a millisecond. A good guess keeps that out of most first updates.
        self.live = LivePoints(options, self.admission.dimension or _LIKELIEST_DIMENSION)
        self.pipeline = self._new_pipeline(self.live)
        self.admission.reader(self.live).try_metric_on(options.fixed)

    def _new_pipeline(self, live: LivePoints) -> Pipeline:
        """Make the other actors' state machines, for a store that is new."""
        options = self.options
        if earlier := self.committed.updates:
            # The new store counts from 0 again, and must not repeat the old one's samples.
            options = attrs.evolve(options, seed=derive_seed(options.seed, earlier))
        pipeline = Pipeline(options, live.space, self.ledger, self.centers)
        live.make_room(JOURNAL_SIZE)
        return pipeline

    def insert(self, point_id: Any, point: Any, time: Any, replace: bool) -> Operation[Receipt]:
        """`insert`, or with `replace`, `upsert`. Anything unusual is left to a plan."""
        started, dimension, admission = perf_counter(), self._quick_dimension, self.admission
        row = admission.validator.simple_row(point, dimension) if dimension else None
        live, expiring, at, own = self.live, None, None, None
        if live.holds_objects and self.committed.size:
            row, own = _NO_COORDINATES, admission.checked_object(live, plain_id(point_id), point)
        if row is not None:
            point_id, expiring = point_id if type(point_id) is int else plain_id(point_id), 0
            if live.time_heap is not None:
                at = seconds(time, point_id)
                expiring = admission.quick_expiry(live, point_id, at)
            slot = live.id_table.get(point_id)
            is_fixed = (
                admission.fixed_ids is not None and admission.fixed_ids.get(point_id) is not None
            )
            is_older = at is not None and slot is not None and at < live.time_at(slot)
            if is_fixed or is_older or (slot is not None and not replace):
                expiring = None
        if row is None or expiring is None:
            update = (Upsert if replace else Insert)(point_id, point, time)
            return (yield from self.submit(Updates([update])))

        evicted: tuple[Hashable, ...] = ()
        if at is not None:
            evicted = self._expire(at, expiring)
            slot = live.id_table.get(point_id) if evicted and slot is not None else slot
        # One more point may have to go first: the id's own, or else the oldest of a full window.
        removed, is_move = evicted, slot is not None
        if is_move:
            removed += (point_id,)
        elif self.committed.size - len(evicted) == self.options.window:
            slot = live.store.oldest
            removed = evicted = (*evicted, live.id_at(slot))
        self.committed.begin_write(removed)
        if live.store.arrivals == live.store.arrival_limit:
            self._make_room()
        live.add(point_id, row, at or 0.0, is_move, own, NONE if slot is None else slot)
        yield from self.pipeline.process(1 + len(removed), started)
        receipt = self._finish_call(evicted)
        if self._symmetry:
            self._check_symmetry(1)
        return receipt

    def _expire(self, time: float, count: int) -> tuple[Hashable, ...]:
        """Begin an insertion by moving the clock to its time, and removing the earliest points."""
        live, admission = self.live, self.admission
        assert live.time_heap is not None
        evicted: tuple[Hashable, ...] = ()
        self.committed.begin_write()
        admission.advance(max(admission.clock, time), None)
        for _ in range(count):
            slot = earliest_slot(live.time_heap)
            evicted += (live.id_at(slot),)
            self.committed.begin_write(evicted)
            live.remove(slot)
        return evicted

    def delete(self, point_id: Any, missing_ok: bool) -> Operation[Receipt]:
        started = perf_counter()
        point_id = point_id if type(point_id) is int else plain_id(point_id)
        slot = self.live.id_table.get(point_id)
        if slot is not None:
            self.committed.begin_write((point_id,))
            self.live.remove(slot)
            yield from self.pipeline.process(1, started)
        elif not missing_ok:
            raise unknown_id(point_id)
        return self._finish_call()

    def submit(self, proposal: Proposal) -> Operation[Receipt]:
        """Plan a call, and carry it out."""
        plan = yield from self.admission.plan(self.live, proposal)
        return (yield from self.carry_out(plan))

    def carry_out(self, plan: Plan) -> Operation[Receipt]:
        """Apply a plan, which is used up."""
        self.pipeline.is_cut_short = False
        yield from self.apply_segments(plan)
        if plan.new_options is not None:
            yield from self._adopt_options(*plan.new_options, plan.columns)
            finish_call(self.ledger)  # The call is outside the budget, and reports no work.
        if plan.effort is not None and self.live.size:
            yield from self.pipeline.search([], plan.effort)
        return (yield from self.finish_plan(plan))

    def apply_segments(
        self, plan: Plan, after_each: Callable[[], None] | None = None
    ) -> Operation[None]:
        if plan.after != self.live.store.now.update:
            raise RuntimeError("the engine has changed since this plan was made; make it again")
        self.committed.begin_write()
        if plan.segments and not self.has_actors:
            yield from self._start_actors(plan.segments[0].points)
        self.admission.advance(plan.clock, plan.columns)
        while plan.segments:
            started, segment = perf_counter(), plan.segments.popleft()
            self._write(segment)
            try:
                yield from self.pipeline.process(len(segment.ids), started)
            except BaseException:
                # If the metric failed, `items()` must still show the whole batch.
                while plan.segments:
                    self._write(plan.segments.popleft())
                raise
            if after_each is not None:
                after_each()

    def finish_plan(self, plan: Plan) -> Operation[Receipt]:
        arrivals = 0 if plan.new_options else self.live.store.arrivals - self.committed.arrivals
        receipt = self._finish_call(tuple(plan.evicted), plan.late)
        self._check_symmetry(arrivals)
        yield from self.committed.forget_removals()
        return receipt

    def bootstrap(
        self, ids: Any, points: Any, centers: Any, times: Any, is_restoring: bool = False
    ) -> Operation[Receipt]:
        if size := self.committed.size:
            raise NotEmpty(f"bootstrap needs an empty engine, not {size} points; insert_many")
        reader = self.admission.reader(self.live)
        pieces = reader.insertions(ids, points, times, piece_items=preload.PIECE_ITEMS)
        clock = self.admission.clock
        load = yield from preload.plan_preload(self.options, clock, pieces, centers, is_restoring)
        if load.pieces:
            self.committed.begin_write()
            if not self.has_actors:
                yield from self._start_actors(load.pieces[0])
            self.pipeline.is_cut_short = False
            yield from self.pipeline.builds.clear()
            self.live.store.forget_slots()
            while load.pieces:
                self.live.preload(load.pieces.popleft())
                yield None
            self.live.adopt_ids(load.id_table)
            yield from self.pipeline.preprocess(load.centers)
        self.admission.advance(load.clock, reader.columns)
        receipt = self._finish_call(tuple(load.evicted), load.late)
        self._check_symmetry(self.committed.size)
        return receipt

    def resume(self, clock: float, columns: Names | None, dimension: int | None) -> None:
        """Take over what a saved engine had settled, after its points have been bootstrapped."""
        self.warnings.discard()  # The user was told of those points when they came.
        self.admission.advance(clock, columns)
        self.adopt_axes(dimension, columns)

    def adopt_axes(self, dimension: int | None, columns: Names | None) -> None:
        """Settle the dimension and the axes' names without a point, where they are still open."""
        self.admission.advance(self.admission.clock, self.admission.columns or columns)
        if dimension is not None and self.admission.dimension is None:
            self._settle_dimension(dimension)

    def _settle_dimension(self, dimension: int, sample: Any = None) -> None:
        self.admission.settle_dimension(dimension)
        is_first_array = not self.live.size and suited_kind(self.options.metric, sample)
        if dimension != self.live.store.dimension or is_first_array:
            self.live = LivePoints(self.options, dimension, sample)
            self.pipeline = self._new_pipeline(self.live)
        self.centers.set_dimension(dimension)

    def _adopt_options(
        self, options: Options, dimension: int | None, columns: Names | None
    ) -> Operation[None]:
        """End a `reconfigure`, whose evictions have been applied."""
        old, clock = self.options, self.admission.clock
        self.options, self.admission = options, Admission(options, self.warnings)
        self.admission.advance(clock, columns)
        if dimension is not None:
            self.admission.settle_dimension(dimension)
        self.ledger.forget_required()
        if (options.work_budget, options.time_budget) != (old.work_budget, old.time_budget):
            self.ceiling = Ceiling(options)
            self.warnings.allow_again("budget")
        if not self.live.size or needs_new_actors(old, options):
            yield from self._replace_actors()
        else:
            self._apply_ceiling(self.live.newest_point())
            self.pipeline.renew_budget()

    def _replace_actors(self) -> Operation[None]:
        """Move the points to a new store with new actors, which start from the present centers."""
        old, options, dimension = self.live, self.options, self.admission.dimension
        if self.has_actors:
            yield from self.pipeline.stop_actors()
        self.has_actors, self._quick_dimension = False, 0
        # Evictions may have changed seats in this call, so the centers are not `current`.
        center_ids = self.centers.chosen_ids(old)
        self.centers.configure(options, dimension)
        sample = old.newest_point().sample if old.size else None
        live = LivePoints(options, dimension or _LIKELIEST_DIMENSION, sample)
        self.pipeline = self._new_pipeline(live)
        if old.size:
            yield from self._start_actors(old.newest_point())
            yield from self.pipeline.builds.clear()
            yield from live.copy_from(old)
        # Until here, other tasks and a broken engine's `items` saw the old store.
        self.committed.change_store(old, live)
        self.live = live
        if live.size:
            slots = map(live.id_table.get, center_ids)
            yield from self.pipeline.preprocess([slot for slot in slots if slot is not None])

    def _apply_ceiling(self, points: NewPoints) -> None:
        self.ceiling.calibrate(points.rows.shape[1], points.sample)
        self.ledger.set_limits(self.ceiling.units, self.ceiling.seconds)

    def _start_actors(self, first: NewPoints) -> Operation[None]:
        dimension = first.rows.shape[1]
        self._apply_ceiling(first)
        self._settle_dimension(dimension, first.sample)
        yield from self.pipeline.start_actors()
        self.has_actors = True
        if not self.live.holds_objects:
            self._quick_dimension = dimension

    def _write(self, segment: Segment) -> None:
        live = self.live
        if live.store.arrivals + len(segment.ids) > live.store.arrival_limit:
            self._make_room()
        self.committed.note_removals(live, segment)
        write_segment(live, segment)

    def _make_room(self) -> None:
        self.pipeline.trim_arrival_log()
        self.live.make_room(JOURNAL_SIZE)

    def _finish_call(self, evicted: tuple[Hashable, ...] = (), late: int = 0) -> Receipt:
        change = None
        if self.centers.pending:
            change = self.centers.settle(self.live)
            self.centers.show(self.committed.updates_in_old_stores + self.pipeline.done)
        work, budget, recourse = finish_call(self.ledger)
        updates = self.committed.commit(self.live)
        if self.ceiling.is_set:
            self._check_ceiling()
        if not (change or evicted or late):
            return quiet_receipt(updates, work, budget, recourse)
        self.late += late
        added, removed = change or ((), ())
        return Receipt(updates, added, removed, evicted, work, budget, recourse, late)

    def _check_ceiling(self) -> None:
        if self.ledger.max_required > self.ceiling.units and self.warnings.is_new("budget"):
            self.warnings.note("budget", self.ceiling.too_low(self.ledger.max_required))

    def _check_symmetry(self, arrivals: int) -> None:
        if self._symmetry and (warning := self._symmetry.try_newest(self.live, arrivals)):
            self.warnings.note("symmetry", warning)

    def time_call(self, started: float) -> None:
        """Record the latency of a call that made budgeted updates, queueing included."""
        record_time(self.call_latency, perf_counter() - started)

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
