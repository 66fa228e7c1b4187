"""An update's budget in the plane, as one formula that shares no code with `kcactors.budget`."""

from math import ceil, log2


def budget(k, levels, summary_size, scan=4, cache_miss=128, turn=60_000, step=170_000, seat=70_000):
    s, height = ceil(2.5 * k) + 100, ceil(log2(ceil(k / 64)) / 6)
    pace = 32 * (s + 4 * cache_miss + 5 * scan)  # What a build is owed for each update.
    builds = levels * pace + max(turn, ceil(1.25 * pace))
    audits = scan * s * (levels + 2) * (levels + 3)
    joins = levels * (s + cache_miss // 2) + 2 * cache_miss
    steps = max(32, ceil((levels + 5) * s / (s // 10)))  # Of a transition.
    point = k * (1 + 2 * scan) + 2 * cache_miss + 64  # Into or out of the core.
    rows = summary_size + k + 2 * steps + 3
    group = min(k, 64) + 8 * scan  # To measure a point against one group of seats.
    rank = 2 * group + 8 * height * scan if height else group
    seats = 5 * point + 2 * k * (rank + scan)
    swap = (rank + (22 + max(1, height)) * scan + 4) * rows + seats
    bookkeeping = step + seat + 12 * cache_miss + 4 * scan * (levels + 3) + 2 * scan * rows
    summary = builds + audits + joins + 2 * cache_miss * steps
    move = (1 + 3 * scan) * rows + seats  # To try a center's new place in its seat.
    required = bookkeeping + summary + (2 * steps + 3) * point + 3 * swap + move
    polish = 14 * (1 + 3 * scan) * rows + 2 * seats
    return required + polish
