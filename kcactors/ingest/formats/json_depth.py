"""Measure how deeply a line of JSON nests, before a parser can overflow its stack on it."""

import itertools
import re

# The closing quote is optional so that an unclosed string is scanned once, not once per quote.
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}


def nests_deeper_than(text: str, limit: int) -> bool:
    if text.count("[") + text.count("{") <= limit:
        return False
    tokens = _STRING_OR_BRACKET.finditer(text)
    depths = itertools.accumulate(_DEPTH_CHANGE.get(token[0], 0) for token in tokens)
    return any(depth > limit for depth in depths)
