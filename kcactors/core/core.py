"""The usual core: runs F and polish on the summary, within the swap cap and the budget."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from kcactors.budget.core_costs import POLISHED_OPERATIONS, CoreCosts, most_swaps
from kcactors.core import optimize, polish
from kcactors.core.algorithm_f import AlgorithmF
from kcactors.core.base import MOVE_TOLERANCE, BaseCore, Bounds, CoreAllowance
from kcactors.core.clustering import Clustering, remove_center
from kcactors.core.distances import measure_column, measure_point
from kcactors.core.holes import HoleFiller, try_fill_hole
from kcactors.core.polish import IMPROVE_TRIALS, Polish, cost_after, keeps_invariants
from kcactors.core.quick_changes import (
    QuickPath,
    apply_quick_changes,
    end_update,
    has_background_step,
    try_add,
)
from kcactors.core.uncovered import find_uncovered
from kcactors.core.walk import Walk, take_step
from kcactors.native import Floats, Ints
from kcactors.options import Options
from kcactors.space.changes import (
    BACKGROUND_ADD,
    DELETE,
    END_OF_UPDATE,
    LEAVE,
    URGENT_ADD,
    SummaryChanges,
)
from kcactors.space.metrics import MetricSpace
from kcactors.space.store import NONE

_URGENT_SWAPS = 2  # An update may have to add a stand-in and then delete a center.


class Core(BaseCore):
    """Covers every point of the summary. It decides when F and polish may run.

    An update's own operations cannot wait, and swap at most twice. A transition's are *background*
    operations: once the update has used its swaps, those that may need one are deferred.

    Optional work never delays them. Operations are counted by their outcome and not by the work
    that they spent, and polish takes no swap and no reserve that a waiting one could use.
    """

    def __init__(
        self, options: Options, space: MetricSpace, costs: CoreCosts, expected_rows: int
    ) -> None:
        super().__init__(options, space, costs, expected_rows)
        self.clustering = Clustering(self.table)
        self.algorithm = AlgorithmF(self.clustering, self.seats, self._tuning.full_decrease)
        self._polish = Polish(self.clustering, self.seats, self._tuning.polish)
        self.holes = HoleFiller(self._polish)
        self._quick = QuickPath(self.holes)
        self._allowance: CoreAllowance | None = None
        self._quick.has_deferred_work = self._tuning.full_decrease
        # The slots of kept centers, if the tuning keeps none.
        self._must_leave: dict[int, None] = {}
        self.walk = Walk(self._polish)
        # In the update in hand.
        self._increases = 0  # The insertions that raised r, and moved no center.
        self._has_steps_ahead = False  # Whether a transition's changes follow the one in hand.

    def apply_changes(self, changes: SummaryChanges, allowance: CoreAllowance) -> bool:
        table, quick, count = self.table, self._quick, changes.count
        if allowance is not self._allowance:
            tuning, self._allowance = self._tuning, allowance
            is_usual = tuning.polish > 0 and tuning.keep_centers and not tuning.full_decrease
            quick.may_polish = is_usual and allowance.ceiling == math.inf
        operations = count + len(self.deferred)
        if table.size + operations > table.capacity:
            self._reserve(table.size + operations)
        if (operations := operations + len(self._must_leave)) + table.k > len(self.seats.changed):
            self.seats.reserve(operations)
        self.meter.update = changes.after  # The core sleeps through updates that leave it alone.
        index = apply_quick_changes(quick, changes, 0)
        while index < count:
            kind, value = changes.kinds.item(index), changes.values.item(index)
            self._has_steps_ahead = kind != END_OF_UPDATE and has_background_step(
                changes, index + 1
            )
            if kind == END_OF_UPDATE:
                self._do_deferred_work(allowance)
                self._increases = 0
                end_update(quick, value)
            else:
                successor = value if kind == DELETE else NONE
                self._decide(kind, changes.slots.item(index), allowance, successor)
            index = apply_quick_changes(quick, changes, index + 1)
        return quick.is_busy

    def _decide(
        self, kind: int, slot: int, allowance: CoreAllowance, successor: int = NONE
    ) -> None:
        """Handle a change to a deferred point, or one that may move a center."""
        table, keeps_centers = self.table, self._tuning.keep_centers
        self._quick.has_deferred_work = True
        if slot in self.deferred:
            del self.deferred[slot]
            table.set_deferred(slot, False)
            if kind in (LEAVE, DELETE) or try_add(self.clustering, slot):
                return
        if self._quick.emptied_seat != NONE:
            self._refill(self._quick.emptied_seat)
            self._quick.emptied_seat = NONE
        elif kind == URGENT_ADD or (kind == BACKGROUND_ADD and self._may_swap()):
            self._insert(allowance)
        elif kind == BACKGROUND_ADD:
            self.algorithm.cases["deferred"] += 1
            self.deferred[slot] = None
            table.set_deferred(slot, True)
        elif kind == DELETE or (not keeps_centers and self._may_swap()):
            self._must_leave.pop(slot, None)
            self._delete_center(table.seat_held.item(table.row_of(slot)), allowance, successor)
        else:
            # A center has left the summary, but is still live.
            self.algorithm.cases["kept"] += 1
            table.keep(table.row_of(slot))
            if not keeps_centers:
                self._must_leave[slot] = None

    def _insert(self, allowance: CoreAllowance) -> None:
        swaps = self.meter.swaps
        self.algorithm.insert(self._try_add_newcomer if self._may_polish(allowance) else None)
        self._increases += self.meter.swaps == swaps

    def _try_add_newcomer(self) -> bool:
        if self._has_background_work() and not self.algorithm.must_merge():
            return False  # Polish might take a swap where F needs none.
        result = polish.try_add_newcomer(self._polish)
        self.algorithm.cases["newcomer seated"] += result == polish.SEATED
        self.algorithm.cases["radius raised"] += result == polish.RADIUS_RAISED
        return result != polish.NOT_ADDED

    def _has_background_work(self) -> bool:
        return self._has_steps_ahead or bool(self.deferred or self._must_leave)

    def _may_swap(self) -> bool:
        """A background operation starts only if a whole swap is left of those that are reserved."""
        cap = self._tuning.max_swaps
        used = self.meter.swaps + self._increases / self._costs.increases_per_swap
        return cap is None or used <= cap - 1

    def _may_polish(self, allowance: CoreAllowance) -> bool:
        """Whether an operation may try polish first, and still leave enough for required work."""
        self._quick.polish_requests += 1
        if not self._tuning.polish or self._quick.polish_requests > POLISHED_OPERATIONS:
            return False
        if allowance.ceiling == math.inf:
            return True
        steps = allowance.deferred_additions
        swaps = most_swaps(self._tuning, steps) if self._has_background_work() else _URGENT_SWAPS
        required = self._costs.required(steps, swaps).at(self.meter.max_rows)
        worst = self._costs.polish(self.table.size) + required
        return self.meter.spent + worst <= allowance.ceiling

    def _delete_center(self, seat: int, allowance: CoreAllowance, successor: int) -> None:
        """Delete a center. If its id arrives again in the slot `successor`, that is tried first."""
        algorithm = self.algorithm
        may_follow = successor != NONE and self._tuning.keep_centers
        if may_follow and self.seats.try_stay(seat, successor):
            algorithm.cases["stayed"] += 1
            return
        algorithm.decrease()
        cost = self.table.cost
        remove_center(self.clustering, seat)
        if may_follow and self._try_follow(seat, successor, cost):
            self.meter.count_move()
        elif not (self._may_polish(allowance) and try_fill_hole(self.holes, seat, cost)):
            self._refill(seat)

    def _refill(self, seat: int) -> None:
        self.algorithm.refill(seat)
        self.meter.count_swap()
        self.algorithm.decrease()

    def _try_follow(self, seat: int, successor: int, cost_before: float) -> bool:
        """Give a removed center's seat to its new place, by the rule that makes polish safe."""
        table, row = self.table, self.table.size
        measure_point(table, successor)
        measure_column(table, row)
        cost = cost_after(table, seat)
        if cost > MOVE_TOLERANCE * cost_before or not keeps_invariants(table, seat, row, cost):
            return False
        self.algorithm.cases["followed"] += 1
        table.keep(row)  # It joins the summary in the next update.
        self.algorithm.add_outside_rules(seat)
        self.algorithm.seat(seat, row, is_measured=True)
        self.algorithm.reset_to_cost()
        return True

    def _do_deferred_work(self, allowance: CoreAllowance) -> None:
        """End an update: catch up on background operations and, if it was quiet, polish."""
        meter, rows = self.meter, self.table
        if self._quick.has_deferred_work:
            if self.deferred or self._must_leave:
                self._catch_up(allowance)
            self.algorithm.decrease()
        if meter.swaps == 0 and (self.walk.waiting or polish.has_work(self._polish)):
            trials = IMPROVE_TRIALS * self._costs.trial_per_row * rows.size
            swap = self._costs.swap.at(rows.size)
            # It takes the place of the two reserved swaps that this update did not need.
            is_reserved = self._increases <= self._costs.increases_per_swap
            if is_reserved and meter.spent + trials + swap <= allowance.ceiling:
                self._improve()
        assert meter.swaps <= (self._tuning.max_swaps or meter.swaps)
        has_backlog = bool(self.deferred or self._must_leave or self.walk.waiting)
        self._quick.has_deferred_work = has_backlog or self._tuning.full_decrease

    def _improve(self) -> None:
        """Polish waits for a walk, which it would only disturb."""
        if self.walk.waiting:
            self.algorithm.cases["walked"] += take_step(self.walk)
        else:
            polish.improve(self._polish)

    def begin_walk(self, slots: Ints, arrivals: Ints) -> None:
        self.walk.begin(slots, arrivals)
        self._quick.has_deferred_work = True

    def _catch_up(self, allowance: CoreAllowance) -> None:
        # Each is tried even if no swap is left, since a center may have come near it by now.
        for slot in list(itertools.islice(self.deferred, allowance.deferred_additions)):
            self._decide(BACKGROUND_ADD, slot, allowance)
        while self._must_leave and self._may_swap():
            slot, _ = self._must_leave.popitem()
            row = self.table.row_of(slot)
            # It may have lost its seat since, or have come back into the summary.
            if row >= 0 and self.table.is_kept[row]:
                self._decide(LEAVE, slot, allowance)

    def bounds(self, slots: Ints, reaches: Floats, weights: Ints) -> Bounds:
        upper = float(self._greatest_distances(slots, reaches).max(initial=0.0))
        return Bounds(self.algorithm.lower_bound(), upper)

    def _reserve(self, rows: int) -> None:
        self.clustering.reserve(rows)

    def load_summary(self, changes: SummaryChanges) -> None:
        self._load(changes.slots[: changes.count].tolist(), is_kept=False)

    def _load(self, slots: list[int], is_kept: bool) -> None:
        table = self.table
        self._reserve(table.size + len(slots))
        for slot in slots:
            if table.row_of(slot) == NONE:
                measure_point(table, slot)
                if is_kept:
                    table.keep(table.size)
                self.algorithm.add_outside_rules(NONE)

    def _search_steps(
        self, given: list[int], steps: Iterator[int], random: np.random.Generator
    ) -> Iterator[None]:
        self.walk.end()
        self._load(given, is_kept=True)
        yield from optimize.seat_given(self.table, given, self.algorithm.seat)
        yield from optimize.fill_seats(self.algorithm)
        if self._bootstrapped and self._tuning.keep_centers:
            units = self._costs.units_per_yield
            uncovered = yield from find_uncovered(self.table, self._bootstrapped, units)
            for slot in uncovered:
                self._load([slot], is_kept=True)
                yield
        yield from optimize.search(self.algorithm, steps, random)
        yield from optimize.restore_invariants(self.algorithm)
        if not self._tuning.keep_centers:
            self._must_leave = dict.fromkeys(self.table.kept_slots())
            self._quick.has_deferred_work = True
