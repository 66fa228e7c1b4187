"""What work costs, and how much of it each actor may do in one update.

Work is counted in *units*. A unit is one distance, or bookkeeping that takes about as long.

    costs        the cost of each step of the scheduler, the builds and the transitions
    core_costs   the cost of each of the core's operations
    sizing       the summary's sizes, and the speeds of builds and transitions that follow from them
    reserves     each actor's worst case for one update; their sum is the update's budget
    allowance    what is left of each update's ceiling, and the rule that admits a step to it
    calibration  the seconds that a unit takes on this machine, for `time_budget`
"""
