"""The client against a stand-in that gives the replies of release 0.1."""

import functools
import json

import pandas as pd
import pytest
import trio

import kcactors

LATENCY = dict.fromkeys(("count", "mean", "p50", "p90", "p99", "p999", "max"), 0)
COUNTS = (
    "points updates summary_size levels staleness max_staleness max_work max_swaps "
    "max_summary_changes swaps overruns late seed work_budget required_budget required_time"
)
STATS = dict.fromkeys(COUNTS.split(), 0) | {"update_latency": LATENCY, "call_latency": LATENCY}
RECEIPT = {"updates": 1, "added": [], "removed": [], "evicted": [], "work": 1, "budget": 1}


async def old_server(accepted, stream):
    async for line in stream:  # The client waits for each reply, so lines come one at a time.
        request = json.loads(line)
        if b'"columns"' in line:
            error = "insert has no field 'columns'; its fields are id, op, point, receipt, time"
            reply = {"ok": False, "code": "bad_request", "error": error}
        else:
            accepted.append(request)
            reply = {"ok": True} | (STATS if request["op"] == "stats" else RECEIPT)
        await stream.send_all(json.dumps(reply).encode() + b"\n")


async def test_missing_fields_get_defaults_and_names_are_dropped_with_one_warning(nursery):
    accepted, row = [], pd.Series({"y": 2, "x": 1})
    handler = functools.partial(old_server, accepted)
    (listener,) = await nursery.start(
        functools.partial(trio.serve_tcp, host="127.0.0.1"), handler, 0
    )
    async with kcactors.connect(port=listener.socket.getsockname()[1]) as engine:
        stats = await engine.stats()
        assert (stats.clock, stats.overdue) == (None, False)
        with pytest.warns(UserWarning, match="by position") as caught:  # noqa: PT031
            assert (await engine.insert(1, row)).late == 0
            await engine.apply([kcactors.Insert(2, row)])
    assert [warning.filename for warning in caught] == [__file__]
    assert accepted[-2]["point"] == accepted[-1]["updates"][0]["point"] == [2, 1]
