"""Leads the actors through updates that are already in the store.

A *run* of updates goes round the actors together. It ends when a layer may fall due, when a build
or a search may finish, and between the halves of a transition. An actor also stops after a quarter
of the ceiling's work, so that the host's tasks get a turn. Slices run on the loop's own thread,
since handing one to another and back takes about as long as the slice.
"""

from collections.abc import Iterator
from time import perf_counter

from kcactors.budget.allowance import Allowance
from kcactors.budget.core_costs import CoreCosts
from kcactors.budget.costs import UnitCosts
from kcactors.budget.effort import NO_EFFORT, Effort, Watch
from kcactors.budget.reserves import ReserveTable
from kcactors.budget.sizing import Sizing
from kcactors.core.base import BaseCore
from kcactors.core.core import Core
from kcactors.core.table import DistanceTable
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import Ledger
from kcactors.runtime.builds import BuildScheduler
from kcactors.runtime.centers import CenterTracker
from kcactors.runtime.messages import (
    CONTROLLER,
    CORE,
    SEARCH,
    ApplyChanges,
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
from kcactors.runtime.upkeep import USUAL_WAIT, Upkeep
from kcactors.space.changes import SummaryChanges
from kcactors.space.live_points import LivePoints
from kcactors.space.store import NEVER
from kcactors.summary.controller import TransitionController
from kcactors.summary.multiset import Summary
from kcactors.tuning import search_gain

_EXPECTED_LAYERS = 40  # In two snapshots. The core's arrays start large enough for these.
_FEW_UPDATES = 4
_BUILDING_SHARE = 0.8  # Of the time that preprocessing takes.


def _kind_of_core(options: Options) -> type[BaseCore]:
    if not options.outliers:
        return Core
    from kcactors.core.outliers.core import OutlierCore  # See `runtime.loading`.

    return OutlierCore


class Pipeline:
    """Sends updates round the actors in *runs*, each with the allowance of its updates.

    A run goes to the transition controller, and then to those that have work in it: the core, the
    levels and the search. It ends wherever one actor needs another's answer: where a layer may fall
    due, where a build or a search may finish, and between the halves of a transition. So the result
    is the same however the updates were batched. The scheduler owns it.
    """

    def __init__(
        self, options: Options, live: LivePoints, ledger: Ledger, centers: CenterTracker
    ) -> None:
        """It is ready once `set_up` has run."""
        self._options = options
        self._live = live
        self._space = live.space
        self._ledger = ledger
        self._centers = centers
        self.costs = UnitCosts.of(live.space)
        core_costs = CoreCosts.of(options.all_centers, options.tuning, self.costs)
        self.allowance = Allowance(self.costs, core_costs, options.max_age is not None)
        self.done = live.store.now.update  # The last update that all actors have processed.
        # Before `_next_turn`, neither a level nor the search has work, and no upkeep is due.
        self._next_turn = 0
        self._next_upkeep = USUAL_WAIT
        self._core_state = False, True  # Whether it has a backlog, and whether it is busy.
        self._renew_request()

    def set_up(self) -> Iterator[None]:
        """Make the actors' state machines. That takes a millisecond or two, so it pauses."""
        options = self._options
        space = self._space
        allowance = self.allowance
        sizing = Sizing(options.all_centers, 0, options.tuning, self.costs)
        rows = _EXPECTED_LAYERS * sizing.sample + 2 * sizing.tail_cap
        yield
        # It is the core's, and is read only between runs.
        self.core_table = DistanceTable(options, space, allowance.core_costs, rows)
        yield
        core = _kind_of_core(options)(options, self.core_table, allowance)
        self._core_log = core.meter.log
        yield
        summary = Summary(space.store, core.table.row_numbers)
        self.builds = BuildScheduler(options, space, sizing, allowance, summary)
        yield
        controller = TransitionController(self.builds.chain, allowance, bool(options.outliers))
        self._reserve_changes = controller.reserve_changes
        self._transition_log = controller.log
        self._transition_pace = controller.pace
        self._initial_actors = [SpawnActor(CONTROLLER, controller), SpawnActor(CORE, core)]
        self._search: SearchScheduler | None = None
        if (gain := search_gain(options.tuning)) and not options.outliers:
            from kcactors.search.searcher import Searcher  # See `runtime.loading`.

            self._search = SearchScheduler()
            self._initial_actors.append(
                SpawnActor(SEARCH, Searcher(options, space, allowance, gain))
            )
        yield
        self._reserves = ReserveTable(options, sizing, allowance.core_costs)
        self._renew_reserves()
        self.upkeep = Upkeep(self._live, self.builds, self._reserves)
        yield from self.upkeep.prepare()

    @property
    def debt(self) -> int:
        """The units of required work that are put off, as of the last run."""
        return self.builds.debt + self._transition_pace.debt

    @property
    def max_rows(self) -> int:
        """The most that the core can have before the next update."""
        return self._core_log.later_max_rows

    def start_actors(self) -> Operation[None]:
        while self._initial_actors:
            yield self._initial_actors.pop()
        yield from self.builds.start_actors()
        self._ledger.attach(self.allowance, self._transition_log, self._core_log)

    def stop_actors(self) -> Operation[None]:
        yield StopActor(CONTROLLER)
        yield StopActor(CORE)
        if self._search is not None:
            yield StopActor(SEARCH)
        yield from self.builds.stop_actors()

    def set_ceiling(self, units: int) -> None:
        self.allowance.set_ceiling(units)
        self._wake_core()  # It sleeps while polish has no room.

    def process(self, count: int) -> Operation[None]:
        """Process the next `count` updates, which have just been written."""
        done = self.done
        stop = done + count
        if count > _FEW_UPDATES:
            self._ledger.end_writing(perf_counter(), count)
        while done < stop:
            is_one_run = count == 1 or (count <= _FEW_UPDATES and stop < self._next_turn)
            reached = yield self._request if is_one_run else self._request_run(done)
            if type(reached) is RunResult:
                reached = self._note_result(reached)
            has_changed = reached >= self._next_turn and (
                yield from self._give_turns(done, reached)
            )
            self._ledger.enter_run(done, reached, perf_counter())
            if has_changed:  # The run was entered under the reserves that were fixed before it.
                self._renew_reserves()
            done = self.done = reached

    def _request_run(self, done: int) -> ApplyUpdates:
        until = self.builds.next_stop
        if self._search is not None:
            until = min(until, self._search.next_stop)
        return ApplyUpdates(max(done + 1, until), *self._core_state)

    def _renew_request(self) -> None:
        """One message serves all single updates, until something that it says has changed."""
        self._request = ApplyUpdates(NEVER, *self._core_state)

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
        """Let the levels and the search catch up with a run. Say if the reserves may change."""
        builds = self.builds
        search = self._search
        has_changed = False
        if (has_alarm := self._transition_log.has_alarm) or reached >= builds.next_event:
            has_changed = yield from builds.run_slices(reached, has_alarm)
        next_turn = builds.next_event
        if search is not None:
            if reached >= search.next_turn and (
                yield from search.run(done, reached, self._core_log)
            ):
                self._wake_core()
            next_turn = search.next_turn if search.next_turn < next_turn else next_turn
        lateness = reached - self._next_upkeep
        if lateness >= 0 and self.allowance.admits_upkeep(reached, lateness):
            self._space.store.allow_reuse(min(reached, builds.oldest_fixing))
            self._next_upkeep = reached + self.upkeep.take_step()
        self._next_turn = self._next_upkeep if self._next_upkeep < next_turn else next_turn
        return has_changed

    def _renew_reserves(self) -> None:
        """Fix the budget of the updates to come."""
        reserves = self._reserves.get(
            self.builds.reserve_sizing(), self.builds.chain.newest.depth + 1
        )
        if reserves is not self.allowance.reserves:
            self.allowance.set_reserves(reserves)
            self._reserve_changes()

    def preprocess(self, centers: list[int], effort: Effort, watch: Watch) -> Operation[None]:
        """The paper's preprocessing, on a bootstrap's points: layers, summary, centers.

        Any `centers` are seated before the rows come, each of which is then measured only once.
        """
        now = self._space.store.now
        self.done = now.update
        self._space.store.allow_reuse(now.update)
        yield from self.builds.build_all(now, watch.part(0, _BUILDING_SHARE).report)
        yield None
        self._renew_reserves()
        if centers:
            yield from self._seat(centers, NO_EFFORT, watch.part(0, 0), 0)
        while not (yield LoadLayers(now)):
            pass
        yield from self.upkeep.prepare()  # Otherwise the first updates would be the slowest.
        self._next_upkeep = now.update + USUAL_WAIT
        yield from self.seat([], effort, watch.part(_BUILDING_SHARE, 1), self._live.size)

    def _seat(
        self, centers: list[int], effort: Effort, watch: Watch, bootstrapped: int
    ) -> Operation[None]:
        yield BeginOptimize(self.done, centers, effort, bootstrapped)
        units = self.allowance.hold_units
        while type(reply := (yield ContinueOptimize(units, watch.is_cut_short()))) is not list:
            watch.report(reply)
        self._centers.note(reply)

    def seat(
        self, centers: list[int], effort: Effort, watch: Watch, bootstrapped: int = 0
    ) -> Operation[None]:
        """Put any `centers` in place of the present ones, and fill the other seats.

        The `effort` has gone into those or, under `outliers`, is for the core to spend.
        """
        yield from self._seat(centers, effort, watch, bootstrapped)
        no_changes = SummaryChanges(0)
        no_changes.clear(self.done)
        self._note_result((yield ApplyChanges(self.done, no_changes, 0)))  # Is it busy now?
        self._next_turn = 0
        if self._search is not None and effort.steps:
            yield from self._search.rest(self.done, self.max_rows, self.core_table.cost)
