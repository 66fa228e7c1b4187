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

There are 512 tests. Fresh anchors have half the set within twice the optimum, so a third of the
tests are that near, except with probability exp(−2·512/36) < 1e-12. Without audits a layer's radius
is at most twice the optimum, and the whole factor is 54.
"""

from kcactors.budget.sizing import AUDIT_TESTS
from kcactors.native import Struct, routine, struct
from kcactors.summary.layers import Snapshot
from kcactors.summary.membership import distance_of

LEAST_OWN_SHARE, SOUND_QUANTILE, MOST_CROWDED_SHARE = 1 / 3, 1 / 3, 3 / 4  # Of conditions 1 to 3.

_SOUND_FACTOR, _GOOD_FACTOR = 2.0, 1.25


@routine
def _count_above(layers: Snapshot, first_depth: int, size: int, weighs: bool) -> int:
    """How many clusters have more than `size` members or, if it `weighs`, their members."""
    total = 0
    for depth in range(first_depth, layers.depth):
        layer = layers.layer(depth)
        counts = layer.counts
        for cluster in range(layer.clusters):
            total += (counts[cluster] > size) * (counts[cluster] if weighs else 1)
    return total


@routine
def _members_of_fullest(layers: Snapshot, depth: int, k: int) -> int:
    """Those of the k fullest clusters from `depth` on. Raw points are clusters of one."""
    low = high = 1
    while _count_above(layers, depth, high, False) >= k:
        low = high + 1
        high = 8 * high
    while low < high:  # Find the size of the kth fullest by bisection.
        middle = (low + high) // 2
        is_enough = _count_above(layers, depth, middle, False) < k
        low, high = (low, middle) if is_enough else (middle + 1, high)
    fuller = _count_above(layers, depth, low, False)
    return _count_above(layers, depth, low, True) + (k - fuller) * low


@struct
class Audit(Struct):
    """The counts by which a build judges the layer that it may replace."""

    least_own_share: float
    sound_quantile: float
    most_crowded_share: float
    # Of the old layer, at the moment at which the audited set was fixed.
    radius: float
    own_members: int
    fullest_members: int
    # The tests so far that are nearer an anchor than the radius divided by each factor.
    sound_tests: int
    good_tests: int

    def __init__(self) -> None:
        self.least_own_share, self.most_crowded_share = LEAST_OWN_SHARE, MOST_CROWDED_SHARE
        self.sound_quantile = SOUND_QUANTILE

    @routine
    def begin(self, old: Snapshot, depth: int, k: int) -> None:
        layer = old.layer(depth)
        self.radius = distance_of(layer.ball_key)
        self.own_members = self.sound_tests = self.good_tests = 0
        for cluster in range(layer.clusters):
            self.own_members += layer.counts[cluster]
        self.fullest_members = _members_of_fullest(old, depth, k)

    @routine
    def passes_counts(self, set_size: int) -> bool:
        """Conditions 1 and 3, which need no tests."""
        is_spread = self.radius == 0 or self.fullest_members < self.most_crowded_share * set_size
        return is_spread and self.own_members >= self.least_own_share * set_size

    @routine
    def count_test(self, distance: float) -> None:
        self.sound_tests += _SOUND_FACTOR * distance < self.radius
        self.good_tests += _GOOD_FACTOR * distance < self.radius

    @routine
    def passes_tests(self, set_size: int) -> bool:
        """Conditions 2 and 4."""
        tests = min(set_size, AUDIT_TESTS)
        is_sound = self.sound_tests < (0.5 if tests == set_size else self.sound_quantile) * tests
        return is_sound and 2 * self.good_tests < tests
