"""The protocol over HTTP, and the live page, as one ASGI application. It needs the `web` extra.

`app` has the routes, and `backend` says what it needs of a server or of an engine in process.
"""
