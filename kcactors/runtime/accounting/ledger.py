"""Adds up each update's work, sets it against the budget, and records its time."""

from kcactors.budget.allowance import BY_CORE, BY_LEVELS, BY_SCHEDULER, BY_TRANSITION, Allowance
from kcactors.core.meter import CoreLog
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.records import Work
from kcactors.runtime.accounting.holds import HoldTimer
from kcactors.runtime.accounting.latency import LatencyHistogram
from kcactors.space.journal import JOURNAL_SIZE, by_update
from kcactors.summary.point_updates import TransitionLog


@struct
class Ledger(Struct):
    """The scheduler's record of all actors' work, which they have charged to the allowance."""

    allowance: Allowance
    transition: TransitionLog
    core: CoreLog
    holds: HoldTimer
    started: float  # The own time at which the run in hand began.
    seconds_per_write: float  # Updates that were written together share that time.
    # An update that passes either of these is an overrun.
    work_budget: int
    time_budget: float
    # The first overrun under those that needed more than the ceiling, and so was not bad luck.
    excess_work: int  # 0 if there was none.
    excess_notes: int  # See `Allowance.notes`.
    excess_swaps: int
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
        self.holds = HoldTimer()
        self.works, self.budgets, self.recourses = by_update(), by_update(), by_update()
        self.latency = LatencyHistogram()

    def attach(self, allowance: Allowance, transition: TransitionLog, core: CoreLog) -> None:
        """Enter the runs of these actors from now on."""
        self.allowance = allowance
        self.transition = transition
        self.core = core

    def set_limits(self, work_budget: int, time_budget: float) -> None:
        self.excess_work = 0
        self.work_budget = work_budget
        self.time_budget = time_budget

    def forget_required(self) -> None:
        """Start `max_required` afresh, as the options that it depends on have changed."""
        self.max_required = 0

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
    def begin_writing(self, now: float) -> None:
        self.started = now - self.holds.away
        self.seconds_per_write = 0.0

    @kernel
    def end_writing(self, now: float, updates: int) -> None:
        """For updates that may take several runs."""
        self.seconds_per_write = self._take_seconds(now) / updates

    @routine
    def _take_seconds(self, now: float) -> float:
        seconds = now - self.holds.away - self.started
        self.started += seconds
        return seconds

    @routine
    def _note_time(self, update: int, swaps: int, seconds: float) -> None:
        allowance = self.allowance
        work = allowance.spent_in(update)
        self.latency.add(seconds)
        if seconds > self.time_budget or work > self.work_budget:
            self.overruns += 1
            if work > allowance.ceiling and self.excess_work == 0:
                self.excess_work = work
                self.excess_notes = allowance.notes[update % JOURNAL_SIZE]
                self.excess_swaps = swaps

    @kernel
    def enter_run(self, done: int, stop: int, now: float) -> None:
        """Enter the updates after `done`, up to `stop`. They share the time by their work."""
        allowance, transition, core = self.allowance, self.transition, self.core
        seconds = self._take_seconds(now) + self.seconds_per_write * (stop - done)
        total = 0
        for update in range(done + 1, stop + 1):
            total += allowance.spent_in(update)
        for update in range(done + 1, stop + 1):
            work = allowance.spent_in(update)
            rows = core.logged_rows(update)
            swaps = core.logged(core.swaps, update)
            recourse = transition.recourse[update % JOURNAL_SIZE]
            newest = self.entered % JOURNAL_SIZE
            self.works[newest], self.budgets[newest] = work, allowance.budget(update, rows)
            self.recourses[newest] = recourse
            self.entered += 1
            self.max_required = max(self.max_required, allowance.required(rows))
            self.max_work = max(self.max_work, work)
            self.max_recourse = max(self.max_recourse, recourse)
            self.max_swaps = max(self.max_swaps, swaps)
            self.swaps += swaps - core.logged(core.moves, update)
            self._note_time(update, swaps, seconds * work / total)
        self.scheduler_total += allowance.take_total(BY_SCHEDULER)
        self.level_total += allowance.take_total(BY_LEVELS)
        self.transition_total += allowance.take_total(BY_TRANSITION)
        self.core_total += allowance.take_total(BY_CORE)
