"""The actor on a worker: a full engine that applies its part of a batch in two phases.

A reply can be lost on its way, so every method may be called again with the same arguments.
"""

import traceback
from typing import Any

from kcactors.dask.errors import ActorGone, admitted, broken
from kcactors.dask.journal import Journal
from kcactors.dask.layout import Layout, shard_folder
from kcactors.dask.messages import Bounds, Opening, Part, Probe, Report
from kcactors.errors import KCActorsError
from kcactors.options import MetricOption
from kcactors.runtime import staging
from kcactors.runtime.batches import Reader
from kcactors.runtime.direct import KCenter
from kcactors.runtime.messages import CONTROLLER, Message, Operation
from kcactors.runtime.rehearsal import Plan, Rehearsal
from kcactors.summary.transition import Controller

_AUDIT_COORDINATES = 1 << 17
# Relative. Between antipodes, an angle keeps only half the digits of its chord.
_ROUNDING = 1e-7


class Shard:
    """It is of no use until `open`, so that an actor that Dask made afresh cannot answer."""

    def __init__(self) -> None:
        self._opened: KCenter | None = None
        self._journal: Journal | None = None
        self._prepared: tuple[Part, Plan] | None = None
        self._committed: tuple[str, Report] | None = None

    @property
    def _model(self) -> KCenter:
        if self._opened is None:
            raise ActorGone("its actor holds no points")
        if self._opened._scheduler.failure is not None:
            raise broken(self._opened._scheduler.breakage())
        return self._opened

    def serve(self, method: str, *arguments: Any) -> Any:
        """Call a method, and return its result or its error.

        An error raised through Dask is caught in a reference cycle with its traceback. That would
        keep this actor, and the lock on its folder, after its client had gone.
        """
        try:
            return getattr(self, method)(*arguments)
        except Exception as error:
            if not isinstance(error, KCActorsError):
                error.add_note(
                    f"On the worker:\n{''.join(traceback.format_tb(error.__traceback__))}"
                )
            error.__cause__ = error.__context__ = None
            return error.with_traceback(None)

    def open(self, layout: Layout, shard: int, metric: MetricOption, state: str | None) -> Opening:
        self.close()
        options = layout.shard_options(shard, metric)
        if state is None:
            model = KCenter(**options)
        else:
            self._journal, saved = Journal.open(shard_folder(state, shard), options)
            model = KCenter._from_snapshot(saved)
        self._opened, centers = model, model.solution()
        dimension = model._scheduler.reader().dimension
        report = Report(len(model), dimension, centers.ids, centers.points, None)
        return Opening(report, None if self._journal is None else self._journal.staged())

    def prepare(self, part: Part) -> int:
        """Accept a part or refuse it, changing no point. Returns the number of its updates."""
        self._prepared = None
        plan = self._rehearse(part)
        if self._journal is not None:
            self._journal.stage(part)
        self._prepared = part, plan
        return sum(len(steps.ids) for steps in plan.steps)

    def commit(self, batch: str) -> Report:
        """Apply a part that this shard prepared, on this worker or on one that was lost."""
        model, journal = self._model, self._journal
        if self._committed is not None and self._committed[0] == batch:
            return self._committed[1]
        scheduler = model._scheduler
        if self._prepared is not None and self._prepared[0].batch == batch:
            plan = self._prepared[1]
        else:
            assert journal is not None, "without a journal, a batch outlives no actor"
            plan = self._rehearse(self._unapplied(journal.read_part(batch)))
        if journal is not None:
            journal.commit(batch, plan)
        before = scheduler.centers
        with admitted():
            (receipt,) = model._call(staging.commit(scheduler, [plan]))
        change = scheduler.centers.since(before)
        report = Report(
            len(model),
            scheduler.reader().dimension,
            change.added,
            change.points,
            change.removed,
            receipt.work,
            receipt.budget,
            receipt.summary_changes,
        )
        self._prepared, self._committed = None, (batch, report)
        if journal is not None and (change.added or change.removed):
            journal.store_centers(scheduler.centers.ids)
        return report

    @admitted()
    def bounds(self, probe: Probe) -> Bounds:
        """A lower bound on the optimum, and from the summary, an upper one on `radius`."""
        model = self._model
        if not len(model):
            return Bounds(0.0, 0.0)
        population = model._scheduler.population
        slots, reaches, _ = model._call(_cover())
        distances = self._ruler(probe).assign(population.points_at(slots)).distances
        space, widest = population.space, float(reaches.max())
        rounding = space.report_bound(widest, +1) - space.report(widest)
        upper = (distances + space.report(reaches)).max() * (1 + _ROUNDING) + rounding
        return Bounds(model.solution().lower_bound, float(upper))

    @admitted()
    def radius(self, probe: Probe) -> float:
        """How far the farthest point is from the probe's centers."""
        if not len(self._model):
            return 0.0
        population, ruler = self._model._scheduler.population, self._ruler(probe)
        pieces = population.by_age(max(1, _AUDIT_COORDINATES // population.store.dimension))
        return max(float(ruler.assign(population.points_at(at)).distances.max()) for at in pieces)

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()
        self._opened = self._journal = self._prepared = self._committed = None

    def _rehearse(self, part: Part) -> Plan:
        def propose(rehearsal: Rehearsal, reader: Reader) -> Operation[Plan]:
            if part.points is None:
                return rehearsal.plan(reader.deletions(part.ids, part.missing_ok))
            return rehearsal.plan(reader.insertions(part.ids, part.points, None))

        (verdict,) = self._model._call(staging.prepare(self._model._scheduler, [propose]))
        if isinstance(verdict, Exception):
            raise verdict
        return verdict

    def _unapplied(self, part: Part) -> Part:
        """The journal commits a part whole, so one id tells whether that has happened."""
        if part.points is not None and part.ids[0] in self._model:
            return Part(part.batch, part.ids[:0], part.points[:0])
        return part

    def _ruler(self, probe: Probe) -> KCenter:
        """An engine of just the probe's centers: it measures exactly as every other one does."""
        numbers = range(len(probe.points))
        ruler = KCenter(len(numbers), metric=self._model._scheduler.options.metric, seed=0)
        ruler.bootstrap(numbers, probe.points, numbers)
        return ruler


def _cover() -> Operation[Any]:
    return (yield Message(CONTROLLER, Controller.cover))
