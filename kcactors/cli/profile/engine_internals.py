"""The two things that `UpdateTimer` needs of an engine beyond its public methods."""

from collections.abc import Hashable

import attrs

from kcactors import Engine


def oldest_id(engine: Engine) -> Hashable:
    """The id that a full window evicts next. The engine must have points, and no call running."""
    population = engine._scheduler.live
    point_id: Hashable = population.ids[population.store.oldest]
    return point_id


def stop_expiry_on_insertion(engine: Engine) -> None:
    """Let points expire only through `expire`."""
    scheduler = engine._scheduler
    scheduler.options = attrs.evolve(scheduler.options, max_evictions=0)
