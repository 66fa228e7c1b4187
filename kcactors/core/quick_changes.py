"""Applies the summary's changes that move no center, which is nearly all, without Python."""

from kcactors.core.clustering import Clustering, join_if_near, lower_radius, remove_member
from kcactors.core.distances import DEFERRED, find_row, measure_newcomer, return_to_summary
from kcactors.core.meter import log_update
from kcactors.core.polish import PolishState, wants_turn
from kcactors.native import Struct, export, kernel, routine, struct
from kcactors.space.changes import DELETE, END_OF_UPDATE, LEAVE, SummaryChanges
from kcactors.space.store import NONE


@struct
class QuickPath(Struct):
    """What the kernel here works on. The core owns it."""

    clustering: Clustering
    polish: PolishState
    has_deferred_work: bool  # Whether the core must be called at the end of the update.

    def __init__(self, clustering: Clustering, polish: PolishState) -> None:
        self.clustering, self.polish = clustering, polish


@routine
def _try_add(clustering: Clustering, slot: int) -> bool:
    """Add an absent point if that moves no center. If not, it is left as the newcomer."""
    measure_newcomer(clustering.table, slot)
    return join_if_near(clustering)


try_add = export(_try_add)


@kernel
def apply_quick_changes(path: QuickPath, changes: SummaryChanges, start: int) -> int:
    """Apply changes from `start` on, and return the index of the first that needs a decision.

    If that is the addition of an absent point, the point is the table's newcomer.
    """
    clustering, table = path.clustering, path.clustering.table
    for index in range(start, changes.count):
        kind, slot = changes.kinds[index], changes.slots[index]
        if kind == END_OF_UPDATE:
            lower_radius(clustering)
            if path.has_deferred_work or wants_turn(path.polish, table):
                return index
            log_update(table.meter, changes.values[index])
            continue
        row = find_row(table, slot)
        if row == DEFERRED:
            return index
        if kind in (LEAVE, DELETE):
            if row != NONE:
                if table.seat_held[row] != NONE:
                    return index
                remove_member(clustering, row)
        elif row != NONE:
            return_to_summary(table, row)
        elif not _try_add(clustering, slot):
            return index
    return changes.count
