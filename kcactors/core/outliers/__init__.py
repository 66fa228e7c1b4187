"""The core that leaves z points uncovered. The paper has none, and no factor is proved for it.

F must seat every far point, so this keeps the summary, the rows and the cap on swaps, and replaces
F's decisions by a local search. A row's *weight* is the number of live points that it stands for,
and the radius R is the least that leaves a weight of at most z uncovered.
"""
