"""Gives rows to live points that the summary hides, and that are about as far as the cost.

Where distances are alike, such points decide the radius. More rows only raise the cost towards the
true radius, so the proofs stand. All of this is optional work, but for listing the live points.

Distances are *alike* while over a quarter of the summary is beyond 0.9 of the cost. Among
embeddings and fingerprints that is the rule, and the points that decide the radius then hide in the
summary's clusters. The engine allows for it from 10 dimensions on, for bits and under your own
metric, if there is polish and there are no `outliers`.

- A *sweep* visits each arrival, and up to 256 other live points in each update. A point remembers a
  center that it was near, so most visits measure nothing. It rests while neither the centers nor
  the cost change.
- A point beyond 0.99 of the cost gets a row in the core, at most one in an update. Of more than 4·k
  such rows, the one whose second center is nearest is dropped.
- Polish seats no point within 0.91 of the cost from another center, and offers a deleted center's
  seat only to points that are farther out. Otherwise centers drift together, since the radius
  hardly depends on where most of them are.

Far rows count among the rows of the budget, and the sweep's list takes 20 bytes a point.
"""

import math
from collections.abc import Iterator

from kcactors.core.algorithm_f import MAX_COST_IN_GAPS
from kcactors.core.polish import Polish
from kcactors.core.quota import Quota
from kcactors.core.table import DistanceTable
from kcactors.native import Int32, Paged, Struct, kernel, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.native.structs import Float32
from kcactors.space.journal import ARRIVAL, JOURNAL_SIZE
from kcactors.space.store import NONE

_FAR = 0.99  # Of the cost.
_VISITS = 256  # In an update.
_LOAD_PIECE = 4096
_STAMP_MASK = 2**31 - 1


@struct
class SweptPoint(Struct):
    """A live point, and a center that it was found near. While that stays, a visit is free."""

    slot: Int32
    seat: Int32
    stamp: Int32  # The low bits of that center's arrival number.
    distance: Float32


@struct
class FarPoints(Struct):
    """A *sweep* goes round the live points, and visits some in each update. The core owns it.

    The store may be ahead of the core, so the sweep keeps a list of its own.
    """

    table: DistanceTable
    polish: Polish
    quota: Quota
    most_rows: int  # It is 0 if the engine has no use for far points.
    points: Paged[SweptPoint]
    positions: Paged[Int32]  # By slot.
    count: int
    cursor: int
    version: int  # Of the table. It rests once it has gone all the way round under one.
    unvisited: int
    listing_cost: int
    fetch_cost: int

    def __init__(self, polish: Polish, quota: Quota) -> None:
        self.table = polish.table
        self.polish = polish
        self.quota = quota
        costs = quota.allowance.core_costs
        self.most_rows = costs.far_rows
        self.listing_cost, self.fetch_cost = costs.listing, costs.fetch
        if self.most_rows:
            store = self.table.points.space.store
            self.points, self.positions = store.column(SweptPoint), store.column(Int32)

    def load(self, count: int) -> Iterator[None]:
        """List the points that a bootstrap has put in the first slots."""
        for start in range(0, count if self.most_rows else 0, _LOAD_PIECE):
            self._list_slots(start, min(count, start + _LOAD_PIECE))
            yield

    @kernel
    def _list_slots(self, start: int, stop: int) -> None:
        for slot in range(start, stop):
            point = self.points[self.count]
            point.slot = slot
            point.distance = math.inf
            self.positions[slot] = self.count
            self.count += 1
        self.table.meter.charge((stop - start) * self.listing_cost)

    @routine
    def _unlist(self, slot: int) -> None:
        self.count -= 1
        last = self.points[self.count]
        point = self.points[self.positions[slot]]
        self.positions[last.slot] = self.positions[slot]
        point.slot, point.seat = last.slot, last.seat
        point.stamp, point.distance = last.stamp, last.distance
        self.table.meter.charge(self.listing_cost)

    @routine
    def _stamp(self, seat: int) -> int:
        return int(self.table.arrivals[self.table.centers[seat]] & _STAMP_MASK)

    @routine
    def _is_known_near(self, index: int, reach: float) -> bool:
        point = self.points[index]
        if point.distance > reach:
            return False
        return point.stamp == self._stamp(point.seat)

    @routine
    def _find_center_within(self, index: int, reach: float) -> bool:
        """Measure a point a tile of centers at a time, until one is near enough."""
        table = self.table
        point = self.points[index]
        centers = table.center_points
        least = math.inf
        seat = start = 0
        if table.fixed_count:
            table.fixed_points.set_query(point.slot)
            least = table.fixed_points.measure(table.fixed_count, True)
        centers.set_query(point.slot)
        while start < table.k and least > reach:
            centers.measure_range(start, min(table.k, start + LANES), True)
            apart = lanes.load(centers.distances, start)
            if start < table.first_chosen:
                apart = lanes.put(apart, 0, math.inf)
            if lanes.least(apart) < least:
                least = lanes.least(apart)
                seat = start + lanes.find(apart, least)
            start += LANES
        table.meter.charge(self.fetch_cost + table.fixed_count + min(start, table.k))
        point.seat, point.stamp, point.distance = seat, self._stamp(seat), least
        return least <= reach

    @routine
    def _make_room(self) -> None:
        """Drop the far row that could best do without its center, if there are too many."""
        table = self.table
        count = 0
        safest = NONE
        for row in range(table.size):
            if table.is_kept[row] and table.seat_held[row] == NONE:
                count += 1
                if safest == NONE or table.second[row] < table.second[safest]:
                    safest = row
        table.meter.charge_scans(table.size)
        if count > self.most_rows:
            self.polish.clustering.remove_member(safest)

    @routine
    def _give_row(self, slot: int) -> None:
        """By polish's rule, r may be set to the cost that this leaves."""
        table = self.table
        table.measure_newcomer(slot)
        row = table.size
        if max(table.cost, table.least[row]) < MAX_COST_IN_GAPS * table.measure_gap():
            table.set_kept(row, True)
            self.polish.clustering.add_member(table.nearest[row])
            self._make_room()
            self.polish.clustering.reset_to_cost()

    @routine
    def _visit(self, index: int, reach: float) -> bool:
        """Say whether the point was far."""
        slot = self.points[index].slot
        if self.table.find_row(slot) != NONE or self._find_center_within(index, reach):
            return False
        self._give_row(slot)
        return True

    @routine
    def follow_update(self) -> None:
        """List or unlist the point of the update in hand. Then visit any arrival, and sweep on."""
        if not self.most_rows:
            return
        table = self.table
        meter = table.meter
        journal = table.points.space.store.journal
        entry = (meter.update + 1) % JOURNAL_SIZE
        slot = journal.slots[entry]
        has_arrived = journal.kinds[entry] == ARRIVAL
        if has_arrived:
            self._list_slots(slot, slot + 1)
        else:
            self._unlist(slot)
        # It stops after the first far point, or once it has measured as much as for one row.
        scans = 2 * _VISITS + 3 * table.size + 2 * table.k
        most = 4 * meter.row_cost + self.fetch_cost + scans * meter.scan_cost
        may_sweep = self.polish.is_alike and table.cost > 0 and self.quota.may_sweep(int(most))
        if self.version != table.version or (has_arrived and not may_sweep):
            self.version = table.version
            self.unvisited = self.count
        if not may_sweep:
            return
        reach = _FAR * table.cost
        limit = meter.spent + meter.row_cost
        is_over = has_arrived and self._visit(self.count - 1, reach)
        visits = 0
        while not is_over and visits < min(_VISITS, self.unvisited) and meter.spent < limit:
            self.cursor = self.cursor + 1 if self.cursor + 1 < self.count else 0
            is_over = not self._is_known_near(self.cursor, reach) and self._visit(
                self.cursor, reach
            )
            visits += 1
        self.unvisited -= visits
        meter.charge_scans(2 * visits)
