"""A tournament tree in one array: node i is the least of nodes 8i + 8 to 8i + 15."""

import math

from kcactors.budget.core_costs import FAN_OUT
from kcactors.native import Floats, routine


@routine
def recompute_node(tree: Floats, node: int) -> None:
    least = math.inf
    for child in range(FAN_OUT):
        value = tree[FAN_OUT * (node + 1) + child]
        least = value if value < least else least
    tree[node] = least


@routine
def set_leaf(tree: Floats, node: int, value: float) -> None:
    tree[node] = value
    while node >= FAN_OUT:
        node = node // FAN_OUT - 1
        recompute_node(tree, node)
