"""Applies the summary's changes without Python, as far as they need no decision of F's."""

from kcactors.budget.core_costs import POLISHED_OPERATIONS
from kcactors.core.clustering import (
    Clustering,
    join_if_near,
    lower_radius,
    remove_member,
    remove_seated,
)
from kcactors.core.distances import measure_newcomer
from kcactors.core.holes import HoleFiller, fill_hole
from kcactors.core.meter import log_update
from kcactors.core.polish import try_candidate, wants_turn
from kcactors.core.table import DEFERRED, find_row, return_to_summary
from kcactors.native import Struct, export, kernel, routine, struct
from kcactors.space.changes import BACKGROUND_ADD, DELETE, END_OF_UPDATE, LEAVE, SummaryChanges
from kcactors.space.store import NONE


@struct
class QuickPath(Struct):
    """What the kernel here works on. The core owns it."""

    filler: HoleFiller
    has_deferred_work: bool  # Whether the core must be called at the end of the update.
    may_polish: bool  # Whether polish may run here, as there is no ceiling to look at.
    emptied_seat: int  # The seat whose center was deleted and that polish left to F, or NONE.
    is_busy: bool  # Whether the core has work in the next update, even if the summary stays.
    polish_requests: int  # In the update in hand.

    def __init__(self, filler: HoleFiller) -> None:
        self.filler, self.emptied_seat = filler, NONE


@routine
def _try_add(clustering: Clustering, slot: int) -> bool:
    """Add an absent point if that moves no center. If not, it is left as the newcomer."""
    measure_newcomer(clustering.table, slot)
    return join_if_near(clustering)


try_add = export(_try_add)


@routine
def _end_update(path: QuickPath, summary_size: int) -> None:
    path.polish_requests = 0
    log_update(path.filler.polish.clustering.table.meter, summary_size)


end_update = export(_end_update)


@routine
def _try_delete_center(path: QuickPath, seat: int) -> bool:
    """Delete a center and fill its seat by polish. If polish fails, it sets `emptied_seat`."""
    if not path.may_polish or path.polish_requests >= POLISHED_OPERATIONS:
        return False
    clustering = path.filler.polish.clustering
    path.polish_requests += 1
    lower_radius(clustering)
    cost = clustering.table.cost
    remove_seated(clustering, seat)
    if not fill_hole(path.filler, seat, cost):
        path.emptied_seat = seat
    return path.emptied_seat == NONE


@kernel
def apply_quick_changes(path: QuickPath, changes: SummaryChanges, start: int) -> int:
    """Apply changes from `start` on, and return the index of the first that needs a decision.

    If that is the addition of an absent point, the point is the table's newcomer.
    """
    polish = path.filler.polish
    clustering, table = polish.clustering, polish.clustering.table
    for index in range(start, changes.count):
        kind, slot = changes.kinds[index], changes.slots[index]
        if kind == END_OF_UPDATE:
            lower_radius(clustering)
            wants_polish = table.meter.swaps == 0 and wants_turn(polish)
            if path.has_deferred_work or (wants_polish and not path.may_polish):
                return index
            if wants_polish:
                try_candidate(polish)
            _end_update(path, changes.values[index])
            continue
        row = find_row(table, slot)
        if row == DEFERRED:
            return index
        if kind not in (LEAVE, DELETE):
            if row != NONE:
                return_to_summary(table, row)
            elif not _try_add(clustering, slot):
                return index
        elif row != NONE:
            seat, is_gone = table.seat_held[row], kind == DELETE and changes.values[index] == NONE
            if seat == NONE:
                remove_member(clustering, row)
            elif not (is_gone and _try_delete_center(path, seat)):
                return index
    path.is_busy = path.has_deferred_work or wants_turn(polish)
    return changes.count


@kernel
def has_background_step(changes: SummaryChanges, start: int) -> bool:
    """Whether a transition has changes from `start` on, before the update in hand ends."""
    for index in range(start, changes.count):
        if changes.kinds[index] in (BACKGROUND_ADD, LEAVE, END_OF_UPDATE):
            return bool(changes.kinds[index] != END_OF_UPDATE)
    return False
