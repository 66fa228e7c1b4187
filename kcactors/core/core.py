"""The usual core: runs F and polish on the summary, within the swap cap and the budget."""

import math
from collections.abc import Iterator

import numpy as np

from kcactors.budget.allowance import Allowance
from kcactors.core import seating
from kcactors.core.algorithm_f import AlgorithmF
from kcactors.core.base import MOVE_TOLERANCE, BaseCore, CoreReport, RadiusBounds
from kcactors.core.clustering import Clustering
from kcactors.core.far_points import FarPoints
from kcactors.core.holes import HoleFiller
from kcactors.core.polish import Polish
from kcactors.core.quota import Quota
from kcactors.core.slot_queue import SlotQueue
from kcactors.core.table import DistanceTable
from kcactors.core.walk import Walk
from kcactors.native import Floats, Ints, kernel, routine, struct
from kcactors.options import Options
from kcactors.space.changes import DELETE, END_OF_UPDATE, LEAVE, URGENT_ADD, SummaryChanges
from kcactors.space.store import NONE

_FIRST_ROOM = 256  # Few single updates take more operations, so they need not wait for memory.


@struct
class Core(BaseCore):
    """Covers every point of the summary. It decides when F and polish run.

    An update's own operations cannot wait, and swap at most twice. A transition's are *background*
    operations, and are deferred once the update has no room or no swap left for them. Polish takes
    no swap and no reserve that an urgent one could use.
    """

    clustering: Clustering
    algorithm: AlgorithmF
    polish: Polish
    holes: HoleFiller
    walk: Walk
    quota: Quota
    far_points: FarPoints
    keeps_centers: bool
    deferred: SlotQueue  # Background additions.
    must_leave: SlotQueue  # Kept centers, if the tuning keeps none.
    has_steps_ahead: bool  # Whether a transition's changes follow the one in hand, in its update.

    def __init__(self, options: Options, table: DistanceTable, allowance: Allowance) -> None:
        super().__init__(options, table, allowance)
        tuning = options.tuning
        self.clustering = Clustering(self.table)
        self.algorithm = AlgorithmF(self.clustering, self.seats, tuning.full_decrease)
        self.polish = Polish(self.clustering, self.seats, tuning.polish, self._costs)
        self.holes = HoleFiller(self.polish)
        self.walk = Walk(self.polish)
        self.quota = Quota(self.table, tuning, allowance)
        self.far_points = FarPoints(self.polish, self.quota)
        self.keeps_centers = tuning.keep_centers
        self.deferred = SlotQueue()
        self.must_leave = SlotQueue()
        self._make_room(_FIRST_ROOM)

    def apply_changes(self, changes: SummaryChanges, first: int) -> CoreReport:
        if first == 0:
            operations = changes.count + self.deferred.size + self.must_leave.size
            if (rows := self.table.size + operations) > self.table.capacity:
                self._reserve(rows)
            if operations > self._room:
                self._make_room(2 * operations)
        return self._apply_changes(changes, first)

    def _make_room(self, operations: int) -> None:
        """Provide for a run of so many operations."""
        self._room = operations
        for holder in (self.seats, self.deferred, self.must_leave):
            holder.reserve(operations)

    @kernel
    def _apply_changes(self, changes: SummaryChanges, index: int) -> tuple[int, bool, bool]:
        if index == 0:
            self.meter.skip_to(changes.after)
            self.has_steps_ahead = False
        work = 0
        while index < changes.count and work < self.allowance.hold_units:
            kind, slot, value = changes.kinds[index], changes.slots[index], changes.values[index]
            self.has_steps_ahead = changes.has_step_after(index)
            if kind == END_OF_UPDATE:
                work += self._end_update(summary_size=value)
            elif kind in (LEAVE, DELETE):
                self._remove(slot, kind == DELETE, successor=value if kind == DELETE else NONE)
            else:
                self._add(slot, is_urgent=kind == URGENT_ADD)
            index += 1
        has_work = self._has_background_work() or self._wants_to_improve()
        never_sleeps = self.algorithm.has_full_decrease or self.far_points.most_rows > 0
        return index, self.deferred.size > 0, has_work or never_sleeps

    @routine
    def _wants_to_improve(self) -> bool:
        """The core sleeps if no update could have room for that."""
        has_room = self.allowance.likely_swap(self.table.size) <= self.allowance.ceiling
        return has_room and (self.walk.waiting > 0 or self.polish.wants_turn())

    @routine
    def _has_background_work(self) -> bool:
        return self.has_steps_ahead or self.deferred.size + self.must_leave.size > 0

    @routine
    def _find_row(self, slot: int) -> int:
        """A point's row, or NONE. If the point was deferred, it is so no longer."""
        node = self.table.deferred_node(slot)
        if node:
            self.deferred.remove(node)
            self.table.note_row(slot, NONE)
        return self.table.find_row(slot)

    @routine
    def _add(self, slot: int, is_urgent: bool) -> None:
        """A point has joined the summary."""
        table = self.table
        row = self._find_row(slot)
        if row != NONE:
            table.set_kept(row, False)
            return
        if is_urgent or self.quota.may_measure():
            table.measure_newcomer(slot)
            if self.clustering.join_if_near():
                return
            if is_urgent or self.quota.may_seat():
                self._insert_newcomer()
                return
        table.note_deferred(slot, self.deferred.append(slot))

    @routine
    def _insert_newcomer(self) -> None:
        algorithm = self.algorithm
        swaps = self.meter.swaps
        is_waiting = self._has_background_work()
        may_polish = self.quota.request_polish(is_waiting)
        if not algorithm.try_join_or_seat():
            if may_polish and not algorithm.must_merge():
                # F would need no swap. So polish must find room, and take no swap from others.
                may_polish = not is_waiting and self.quota.admit_optional_swap()
            if not (may_polish and self.polish.try_add_newcomer()):
                algorithm.increase_or_merge()
            self.meter.set_limit(math.inf)
        if self.meter.swaps == swaps:
            self.quota.count_increase()

    @routine
    def _remove(self, slot: int, is_deleted: bool, successor: int) -> None:
        """A point has left the summary. If it was moved, its id arrives again in `successor`."""
        row = self._find_row(slot)
        if row == NONE:
            return
        seat = self.table.seat_held[row]
        if seat == NONE:
            self.clustering.remove_member(row)
            return
        node = self.must_leave.find(slot)
        if is_deleted or (not self.keeps_centers and self.quota.may_swap()):
            if node != NONE:
                self.must_leave.remove(node)
            self._delete_center(seat, successor if self.keeps_centers else NONE)
        else:
            self.table.set_kept(row, True)
            if not self.keeps_centers and node == NONE:
                self.must_leave.append(slot)

    @routine
    def _delete_center(self, seat: int, successor: int) -> None:
        """The seat is offered to the center's successor, then to polish, and then to F."""
        if successor != NONE and self.seats.try_stay(seat, successor):
            return
        self.algorithm.decrease()
        cost = self.table.cost
        self.clustering.remove_seated(seat)
        if successor != NONE and self._try_follow(seat, successor, cost):
            return
        may_polish = self.quota.request_polish(self._has_background_work())
        if not (may_polish and self.holes.fill(seat, cost)):
            self.algorithm.refill(seat)

    @routine
    def _try_follow(self, seat: int, successor: int, cost_before: float) -> bool:
        """Give a removed center's seat to its new place, by the rule that makes polish safe."""
        table = self.table
        row = table.size
        table.measure_newcomer(successor)
        table.fill_column(row)
        cost = table.cost_with(seat)
        if cost > MOVE_TOLERANCE * cost_before or not self.polish.is_safe(seat, row, cost):
            return False
        table.set_kept(row, True)  # It joins the summary in the next update.
        self.clustering.add_member(seat)
        self.seats.give_measured(seat, row)
        self.clustering.reset_to_cost()
        self.meter.count_swap(is_move=True)
        return True

    @routine
    def _end_update(self, summary_size: int) -> int:
        """Catch up on background operations and, if the update was quiet, polish."""
        self.clustering.lower_radius()
        self._catch_up()
        self.algorithm.decrease()
        self.far_points.follow_update()
        if self._wants_to_improve() and self.quota.may_improve():
            if self.walk.waiting:  # Polish would only disturb the walk.
                self.walk.take_step()
            else:
                self.polish.try_candidate()
        self.quota.end_update()
        rows = self.table.size + self.deferred.size  # Far points may have made them more.
        return self._charge_update(max(summary_size, rows - self.meter.k))

    @routine
    def _catch_up(self) -> None:
        # Each is tried even if no swap is left, since a center may have come near it by now.
        for _ in range(min(self.deferred.size, self.allowance.max_steps)):
            if not self.quota.may_measure():
                break
            self._add(self.deferred.oldest_slot(), is_urgent=False)
        while self.must_leave.size and self.quota.may_swap():
            slot = self.must_leave.pop_newest()
            row = self.table.find_row(slot)
            # It may have lost its seat since, or have come back into the summary.
            if row >= 0 and self.table.is_kept[row]:
                self._remove(slot, is_deleted=False, successor=NONE)

    def bounds(self, slots: Ints, reaches: Floats, weights: Ints) -> RadiusBounds:
        upper = float(self._greatest_distances(slots, reaches).max(initial=0.0))
        return RadiusBounds(self.algorithm.lower_bound(), upper)

    def _reserve(self, rows: int) -> None:
        self.clustering.reserve(rows)

    def _deferred_count(self) -> int:
        return self.deferred.size

    def load_summary(self, changes: SummaryChanges) -> None:
        self._load(changes.slots[: changes.count].tolist(), is_kept=False)

    def _load(self, slots: list[int], is_kept: bool) -> None:
        self._reserve(self.table.size + len(slots))
        self._load_rows(np.array(slots, np.int64), len(slots), is_kept)

    @kernel
    def _load_rows(self, slots: Ints, count: int, is_kept: bool) -> None:
        """Add rows that are in no cluster, while F's invariants are suspended."""
        for index in range(count):
            row = self.table.find_row(slots[index])
            if row != NONE and not is_kept:
                self.table.set_kept(row, False)
            elif row == NONE:
                self.table.measure_newcomer(slots[index])
                self.table.set_kept(self.table.size, is_kept)
                self.clustering.add_member(NONE)

    def _optimize_steps(
        self, given: list[int], steps: Iterator[int], points: int
    ) -> Iterator[None]:
        self.walk.end()
        yield from self.far_points.load(points)
        for slot in given:
            self._load([slot], is_kept=True)
            yield
        yield from seating.seat_given(self.seats, given)
        yield from seating.fill_seats(self.seats)
        yield from seating.restore_invariants(self.algorithm)
        if self._has_searched:
            self.polish.rest()
        if not self.keeps_centers:
            self.must_leave.reserve(self.table.k)
            self._queue_kept_centers()

    @kernel
    def _queue_kept_centers(self) -> None:
        while self.must_leave.size:
            self.must_leave.pop_newest()
        for row in range(self.table.size):
            if self.table.is_kept[row]:
                self.must_leave.append(self.table.slots[row])
