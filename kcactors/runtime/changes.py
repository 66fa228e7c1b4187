"""The iterator behind `Engine.changes`."""

from collections.abc import AsyncIterator

from kcactors.records import Change
from kcactors.runtime.centers import CenterSet
from kcactors.runtime.drivers.actors import Host, TaskDriver
from kcactors.runtime.scheduler import Scheduler


class ChangeStream(AsyncIterator[Change]):
    """Compares the centers with those it last reported, so the engine queues nothing for it."""

    def __init__(self, host: Host, driver: TaskDriver, scheduler: Scheduler) -> None:
        self._host = host
        self._driver = driver
        self._scheduler = scheduler
        self._reported: CenterSet | None = None

    async def __anext__(self) -> Change:
        await self._host.pause()
        scheduler = self._scheduler
        while True:
            if scheduler.health.failure is not None:
                raise scheduler.health.error()
            reported = self._reported
            centers = scheduler.centers.current
            if centers is not reported:
                self._reported = centers
                change = centers.since(reported)
                if reported is None:
                    return Change(scheduler.committed.updates, change.added, (), change.points)
                if change.added or change.removed:
                    return change
            if self._driver.has_ended:
                raise StopAsyncIteration
            await self._driver.changed.wait()
