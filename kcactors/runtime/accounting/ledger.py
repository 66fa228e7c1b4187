"""Adds up each update's work, sets it against the budget, and records its time."""

from kcactors.budget.reserves import Reserves
from kcactors.core.meter import CoreLog
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.records import Work
from kcactors.runtime.accounting.latency import LatencyHistogram
from kcactors.space.journal import JOURNAL_SIZE, by_update
from kcactors.summary.point_updates import TransitionLog

NO_CEILING = 2**63 - 1


@struct
class Ledger(Struct):
    """The scheduler's record of all actors' work, which reaches it in their replies.

    For each run, the levels' work is added first, and `enter_run` then closes the run's updates.
    """

    # The budget: fixed parts and parts per row of the core, copied from `reserves` for the kernel.
    scheduler_cost: int
    required_fixed: float
    required_per_row: float
    polish_fixed: float
    polish_per_row: float
    ceiling: int
    time_budget: float
    build_work: Ints  # By update, until it is entered.
    search_work: Ints  # Likewise. It comes out of the core's reserve, and counts as the core's.
    # A queue of the updates that are entered, and not yet counted towards a call.
    works: Ints
    budgets: Ints
    recourses: Ints
    entered: int
    counted: int
    # In the call in hand: the costliest update's work and budget, and the greatest recourse.
    call_work: int
    call_budget: int
    call_recourse: int
    # Since the start.
    max_required: int
    max_work: int
    max_swaps: int
    max_recourse: int
    swaps: int
    overruns: int
    scheduler_total: int
    level_total: int
    transition_total: int
    core_total: int
    latency: LatencyHistogram

    def __init__(self) -> None:
        self.build_work, self.search_work = by_update(), by_update()
        self.works, self.budgets, self.recourses = by_update(), by_update(), by_update()
        self.latency = LatencyHistogram()

    def set_limits(self, ceiling: int, time_budget: float) -> None:
        self.ceiling = ceiling
        self.time_budget = time_budget

    def forget_required(self) -> None:
        """Start `max_required` afresh, as the options that it depends on have changed."""
        self.max_required = 0

    def set_reserves(self, reserves: Reserves) -> None:
        """Fix the budget of the updates to come."""
        self.reserves = reserves
        self.scheduler_cost = reserves.scheduler
        self.required_fixed, self.required_per_row = reserves.required
        self.polish_fixed, self.polish_per_row = reserves.polish

    def forget_build_work(self) -> None:
        """Leave out what a bootstrap's build reported, as it belongs to no update."""
        self.build_work.fill(0)

    def totals(self) -> Work:
        return Work(self.scheduler_total, self.level_total, self.transition_total, self.core_total)

    @kernel
    def add_to_call(self, ahead: int) -> None:
        """Count all the entered updates but the last `ahead` towards the call in hand."""
        assert 0 <= ahead <= self.entered - self.counted <= JOURNAL_SIZE
        while self.counted < self.entered - ahead:
            entry = self.counted % JOURNAL_SIZE
            if self.works[entry] > self.call_work:
                self.call_work, self.call_budget = self.works[entry], self.budgets[entry]
            self.call_recourse = max(self.call_recourse, self.recourses[entry])
            self.counted += 1

    @kernel
    def finish_call(self, ahead: int) -> tuple[int, int, int]:
        """Return the call's work, budget and recourse, and start afresh for the next call."""
        self.add_to_call(ahead)
        peaks = self.call_work, self.call_budget, self.call_recourse
        self.call_work = self.call_budget = self.call_recourse = 0
        return peaks

    @kernel
    def add_build_work(self, first: int, stop: int, stride: int, units: int) -> None:
        """Note a level's `units` in each of a range of updates."""
        for update in range(first, stop, stride):
            self.build_work[update % JOURNAL_SIZE] += units

    @kernel
    def add_search_work(self, work: Ints, done: int, stop: int) -> None:
        for update in range(done + 1, stop + 1):
            self.search_work[update % JOURNAL_SIZE] = work[update % JOURNAL_SIZE]

    @routine
    def _work(self, transition: TransitionLog, core: CoreLog, update: int) -> int:
        entry = update % JOURNAL_SIZE
        others = self.scheduler_cost + self.build_work[entry] + transition.work[entry]
        return int(others + core.logged(core.work, update) + self.search_work[entry])

    @kernel
    def enter_run(
        self, transition: TransitionLog, core: CoreLog, done: int, stop: int, seconds: float
    ) -> None:
        """Enter the updates after `done`, up to `stop`. They share the time by their work."""
        total = 0
        for update in range(done + 1, stop + 1):
            total += self._work(transition, core, update)
        for update in range(done + 1, stop + 1):
            entry = update % JOURNAL_SIZE
            work = self._work(transition, core, update)
            rows = core.logged_rows(update)
            required = int(self.required_fixed + self.required_per_row * rows)
            with_polish = required + int(self.polish_fixed + self.polish_per_row * rows)
            budget = max(required, min(with_polish, self.ceiling))
            newest = self.entered % JOURNAL_SIZE
            self.works[newest], self.budgets[newest] = work, budget
            self.recourses[newest] = transition.recourse[entry]
            self.entered += 1
            self.max_required = max(self.max_required, required)
            self.max_work = max(self.max_work, work)
            self.max_recourse = max(self.max_recourse, transition.recourse[entry])
            self.max_swaps = max(self.max_swaps, core.logged(core.swaps, update))
            self.swaps += core.logged(core.swaps, update) - core.logged(core.moves, update)
            self.scheduler_total += self.scheduler_cost
            self.level_total += self.build_work[entry]
            self.transition_total += transition.work[entry]
            self.core_total += core.logged(core.work, update) + self.search_work[entry]
            self.build_work[entry] = self.search_work[entry] = 0
            share = seconds * work / total
            self.latency.add(share)
            self.overruns += share > self.time_budget
