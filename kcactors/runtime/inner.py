"""The inner interface: what the server and Dask's actors may use besides the public methods.

Both must store an update, or agree on it, before it is applied. So here a call has two phases:

    plans = inner.prepare(proposals)    # A plan or a refusal for each. Nothing has changed.
    saving.record(log, plans)           # If this raises, the plans are simply dropped.
    receipts = inner.commit(plans)      # This cannot be refused.

No other update may come between the two. It is not public, and may change in any release.
"""

from collections.abc import Iterable

from kcactors.inputs.columns import Names
from kcactors.options import Options
from kcactors.records import Receipt
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.proposals import Proposal
from kcactors.runtime.centers import CenterSet
from kcactors.runtime.engine import Engine
from kcactors.runtime.kcenter import KCenter
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler


def scheduler_of(engine: KCenter | Engine) -> Scheduler:
    """All of an engine's state, for the adversaries to read."""
    return engine._scheduler


class _Inner:
    """What an engine has settled, as of its last completed call."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    @property
    def options(self) -> Options:
        return self._scheduler.options

    @property
    def dimension(self) -> int | None:
        return self._scheduler.admission.dimension

    @property
    def columns(self) -> Names | None:
        return self._scheduler.admission.columns

    @property
    def centers(self) -> CenterSet:
        return self._scheduler.centers.current

    def _prepare(self, group: Iterable[Proposal]) -> Operation[list[Plan | Exception]]:
        return (yield from self._scheduler.admission.plan_group(self._scheduler.live, group))

    def _commit(self, plans: Iterable[Plan]) -> Operation[list[Receipt]]:
        receipts = []
        for plan in plans:
            receipts.append((yield from self._scheduler.carry_out(plan)))
        return receipts


class InnerKCenter(_Inner):
    def __init__(self, model: KCenter) -> None:
        super().__init__(model._scheduler)
        self._model = model

    def prepare(self, group: Iterable[Proposal]) -> list[Plan | Exception]:
        """Plan or refuse each proposal. If the list is shorter, prepare the rest again."""
        return self._model._driver.run(self._prepare(group))

    def commit(self, plans: Iterable[Plan]) -> list[Receipt]:
        return self._model._driver.run(self._commit(plans))


class InnerEngine(_Inner):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine._scheduler)
        self._engine = engine

    async def prepare(self, group: Iterable[Proposal]) -> list[Plan | Exception]:
        """Plan or refuse each proposal. If the list is shorter, prepare the rest again."""
        return await self._engine._call(self._prepare(group))

    async def commit(self, plans: Iterable[Plan]) -> list[Receipt]:
        return await self._engine._call(self._commit(plans), changes_state=True)
