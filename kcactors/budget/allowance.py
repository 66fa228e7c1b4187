"""What is left of each update's ceiling, and the rule that admits a step to it.

An update's own part cannot wait. Any other step is admitted only if it fits under the ceiling, and
if the update has had no other costly step. Required work that is not admitted is *debt*. Once more
debt could make a layer too stale, that work is *urgent*, and is done whatever the ceiling.

A *light* update has changed at most a few of the core's rows, and done nothing else.

- A transition takes as many steps as fit, and at least an eighth of full speed. One that needs a
  swap waits for a light update, and so do a build's start, next layer and publication.
- A build's slices are as large as fits, the deepest level first, since its layer is smallest.
- The sweep for far points, polish and the walk leave room for the builds. The search comes last.
- A build or one of its steps is urgent once it has waited for two deletions, or one if k is under
  40. Arrivals make no layer staler, so among those a build need keep only a quarter of its pace,
  and a step may wait for 16.
- A transition is urgent once any layer has only the losses to spare that transitions need at full
  speed, and 1/32 of its size, or once a half of it has taken 16 times as long as that.
"""

import math

import numpy as np

from kcactors.budget.core_costs import CoreCosts
from kcactors.budget.costs import UnitCosts
from kcactors.budget.reserves import Reserves
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.journal import JOURNAL_SIZE, by_update

NO_CEILING = 2**63 - 1
BY_SCHEDULER, BY_LEVELS, BY_TRANSITION, BY_CORE = range(4)
# What is noted of an update, as bits.
IS_DELETION, HAS_TURN, HAS_STEP, URGENT_BUILD, URGENT_TRANSITION = 1, 2, 4, 8, 16

_MOST_PASSES_PER_TURN = 4
_UPKEEP_PATIENCE = 64  # In updates.


@struct
class Allowance(Struct):
    """It goes round with a run, and each actor in turn charges its work to it.

    What an actor is allowed in an update depends only on what those before it spent in the same
    update, and on fields that change between runs. So it does not depend on the batching.
    """

    spent: Ints  # By update.
    notes: Ints  # By update.
    totals: Ints  # By actor, until the ledger takes them.
    ceiling: int
    hold_units: int  # An actor lets the host's tasks run after about so many.
    # Prices. One with two parts grows with the core's rows.
    storing: int
    turn: int
    step: int
    seat_change: int
    row: int
    swap_fixed: float  # Of a likely swap.
    swap_per_row: float
    # From the reserves.
    required_fixed: float
    required_per_row: float
    polish_fixed: float
    polish_per_row: float
    core_fixed: float
    core_per_row: float
    own_core_fixed: float
    own_core_per_row: float
    max_steps: int
    own_transition: int
    light: int
    slice_units: int
    # From the builds.
    kept_for_builds: int  # What they take of a deletion if all are urgent.
    has_waiting_step: bool  # Whether the scheduler waits for a light update.

    def __init__(self, costs: UnitCosts, core: CoreCosts, has_times: bool) -> None:
        self.spent, self.notes = by_update(), by_update()
        self.totals = np.zeros(4, np.int64)
        self.core_costs = core
        self.reserves: Reserves | None = None
        self._usual_hold = max(1, costs.units_per_yield // 2)
        self.storing = costs.scheduler_update(has_times)
        self.turn = costs.turn
        self.step = costs.step
        self.seat_change = costs.seat_change
        self.row = round(core.row)
        self.swap_fixed, self.swap_per_row = core.likely_swap
        self.set_ceiling(NO_CEILING)

    def set_ceiling(self, ceiling: int) -> None:
        self.ceiling = ceiling
        # Another task may have to wait for two such stretches, and for the update that ends each.
        self.hold_units = min(self._usual_hold, max(self.step, ceiling // 4))

    def set_reserves(self, reserves: Reserves) -> None:
        """Fix the budget of the updates to come."""
        self.reserves = reserves
        self.required_fixed, self.required_per_row = reserves.required
        self.polish_fixed, self.polish_per_row = reserves.polish
        self.core_fixed, self.core_per_row = reserves.core
        self.own_core_fixed, self.own_core_per_row = reserves.own_core
        self.max_steps = reserves.max_steps
        self.own_transition = reserves.own_transition
        self.light = reserves.light
        self.slice_units = reserves.slice_units

    def note_builds(self, pace: int, has_waiting_step: bool) -> None:
        """`pace` is that of all running builds together."""
        self.kept_for_builds = self.turn + pace if pace else 0
        self.has_waiting_step = has_waiting_step

    def passes_per_turn(self, units: int) -> int:
        """The search bunches passes that are quicker than a turn, to save on messages."""
        room = min(_MOST_PASSES_PER_TURN * self.turn, self.ceiling - self.turn - self.light)
        return max(1, min(_MOST_PASSES_PER_TURN, room // units))

    def forget_totals(self) -> None:
        """Leave out a bootstrap's work, as it belongs to no update."""
        self.totals.fill(0)

    @routine
    def take_total(self, actor: int) -> int:
        total: int = self.totals[actor]
        self.totals[actor] = 0
        return total

    @routine
    def open(self, update: int, is_deletion: bool) -> None:
        self.spent[update % JOURNAL_SIZE] = 0
        self.notes[update % JOURNAL_SIZE] = IS_DELETION * is_deletion
        self.charge(update, BY_SCHEDULER, self.storing)

    @routine
    def charge(self, update: int, actor: int, units: int) -> None:
        self.spent[update % JOURNAL_SIZE] += units
        self.totals[actor] += units

    @routine
    def spent_in(self, update: int) -> int:
        return int(self.spent[update % JOURNAL_SIZE])

    @routine
    def note(self, update: int, bit: int) -> None:
        self.notes[update % JOURNAL_SIZE] |= bit

    @routine
    def has_noted(self, update: int, bit: int) -> bool:
        return bool(self.notes[update % JOURNAL_SIZE] & bit)

    @routine
    def turn_price(self, update: int) -> int:
        """Only an update's first turn finds the caches cold."""
        return 0 if self.has_noted(update, HAS_TURN) else self.turn

    @routine
    def charge_turn(self, update: int) -> None:
        self.charge(update, BY_SCHEDULER, self.turn_price(update))
        self.note(update, HAS_TURN)

    @routine
    def publishing(self, swaps: int) -> int:
        """An update's new centers are published together."""
        return self.seat_change if swaps else 0

    @routine
    def likely_swap(self, rows: int) -> int:
        return self.seat_change + int(self.swap_fixed + self.swap_per_row * rows)

    @routine
    def core_reserve(self, rows: int) -> float:
        return self.core_fixed + self.core_per_row * rows

    @kernel
    def required(self, rows: int) -> int:
        """The worst conceivable update, without optional work."""
        return int(self.required_fixed + self.required_per_row * rows)

    @routine
    def spare_in_core(self, rows: int, needs_all_swaps: bool) -> float:
        """What the core can spend, if a ceiling that provides for the worst case is to be kept."""
        if self.ceiling < self.required(rows):
            return math.inf
        unused = self.core_reserve(rows) - self.own_core_fixed - self.own_core_per_row * rows
        return self.ceiling - self.required(rows) + (0.0 if needs_all_swaps else unused)

    @routine
    def budget(self, update: int, rows: int) -> int:
        """The ceiling if the update kept to it, and never more than its worst case."""
        worst = self.required(rows) + int(self.polish_fixed + self.polish_per_row * rows)
        return min(worst, self.ceiling) if self.spent_in(update) <= self.ceiling else worst

    @routine
    def before_builds(self, update: int) -> int:
        """The ceiling for work that can wait, and that comes before the levels in an update."""
        return self.ceiling - self.kept_for_builds * self.has_noted(update, IS_DELETION)

    @routine
    def slice_room(self, update: int, ceiling: int) -> int:
        """How much required work fits, of a kind that can be cut to any size."""
        turn = self.turn - self.turn_price(update)
        room = min(ceiling, self.slice_units + turn) - self.spent_in(update)
        return 0 if self.has_waiting_step else room

    @routine
    def is_apart(self, spent: int, units: int) -> bool:
        """Whether a step is the update's only costly one, or all of them together are small."""
        return spent <= self.light or spent + units <= self.turn + self.slice_units

    @routine
    def is_nearly_light(self, update: int) -> bool:
        return self.spent_in(update) <= self.light + self.turn // 2

    @kernel
    def admits_upkeep(self, update: int, lateness: int) -> bool:
        """It waits for a light update, and becomes less particular the later it is."""
        return self.spent_in(update) <= self.light + lateness * self.turn // _UPKEEP_PATIENCE

    @routine
    def _has_room_for_step(self, update: int) -> bool:
        """If no update has room for a step of the scheduler, a light one is the best."""
        spent = self.spent_in(update)
        fits = self.is_nearly_light(update) and spent + self.step <= self.ceiling
        return fits or spent <= self.light

    @kernel
    def try_step(self, update: int, is_urgent: bool) -> bool:
        """Admit a step. It includes a turn, and an update's further steps find the caches warm."""
        has_room = self._has_room_for_step(update)
        if (has_room or is_urgent) and not self.has_noted(update, HAS_STEP):
            self.charge(update, BY_SCHEDULER, self.step - self.turn + self.turn_price(update))
            self.note(update, HAS_TURN | HAS_STEP | (0 if has_room else URGENT_BUILD))
        return has_room or is_urgent
