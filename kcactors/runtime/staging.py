"""Two-phase updates, for callers that must record or agree on a batch before it is applied."""

from collections.abc import Callable, Iterable

from kcactors.errors import KCActorsError
from kcactors.records import Receipt
from kcactors.runtime.batches import Reader
from kcactors.runtime.messages import Operation
from kcactors.runtime.rehearsal import Plan, Rehearsal
from kcactors.runtime.scheduler import Scheduler

# For instance: lambda rehearsal, reader: rehearsal.plan(reader.updates(updates)).
Proposal = Callable[[Rehearsal, Reader], Operation[Plan]]


def prepare(scheduler: Scheduler, group: Iterable[Proposal]) -> Operation[list[Plan | Exception]]:
    """Rehearse each proposal as if the accepted ones before it were applied. Nothing changes.

    A proposal that is refused part of the way through ends the list; prepare the rest again.
    """
    rehearsal, reader = scheduler.rehearsal(), scheduler.reader()
    verdicts: list[Plan | Exception] = []
    for propose in group:
        settled = reader.dimension, reader.columns
        try:
            verdicts.append((yield from propose(rehearsal, reader)))
        except (KCActorsError, TypeError, ValueError) as error:
            verdicts.append(error)
            if rehearsal.is_spoiled or (reader.dimension, reader.columns) != settled:
                break
        if len(verdicts) % 64 == 0:
            yield None
    yield from rehearsal.dissolve()
    return verdicts


def commit(scheduler: Scheduler, plans: Iterable[Plan]) -> Operation[list[Receipt]]:
    """Apply prepared plans, in order. No other update may have come in between."""
    receipts = []
    for plan in plans:
        receipts.append((yield from scheduler.perform(plan)))
    return receipts
