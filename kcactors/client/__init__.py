"""The Python clients of `kcactors serve`. Nothing here imports numba.

`trio` and `asyncio` each open a socket and give a `remote.RemoteEngine`. That turns calls into
requests with `encoding`, and sends them over a `connection.ClientConnection`.
"""
