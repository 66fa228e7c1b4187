"""The routes. Each request becomes one of the protocol's, with the same checks and reply."""

import contextlib
import functools
import importlib.resources
import weakref
from collections.abc import Iterable
from typing import Any

import anyio
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from kcactors.errors import EngineBroken, EngineClosed, KCActorsError, ServerError, brief
from kcactors.protocol import replies
from kcactors.protocol.codes import code_of, out_of_memory
from kcactors.protocol.decoding import LONG_LINE, decode_line
from kcactors.protocol.requests import Auth, Request, Write
from kcactors.runtime.inner import InnerEngine
from kcactors.web import openapi, streams
from kcactors.web.backend import Backend, HttpSession
from kcactors.web.guard import Guard, checked_origins
from kcactors.web.view import Viewer

_JSON = "application/json"
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_PAGE_HEADERS = _HEADERS | {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Referrer-Policy": "same-origin",
}
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_WEB_OPS = ("changes", "view")


def make_app(backend: Backend, allow_origins: Iterable[str]) -> Starlette:
    origins = checked_origins(allow_origins)

    async def health(_: HttpRequest) -> Response:
        if backend.is_healthy:
            return PlainTextResponse("ok\n", headers=_HEADERS)
        return PlainTextResponse("it takes no updates; see its log\n", 503, _HEADERS)

    async def description(request: HttpRequest) -> Response:
        return JSONResponse(openapi.document(request.scope.get("root_path", "")), headers=_HEADERS)

    routes = [Route("/v1/{op}", _Api(backend)), Route("/healthz", health)]
    routes += [Route("/openapi.json", description), *_page_routes()]
    cors = Middleware(CORSMiddleware, origins, ["GET", "POST"], ["Authorization", "Content-Type"])
    return Starlette(routes=routes, middleware=[Middleware(Guard, origins), cors])


def _page_routes() -> Iterable[Route]:
    """The files are known ahead, so no path from a request ever reaches the disk."""

    async def send(content: bytes, media_type: str, _: HttpRequest) -> Response:
        return Response(content, headers=_PAGE_HEADERS, media_type=media_type)

    for file in (importlib.resources.files(__package__) / "page").iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            endpoint = functools.partial(send, file.read_bytes(), media_type)
            yield Route("/" + file.name.removeprefix("index.html"), endpoint)


class _Api:
    """`/v1/OP`. It sends its own responses, as a long result is held until it has been read."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._limits = backend, backend.parser.limits
        self._viewers = weakref.WeakKeyDictionary[InnerEngine, Viewer]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with contextlib.suppress(ClientDisconnect):
            async with contextlib.AsyncExitStack() as held:
                try:
                    response = await self._respond(HttpRequest(scope, receive), held)
                except (EngineClosed, EngineBroken) as error:
                    response = self._refusal(ServerError(str(error), "unavailable"))
                except (KCActorsError, TypeError, ValueError) as error:
                    response = self._refusal(error)
                except MemoryError:
                    response = self._refusal(out_of_memory())
                await response(scope, receive, send)

    def _refusal(self, error: Exception) -> Response:
        status = openapi.STATUSES.get(code_of(error), 400)
        headers = _HEADERS | ({"WWW-Authenticate": "Bearer"} if status == 401 else {})
        return Response(self._backend.refuse(error), status, headers, _JSON)

    async def _respond(self, http: HttpRequest, held: contextlib.AsyncExitStack) -> Response:
        scheme, _, token = http.headers.get("authorization", "").partition(" ")
        session = self._backend.session(http.scope, token.strip() * (scheme.lower() == "bearer"))
        op = _checked_route(http)
        if op in _WEB_OPS:
            return await self._for_pages(op, session, self._parse("ping", http, b""), held)
        body = await self._body(http) if http.method == "POST" else b""
        parse = functools.partial(self._parse, op, http, body)
        request = parse() if len(body) <= LONG_LINE else await self._backend.parse_in_thread(parse)
        assert not isinstance(request, Auth)
        if not isinstance(request, Write):
            pieces = await session.ask(request, held)
        elif replies.is_long(receipt := await session.write(request), request.wants_receipt):
            pieces = replies.long_receipt(receipt, request.wants_receipt)
        else:
            pieces = [replies.receipt(receipt, request.wants_receipt)]
        if isinstance(pieces, list):
            return Response(b"".join(pieces), 200, _HEADERS, _JSON)
        chunks = await held.enter_async_context(contextlib.aclosing(streams.in_chunks(pieces)))
        return StreamingResponse(chunks, 200, _HEADERS, _JSON)

    async def _for_pages(
        self, op: str, session: HttpSession, request: Request, held: contextlib.AsyncExitStack
    ) -> Response:
        assert not isinstance(request, Auth)
        engine = session.engine(request.collection)
        if op == "view":
            viewer = self._viewers.setdefault(engine, Viewer())
            return Response(await viewer.view(engine), 200, _HEADERS, _JSON)
        events = contextlib.aclosing(streams.events(session, engine, request.collection))
        headers = _HEADERS | {"X-Accel-Buffering": "no"}  # Or nginx would hold the events back.
        return StreamingResponse(
            await held.enter_async_context(events), 200, headers, "text/event-stream"
        )

    async def _body(self, http: HttpRequest) -> bytes | bytearray:
        # No form, and no page of another origin without the server's leave, can send this type.
        if http.headers.get("content-type", "").partition(";")[0].strip().lower() != _JSON:
            raise ServerError(f"give the header Content-Type: {_JSON}", "wrong_content_type")
        body, longest = bytearray(), self._limits.max_line
        too_long = ServerError(
            f"the body is longer than {longest:,} bytes; send smaller batches, or raise the "
            "server's --max-line",
            "line_too_long",
        )
        declared = http.headers.get("content-length", "")
        if declared.isdecimal() and int(declared[:20]) > longest:
            raise too_long
        with anyio.move_on_after(self._limits.line_timeout):
            async with contextlib.aclosing(http.stream()) as chunks:
                async for chunk in chunks:
                    body += chunk
                    if len(body) > longest:
                        raise too_long
            return body
        raise ServerError(
            f"the body was not finished within {self._limits.line_timeout:g} s; send it at once",
            "timeout",
        )

    def _parse(self, op: str, http: HttpRequest, body: bytes | bytearray) -> Request:
        fields: Any = decode_line(body, self._limits.max_nesting) if body else {}
        if type(fields) is not dict:
            raise ServerError("the body must be a JSON object, with the request's fields")
        for name, value in (("op", op), *http.query_params.multi_items()):
            if name != "collection" and (name, value) != ("op", op):
                raise ServerError(f"the query has {brief(name)}; give fields in the body of a POST")
            if fields.setdefault(name, value) != value:
                raise ServerError(
                    f'"{name}" is both {brief(value)} and {brief(fields[name])}; give one'
                )
        return self._backend.parser.request_of(fields)


def _checked_route(http: HttpRequest) -> str:
    op: str = http.path_params["op"]
    if op not in (*openapi.OPS, *_WEB_OPS):
        known = ", ".join([*openapi.OPS, "changes"])
        raise ServerError(f"there is no route /v1/{brief(op)}; give one of {known}", "unknown_op")
    methods = ["GET"] * (op in (*openapi.GET_OPS, *_WEB_OPS)) + ["POST"] * (op not in _WEB_OPS)
    if http.method not in methods:
        raise ServerError(
            f"{op} does not take {brief(http.method)}; use {methods[0]}", "wrong_method"
        )
    return op
