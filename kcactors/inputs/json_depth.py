"""Measures how deeply a JSON text nests, so that it can be refused before it is decoded."""

import numpy as np

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)


def nesting_depth(text: bytes | bytearray) -> int:
    """Return how deep the brackets outside strings go, in linear time and without recursion."""
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    outside_strings = ~np.logical_xor.accumulate(marks == ord('"'))
    return int(np.cumsum(_DEPTH_STEPS[marks[outside_strings]], dtype=np.int32).max(initial=0))


def nests_deeper_than(limit: int, text: bytes | bytearray) -> bool:
    """Return whether the depth is over `limit`. A text with few brackets is not scanned."""
    return text.count(b"[") + text.count(b"{") > limit and nesting_depth(text) > limit
