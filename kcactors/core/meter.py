"""Counts the core's work and swaps, update by update."""

from kcactors.budget.core_costs import CoreCosts
from kcactors.native import Ints, Struct, export, routine, struct
from kcactors.space.journal import JOURNAL_SIZE, by_update


@struct
class CoreLog(Struct):
    """By update: what the core did. It goes with the reply, for the ledger to read."""

    work: Ints
    swaps: Ints
    moves: Ints
    max_rows: Ints  # See `WorkMeter.max_rows`.

    def __init__(self) -> None:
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
    tree_search_cost: float

    def __init__(self, k: int, costs: CoreCosts) -> None:
        self.k, self.max_rows, self.log = k, k, CoreLog()
        self.scan_cost, self.row_cost = costs.scan, costs.row
        self.tree_search_cost = costs.tree_search

    def count_swap(self) -> None:
        self.swaps += 1

    def count_move(self) -> None:
        self.swaps += 1
        self.moves += 1

    def restart(self, update: int, summary_size: int) -> None:
        """Go on after `update`, and forget the work that was done outside the budget."""
        self.update, self.spent, self.max_rows = update, 0, summary_size + self.k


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
    meter.spent = meter.swaps = meter.moves = 0


finish_update = export(log_update)
