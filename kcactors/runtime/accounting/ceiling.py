"""The user's ceiling on an update's work: `work_budget`, or `time_budget` turned into units."""

import math
from typing import Any

from kcactors.budget import calibration
from kcactors.budget.allowance import HAS_STEP, NO_CEILING, URGENT_BUILD, URGENT_TRANSITION
from kcactors.errors import BudgetWarning
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import Ledger

_MARGIN = 1.01  # So that a time that is printed to three digits is still enough.


class Ceiling:
    """Holds the ceiling in units, and explains an update that had to pass it."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.is_set = options.work_budget is not None or options.time_budget is not None
        self.units = self.work_budget = min(options.work_budget or NO_CEILING, NO_CEILING)
        self.seconds = options.time_budget or math.inf
        self._unit_seconds: float | None = None
        self._dimension = 0  # For which that was measured.

    def calibrate(self, dimension: int, point: Any) -> None:
        """Apply `time_budget`, once a first point shows what a distance costs."""
        if self._options.time_budget is not None and dimension != self._dimension:
            self._dimension = dimension
            self._unit_seconds = calibration.unit_seconds(self._options, dimension, point)
            in_time = calibration.units_in(self.seconds, self._unit_seconds)
            self.units = min(self.work_budget, in_time)

    def seconds_for(self, units: int, dimension: int) -> float:
        """The `time_budget` that allows `units`. It is NaN if a user's metric was never timed."""
        unit = self._unit_seconds
        if unit is None and not callable(self._options.metric):
            unit = calibration.unit_seconds(self._options, dimension)
        return math.nan if unit is None else calibration.seconds_for(units, unit)

    def explain_overrun(self, ledger: Ledger) -> BudgetWarning:
        if ledger.excess_notes & URGENT_TRANSITION:
            cause = "a transition could wait no longer without making the summary too stale"
        elif ledger.excess_swaps:
            cause = "a center had to change"
        elif ledger.excess_notes & URGENT_BUILD:
            cause = "a build could wait no longer without making the summary too stale"
        elif ledger.excess_notes & HAS_STEP:
            cause = "no update has room for one step of a build"
        else:
            cause = "its own point needed that much"
        return BudgetWarning(
            f"an update took {ledger.excess_work} units, more than the ceiling of {self.units}, "
            f"because {cause}. stats().overruns counts such updates. It would have fitted in "
            f"{self._as_options(ledger.excess_work)}, and the worst conceivable update at the "
            f"present size in {self._as_options(ledger.max_required)}"
        )

    def _as_options(self, units: int) -> str:
        if self._unit_seconds is None:
            return f"work_budget={units}"
        seconds = calibration.seconds_for(units, self._unit_seconds)
        return f"work_budget={units} or time_budget={seconds * _MARGIN:.3g}"
