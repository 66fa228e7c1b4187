"""Records for the calls that set the clock, and the way to make any recorded call."""

import attrs

from kcactors import Delete, Insert

BATCH_LENGTHS = (1, 2, 7, 100, 255, 256, 257, 1000)


@attrs.frozen
class Expire:
    now: float
    limit: int | None = None


@attrs.frozen
class Rewind:
    now: float


def send(engine, batch):
    """Make one call for a list of updates, or for a list of one `Expire` or `Rewind`."""
    first, kinds = batch[0], set(map(type, batch))
    if kinds == {Expire}:
        return engine.expire(first.now, first.limit)
    if kinds == {Rewind}:
        return engine.rewind(first.now)
    if kinds == {Delete}:
        return engine.delete_many([call.id for call in batch])
    if kinds == {Insert}:
        times = None if first.time is None else [call.time for call in batch]
        ids, points = [call.id for call in batch], [call.point for call in batch]
        return engine.insert_many(ids, points, times)
    return engine.apply(batch)
