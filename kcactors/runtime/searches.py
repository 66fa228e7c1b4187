"""The scheduler's side of the background search."""

from kcactors.core.meter import CoreLog
from kcactors.runtime.accounting.ledger import Ledger, add_search_work
from kcactors.runtime.messages import BeginWalk, Operation, RunSearch, ShareRows
from kcactors.search.searcher import SearchLimits, SearchReport


class SearchScheduler:
    """Gives the search its turns, and carries rows to it and plans back. The pipeline calls it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.next_turn = self.next_stop = 1  # See `SearchReport`.

    def run(self, done: int, reached: int, core: CoreLog, limits: SearchLimits) -> Operation[None]:
        """Let the search catch up with a run that the core has finished."""
        report: SearchReport = yield RunSearch(done, reached, core, limits)
        if report.plan is not None:
            yield BeginWalk(report.plan)
        if report.wants_rows:
            report = yield ShareRows()
        add_search_work(self._ledger, report.work, done, reached)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
