"""`errors="skip"` over a socket gives what it gives in process."""

import pytest

import kcactors
from tests.inputs.test_skipping import one_by_one, spoiled_batch


@pytest.mark.parametrize("method", ["insert", "upsert"])
async def test_the_client_lists_the_same_rows(serve, tmp_path, method):
    (tmp_path / "fixed.csv").write_text("id,lat,lon\ndepot,0,0\n")
    flags = "-k 5 --seed 0 --metric haversine --max-age 300 --max-jump 50 --fixed"
    server, batch = serve(flags, tmp_path / "fixed.csv"), spoiled_batch(0)
    expected, refused = one_by_one(method, *batch)
    async with kcactors.connect("127.0.0.1", server.port) as engine:
        send = getattr(engine, f"{method}_many")
        for points, times in ([[[0, 0], bad], [0, 0]] for bad in ([91, 181], ["a", "b"])):
            with pytest.raises(kcactors.InvalidPoint) as caught:
                await send(["a", ("b", 1)], points, times)
            assert (caught.value.index, caught.value.id) == (1, ("b", 1))
        receipt = await send(*batch, errors="skip")
        assert [one.index for one in receipt.skipped] == [index for index, _ in refused]
        assert [repr(one.id) for one in receipt.skipped] == [repr(batch[0][i]) for i, _ in refused]
        assert (await engine.items())[0] == expected.items()[0]


def test_rows_that_are_malformed_or_over_a_limit(serve):
    client = serve("-k 2").connect()
    ids, points = [1, "x" * 999, 3, {}, 5, 6], [[0, 1], [0, 0], [1], [0, 0], "no", [2, 3]]
    reply = client.call("upsert_many", ids=ids, points=points, columns=["x", "y"], errors="skip")
    rows = [(row["index"], row["id"]) for row in reply["skipped"]]
    assert rows == [(1, None), (2, 3), (3, None), (4, 5)]
    assert client.items() == [(1, [0, 1]), (6, [2, 3])]
    many = client.call("insert_many", ids=[1] * 3000, points=[[0, 0]] * 3000, errors="skip")
    assert [row["index"] for row in many["skipped"]] == list(range(3000))
    request = {"op": "insert_many", "ids": [9], "points": [[0, 0]], "errors": ["skip"]}
    assert client.ask(request)["code"] == "bad_request"
