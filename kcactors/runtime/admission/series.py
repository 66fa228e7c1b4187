"""Plans single calls together, while each keeps its own refusal."""

from collections.abc import Sequence

import numpy as np

from kcactors.errors import KCActorsError
from kcactors.records import Update
from kcactors.runtime.admission import draft as kernels
from kcactors.runtime.admission.draft import DONE
from kcactors.runtime.admission.plan import DELETE, CallEnd, Plan, Segment, is_removal
from kcactors.runtime.admission.planner import BatchPlanner, refusal_of
from kcactors.runtime.admission.reader import BatchPiece, BatchReader
from kcactors.runtime.messages import Operation
from kcactors.space.hashing import id_hashes
from kcactors.space.object_column import object_array


def plan_series(
    planner: BatchPlanner, reader: BatchReader, updates: Sequence[Update], by_wall_clock: bool
) -> Operation[Plan]:
    """Plan each update as a call. The dimension must be settled, and no point may name its axes.

    The plan's `calls` end early at a refusal that leaves the planner spoiled. There are none if a
    point or a time is at fault, as only planning them one by one can tell whose.
    """
    plan, draft = planner.begin_updates(by_wall_clock), planner.draft
    plan.calls, plan.columns = [], reader.columns
    try:
        pieces, clock = list(reader.updates(updates)), draft.clock
        for piece in pieces:
            clock = planner.check_arrivals(piece, clock)
    except (KCActorsError, TypeError, ValueError):
        return planner.end_plan()
    draft.begin_series()
    for piece in pieces:
        if not (yield from _play_piece(planner, plan, piece)):
            _drop_unfinished_call(plan)
            plan.clock = draft.clock_after_call
            return plan
    return planner.end_plan()


def _play_piece(planner: BatchPlanner, plan: Plan, piece: BatchPiece) -> Operation[bool]:
    """Add a piece's calls to the plan. Say whether the planner can go on."""
    draft, (ids, kinds, points, _), first = planner.draft, piece, 0
    assert plan.calls is not None
    arguments = object_array(ids), id_hashes(ids), np.array(kinds), points.time_array(), len(ids)
    draft.row = 0
    while first < len(ids):
        draft.evictions_left = draft.eviction_limit
        outcome = yield from planner.play(
            kernels.play_piece, *arguments, points=points, first=first
        )
        plan.calls += map(CallEnd._make, draft.call_ends(first, draft.item))
        if outcome == DONE:
            break
        plan.calls.append(refusal_of(outcome, ids[draft.item]))
        if draft.is_spoiled:  # The call had moved the clock, or expired points.
            return False
        draft.row += kinds[draft.item] != DELETE
        first = draft.item + 1
    return True


def _drop_unfinished_call(plan: Plan) -> None:
    assert plan.calls is not None
    ends = (call for call in reversed(plan.calls) if isinstance(call, CallEnd))
    end = next(ends, CallEnd(0, 0, 0))
    excess = plan.updates - end.updates
    while excess:
        segment = plan.segments.pop()
        kept = max(0, len(segment.ids) - excess)
        excess -= len(segment.ids) - kept
        if kept:
            ids, keys, rows, points = segment
            plan.segments.append(Segment(ids[:kept], keys[:kept], rows[:kept], points))
    del plan.evicted[end.evicted :]
    plan.growth = plan.updates - 2 * sum(int(is_removal(one.rows).sum()) for one in plan.segments)
