"""Spreads the search's passes over updates, in the room that the other actors have left."""

from kcactors.budget.allowance import BY_CORE, Allowance
from kcactors.core.meter import CoreLog
from kcactors.native import kernel, routine, struct
from kcactors.search.passes import DONE, Search
from kcactors.search.rows import SearchRows


@struct
class PacedSearch(Search):
    """A pass may use what the core has left of its reserve in that update, within the ceiling."""

    pass_cost: int
    stride: int  # It makes this many passes in each update whose number is a multiple of it.
    allowance: Allowance
    waited: int  # The updates in a row in which it did not fit.

    def __init__(self, rows: SearchRows, allowance: Allowance, seed: int) -> None:
        super().__init__(rows, seed)
        self.allowance = allowance

    def set_pass_cost(self, units: int, stride: int) -> None:
        """The rows have been copied afresh."""
        self.stride = stride
        self.pass_cost = units
        self.waited = 0

    def stop(self) -> None:
        self.phase = DONE
        self.waited = 0

    @routine
    def _room(self, core: CoreLog, update: int) -> int:
        """What the core has left of its reserve in an update, as far as the ceiling allows."""
        allowance = self.allowance
        reserve = allowance.core_reserve(core.logged_rows(update))
        under_ceiling = (
            allowance.ceiling - allowance.spent_in(update) - allowance.turn_price(update)
        )
        return min(int(reserve) - core.logged(core.work, update), under_ceiling)

    @kernel
    def try_turn(self, core: CoreLog, update: int, units: int) -> bool:
        """Take a turn with room for `units`, but only in a light update."""
        is_light = self.allowance.is_nearly_light(update) and core.logged(core.swaps, update) == 0
        is_admitted = is_light and units <= self._room(core, update)
        if is_admitted:
            self.allowance.charge_turn(update)
        return is_admitted

    @kernel
    def try_charge(self, core: CoreLog, update: int, units: int) -> bool:
        """Spend `units` in a turn, if they fit."""
        fits = units <= self._room(core, update)
        self.allowance.charge(update, BY_CORE, units * fits)
        return fits

    @kernel
    def run_passes(self, core: CoreLog, done: int, stop: int) -> None:
        """Make the passes of the updates after `done`, up to `stop`, as far as they fit."""
        for update in range(done + self.stride - done % self.stride, stop + 1, self.stride):
            if self.phase == DONE or not self.try_turn(core, update, self.pass_cost):
                self.waited += self.stride
                continue
            self.waited = 0
            for _ in range(min(self.stride, self._room(core, update) // self.pass_cost)):
                if self.phase != DONE:
                    self._make_pass()
                    self.allowance.charge(update, BY_CORE, self.pass_cost)
