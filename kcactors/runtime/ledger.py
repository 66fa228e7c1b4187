"""Adds up each update's work, sets it against the budget, and records its time."""

from kcactors.core.rows import Rows
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.runtime.latency import Histogram, note_time
from kcactors.space.store import JOURNAL, by_update
from kcactors.summary.sync import Sync


@struct
class Ledger(Struct):
    # Read only for their records of recent updates, once their owners have replied.
    sync: Sync
    rows: Rows
    level_work: Ints
    own_price: int
    # The terms of the budget.
    fixed: float
    per_row: float
    optional_fixed: float
    optional_per_row: float
    ceiling: int
    time_budget: float
    # The costliest update of the present call.
    work: int
    budget: int
    recourse: int
    # Since the start.
    required: int
    max_work: int
    max_swaps: int
    max_recourse: int
    swaps: int
    overruns: int
    scheduler_total: int
    level_total: int
    transition_total: int
    core_total: int
    latency: Histogram

    def __init__(self) -> None:
        self.level_work, self.latency = by_update(), Histogram()


@routine
def _work(ledger: Ledger, entry: int) -> int:
    others = ledger.own_price + ledger.level_work[entry] + ledger.sync.work[entry]
    return int(others + ledger.rows.work[entry])


@kernel
def tally(ledger: Ledger, done: int, stop: int, seconds: float) -> None:
    """Enter the updates after `done`, up to `stop`. They share the time by their work."""
    total = 0
    for update in range(done + 1, stop + 1):
        total += _work(ledger, update % JOURNAL)
    for update in range(done + 1, stop + 1):
        entry = update % JOURNAL
        work, size = _work(ledger, entry), ledger.rows.sizes[entry]
        required = int(ledger.fixed + ledger.per_row * size)
        if work > ledger.work:
            ledger.work = work
            full = required + int(ledger.optional_fixed + ledger.optional_per_row * size)
            ledger.budget = max(required, min(full, ledger.ceiling))
        ledger.required = max(ledger.required, required)
        ledger.max_work = max(ledger.max_work, work)
        ledger.recourse = max(ledger.recourse, ledger.sync.recourse[entry])
        ledger.max_recourse = max(ledger.max_recourse, ledger.recourse)
        ledger.max_swaps = max(ledger.max_swaps, ledger.rows.swap_counts[entry])
        ledger.swaps += ledger.rows.swap_counts[entry]
        ledger.scheduler_total += ledger.own_price
        ledger.level_total += ledger.level_work[entry]
        ledger.transition_total += ledger.sync.work[entry]
        ledger.core_total += ledger.rows.work[entry]
        ledger.level_work[entry] = 0
        share = seconds * work / total
        note_time(ledger.latency, share)
        ledger.overruns += share > ledger.time_budget
