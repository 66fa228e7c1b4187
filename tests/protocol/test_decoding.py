"""The compiled decoder gives what Python's own would, whole or in parts."""

import json
import random
import re

import pytest

from kcactors import ServerError
from kcactors.protocol import decoding
from tests.protocol.test_parser import random_line

HARD = [
    *(b"-0", b"-0.0", b"1E2", b"1e-400", b"1e400", b"0.1" + b"0" * 40 + b"1", b"5e-324"),
    *(b"%d" % number for number in (2**63, 2**64, 2**64 + 1, -(2**63) - 1, 10**30 + 1)),
    *(
        rb'"\ud83d\ude00"',
        rb'"\ud83d"',
        rb'"\ud83d\u0041"',
        rb'"\u0000"',
        b'"\xed\xa0\x80"',
        b'"\x01"',
    ),
    *(b'{"a": 1, "a": 2}', b"[1,]", b"01", b"\xef\xbb\xbf1", b"1\r", b"\x0c1", b"NaN", b"9" * 5000),
]


@pytest.mark.parametrize("long_line", [decoding.LONG_LINE, 8])
def test_values_and_errors_are_those_of_the_standard_library(long_line, monkeypatch):
    monkeypatch.setattr(decoding, "LONG_LINE", long_line)
    rng = random.Random(0)
    lines = [form % text for text in HARD for form in (b"%s", b' {"id": [%s], "op": 0}')]
    for line in lines + [random_line(rng) for _ in range(3000)]:
        try:
            expected = repr(json.JSONDecoder().decode(line.decode()))
        except ValueError as error:
            with pytest.raises(ServerError, match=re.escape(f"({error})")):
                decoding.decode_line(bytearray(line), 1000)
        else:
            assert repr(decoding.decode_line(bytearray(line), 1000)) == expected
