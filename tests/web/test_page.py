"""The live page, in headless Chromium."""

import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.ingest.peers import Peer, report
from tests.server.harness import PATIENCE, insert

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
expect.set_options(timeout=PATIENCE * 1000)

COLORED_PIXELS = """() => {
    const map = document.getElementById("map");
    const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
    const isColored = (at) => data[at + 3] > 200 && Math.abs(data[at] - data[at + 2]) > 60;
    return data.filter((_, at) => at % 4 === 0 && isColored(at)).length;
}"""


@pytest.fixture
def page():
    """It must raise no error, break no rule of its policy, and fetch nothing from elsewhere."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        page, faults = browser.new_page(), []
        page.on("pageerror", faults.append)
        page.on(
            "console",
            lambda said: (
                said.type != "error" or "Failed to load" in said.text or faults.append(said.text)
            ),
        )
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
        browser.close()
    assert faults == []


def test_from_the_token_to_a_restart(page, serve, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    with Peer() as peer:
        flags = f"--id id --source vans={peer.url} --state {tmp_path / 'state'} --http-port"
        server = serve(flags, 0, env={"KCACTORS_TOKEN": "secret"})
        client = server.connect()
        client.call("auth", token="secret")
        response = page.goto(server.url)
        assert "default-src 'none'" in response.headers["content-security-policy"]
        notice, rows = page.locator("#notice-text"), page.locator("#centers tr")
        for said, token in (("needs a token", "wröng"), ("is wrong", "secret")):
            expect(notice).to_contain_text(said)
            page.fill("#token", token)
            page.click("button")
        expect(notice).to_contain_text("no collections yet")
        client.call("create", collection="vans", k=2, metric="haversine")
        expect(notice).to_contain_text("no points yet")
        expect(page.locator("#swaps")).to_have_text("0 new since connecting")
        assert page.evaluate(COLORED_PIXELS) == 0
        peer.accept().sendall(report(markup) + report("b", 50, 9) + report("c", 50, 9.1))
        expect(page.locator("#points")).to_have_text("3")
        expect(page.locator("#swaps")).to_have_text("2 new since connecting")
        expect(page.locator("#sources")).to_contain_text("connected, 3 records")
        assert rows.first.locator("td").all_inner_texts() == [markup, "", "1"]
        assert (page.locator("main img").count(), page.evaluate(COLORED_PIXELS) > 100) == (0, True)

        client.call("create", collection="words", k=1)
        client.call(**insert("w", [1, 2, 3], collection="words"))
        page.select_option("#collection", "words")
        expect(page.locator("#caption")).to_contain_text("projected from 3 dimensions")
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        assert server.terminate() == 0
        expect(page.locator("#status")).to_have_text("Disconnected")
        serve(flags, server.url.rpartition(":")[2], env={"KCACTORS_TOKEN": "secret"})
        expect(page.locator("#status")).to_have_text("Live")
        expect(rows).to_have_count(1)


def test_a_browser_lets_only_an_allowed_site_in(page, serve):
    with Peer() as unused:
        port = unused.url.rpartition(":")[2]
    server = serve(f"-k 2 --http-port 0 --allow-origin http://127.0.0.1:{port}")
    attempt = """async (url) => {
        const body = JSON.stringify({ id: location.port, point: [0] });
        await fetch(`${url}/v1/insert`, { method: "POST", body, mode: "no-cors" }).catch(() => {});
        const headers = { "Content-Type": "application/json" };
        await fetch(`${url}/v1/insert`, { method: "POST", body, headers }).catch(() => {});
        const events = new EventSource(`${url}/v1/changes`);
        return new Promise((settle) => {
            events.onmessage = (event) => settle(JSON.parse(event.data).added);
            events.onerror = () => settle(null);
        });
    }"""
    other = page.context.browser.new_page()
    for site, expected in ((serve("--http-port 0"), None), (serve("--http-port", port), [port])):
        other.goto(f"{site.url}/healthz")
        assert other.evaluate(attempt, server.url) == expected
    assert server.connect().call("items")["ids"] == [port]


def test_the_demo(page):
    command = [
        sys.executable,
        "-m",
        "kcactors",
        "demo",
        "--live",
        "--http-port=0",
        "--min-population=15000",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            page.goto(demo.stdout.readline().strip())
            expect(page.locator("#centers tr")).to_have_count(22)
            expect(page.locator("#times")).to_contain_text("median")
            for key in ("#fixed-key", "#outlier-key"):
                expect(page.locator(key)).to_be_visible()
        finally:
            demo.terminate()
        assert demo.wait(PATIENCE) == 0
