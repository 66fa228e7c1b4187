"""The core: k centers for the points of the summary (section 6).

Each of its points has a *row*, and each center one of k *seats*. From the bottom up:

    meter        counts each update's work and swaps
    rows         the rows and the seats
    ranking      each row's two nearest seats: the paper's heaps, as a `tournament` each
    table        adding and removing rows, and changing a seat's center; the cost and the gap
    seats        changes of centers, and the record of them
    clustering   F's clusters and radius, and the passes over them
    algorithm_f  F's insertions and deletions, case by case
    polish       optional swaps that lower the radius
    holes        the one of those that follows a center's deletion
    walk         optional swaps towards the background search's alternative
    far_points   the sweep that gives rows to far points, which the summary hides
    seating      seating given centers, or from scratch, outside the budget
    quota        what is left of an update's swaps and of its ceiling
    base, core   the actor's state machine, which decides what runs; `slot_queue` holds what waits
    outliers/    another state machine, which may leave some points uncovered
"""
