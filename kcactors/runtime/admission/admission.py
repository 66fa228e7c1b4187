"""The rules that input is held to, as far as earlier calls have settled them."""

import math
from collections.abc import Iterable

from kcactors.errors import KCActorsError
from kcactors.inputs.columns import Names
from kcactors.options import Options
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.planner import BatchPlanner
from kcactors.runtime.admission.proposals import Proposal
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.messages import Operation
from kcactors.space.live_points import LivePoints
from kcactors.space.validation import PointValidator

_PROPOSALS_PER_YIELD = 64


class Admission:
    """Turns proposals into plans. The scheduler owns it, and tells it what was carried out."""

    def __init__(self, options: Options) -> None:
        self._options, self.validator = options, PointValidator(options)
        self.dimension = self.validator.required_dimension  # None until a point settles it.
        self.columns: Names | None = None  # The axes' names, once a frame has given them.
        self.clock = -math.inf  # Of max_age.

    def reader(self, live: LivePoints) -> BatchReader:
        has_object = live.holds_objects and live.size
        known_point = [live.space.objects[live.store.newest]] if has_object else []
        return BatchReader(self.validator, known_point, self.dimension, self.columns)

    def plan(self, live: LivePoints, proposal: Proposal) -> Operation[Plan]:
        planner = BatchPlanner(self._options, live, self.clock)
        plan = yield from proposal.plan(planner, self.reader(live))
        yield from planner.free_gradually()
        return plan

    def plan_group(
        self, live: LivePoints, group: Iterable[Proposal]
    ) -> Operation[list[Plan | Exception]]:
        """Plan or refuse each proposal, as if the accepted ones before it had been carried out.

        A proposal that is refused part of the way through ends the list; plan the rest again.
        """
        planner, reader = BatchPlanner(self._options, live, self.clock), self.reader(live)
        verdicts: list[Plan | Exception] = []
        for proposal in group:
            settled = reader.dimension, reader.columns
            try:
                verdicts.append((yield from proposal.plan(planner, reader)))
            except (KCActorsError, TypeError, ValueError) as error:
                verdicts.append(error)
                if planner.is_spoiled or (reader.dimension, reader.columns) != settled:
                    break
            if len(verdicts) % _PROPOSALS_PER_YIELD == 0:
                yield None
        yield from planner.free_gradually()
        return verdicts

    def set_options(self, options: Options) -> None:
        """Plan later calls by other limits on the windows."""
        self._options = options

    def settle_dimension(self, dimension: int) -> None:
        self.dimension = dimension

    def advance(self, clock: float, columns: Names | None) -> None:
        """Take over the clock, and any names, of a call that is carried out."""
        self.clock, self.columns = clock, self.columns or columns
