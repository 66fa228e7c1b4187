"""`certify`: copies an engine's points, and then proves a bound on them apart from the engine."""

import importlib.util
import math
from collections.abc import Iterator
from time import monotonic
from typing import Any

from kcactors.inputs.outliers import allowed_outliers
from kcactors.inputs.progress import ProgressReport
from kcactors.inputs.times import duration
from kcactors.names import NO_SOLVER
from kcactors.offline.point_set import space_of
from kcactors.offline.proof import Proof
from kcactors.records import Certificate
from kcactors.runtime import passes, queries
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.storage.sharing import in_turns

_SLICE_SECONDS = 0.05


def has_solver() -> bool:
    return importlib.util.find_spec("highspy") is not None


class Certifier:
    """One call. After `read`, it needs no engine, and any thread may `go_on`."""

    def __init__(self, seconds: Any) -> None:
        self._seconds = duration("seconds", seconds)
        self._began = monotonic()
        self._proof: Proof | None = None
        self._steps: Iterator[None] = iter(())

    def read(self, scheduler: Scheduler) -> Operation[None]:
        self._options = scheduler.options
        self._radius = yield from passes.audit(scheduler)
        self._solution = yield from queries.solution(scheduler)
        if not has_solver():
            scheduler.warnings.note("solver", UserWarning(NO_SOLVER))
        if self._radius > 0:
            points = yield from passes.points_by_age(scheduler)
            self._steps = in_turns(self._prove(points))

    def _prove(self, points: Any) -> Iterator[None]:
        options = self._options
        count = len(points)
        self._space = space_of(options.metric, points)
        del points
        fixed = options.fixed.points if options.fixed else None
        outliers = allowed_outliers(options.outliers, count) if options.outliers else 0
        self._proof = Proof(self._space, count, options.k, fixed, outliers)
        yield from self._proof.traverse()
        if has_solver():
            yield from self._proof.raise_bound(self._space.metric.from_user_units(self._radius))

    def go_on(self) -> bool:
        """Work for a short while, and say whether there is more to do, and time for it."""
        deadline = self._began + self._seconds
        pause_at = min(deadline, monotonic() + _SLICE_SECONDS)
        while monotonic() < pause_at:
            if next(self._steps, math.inf) is not None:
                return False
        return pause_at < deadline

    def report_to(self, progress: ProgressReport) -> bool:
        """Say whether it should go on."""
        progress.report((monotonic() - self._began) / self._seconds)
        return progress.error is None

    def result(self) -> Certificate:
        bound = self._solution.lower_bound
        if self._proof is not None:
            rounded_down = self._space.bound_in_user_units
            by_spacing = rounded_down(self._proof.spacing, -1) / 2
            bound = max(bound, by_spacing, rounded_down(self._proof.bound, -1))
        return Certificate(self._radius, bound, self._solution.update)
