"""Counts the core's work and swaps, update by update."""

import math

from kcactors.budget.core_costs import CoreCosts
from kcactors.native import Ints, Struct, routine, struct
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

    def restart(self, update: int, max_rows: int) -> None:
        self.through = update
        self.later_max_rows = max_rows

    @routine
    def enter(self, update: int, work: int, swaps: int, moves: int, later_max_rows: int) -> None:
        entry = update % JOURNAL_SIZE
        self.work[entry] = work
        self.swaps[entry] = swaps
        self.moves[entry] = moves
        self.max_rows[entry] = self.later_max_rows
        self.through = update
        self.later_max_rows = later_max_rows

    @routine
    def logged(self, counts: Ints, update: int) -> int:
        """An update's entry in the log's `work`, `swaps` or `moves`."""
        return int(counts[update % JOURNAL_SIZE]) if update <= self.through else 0

    @routine
    def logged_rows(self, update: int) -> int:
        return (
            int(self.max_rows[update % JOURNAL_SIZE])
            if update <= self.through
            else self.later_max_rows
        )


@struct
class WorkMeter(Struct):
    """The work and swaps of the update in hand. Every part of the core reports to it."""

    update: int  # The last that was finished.
    spent: float
    limit: float  # An optional swap must not take `spent` past this.
    swaps: int
    moves: int  # Those of the swaps in which a center followed its id.
    max_rows: int  # The most that there can have been before it, with k kept centers.
    log: CoreLog
    k: int  # Counting the fixed centers.
    # Copied from `CoreCosts`, which kernels cannot read.
    scan_cost: float
    row_cost: float
    rank_cost: float
    leaf_cost: float
    pair_cost: float

    def __init__(self, k: int, costs: CoreCosts) -> None:
        self.k = k
        self.limit = math.inf
        self.max_rows = k
        self.log = CoreLog(k)
        self.scan_cost, self.row_cost = costs.scan, costs.row
        self.rank_cost, self.leaf_cost, self.pair_cost = costs.rank, costs.leaf, costs.pair

    @routine
    def set_limit(self, limit: float) -> None:
        self.limit = limit

    @routine
    def count_swap(self, is_move: bool) -> None:
        self.swaps += 1
        self.moves += is_move

    @routine
    def skip_to(self, update: int) -> None:
        """Go on after `update`, as the core sleeps through updates that leave it alone."""
        assert update >= self.update
        self.update = update

    def charge_outside_budget(self, units: float) -> None:
        self.spent += units

    def restart(self, update: int, summary_size: int) -> None:
        """Go on after `update`, and forget the work that was done outside the budget."""
        self.update = update
        self.spent = 0
        self.max_rows = summary_size + self.k
        self.log.restart(update, self.max_rows)

    @routine
    def charge(self, units: float) -> None:
        self.spent += units

    @routine
    def charge_scans(self, steps: int) -> None:
        self.spent += steps * self.scan_cost

    @routine
    def end_update(self, summary_size: int) -> None:
        """Enter the update in hand in the log, and begin the next."""
        self.update += 1
        self.max_rows = summary_size + self.k
        self.log.enter(self.update, int(self.spent), self.swaps, self.moves, self.max_rows)
        self.spent = self.swaps = self.moves = 0
        self.limit = math.inf
