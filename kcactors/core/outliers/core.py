"""The state machine of the core's actor under `outliers`."""

from collections.abc import Iterator

import numpy as np

from kcactors.budget.core_costs import HOLE_CANDIDATES, OUTLIER_SWAPS, CoreCosts
from kcactors.core import optimize
from kcactors.core.base import MOVE_TOLERANCE, BaseCore, Bounds, CoreAllowance
from kcactors.core.distances import (
    find_farthest,
    measure_column,
    measure_point,
    refresh_cost,
    unseat,
)
from kcactors.core.holes import nearest_to_hole
from kcactors.core.meter import charge_scans, finish_update, log_update
from kcactors.core.outliers import weights as weighted
from kcactors.core.outliers.schedule import TrialSchedule, search_afresh, start_rest, take_turn
from kcactors.core.outliers.trials import Trials, has_far_points, make_far_trial, make_near_trial
from kcactors.core.outliers.weights import (
    WeightedRows,
    add_point,
    clear_weights,
    remove_point,
    set_weight,
)
from kcactors.core.table import find_row, return_to_summary
from kcactors.inputs.outliers import allowed_outliers
from kcactors.native import Floats, Ints, kernel, routine
from kcactors.options import Options
from kcactors.space.changes import (
    CLEAR_WEIGHTS,
    DELETE,
    END_OF_UPDATE,
    LEAVE,
    SET_WEIGHT,
    SummaryChanges,
)
from kcactors.space.metrics import MetricSpace
from kcactors.space.randomness import derive_seed
from kcactors.space.store import NONE

# `optimize` takes any gain, and aims nearer R too, since its swaps are not counted.
_SEARCH_TARGETS = (0.9, 0.95, 0.98, 0.995)


@routine
def _has_vacancy(rows: WeightedRows) -> bool:
    charge_scans(rows.table.meter, rows.table.k)
    for seat in range(rows.table.k):  # noqa: SIM110  # Kernels have no generators.
        if rows.table.centers[seat] == NONE:
            return True
    return False


@kernel
def _apply_quick_changes(schedule: TrialSchedule, changes: SummaryChanges, start: int) -> int:
    """Apply changes from `start` on, and return the index of the first that may move a center."""
    rows, table = schedule.trials.rows, schedule.trials.rows.table
    for index in range(start, changes.count):
        kind, slot = changes.kinds[index], changes.slots[index]
        if kind == END_OF_UPDATE:
            if _has_vacancy(rows):
                refresh_cost(table)
                if table.cost > 0:
                    return index
            elif table.meter.swaps < OUTLIER_SWAPS and take_turn(schedule):
                return index
            log_update(table.meter, changes.values[index])
        elif kind == CLEAR_WEIGHTS:
            clear_weights(rows)
        else:
            row = find_row(table, slot)
            if kind == SET_WEIGHT:
                set_weight(rows, row, changes.values[index])
            elif kind not in (LEAVE, DELETE):
                if row == NONE:
                    add_point(rows, slot)
                else:
                    return_to_summary(table, row)
            elif row != NONE:
                if table.seat_held[row] != NONE:
                    return index
                remove_point(rows, row)
    return changes.count


class OutlierCore(BaseCore):
    """A new row takes no seat before its update ends, so nothing is deferred.

    A center changes when it is deleted, when a seat is vacant, or by a trial.
    The centers are at distinct places, and a seat stays vacant only while no other place is left.
    """

    def __init__(
        self, options: Options, space: MetricSpace, costs: CoreCosts, expected_rows: int
    ) -> None:
        super().__init__(options, space, costs, expected_rows)
        assert options.outliers
        self._outliers = options.outliers
        self.rows = WeightedRows(self.table, options.outliers)
        self._trials = Trials(self.rows, derive_seed(options.seed, "trials"))
        self._schedule = TrialSchedule(self._trials)
        self._neighbours = np.zeros(HOLE_CANDIDATES + 1, np.int64)

    def apply_changes(self, changes: SummaryChanges, allowance: CoreAllowance) -> bool:
        table, count = self.table, changes.count
        if table.size + count > table.capacity:
            self._reserve(table.size + count)
        self.seats.reserve(OUTLIER_SWAPS * count)
        index = _apply_quick_changes(self._schedule, changes, 0)
        while index < count:
            kind, value = changes.kinds.item(index), changes.values.item(index)
            if kind == END_OF_UPDATE:
                self._end_update()
                finish_update(self.meter, value)
            else:
                row = table.row_of(changes.slots.item(index))
                if kind == LEAVE:
                    table.keep(row)
                else:
                    self._delete_center(table.seat_held.item(row), successor=value)
            index = _apply_quick_changes(self._schedule, changes, index + 1)
        return True  # Trials, and their rests, go by the count of updates.

    def _end_update(self) -> None:
        """Fill vacant seats or, if there are none, make the swap that a trial has found."""
        if self.table.vacant_seat() == NONE:
            self._make_trial_swap()
            self.meter.count_swap()
        while self.meter.swaps < OUTLIER_SWAPS and self._fill_a_vacancy():
            self.meter.count_swap()
            search_afresh(self._schedule)

    def _make_trial_swap(self) -> None:
        table, seat = self.table, self._trials.seat
        leaving = table.centers.item(seat)
        self.seats.give(seat, self._trials.row, is_measured=True)
        if table.is_kept[leaving]:
            weighted.remove_row(self.rows, leaving)

    def _fill_a_vacancy(self) -> bool:
        """Seat the row that sets R, since those beyond it are likely to be outliers."""
        table = self.table
        if (seat := table.vacant_seat()) == NONE:
            return False
        if (row := weighted.find_radius_row(self.rows)) == NONE:
            find_farthest(table)
            row = table.farthest
        if row != NONE:
            self.seats.give(seat, row)
        return row != NONE

    def _delete_center(self, seat: int, successor: int) -> None:
        table, rows = self.table, self.rows
        if successor != NONE and self.seats.try_stay(seat, successor):
            weighted.reweigh(rows, table.centers.item(seat), 0)  # Until it arrives.
            return
        radius = weighted.find_radius(rows)
        # A center does not follow its id to a place that is an outlier, such as a wrong fix.
        may_follow = successor != NONE and table.least[table.size] <= radius
        weighted.remove_row(rows, unseat(table, seat))
        if may_follow and self._try_follow(seat, successor, radius):
            self.meter.count_move()
            return
        self._fill_hole(seat, radius)
        self._schedule.lost_centers += 1
        self.meter.count_swap()

    def _try_follow(self, seat: int, successor: int, radius: float) -> bool:
        table, row = self.table, self.table.size
        measure_point(table, successor)
        if table.least[row] == 0:  # Another center is there.
            return False
        measure_column(table, row)
        if not weighted.is_within_allowance(self.rows, seat, MOVE_TOLERANCE * radius):
            return False
        table.keep(row)  # It joins the summary in the next update.
        weighted.add_newcomer(self.rows)
        self.seats.give(seat, row, is_measured=True)
        return True

    def _fill_hole(self, seat: int, radius: float) -> None:
        """Give a removed center's seat to the neighbour that leaves least weight beyond R."""
        table = self.table
        choices: list[tuple[int, int, int]] = []
        for row in self._neighbours[: nearest_to_hole(table, seat, self._neighbours)].tolist():
            measure_column(table, row)
            choices.append((weighted.uncovered_after(self.rows, seat, radius), len(choices), row))
        if choices:
            self.seats.give(seat, min(choices)[-1])
        else:
            self.seats.vacate(seat)

    def bounds(self, slots: Ints, reaches: Floats, weights: Ints) -> Bounds:
        """No lower bound is known, so it is 0."""
        totals = self._greatest_distances(slots, reaches)
        order = np.argsort(-totals)
        allowed = allowed_outliers(self._outliers, int(weights.sum()))
        first_covered = int(np.searchsorted(np.cumsum(weights[order]), allowed, side="right"))
        return Bounds(
            0.0, float(totals[order[first_covered]]) if first_covered < len(order) else 0.0
        )

    def _reserve(self, rows: int) -> None:
        self.rows.reserve(rows)

    def load_summary(self, changes: SummaryChanges) -> None:
        self._reserve(self.table.size + changes.count)
        stopped_at = _apply_quick_changes(self._schedule, changes, 0)
        assert stopped_at == changes.count

    def _search_steps(
        self, given: list[int], steps: Iterator[int], random: np.random.Generator
    ) -> Iterator[None]:
        table = self.table
        self._reserve(table.size + len(given))
        for slot in given:
            if table.row_of(slot) == NONE:
                weighted.add_row(self.rows, slot)
                table.keep(table.size - 1)
        yield from optimize.seat_given(table, given, self.seats.give)
        for slot in table.kept_slots():
            if table.seat_held[table.row_of(slot)] == NONE:
                weighted.remove_row(self.rows, table.row_of(slot))
        while self._fill_a_vacancy():
            yield
        search_afresh(self._schedule)
        for _ in steps if table.vacant_seat() == NONE else ():
            yield from self._search_step()
            start_rest(self._schedule, weighted.find_radius(self.rows))

    def _search_step(self) -> Iterator[None]:
        rows, trials = self.rows, self._trials
        radius = weighted.find_radius(rows)
        if has_far_points(rows, radius) and make_far_trial(trials, radius):
            self._make_trial_swap()
        for share in _SEARCH_TARGETS:
            if make_near_trial(trials, weighted.find_radius(rows), share, rows.total):
                self._make_trial_swap()
            yield
