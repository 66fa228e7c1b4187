"""A profile's HTML page."""

import base64
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_text_as_text(cli, points):
    name, column = "&lt;b&gt; 'x'.csv", "<script>alert(1)</script> $\\bad$"
    shutil.move("points.csv", name)
    Path(name).write_text(Path(name).read_text().replace("x,y", f"{column},y"))
    found = cli("profile -k 5 --updates 300 --time-budget 1s --json --report r.html", name).json
    page = Page("r.html")
    assert "script" not in page.tags
    assert name in page.text
    assert column in page.text
    assert f"max {found['work']['max']:,}" in page.text
    assert found["amortized_latency"]["max"] > 0
    assert len(page.links) == 6
    for link in page.links:
        kind, _, content = link.partition(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")


def test_a_report_on_one_point_in_three_dimensions_has_no_map(cli):
    Path("one.csv").write_text("1,2,3\n")
    outcome = cli("profile one.csv -k 2 --report r.html")
    assert "warning" not in outcome.err
    assert all(word in outcome.out for word in ("99.9%", "amortized", "least budget held"))
    assert len(Page("r.html").links) == 5
