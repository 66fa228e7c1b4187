"""An update's budget: the sum of what each actor may spend in it."""

import math
from typing import NamedTuple

from kcactors.budget.core_costs import OWN_OPERATIONS, CoreCosts, LinearCost
from kcactors.budget.sizing import Sizing
from kcactors.options import Options


class Reserves(NamedTuple):
    """Each actor's worst case for one update, in units. It is fixed before the update.

    The core's costs are by the most rows that it can have by then: the summary, and k kept centers.
    """

    scheduler: int
    levels: int
    transition: int
    core: LinearCost
    polish: LinearCost  # The core's optional work, which is dropped to meet a ceiling.

    @classmethod
    def of(cls, options: Options, sizing: Sizing, core: CoreCosts, levels: int) -> "Reserves":
        tuning, costs, max_steps = options.tuning, sizing.costs, sizing.max_steps(levels)
        steps = max_steps if tuning.sparsify else 0
        # Of any `stride` consecutive levels, only one has its slice in a given update.
        slices = math.ceil(levels / sizing.stride) if tuning.sparsify else 0
        return cls(
            scheduler=costs.scheduler_update(options.max_age is not None),
            levels=slices * sizing.slice_units,
            transition=costs.transition_update(levels) + steps * costs.transition_step,
            core=core.required(steps, swaps=tuning.max_swaps or steps + OWN_OPERATIONS),
            polish=core.optional(max_steps) if tuning.polish else LinearCost(0, 0),
        )

    @property
    def outside_core(self) -> int:
        return self.scheduler + self.levels + self.transition

    @property
    def required(self) -> LinearCost:
        """The work that the guarantees may need."""
        return LinearCost(self.outside_core + self.core.fixed, self.core.per_row)
