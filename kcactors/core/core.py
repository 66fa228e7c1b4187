"""The core's state machine: applies the summary's changes, within the swap cap and the budget."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcactors.budget.core_costs import POLISHED_OPERATIONS, CoreCosts
from kcactors.core import optimize
from kcactors.core.algorithm_f import AlgorithmF, SeatChange
from kcactors.core.clustering import Clustering
from kcactors.core.distances import DistanceTable, find_row
from kcactors.core.meter import WorkMeter, finish_update
from kcactors.core.polish import IMPROVE_TRIALS, Polisher
from kcactors.core.quick_changes import QuickPath, apply_quick_changes, try_add
from kcactors.native import Floats, Ints, kernel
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
from kcactors.tuning import Tuning

_URGENT_SWAPS = 2  # An update may have to add a stand-in and then delete a center.
_PYTHON_DISTANCES = 100  # Python's own share of a pass of the search, in the time of distances.


class CoreAllowance(NamedTuple):
    """The core's part of each update's budget."""

    deferred_additions: int  # How many it may catch up on.
    ceiling: float  # What the other actors leave of the user's ceiling. Polish must fit under it.


class Bounds(NamedTuple):
    lower: float
    upper: float


@kernel
def _farthest_reach(table: DistanceTable, slots: Ints, reaches: Floats, count: int) -> float:
    bound = 0.0
    for index in range(count):
        reach = table.least[find_row(table, slots[index])] + reaches[index]
        bound = reach if reach > bound else bound
    return bound


class Core:
    """The state machine of the core's actor. It decides when F and polish may run.

    An update's own operations cannot wait, and swap at most twice. A transition's are *background*
    operations: once the update has used its swaps, or the work reserved for them, they are
    deferred to later updates.

    Invariant: the rows are the summary's points, less those `deferred`, and any kept centers.
    """

    def __init__(
        self, k: int, space: MetricSpace, tuning: Tuning, costs: CoreCosts, expected_rows: int
    ) -> None:
        self._tuning, self._costs = tuning, costs
        self.meter = WorkMeter(k, costs)
        self.table = DistanceTable(k, space, self.meter, expected_rows)
        self.clustering = Clustering(self.table)
        self.clustering.reserve(1)
        self.algorithm = AlgorithmF(self.clustering, tuning.full_decrease)
        self._polisher = Polisher(self.algorithm, tuning.polish)
        self._quick = QuickPath(self.clustering, self._polisher.state)
        self._quick.has_deferred_work = tuning.full_decrease
        # These two are ordered sets of slots.
        self.deferred: dict[int, None] = {}  # Background additions, oldest first.
        self._must_leave: dict[int, None] = {}  # Kept centers, if the tuning keeps none.
        # In the update in hand.
        self._spent_on_operations = 0.0
        self._polish_requests = 0
        self._search: Iterator[None] | None = None

    def apply_changes(self, changes: SummaryChanges, allowance: CoreAllowance) -> None:
        """Apply the changes of a run of updates."""
        table, count = self.table, changes.count
        if (most_rows := table.size + count + len(self.deferred)) > table.capacity:
            self.clustering.reserve(most_rows)
        index = apply_quick_changes(self._quick, changes, 0)
        while index < count:
            kind = changes.kinds.item(index)
            if kind == END_OF_UPDATE:
                self._do_deferred_work(allowance)
                finish_update(self.meter, changes.values.item(index))
            else:
                self._decide(kind, changes.slots.item(index), allowance)
            index = apply_quick_changes(self._quick, changes, index + 1)

    def _decide(self, kind: int, slot: int, allowance: CoreAllowance) -> None:
        """Handle a change to a deferred point, or one that may move a center."""
        table, keeps_centers = self.table, self._tuning.keep_centers
        self._quick.has_deferred_work = True
        if slot in self.deferred:
            del self.deferred[slot]
            table.set_deferred(slot, False)
            if kind in (LEAVE, DELETE) or try_add(self.clustering, slot):
                return
        spent = self.meter.spent
        if kind == URGENT_ADD or (kind == BACKGROUND_ADD and self._may_swap()):
            may_polish = self._may_polish(allowance)
            self.algorithm.insert(self._polisher.try_add_newcomer if may_polish else None)
        elif kind == BACKGROUND_ADD:
            self.algorithm.cases["deferred"] += 1
            self.deferred[slot] = None
            table.set_deferred(slot, True)
        elif kind == DELETE or (not keeps_centers and self._may_swap()):
            self._must_leave.pop(slot, None)
            self._delete_center(table.seat_held.item(table.row_of(slot)), allowance)
        else:
            # A center has left the summary, but is still live.
            self.algorithm.cases["kept"] += 1
            table.keep(table.row_of(slot))
            if not keeps_centers:
                self._must_leave[slot] = None
        self._spent_on_operations += self.meter.spent - spent

    def _may_swap(self) -> bool:
        """A background operation starts only if its worst case fits the swaps that are reserved."""
        cap = self._tuning.max_swaps
        if cap is None:
            return True
        reserved = (cap - 1) * self._costs.swap.at(self.table.size)
        return self.meter.swaps < cap and self._spent_on_operations <= reserved

    def _may_polish(self, allowance: CoreAllowance) -> bool:
        """Whether an operation may try polish first, and still leave enough for required work."""
        self._polish_requests += 1
        if not self._tuning.polish or self._polish_requests > POLISHED_OPERATIONS:
            return False
        # Background swaps could be deferred, so only the urgent ones need room.
        required = self._costs.required(allowance.deferred_additions, _URGENT_SWAPS)
        worst = self._costs.polish(self.table.size) + required.at(self.meter.max_rows)
        return self.meter.spent + worst <= allowance.ceiling

    def _delete_center(self, seat: int, allowance: CoreAllowance) -> None:
        algorithm = self.algorithm
        algorithm.decrease()
        cost = self.table.cost
        algorithm.remove_center(seat)
        if not (self._may_polish(allowance) and self._polisher.try_fill_hole(seat, cost)):
            algorithm.refill(seat)
        self.meter.count_swap()
        algorithm.decrease()

    def _do_deferred_work(self, allowance: CoreAllowance) -> None:
        """End an update: catch up on background operations and, if it was quiet, polish."""
        meter, rows = self.meter, self.table
        if self._quick.has_deferred_work:
            self._catch_up(allowance)
            self.algorithm.decrease()
        if meter.swaps == 0 and self._polisher.wants_turn():
            trials = IMPROVE_TRIALS * self._costs.trial_per_row * rows.size
            swap = self._costs.swap.at(rows.size)
            # It takes the place of the two reserved swaps that this update did not need.
            is_reserved = self._spent_on_operations <= swap
            if is_reserved and meter.spent + trials + swap <= allowance.ceiling:
                self._polisher.improve()
        assert meter.swaps <= (self._tuning.max_swaps or meter.swaps)
        self._spent_on_operations = self._polish_requests = 0
        has_backlog = bool(self.deferred or self._must_leave)
        self._quick.has_deferred_work = has_backlog or self._tuning.full_decrease

    def _catch_up(self, allowance: CoreAllowance) -> None:
        for slot in list(itertools.islice(self.deferred, allowance.deferred_additions)):
            if self._may_swap():
                self._decide(BACKGROUND_ADD, slot, allowance)
        while self._must_leave and self._may_swap():
            slot, _ = self._must_leave.popitem()
            row = self.table.row_of(slot)
            # It may have lost its seat since, or have come back into the summary.
            if row >= 0 and self.table.is_kept[row]:
                self._decide(LEAVE, slot, allowance)

    def bounds(self, slots: Ints, reaches: Floats) -> Bounds:
        """The bounds on the radius, given the covering snapshot's entries."""
        upper = _farthest_reach(self.table, slots, reaches, len(slots))
        return Bounds(self.algorithm.lower_bound(), upper)

    def load_summary(self, changes: SummaryChanges) -> None:
        """Take part of a bootstrap's summary, while no seat is filled."""
        self._load(changes.slots[: changes.count].tolist(), is_kept=False)

    def _load(self, slots: list[int], is_kept: bool) -> None:
        table = self.table
        self.clustering.reserve(table.size + len(slots))
        for slot in slots:
            if table.row_of(slot) == NONE:
                try_add(self.clustering, slot)  # With no center to join, this only measures it.
                if is_kept:
                    table.keep(table.size)
                self.algorithm.add_outside_rules(NONE)

    def begin_search(self, update: int, given: list[int], steps: int, seed: int) -> None:
        """Prepare to fill the vacant seats, first from `given`, and to search for `steps` steps."""
        self.meter.restart(update, self.table.size)
        self._load(given, is_kept=True)
        random = np.random.default_rng([abs(seed), update])
        self._search = itertools.chain(
            optimize.fill_seats(self.algorithm, given),
            optimize.search(self.algorithm, steps, random),
            optimize.restore_invariants(self.algorithm),
        )

    def continue_search(self, units: int) -> list[SeatChange] | None:
        """Go on for about `units`. Return every seat's center if the search is over, else None."""
        table, meter = self.table, self.meter
        assert self._search is not None
        limit = meter.spent + units
        for _ in self._search:
            limit -= _PYTHON_DISTANCES * self._costs.row / table.k
            if meter.spent >= limit:
                return None
        self._search = None
        # A transition can double the rows.
        self.clustering.reserve(max(table.capacity, 2 * table.size))
        table.touch_spare_rows(2 * table.size)
        kept = table.kept_slots()
        meter.restart(meter.update, table.size - len(kept) + len(self.deferred))
        if not self._tuning.keep_centers:
            self._must_leave, self._quick.has_deferred_work = dict.fromkeys(kept), True
        self.algorithm.take_seat_changes()  # Many centers were tried, and only the last matter.
        return [
            SeatChange(seat, NONE if row == NONE else table.slots.item(row))
            for seat, row in enumerate(table.centers.tolist())
        ]
