"""Audits: whether a layer that has fallen due is still about as good as a new one would be.

The level fixes and gathers the layer's set as usual. It then draws fresh anchors, and measures some
*tests*, members drawn uniformly, against them. The layer is kept if all these hold, where r is the
radius of its ball:

1. Its own clusters hold at least a third of the set, so that the chain stays short.
2. r is at most twice the tests' 1/3 quantile, or twice their median if all members were measured.
   A new ball's radius would be at most twice the optimum, so r is at most four times it.
3. Unless r = 0, the k fullest clusters at its depth or deeper hold less than 3/4 of the set.
   Otherwise arrivals could all join a few clusters, and leave the summary with under k places.
4. r is at most 1.25 times the tests' median. This serves the radius in practice, and no proof.
"""

from typing import NamedTuple

from kcactors.budget.sizing import AUDIT_TESTS
from kcactors.native import kernel, routine
from kcactors.summary.layers import LayerPool, Snapshot, SnapshotView

SOUND_FACTOR, GOOD_FACTOR = 2.0, 1.25


class ClusterSizes(NamedTuple):
    """Live members, counted at the moment at which the audited set is fixed."""

    own: int  # Of all the audited layer's clusters.
    fullest: int  # Of the k fullest clusters at its depth or deeper.

    @classmethod
    def of(cls, pool: LayerPool, layers: Snapshot, k: int) -> "ClusterSizes":
        """`layers` are the audited one, and all deeper ones."""
        view = SnapshotView(layers)
        return cls(_members_of_first(pool, view), _members_of_fullest(pool, view, k))


@kernel
def _members_of_first(pool: LayerPool, view: SnapshotView) -> int:
    layer = pool.layer_of(view.serials[0])
    members = 0
    for cluster in range(layer.clusters):
        members += layer.counts[cluster]
    return members


@routine
def _count_above(pool: LayerPool, view: SnapshotView, size: int, weighs: bool) -> int:
    """How many clusters have more than `size` members or, if it `weighs`, their members."""
    total = 0
    for depth in range(view.depth):
        layer = pool.layer_of(view.serials[depth])
        counts = layer.counts
        for cluster in range(layer.clusters):
            total += (counts[cluster] > size) * (counts[cluster] if weighs else 1)
    return total


@kernel
def _members_of_fullest(pool: LayerPool, view: SnapshotView, k: int) -> int:
    """Find the size of the kth fullest cluster by bisection. Raw points are clusters of one."""
    low = high = 1
    while _count_above(pool, view, high, False) >= k:
        low = high + 1
        high = 8 * high
    while low < high:
        middle = (low + high) // 2
        is_enough = _count_above(pool, view, middle, False) < k
        low, high = (low, middle) if is_enough else (middle + 1, high)
    return _count_above(pool, view, low, True) + (k - _count_above(pool, view, low, False)) * low


def holds_enough(sizes: ClusterSizes, set_size: int) -> bool:
    """Condition 1."""
    return 3 * sizes.own >= set_size


def is_sound(tests_within_half: int, set_size: int) -> bool:
    """Condition 2, from the number of tests that are nearer an anchor than r/2."""
    if set_size <= AUDIT_TESTS:
        return 2 * tests_within_half < set_size
    return 3 * tests_within_half < AUDIT_TESTS


def is_spread(sizes: ClusterSizes, set_size: int, radius_is_zero: bool) -> bool:
    """Condition 3."""
    return radius_is_zero or 4 * sizes.fullest < 3 * set_size


def is_good(tests_well_within: int, set_size: int) -> bool:
    """Condition 4, from the number of tests that are nearer an anchor than r/1.25."""
    return 2 * tests_well_within < min(set_size, AUDIT_TESTS)
