"""The scheduler's side of the background search."""

from kcactors.core.meter import CoreLog
from kcactors.runtime.accounting.ledger import Ledger
from kcactors.runtime.messages import BeginWalk, Operation, RestSearch, RunSearch, ShareRows
from kcactors.search.turns import SearchLimits, SearchReport


class SearchScheduler:
    """For the pipeline: gives the search its turns and rows, and passes its alternatives on."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.next_turn = self.next_stop = 1  # See `SearchReport`.

    def run(self, done: int, reached: int, core: CoreLog, limits: SearchLimits) -> Operation[bool]:
        """Let the search catch up with a run. Say whether that has given the core a walk."""
        report: SearchReport = yield RunSearch(done, reached, core, self._ledger.build_work, limits)
        if (alternative := report.alternative) is not None:
            yield BeginWalk(alternative)
        if report.wants_rows:
            report = yield ShareRows(reached)
        self._ledger.add_search_work(report.work, done, reached)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
        return alternative is not None

    def rest(self, update: int, rows: int) -> Operation[None]:
        report: SearchReport = yield RestSearch(update, rows)
        self.next_turn, self.next_stop = report.next_turn, report.next_stop
