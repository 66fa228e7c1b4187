"""An update's budget: the sum of what each actor may spend in it."""

import math
from typing import NamedTuple

from kcactors.budget.core_costs import (
    OUTLIER_SWAPS,
    OWN_OPERATIONS,
    CoreCosts,
    LinearCost,
    most_swaps,
)
from kcactors.budget.sizing import AUDITED_GROWTH, Sizing
from kcactors.options import Options

_NOTHING = LinearCost(0, 0)


class Reserves(NamedTuple):
    """Each actor's worst case for one update, in units. It is fixed before the update.

    The core's costs are by the most rows that it can have by then: the summary, and k kept centers.
    """

    scheduler: int
    levels: int
    transition: LinearCost  # It grows with the rows only where the core needs their weights.
    core: LinearCost
    polish: LinearCost  # The core's optional work, which is dropped to meet a ceiling.

    @classmethod
    def of(cls, options: Options, sizing: Sizing, core: CoreCosts, levels: int) -> "Reserves":
        tuning, costs, max_steps = options.tuning, sizing.costs, sizing.max_steps(levels)
        steps = max_steps if tuning.sparsify else 0
        # Of any `stride` consecutive levels, only one has its slice in a given update.
        slices = math.ceil(levels / sizing.stride) if tuning.sparsify else 0
        scheduler = costs.scheduler_update(options.max_age is not None)
        transition = costs.transition_update(levels) + steps * costs.transition_step
        builds = slices * sizing.slice_units
        if sizing.reuses_layers:
            transition += levels * costs.try_join(sizing.max_anchors) + costs.link_member
            # Every level may start an audit, which counts the clusters from its depth on.
            most = levels + AUDITED_GROWTH
            builds += costs.count_clusters(most * (most + 1) // 2 * sizing.max_anchors)
        if options.outliers:
            # A point of the summary may be looked at twice: as a representative, and as raw.
            per_row = 2 * costs.send_weight
            with_weights = LinearCost(transition + (steps + OWN_OPERATIONS) * per_row, per_row)
            required = core.with_outliers(steps, OUTLIER_SWAPS)
            return cls(scheduler, builds, with_weights, required, _NOTHING)
        return cls(
            scheduler=scheduler,
            levels=builds,
            transition=LinearCost(transition, 0),
            core=core.required(steps, most_swaps(tuning, steps)),
            polish=core.optional(max_steps) if tuning.polish else _NOTHING,
        )

    @property
    def outside_core(self) -> float:
        """The fixed parts of the other actors' reserves."""
        return self.scheduler + self.levels + self.transition.fixed

    @property
    def required(self) -> LinearCost:
        """The work that the guarantees may need."""
        per_row = self.transition.per_row + self.core.per_row
        return LinearCost(self.outside_core + self.core.fixed, per_row)
