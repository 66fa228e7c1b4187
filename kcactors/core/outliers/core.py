"""The state machine of the core's actor under `outliers`."""

from collections.abc import Iterator

import numpy as np

from kcactors.budget.allowance import Allowance
from kcactors.budget.core_costs import HOLE_CANDIDATES, OUTLIER_SWAPS
from kcactors.core import seating
from kcactors.core.base import MOVE_TOLERANCE, BaseCore, CoreReport, RadiusBounds
from kcactors.core.holes import list_candidates
from kcactors.core.outliers.schedule import TrialSchedule
from kcactors.core.outliers.trials import Trials
from kcactors.core.outliers.weights import WeightedRows
from kcactors.core.table import DistanceTable
from kcactors.inputs.outliers import allowed_outliers
from kcactors.native import Floats, Ints, kernel, routine, struct
from kcactors.options import Options
from kcactors.space.changes import (
    CLEAR_WEIGHTS,
    DELETE,
    END_OF_UPDATE,
    LEAVE,
    SET_WEIGHT,
    SummaryChanges,
)
from kcactors.space.randomness import derive_seed
from kcactors.space.store import NONE

# `optimize` takes any gain, and aims nearer R too, since its swaps are not counted.
_OPTIMIZE_TARGETS = (0.9, 0.95, 0.98, 0.995)


@struct
class OutlierCore(BaseCore):
    """A new row takes no seat before its update ends, so nothing is deferred.

    A center changes when it is deleted, when a seat is vacant, or by a trial.
    The centers are at distinct places, and a seat stays vacant only while no other place is left.
    """

    rows: WeightedRows
    trials: Trials
    schedule: TrialSchedule
    neighbours: Ints  # Working space; see `list_candidates`.

    def __init__(self, options: Options, table: DistanceTable, allowance: Allowance) -> None:
        super().__init__(options, table, allowance)
        assert options.outliers
        self._outliers = options.outliers
        self.rows = WeightedRows(self.table, options.outliers)
        self.trials = Trials(self.rows, derive_seed(options.seed, "trials"))
        self.schedule = TrialSchedule(self.trials)
        self.neighbours = np.zeros(HOLE_CANDIDATES + 1, np.int64)
        self._room = 0  # For so many changes in a run.

    def apply_changes(self, changes: SummaryChanges, first: int) -> CoreReport:
        count = changes.count
        if (rows := self.table.size + count - first) > self.table.capacity:
            self._reserve(rows)
        if count > self._room:
            self._room = 2 * count
            self.seats.reserve(OUTLIER_SWAPS * self._room)
        # It is always busy, since trials and their rests go by the count of updates.
        return self._apply_changes(changes, first), False, True

    @kernel
    def _apply_changes(self, changes: SummaryChanges, index: int) -> int:
        work = 0
        while index < changes.count and work < self.allowance.hold_units:
            kind, slot, value = changes.kinds[index], changes.slots[index], changes.values[index]
            if kind == END_OF_UPDATE:
                work += self._end_update(summary_size=value)
            elif kind == CLEAR_WEIGHTS:
                self.rows.clear_weights()
            elif kind == SET_WEIGHT:
                self.rows.set_weight(self.table.find_row(slot), value)
            elif kind in (LEAVE, DELETE):
                self._remove(slot, kind == DELETE, successor=value)
            else:
                self.rows.add_point(slot, is_kept=False)
            index += 1
        return index

    @routine
    def _remove(self, slot: int, is_deleted: bool, successor: int) -> None:
        row = self.table.find_row(slot)
        if row == NONE:
            return
        if self.table.seat_held[row] == NONE:
            self.rows.remove_point(row)
        elif is_deleted:
            self._delete_center(self.table.seat_held[row], successor)
        else:
            self.table.set_kept(row, True)

    @routine
    def _end_update(self, summary_size: int) -> int:
        """Fill vacant seats or, if there are none, make a trial."""
        table = self.table
        meter = self.meter
        meter.charge_scans(table.k)
        if table.vacant_seat() != NONE:
            table.refresh_cost()
            has_places = table.cost > 0
            while has_places and meter.swaps < OUTLIER_SWAPS and self._fill_a_vacancy():
                meter.count_swap(is_move=False)
                self.schedule.begin_afresh()
        elif meter.swaps < OUTLIER_SWAPS and self.schedule.take_turn():
            self._make_trial_swap()
            meter.count_swap(is_move=False)
        assert meter.swaps <= OUTLIER_SWAPS
        return self._charge_update(summary_size)

    @routine
    def _make_trial_swap(self) -> None:
        leaving = self.table.centers[self.trials.seat]
        self.seats.give_measured(self.trials.seat, self.trials.row)
        if self.table.is_kept[leaving]:
            self.rows.remove_point(leaving)

    @kernel
    def _fill_a_vacancy(self) -> bool:
        """Seat the row that sets R, since those beyond it are likely to be outliers."""
        seat = self.table.vacant_seat()
        if seat == NONE:
            return False
        row = self.rows.select_radius_row()
        if row == NONE:
            self.table.refresh_cost()
            row = self.table.farthest
        if row != NONE:
            self.seats.give(seat, row)
        return row != NONE

    @routine
    def _delete_center(self, seat: int, successor: int) -> None:
        table = self.table
        rows = self.rows
        if successor != NONE and self.seats.try_stay(seat, successor):
            rows.set_weight(table.centers[seat], 0)  # Until it arrives.
            return
        radius = rows.select_radius()
        # A center does not follow its id to a place that is an outlier, such as a wrong fix.
        may_follow = successor != NONE and table.least[table.size] <= radius
        rows.remove_point(table.release_center(seat))
        has_followed = may_follow and self._try_follow(seat, successor, radius)
        if not has_followed:
            self._fill_hole(seat, radius)
            self.schedule.count_lost_center()
        self.meter.count_swap(is_move=has_followed)

    @routine
    def _try_follow(self, seat: int, successor: int, radius: float) -> bool:
        table = self.table
        row = table.size
        table.measure_newcomer(successor)
        if table.least[row] == 0:  # Another center is there.
            return False
        table.fill_column(row)
        if not self.rows.is_within_allowance(seat, MOVE_TOLERANCE * radius):
            return False
        table.set_kept(row, True)  # It joins the summary in the next update.
        self.rows.add_newcomer()
        self.seats.give_measured(seat, row)
        return True

    @routine
    def _fill_hole(self, seat: int, radius: float) -> None:
        """Give a removed center's seat to the neighbour that leaves least weight beyond R."""
        best = NONE
        least_weight = 0
        orphans = self.table.list_served_by(seat)
        for index in range(list_candidates(self.table, orphans, 0.0, self.neighbours)):
            self.table.fill_column(self.neighbours[index])
            weight = self.rows.weight_beyond_after(seat, radius)
            if best == NONE or weight < least_weight:
                best = self.neighbours[index]
                least_weight = weight
        if best == NONE:
            self.seats.vacate(seat)
        else:
            self.seats.give(seat, best)

    def bounds(self, slots: Ints, reaches: Floats, weights: Ints) -> RadiusBounds:
        """No lower bound is known, so it is 0."""
        totals = self._greatest_distances(slots, reaches)
        order = np.argsort(-totals)
        allowed = allowed_outliers(self._outliers, int(weights.sum()))
        first_covered = int(np.searchsorted(np.cumsum(weights[order]), allowed, side="right"))
        return RadiusBounds(
            0.0, float(totals[order[first_covered]]) if first_covered < len(order) else 0.0
        )

    def _reserve(self, rows: int) -> None:
        self.trials.reserve(rows)

    def load_summary(self, changes: SummaryChanges) -> None:
        self._reserve(self.table.size + changes.count)
        self._apply_changes(changes, 0)

    def _optimize_steps(
        self, given: list[int], steps: Iterator[int], points: int
    ) -> Iterator[None]:
        table = self.table
        self._reserve(table.size + len(given))
        for slot in given:
            self.rows.add_point(slot, True)
            yield
        yield from seating.seat_given(self.seats, given)
        for slot in table.kept_slots():
            if table.seat_held[table.find_row(slot)] == NONE:
                self.rows.remove_point(table.find_row(slot))
        while self._fill_a_vacancy():
            yield
        self.schedule.begin_afresh()
        for _ in steps if table.vacant_seat() == NONE else ():
            for share in _OPTIMIZE_TARGETS:
                self._optimize_trial(share)
                yield
            self.schedule.settle(self.rows.select_radius())

    @kernel
    def _optimize_trial(self, share: float) -> None:
        """Each step of `optimize` begins with the far points, if they are what sets R."""
        rows = self.rows
        if share == _OPTIMIZE_TARGETS[0]:
            radius = rows.select_radius()
            if self.trials.is_set_by_far_points(radius) and self.trials.try_far_points(radius):
                self._make_trial_swap()
        if self.trials.try_near_target(rows.select_radius(), share, rows.total):
            self._make_trial_swap()
