"""The user's ceiling on an update's work: `work_budget`, or `time_budget` turned into units."""

import math
from typing import Any

from kcactors.budget import calibration
from kcactors.errors import BudgetWarning
from kcactors.options import Options
from kcactors.runtime.accounting.ledger import NO_CEILING

_MARGIN = 1.01  # So that a time that is printed to three digits is still enough.


class Ceiling:
    """Holds the ceiling in units. Only optional work is dropped to meet it."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.is_set = options.work_budget is not None or options.time_budget is not None
        self.units = min(options.work_budget or NO_CEILING, NO_CEILING)
        self.seconds = options.time_budget or math.inf
        self._unit_seconds: float | None = None
        self._dimension = 0  # For which that was measured.

    def calibrate(self, dimension: int, point: Any) -> None:
        """Apply `time_budget`, once a first point shows what a distance costs."""
        if self._options.time_budget is not None and dimension != self._dimension:
            self._dimension = dimension
            self._unit_seconds = calibration.unit_seconds(self._options, dimension, point)
            in_time = calibration.units_in(self.seconds, self._unit_seconds)
            self.units = min(self._options.work_budget or NO_CEILING, in_time)

    def seconds_for(self, units: int, dimension: int) -> float:
        """The `time_budget` that allows `units`. It is NaN if a user's metric was never timed."""
        unit = self._unit_seconds
        if unit is None and not callable(self._options.metric):
            unit = calibration.unit_seconds(self._options, dimension)
        return math.nan if unit is None else calibration.seconds_for(units, unit)

    def too_low(self, needed: int) -> BudgetWarning:
        remedy = f"work_budget={needed}"
        if self._unit_seconds is not None:
            seconds = calibration.seconds_for(needed, self._unit_seconds)
            remedy += f" or time_budget={seconds * _MARGIN:.3g}"
        return BudgetWarning(
            f"the guarantees need up to {needed} units per update at the present size, more than "
            f"the ceiling of {self.units}; that work is still done. "
            f"The least ceiling for this size is {remedy}"
        )
