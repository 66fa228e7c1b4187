"""The summary: O(k log(n/k)) points near which every live point lies (sections 4 and 5).

It is the paper's bicriteria solution. The levels (`level`, `build`, `phases`) build layers
(`layers`, `membership`), the scheduler keeps the newest of them (`chain`), and the transition
controller (`controller`, `point_updates`, `lazy_sync`, `pacing`) moves the summary (`multiset`)
towards those. By default, `joins` and `audit` spare most rebuilds. `arrivals` says whose population
a point is.
"""
