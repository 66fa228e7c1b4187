"""Decodes a request's JSON by msgspec, with the results and errors of Python's `json`."""

import json
from typing import Any

import msgspec

from kcactors.errors import ServerError
from kcactors.inputs.json_depth import nests_deeper_than

LONG_LINE = 1 << 15  # In bytes. A server parses a longer one in a thread.

_decode = msgspec.json.Decoder().decode
_decode_leniently = json.JSONDecoder().decode
_split_object = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


def decode_line(line: bytes | bytearray, deepest: int) -> Any:
    """Return a line's value. Raises `ServerError` if it is not JSON, or nests too deeply."""
    try:
        if not nests_deeper_than(deepest, line):
            try:
                return _decode_in_parts(line)
            except (msgspec.MsgspecError, ValueError):
                # Python's decoder also takes NaN, huge numbers and lone surrogates. The parser can
                # then say what is wrong with those, or accept them in an id.
                return _decode_leniently(line.decode())
    except RecursionError:
        pass
    except ValueError as error:
        # The line itself is not quoted, as it may hold a token.
        raise ServerError(
            f"the line is not JSON ({error}); send one object per line, in UTF-8", "bad_json"
        ) from None
    raise ServerError(
        f"the request nests too deeply; keep within the server's --max-nesting of {deepest}",
        "too_deep",
    )


def _decode_in_parts(text: Any) -> Any:
    """A decoder holds the interpreter lock until it returns, so it is given no long text whole."""
    if len(text) <= LONG_LINE:
        return _decode(text)
    opening = bytes(memoryview(text)[:64]).lstrip()[:1]
    if opening == b"{":
        return {name: _decode_in_parts(part) for name, part in _split_object(text).items()}
    if opening == b"[":
        return [_decode_in_parts(part) for part in _split_array(text)]
    return _decode(text)
