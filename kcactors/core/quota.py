"""What is left to the core in the update in hand: of its swaps, and under the ceiling."""

import math

from kcactors.budget.core_costs import POLISHED_OPERATIONS, CoreCosts, most_swaps
from kcactors.core.base import CoreAllowance
from kcactors.core.polish import IMPROVE_TRIALS
from kcactors.core.table import DistanceTable
from kcactors.native import Struct, routine, struct
from kcactors.tuning import Tuning

_URGENT_SWAPS = 2  # An update may have to add a stand-in and then delete a center.


@struct
class Quota(Struct):
    """Says whether background or optional work may start. The core owns it.

    Operations are counted by their outcome, and not by the work that they spent. So optional work
    never delays a background operation.
    """

    table: DistanceTable
    max_swaps: float  # It may be infinite.
    increases_per_swap: int
    has_polish: bool
    # From the allowance. Each cost has a fixed part, and a part for each row.
    deferred_additions: int
    ceiling: float
    polish_fixed: float  # Before one operation.
    polish_per_row: float
    improve_fixed: float  # In a quiet update, with the swap.
    improve_per_row: float
    own_fixed: float  # The reserve for the update's own operations.
    own_per_row: float
    all_fixed: float  # The same with background operations.
    all_per_row: float
    # In the update in hand.
    increases: int  # The insertions that raised r, and moved no center.
    polish_requests: int

    def __init__(self, table: DistanceTable, tuning: Tuning, costs: CoreCosts) -> None:
        self.table = table
        self._tuning = tuning
        self._costs = costs
        self.allowance: CoreAllowance | None = None
        self.max_swaps = tuning.max_swaps or math.inf
        self.increases_per_swap = costs.increases_per_swap
        self.has_polish = tuning.polish > 0
        self.polish_fixed, self.polish_per_row = costs.polish
        self.improve_fixed = costs.swap.fixed
        self.improve_per_row = costs.swap.per_row + IMPROVE_TRIALS * costs.trial_per_row

    def adopt(self, allowance: CoreAllowance) -> None:
        self.allowance = allowance
        self.deferred_additions, self.ceiling = allowance
        steps = allowance.deferred_additions
        swaps = most_swaps(self._tuning, steps)
        self.own_fixed, self.own_per_row = self._costs.required(steps, _URGENT_SWAPS)
        self.all_fixed, self.all_per_row = self._costs.required(steps, swaps)

    @routine
    def may_swap(self) -> bool:
        """A background operation starts only if a whole swap is left of those that are reserved."""
        used = self.table.meter.swaps + self.increases / self.increases_per_swap
        return used <= self.max_swaps - 1

    @routine
    def count_increase(self) -> None:
        self.increases += 1

    @routine
    def request_polish(self, has_background_work: bool) -> bool:
        """Whether an operation may try polish first, and still leave enough for required work."""
        self.polish_requests += 1
        if not self.has_polish or self.polish_requests > POLISHED_OPERATIONS:
            return False
        meter = self.table.meter
        required = self.own_fixed + self.own_per_row * meter.max_rows
        if has_background_work:
            required = self.all_fixed + self.all_per_row * meter.max_rows
        polish = self.polish_fixed + self.polish_per_row * self.table.size
        return meter.spent + polish + required <= self.ceiling

    @routine
    def may_improve(self) -> bool:
        """Whether polish or a walk may take the place of two swaps that the update did not need."""
        meter = self.table.meter
        is_quiet = meter.swaps == 0 and self.increases <= self.increases_per_swap
        cost = self.improve_fixed + self.improve_per_row * self.table.size
        return is_quiet and meter.spent + cost <= self.ceiling

    @routine
    def end_update(self) -> None:
        assert self.table.meter.swaps <= self.max_swaps
        self.increases = self.polish_requests = 0
