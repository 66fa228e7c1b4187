"""The engine: the scheduler, and the means by which it is called and calls the other actors.

kcenter, engine   the public classes; `inner` is what the server and Dask use besides
drivers/          run the scheduler's operations, by direct calls or as tasks
scheduler         each call that changes the state, from its input to its receipt
admission/        makes a plan of calls, each accepted or refused whole, before anything is written
pipeline, builds  lead the actors through the updates, by the `messages`
optimizing        the centers of `bootstrap` and `optimize`; `certifying` proves how good they are
accounting/       work, budgets and latency
queries, passes   the calls that change nothing; `saving` reads and restores the whole state
"""
