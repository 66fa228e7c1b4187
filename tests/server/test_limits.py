import pytest

from tests.server.harness import Server, encode, eventually, insert

FLAGS = (
    "-k 2 --max-line 1000 --max-nesting 4 --max-batch 5 --max-id-length 8 --max-dimension 3 "
    "--max-points 6 --max-connections 4 --line-timeout 1.5 --send-timeout 1 --metrics-port 0"
)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("strict"), FLAGS) as server:
        yield server


@pytest.fixture
def strict(started):
    yield started
    started.hang_up()
    eventually(lambda: started.metrics()["kcactors_connections"] == 0)


def discard(point_id):
    return {"op": "delete", "id": point_id, "missing_ok": True}


def assign(count, dimension):
    return {"op": "assign", "points": [[1] * dimension] * count}


@pytest.mark.parametrize(
    ("most", "too_much", "code", "flag"),
    [
        (b'{"op": "stats"}'.ljust(1000) + b"\n", b" " * 1001 + b"\n", "line_too_long", "line"),
        (discard([[[1]]]), discard([[[[1]]]]), "too_deep", "nesting"),
        (assign(5, 3), assign(6, 3), "batch_too_large", "batch"),
        (discard("[" * 8), discard("x" * 9), "id_too_long", "id-length"),
        (discard(10**7), discard(10**8), "id_too_long", "id-length"),
        (discard([[1], 2]), discard([[1] * 9]), "id_too_long", "id-length"),
        (assign(1, 3), assign(1, 4), "dimension_too_large", "dimension"),
    ],
    ids=["line", "nesting", "batch", "text id", "numeric id", "array id", "dimension"],
)
def test_each_size_is_taken_up_to_its_limit(strict, most, too_much, code, flag):
    refused, taken = strict.connect().pipeline([too_much, most])
    assert refused["code"] == code
    assert f"--max-{flag}" in refused["error"]
    assert taken["ok"]


def test_a_long_line_is_refused_before_it_ends_and_its_rest_is_skipped(strict):
    client = strict.connect()
    assert client.ask(b"x" * 2000)["code"] == "line_too_long"
    client.send(b"x" * 2000, insert("hidden", [0, 0, 0]))
    assert client.items() == []


def test_live_points_are_limited_within_a_pipeline_too(strict):
    point = [0, 0, 0]
    batch = {"op": "insert_many", "ids": [5, 6], "points": [point] * 2}
    requests = [*(insert(number, point) for number in range(5)), batch, insert(5, point)]
    requests += [insert(6, point), insert(0, point, op="upsert"), discard(1), insert(6, point)]
    client = strict.connect()
    codes = [reply.get("code") for reply in client.pipeline(requests)]
    assert codes == [None] * 5 + ["too_many_points", None] * 2 + [None] * 2
    assert client.call("items")["ids"] == [2, 3, 4, 5, 0, 6]
    client.pipeline(list(map(discard, range(7))))


def test_connections_are_limited(strict):
    clients = [strict.connect() for _ in range(4)]
    assert all(client.call("stats") for client in clients)
    extra = strict.connect()
    extra.send({"op": "stats"})
    assert [reply["code"] for reply in extra.read_to_end()] == ["too_many_connections"]
    clients[0].close()
    eventually(lambda: strict.connect().ask({"op": "stats"})["ok"])


def test_a_stalled_line_ends_its_connection_but_idleness_does_not(strict):
    idle, stalled = strict.connect(), strict.connect()
    idle.call("stats")
    stalled.send(b'{"op": "sta')
    assert [reply["code"] for reply in stalled.read_to_end()] == ["timeout"]
    assert idle.call("stats")["points"] == 0


def test_a_client_that_never_reads_is_dropped_while_others_are_served(strict):
    deaf, other = strict.connect(), strict.connect()
    deaf.call("stats")
    deaf.send_in_background([encode({"op": "stats"}) * 200_000])
    eventually(lambda: other.call("stats") and strict.metrics()["kcactors_connections"] == 1)
    assert "stalled" in strict.log


@pytest.mark.parametrize("target", [b"/", b"/" + b"a" * 5000])
def test_a_web_page_cannot_post_updates(strict, target):
    browser = strict.connect()
    head = b"POST " + target + b" HTTP/1.1\r\nContent-Type: text/plain\r\n\r\n"
    browser.send(head, insert("posted", [0, 0, 0]))
    assert [reply["code"] for reply in browser.read_to_end()] == ["wrong_protocol"]
    assert strict.connect().items() == []
