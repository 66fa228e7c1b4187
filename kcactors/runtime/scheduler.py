"""The scheduler's state machine: admits each call whole or not at all, and writes the store."""

import math
from collections.abc import Callable, Hashable, Iterable
from time import perf_counter
from typing import Any

import attrs
import numpy as np

from kcactors import checks
from kcactors.columns import Names
from kcactors.errors import BudgetWarning, EngineBroken, MetricError, NotEmpty
from kcactors.options import Options
from kcactors.records import Delete, Insert, Receipt, Upsert, Work
from kcactors.runtime import budget, preload
from kcactors.runtime.batches import Payload, Piece, Reader
from kcactors.runtime.centers import Center, Centers
from kcactors.runtime.latency import Histogram, record_time
from kcactors.runtime.ledger import Ledger
from kcactors.runtime.messages import Operation
from kcactors.runtime.pipeline import Pipeline
from kcactors.runtime.rehearsal import Plan, Rehearsal, Steps, duplicate, unknown
from kcactors.space.ids import IdIndex, plain_id
from kcactors.space.intake import Intake
from kcactors.space.metrics import CUSTOM
from kcactors.space.population import Population
from kcactors.space.store import ALIVE, JOURNAL, NONE, born
from kcactors.space.symmetry import SymmetryCheck
from kcactors.times import seconds

_SYMMETRY_PAIRS_PER_CALL = 16


class Scheduler:
    def __init__(self, options: Options) -> None:
        self.options, self.intake = options, Intake(options)
        self.is_open = False  # Until a point has settled the dimension.
        self.ledger, self.call_latency = Ledger(), Histogram()
        self.ledger.ceiling = min(options.work_budget or ALIVE, ALIVE)
        self.ledger.time_budget = options.time_budget or math.inf
        self.unit_seconds: float | None = None
        self.clock, self.late = -math.inf, 0
        self.columns: Names | None = None  # The axes' names, once a frame has given them.
        self.warnings = self.intake.warnings  # For the driver to issue after the call.
        self._symmetry = SymmetryCheck(options.metric) if callable(options.metric) else None
        self.failure: BaseException | None = None
        # As of the last completed call.
        self.size = self.updates = self._arrivals = 0
        self.centers = Centers(0, (), self._no_points(self.intake.first_dimension or 0))
        # The call under way.
        self._is_writing = False
        self._leaving: tuple[Hashable, ...] = ()
        self._many_leaving: IdIndex | None = None
        self._seats: list[Center | None] = [None] * options.k
        self._plain_dimension = 0  # Nonzero where single updates need no rehearsal.
        self._has_ceiling = options.work_budget is not None or options.time_budget is not None
        # Setting up takes a millisecond. Guessing the plane keeps that out of most first updates.
        self._set_up(self.intake.first_dimension or 2)

    def _set_up(self, dimension: int) -> None:
        self.population = Population(self.options, dimension)
        self.pipeline = Pipeline(self.options, self.population.space, self.ledger)
        self.population.make_room(JOURNAL)

    def __contains__(self, point_id: Any) -> bool:
        slot = self.population.index.get(point_id)
        if not self._is_writing:
            return slot is not None
        if slot is not None and born(self.population.store, slot) < self._arrivals:
            return True
        many = self._many_leaving
        return point_id in self._leaving or (many is not None and many.get(point_id) is not None)

    def work_done(self) -> Work:
        totals = self.ledger
        return Work(
            totals.scheduler_total, totals.level_total, totals.transition_total, totals.core_total
        )

    def time_call(self, started: float) -> None:
        record_time(self.call_latency, perf_counter() - started)

    def insert(self, point_id: Any, point: Any, time: Any, replace: bool) -> Operation[Receipt]:
        started, dimension = perf_counter(), self._plain_dimension
        row = self.intake.plain_row(point, dimension) if dimension else None
        if row is None:
            return (yield from self.apply([(Upsert if replace else Insert)(point_id, point, time)]))
        population, point_id = self.population, plain_id(point_id)
        store = population.store
        evicted: tuple[Hashable, ...] = ()
        slot = population.index.get(point_id)
        if slot is not None:
            if not replace:
                raise duplicate(point_id)
            self._leaving = (point_id,)
        elif self.size == self.options.window:
            slot = store.oldest
            self._leaving = evicted = (population.ids[slot],)
        self._is_writing = True
        if slot is not None:
            population.remove(slot)
        if store.arrivals == store.room:
            self._make_room()
        population.add(point_id, row, 0)
        yield from self.pipeline.run(1 + len(self._leaving), started)
        return self._complete(evicted)

    def delete(self, point_id: Any, missing_ok: bool) -> Operation[Receipt]:
        started, point_id = perf_counter(), plain_id(point_id)
        slot = self.population.index.get(point_id)
        if slot is None:
            if missing_ok:
                return self._complete(())
            raise unknown(point_id)
        self._is_writing, self._leaving = True, (point_id,)
        self.population.remove(slot)
        yield from self.pipeline.run(1, started)
        return self._complete(())

    def insert_many(self, ids: Any, points: Any, times: Any) -> Operation[Receipt]:
        return self._batch(lambda reader: reader.insertions(ids, points, times))

    def delete_many(self, ids: Any, missing_ok: bool) -> Operation[Receipt]:
        return self._batch(lambda reader: reader.deletions(ids, missing_ok))

    def apply(self, updates: Iterable[Insert | Upsert | Delete]) -> Operation[Receipt]:
        return self._batch(lambda reader: reader.updates(updates))

    def _batch(self, read: Callable[[Reader], Iterable[Piece]]) -> Operation[Receipt]:
        rehearsal = self.rehearsal()
        plan = yield from rehearsal.plan(read(self.reader()))
        yield from rehearsal.dissolve()
        return (yield from self.perform(plan))

    def expire(self, now: Any, limit: int | None) -> Operation[Receipt]:
        self._require_clock("expire")
        limit = None if limit is None else checks.whole("limit", limit, 0)
        plan = yield from self.rehearsal().expiry(seconds(now), limit)
        return (yield from self.perform(plan))

    def rewind(self, now: Any) -> Operation[Receipt]:
        self._require_clock("rewind")
        rehearsal = self.rehearsal()
        plan = yield from rehearsal.rewind(seconds(now))
        yield from rehearsal.dissolve()
        return (yield from self.perform(plan))

    def _require_clock(self, call: str) -> None:
        if self.options.max_age is None:
            raise ValueError(f"{call}() needs a time window; make the engine with max_age=SECONDS")

    def reader(self) -> Reader:
        return Reader(self.intake, self.population if self.is_open else None, self.columns)

    def rehearsal(self) -> Rehearsal:
        return Rehearsal(self.options, self.population, self.clock)

    def perform(self, plan: Plan) -> Operation[Receipt]:
        """Carry out a rehearsed plan. Its steps are used up."""
        if plan.after != self.updates:
            raise RuntimeError("the engine has changed since this plan was made; make it again")
        self._is_writing, arrivals = True, self._arrivals
        if plan.steps and not self.is_open:
            yield from self._open(plan.steps[0].payload)
        self.clock, self.columns = plan.clock, self.columns or plan.columns
        leaving = self._many_leaving = IdIndex()
        while plan.steps:
            started, steps = perf_counter(), plan.steps.popleft()
            self._write(steps, leaving)
            try:
                yield from self.pipeline.run(len(steps.ids), started)
            except BaseException:
                # If the metric failed, `items()` must still show the whole batch.
                while plan.steps:
                    self._write(plan.steps.popleft(), leaving)
                raise
        receipt = self._complete(tuple(plan.evicted), plan.late)
        self._many_leaving = None
        self._try_symmetry(self._arrivals - arrivals)
        yield from leaving.dissolve()
        return receipt

    def _write(self, steps: Steps, leaving: IdIndex) -> None:
        population, (rows, objects, times) = self.population, steps.payload
        if population.store.arrivals + len(steps.ids) > population.store.room:
            self._make_room()
        for point_id, row in zip(steps.ids, steps.rows, strict=True):
            if row < 0:
                slot = population.index.get(point_id)
                assert slot is not None
                if population.remove(slot) < self._arrivals:
                    leaving.add(point_id, 0)
                continue
            population.add(point_id, rows, row, objects, times)

    def _try_symmetry(self, arrivals: int) -> None:
        """Measure some of a call's new points against their predecessors, both ways round."""
        check, store = self._symmetry, self.population.store
        if check is None or not check.pairs_left:
            return
        objects, slot = self.population.space.objects, store.newest
        for _ in range(min(arrivals, self.size - 1, _SYMMETRY_PAIRS_PER_CALL, check.pairs_left)):
            older = store.points[slot].older
            if (warning := check.try_pair(objects[slot], objects[older])) is not None:
                self.warnings.note("symmetry", warning)
                return
            slot = older

    def _make_room(self) -> None:
        store = self.population.store
        if store.arrivals + JOURNAL > store.arrival_log.capacity:
            self.pipeline.trim_log()
        self.population.make_room(JOURNAL)

    def bootstrap(
        self, ids: Any, points: Any, centers: Any, times: Any, is_restoring: bool = False
    ) -> Operation[Receipt]:
        if self.size:
            raise NotEmpty(f"bootstrap needs an empty engine, not {self.size} points; insert_many")
        reader = self.reader()
        pieces = reader.insertions(ids, points, times, preload.PIECE)
        # Saved points were admitted once, and those that are overdue are still live.
        rules = attrs.evolve(self.options, max_age=None) if is_restoring else self.options
        load = yield from preload.check_preload(rules, self.clock, pieces, centers)
        if load.index.size:
            self._is_writing = True
            if not self.is_open:
                yield from self._open(load.payloads[0])
            yield from self.pipeline.clear()
            yield from load.write(self.population)
            yield from self.pipeline.preprocess(load.centers)
        self.clock, self.columns = load.clock, reader.columns
        receipt = self._complete(tuple(load.evicted), load.late)
        self._try_symmetry(self.size)
        return receipt

    def optimize(self, effort: int | None) -> Operation[Receipt]:
        if effort is None:
            effort = self.options.tuning.effort or 20
        effort = checks.whole("effort", effort, 0)
        if self.size:
            self._is_writing = True
            yield from self.pipeline.search(None, effort)
        return self._complete(())

    def _open(self, first: Payload) -> Operation[None]:
        options, dimension = self.options, first.rows.shape[1]
        if options.time_budget is not None:
            point = first.objects[0] if first.objects else None
            self.unit_seconds = budget.unit_seconds(options, dimension, point)
            units = budget.units_in(options.time_budget, self.unit_seconds)
            self.ledger.ceiling = min(self.ledger.ceiling, units)
        if dimension != self.population.store.dimension:
            self._set_up(dimension)
        yield from self.pipeline.open()
        self.is_open, self.centers = True, Centers(0, (), self._no_points(dimension))
        if options.max_age is None and self.intake.kind != CUSTOM:
            self._plain_dimension = dimension

    def _no_points(self, dimension: int) -> Any:
        return () if self.intake.kind == CUSTOM else np.zeros((0, dimension), self.options.dtype)

    def _complete(self, evicted: tuple[Hashable, ...], late: int = 0) -> Receipt:
        ledger, pipeline = self.ledger, self.pipeline
        added, removed = self._reseat() if pipeline.moved else ((), ())
        updates = pipeline.done - self.updates
        receipt = Receipt(
            updates, added, removed, evicted, ledger.work, ledger.budget, ledger.recourse, late
        )
        self.late += late
        ledger.work = ledger.budget = ledger.recourse = 0
        self.size, self.updates = self.population.index.size, pipeline.done
        self._arrivals = self.population.store.arrivals
        self._is_writing, self._leaving = False, ()
        if self._has_ceiling and ledger.required > ledger.ceiling:
            self._warn()
        return receipt

    def _reseat(self) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
        """Name the seats that changed, and return the ids that came and went."""
        population, pipeline, seats = self.population, self.pipeline, self._seats
        came: dict[int, Hashable] = {}
        went: dict[int, Hashable] = {}
        for seat in sorted(pipeline.moved):
            if (old := seats[seat]) is not None:
                went[old.arrival] = old.id
            slot, seats[seat] = pipeline.seats[seat], None
            if slot != NONE:
                arrival, point_id = born(population.store, slot), population.ids[slot]
                point = population.points_at(np.array([slot], np.int64))[0]
                seats[seat], came[arrival] = Center(arrival, point_id, slot, point), point_id
        pipeline.moved.clear()
        self.centers = Centers(pipeline.done, tuple(filter(None, seats)), self.centers.no_points)
        return (
            tuple(point_id for arrival, point_id in came.items() if arrival not in went),
            tuple(point_id for arrival, point_id in went.items() if arrival not in came),
        )

    def _warn(self) -> None:
        if not self.warnings.is_new("budget"):
            return
        needed = self.ledger.required
        remedy = f"work_budget={needed}"
        if self.unit_seconds is not None:
            remedy += f" or time_budget={budget.seconds_for(needed, self.unit_seconds) * 1.01:.3g}"
        warning = BudgetWarning(
            f"the guarantees need up to {needed} units per update at the present size, more than "
            f"the ceiling of {self.ledger.ceiling}; that work is still done. "
            f"The least ceiling for this size is {remedy}"
        )
        self.warnings.note("budget", warning)

    def explain(self, error: BaseException) -> BaseException:
        """What to raise for a call that ended with `error`. A refusal leaves the engine whole."""
        self.warnings.discard()
        metric_failure = self.population.space.failure
        if self.failure is not None or not (self._is_writing or metric_failure):
            return error
        self.fail(metric_failure or error)
        return error if metric_failure is None else self.breakage()

    def fail(self, cause: BaseException) -> None:
        """Refuse every later call but `items`."""
        self.failure = self.failure or cause
        self._is_writing, self.size = False, self.population.index.size

    def breakage(self) -> EngineBroken:
        remedy = "recover the points with items(), and bootstrap a new engine"
        if self.population.space.failure is not None:
            error: EngineBroken = MetricError(f"the metric failed ({self.failure!r}); {remedy}")
        else:
            error = EngineBroken(f"an update was cut short by {self.failure!r}; {remedy}")
        error.__cause__ = self.failure
        return error
