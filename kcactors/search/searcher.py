"""The state machine of the search's actor.

The centers move to an alternative whose radius is 7% smaller, and no step on the way raises the
cost above what it was at the first. The search then rests eight times as long as it ran, and goes
on resting until the radius has grown by 4%, or for 3 to 24 such rests: each search in vain doubles
the number. It uses only what the core has left of its reserve, so it adds nothing to the budget. It
is off with `outliers`, with `polish=0`, and where distances are alike.
"""

from kcactors.budget.allowance import Allowance
from kcactors.core.meter import CoreLog
from kcactors.core.table import DistanceTable
from kcactors.options import Options
from kcactors.search.pacing import PacedSearch
from kcactors.search.passes import DONE, PASSES_PER_STEP
from kcactors.search.rows import SearchRows
from kcactors.search.turns import Alternative, SearchReport
from kcactors.space.metric_space import MetricSpace
from kcactors.space.randomness import derive_seed
from kcactors.space.store import NONE

RESTING, SEARCHING, MEASURING = range(3)

_WORSE_TO_REPAIR, _MOST_REPAIRS = 1.02, 3
_REST_PER_SEARCH = 8  # A rest is this many times as long as the search before it.
_GROWTH_THAT_WAKES = 1.04
# Without such growth, it begins again after so many rests. Each search in vain doubles the number.
_LEAST_RESTS, _MOST_RESTS = 3, 24
_UPDATES_BETWEEN_LOOKS = 256  # Once a rest is over. A search that waits this long is given up.
_MOST_MISSED_LOOKS = 22  # The waits between them grow by one, and add up to about as much.


class Searcher:
    """Finds an alternative, measures it on fresh rows, and repairs it or passes it on.

    Points come and go during a search, which spoils most alternatives a little. All its waits are
    counted in updates, so that the result does not depend on how they were batched.
    """

    def __init__(
        self, options: Options, space: MetricSpace, allowance: Allowance, gain: float
    ) -> None:
        self._k = options.k
        self._allowance = allowance
        self._gain = gain
        self.rows = SearchRows(options.k, space)
        self.search = PacedSearch(self.rows, allowance, derive_seed(options.seed, "search"))
        self.stage = RESTING
        self._next_look = 0
        self._rest_ends_by = 0  # Until then, only a greater cost starts a search.
        self._cost_left = 0.0  # Where the last verdict left the core's cost.
        self._rests = _LEAST_RESTS
        self._steps = 5 * options.k + 50
        self._missed_looks = 0  # In a row.
        # Of the search in hand.
        self._began = self._repairs = 0
        self._cost_found = self._core_cost = 0.0

    def run(self, done: int, stop: int, core: CoreLog) -> SearchReport:
        """Make the passes of a run of updates or, between searches, look what is to be done."""
        search = self.search
        if search.phase != DONE:
            search.run_passes(core, done, stop)
            self._next_look = stop + 1
            if search.phase != DONE and search.waited >= _UPDATES_BETWEEN_LOOKS:
                self._rest(stop, self._core_cost)
        elif not search.try_turn(core, stop, 0):
            self._missed_looks += 1
            self._next_look = stop + min(self._missed_looks, _UPDATES_BETWEEN_LOOKS)
            if self.stage != RESTING and self._missed_looks > _MOST_MISSED_LOOKS:
                self._rest(stop, self._core_cost)
        else:
            self._missed_looks = 0
            if self.stage != MEASURING:
                return SearchReport(stop + 1, stop + 1, wants_rows=True)
            return self._report(stop, self._judge(stop))
        return self._report(stop)

    def rest_after_optimize(self, now: int, rows: int, cost: float) -> SearchReport:
        """Rest as if a search had just ended."""
        self._began = now - PASSES_PER_STEP * self._steps
        self._rest(now, cost)
        self._next_look = now + _UPDATES_BETWEEN_LOOKS
        self.rows.reserve(rows + rows // 4)  # Now, and not in an update.
        return self._report(now)

    def take_rows(
        self, now: int, table: DistanceTable, is_needless: bool, core: CoreLog
    ) -> SearchReport:
        """Copy the core's rows, if there is work to do on them and room in the update."""
        search = self.search
        costs = self._allowance.core_costs
        is_full = table.cost > 0 and table.vacant_seat() == NONE
        is_wanted = now >= self._rest_ends_by or table.cost > _GROWTH_THAT_WAKES * self._cost_left
        self._next_look = now + _UPDATES_BETWEEN_LOOKS
        if not is_full and self.stage != RESTING:
            self._rest(now, table.cost)
        elif self.stage == RESTING and (is_needless or not is_full or not is_wanted):
            pass
        elif not self.rows.has_room_for(table.size):
            self.rows.reserve_some(table.size)
            self._next_look = now + 1
        elif search.try_charge(core, now, costs.search_copy(table.size)):
            self.rows.copy(table, keeps_centers=self.stage == SEARCHING)
            pass_cost = costs.search_pass(table.size, self._k)
            search.set_pass_cost(pass_cost, self._allowance.passes_per_turn(pass_cost))
            self._core_cost = table.cost
            if self.stage == RESTING:
                self.stage = SEARCHING
                self._began = now
                self._repairs = 0
                search.begin(self._steps, takes_back=True)
            else:
                self.stage = MEASURING
                self._cost_found = search.best_cost
                search.begin(0)
        elif self.stage != RESTING:
            self._rest(now, table.cost)
        return self._report(now)

    def _judge(self, now: int) -> Alternative | None:
        """Begin to repair the alternative, or else rest. Return it if it is worth a walk."""
        cost = self.search.best_cost
        good_enough = (1 - self._gain) * self._core_cost
        is_spoiled = self._cost_found <= good_enough and cost > _WORSE_TO_REPAIR * self._cost_found
        if is_spoiled and self._repairs < _MOST_REPAIRS:
            self.stage = SEARCHING
            self._repairs = self._repairs + 1
            self.search.begin(self._k // 2 + 10, takes_back=True)
            return None
        is_good = cost <= good_enough
        self._rests = _LEAST_RESTS if is_good else min(_MOST_RESTS, 2 * self._rests)
        self._rest(now, cost if is_good else self._core_cost)
        return self.rows.alternative() if is_good else None

    def _rest(self, now: int, cost: float) -> None:
        rest = _REST_PER_SEARCH * (now - self._began)
        self.stage = RESTING
        self.search.stop()
        self._next_look = now + rest
        self._rest_ends_by = now + self._rests * rest
        self._cost_left = cost

    def _report(self, now: int, alternative: Alternative | None = None) -> SearchReport:
        search = self.search
        if search.phase == DONE:
            look = max(self._next_look, now + 1)
            return SearchReport(look, look, False, alternative)
        # Neither the last step nor the end of the wait can come sooner than this many passes.
        ahead = min(search.steps_left, _UPDATES_BETWEEN_LOOKS - search.waited)
        ahead = min(ahead, self._allowance.hold_units // search.pass_cost)
        stride = search.stride
        turn = now + stride - now % stride
        return SearchReport(turn, turn + max(0, ahead - stride) // stride * stride)
