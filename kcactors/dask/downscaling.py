"""Keeps an adaptive cluster from closing the workers that hold shards."""

from typing import Any

from distributed import SchedulerPlugin


def keep_workers_with(key_prefix: str) -> SchedulerPlugin:
    """A plugin that spares each worker with an actor whose key starts so.

    Dask takes such a worker for idle, and cannot move an actor. The class is local, so that it is
    sent by value and the scheduler need not import this package.
    """

    class KeepShards(SchedulerPlugin):
        """The scheduler asks it which idle workers may be closed."""

        name = f"{key_prefix}keeper"
        idempotent = True

        def valid_workers_downscaling(self, scheduler: Any, workers: list[Any]) -> list[Any]:
            return [
                worker
                for worker in workers
                # A shard that is still starting is a task, and not yet an actor.
                if not any(
                    str(task.key).startswith(key_prefix)
                    for task in (*worker.actors, *worker.processing)
                )
            ]

    return KeepShards()
