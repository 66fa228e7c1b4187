"""How long `bootstrap` and `optimize` search for better centers."""

import math
from typing import NamedTuple

from kcactors.budget.costs import UnitCosts

_EXTRA_STEPS = 25  # So that a small k is searched well too.
_YIELDS = 25  # For each unit of effort. The default effort then takes a few seconds at most.
_PYTHON_CALLS = 100_000  # Likewise, under a metric that is written in Python.


class Effort(NamedTuple):
    """The search ends at the first of these limits. A step's work grows with k and dimension."""

    steps: int
    units: int

    @classmethod
    def of(cls, effort: int, k: int, costs: UnitCosts) -> "Effort":
        if costs.calls_python:
            return cls(effort * math.ceil(k / 2), effort * _PYTHON_CALLS)
        steps = math.ceil(k / 2) + _EXTRA_STEPS
        return cls(effort * steps, effort * _YIELDS * costs.units_per_yield)
