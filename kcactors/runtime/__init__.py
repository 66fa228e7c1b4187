"""The engine: the scheduler, and the means by which it is called and calls the other actors.

kcenter, engine   the public classes; `inner` is what the server and Dask use besides
drivers/          run the scheduler's operations, by direct calls or as tasks
scheduler         each call that changes the state, from its input to its receipt
admission/        makes a plan of calls, each accepted or refused whole, before anything is written
pipeline, builds  lead the actors through the updates, by the `messages`
optimizing        the centers of `bootstrap` and `optimize`; `certifying` proves how good they are
accounting/       work, budgets and latency
queries, passes   the calls that change nothing; `saving` reads and restores the whole state

The words for a call on its way:

- call: one use of a method that changes the engine; a *batch* has many items, and a *single* call
  one.
- item: one insertion, upsert or deletion that a call asks for. With evictions it can be many
  updates.
- proposal: a call that is yet to be accepted.
- piece: part of a caller's input or of the live points, small enough to handle without a pause.
- draft: the live points as they would be after the updates planned so far.
- plan: some calls, each accepted or refused, with all their updates.
- segment: consecutive updates of a plan, which are written together.
- run: consecutive updates that go round the actors together.
- operation: the generator that carries out a call. An operation *of the core* adds or removes one
  point.
- light update: one that has changed at most a few of the core's rows, and done nothing else.
"""
