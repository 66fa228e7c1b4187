"""How many steps of LazySync an update takes.

At full speed, each half of a transition takes `Sizing.transition_updates`, and every layer falls
due early enough to wait for that. While all layers have more to spare, a transition takes only the
steps that fit, and the rest are debt.
"""

from kcactors.budget.allowance import IS_DELETION, URGENT_TRANSITION, Allowance
from kcactors.budget.sizing import HALF_TRANSITIONS_TO_COVER, MOST_STALENESS
from kcactors.native import Struct, routine, struct
from kcactors.summary.chain import LayerChain
from kcactors.summary.layers import Snapshot

# Arrivals stay raw while their layers are replaced, so a transition must not take for ever.
_MOST_SLOWDOWN = 8
_HALVES_UNTIL_URGENT = 2 * _MOST_SLOWDOWN
_MARGIN = 1 / 32  # Of staleness, for the turns of the points that the core has deferred meanwhile.


@struct
class TransitionPace(Struct):
    """The speed of the half transition in hand. The controller owns it."""

    chain: LayerChain
    allowance: Allowance
    step_price: int  # With the core's part.
    full_speed: int  # In steps per update.
    steps_left: int  # About.
    owed: int  # The steps that it is behind.
    updates: int  # That the half has taken so far.

    def __init__(self, chain: LayerChain, allowance: Allowance) -> None:
        self.chain = chain
        self.allowance = allowance
        self.step_price = chain.sizing.costs.transition_step + allowance.row

    @property
    def debt(self) -> int:
        return self.owed * self.step_price

    @routine
    def begin_half(self, points: int) -> None:
        sizing = self.chain.sizing
        self.steps_left = points + 1  # One more step finds that the half is over.
        self.full_speed = sizing.steps_to_finish(self.steps_left)
        self.owed = self.updates = 0

    @routine
    def _has_losses_to_spare(self, layers: Snapshot, deletions: int) -> bool:
        needed = HALF_TRANSITIONS_TO_COVER * self.chain.sizing.transition_updates + 2
        for depth in range(layers.depth):
            layer = layers.layer(depth)
            if layer.losses(deletions) + needed > (MOST_STALENESS - _MARGIN) * layer.size:
                return False
        return True

    @routine
    def _is_urgent(self, deletions: int) -> bool:
        chain = self.chain
        transition = chain.transition
        return not (
            chain.sizing.may_slow_transitions
            and self.updates <= _HALVES_UNTIL_URGENT * chain.sizing.transition_updates
            and self._has_losses_to_spare(transition.covering_view(), deletions)
            and self._has_losses_to_spare(transition.new, deletions)
            and self._has_losses_to_spare(chain.newest, deletions)
        )

    @routine
    def admit_steps(self, update: int, deletions: int, has_added: bool) -> int:
        """The most steps for an update, whose own part may have added a point to the summary."""
        allowance = self.allowance
        most = allowance.max_steps
        full_speed = min(most, self.full_speed) if self.chain.sizing.has_adaptive_steps else most
        self.updates += 1
        ceiling = allowance.before_builds(update)
        if has_added or allowance.has_noted(update, IS_DELETION):  # The core may need a swap.
            ceiling -= allowance.likely_swap(self.chain.transition.summary.size)
        most = min(most, full_speed + min(full_speed, self.owed))  # It repays at the same speed.
        self.owed = min(self.owed + full_speed, self.steps_left)
        fitting = min(most, allowance.slice_room(update, ceiling) // self.step_price)
        if self._is_urgent(deletions):
            allowance.note(update, URGENT_TRANSITION)
            return max(fitting, full_speed)
        return max(fitting, -(-full_speed // _MOST_SLOWDOWN))

    @routine
    def count_steps(self, steps: int, is_over: bool) -> None:
        self.steps_left = 0 if is_over else max(0, self.steps_left - steps)
        self.owed = min(max(0, self.owed - steps), self.steps_left)
