"""Takes memory before it is needed, and frees it afterwards, in steps too small to stall an update.

No result depends on when a step is taken, so the steps are not counted as work.
"""

from collections.abc import Callable, Iterator

from kcactors.budget.reserves import ReserveTable
from kcactors.runtime.builds import BuildScheduler
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import LivePoints
from kcactors.space.store import NEVER, ROOM

USUAL_WAIT = 64  # In updates, between steps.

_SHORT_WAIT = 4  # While a step has more to do.
_POINTS_AHEAD = JOURNAL_SIZE + 2 * USUAL_WAIT  # Coordinates take much memory.
_SPARE_LAYERS, _SPARE_DEPTHS = 3, 1


class Upkeep:
    """The pipeline takes its steps in turn, in light updates. `provide` makes up for any missed."""

    def __init__(self, live: LivePoints, builds: BuildScheduler, reserves: ReserveTable) -> None:
        self._live = live
        self._builds = builds
        self._reserves = reserves
        self._next_step = 0
        # For each of the first steps, the count of arrivals for which it has provided.
        self._provided = [0] * _PROVISIONS

    def provide(self, count: int) -> int:
        """Have room for `count` more arrivals, and return for how many there is."""
        store = self._live.store
        if store.arrivals + count > store.arrival_limit:
            store.reserve_points(_POINTS_AHEAD)
        for index, provided in enumerate(self._provided):
            while store.arrivals + count > provided and self._take(index):
                pass
        return min(store.arrival_limit, *self._provided) - store.arrivals

    def take_step(self) -> int:
        """Return how many updates to wait until the next."""
        self._live.store.reserve_points(_POINTS_AHEAD)
        if self._take(self._next_step):
            return _SHORT_WAIT
        self._next_step = (self._next_step + 1) % len(_STEPS)
        return USUAL_WAIT

    def prepare(self) -> Iterator[None]:
        """Do all that can be done ahead, with pauses."""
        self._live.store.reserve_points(_POINTS_AHEAD)
        for index in range(len(_STEPS)):
            while self._take(index):
                yield
            yield

    def _take(self, index: int) -> bool | None:
        """Say whether the same step has more to do."""
        has_more = _STEPS[index](self)
        if index < _PROVISIONS and not has_more:
            # The controller may be a whole journal behind the store.
            self._provided[index] = self._live.store.arrivals + ROOM - JOURNAL_SIZE
        return has_more

    def _extend_columns(self) -> bool:
        return self._live.store.extend_towards(ROOM)

    def _extend_ids(self) -> bool:
        return self._live.id_table.extend_towards(self._live.store.slots_used + ROOM)

    def _extend_nodes(self) -> None:
        self._builds.membership.make_room(0)

    def _extend_logs(self) -> bool:
        return self._builds.membership.logs.extend_one()

    def _trim_logs(self) -> None:
        membership = self._builds.membership
        is_read = self._builds.sizing.sparsifies
        self._live.store.trim_arrival_log(membership.pool.first_needed(0) if is_read else NEVER)
        membership.logs.trim_next(membership.pool)

    def _prepare_layers(self) -> bool:
        builds = self._builds
        if builds.chain.retire_unused():
            return True
        builds.draw_seeds()
        spares = builds.chain.newest.depth + _SPARE_LAYERS  # Enough to rebuild the whole chain.
        return builds.chain.pool.prepare(spares, builds.sizing.max_anchors)

    def _prepare_depths(self) -> bool:
        """Have what a longer or a shorter chain will need."""
        builds = self._builds
        depth = builds.chain.newest.depth + _SPARE_DEPTHS
        return (
            builds.prepare_level(depth)
            or builds.chain.add_depth(depth)
            or self._reserves.prepare(depth + 1)
        )


_PROVISIONS = 4
_STEPS: tuple[Callable[[Upkeep], bool | None], ...] = (
    Upkeep._extend_columns,
    Upkeep._extend_ids,
    Upkeep._extend_nodes,
    Upkeep._extend_logs,
    Upkeep._trim_logs,
    Upkeep._prepare_layers,
    Upkeep._prepare_depths,
)
