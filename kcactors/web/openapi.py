"""The routes, their statuses, and the OpenAPI document that describes them."""

from typing import Any

import attrs

from kcactors import __version__
from kcactors.names import COLLECTION_NAME, METRICS
from kcactors.protocol.parser import FIELDS
from kcactors.records import Stats

# HTTP has its own ways to do these two.
OPS = [op for op in FIELDS if op not in ("auth", "subscribe")]
GET_OPS = [op for op in OPS if FIELDS[op] == ("", "") and op != "backup"]
_CODES_BY_STATUS = {
    401: "unauthorized",
    403: "forbidden",
    404: "unknown_op unknown_id unknown_collection",
    405: "wrong_method",
    408: "timeout",
    409: "duplicate_id collection_exists collection_busy",
    413: "line_too_long batch_too_large",
    415: "wrong_content_type",
    422: "invalid_point id_too_long dimension_too_large too_many_centers effort_too_large",
    503: "storage_failed out_of_memory unavailable",
    507: "too_many_points too_many_collections",
}
STATUSES = {code: status for status, codes in _CODES_BY_STATUS.items() for code in codes.split()}


def _of(*kinds: str, **more: Any) -> dict[str, Any]:
    return {"type": kinds[0] if len(kinds) == 1 else list(kinds), **more}


def _array(items: Any) -> dict[str, Any]:
    return _of("array", items=items)


_ID = {"description": "A string, a number, or an array of these"}
_POINT = _of("array", "number", items=_of("number"))
_NAME = _of("string", pattern=f"^{COLLECTION_NAME}$")
# A field has the same meaning in every request and reply, except where `_reply` says otherwise.
_SCHEMAS: dict[str, Any] = {
    "id": _ID,
    "point": _POINT,
    "points": _array(_POINT),
    "collection": _NAME,
    "times": _of("array", "null", items=_of("number", "null")),
    "columns": _of("array", "null"),
    "updates": _array(_of("object", required=["op", "id"])),
    "fixed": _of("object", "null", required=["ids", "points"]),
    "errors": {"enum": ["raise", "skip"]},
    "clock": {"enum": ["client", "wall", None]},
    "metric": _of("string", examples=list(METRICS)),
    "dtype": {"enum": ["float64", "float32"]},
    "name": _of("string"),
    **dict.fromkeys(("ids", "added", "removed"), _array(_ID)),
    **dict.fromkeys(("labels", "weights", "sizes"), _array(_of("integer"))),
    **dict.fromkeys(("distances", "radii"), _array(_of("number", "null"))),
    **dict.fromkeys(("centers", "collections"), _of("array")),
    **dict.fromkeys(("receipt", "missing_ok", "solver"), _of("boolean")),
    **dict.fromkeys(("k", "update"), _of("integer")),
    **dict.fromkeys(("now", "radius", "lower_bound", "upper_bound"), _of("number")),
    **dict.fromkeys(
        ("limit", "effort", "window", "max_evictions", "dimension", "work_budget", "seed"),
        _of("integer", "null"),
    ),
    **dict.fromkeys(
        ("time", "seconds", "outliers", "max_age", "max_jump", "time_budget"), _of("number", "null")
    ),
}
_REPLY_FIELDS = {
    "solution": "centers points updates upper_bound lower_bound",
    "assign": "labels distances ids",
    "assign_ids": "labels distances ids",
    "points_of": "dimension points",
    "clusters": "ids labels distances centers sizes radii",
    "stats": " ".join([*attrs.fields_dict(Stats), "metric"]),
    "coreset": "ids points weights",
    "items": "ids points",
    "audit": "radius",
    "certify": "radius lower_bound update solver",
    "collections": "collections",
    "backup": "name",
    **dict.fromkeys(("ping", "create", "drop"), ""),
}


def _json(description: str, schema: Any) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _reply(op: str) -> dict[str, Any]:
    names = _REPLY_FIELDS.get(op, "added removed").split()
    counts = dict.fromkeys(("points", "updates"), _of("integer"))
    schemas = counts if op == "stats" else _SCHEMAS | counts if op == "solution" else _SCHEMAS
    fields = {"ok": {"const": True}} | {name: schemas.get(name, {}) for name in names}
    return _json("The request's reply", _of("object", properties=fields, required=list(fields)))


def _operation(name: str, reply: Any, **more: Any) -> dict[str, Any]:
    return {
        "operationId": name,
        "parameters": [{"name": "collection", "in": "query", "schema": _NAME}],
        "responses": {"200": reply, "default": {"$ref": "#/components/responses/Refusal"}},
        **more,
    }


def _routes_of(op: str) -> dict[str, Any]:
    needed, optional = (names.split() for names in FIELDS[op])
    fields = {name: _SCHEMAS[name] for name in (*needed, *optional, "collection")}
    needed = [name for name in needed if name != "collection"]  # It may be in the query instead.
    body = _of("object", properties=fields, required=needed, additionalProperties=False)
    routes = {"post": _operation(op, _reply(op), requestBody=_json("The request's fields", body))}
    return routes | ({"get": _operation(f"get_{op}", _reply(op))} if op in GET_OPS else {})


def document(root: str) -> dict[str, Any]:
    """`root` is the path at which the application is mounted."""
    refusal = {"ok": {"const": False}, "code": _of("string"), "error": _of("string")}
    stream = {"description": "The events of subscribe", "content": {"text/event-stream": {}}}
    drawn = _json("What the live page draws. Its form may change with any release", _of("object"))
    health = {"200": {"description": "Healthy"}, "503": {"description": "It takes no updates"}}
    refused = _json(
        "Nothing has changed", _of("object", properties=refusal, required=list(refusal))
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "kcactors", "version": __version__},
        "servers": [{"url": root or "/"}],
        "security": [{}, {"token": []}],
        "paths": {f"/v1/{op}": _routes_of(op) for op in OPS}
        | {
            "/v1/changes": {"get": _operation("changes", stream)},
            "/v1/view": {"get": _operation("view", drawn)},
            "/healthz": {"get": {"operationId": "health", "responses": health, "security": []}},
        },
        "components": {
            "responses": {"Refusal": refused},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
