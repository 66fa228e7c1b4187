"""The background search: an actor that looks for better centers on its own copy of the core's rows.

The paper has none. Polish ends in a local optimum, from which this finds a way out: an
*alternative* of k centers, to which the core then *walks* one swap at a time (`core/walk.py`).

rows      the copy, and each row's two nearest alternative centers
passes    the search itself, which `optimize` runs too
pacing    a few of its passes in each update that has room
turns     its limits and its replies
searcher  the actor's state machine: when to search, to repair an alternative, and to rest
"""
