"""What the core's operations cost, and so what an update must reserve for them."""

import attrs

from kcactors.space.prices import Prices
from kcactors.tuning import Tuning

FAN_OUT = 8
HOLE_CANDIDATES = 4


@attrs.frozen
class Tariff:
    scan: float
    row: float  # To add or remove one point.
    climb: float  # To find one point's two nearest centers in its tree.
    swap_per_row: float
    swap_fixed: float
    settle_per_row: float  # The Decreasing Operation.
    trial_per_row: float  # To try one candidate for polish.

    @classmethod
    def of(cls, k: int, tuning: Tuning, prices: Prices) -> "Tariff":
        scan, height = prices.fine_scan, max(1, -(-(k - 1).bit_length() // 3))
        row = k * (1 + 2 * scan) + 2 * prices.chase + 64
        climb = FAN_OUT // 2 * height * scan
        # The full operation may look through a point's seats for one that is not a zombie.
        settle = (2 + (3 + k) * tuning.full_decrease) * scan
        return cls(
            scan=scan,
            row=row,
            climb=climb,
            # Two Decreases, an Increase, a merge, a vacated seat, a search, a shift, a new center.
            swap_per_row=2 * settle + climb + (15 + height) * scan + 1,
            swap_fixed=4 * row + 2 * k * (climb + scan),
            settle_per_row=settle,
            trial_per_row=1 + 3 * scan,
        )

    def swap(self, rows: int) -> float:
        return self.swap_per_row * rows + self.swap_fixed

    def required(self, steps: int, swaps: int) -> tuple[float, float]:
        """The core's reserve for one update: a fixed part, and a part per row before it."""
        per_row = swaps * self.swap_per_row + self.settle_per_row
        additions = 2 * steps + 3  # Its own, and as many that were put off.
        return additions * (self.row + per_row) + swaps * self.swap_fixed, per_row

    def polish(self, rows: int) -> float:
        """What polish may spend before one operation."""
        return (HOLE_CANDIDATES + 3) * self.trial_per_row * rows + self.swap_fixed

    def optional(self, steps: int) -> tuple[float, float]:
        """Like `required`, for polish before two operations."""
        return 2 * self.polish(2 * steps + 3), 2 * (self.polish(1) - self.polish(0))
