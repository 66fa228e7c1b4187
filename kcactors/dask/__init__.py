"""k-center clustering over more points than one machine holds, with shards as Dask actors.

    ShardedKCenter ─▶ Session ─▶ ShardPool ─▶ ActorHandle ┄┄▶ Shard ─▶ LocalEngine, ShardFolder
                         └─────▶ Coordinator ─▶ LocalEngine

A `Shard` runs on a worker, and all that comes before it runs in the client's process. `routing`
gives each id its shard, `forwarding` chooses the points that a shard sends to the coordinator, and
`messages` lists what crosses the network.
"""

try:
    import distributed  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"kcactors.dask needs {error.name}; in a clone of kcactors, run: pip install '.[dask]'",
        name=error.name,
    ) from None

from kcactors.dask.errors import BatchUnfinished, ShardLost
from kcactors.dask.sharded import ShardedKCenter

__all__ = ["BatchUnfinished", "ShardLost", "ShardedKCenter"]
