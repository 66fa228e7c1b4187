"""Carries out a *series*: single calls that were planned together, and share the actors' runs.

Each call gets the receipt that it would have had alone. Others see the result only at the end.
"""

from collections import deque
from collections.abc import Hashable

import numpy as np

from kcactors.core.seats import SeatChange
from kcactors.records import Receipt
from kcactors.runtime.admission.plan import CallEnd, Plan
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler, quiet_receipt
from kcactors.space.journal import JOURNAL_SIZE


def carry_out_series(scheduler: Scheduler, plan: Plan) -> Operation[list[Receipt | Exception]]:
    """Apply a series' plan, and return each call's receipt, or the reason why it was refused."""
    outcomes, centers = _Outcomes(scheduler, plan), scheduler.centers
    centers.held = outcomes.seat_changes
    yield from scheduler.apply_segments(plan, outcomes.catch_up)
    outcomes.catch_up()
    centers.held = None
    if outcomes.last_change is not None:
        centers.show(scheduler.committed.updates_in_old_stores + outcomes.last_change)
    yield from scheduler.finish_plan(plan)
    return outcomes.found


class _Outcomes:
    """Makes the receipts after each segment, while the ledger still has its updates' entries.

    Until the next segment is written, no slot of a center that has come and gone is reused either.
    """

    def __init__(self, scheduler: Scheduler, plan: Plan) -> None:
        assert plan.calls is not None
        self._scheduler, self._plan, self._calls = scheduler, plan, deque(plan.calls)
        self._last = CallEnd(0, 0, 0)
        # By update, counted from the plan's first.
        self._work: list[int] = []
        self._budgets: list[int] = []
        self._recourse: list[int] = []
        self.seat_changes: deque[SeatChange] = deque()
        self.last_change: int | None = None  # The end of the last call that changed a seat.
        self.found: list[Receipt | Exception] = []

    def catch_up(self) -> None:
        """Give its outcome to each call whose updates have all been processed."""
        ledger, done, calls = self._scheduler.ledger, self._scheduler.pipeline.done, self._calls
        entries = np.arange(self._plan.after + len(self._work) + 1, done + 1) % JOURNAL_SIZE
        self._work += ledger.work_by_update[entries].tolist()
        self._budgets += ledger.budget_by_update[entries].tolist()
        self._recourse += ledger.recourse_by_update[entries].tolist()
        while calls:
            if isinstance(call := calls[0], Exception):
                self.found.append(call)
            elif call.updates <= len(self._work):
                self.found.append(self._receipt(call))
            else:
                return
            calls.popleft()

    def _receipt(self, end: CallEnd) -> Receipt:
        (first, evicted_before, late_before), self._last = self._last, end
        updates, work, budget, recourse = end.updates - first, 0, 0, 0
        if updates:
            own = self._work[first : end.updates]
            work, recourse = max(own), max(self._recourse[first : end.updates])
            budget = self._budgets[first + own.index(work)]
        added: tuple[Hashable, ...] = ()
        removed: tuple[Hashable, ...] = ()
        changes, last_update = self.seat_changes, self._plan.after + end.updates
        if changes and changes[0].update <= last_update:
            centers = self._scheduler.centers
            while changes and changes[0].update <= last_update:
                centers.note_one(changes.popleft())
            added, removed = centers.settle(self._scheduler.live)
            self.last_change = last_update
        elif (end.evicted, end.late) == (evicted_before, late_before):
            return quiet_receipt(updates, work, budget, recourse)
        evicted, late = (
            tuple(self._plan.evicted[evicted_before : end.evicted]),
            end.late - late_before,
        )
        return Receipt(updates, added, removed, evicted, work, budget, recourse, late)
