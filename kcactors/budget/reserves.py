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
_URGENT_SWAPS = 2  # An update may have to add a stand-in and then delete a center.
_ROWS_OF_A_LIGHT_UPDATE = 4
_LENGTHS_AHEAD = 3


class Reserves(NamedTuple):
    """Each actor's worst case for one update, in units. It is fixed before the update.

    The core's costs are by the most rows that it can have by then: the summary, and k kept centers.
    """

    scheduler: int
    levels: int
    transition: LinearCost  # It grows with the rows only where the core needs their weights.
    core: LinearCost
    polish: LinearCost  # The core's optional work, which `required` leaves out.
    # What goes with those.
    own_core: LinearCost  # The part of `core` that an update without background swaps may need.
    max_steps: int  # Of LazySync.
    own_transition: int  # The controller's part of any update.
    light: int  # The most that an update spends if it changes only a few rows of the core.
    slice_units: int

    @classmethod
    def of(cls, options: Options, sizing: Sizing, core: CoreCosts, levels: int) -> "Reserves":
        tuning, costs, max_steps = options.tuning, sizing.costs, sizing.max_steps(levels)
        steps = max_steps if tuning.sparsify else 0
        storing = costs.scheduler_update(options.max_age is not None)
        own_transition = own = costs.transition_update(levels)
        # Every level may be behind. The slices of those that are not take one slice's units in all.
        builds = levels * sizing.pace + sizing.slice_units if tuning.sparsify else 0
        if sizing.reuses_layers:
            own += levels * costs.try_join(sizing.max_anchors) + costs.link_member
            # Every level may start an audit, which counts the clusters from its depth on.
            most = levels + AUDITED_GROWTH
            builds += costs.count_clusters(most * (most + 1) // 2 * sizing.max_anchors)
        transition = LinearCost(own + steps * costs.transition_step, 0)
        if options.outliers:
            # A point of the summary may be looked at twice: as a representative, and as raw.
            per_row = 2 * costs.send_weight
            transition = LinearCost(transition.fixed + (steps + OWN_OPERATIONS) * per_row, per_row)
            required = core.with_outliers(steps, OUTLIER_SWAPS)
        else:
            required = core.required(steps, most_swaps(tuning, steps))
        return cls(
            scheduler=storing + costs.step + costs.seat_change,
            levels=builds,
            transition=transition,
            core=required,
            polish=core.optional(max_steps) if tuning.polish and not options.outliers else _NOTHING,
            own_core=core.required(steps, _URGENT_SWAPS),
            max_steps=max_steps,
            own_transition=own_transition,
            light=storing + own + math.ceil(_ROWS_OF_A_LIGHT_UPDATE * core.row),
            slice_units=sizing.slice_units,
        )

    @property
    def required(self) -> LinearCost:
        """The work that the guarantees may need."""
        fixed = self.scheduler + self.levels + self.transition.fixed + self.core.fixed
        return LinearCost(fixed, self.transition.per_row + self.core.per_row)


class ReserveTable:
    """The reserves by the number of levels, worked out ahead because that takes a while."""

    def __init__(self, options: Options, sizing: Sizing, core: CoreCosts) -> None:
        self._options = options
        self._sizing = sizing
        self._core = core
        self._by_levels: dict[int, Reserves] = {}

    def get(self, sizing: Sizing, levels: int) -> Reserves:
        if sizing is not self._sizing:
            self._sizing = sizing
            self._by_levels = {}
        if levels not in self._by_levels:
            self._by_levels[levels] = Reserves.of(self._options, sizing, self._core, levels)
        return self._by_levels[levels]

    def prepare(self, most_levels: int) -> bool:
        """Add one that a chain of nearly so many levels needs. Say whether any was missing."""
        for levels in range(max(1, most_levels - _LENGTHS_AHEAD), most_levels + 1):
            if levels not in self._by_levels:
                self.get(self._sizing, levels)
                return True
        return False
