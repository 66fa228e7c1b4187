"""What the core's operations cost, and so what an update must reserve for them."""

import math
from typing import NamedTuple

import attrs

from kcactors.budget.costs import UnitCosts
from kcactors.tuning import Tuning

FAN_OUT = 64  # Of the tree in which a row keeps its distances to the groups of seats.
HOLE_CANDIDATES = 4  # How many neighbours of a deleted center polish tries in its seat.
POLISHED_OPERATIONS = 2  # How many of an update's operations may try polish first.
OWN_OPERATIONS = 3  # An update brings up to two stand-ins and a deletion, besides LazySync's steps.
# A weighted quantile takes at most eight rounds of three passes, and two passes more.
SELECTION_PASSES = 8 * 3 + 2
OUTLIER_SWAPS = 3  # With outliers, the most swaps in an update, whatever the tuning allows.

_SCANS_PER_GROUP = 8  # To compare the FAN_OUT nodes of one level of a tree, by vector operations.
_MOST_UNGROUPED = 1024  # Seats. Beyond this, a distance for every row and seat takes too much room.
_ROW_OVERHEAD = 64  # The calls that adding or removing a row makes, whatever k is.
# The passes over the rows in the costliest swap, apart from its two Decreasing Operations.
_SWAP_PASSES = sum(
    {
        "the Increasing Operation": 1,
        "moving the members of two seats": 2,
        "vacating a seat": 3,
        "FindSequence": 3,
        "ShiftSequence or ReassignPoints": 1,
        "finding the farthest row": 1,
        "measuring the new center": 1,
        "seating it": 3,
    }.values()
)
_LIKELY_PASSES = 10
_FAR_ROWS_PER_CENTER = 4
_PASSES_WITH_PAIRS = 3  # Of those, the ones that may ask how far a row is from its own seat.
# Filling a hole also copies the rows that it affects, tries the farthest, and measures the winner.
_POLISH_TRIALS = HOLE_CANDIDATES + 3


def most_swaps(tuning: Tuning, steps: int) -> int:
    """How many swaps an update with `steps` steps of LazySync may need."""
    return tuning.max_swaps or steps + OWN_OPERATIONS


def group_size(k: int, tuning: Tuning, units: UnitCosts) -> int:
    """How many seats share a leaf of a row's tree. See `core.ranking`."""
    if tuning.full_decrease:  # It reads many distances between rows and seats.
        return 1
    if units.scan > 1:  # In few dimensions, to measure a distance is quicker than to fetch it.
        return 64
    return 1 if k <= _MOST_UNGROUPED else 32


class LinearCost(NamedTuple):
    """A cost that grows with the number of the core's rows."""

    fixed: float
    per_row: float

    def at(self, rows: int) -> float:
        return self.fixed + self.per_row * rows


@attrs.frozen
class CoreCosts:
    """The core charges its work at these rates, and its reserve is reckoned from the same ones."""

    scan: float  # One step of a pass over the rows.
    row: float  # To add or remove one row.
    group_size: int
    rank: float  # To find one row's two nearest seats afresh.
    leaf: float  # To find the nearest seat of one group afresh, for a row's tree.
    pair: float  # To measure one row against one seat, where that distance is not kept.
    swap: LinearCost  # The costliest operation that changes a center.
    increases_per_swap: int  # How many insertions that only raise r cost no more than that.
    decrease_per_row: float  # The Decreasing Operation.
    trial_per_row: float  # To measure one candidate for polish, and find the cost with it.
    units_per_yield: int
    far_rows: int  # The most rows for far points. If it is 0, the core never looks for any.
    listing: int  # To keep its list of the live points, in one update.
    fetch: int  # To read one of those.

    @classmethod
    def of(cls, k: int, tuning: Tuning, units: UnitCosts) -> "CoreCosts":
        scan, levels_per_node = units.fine_scan, FAN_OUT.bit_length() - 1
        size = group_size(k, tuning, units)
        height = math.ceil((math.ceil(k / size) - 1).bit_length() / levels_per_node)
        rank, leaf, pair = _SCANS_PER_GROUP * max(1, height) * scan, 0.0, 0.0
        row = k * (1 + 2 * scan) + 2 * units.cache_miss + _ROW_OVERHEAD
        if size > 1:
            measuring = min(size, k) + _SCANS_PER_GROUP * scan
            rank = measuring + _SCANS_PER_GROUP * height * scan
            leaf, pair = measuring if height else 0, 1 + scan
        passes = (_SWAP_PASSES + max(1, height)) * scan + _PASSES_WITH_PAIRS * pair
        # The full operation may look through a row's seats for one that is not a zombie.
        decrease = (2 + (3 + k) * tuning.full_decrease) * scan
        swap = LinearCost(
            fixed=(4 + (size > 1)) * row + 2 * k * (rank + leaf + scan),
            per_row=2 * decrease + rank + leaf + passes + 1,
        )
        # To raise r, an insertion finds the gap and the cost, and regroups the rows.
        increase = LinearCost(fixed=2 * k * scan, per_row=decrease + 2 * scan)
        increases = min(swap.fixed // increase.fixed, swap.per_row // increase.per_row)
        sweeps = (
            units.may_be_alike and tuning.polish > 0 and tuning.keep_centers and tuning.sparsify
        )
        return cls(
            scan=scan,
            row=row,
            group_size=size,
            rank=rank,
            leaf=leaf,
            pair=pair,
            swap=swap,
            increases_per_swap=int(increases),
            decrease_per_row=decrease,
            trial_per_row=1 + 3 * scan,
            units_per_yield=units.units_per_yield,
            far_rows=_FAR_ROWS_PER_CENTER * k * sweeps,
            listing=2 * units.cache_miss * sweeps,
            fetch=units.fetch_point,
        )

    def required(self, steps: int, swaps: int) -> LinearCost:
        """The reserve for an update with `steps` steps of LazySync, by the rows before it."""
        per_row = swaps * self.swap.per_row + self.decrease_per_row + self.follow.per_row
        fixed = _most_additions(steps) * (self.row + per_row) + swaps * self.swap.fixed
        return LinearCost(fixed + self.follow.fixed + self.listing, per_row)

    @property
    def likely_swap(self) -> LinearCost:
        """To choose a center and seat it, if the seat served a usual share of the rows."""
        return LinearCost(self.swap.fixed, 1 + _LIKELY_PASSES * self.scan)

    @property
    def follow(self) -> LinearCost:
        """To try a moved center's new place in its seat, which is done under any ceiling."""
        return LinearCost(self.swap.fixed, self.trial_per_row)

    def with_outliers(self, steps: int, swaps: int) -> LinearCost:
        """`required`, for the core that leaves outliers uncovered."""
        select = SELECTION_PASSES * self.scan
        # Filling a seat looks for candidates, tries each, and may vacate the seat first.
        fill = self.swap.per_row + (HOLE_CANDIDATES + 2) * self.trial_per_row + 2 * select
        # Once in an update, it may also try a move, take new weights, and make a trial. The fixed
        # part of a swap pays for the rows of a move, and for looking through the seats.
        per_row = swaps * fill + (4 * self.trial_per_row + 2 * select + 12 * self.scan)
        return LinearCost(_most_additions(steps) * (self.row + per_row) + self.swap.fixed, per_row)

    def search_copy(self, rows: int) -> int:
        """For the background search to copy the rows."""
        return math.ceil(rows * (2 + 4 * self.scan))

    def search_pass(self, rows: int, k: int) -> int:
        """The costliest pass of the background search. It may also look through the k seats."""
        return math.ceil((rows + k) * (1 + 5 * self.scan) + _SCANS_PER_GROUP * k * self.scan)

    @property
    def polish(self) -> LinearCost:
        """What polish may spend before one operation."""
        return LinearCost(self.swap.fixed, _POLISH_TRIALS * self.trial_per_row)

    def optional(self, steps: int) -> LinearCost:
        """Like `required`, for polish."""
        fixed, per_row = self.polish.at(_most_additions(steps)), self.polish.per_row
        return LinearCost(POLISHED_OPERATIONS * fixed, POLISHED_OPERATIONS * per_row)


def _most_additions(steps: int) -> int:
    """The core takes each step's addition, and as many again that it had deferred."""
    return 2 * steps + OWN_OPERATIONS
