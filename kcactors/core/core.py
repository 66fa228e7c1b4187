"""The core's state machine: applies summary changes within the cap on swaps and the budget.

A kernel takes the changes that move no center, and stops at each that needs a decision.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcactors.core import operations as ops
from kcactors.core import optimize
from kcactors.core.polish import Polisher
from kcactors.core.rows import ABSENT, RESTED, WAITING, Rows, accept_newcomer, farthest_reach
from kcactors.core.seating import Seating
from kcactors.core.tariff import Tariff
from kcactors.native import Floats, Ints
from kcactors.space.changes import ADD, DIE, END, LEAVE, OFFER, Changes
from kcactors.space.metrics import Space
from kcactors.space.store import NONE
from kcactors.tuning import Tuning

Moves = list[tuple[int, int]]


class Allowance(NamedTuple):
    """The core's part of each update's budget."""

    steps: int  # How many additions that were put off it may take up.
    ceiling: float  # What is left of the ceiling, for optional work to fit under.


# The update reached; each seat that changed, in order, with its slot or NONE; and whether any
# addition has been put off.
Outcome = tuple[int, Moves | None, bool]


class Core:
    def __init__(self, k: int, space: Space, tuning: Tuning, tariff: Tariff, rows: int) -> None:
        self.rows = Rows(k, space, tariff, rows)
        self.seating = Seating(self.rows, tuning.full_decrease)
        self._polisher = Polisher(self.seating, tuning.polish)
        self._tuning, self._tariff = tuning, tariff
        self.rows.is_polishing, self.rows.has_chores = tuning.polish > 0, tuning.full_decrease
        self.waiting: dict[int, None] = {}  # Additions put off, oldest first.
        self._overdue: dict[int, None] = {}  # Centers that left the summary and may not be kept.
        self._deciding = 0.0  # Units that this update has spent on decisions.
        self._polished = 0
        self._single = Changes()
        self._single.reserve(1)
        self._job: Iterator[None] | None = None

    def absorb(self, changes: Changes, allowance: Allowance) -> Outcome:
        rows, count = self.rows, changes.count
        if rows.size + count + len(self.waiting) > rows.room:
            rows.reserve(rows.size + count + len(self.waiting))
        index = ops.absorb(rows, changes, 0)
        while index < count:
            kind, slot = changes.kinds.item(index), changes.slots.item(index)
            if kind == END:
                self._finish_update(allowance)
                ops.close_update(rows, slot)
            else:
                self._decide(kind, slot, allowance)
            index = ops.absorb(rows, changes, index + 1)
        return self._outcome()

    def _outcome(self) -> Outcome:
        moves = None
        if self.seating.moves:
            moves, self.seating.moves = self.seating.moves, []
        return self.rows.update, moves, bool(self.waiting)

    def _decide(self, kind: int, slot: int, allowance: Allowance) -> None:
        rows = self.rows
        rows.has_chores = True
        if slot in self.waiting:
            del self.waiting[slot]
            rows.places[slot] = ABSENT
            if kind > OFFER or self._add_plainly(slot):
                return
        spent = rows.spent
        if kind == ADD or (kind == OFFER and self._may_swap()):
            self.seating.insert(self._polisher.greet if self._may_polish(allowance) else None)
        elif kind == OFFER:
            self.seating.branches["put off"] += 1
            self.waiting[slot], rows.places[slot] = None, WAITING
        elif kind == DIE or (not self._tuning.keep_centers and self._may_swap()):
            self._overdue.pop(slot, None)
            self._delete_center(rows.seats.item(rows.places[slot] - 1), allowance)
        else:
            self.seating.branches["kept"] += 1
            rows.kept[rows.places[slot] - 1] = 1
            if not self._tuning.keep_centers:
                self._overdue[slot] = None
        self._deciding += rows.spent - spent

    def _add_plainly(self, slot: int) -> bool:
        """Add a point if that moves no center. If not, it is left measured."""
        self._single.kinds[0], self._single.slots[0], self._single.count = ADD, slot, 1
        return ops.absorb(self.rows, self._single, 0) == 1

    def _may_swap(self) -> bool:
        """A background step starts only if its worst case fits the swaps that are reserved."""
        cap = self._tuning.max_swaps
        if cap is None:
            return True
        reserved = (cap - 1) * self._tariff.swap(self.rows.size)
        return self.rows.swaps < cap and self._deciding <= reserved

    def _may_polish(self, allowance: Allowance) -> bool:
        """Whether an operation may try polish first. The budget provides for two of them."""
        rows, tariff = self.rows, self._tariff
        self._polished += 1
        if not rows.is_polishing or self._polished > 2:
            return False
        # Background swaps would wait, but this operation, another and the plain steps will not.
        fixed, per_row = tariff.required(allowance.steps, swaps=2)
        worst = tariff.polish(rows.size) + fixed + per_row * rows.size_before
        return rows.spent + worst <= allowance.ceiling

    def _delete_center(self, seat: int, allowance: Allowance) -> None:
        rows, seating = self.rows, self.seating
        seating.decrease()
        cost = rows.cost
        seating.withdraw(seat)
        if not (self._may_polish(allowance) and self._polisher.fill_hole(seat, cost)):
            seating.unseat(seat)
            seating.refill(seat)
        rows.swaps += 1
        seating.decrease()

    def _finish_update(self, allowance: Allowance) -> None:
        rows = self.rows
        if rows.has_chores:
            self._catch_up(allowance)
            self.seating.decrease()
        if rows.is_polishing and rows.polish != RESTED and rows.swaps == 0:
            trials = 3 * self._tariff.trial_per_row * rows.size
            swap = self._tariff.swap(rows.size)
            if self._deciding <= swap and rows.spent + trials + swap <= allowance.ceiling:
                self._polisher.improve()
        self._deciding = self._polished = 0
        rows.has_chores = bool(self.waiting or self._overdue) or self._tuning.full_decrease

    def _catch_up(self, allowance: Allowance) -> None:
        rows = self.rows
        for slot in list(itertools.islice(self.waiting, allowance.steps)):
            if self._may_swap():
                self._decide(OFFER, slot, allowance)
        while self._overdue and self._may_swap():
            slot, _ = self._overdue.popitem()
            if rows.kept[rows.places[slot] - 1]:
                self._decide(LEAVE, slot, allowance)

    def bounds(self, slots: Ints, reaches: Floats) -> tuple[float, float]:
        """The lower bound, and the upper bound over the covering snapshot's entries."""
        return self.seating.lower_bound(), farthest_reach(self.rows, slots, reaches, len(slots))

    def load(self, changes: Changes) -> None:
        """Take a bootstrap's summary, with no seat filled yet."""
        self._load(changes.slots[: changes.count].tolist(), kept=False)

    def _load(self, slots: list[int], kept: bool) -> None:
        rows = self.rows
        rows.reserve(rows.size + len(slots))
        for slot in slots:
            if rows.places[slot] == ABSENT:
                self._add_plainly(slot)
                rows.kept[rows.size] = kept
                accept_newcomer(rows, NONE)

    def begin_search(self, update: int, given: list[int] | None, steps: int, seed: int) -> None:
        """Prepare to fill the seats, from `given` if any, and to search for `steps` steps."""
        self.rows.update = update
        self._load(given or [], kept=True)
        random = np.random.default_rng([abs(seed), update])
        self._job = itertools.chain(
            optimize.seat_all(self.seating, given or []),
            optimize.search(self.seating, steps, random),
            optimize.restore_invariants(self.seating),
        )

    def search(self, units: int) -> Outcome | None:
        """Go on for about `units`; None means that there is more to do."""
        rows = self.rows
        assert self._job is not None
        rows.spent = 0
        for _ in self._job:
            rows.spent += 100 * self._tariff.row / rows.k  # Python's own share of a pass.
            if rows.spent >= units:
                return None
        self._job = None
        rows.prepare_for_transitions()
        kept = rows.slots[: rows.size][rows.kept[: rows.size] != 0]
        rows.spent, rows.size_before = 0, rows.size - len(kept) + len(self.waiting) + rows.k
        if not self._tuning.keep_centers:
            self._overdue, rows.has_chores = dict.fromkeys(kept.tolist()), True
        # The search tried many centers, and only where it ended matters.
        self.seating.moves = [
            (seat, NONE if row == NONE else rows.slots.item(row))
            for seat, row in enumerate(rows.centers.tolist())
        ]
        return self._outcome()
