"""Leads the actors through updates that are already in the store."""

import math
from collections.abc import Callable
from time import perf_counter

from kcactors.budget.core_costs import CoreCosts
from kcactors.budget.costs import UnitCosts
from kcactors.budget.effort import Effort
from kcactors.budget.reserves import Reserves
from kcactors.budget.sizing import Sizing
from kcactors.core.base import BaseCore, CoreAllowance
from kcactors.core.core import Core
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import NO_CEILING, Ledger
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
from kcactors.search.turns import SearchLimits
from kcactors.space.metric_space import MetricSpace
from kcactors.space.store import NEVER
from kcactors.summary.controller import TransitionController
from kcactors.summary.multiset import Summary
from kcactors.summary.point_updates import TransitionParams
from kcactors.tuning import search_gain

_EXPECTED_LAYERS = 40  # In two snapshots. The core's arrays start large enough for these.
_LEAST_CHANGES_PER_RUN = 8
_FEW_UPDATES = 4
_UPDATES_PER_RELEASE = 64  # Of deleted points' slots.


def _kind_of_core(options: Options) -> type[BaseCore]:
    if not options.outliers:
        return Core
    from kcactors.core.outliers.core import OutlierCore  # See `runtime.loading`.

    return OutlierCore


class Pipeline:
    """Sends updates round the actors in *runs*, and tells each actor its part of the budget.

    A run goes to the transition controller, and then to those that have work in it: the core, the
    levels and the search. It ends wherever one actor needs another's answer: where a layer may fall
    due, where a build or a search may finish, and between the halves of a transition. So the result
    is the same however the updates were batched. The scheduler owns it.
    """

    def __init__(
        self, options: Options, space: MetricSpace, ledger: Ledger, centers: CenterTracker
    ) -> None:
        self._options = options
        self._space = space
        self._ledger = ledger
        self._centers = centers
        self.costs = UnitCosts.of(space)
        self._core_costs = CoreCosts.of(options.all_centers, options.tuning, self.costs)
        self.done = space.store.now.update  # The last update that all actors have processed.
        # Before `_next_turn`, neither a level nor the search has work, and no slot is released.
        self._next_turn = self._next_release = 0
        self._core_state = False, True  # Whether it has a backlog, and whether it is busy.
        self._chain_state: tuple[object, ...] = ()  # What the params were made from.
        self._reserved_for: tuple[int, Sizing] | None = None  # The levels, and their sizing.
        sizing = Sizing.of(options.all_centers, 0, options.tuning, self.costs)
        rows = _EXPECTED_LAYERS * sizing.sample + 2 * sizing.tail_cap
        core = _kind_of_core(options)(options, space, self._core_costs, rows)
        self._core_log = core.meter.log
        self.core_table = core.table  # Only the adversaries look at it.
        summary = Summary(space.store, core.table.row_numbers)
        self.builds = BuildScheduler(options, space, self.costs, ledger, summary)
        controller = TransitionController(self.builds.transition, bool(options.outliers))
        self._transition_log = controller.log
        self._initial_actors = [SpawnActor(CONTROLLER, controller), SpawnActor(CORE, core)]
        self._search: SearchScheduler | None = None
        if (gain := search_gain(options.tuning)) and not options.outliers:
            from kcactors.search.searcher import Searcher  # See `runtime.loading`.

            self._search = SearchScheduler(ledger)
            searcher = Searcher(options, space, self._core_costs, self.costs.search_stride, gain)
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
        self._chain_state = ()
        self._renew_params()

    def process(self, count: int, started: float) -> Operation[None]:
        """Process the next `count` updates, which began to be written at the time `started`."""
        done = self.done
        seconds_per_write = 0.0
        stop = done + count
        if count > _FEW_UPDATES:  # They share the writing's time, though they take several runs.
            now = perf_counter()
            seconds_per_write = (now - started) / count
            started = now
        while done < stop:
            is_one_run = count == 1 or (count <= _FEW_UPDATES and stop < self._next_turn)
            reached = yield self._request if is_one_run else self._request_run(done)
            if type(reached) is RunResult:
                reached = self._note_result(reached)
            has_changed = reached >= self._next_turn and (
                yield from self._give_turns(done, reached)
            )
            now = perf_counter()
            seconds = now - started + seconds_per_write * (reached - done)
            started = now
            self._ledger.enter_run(self._transition_log, self._core_log, done, reached, seconds)
            if has_changed:  # The run was entered under the reserves that were fixed before it.
                self._renew_params()
            done = self.done = reached

    def _request_run(self, done: int) -> ApplyUpdates:
        # A build's layers must be published before the update that follows its finish.
        until = min(done + self._max_run_length, self.builds.earliest_finish)
        if self._search is not None:
            until = min(until, max(done + 1, self._search.next_stop))
        return ApplyUpdates(until, self._transition_params, *self._core_state, self._allowance)

    def _renew_request(self) -> None:
        """One message serves all single updates, until something that it says has changed."""
        self._request = ApplyUpdates(
            NEVER, self._transition_params, *self._core_state, self._allowance
        )

    def _wake_core(self) -> None:
        self._core_state = self._core_state[0], True
        self._renew_request()

    def _note_result(self, run: RunResult) -> int:
        """Take in the core's reply, and return the last update of its run."""
        if (state := (run.core_has_backlog, run.core_is_busy)) != self._core_state:
            self._core_state = state
            self._renew_request()
        if run.seat_changes:
            self._centers.note(run.seat_changes)
        if self._transition_log.has_alarm:
            self._next_turn = 0
        return run.reached

    def _give_turns(self, done: int, reached: int) -> Operation[bool]:
        """Let the levels and the search catch up with a run. Say whether the builds changed."""
        builds = self.builds
        search = self._search
        has_changed = False
        if (has_alarm := self._transition_log.has_alarm) or reached >= builds.next_event:
            has_changed = yield from builds.run_slices(done, reached, has_alarm)
        if reached >= self._next_release:
            self._space.store.allow_reuse(min(reached, builds.oldest_fixing))
            self._next_release = reached + _UPDATES_PER_RELEASE
        self._next_turn = min(builds.next_event, self._next_release)
        if search is not None:
            limits = self._search_limits
            if reached >= search.next_turn and (
                yield from search.run(done, reached, self._core_log, limits)
            ):
                self._wake_core()
            self._next_turn = min(self._next_turn, search.next_turn)
        return has_changed

    def _renew_params(self) -> None:
        """Fix what the actors are told, and the budget, for the updates to come."""
        chain = self.builds.chain
        sizing = self.builds.sizing
        per_yield = self.costs.units_per_yield
        state = chain.publications, chain.next_check, sizing, self.builds.reserve_sizing()
        if state == self._chain_state:  # An audit changes none of these.
            return
        self._chain_state = state
        levels = len(chain.layers)
        steps = sizing.max_steps(levels)
        max_changes = max(_LEAST_CHANGES_PER_RUN, int(per_yield / self._core_costs.row))
        self._transition_params = TransitionParams(
            chain.layers, chain.next_check, chain.alarms, sizing, steps, max_changes
        )
        self._max_run_length = max(1, per_yield // sizing.pace)
        sizing = state[-1]
        if (levels, sizing) != self._reserved_for:
            self._reserved_for = levels, sizing
            reserves = Reserves.of(self._options, sizing, self._core_costs, levels)
            self._ledger.set_reserves(reserves)
            ceiling = self._ledger.ceiling
            left_for_core = math.inf if ceiling == NO_CEILING else ceiling - reserves.outside_core
            self._allowance = CoreAllowance(steps, left_for_core)
            self._search_limits = SearchLimits(reserves.core, left_for_core)
        self._renew_request()

    def preprocess(
        self, centers: list[int] | None, is_cut_short: Callable[[], bool]
    ) -> Operation[None]:
        """The paper's preprocessing, on a bootstrap's points: layers, summary, centers."""
        now = self._space.store.now
        self.done = now.update
        self._space.store.allow_reuse(now.update)
        yield from self.builds.build_all(now)
        self._renew_params()
        while not (yield LoadLayers(self._transition_params, now)):
            pass
        effort = self._options.tuning.effort if centers is None else 0
        points = self._space.store.slots_used if effort else 0
        yield from self.optimize(centers or [], effort, is_cut_short, points)

    def optimize(
        self,
        centers: list[int],
        effort: int,
        is_cut_short: Callable[[], bool],
        bootstrapped: int = 0,
    ) -> Operation[None]:
        """Fill any vacant seats, first from `centers`, and improve in proportion to `effort`."""
        limits = Effort.of(effort, self._options.k, self.costs)
        units = self.costs.units_per_yield
        yield BeginOptimize(self.done, centers, limits, self._options.seed, bootstrapped)
        while (seats := (yield ContinueOptimize(units, is_cut_short()))) is None:
            pass
        self._centers.note(seats)
        self._wake_core()
        self._next_turn = 0
        if self._search is not None and effort:
            yield from self._search.rest(self.done, self._core_log.later_max_rows)
