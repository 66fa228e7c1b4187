"""What the two kinds of core have in common, and all that the scheduler asks of either."""

from collections.abc import Iterator
from typing import NamedTuple

from kcactors.budget.allowance import BY_CORE, BY_SCHEDULER, Allowance
from kcactors.budget.effort import Effort
from kcactors.core.meter import WorkMeter
from kcactors.core.seats import SeatChange, Seats
from kcactors.core.table import DistanceTable
from kcactors.native import Floats, Ints, Struct, kernel, routine, struct
from kcactors.options import Options
from kcactors.space.changes import SummaryChanges

MOVE_TOLERANCE = 1.1  # A center follows its id if the radius grows by no more than this factor.

_PYTHON_DISTANCES = 100  # Python's own share of a pass of `optimize`, in the time of distances.


CoreReport = tuple[int, bool, bool]
"""The next change to apply; whether any addition is deferred; and whether it has work in the next
update even if the summary stays."""


class RadiusBounds(NamedTuple):
    """As measured, and so not yet in the user's units."""

    lower: float
    upper: float


@struct
class BaseCore(Struct):
    """The state machine of the core's actor.

    Invariant: the rows are the summary's points, less any that are deferred, and any kept centers
    and far points.
    """

    table: DistanceTable
    meter: WorkMeter
    seats: Seats
    allowance: Allowance

    def __init__(self, options: Options, table: DistanceTable, allowance: Allowance) -> None:
        self.allowance = allowance
        self._tuning = options.tuning
        self._costs = allowance.core_costs
        self.table = table
        self.meter = self.table.meter
        self.seats = Seats(self.table)
        # Of the `optimize` in hand.
        self._optimizing: Iterator[None] | None = None
        self._is_cut_short = self._has_searched = False

    def apply_changes(self, changes: SummaryChanges, first: int) -> CoreReport:
        """Apply a run's changes from the `first` on, until the host's tasks need a turn."""
        raise NotImplementedError

    @routine
    def _charge_update(self, summary_size: int) -> int:
        """End the update in hand, and return all that the core has caused in it."""
        meter = self.meter
        work = int(meter.spent)
        publishing = self.allowance.publishing(meter.swaps)
        meter.end_update(summary_size)
        self.allowance.charge(meter.update, BY_CORE, work)
        self.allowance.charge(meter.update, BY_SCHEDULER, publishing)
        return work + publishing

    def bounds(self, slots: Ints, reaches: Floats, weights: Ints) -> RadiusBounds:
        """The bounds on the radius, given the covering snapshot's entries."""
        raise NotImplementedError

    def load_summary(self, changes: SummaryChanges) -> None:
        """Take part of a bootstrap's summary, while no seat is filled."""
        raise NotImplementedError

    def _reserve(self, rows: int) -> None:
        raise NotImplementedError

    def _optimize_steps(
        self, given: list[int], steps: Iterator[int], points: int
    ) -> Iterator[None]:
        """Fill the seats, pausing after each pass over the rows."""
        raise NotImplementedError

    def _deferred_count(self) -> int:
        return 0

    @kernel
    def _add_distances(self, slots: Ints, count: int, totals: Floats) -> None:
        for index in range(count):
            row = self.table.find_row(slots[index])
            assert row >= 0, "the core lacks a point of the covering snapshot"
            totals[index] += self.table.least[row]

    def _greatest_distances(self, slots: Ints, reaches: Floats) -> Floats:
        """For each entry, a bound on the distance from its points to their nearest centers."""
        totals = reaches.copy()
        self._add_distances(slots, len(slots), totals)
        return totals

    def begin_optimize(
        self, update: int, given: list[int], effort: Effort, bootstrapped: int
    ) -> None:
        """Prepare to seat the `given` slots, and to fill any other seats.

        Only the core for outliers spends the `effort` itself. A bootstrap has just filled the first
        `bootstrapped` slots.
        """
        self.meter.restart(update, self.table.size)
        self._has_searched = effort.steps > 0
        self._share = 0.0
        steps = self._count_steps(effort)
        self._optimizing = self._optimize_steps(given, steps, bootstrapped)

    def _count_steps(self, effort: Effort) -> Iterator[int]:
        limit = self.meter.spent + effort.units
        for step in range(effort.steps):
            if self._is_cut_short or self.meter.spent >= limit:
                return
            self._share = max(step / effort.steps, 1 - (limit - self.meter.spent) / effort.units)
            yield step

    def continue_optimize(self, units: int, is_cut_short: bool) -> list[SeatChange] | float:
        """Go on for about `units`. Return every seat's center, or else the share that is done."""
        assert self._optimizing is not None
        table = self.table
        meter = self.meter
        limit = meter.spent + units
        self._is_cut_short = is_cut_short
        for _ in self._optimizing:
            meter.charge_outside_budget(_PYTHON_DISTANCES * self._costs.row / table.k)
            if meter.spent >= limit:
                return self._share
        self._optimizing = None
        # A transition adds rows before it removes any. Few replace more than half of the summary.
        self._reserve(max(table.capacity, 3 * table.size // 2))
        table.touch_spare_rows(3 * table.size // 2)
        outside_summary = len(table.kept_slots()) + table.first_chosen
        meter.restart(meter.update, table.size - outside_summary + self._deferred_count())
        return self.seats.take_all()
