"""The search of `core/optimize.py`, cut into passes of which it makes one for each update.

    REPLACE ─▶ RANK ─▶ PICK ─▶ TRY … ─▶ SWAP ─▶ RANK ─▶ PICK … ─▶ TAKE_BACK … ─▶ DONE

It treats "cost ≤ target" as set cover. A step picks an uncovered row, tries a few rows that would
cover it, and makes the best of those swaps. At the end, the best plan takes back each of the core's
centers that it can, since each center that differs will cost a swap.
"""

import math

import numpy as np

from kcactors.budget.core_costs import LinearCost
from kcactors.core.meter import CoreLog, logged, logged_rows
from kcactors.core.optimize import CANDIDATES_PER_STEP, SHRINK
from kcactors.native import Floats, Int32s, Ints, Struct, kernel, routine, struct
from kcactors.search.rows import SearchRows, measure_row, plan_center, rank_row, take_plan
from kcactors.space.block import set_query_from
from kcactors.space.journal import JOURNAL_SIZE, by_update
from kcactors.space.measuring import measure, nearest
from kcactors.space.randomness import uniform
from kcactors.space.store import NONE

REPLACE, RANK, PICK, TRY, SWAP, TAKE_BACK, DONE = range(7)

_TAKE_BACK_TOLERANCE = 1.01


@struct
class Search(Struct):
    """Where the search has got to. The `Searcher` owns it."""

    rows: SearchRows
    seed: int
    draws: int
    phase: int
    cursor: int  # The seat, row or candidate that the phase takes next.
    steps_left: int
    is_taking_back: bool  # Whether RANK leads to TAKE_BACK, and not to PICK.
    next_present: int  # The seat whose present center is offered next.
    target: float
    best: Int32s
    best_cost: float  # After DONE, that of the plan.
    candidates: Int32s
    candidate_count: int
    swap_weight: float  # The best swap of this step so far, and the weight that it leaves.
    swap_seat: int
    swap_row: int
    just_filled: int  # That seat must stay, or the last step could simply be undone.
    # By seat: the weight that it alone covers. After those comes the weight that none covers.
    exposed: Floats
    by_seat: Floats  # Working space.
    # A pass may use what the core has left of its reserve in that update, within the ceiling.
    pass_cost: int
    stride: int  # It makes this many passes in each update whose number is a multiple of it.
    reserve_fixed: float
    reserve_per_row: float
    ceiling: float
    waited: int  # The updates in a row in which it did not fit.
    work: Ints  # By update.

    def __init__(self, rows: SearchRows, stride: int, seed: int) -> None:
        self.stride = stride
        self.rows, self.seed, self.phase, self.work = rows, seed, DONE, by_update()
        self.best, self.by_seat = np.zeros(rows.k, np.int32), np.zeros(rows.k + 1)
        self.exposed = np.zeros(rows.k + 2)
        self.candidates = np.zeros(CANDIDATES_PER_STEP, np.int32)

    def set_limits(self, reserve: LinearCost, ceiling: float) -> None:
        (self.reserve_fixed, self.reserve_per_row), self.ceiling = reserve, ceiling

    def begin(self, steps: int) -> None:
        """Take so many steps from the rows' plan. With none, it is only measured."""
        self.phase, self.cursor, self.steps_left, self.is_taking_back = REPLACE, 0, steps, False
        self.best_cost, self.swap_seat = math.inf, NONE
        self.next_present = 0 if steps else self.rows.k


@routine
def _draw_below(search: Search, limit: int) -> int:
    search.draws += 1
    return int(uniform(search.seed, search.draws) * limit)


@routine
def _cost(rows: SearchRows) -> float:
    cost = 0.0
    for row in range(rows.size):
        cost = rows.least[row] if rows.least[row] > cost else cost
    return cost


@routine
def _replace_departed(search: Search) -> None:
    """Replace one planned center that has left by the row nearest to where it was."""
    rows = search.rows
    for seat in range(rows.k):
        if rows.planned[seat] == NONE:
            set_query_from(rows.points, rows.planned_points, seat)
            rows.planned[seat] = nearest(rows.points, rows.size)
            return
    take_plan(rows)
    search.phase, search.cursor = RANK, 0


@routine
def _rank_stale(search: Search) -> None:
    """Measure as many stale rows as make up one pass."""
    rows, ranked = search.rows, 0
    while search.cursor < rows.size and (ranked == 0 or (ranked + 1) * rows.k <= rows.size):
        if rows.is_stale[search.cursor]:
            rank_row(rows, search.cursor)
            ranked += 1
        search.cursor += 1
    if search.cursor == rows.size:
        search.phase = TAKE_BACK if search.is_taking_back else PICK


@routine
def _pick(search: Search) -> None:
    """Note the plan if it is the best so far. Then begin a step, or else return to the best."""
    rows = search.rows
    cost = _cost(rows)
    if cost <= search.target or search.best_cost == math.inf:
        search.best_cost, search.target = cost, SHRINK * cost
        for seat in range(rows.k):
            search.best[seat] = rows.planned[seat]
    if search.steps_left > 0:
        search.steps_left -= 1
        if cost > search.target:  # It is, unless it is too near 0 to shrink.
            _choose_candidates(search)
            search.phase, search.cursor, search.swap_weight = TRY, 0, math.inf
    elif search.next_present == rows.k:
        search.phase = DONE
    else:
        for seat in range(rows.k):
            rows.planned[seat] = search.best[seat]
        take_plan(rows)
        search.phase, search.cursor, search.is_taking_back = RANK, 0, True
        search.steps_left, search.target = 0, _TAKE_BACK_TOLERANCE * search.best_cost


@routine
def _choose_candidates(search: Search) -> None:
    """Draw an uncovered row, and then a few of the rows that would cover it."""
    rows, target, count = search.rows, search.target, 0
    listed = rows.is_stale  # No row is stale now, so this is free until it is cleared again.
    exposed, least, second, weights = search.exposed, rows.least, rows.second, rows.weights
    for seat in range(rows.k + 2):
        exposed[seat] = 0.0
    for row in range(rows.size):
        if least[row] > target:
            weights[row] += 1
            exposed[rows.k + 1] += weights[row]
            listed[count] = row
            count += 1
        else:
            exposed[rows.nearest[row]] += weights[row] * (second[row] > target)
    measure_row(rows, listed[_draw_below(search, count)])
    count = 0
    for row in range(rows.size):
        listed[count] = row
        count += (rows.points.distances[row] <= target) & (rows.least[row] > 0)
    search.candidate_count = count if count < CANDIDATES_PER_STEP else CANDIDATES_PER_STEP
    for index in range(search.candidate_count):
        drawn = index + _draw_below(search, count - index)
        search.candidates[index], listed[drawn] = listed[drawn], listed[index]
    for row in range(rows.size):
        listed[row] = False
    search.just_filled = search.swap_seat


@routine
def _try_candidate(search: Search) -> None:
    """Start from the weight that each seat's loss would uncover, and take off what it covers."""
    rows, target, uncovered = search.rows, search.target, search.by_seat
    candidate, anyway = search.candidates[search.cursor], search.exposed[rows.k + 1]
    set_query_from(rows.points, rows.points, candidate)
    measure(rows.points, rows.size, False)
    reach, just_filled = target**2 if rows.points.space.sums_squares else target, search.just_filled
    for seat in range(rows.k + 1):
        uncovered[seat] = search.exposed[seat]
    column, least, second, weights = rows.points.distances, rows.least, rows.second, rows.weights
    for row in range(rows.size):
        if column[row] <= reach:
            if least[row] > target:
                anyway -= weights[row]
            elif second[row] > target:
                uncovered[rows.nearest[row]] -= weights[row]
    for seat in range(rows.k):
        if (seat != just_filled or rows.k == 1) and uncovered[seat] + anyway < search.swap_weight:
            search.swap_weight = uncovered[seat] + anyway
            search.swap_seat, search.swap_row = seat, candidate
    search.cursor += 1
    if search.cursor == search.candidate_count:
        search.phase = SWAP


@routine
def _take_back_one(search: Search) -> None:
    """Put one of the core's centers into the plan, if no row then ends beyond the target."""
    rows, harms = search.rows, search.by_seat
    while search.next_present < rows.k and rows.least[rows.present[search.next_present]] == 0:
        search.next_present += 1
    if search.next_present == rows.k:
        search.phase, search.best_cost = DONE, _cost(rows)
        return
    center, best = rows.present[search.next_present], NONE
    search.next_present += 1
    measure_row(rows, center)
    for seat in range(rows.k + 1):
        harms[seat] = 0.0
    for row in range(rows.size):
        after = min(rows.points.distances[row], rows.second[row])
        harms[rows.nearest[row]] = max(harms[rows.nearest[row]], after)
    is_present = rows.is_stale  # No row is stale now, so this is free until it is cleared again.
    for seat in range(rows.k):
        is_present[rows.present[seat]] = True
    for seat in range(rows.k):
        is_better = harms[seat] <= search.target and (best == NONE or harms[seat] < harms[best])
        if is_better and not is_present[rows.planned[seat]]:
            best = seat
    for seat in range(rows.k):
        is_present[rows.present[seat]] = False
    if best != NONE:
        plan_center(rows, best, center)
        search.phase, search.cursor = RANK, 0


@routine
def _make_pass(search: Search) -> None:
    if search.phase == REPLACE:
        _replace_departed(search)
    elif search.phase == RANK:
        _rank_stale(search)
    elif search.phase == PICK:
        _pick(search)
    elif search.phase == TRY:
        _try_candidate(search)
    elif search.phase == SWAP:
        measure_row(search.rows, search.swap_row)
        plan_center(search.rows, search.swap_seat, search.swap_row)
        search.phase, search.cursor = RANK, 0
    else:
        _take_back_one(search)


@routine
def _fits(search: Search, core: CoreLog, update: int, units: int) -> bool:
    """Work fits in an update in which the core made no swap, and has enough of its reserve left."""
    reserve = search.reserve_fixed + search.reserve_per_row * logged_rows(core, update)
    spent = logged(core, core.work, update) + search.work[update % JOURNAL_SIZE]
    is_quiet = logged(core, core.swaps, update) == 0
    return bool(is_quiet and spent + units <= min(reserve, search.ceiling))


@kernel
def try_charge(search: Search, core: CoreLog, update: int, units: int) -> bool:
    """Spend `units` in an update, if they fit."""
    fits = _fits(search, core, update, units)
    search.work[update % JOURNAL_SIZE] += units * fits
    return fits


@kernel
def run_passes(search: Search, core: CoreLog, build_work: Ints, done: int, stop: int) -> None:
    """Make the passes of the updates after `done`, up to `stop`, as far as they fit.

    It leaves out an update in which a level worked, so as not to lengthen the slowest ones.
    """
    for update in range(done + 1, stop + 1):
        entry = update % JOURNAL_SIZE
        search.work[entry] = 0
        for _ in range(0 if update % search.stride else search.stride):
            if search.phase != DONE:
                search.waited += 1
                if build_work[entry] == 0 and _fits(search, core, update, search.pass_cost):
                    _make_pass(search)
                    search.work[entry], search.waited = search.work[entry] + search.pass_cost, 0
