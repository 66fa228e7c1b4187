"""Adds up each update's work, sets it against the budget, and records its time."""

from kcactors.budget.reserves import Reserves
from kcactors.core.meter import CoreLog, logged, logged_rows
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.records import Work
from kcactors.runtime.accounting.latency import LatencyHistogram, add_time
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
    # By update, once it is entered, for the receipts of a series.
    work_by_update: Ints
    budget_by_update: Ints
    recourse_by_update: Ints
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
        self.work_by_update, self.budget_by_update = by_update(), by_update()
        self.recourse_by_update = by_update()
        self.latency = LatencyHistogram()

    def set_limits(self, ceiling: int, time_budget: float) -> None:
        self.ceiling, self.time_budget = ceiling, time_budget

    def forget_required(self) -> None:
        """Start `max_required` afresh, as the options that it depends on have changed."""
        self.max_required = 0

    def set_reserves(self, reserves: Reserves) -> None:
        """Fix the budget of the updates to come."""
        self.reserves, self.scheduler_cost = reserves, reserves.scheduler
        self.required_fixed, self.required_per_row = reserves.required
        self.polish_fixed, self.polish_per_row = reserves.polish

    def forget_build_work(self) -> None:
        """Leave out what a bootstrap's build reported, as it belongs to no update."""
        self.build_work.fill(0)

    def totals(self) -> Work:
        return Work(self.scheduler_total, self.level_total, self.transition_total, self.core_total)


@kernel
def finish_call(ledger: Ledger) -> tuple[int, int, int]:
    """Return the call's work, budget and recourse, and start afresh for the next call."""
    peaks = ledger.call_work, ledger.call_budget, ledger.call_recourse
    ledger.call_work = ledger.call_budget = ledger.call_recourse = 0
    return peaks


@kernel
def add_build_work(ledger: Ledger, first: int, stop: int, stride: int, units: int) -> None:
    """Note a level's `units` in each of a range of updates."""
    for update in range(first, stop, stride):
        ledger.build_work[update % JOURNAL_SIZE] += units


@kernel
def add_search_work(ledger: Ledger, work: Ints, done: int, stop: int) -> None:
    for update in range(done + 1, stop + 1):
        ledger.search_work[update % JOURNAL_SIZE] = work[update % JOURNAL_SIZE]


@routine
def _work(ledger: Ledger, transition: TransitionLog, core: CoreLog, update: int) -> int:
    entry = update % JOURNAL_SIZE
    others = ledger.scheduler_cost + ledger.build_work[entry] + transition.work[entry]
    return int(others + logged(core, core.work, update) + ledger.search_work[entry])


@kernel
def enter_run(
    ledger: Ledger, transition: TransitionLog, core: CoreLog, done: int, stop: int, seconds: float
) -> None:
    """Enter the updates after `done`, up to `stop`. They share the time by their work."""
    total = 0
    for update in range(done + 1, stop + 1):
        total += _work(ledger, transition, core, update)
    for update in range(done + 1, stop + 1):
        entry = update % JOURNAL_SIZE
        work, rows = _work(ledger, transition, core, update), logged_rows(core, update)
        required = int(ledger.required_fixed + ledger.required_per_row * rows)
        with_polish = required + int(ledger.polish_fixed + ledger.polish_per_row * rows)
        budget = max(required, min(with_polish, ledger.ceiling))
        ledger.work_by_update[entry], ledger.budget_by_update[entry] = work, budget
        ledger.recourse_by_update[entry] = transition.recourse[entry]
        if work > ledger.call_work:
            ledger.call_work, ledger.call_budget = work, budget
        ledger.call_recourse = max(ledger.call_recourse, transition.recourse[entry])
        ledger.max_required = max(ledger.max_required, required)
        ledger.max_work = max(ledger.max_work, work)
        ledger.max_recourse = max(ledger.max_recourse, ledger.call_recourse)
        ledger.max_swaps = max(ledger.max_swaps, logged(core, core.swaps, update))
        ledger.swaps += logged(core, core.swaps, update) - logged(core, core.moves, update)
        ledger.scheduler_total += ledger.scheduler_cost
        ledger.level_total += ledger.build_work[entry]
        ledger.transition_total += transition.work[entry]
        ledger.core_total += logged(core, core.work, update) + ledger.search_work[entry]
        ledger.build_work[entry] = ledger.search_work[entry] = 0
        share = seconds * work / total
        add_time(ledger.latency, share)
        ledger.overruns += share > ledger.time_budget
