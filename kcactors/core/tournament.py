"""A tournament tree in one array: node i is the least of nodes 64i + 64 to 64i + 127.

Nodes 0 to 63 are the top. A *group* of 64 nodes is compared by a few vector operations.
"""

import math

from kcactors.budget.core_costs import FAN_OUT
from kcactors.native import Floats, lanes, routine
from kcactors.native.lanes import LANES

assert FAN_OUT == 2 * LANES


@routine
def least_of_group(tree: Floats, start: int) -> float:
    least: float = lanes.least(min(lanes.load(tree, start), lanes.load(tree, start + LANES)))
    return least


@routine
def winner_of_group(tree: Floats, start: int) -> int:
    """The first node that has the group's least value."""
    least = least_of_group(tree, start)
    lane: int = lanes.find(lanes.load(tree, start), least)
    if lane == LANES:
        lane += lanes.find(lanes.load(tree, start + LANES), least)
    return start + lane


@routine
def least_of_others(tree: Floats, start: int, absent: int) -> float:
    """The least value in a group, leaving out the node `absent`."""
    low = lanes.put(lanes.load(tree, start), absent - start, math.inf)
    high = lanes.put(lanes.load(tree, start + LANES), absent - start - LANES, math.inf)
    least: float = lanes.least(min(low, high))
    return least


@routine
def set_leaf(tree: Floats, node: int, value: float) -> None:
    while node >= FAN_OUT:
        parent = node // FAN_OUT - 1
        was_least = tree[node] == tree[parent]
        tree[node] = value
        if value >= tree[parent]:
            if not was_least:
                return
            value = least_of_group(tree, FAN_OUT * (parent + 1))
        node = parent
    tree[node] = value
