"""Counts the core's work and swaps, update by update."""

from kcactors.budget.core_costs import CoreCosts
from kcactors.native import Ints, Struct, export, routine, struct
from kcactors.space.journal import JOURNAL_SIZE, by_update


@struct
class CoreLog(Struct):
    """By update: what the core did. It goes with the reply, for the ledger to read.

    The core does nothing in the updates after `through`, which have no entries.
    """

    work: Ints
    swaps: Ints
    moves: Ints
    max_rows: Ints  # See `WorkMeter.max_rows`.
    through: int
    later_max_rows: int

    def __init__(self, max_rows: int) -> None:
        self.later_max_rows = max_rows
        self.work, self.max_rows = by_update(), by_update()
        self.swaps, self.moves = by_update(), by_update()


@struct
class WorkMeter(Struct):
    """The work and swaps of the update in hand. Every part of the core reports to it."""

    update: int  # The last that was finished.
    spent: float
    swaps: int
    moves: int  # Those of the swaps in which a center followed its id.
    max_rows: int  # The most that there can have been before it: the summary, and k kept centers.
    log: CoreLog
    k: int  # Counting the fixed centers.
    # Copied from `CoreCosts`, which kernels cannot read.
    scan_cost: float
    row_cost: float
    rank_cost: float
    leaf_cost: float
    pair_cost: float

    def __init__(self, k: int, costs: CoreCosts) -> None:
        self.k, self.max_rows, self.log = k, k, CoreLog(k)
        self.scan_cost, self.row_cost = costs.scan, costs.row
        self.rank_cost, self.leaf_cost, self.pair_cost = costs.rank, costs.leaf, costs.pair

    def count_swap(self) -> None:
        self.swaps += 1

    def count_move(self) -> None:
        self.swaps += 1
        self.moves += 1

    def restart(self, update: int, summary_size: int) -> None:
        """Go on after `update`, and forget the work that was done outside the budget."""
        self.update, self.spent, self.max_rows = update, 0, summary_size + self.k
        self.log.through, self.log.later_max_rows = update, self.max_rows


@routine
def charge(meter: WorkMeter, units: float) -> None:
    meter.spent += units


@routine
def charge_scans(meter: WorkMeter, steps: int) -> None:
    meter.spent += steps * meter.scan_cost


@routine
def log_update(meter: WorkMeter, summary_size: int) -> None:
    """Enter the update in hand in the log, and begin the next."""
    meter.update += 1
    log, entry = meter.log, meter.update % JOURNAL_SIZE
    log.work[entry], log.swaps[entry], log.moves[entry] = meter.spent, meter.swaps, meter.moves
    log.max_rows[entry], meter.max_rows = meter.max_rows, summary_size + meter.k
    log.through, log.later_max_rows = meter.update, meter.max_rows
    meter.spent = meter.swaps = meter.moves = 0


finish_update = export(log_update)


@routine
def logged(log: CoreLog, counts: Ints, update: int) -> int:
    """An update's entry in the log's `work`, `swaps` or `moves`."""
    return int(counts[update % JOURNAL_SIZE]) if update <= log.through else 0


@routine
def logged_rows(log: CoreLog, update: int) -> int:
    return int(log.max_rows[update % JOURNAL_SIZE]) if update <= log.through else log.later_max_rows
