"""Seeded fuzzing of everything that reads a client's bytes."""

import collections
import json
import random

import pytest

from kcactors import DuplicateId, InvalidPoint, ServerError
from kcactors.inputs.json_depth import nesting_depth
from kcactors.protocol import replies
from kcactors.protocol.limits import Limits
from kcactors.protocol.lines import LineBuffer
from kcactors.protocol.parser import Parser
from tests.server.harness import Server, insert

VALID = [
    insert(1, [0.5, 2], time=3, receipt=True),
    insert(["a", {"bytes": "00"}], [1, 1], op="upsert"),
    {"op": "delete", "id": "a", "missing_ok": True},
    {"op": "insert_many", "ids": [1, 2], "points": [[0, 0], [1, 1]], "times": [1, 2]},
    {"op": "delete_many", "ids": [1, 2]},
    {"op": "apply", "updates": [insert(3, [3, 3]), {"op": "delete", "id": 3}]},
    {"op": "expire", "now": 5, "limit": 1},
    {"op": "assign", "points": [[0, 0]]},
    {"op": "rewind", "now": 2},
    insert(4, [1, 2], time=3, columns=["y", "x"]),
    {"op": "insert_many", "ids": [5], "points": [[0, 1]], "times": [3], "columns": ["x", "y"]},
    {"op": "assign", "points": [[0, 0], [1, 1]], "columns": [["x", "y"], None]},
    {"op": "upsert_many", "ids": [1, 6], "points": [[0, 0], [1, 1]], "times": [3, 4]},
    {"op": "points_of", "ids": [1]},
    {"op": "assign_ids", "ids": [1]},
    {"op": "clusters"},
    {"op": "reconfigure", "k": 3, "outliers": 1, "dimension": 2, "window": 5, "work_budget": None},
    {"op": "reconfigure", "fixed": {"ids": ["f", 0], "points": [[7, 7], [8, 8]], "columns": None}},
    {"op": "auth", "token": "t"},
    {"op": "solution"},
]
ATOMS = [None, True, 0, -1, 1.5, 1e308, 10**400, float("nan"), float("inf"), "", "insert"]
ATOMS += ["\ud800", '"]\\', "[{", "ff", "x" * 300]
KEYS = ["op", "id", "int", "str", "bytes", "float", "list", "array", "uuid", "date", "datetime"]
SPLINTERS = [b"[" * 40, b"{", b'"', b"\\", b"\0", b"\xff", b"1e999", b"9" * 5000, b",", b"\\u12"]


def random_value(rng, depth=3):
    if depth == 0 or rng.random() < 0.5:
        return rng.choice(ATOMS)
    items = [random_value(rng, depth - 1) for _ in range(rng.randrange(3))]
    return items if rng.random() < 0.6 else {rng.choice(KEYS): item for item in items}


def mutated(rng, value):
    if rng.random() < 0.1:
        return random_value(rng)
    if isinstance(value, list):
        return [mutated(rng, item) for item in value]
    if isinstance(value, dict):
        return {name: mutated(rng, item) for name, item in value.items() if rng.random() > 0.03}
    return value


def random_line(rng):
    line = bytearray(json.dumps(mutated(rng, rng.choice(VALID))).encode())
    while rng.random() < 0.25:
        at = rng.randrange(len(line) + 1)
        line[at : at + rng.randrange(3)] = rng.choice([*SPLINTERS, rng.randbytes(2), b""])
    return bytes(line).replace(b"\n", b" ")


def depth_of(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


@pytest.mark.parametrize("seed", range(2))
def test_any_line_is_a_request_or_a_refusal(seed):
    rng, outcomes = random.Random(seed), collections.Counter()
    parser = Parser(Limits(max_nesting=5))
    for _ in range(6000):
        try:
            request = parser.parse(random_line(rng))
            outcomes[type(getattr(request, "proposal", request)).__name__] += 1
        except (ServerError, InvalidPoint, DuplicateId) as error:
            outcomes[json.loads(replies.refusal(error))["code"]] += 1
    assert outcomes.keys() - {"duplicate_id", "too_many_centers", "dimension_too_large"} == {
        *("Single", "Updates"),
        *("Insertions", "Expiry", "Rewind", "Reconfiguration", "Query", "Auth"),
        *("bad_json", "bad_request", "unknown_op"),
        *("too_deep", "id_too_long", "invalid_point"),
    }


def test_a_real_server_answers_each_fuzzed_line_once(tmp_path):
    rng = random.Random(2)
    lines = [random_line(rng) + b"\n" for _ in range(1500)]
    with Server(tmp_path, "-k 2 --max-age 100 --state", tmp_path / "state") as server:
        client = server.connect()
        assert {reply["ok"] for reply in client.pipeline(lines)} == {True, False}
        assert "points" in client.call("solution")
        assert server.terminate() == 0


def test_nesting_is_that_of_the_decoded_value():
    rng = random.Random(0)
    for _ in range(3000):
        value = random_value(rng, depth=7)
        assert nesting_depth(json.dumps(value).encode()) == depth_of(value)


@pytest.mark.parametrize("unit", [b"[", b'{"a":', b'"\\', b'["\\"', b"9", b"[],"])
@pytest.mark.parametrize("deepest", [16, 10**9])
def test_the_longest_line_of_one_pattern_is_refused(unit, deepest):
    limits = Limits(max_nesting=deepest)
    with pytest.raises(ServerError):
        Parser(limits).parse(unit * (limits.max_line // len(unit)))


def test_lines_do_not_depend_on_how_the_bytes_arrive():
    rng = random.Random(0)
    for _ in range(300):
        lines = [b"x" * rng.randrange(20) for _ in range(20)]
        stream, buffer, found = b"\n".join(lines) + b"\n", LineBuffer(), []
        while stream:
            size = rng.randrange(1, 40)
            buffer.feed(stream[:size])
            stream = stream[size:]
            while True:
                try:
                    if (line := buffer.pop(10)) is None:
                        break
                    found.append(line)
                except ServerError:
                    found.append("too long")
        assert found == [line if len(line) <= 10 else "too long" for line in lines]
        assert not buffer.is_within_line
