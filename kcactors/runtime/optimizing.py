"""How `bootstrap` and `optimize` come by their centers. Both judge by the true radius."""

import numpy as np

from kcactors.budget.effort import NO_EFFORT, Effort, Watch
from kcactors.native import Ints
from kcactors.offline.refinement import Refinement
from kcactors.offline.slots import NO_SLOTS
from kcactors.options import Options
from kcactors.runtime.messages import Operation
from kcactors.runtime.pipeline import Pipeline
from kcactors.space.live_points import LivePoints
from kcactors.space.randomness import derive_seed

_PIECE_SLOTS = 4096


class Optimizer:
    """For one call. The scheduler searches all the points itself, and the core seats the result.

    There are two exceptions. Under `outliers` the core's trials search the summary, and a tuning
    that keeps no other centers has only the summary searched.
    """

    def __init__(self, options: Options, live: LivePoints, pipeline: Pipeline, effort: int) -> None:
        self._options = options
        self._live = live
        self._pipeline = pipeline
        self._seed = derive_seed(options.seed, "optimize", live.store.now.update)
        self._searches_all = options.tuning.keep_centers and not options.outliers
        self._effort = Effort.of(effort, options.k, pipeline.costs, live.size * self._searches_all)

    def bootstrap(self, given: list[int], watch: Watch) -> Operation[None]:
        """Have the actors take up the points, which are in the first slots."""
        pipeline = self._pipeline
        if not self._effort.steps:
            yield from pipeline.preprocess(given, NO_EFFORT, watch)
        elif self._searches_all:
            with self._live.space.temporary_blocks():
                best = yield from self._refine(
                    (yield from self._all()), NO_SLOTS, watch.part(0, 0.5)
                )
            yield from pipeline.preprocess(best.tolist(), self._effort, watch.part(0.5, 1))
        else:
            yield from pipeline.preprocess([], NO_EFFORT, watch.part(0, 0.5))
            yield from self.optimize(watch.part(0.5, 1), is_first=True)

    def optimize(self, watch: Watch, is_first: bool = False) -> Operation[None]:
        pipeline = self._pipeline
        if not self._effort.steps:
            return
        present = self._present()
        with self._live.space.temporary_blocks():
            everyone = yield from self._all()
            if self._searches_all:
                best = yield from self._refine(everyone, present, watch.part(0, 0.95))
            else:
                rivals = [present, (yield from self._search_summary(present, watch))]
                if is_first and self._options.outliers:
                    yield from everyone.traverse(NO_SLOTS, watch.part(1, 1))
                    rivals.append(everyone.centers)
                best = yield from self._best_of(everyone, rivals)
        effort = NO_EFFORT if self._options.outliers else self._effort
        if set(best.tolist()) != set(self._present().tolist()):
            yield from pipeline.seat(best.tolist(), effort, watch.part(1, 1))

    def _search_summary(self, present: Ints, watch: Watch) -> Operation[Ints]:
        if self._options.outliers:
            yield from self._pipeline.seat([], self._effort, watch)
            return self._present()
        table = self._pipeline.core_table
        rows = table.slots[table.first_chosen : table.size].astype(np.int64)
        return (yield from self._refine(self._refinement(rows), present, watch))

    def _present(self) -> Ints:
        table = self._pipeline.core_table
        rows = table.centers[table.first_chosen :]
        return table.slots[rows[rows >= 0]].astype(np.int64)

    def _refinement(self, slots: Ints) -> Refinement:
        options = self._options
        fixed = options.fixed.points if options.fixed else None
        pause = self._pipeline.allowance.hold_units
        return Refinement(self._live.space, slots, options.k, fixed, pause)

    def _all(self) -> Operation[Refinement]:
        slots = np.empty(self._live.size, np.int64)
        for number, some in enumerate(self._live.by_age(_PIECE_SLOTS)):
            slots[number * _PIECE_SLOTS :][: len(some)] = some
            yield None
        refinement = self._refinement(slots)
        yield None
        return refinement

    def _refine(self, refinement: Refinement, given: Ints, watch: Watch) -> Operation[Ints]:
        yield from refinement.traverse(given, watch.part(0, 0.2))
        yield from refinement.improve(self._effort, self._seed, watch.part(0.2, 1))
        return refinement.centers

    def _best_of(self, everyone: Refinement, rivals: list[Ints]) -> Operation[Ints]:
        """Of equals, the first."""
        radii = []
        for centers in rivals:
            radii.append((yield from everyone.radius_of(centers, self._options.outliers)))
        return rivals[int(np.argmin(radii))]
