"""What runs in the process of `kcactors serve`.

`service` starts and stops the server. `acceptor` gives each client a `handler`, which reads its
requests. A query goes through `queries` straight to the engine. An update goes to the one
`writer`, which has `planning` check it, commits it to disk, and then applies it.

A `Registry` holds a `Collection` for each engine, with its writer, subscribers and feeds. A
`Dispatcher` carries out one client's requests, from either port.
"""
