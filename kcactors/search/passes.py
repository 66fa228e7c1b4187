"""Looks for better centers for some rows, in passes that each fit in an update.

    REPLACE ─▶ RANK ─▶ PICK ─▶ TRY … ─▶ SWAP ─▶ RANK ─▶ PICK … ─▶ TAKE_BACK … ─▶ DONE

It treats "cost ≤ target" as set cover. A step picks an uncovered row, tries a few rows that would
cover it, and makes the best of those swaps, even if that is for the worse. Rows gain weight while
uncovered, which leads out of local optima. In the background, the best alternative then takes back
each of the core's centers that it can, since each center that differs will cost a swap.
"""

import math

import numpy as np

from kcactors.native import Floats, Int32s, Struct, kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.search.rows import SearchRows
from kcactors.space.randomness import uniform
from kcactors.space.store import NONE

REPLACE, RANK, PICK, TRY, SWAP, TAKE_BACK, DONE = range(7)

SHRINK = 0.99
PASSES_PER_STEP = 12  # Roughly.

_CANDIDATES_PER_STEP = 8
_TAKE_BACK_TOLERANCE = 1.01


@struct
class Search(Struct):
    """Where the search has got to."""

    rows: SearchRows
    seed: int
    draws: int
    phase: int
    cursor: int  # The seat, row or candidate that the phase takes next.
    steps_left: int
    is_taking_back: bool  # Whether RANK leads to TAKE_BACK, and not to PICK.
    next_present: int  # The seat whose present center is offered next.
    target: float
    enough: float  # It ends once the cost is below this.
    shrink: float  # Each success sets the next target to this share of the cost.
    separation: float  # A new center must be more than this share of the target from the others.
    best: Int32s
    best_cost: float  # After DONE, that of the alternative.
    candidates: Int32s
    candidate_count: int
    swap_weight: float  # The best swap of this step so far, and the weight that it leaves.
    swap_seat: int
    swap_row: int
    just_filled: int  # That seat must stay, or the last step could simply be undone.
    # By seat: the weight that it alone covers. After those comes the weight that none covers.
    exposed: Floats
    by_seat: Floats  # Working space.

    def __init__(self, rows: SearchRows, seed: int) -> None:
        self.rows = rows
        self.seed = seed
        self.phase = DONE
        self.shrink = SHRINK
        self.best = np.zeros(rows.k, np.int32)
        self.by_seat = np.zeros(rows.k + 1)
        self.exposed = np.zeros(rows.k + 2)
        self.candidates = np.zeros(_CANDIDATES_PER_STEP, np.int32)

    def begin(self, steps: int, takes_back: bool = False) -> None:
        """Take so many steps from the rows' alternative. With none, it is only measured."""
        self.phase = REPLACE
        self.cursor = 0
        self.steps_left = steps
        self.is_taking_back = False
        self.best_cost = math.inf
        self.swap_seat = NONE
        self.next_present = 0 if takes_back else self.rows.k

    def aim(self, shrink: float, separation: float, enough: float) -> None:
        self.enough = enough
        self.shrink = shrink
        self.separation = separation

    def end_soon(self) -> None:
        self.steps_left = 0

    @routine
    def _draw_below(self, limit: int) -> int:
        self.draws += 1
        return int(uniform(self.seed, self.draws) * limit)

    @routine
    def _rank_stale(self) -> None:
        """Measure as many stale rows as make up one pass."""
        rows = self.rows
        ranked = 0
        while self.cursor < rows.size and (ranked == 0 or (ranked + 1) * rows.k <= rows.size):
            if rows.is_stale[self.cursor]:
                rows.rank_row(self.cursor)
                ranked += 1
            self.cursor += 1
        if self.cursor == rows.size:
            self.phase = TAKE_BACK if self.is_taking_back else PICK

    @routine
    def _pick(self) -> None:
        """Note the centers if they are the best yet. Then begin a step, or return to the best."""
        rows = self.rows
        cost = rows.cost()
        if cost <= self.target or self.best_cost == math.inf:
            self.best_cost = cost
            self.target = self.shrink * cost
            for seat in range(rows.k):
                self.best[seat] = rows.centers[seat]
        if self.steps_left > 0 and cost >= self.enough:
            self.steps_left -= 1
            if cost > self.target:  # It is, unless it is too near 0 to shrink.
                self._choose_candidates()
                self.phase = TRY if self.candidate_count else PICK
                self.cursor = 0
                self.swap_weight = math.inf
        elif self.next_present == rows.k:
            self.phase = DONE
        else:
            rows.set_centers(self.best)
            self.phase = RANK
            self.cursor = 0
            self.is_taking_back = True
            self.steps_left = 0
            self.target = _TAKE_BACK_TOLERANCE * self.best_cost

    @routine
    def _choose_candidates(self) -> None:
        """Draw an uncovered row, and then a few of the rows that would cover it."""
        rows = self.rows
        target = self.target
        count = rows.list_uncovered(target)
        exposed = self.exposed
        least, second, weights = rows.least, rows.second, rows.weights
        for seat in range(rows.k + 2):
            exposed[seat] = 0.0
        for row in range(rows.size):
            if least[row] > target:
                exposed[rows.k + 1] += weights[row]
            else:
                exposed[rows.nearest[row]] += weights[row] * (second[row] > target)
        rows.measure_row(rows.listed[self._draw_below(count)])
        count = rows.list_covering(target, self.separation * target)
        self.candidate_count = min(count, _CANDIDATES_PER_STEP)
        for index in range(self.candidate_count):
            self.candidates[index] = rows.draw_listed(
                index, index + self._draw_below(count - index)
            )
        self.just_filled = self.swap_seat
        self.swap_seat = NONE

    @routine
    def _try_candidate(self) -> None:
        """From the weight that each seat's loss would uncover, take off what it covers."""
        rows = self.rows
        target = self.target
        uncovered = self.by_seat
        candidate = self.candidates[self.cursor]
        anyway = self.exposed[rows.k + 1]
        rows.points.set_query_from(rows.points, candidate)
        rows.points.measure(rows.size, False)
        reach = rows.points.space.unfinish(target)
        just_filled = self.just_filled
        for seat in range(rows.k + 1):
            uncovered[seat] = self.exposed[seat]
        column = rows.points.distances
        least = rows.least
        second = rows.second
        weights = rows.weights
        for start in range(0, rows.size, LANES):
            beyond = lanes.mask_less(lanes.splat(reach), lanes.load(column, start))
            covered = ~beyond & (1 << min(LANES, rows.size - start)) - 1
            while covered:
                row = start + lanes.lowest_bit(covered)
                covered &= covered - 1
                if least[row] > target:
                    anyway -= weights[row]
                elif second[row] > target:
                    uncovered[rows.nearest[row]] -= weights[row]
        # One that is too near a center can only take its seat.
        is_near = least[candidate] <= self.separation * target
        first = rows.nearest[candidate] if is_near else 0
        for seat in range(first, min(rows.k, first + 1) if is_near else rows.k):
            if (seat != just_filled or rows.k == 1) and uncovered[seat] + anyway < self.swap_weight:
                self.swap_weight = uncovered[seat] + anyway
                self.swap_seat = seat
                self.swap_row = candidate
        self.cursor += 1
        if self.cursor == self.candidate_count:
            self.phase = SWAP if self.swap_weight < math.inf else PICK

    @routine
    def _take_back_one(self) -> None:
        """Take back one of the core's centers, if no row then ends beyond the target."""
        rows = self.rows
        harms = self.by_seat
        while self.next_present < rows.k and rows.least[rows.present[self.next_present]] == 0:
            self.next_present += 1
        if self.next_present == rows.k:
            self.phase = DONE
            self.best_cost = rows.cost()
            return
        center = rows.present[self.next_present]
        best = NONE
        self.next_present += 1
        rows.measure_row(center)
        for seat in range(rows.k + 1):
            harms[seat] = 0.0
        for row in range(rows.size):
            after = min(rows.points.distances[row], rows.second[row])
            harms[rows.nearest[row]] = max(harms[rows.nearest[row]], after)
        for seat in range(rows.k):
            is_better = harms[seat] <= self.target and (best == NONE or harms[seat] < harms[best])
            if is_better and not rows.is_present(rows.centers[seat]):
                best = seat
        if best != NONE:
            rows.seat_row(best, center)
            self.phase = RANK
            self.cursor = 0

    @routine
    def _make_pass(self) -> None:
        if self.phase == REPLACE:
            if not self.rows.replace_departed():
                self.rows.take_centers()
                self.phase = RANK
                self.cursor = 0
        elif self.phase == RANK:
            self._rank_stale()
        elif self.phase == PICK:
            self._pick()
        elif self.phase == TRY:
            self._try_candidate()
        elif self.phase == SWAP:
            self.rows.measure_row(self.swap_row)
            self.rows.seat_row(self.swap_seat, self.swap_row)
            self.phase = RANK
            self.cursor = 0
        else:
            self._take_back_one()

    @kernel
    def make_passes(self, most: int) -> int:
        """Return how many it made before it was done."""
        made = 0
        while made < most and self.phase != DONE:
            self._make_pass()
            made += 1
        return made
