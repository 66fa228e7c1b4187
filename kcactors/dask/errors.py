"""The errors that only a cluster can cause."""

import contextlib
from collections.abc import Iterator

from kcactors.errors import EngineBroken, InvalidPoint, KCActorsError, MetricError


class ShardLost(KCActorsError, RuntimeError):
    """The shard numbered `shard` has no worker, and could not be given one."""

    def __init__(self, message: str, shard: int) -> None:
        super().__init__(message, shard)
        self.shard = shard

    def __str__(self) -> str:
        return str(self.args[0])


class BatchUnfinished(KCActorsError, RuntimeError):
    """Every shard accepted and stored a batch, but one has yet to apply it."""


class ActorGone(KCActorsError):
    """An actor is out of reach, or is not the one that was opened. Callers see `ShardLost`."""


def broken(error: EngineBroken | InvalidPoint) -> EngineBroken:
    """One engine's breakage, with the remedy that a sharded engine has."""
    remedy = f"({error.__cause__!r}); mend that, and start a new engine"
    if isinstance(error, MetricError | InvalidPoint):
        return MetricError(f"the metric failed on admitted points {remedy}")
    return EngineBroken(f"an update was cut short {remedy}")


@contextlib.contextmanager
def admitted() -> Iterator[None]:
    """For work on points that it is too late to refuse."""
    try:
        yield
    except (EngineBroken, InvalidPoint) as error:
        raise broken(error) from error.__cause__
