"""Keeps a state folder in step with an engine: each plan is stored before it is carried out."""

import logging

import numpy as np

import kcactors.storage.arrivals  # noqa: F401  # So that its kernel is loaded with the engine's.
from kcactors.errors import NotStorable, StorageError
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.centers import CenterSet
from kcactors.space.live_points import Segment
from kcactors.storage import LoggedUpdates, OptionChange, OutcomeUnknown, StateLog


def record(log: StateLog, plan: Plan) -> None:
    """Make a plan durable in one transaction, before applying it uses it up."""
    change = None
    if (new := plan.new_options) is not None:
        change = OptionChange(new.options, new.dimension, plan.columns, new.named)
    log.commit(map(_updates_of, plan.segments), plan.end.clock, plan.columns, change)


def _updates_of(segment: Segment) -> LoggedUpdates:
    ids, _, rows, (coordinates, objects, times) = segment
    is_insertion = rows >= 0
    rows = rows[is_insertion]
    points = coordinates.take(rows, 0) if objects is None else [objects[row] for row in rows]
    return LoggedUpdates(ids, is_insertion, points, None if times is None else np.take(times, rows))


class Durability:
    """The server and an engine in process call it in a thread, and one call at a time.

    Each method passes `OutcomeUnknown` on.
    """

    def __init__(self, log: StateLog, centers: CenterSet, logger: logging.Logger) -> None:
        self._log, self.stored_centers, self._logger = log, centers, logger
        self.failed_commits = 0
        self.is_failing = False  # From a failed commit until the disk takes new points again.

    def commit(self, plan: Plan) -> Exception | None:
        """Write a plan to the state folder, or return why nothing was written."""
        try:
            record(self._log, plan)
        except OutcomeUnknown:
            raise
        except NotStorable as error:
            return error.with_traceback(None)
        except StorageError as error:
            if not self.is_failing:
                self._logger.error("refusing updates: %s", error)
            self.is_failing, self.failed_commits = True, self.failed_commits + 1
            # The original's traceback would keep the whole group in memory.
            return StorageError(str(error))
        except MemoryError:  # The transaction has been rolled back.
            return MemoryError()
        # Deletions prove nothing, as room is kept for them.
        if self.is_failing and plan.arrivals:
            self._note_recovery()
        return None

    def probe(self) -> None:
        """Try a failing disk. Otherwise a server that gets no updates would stay unhealthy."""
        if self._log.can_grow():
            self._note_recovery()

    def store_centers(self, centers: CenterSet) -> None:
        try:
            self._log.store_centers(centers.chosen_ids)
            self.stored_centers = centers
        except OutcomeUnknown:
            raise
        except StorageError as error:
            self._logger.warning("the centers will be stored after the next update: %s", error)

    def _note_recovery(self) -> None:
        self._logger.info("the disk takes updates again")
        self.is_failing = False
