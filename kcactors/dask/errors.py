"""The errors that only a cluster can cause."""

import contextlib
from collections.abc import Iterator

from kcactors.errors import EngineBroken, InvalidPoint, KCActorsError, MetricError


class ShardLost(KCActorsError, RuntimeError):
    """A shard's worker is gone or frozen, and no other could take over. `shard` is its number.

    With a state folder the call was not applied, and may be made again once a worker can read
    the folder. Without one, a worker that is gone has taken the shard's points with it, and every
    later call raises this. If a frozen worker wakes, calls succeed again.
    """

    def __init__(self, message: str, shard: int) -> None:
        super().__init__(message, shard)
        self.shard = shard

    def __str__(self) -> str:
        return str(self.args[0])


class BatchUnfinished(KCActorsError, RuntimeError):
    """Every shard accepted and stored a batch, but one has yet to apply it.

    Do not send the batch again. Once the cause is fixed, the next call finishes it first.
    """


class ActorGone(KCActorsError):
    """An actor is out of reach, or is not the one that was opened. Callers see `ShardLost`."""


class WorkerSilent(KCActorsError):
    """An actor's worker is connected, but answers nothing. Callers see `ShardLost`."""


def with_sharded_remedy(error: EngineBroken | InvalidPoint) -> EngineBroken:
    """Reword one engine's failure, whose advice to call `items()` does not apply to shards."""
    remedy = f"({error.__cause__!r}); fix that, and start a new engine"
    if isinstance(error, MetricError | InvalidPoint):
        return MetricError(f"the metric failed on admitted points {remedy}")
    return EngineBroken(f"an update was cut short {remedy}")


@contextlib.contextmanager
def after_admission() -> Iterator[None]:
    """Wrap work on points that are already live, where a failure can no longer be a refusal."""
    try:
        yield
    except (EngineBroken, InvalidPoint) as error:
        raise with_sharded_remedy(error) from error.__cause__
