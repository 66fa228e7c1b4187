"""What is left to the core in the update in hand: of its swaps, and under the ceiling."""

import math

from kcactors.budget.allowance import URGENT_TRANSITION, Allowance
from kcactors.budget.core_costs import POLISHED_OPERATIONS
from kcactors.core.table import DistanceTable
from kcactors.native import Struct, routine, struct
from kcactors.tuning import Tuning


@struct
class Quota(Struct):
    """Says whether background or optional work may start. The core owns it.

    Urgent operations are counted by their outcome, and not by the work that they spent. So optional
    work never delays one.
    """

    table: DistanceTable
    allowance: Allowance
    max_swaps: float  # It may be infinite.
    increases_per_swap: int
    has_polish: bool
    polish_fixed: float  # What polish may spend before one operation.
    polish_per_row: float
    # In the update in hand.
    increases: int  # The insertions that raised r, and moved no center.
    polish_requests: int

    def __init__(self, table: DistanceTable, tuning: Tuning, allowance: Allowance) -> None:
        self.table = table
        self.allowance = allowance
        self.max_swaps = tuning.max_swaps or math.inf
        self.increases_per_swap = allowance.core_costs.increases_per_swap
        self.has_polish = tuning.polish > 0
        self.polish_fixed, self.polish_per_row = allowance.core_costs.polish

    @routine
    def _spent_by_others(self) -> int:
        meter = self.table.meter
        return self.allowance.spent_in(meter.update + 1) + self.allowance.publishing(meter.swaps)

    @routine
    def _spent(self) -> int:
        return self._spent_by_others() + int(self.table.meter.spent)

    @routine
    def _fits(self, units: int) -> bool:
        ceiling = self.allowance.before_builds(self.table.meter.update + 1)
        return self._spent() + units <= ceiling and self.allowance.is_apart(self._spent(), units)

    @routine
    def _is_urgent(self) -> bool:
        return self.allowance.has_noted(self.table.meter.update + 1, URGENT_TRANSITION)

    @routine
    def may_swap(self) -> bool:
        """A background operation starts only if a whole swap is left of those that are reserved."""
        used = self.table.meter.swaps + self.increases / self.increases_per_swap
        return used <= self.max_swaps - 1

    @routine
    def may_measure(self) -> bool:
        """Whether a transition's new point may be measured. The controller left room for most."""
        allowance = self.allowance
        fits = self._spent() + allowance.row <= allowance.ceiling
        return self._is_urgent() or self._spent() <= allowance.light or fits

    @routine
    def may_seat(self) -> bool:
        """Whether one that is beyond r may have its turn. No update is better than a light one."""
        is_light = self._spent() <= self.allowance.light
        fits = self.table.meter.swaps == 0 and self._fits(self._likely_swap())
        return self.may_swap() and (self._is_urgent() or is_light or fits)

    @routine
    def _likely_swap(self) -> int:
        return self.allowance.likely_swap(self.table.size)

    @routine
    def count_increase(self) -> None:
        self.increases += 1

    @routine
    def request_polish(self, has_background_work: bool) -> bool:
        """Whether an operation may try polish first.

        That is usually the quickest way to fill a seat, so a low ceiling does not forbid it. But
        if it fails, F must still fit under a ceiling of `required_budget`.
        """
        self.polish_requests += 1
        if not self.has_polish or self.polish_requests > POLISHED_OPERATIONS:
            return False
        meter = self.table.meter
        polish = self.polish_fixed + self.polish_per_row * self.table.size
        needs_all = has_background_work and self._is_urgent()
        return meter.spent + polish <= self.allowance.spare_in_core(meter.max_rows, needs_all)

    @routine
    def admit_optional_swap(self) -> bool:
        """Whether polish may look for a swap that F would not make. If so, set its limit."""
        allowance = self.allowance
        meter = self.table.meter
        ceiling = allowance.before_builds(meter.update + 1)
        is_admitted = self._spent() + self._likely_swap() <= ceiling
        if is_admitted:
            meter.set_limit(ceiling - self._spent_by_others() - allowance.seat_change)
        return is_admitted

    @routine
    def _is_free(self) -> bool:
        is_quiet = self.table.meter.swaps == 0 and self.increases <= self.increases_per_swap
        return is_quiet and not self.allowance.has_waiting_step

    @routine
    def may_sweep(self, units: int) -> bool:
        return self._is_free() and self._fits(units)

    @routine
    def may_improve(self) -> bool:
        """Whether polish or a walk may take the place of two swaps that the update did not need."""
        is_apart = self.allowance.is_apart(self._spent(), self._likely_swap())
        return self._is_free() and is_apart and self.admit_optional_swap()

    @routine
    def end_update(self) -> None:
        assert self.table.meter.swaps <= self.max_swaps
        self.increases = self.polish_requests = 0
