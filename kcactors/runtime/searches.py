"""The scheduler's side of the background search."""

from kcactors.core.meter import CoreLog
from kcactors.runtime.accounting.ledger import Ledger, add_search_work
from kcactors.runtime.messages import BeginWalk, Operation, RestSearch, RunSearch, ShareRows
from kcactors.search.turns import SearchLimits, SearchReport


class SearchScheduler:
    """Gives the search its turns, and carries rows to it and plans back. The pipeline calls it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.next_turn = self.next_stop = 1  # See `SearchReport`.

    def run(self, done: int, reached: int, core: CoreLog, limits: SearchLimits) -> Operation[bool]:
        """Let the search catch up with a run. Say whether that has given the core a walk."""
        report: SearchReport = yield RunSearch(done, reached, core, self._ledger.build_work, limits)
        if (plan := report.plan) is not None:
            yield BeginWalk(plan)
        if report.wants_rows:
            report = yield ShareRows(reached)
        add_search_work(self._ledger, report.work, done, reached)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
        return plan is not None

    def rest(self, update: int, rows: int) -> Operation[None]:
        report: SearchReport = yield RestSearch(update, rows)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
