"""The rules that input is held to, as far as earlier calls have settled them."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

from kcactors.errors import KCActorsError
from kcactors.inputs.columns import Names
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.inputs.sequences import own_object
from kcactors.options import Options
from kcactors.runtime.admission.clock import check_jump
from kcactors.runtime.admission.draft import Draft
from kcactors.runtime.admission.plan import Plan
from kcactors.runtime.admission.planner import BatchPlanner
from kcactors.runtime.admission.proposals import Proposal
from kcactors.runtime.admission.reader import BatchReader
from kcactors.runtime.messages import Operation
from kcactors.space.id_table import IdTable
from kcactors.space.live_points import LivePoints
from kcactors.space.time_heap import count_too_old
from kcactors.space.validation import PointValidator

_PROPOSALS_PER_YIELD = 64
_MOST_QUICK_EVICTIONS = 16


class Admission:
    """Turns proposals into plans. The scheduler owns it, and tells it what was carried out."""

    def __init__(self, options: Options, warnings: PendingWarnings) -> None:
        self._options, self.validator = options, PointValidator(options, warnings)
        self.dimension = self.validator.required_dimension  # None until a point settles it.
        # The axes' names, once a frame or a fixed center has given them.
        self.columns: Names | None = options.fixed.columns if options.fixed else None
        self.clock = -math.inf  # Of max_age.
        self.fixed_ids: IdTable | None = None
        self._draft, self._is_draft_clear = Draft(), True
        if options.fixed is not None:
            self.fixed_ids = IdTable()
            self.fixed_ids.extend(options.fixed.ids)
            if options.metric == "haversine":
                self.validator.note_stray_longitude(options.fixed.ids, options.fixed.points)

    def reader(self, live: LivePoints) -> BatchReader:
        known_point = []
        if live.holds_objects and live.size:
            known_point = [live.space.objects[live.store.newest]]
        elif live.holds_objects and self._options.fixed is not None:
            known_point = [self._options.fixed.points[0]]
        return BatchReader(self.validator, known_point, self.dimension, self.columns, live)

    def _planner(self, live: LivePoints) -> BatchPlanner:
        if not self._is_draft_clear:  # The last call was interrupted or cancelled.
            self._draft = Draft()
        self._is_draft_clear = False
        return BatchPlanner(self._options, live, self.clock, self.fixed_ids, self._draft)

    def _clear_draft(self) -> Operation[None]:
        yield from self._draft.clear_gradually()
        self._is_draft_clear = True

    def checked_object(self, live: LivePoints, point_id: Hashable, point: Any) -> Any:
        """The engine's own copy of a point, once a user's metric has been tried on it."""
        point = own_object(point)
        self.validator.distance(point_id, point, live.space.objects[live.store.newest])
        return point

    def quick_expiry(self, live: LivePoints, point_id: Hashable, time: float) -> int | None:
        """How many points one insertion expires, or None if it is late or expires too many.

        It raises if the time is too far ahead.
        """
        options, clock = self._options, self.clock
        assert options.max_age is not None
        assert live.time_heap is not None
        if time > clock:
            check_jump(options, clock, time, point_id)
            clock = time
        elif clock - time >= options.max_age:
            return None
        limit = options.max_evictions
        most = _MOST_QUICK_EVICTIONS + 1 if limit is None else min(limit, _MOST_QUICK_EVICTIONS + 1)
        count = count_too_old(live.time_heap, clock, options.max_age, most)
        return count if count <= _MOST_QUICK_EVICTIONS else None

    def plan(self, live: LivePoints, proposal: Proposal) -> Operation[Plan]:
        try:
            plan = yield from proposal.plan(self._planner(live), self.reader(live))
        except Exception:
            yield from self._clear_draft()
            raise
        yield from self._clear_draft()
        return plan

    def plan_group(
        self, live: LivePoints, group: Iterable[Proposal]
    ) -> Operation[list[Plan | Exception]]:
        """Plan or refuse each proposal, as if the accepted ones before it had been carried out.

        New options end the list, and so does a proposal that is refused part of the way through.
        The rest must then be planned again.
        """
        planner, reader = self._planner(live), self.reader(live)
        verdicts: list[Plan | Exception] = []
        for proposal in group:
            settled = reader.dimension, reader.columns
            try:
                plan = yield from proposal.plan(planner, reader)
                verdicts.append(plan)
                if plan.new_options is not None or planner.is_spoiled:
                    break
            except (KCActorsError, TypeError, ValueError) as error:
                verdicts.append(error)
                if planner.is_spoiled or (reader.dimension, reader.columns) != settled:
                    break
            if len(verdicts) % _PROPOSALS_PER_YIELD == 0:
                yield None
        yield from self._clear_draft()
        return verdicts

    def settle_dimension(self, dimension: int) -> None:
        self.dimension = dimension

    def advance(self, clock: float, columns: Names | None) -> None:
        """Take over the clock, and any names, of a call that is carried out."""
        self.clock, self.columns = clock, columns or self.columns
