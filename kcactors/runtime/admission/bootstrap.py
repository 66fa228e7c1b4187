"""Plans a bootstrap: the net effect of an `insert_many` at its latest time."""

from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np

from kcactors.errors import NotEmpty, UnknownId, brief
from kcactors.inputs.ids import id_sequence, plain_ids
from kcactors.inputs.proposals import INSERT, Bootstrap
from kcactors.inputs.skipping import RowFaults
from kcactors.options import Options
from kcactors.runtime.admission.plan import CallEnd, Plan, Preload
from kcactors.runtime.admission.reader import BatchPiece, BatchReader
from kcactors.runtime.admission.rules import DONE, SAVED_TIMES, Rules
from kcactors.runtime.messages import Operation
from kcactors.space.id_table import IdTable
from kcactors.space.live_points import Segment

_PIECE_ITEMS = 512  # No actor has to follow each update, so its pieces can be larger.


def plan_bootstrap(
    proposal: Bootstrap, options: Options, rules: Rules, reader: BatchReader, plan: Plan
) -> Operation[CallEnd]:
    draft = rules.draft
    if draft.size:
        raise NotEmpty(f"bootstrap needs an empty engine, not {draft.size} points; insert_many")
    if proposal.is_restoring:
        rules.begin(draft.clock, SAVED_TIMES)
    # First, read everything, since the latest time decides what is too old.
    pieces: deque[BatchPiece] = deque()
    ids, points, times = proposal.ids, proposal.points, proposal.times
    faults = RowFaults()
    for piece in reader.insertions(ids, points, times, INSERT, faults, _PIECE_ITEMS):
        draft.make_room(len(piece.ids))
        outcome, item = rules.enroll(len(piece.ids), piece.hashes, piece.ids, piece.times)
        if outcome != DONE:
            error = rules.refusal(outcome, piece.ids[item], piece.time_of(item))
            faults.report(piece.first + item, piece.ids[item], error)
        pieces.append(piece)
        yield None
    centers = _named_centers(proposal, options, draft.changed)
    # Second, play the insertions, to see which the windows let in.
    has_windows = options.window is not None or options.max_age is not None
    for piece in pieces if has_windows else ():
        item = 0
        while item < len(piece.ids):
            draft.listed.begin_segment()
            draft.make_room()
            _, item, _ = rules.play_piece(item, item, *piece.arguments)
        yield None
    draft.listed.begin_segment()
    # Third, list the insertions of those that are left.
    count = 0
    while pieces:
        piece = pieces.popleft()
        kept = np.arange(len(piece.ids))
        if has_windows:
            kept = kept[: draft.list_present(count, len(kept), kept)]
        count += len(piece.ids)
        if len(kept) < len(piece.ids):
            plan.add_evicted(np.delete(piece.ids, kept).tolist())
        if len(kept):
            keys = draft.changed.keys_of(piece.hashes[kept])
            plan.segments.append(Segment(piece.ids[kept], keys, kept, piece.points))
        yield None
    plan.preload = Preload(centers)
    size = count - len(plan.evicted)
    return CallEnd(size, len(plan.evicted), draft.listed.all_late, size, draft.clock)


def _named_centers(proposal: Bootstrap, options: Options, ids: IdTable) -> list[Hashable] | None:
    if proposal.centers is None:
        return None
    # The fixed ids are passed over, so that all of a solution's ids may be given.
    named: dict[Any, None] = dict.fromkeys(plain_ids(id_sequence(proposal.centers, "centers")))
    for point_id in options.fixed.ids if options.fixed else ():
        named.pop(point_id, None)
    # A state folder may hold the centers from just before k was lowered.
    if len(named) > options.k and not proposal.is_restoring:
        raise ValueError(f"{len(named)} centers were given; give at most k={options.k}")
    for point_id in named:
        if ids.get(point_id) is None:
            raise UnknownId(f"center {brief(point_id)} is not among the ids; give one that is")
    return list(named)
