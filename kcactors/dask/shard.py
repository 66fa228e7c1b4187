"""The Dask actor that holds one shard's points on a worker."""

import traceback
from typing import Any

from kcactors.dask.errors import ActorGone, after_admission
from kcactors.dask.forwarding import ForwardedPoints
from kcactors.dask.layout import ShardLayout, shard_path
from kcactors.dask.local_engine import LocalEngine
from kcactors.dask.messages import (
    BatchPart,
    Bounds,
    Decision,
    EngineOptions,
    FinalCenters,
    OpenedShard,
    ShardReport,
)
from kcactors.dask.shard_folder import ShardFolder
from kcactors.errors import KCActorsError
from kcactors.runtime.inner import Plan
from kcactors.storage import OutcomeUnknown
from kcactors.storage.sharing import without_turns


class Shard:
    """Applies its part of each batch in two phases, `prepare` and `commit`.

    It holds a full engine, its folder if there is a state folder, the part that it last prepared
    and the report of the batch that it last committed. The client's `ActorHandle` calls it
    through `serve`, one call at a time.

    - A reply can be lost, so any method may be called again with the same arguments.
    - A part is in the folder before it is in the engine.
    - Before `open` and after `close`, calls raise `ActorGone`. So an empty actor that Dask has
      made in place of a lost one can never answer for it.
    """

    def __init__(self) -> None:
        self._open_engine: LocalEngine | None = None
        self._forwarded: ForwardedPoints | None = None
        self._folder: ShardFolder | None = None
        self._prepared: tuple[str, Plan] | None = None  # With the batch's name.
        self._committed: tuple[str, ShardReport] | None = None

    @property
    def _engine(self) -> LocalEngine:
        if self._open_engine is None:
            raise ActorGone("its actor holds no points")
        self._open_engine.raise_if_broken()
        return self._open_engine

    def serve(self, method: str, *arguments: Any) -> Any:
        """Call a method, and return its result or its error.

        An error raised through Dask is caught in a reference cycle with its traceback. That would
        keep this actor, and the lock on its folder, after its client had gone.
        """
        try:
            with without_turns():
                return getattr(self, method)(*arguments)
        except Exception as error:
            if not isinstance(error, KCActorsError):
                error.add_note(
                    f"On the worker:\n{''.join(traceback.format_tb(error.__traceback__))}"
                )
            error.__cause__ = error.__context__ = None
            return error.with_traceback(None)

    def open(
        self, layout: ShardLayout, shard: int, given: EngineOptions, state: str | None
    ) -> OpenedShard:
        """Start empty, or with the points in the shard's folder under `state`."""
        self.close()
        options = layout.shard_options(shard, given)
        if state is None:
            engine = LocalEngine.create(**options)
        else:
            self._folder, saved = ShardFolder.open(shard_path(state, shard), options)
            engine = LocalEngine.restore(saved)
        self._open_engine = engine
        self._forwarded = ForwardedPoints(engine, includes_summary=layout.shard_k is None)
        added, points, _ = self._forwarded.renew(len(engine))
        report = ShardReport(
            size=len(engine),
            dimension=engine.dimension,
            columns=engine.columns,
            added=added,
            points=points,
            removed=None,
        )
        staged = None if self._folder is None else self._folder.staged()
        return OpenedShard(report, staged, engine.options.fixed)

    def prepare(self, part: BatchPart) -> int:
        """Accept a part or refuse it, changing no point. Returns the number of its updates."""
        self._prepared = None
        # Any that are pending belong to a batch that another shard refused.
        self._engine.warnings.discard()
        plan = self._engine.plan(part)
        if self._folder is not None:
            self._folder.stage(part)
        self._prepared = part.batch, plan
        return plan.end.updates

    def commit(self, decision: Decision) -> ShardReport:
        """Apply a part that this shard prepared, on this worker or on one that was lost."""
        engine, folder, batch = self._engine, self._folder, decision.batch
        if self._committed is not None and self._committed[0] == batch:
            return self._committed[1]
        plan, centers = self._plan_of(batch), engine.centers
        try:
            if folder is not None:
                folder.commit(batch, plan)
            report = self._apply(plan, decision)
            self._prepared, self._committed = None, (batch, report)
            if folder is not None and engine.centers is not centers:
                folder.store_centers(engine.centers.chosen_ids)
        except OutcomeUnknown:
            # The engine may no longer match the file. Once closed, the shard is restored from it.
            self.close()
            raise
        return report

    @after_admission()
    def bounds(self, centers: FinalCenters) -> Bounds:
        """A lower bound on the optimum, and an upper bound on `radius`, from the summary."""
        engine = self._engine
        if not len(engine):
            return Bounds(0.0, 0.0)
        return Bounds(engine.solution().lower_bound, engine.radius_bound(centers))

    @after_admission()
    def radius(self, centers: FinalCenters) -> float:
        """The distance of this shard's farthest point from the centers."""
        return self._engine.radius(centers) if len(self._engine) else 0.0

    def close(self) -> None:
        if self._folder is not None:
            self._folder.close()
        self._open_engine = self._forwarded = self._folder = None
        self._prepared = self._committed = None

    def _plan_of(self, batch: str) -> Plan:
        if self._prepared is not None and self._prepared[0] == batch:
            return self._prepared[1]
        assert self._folder is not None, "only a shard with a folder is ever restored"
        part = self._folder.read_part(batch)
        if part.points is not None and self._engine.has_applied(part):
            part = BatchPart(batch, part.ids[:0], part.points[:0])
        return self._engine.plan(part)

    @after_admission()
    def _apply(self, plan: Plan, decision: Decision) -> ShardReport:
        engine = self._engine
        receipt = engine.commit(plan)
        assert self._forwarded is not None
        change = self._forwarded.renew(receipt.updates, decision.center_ids)
        warnings = dict(engine.warnings.pending)
        engine.warnings.take()
        return ShardReport(
            size=len(engine),
            dimension=engine.dimension,
            columns=engine.columns,
            added=change.added,
            points=change.points,
            removed=change.removed,
            work=receipt.work,
            budget=receipt.budget,
            summary_changes=receipt.summary_changes,
            warnings=warnings,
        )
