import functools
import socket
import urllib.parse
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.server.harness import PATIENCE


def scrape(server, *names):
    """The samples on the page, as their names and labels, by family."""
    query = urllib.parse.urlencode([("name[]", name) for name in names], safe="[]")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    url = f"http://127.0.0.1:{server.metrics_port}/metrics?{query}"
    with opener.open(url, None, PATIENCE) as page:
        families = text_string_to_metric_families(page.read().decode())
    return {family.name: [(s.name, s.labels) for s in family.samples] for family in families}


def test_every_sample_can_be_asked_for_by_its_name(server):
    assert not server.connect().ask({"op": "delete", "id": "absent"})["ok"]
    samples = [sample for family in scrape(server).values() for sample in family]
    names = {name for name, _ in samples}
    assert names >= {"kcactors_points", "kcactors_work_total", "kcactors_refusals_total"}
    for name in names:
        found = [sample for family in scrape(server, name).values() for sample in family]
        assert found == [sample for sample in samples if sample[0] == name]


def test_the_histograms_count_every_update_and_hold(server):
    client = server.connect()
    for number in range(20):
        assert client.ask({"op": "insert", "id": number, "point": [number, 0]})["ok"]
    metrics, stats = server.metrics(), client.ask({"op": "stats"})
    for name, least in (("update", stats["update_latency"]["count"]), ("hold", 40)):
        prefix = f"kcactors_{name}_duration_seconds"
        buckets = [count for key, count in metrics.items() if key.startswith(f"{prefix}_bucket")]
        assert buckets == sorted(buckets)
        assert buckets[-1] == metrics[f"{prefix}_count"] >= least >= 20
        assert f"{prefix}_bucket:0.0005" in metrics
    assert (metrics["kcactors_guarantee_holds"], metrics["kcactors_debt"]) == (1, stats["debt"])


def test_a_family_can_be_asked_for_whole_and_beside_others(server):
    page = scrape(server)
    names = ["kcactors_request_seconds", "kcactors_work", "kcactors_points"]
    found = scrape(server, *names, "unknown")
    found.pop("kcactors_request_seconds_created", None)  # The text format sets these apart.
    assert found == {name: page[name] for name in names}
    assert scrape(server, "unknown") == {}


@pytest.mark.parametrize(
    ("path", "status", "start"),
    [
        ("/", 200, b"# HELP"),
        ("/metrics/", 200, b"# HELP"),
        ("/healthz", 200, b"ok"),
        ("/healthz/", 200, b"ok"),
        ("/readyz", 404, b"there are only"),
        ("/metrics/more", 404, b"there are only"),
    ],
)
def test_each_path_has_its_own_page_and_head_gets_no_body(server, path, status, start):
    for method in ("GET", "HEAD"):
        with socket.create_connection(("127.0.0.1", server.metrics_port), PATIENCE) as connection:
            connection.sendall(f"{method} {path} HTTP/1.0\r\n\r\n".encode())
            response = b"".join(iter(functools.partial(connection.recv, 1 << 16), b""))
        head, _, body = response.partition(b"\r\n\r\n")
        assert int(head.split()[1]) == status
        assert body.startswith(start) if method == "GET" else body == b""
