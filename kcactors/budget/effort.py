"""How long `bootstrap` and `optimize` search for better centers.

A step tries up to 8 swaps against a point that is not yet covered. There are up to `effort`·(⌈k/2⌉
+ e) steps, where e is a 600th of the points, from 25 to 160. They end sooner at
`effort`·200,000,000/(d + 2) units in d dimensions. Under a Python metric the limits are
`effort`·⌈k/2⌉ steps and `effort`·100,000 units.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from kcactors.budget.costs import UnitCosts

_EXTRA_STEPS = 25  # So that a small k is searched well too.
_MOST_EXTRA_STEPS, _POINTS_PER_STEP = 160, 600
_YIELDS = 25  # For each unit of effort. The default effort then takes a few seconds at most.
_PYTHON_CALLS = 100_000  # Likewise, under a metric that is written in Python.


class Effort(NamedTuple):
    """The search ends at the first of these limits. A step's work grows with k and dimension."""

    steps: int
    units: int
    round_steps: int  # Between two looks at all the points.

    @classmethod
    def of(cls, effort: int, k: int, costs: UnitCosts, points: int = 0) -> "Effort":
        """A search of many `points` may take more steps, as the rest of its call is long too."""
        steps, units = math.ceil(k / 2), _PYTHON_CALLS
        if not costs.calls_python:
            steps += max(_EXTRA_STEPS, min(_MOST_EXTRA_STEPS, points // _POINTS_PER_STEP))
            units = _YIELDS * costs.units_per_yield
        return cls(effort * steps, effort * units, 5 * steps // 2)


NO_EFFORT = Effort(0, 0, 0)


class Watch(NamedTuple):
    """What a long call hears from its caller, and tells it."""

    is_cut_short: Callable[[], bool]  # Whether to end soon, with the best centers so far.
    report: Callable[[float], None]  # The share that is done.

    def part(self, start: float, stop: float) -> "Watch":
        """For the stage that takes this part of the whole."""
        return self._replace(report=lambda done: self.report(start + min(done, 1) * (stop - start)))
