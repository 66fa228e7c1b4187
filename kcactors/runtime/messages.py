"""All traffic between the actors.

Each call of the engine is an *operation*: a generator that yields requests and is sent the replies.
A driver hands each message to the actor at its address, which calls `deliver` on its own state
machine. The result is the reply, unless it is itself a message, which is then passed on.

    scheduler ─ ApplyUpdates ─▶ controller ─ ApplyChanges ─▶ core ─ RunResult ─▶ scheduler
    scheduler ─ ApplyUpdates ─▶ controller ─ an update's number ─▶ scheduler, if the run was quiet
    scheduler ─ StartBuild, GiveLayer ─▶ level
    scheduler ─ RunSlices ─▶ level ─ BuildReport ─▶ scheduler
    scheduler ─ LinkMembers ─▶ controller, with the part of a ball that a level has listed
    scheduler ─ RunSearch, or ShareRows by way of the core ─▶ search ─ SearchReport ─▶ scheduler

The scheduler waits for each reply before it goes on. A message may therefore refer to its sender's
buffers, which stay unchanged until the receiver has answered.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import attrs

if TYPE_CHECKING:  # The async drivers import this before the kernels are loaded.
    from kcactors.budget.effort import Effort
    from kcactors.budget.sizing import Sizing
    from kcactors.core.base import BaseCore, RadiusBounds
    from kcactors.core.core import Core
    from kcactors.core.meter import CoreLog
    from kcactors.core.seats import SeatChange
    from kcactors.core.table import DistanceTable
    from kcactors.search.searcher import Searcher
    from kcactors.search.turns import Alternative, SearchReport
    from kcactors.space.changes import SummaryChanges
    from kcactors.space.journal import Moment
    from kcactors.summary.controller import SummaryStats, TransitionController
    from kcactors.summary.cover import Cover
    from kcactors.summary.layers import Layer, Snapshot
    from kcactors.summary.level import BuildReport, Level
    from kcactors.summary.membership import BallMembers

T = TypeVar("T")

CONTROLLER, CORE, SEARCH = -1, -2, -3  # Addresses. A level's is its depth.


def actor_name(address: int) -> str:
    names = {CONTROLLER: "transition", CORE: "core", SEARCH: "search"}
    return names.get(address, f"level {address}")


class Message:
    """Nothing changes a message once it is sent. Freezing one would double its cost."""

    __slots__ = ()
    to: int

    def deliver(self, machine: Any) -> Any:
        raise NotImplementedError


# A run of updates.


@attrs.define(eq=False, weakref_slot=False)
class ApplyUpdates(Message):
    """Apply the journal's next updates to the summary, and have the core follow if it must."""

    to = CONTROLLER
    until: int  # The last update that the run may include, if the journal goes further.
    core_has_backlog: bool
    core_is_busy: bool

    def deliver(self, controller: TransitionController) -> ApplyChanges | int:
        if controller.sends_weights:
            controller.reserve_changes()
        reached, is_quiet = controller.reader.apply_updates(self.until, self.core_has_backlog)
        if is_quiet and not self.core_is_busy:
            return reached
        return ApplyChanges(reached, controller.changes, 0)


@attrs.define(eq=False, weakref_slot=False)
class ApplyChanges(Message):
    """From the controller: how the summary changed in a run."""

    to = CORE
    reached: int  # The last update of the run.
    changes: SummaryChanges
    first: int  # The core sends itself the rest of a long run, so that the host's tasks get a turn.

    def deliver(self, core: BaseCore) -> ApplyChanges | RunResult:
        applied, has_backlog, is_busy = core.apply_changes(self.changes, self.first)
        if applied < self.changes.count:
            return ApplyChanges(self.reached, self.changes, applied)
        seat_changes = core.seats.take_changes() if core.seats.count else None
        return RunResult(self.reached, seat_changes, has_backlog, is_busy)


@attrs.define(eq=False, weakref_slot=False)
class RunResult:
    """The core's reply to the scheduler, for itself and the controller."""

    reached: int
    seat_changes: list[SeatChange] | None
    core_has_backlog: bool  # Whether the core has deferred any addition.
    core_is_busy: bool  # Whether it has work in the next update, even if the summary stays.


# Builds.


@attrs.define(eq=False, weakref_slot=False)
class StartBuild(Message):
    """Begin to rebuild the `old` layers: the one at this depth, and all that are deeper."""

    to: int
    old: Snapshot
    layer: Layer  # An empty one, to begin with.
    seed: int
    update: int
    sizing: Sizing
    may_audit: bool

    def deliver(self, level: Level) -> None:
        level.start(self.old, self.layer, self.seed, self.update, self.sizing, self.may_audit)


@attrs.define(eq=False, weakref_slot=False)
class RunSlices(Message):
    """Take the build's slices that fall in a run of updates."""

    to: int
    until: int

    def deliver(self, level: Level) -> BuildReport:
        return level.run_slices(self.until)


@attrs.define(eq=False, weakref_slot=False)
class RebuildFromLayer(Message):
    """Go on with the build for `units`, with no update in between."""

    to: int
    update: int
    units: int

    def deliver(self, level: Level) -> BuildReport:
        return level.rebuild_from_layer(self.update, self.units)


@attrs.define(eq=False, weakref_slot=False)
class GiveLayer(Message):
    """An empty layer, for a build that has asked for its next."""

    to: int
    layer: Layer
    seed: int
    update: int

    def deliver(self, level: Level) -> None:
        level.take_layer(self.layer, self.seed, self.update)


@attrs.define(eq=False, weakref_slot=False)
class LinkMembers(Message):
    """Put in their clusters the members of a new ball that a level has listed."""

    to = CONTROLLER
    ball: BallMembers

    def deliver(self, controller: TransitionController) -> None:
        controller.link_members(self.ball)


@attrs.define(eq=False, weakref_slot=False)
class AbandonBuild(Message):
    """A shallower build has replaced the layers that this one was to replace."""

    to: int

    def deliver(self, level: Level) -> None:
        level.abandon()


# The background search.


@attrs.define(eq=False, weakref_slot=False)
class RunSearch(Message):
    """Make the search's passes in a run of updates, in what the core left of its reserve."""

    to = SEARCH
    after: int
    until: int
    core_log: CoreLog

    def deliver(self, searcher: Searcher) -> SearchReport:
        return searcher.run(self.after, self.until, self.core_log)


@attrs.define(eq=False, weakref_slot=False)
class RestSearch(Message):
    """`optimize` has just done the search's job."""

    to = SEARCH
    update: int
    rows: int  # About how many the core has.
    cost: float  # The core's.

    def deliver(self, searcher: Searcher) -> SearchReport:
        return searcher.rest_after_optimize(self.update, self.rows, self.cost)


@attrs.define(eq=False, weakref_slot=False)
class ShareRows(Message):
    """Have the core pass its rows to the search."""

    to = CORE
    update: int

    def deliver(self, core: Core) -> TakeRows:
        # Where distances are alike, no alternative gains enough to be worth a walk.
        is_needless = bool(core.walk.waiting) or core.polish.is_alike
        return TakeRows(self.update, core.table, is_needless, core.meter.log)


@attrs.define(eq=False, weakref_slot=False)
class TakeRows(Message):
    """From the core: its table, to be copied."""

    to = SEARCH
    update: int
    table: DistanceTable
    is_needless: bool  # Whether the core has no use for a new alternative.
    core_log: CoreLog

    def deliver(self, searcher: Searcher) -> SearchReport:
        return searcher.take_rows(self.update, self.table, self.is_needless, self.core_log)


@attrs.define(eq=False, weakref_slot=False)
class BeginWalk(Message):
    """Have the core walk to the search's alternative."""

    to = CORE
    alternative: Alternative

    def deliver(self, core: Core) -> None:
        core.walk.begin(*self.alternative)


# Work outside the budget, for `bootstrap` and `optimize`.


@attrs.define(eq=False, weakref_slot=False)
class LoadLayers(Message):
    """Move part of a bootstrap's layers into the summary. The reply says whether all are in."""

    to = CONTROLLER
    now: Moment

    def deliver(self, controller: TransitionController) -> LoadSummary | bool:
        changes = controller.load_layers(self.now)
        return True if changes is None else LoadSummary(changes)


@attrs.define(eq=False, weakref_slot=False)
class LoadSummary(Message):
    """From the controller: the points that `LoadLayers` added."""

    to = CORE
    changes: SummaryChanges

    def deliver(self, core: BaseCore) -> bool:
        core.load_summary(self.changes)
        return False


@attrs.define(eq=False, weakref_slot=False)
class BeginOptimize(Message):
    """Have the core prepare to fill its seats and, under `outliers`, to improve on them."""

    to = CORE
    update: int
    centers: list[int]  # Slots that are to replace the present centers, if there are any.
    effort: Effort
    bootstrapped: int  # How many points a bootstrap has just put in the first slots, or 0.

    def deliver(self, core: BaseCore) -> None:
        core.begin_optimize(self.update, self.centers, self.effort, self.bootstrapped)


@attrs.define(eq=False, weakref_slot=False)
class ContinueOptimize(Message):
    """The reply is the share that is done or, at the end, every seat's center."""

    to = CORE
    units: int
    is_cut_short: bool  # Whether to end soon, with the best centers so far.

    def deliver(self, core: BaseCore) -> list[SeatChange] | float:
        return core.continue_optimize(self.units, self.is_cut_short)


# Queries.


class GetCover(Message):
    """For the coreset."""

    to = CONTROLLER

    def deliver(self, controller: TransitionController) -> Cover:
        return controller.cover()


class GetSummaryStats(Message):
    """For `stats`."""

    to = CONTROLLER

    def deliver(self, controller: TransitionController) -> SummaryStats:
        return controller.stats()


class GetBounds(Message):
    """For `solution`. The core replies."""

    to = CONTROLLER

    def deliver(self, controller: TransitionController) -> BoundCover:
        return BoundCover(controller.cover())


@attrs.define(eq=False, weakref_slot=False)
class BoundCover(Message):
    """From the controller: the entries over which the upper bound is taken."""

    to = CORE
    cover: Cover

    def deliver(self, core: BaseCore) -> RadiusBounds:
        return core.bounds(*self.cover)


# Requests to the driver itself.


class SpawnActor(NamedTuple):
    """Start an actor that owns `machine` from now on."""

    address: int
    machine: object


class StopActor(NamedTuple):
    """End an actor's task."""

    address: int


class InThread(NamedTuple):
    """Work that blocks. The reply is its result, or its error. Only async drivers take it."""

    work: Callable[[], Any]


# None lets the host's tasks run.
Request = Message | SpawnActor | StopActor | InThread | None
Operation = Generator[Request, Any, T]
