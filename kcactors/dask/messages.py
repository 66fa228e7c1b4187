"""The records that travel between the client and the shards.

They are classes because Dask would take a tuple apart and rebuild it item by item.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import attrs
from numpy.typing import NDArray

from kcactors.inputs.columns import Names
from kcactors.inputs.fixed import FixedCenters
from kcactors.options import MetricOption


@attrs.frozen(eq=False)
class EngineOptions:
    """The options of a shard's engine that its own file records, and `layout.json` does not."""

    metric: MetricOption
    dimension: int | None = None
    fixed: FixedCenters | Mapping[Any, Any] | None = None


@attrs.frozen(eq=False)
class BatchPart:
    """The ids of a batch that belong to one shard. Without points it is a deletion."""

    batch: str  # A name that no other batch has had.
    ids: NDArray[Any]
    points: Any = None
    missing_ok: bool = False
    columns: Names | None = None  # The names of the engine's axes. The points are in that order.
    replace: bool = False  # Whether an insertion's ids may be live, or come twice.

    @property
    def kind(self) -> str:
        return "delete" if self.points is None else "upsert" if self.replace else "insert"


@attrs.frozen(eq=False, kw_only=True)
class ShardReport:
    """A shard's size, and the net change of the points that it forwards, since its last report."""

    size: int
    dimension: int | None
    columns: Names | None
    added: NDArray[Any]  # Ids, which include those that have moved.
    points: Any  # Of the added ids.
    removed: NDArray[Any] | None  # None means that `added` replaces all that were forwarded before.
    work: int = 0
    budget: int = 0
    summary_changes: int = 0
    warnings: dict[str, Warning] = attrs.Factory(dict)  # By their causes.


@attrs.frozen
class StagedPart:
    """The last batch that a shard stored, and whether it was told to apply it."""

    batch: str
    kind: str  # As for `BatchPart`.
    is_decided: bool


@attrs.frozen(eq=False)
class OpenedShard:
    """A shard's answer to `open`."""

    report: ShardReport
    staged: StagedPart | None
    fixed: FixedCenters | None  # As given, or else as stored.


@attrs.frozen(eq=False)
class Decision:
    """The word to apply a batch."""

    batch: str
    center_ids: tuple[Hashable, ...] = ()  # The coordinator's, which must stay forwarded.


@attrs.frozen(eq=False)
class FinalCenters:
    """The coordinator's centers, for a shard to measure its points against."""

    ids: tuple[Hashable, ...]
    points: Any


@attrs.frozen
class Bounds:
    """A shard's lower bound on the optimum, and its upper bound on its points' distances."""

    lower: float
    upper: float
