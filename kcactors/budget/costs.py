"""What bookkeeping costs, in units of one distance.

A distance in the plane takes a fraction of a nanosecond and one in 384 dimensions takes fifty
times that, so the same bookkeeping is worth many units in one and a single unit in the other.
Costs depend on the dimension alone, never on a clock, so counted work replays exactly.
"""

import attrs

from kcactors.space.metric_space import MetricSpace
from kcactors.space.sketch import is_worth_sketching

RADIX_PASSES = 4  # A ball's radius is selected one byte of a 32-bit key at a time.

# These are times, as numbers of coordinates that a distance kernel handles meanwhile.
_SCAN_COORDINATES = 8
_CACHE_MISS_COORDINATES = 256
_YIELD_COORDINATES = 8_000_000  # About half a millisecond.
# Python that runs seldom, and so finds the caches cold.
_TURN_COORDINATES = 120_000
_SEAT_COORDINATES = 140_000
_STEP_COORDINATES = 340_000
_WORD_COORDINATES = 2  # To count one word's bits.
_CALL_COORDINATES = 24  # To call a user's compiled metric.
_SCALAR_SLOWDOWN = 3  # For each coordinate of that, as it seldom uses vector instructions.

_LEAST_ALIKE_DIMENSION = 10  # Bits and compiled metrics count as more than this.
_PYTHON_METRIC_TURN, _PYTHON_CALLBACK = 30, 10  # In calls of the metric.

_COPY_DISTANCES = 24  # To go over a point's coordinates one at a time.
_FINE_STEPS = 16  # The parts into which `fine_scan` divides a unit.

# These are numbers of cache misses.
_STORE_MISSES = 8  # To check a point, index its id and store it.
_TIME_HEAP_MISSES = 32  # One for each level of the tallest possible heap.


@attrs.frozen
class UnitCosts:
    """The elementary costs in one metric space, and those of the steps that consist of them."""

    scan: int  # One step of a pass over an array.
    fine_scan: float  # The same, not rounded up, for the core's passes over the whole summary.
    cache_miss: int  # One look-up that may miss the cache.
    units_per_yield: int  # How much to do before the host's other tasks get a turn.
    turn: int = 0  # To wake a level or the search, and perhaps to take a page for it.
    step: int = 0  # To start a build, to give it its next layer, or to publish it.
    seat_change: int = 0  # To look up a new center, and publish it.
    has_sketches: bool = False
    calls_python: bool = False  # For each distance.
    may_be_alike: bool = False  # See `space.crowding`.

    @classmethod
    def of(cls, space: MetricSpace) -> "UnitCosts":
        if space.holds_objects and not space.loop:
            # A call into Python outweighs any bookkeeping.
            return cls(
                scan=1,
                fine_scan=1 / _FINE_STEPS,
                cache_miss=1,
                units_per_yield=1000,
                turn=_PYTHON_METRIC_TURN,
                step=3 * _PYTHON_METRIC_TURN,
                seat_change=_PYTHON_METRIC_TURN,
                calls_python=True,
                may_be_alike=True,
            )
        dimension = max(2, space.dimension)
        if space.loop:
            dimension = _CALL_COORDINATES + _SCALAR_SLOWDOWN * space.array_size
        elif space.store.is_packed:
            dimension = _SCAN_COORDINATES + _WORD_COORDINATES * space.dimension
        return cls(
            scan=max(1, _SCAN_COORDINATES // dimension),
            fine_scan=max(1, _FINE_STEPS * _SCAN_COORDINATES // dimension) / _FINE_STEPS,
            cache_miss=max(1, _CACHE_MISS_COORDINATES // dimension),
            units_per_yield=max(1, _YIELD_COORDINATES // (dimension + 2)),
            turn=_TURN_COORDINATES // dimension,
            step=_STEP_COORDINATES // dimension,
            seat_change=_SEAT_COORDINATES // dimension,
            has_sketches=is_worth_sketching(space),
            may_be_alike=dimension >= _LEAST_ALIKE_DIMENSION,
        )

    def scheduler_update(self, has_times: bool) -> int:
        """The scheduler's work for one update."""
        return self.cache_miss * (_STORE_MISSES + _TIME_HEAP_MISSES * has_times)

    def transition_update(self, levels: int) -> int:
        """The controller's work for the update's own point, before any step of LazySync.

        A deleted point is unlinked from each running build, and from up to three snapshots.
        """
        return 4 * self.cache_miss + 4 * self.scan * (levels + 3)

    def try_join(self, anchors: int) -> int:
        """To measure an arrival against one layer's anchors, and log that it reached the next."""
        return anchors + self.cache_miss // 2

    def count_clusters(self, clusters: int) -> int:
        """To find the fullest of some clusters, for an audit."""
        return 2 * self.scan * clusters

    @property
    def transition_step(self) -> int:
        """To move one point into or out of the summary."""
        return 2 * self.cache_miss

    @property
    def send_weight(self) -> int:
        """To tell the core how many points one entry of the summary stands for."""
        return self.cache_miss

    @property
    def gather_member(self) -> int:
        """To learn whether a listed point is still live."""
        return self.cache_miss

    @property
    def fetch_point(self) -> int:
        """To read and embed a point, in a pass over the store."""
        return _PYTHON_CALLBACK if self.calls_python else self.cache_miss + _COPY_DISTANCES

    @property
    def copy_anchor(self) -> int:
        return 1 if self.calls_python else 4 * self.cache_miss + _COPY_DISTANCES

    @property
    def sketch_anchor(self) -> int:
        """For a sketch, to go over an anchor's coordinates, which is slower than a distance."""
        return self.cache_miss + _COPY_DISTANCES if self.has_sketches else 0

    def assign_member(self, anchors: int) -> int:
        """To fetch a member, with prefetching, and find its nearest anchor."""
        return anchors + self.cache_miss // 2

    @property
    def link_member(self) -> int:
        """To link a member into its cluster."""
        return 2 * self.cache_miss

    def build_member(self, anchors: int, samples: int) -> int:
        """All that one layer's build spends on a member, if it measures `samples` samples."""
        # Each sample may also take one pass to toss coins.
        per_sample = self.assign_member(anchors) + (RADIX_PASSES + 1) * self.scan
        # The list that is gathered holds deleted points too.
        gathering = 3 * self.gather_member // 2
        return samples * per_sample + gathering + self.link_member
