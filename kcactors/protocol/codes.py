"""The codes in refusals, and the exceptions that they stand for."""

from typing import Any

from kcactors.errors import (
    DuplicateId,
    InvalidPoint,
    KCActorsError,
    ServerError,
    StorageError,
    UnknownId,
)
from kcactors.storage.values import decode_id

# Every other code travels in a `ServerError`.
_ERRORS: dict[str, type[KCActorsError]] = {
    "invalid_point": InvalidPoint,
    "duplicate_id": DuplicateId,
    "unknown_id": UnknownId,
    "storage_failed": StorageError,
}


class BadRequest(ServerError, ValueError):
    """The code `bad_request`. It is a ValueError, as an engine in process would raise one."""


def out_of_memory() -> ServerError:
    return ServerError(
        "the server has no memory left for this request, so nothing was changed; "
        "send a smaller one, or delete points",
        "out_of_memory",
    )


def unknown_collection(name: str | None) -> ServerError:
    message = f'there is no collection {name!r}; create it, or list them with "collections"'
    if name is None:
        message = 'this server has no engine of its own; name a "collection", or start it with -k'
    return ServerError(message, "unknown_collection")


def forbidden(op: str) -> ServerError:
    return ServerError(f"{op} changes the server, and this client may only read it", "forbidden")


def code_of(error: Exception) -> str:
    """Return the code with which the server reports an error."""
    if isinstance(error, ServerError):
        return error.code
    return next((code for code, kind in _ERRORS.items() if isinstance(error, kind)), "bad_request")


def error_from(refusal: dict[str, Any]) -> KCActorsError:
    """Return the exception that a client raises for a refusal. A malformed one is a KeyError."""
    code, message = refusal["code"], refusal["error"]
    if _ERRORS.get(code) is InvalidPoint:
        error = InvalidPoint(message)
        error.index, error.id = refusal.get("index"), decode_id(refusal.get("id"))
        return error
    if code in _ERRORS:
        return _ERRORS[code](message)
    return (BadRequest if code == "bad_request" else ServerError)(message, code)
