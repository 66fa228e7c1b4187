"""The *gap*: the least distance between two centers. All fixed centers count as one."""

import math

from kcactors.core.distances import DistanceTable, search_tree
from kcactors.core.meter import charge, charge_scans
from kcactors.core.tournament import set_leaf
from kcactors.native import export, routine
from kcactors.space.store import NONE


@routine
def _gap(table: DistanceTable) -> float:
    gap = math.inf
    for seat in range(table.k):
        row = table.centers[seat]
        if row != NONE and table.second[row] < gap:
            gap = table.second[row]
    return gap


uncharged_gap = export(_gap)  # For queries, which are not part of any update.


@routine
def measure_gap(table: DistanceTable) -> float:
    """The least distance between two centers."""
    charge_scans(table.meter, table.k)
    return _gap(table)


smallest_gap = export(measure_gap)


@routine
def gap_without(table: DistanceTable, absent: int) -> float:
    """The least distance between two centers, leaving out the seat `absent`.

    It hides that seat in each center's tree for a moment, and leaves the table as it was.
    """
    gap = math.inf
    for seat in range(table.k):
        row = table.centers[seat]
        if row == NONE or seat == absent or table.second[row] >= gap:
            continue
        tree, leaf = table.trees[row], table.first_leaf + absent
        distance = tree[leaf]
        set_leaf(tree, leaf, math.inf)
        search_tree(table, row)
        gap = table.second[row] if table.second[row] < gap else gap
        set_leaf(tree, leaf, distance)
        search_tree(table, row)
    charge(table.meter, table.k * table.meter.tree_search_cost)
    return gap
