"""The only module of the server that uses the private members of `Engine`."""

from collections.abc import Iterable

from kcactors.records import Receipt, Solution
from kcactors.runtime import queries, staging
from kcactors.runtime.centers import Centers
from kcactors.runtime.engine import Engine
from kcactors.runtime.messages import Operation
from kcactors.runtime.admission.plan import Plan


class StagedEngine:
    """An engine whose updates are planned and applied in two steps, with a commit in between.

    Only `Writer` applies plans. Anyone may query the `public` engine, but nobody may update it
    that way, since a plan is valid only for the state that it was made from.
    """

    def __init__(self, engine: Engine) -> None:
        self.public, self._scheduler = engine, engine._scheduler

    @property
    def clock(self) -> float:
        """The clock of `max_age`, which is minus infinity until the first time comes."""
        return self._scheduler.clock

    @property
    def centers(self) -> Centers:
        """The centers. The same object is returned until they change."""
        return self._scheduler.centers

    async def plan(self, proposals: Iterable[staging.Proposal]) -> list[Plan | Exception]:
        """Return a plan or a refusal for each proposal, and change nothing.

        The list ends early at a proposal that is refused part of the way through.
        """
        return await self.public._call(staging.prepare(self._scheduler, proposals))

    async def apply(self, plans: list[Plan]) -> list[Receipt]:
        """Carry out the plans, which uses them up, and return a receipt for each."""
        return await self.public._call(staging.commit(self._scheduler, plans), changes_state=True)

    async def solution_and_size(self) -> tuple[Solution, int]:
        """Return the solution and the number of live points, both as of the same update."""
        return await self.public._call(self._read_solution_and_size())

    def _read_solution_and_size(self) -> Operation[tuple[Solution, int]]:
        solution = yield from queries.solution(self._scheduler)
        return solution, self._scheduler.size

    def record_call_latency(self, started: float) -> None:
        """Add a call that began at `started`, by `perf_counter`, to `stats().call_latency`."""
        self._scheduler.time_call(started)
