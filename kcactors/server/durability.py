"""The writer's dealings with the state folder, and what it knows of the disk's health."""

from collections.abc import Collection

import trio

from kcactors.errors import StorageError
from kcactors.protocol.codes import out_of_memory
from kcactors.runtime.inner import CenterSet, Plan, record
from kcactors.server.logs import logger
from kcactors.storage import OutcomeUnknown, StateLog


class Durability:
    """Calls the `StateLog` in a thread. Each method passes `OutcomeUnknown` on."""

    def __init__(self, log: StateLog, centers: CenterSet) -> None:
        self._log, self._stored_centers = log, centers
        self.failed_commits = 0
        self.is_failing = False  # From a failed commit until the disk takes new points again.

    async def commit(self, plan: Plan, named: Collection[str]) -> Exception | None:
        """Write a plan to the state folder, or return why nothing was written."""
        try:
            await trio.to_thread.run_sync(record, self._log, plan, named)
        except OutcomeUnknown:
            raise
        except StorageError as error:
            if not self.is_failing:
                logger.error("refusing updates: %s", error)
            self.is_failing, self.failed_commits = True, self.failed_commits + 1
            # The original's traceback would keep the whole group in memory.
            return StorageError(str(error))
        except MemoryError:  # The transaction has been rolled back.
            return out_of_memory()
        # Deletions prove nothing, as room is kept for them.
        if self.is_failing and plan.arrivals:
            self._note_recovery()
        return None

    async def probe(self) -> None:
        """Try a failing disk. Otherwise a server that gets no updates would stay unhealthy."""
        if await trio.to_thread.run_sync(self._log.can_grow):
            self._note_recovery()

    async def store_centers(self, centers: CenterSet) -> None:
        if centers is not self._stored_centers:
            try:
                await trio.to_thread.run_sync(self._log.store_centers, centers.chosen_ids)
                self._stored_centers = centers
            except OutcomeUnknown:
                raise
            except StorageError as error:
                logger.warning("the centers will be stored after the next update: %s", error)

    def _note_recovery(self) -> None:
        logger.info("the disk takes updates again")
        self.is_failing = False
