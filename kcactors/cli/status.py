"""Exit statuses."""

OK = 0
OVER_BUDGET = 1
BAD_INPUT = 2
INTERRUPTED = 130
