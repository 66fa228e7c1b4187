"""Leads the actors through updates that are already in the store."""

import math
from time import perf_counter

from kcactors.budget.core_costs import CoreCosts
from kcactors.budget.costs import UnitCosts
from kcactors.budget.reserves import Reserves
from kcactors.budget.sizing import Sizing
from kcactors.core.base import CoreAllowance
from kcactors.core.core import Core
from kcactors.core.outliers.core import OutlierCore
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import NO_CEILING, Ledger, enter_run
from kcactors.runtime.builds import BuildScheduler
from kcactors.runtime.centers import CenterTracker
from kcactors.runtime.messages import (
    CONTROLLER,
    CORE,
    SEARCH,
    ApplyUpdates,
    BeginOptimize,
    ContinueOptimize,
    LoadLayers,
    Operation,
    RunResult,
    SpawnActor,
    StopActor,
)
from kcactors.runtime.searches import SearchScheduler
from kcactors.search.searcher import Searcher, SearchLimits
from kcactors.space.metrics import CUSTOM, MetricSpace
from kcactors.summary.controller import TransitionController, TransitionParams

_EXPECTED_LAYERS = 40  # In two snapshots. The core's arrays start large enough for these.
_LEAST_CHANGES_PER_RUN = 8
_EXTRA_SEARCH_STEPS = 25  # For each unit of effort, so that a small k is searched well too.


class Pipeline:
    """Sends updates round the actors in *runs*, and tells each actor its part of the budget.

    A run goes to the transition controller, on to the core, and then to each level that has a slice
    in it. It ends wherever one actor needs another's answer: where a layer may fall due, where a
    build may finish, and between the halves of a transition. So the result is the same however the
    updates were batched. The scheduler owns it.
    """

    def __init__(
        self, options: Options, space: MetricSpace, ledger: Ledger, centers: CenterTracker
    ) -> None:
        self._options, self._space, self._ledger, self._centers = options, space, ledger, centers
        self.costs = UnitCosts.of(space)
        self._core_costs = CoreCosts.of(options.all_centers, options.tuning, self.costs)
        self.builds = builds = BuildScheduler(options, space, self.costs, ledger)
        self.done = space.store.now.update  # The last update that all actors have processed.
        self._core_has_backlog, self._reusable = False, self.done
        self._reserved_for: tuple[int, Sizing] | None = None  # The levels, and their sizing.
        may_defer = options.tuning.max_swaps is not None
        controller = TransitionController(
            builds.membership, builds.chain.layers, may_defer, sends_weights=bool(options.outliers)
        )
        rows = _EXPECTED_LAYERS * builds.sizing.sample + 2 * builds.sizing.tail_cap
        core = (OutlierCore if options.outliers else Core)(options, space, self._core_costs, rows)
        self.transition = controller.transition  # Only the adversaries look at it.
        self._initial_actors = [SpawnActor(CONTROLLER, controller), SpawnActor(CORE, core)]
        self._search: SearchScheduler | None = None
        if (gain := options.tuning.search) and options.tuning.polish and not options.outliers:
            self._search = SearchScheduler(ledger)
            searcher = Searcher(options, space, self._core_costs, gain)
            self._initial_actors.append(SpawnActor(SEARCH, searcher))

    def start_actors(self) -> Operation[None]:
        while self._initial_actors:
            yield self._initial_actors.pop()
        yield from self.builds.start_due_builds(self._space.store.now)
        self._renew_params()

    def stop_actors(self) -> Operation[None]:
        yield StopActor(CONTROLLER)
        yield StopActor(CORE)
        if self._search is not None:
            yield StopActor(SEARCH)
        yield from self.builds.stop_actors()

    def renew_budget(self) -> None:
        """Share out the budget afresh, as the ceiling has changed."""
        self._reserved_for = None
        self._renew_params()

    def process(self, count: int, started: float) -> Operation[None]:
        """Process the next `count` updates, which began to be written at the time `started`."""
        builds, search, done = self.builds, self._search, self.done
        now = perf_counter() if count > 1 else started  # Several updates share the writing's time.
        stop, seconds_per_write = done + count, (now - started) / count
        while done < stop:
            until = stop
            if stop > done + 1:
                # A build's layers must be published before the update that follows its finish.
                until = min(stop, done + self._max_run_length, builds.earliest_finish)
                if search is not None:
                    until = min(until, max(done + 1, search.next_stop))
            run: RunResult = yield ApplyUpdates(
                until, self._transition_params, self._core_has_backlog, self._core_allowance
            )
            reached, self._core_has_backlog = run.reached, run.core_has_backlog
            if run.seat_changes:
                self._centers.note(run.seat_changes)
            if search is not None and reached >= search.next_turn:
                yield from search.run(done, reached, run.core_log, self._search_limits)
            builds_changed = False
            if (has_alarm := run.transition_log.has_alarm) or reached >= builds.next_event:
                builds_changed = yield from builds.run_slices(done, reached, has_alarm)
            started, now = now, perf_counter()
            seconds = now - started + seconds_per_write * (reached - done)
            enter_run(self._ledger, run.transition_log, run.core_log, done, reached, seconds)
            # The run was entered under the reserves that were fixed before it.
            if builds_changed:
                self._renew_params()
            done = self.done = reached
        reusable = done if done < builds.oldest_fixing else builds.oldest_fixing
        if reusable != self._reusable:  # It stays the same while a build runs.
            self._space.store.allow_reuse(reusable)
            self._reusable = reusable

    def _renew_params(self) -> None:
        """Fix what the actors are told, and the budget, for the updates to come."""
        chain, sizing, per_yield = self.builds.chain, self.builds.sizing, self.costs.units_per_yield
        levels = len(chain.layers)
        steps = sizing.max_steps(levels)
        max_changes = max(_LEAST_CHANGES_PER_RUN, int(per_yield / self._core_costs.row))
        self._transition_params = TransitionParams(
            chain.layers, chain.next_check, chain.alarms, sizing, steps, max_changes
        )
        self._max_run_length = max(1, per_yield // sizing.pace)
        sizing = self.builds.reserve_sizing()
        if (levels, sizing) != self._reserved_for:
            self._reserved_for = levels, sizing
            reserves = Reserves.of(self._options, sizing, self._core_costs, levels)
            self._ledger.set_reserves(reserves)
            ceiling = self._ledger.ceiling
            left_for_core = math.inf if ceiling == NO_CEILING else ceiling - reserves.outside_core
            self._core_allowance = CoreAllowance(steps, left_for_core)
            self._search_limits = SearchLimits(reserves.core, left_for_core)

    def trim_arrival_logs(self) -> None:
        """Free parts of the logs that no build or transition will read."""
        membership = self.builds.membership
        is_read = self._options.tuning.sparsify
        membership.logs.trim(membership.pool.spans_in_use() if is_read else [])

    def preprocess(self, centers: list[int] | None) -> Operation[None]:
        """The paper's preprocessing, on a bootstrap's points: layers, summary, centers."""
        now = self._space.store.now
        self.done = self._reusable = now.update
        self._space.store.allow_reuse(now.update)
        yield from self.builds.build_all(now)
        self._renew_params()
        while not (yield LoadLayers(self._transition_params, now)):
            pass
        yield from self.search(centers or [], self._options.tuning.effort if centers is None else 0)

    def search(self, centers: list[int], effort: int) -> Operation[None]:
        """Fill any vacant seats, first from `centers`, and search in proportion to `effort`."""
        steps = math.ceil(self._options.k / 2)
        if self._space.kind != CUSTOM:  # Under a user's metric, steps are too dear for extras.
            steps += _EXTRA_SEARCH_STEPS
        yield BeginOptimize(self.done, centers, effort * steps, self._options.seed)
        while (seats := (yield ContinueOptimize(self.costs.units_per_yield))) is None:
            pass
        self._centers.note(seats)
