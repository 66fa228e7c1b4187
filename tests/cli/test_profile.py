"""`kcactors profile` and its report."""

import base64
import math
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest

from kcactors import KCenter
from kcactors.adversaries import ADVERSARIES
from kcactors.cli.trace import QUANTILES, Trace


def test_work_agrees_with_the_library(cli, points):
    found = cli("profile points.csv -k 5 --window 1000 --seed 3 --json --fail-over-budget").json
    model = KCenter(k=5, window=1000, seed=3)
    model.insert_many(range(3000), points)
    stats, work = model.stats(), attrs.asdict(model.work_done())
    total = sum(work.values())
    assert (found["updates"], found["points"]) == (5000, 1000)
    assert found["actors"] == pytest.approx({actor: units / total for actor, units in work.items()})
    assert found["work"]["mean"] == pytest.approx(total / 5000)
    assert found["work"]["max"] == stats.max_work <= found["work"]["budget"]
    assert found["least_work_budget"] == stats.required_budget
    assert found["center_changes"] == stats.swaps
    times = [found["latency"][name] for name in (*QUANTILES, "max")]
    assert 0 < times[0] <= times[-1] <= found["least_time_budget"]
    assert times == sorted(times)


def test_each_expiry_and_each_half_of_a_move_is_an_update(cli):
    rows = ["a,0,1,", "b,1,2,", "a,2,3,", "c,3,4,", "d,50,5,", "e,55,6,", "e,61,,delete"]
    Path("moves.csv").write_text("\n".join(["id,t,x,op", *rows]))
    flags = "moves.csv -k 2 --id id --time t --max-age 10 --json"
    found = cli(f"profile {flags}").json
    # Six insertions, one move's deletion, one deletion and four expiries.
    assert (found["updates"], found["points"]) == (12, 0)
    assert cli(f"run {flags}").json["updates"] == 12


def test_cpu_time_replaces_the_wall_clock(cli, points):
    found = cli("profile points.csv -k 5 --updates 200 --cpu-time --json").json
    assert found["latency"]["max"] == found["max_cpu_time"]


def test_budgets_decide_the_exit_status(cli, points):
    command = "profile points.csv -k 5 --updates 1000 --seed 0 --json"
    assert cli(f"{command} --time-budget 1h --fail-over-budget").json["within_budget"]
    assert cli(f"{command} --time-budget 0.001us").json["overruns"] == 1000
    late = cli(f"{command} --time-budget 0.001us --fail-over-budget", status=1)
    assert "over budget: 1,000 updates by time" in late.err
    found = cli(f"{command} --work-budget 1 --fail-over-budget", status=1).json
    assert found["work"]["overruns"] == 1000
    least = cli(f"{command} --work-budget {found['least_work_budget']} --fail-over-budget")
    assert "warning" not in least.err


@pytest.mark.parametrize("name", ADVERSARIES)
def test_adversaries_stay_within_the_budget(cli, name):
    flags = "-k 3 --points 1500 --updates 300 --seed 1 --json --fail-over-budget"
    found = cli(f"profile adversary:{name} {flags}").json
    assert (found["updates"], found["within_budget"]) == (300, True)
    assert name != "center" or found["center_changes"] >= 300
    assert name in cli("profile --help").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("adversary:nobody", "choose from: center (delete a center)"),
        ("adversary:center --window 5", "--points"),
        ("adversary:center --points 1", "from 2 to"),
        ("adversary:farther --points 10 --metric haversine", "another --metric"),
        ("adversary:center --dimension 3", "in the plane"),
        ("empty.csv --points 10", "--window"),
        ("empty.csv --fail-over-budget", "no update to measure"),
    ],
)
def test_a_mistake_is_explained(cli, line, message):
    Path("empty.csv").touch()
    assert message in cli(f"profile -k 2 {line}", status=2).err


def test_a_trace_keeps_exact_extremes_and_close_quantiles_in_bounded_space():
    random = np.random.default_rng(0)
    times, work = random.lognormal(-9, 1, 5003), random.integers(0, 1000, (5003, 4))
    trace = Trace(time_budget=1e-3, work_budget=None)
    for seconds, units in zip(times.tolist(), work.tolist(), strict=True):
        trace.add(seconds, units, budget=3000, swaps=1)
    for share in QUANTILES.values():
        exact = np.sort(times)[math.ceil(share * len(times)) - 1]
        assert exact <= trace.quantile(share) <= 1.01 * exact
    assert (trace.over_time, trace.over_work) == (sum(times > 1e-3), sum(work.sum(axis=1) > 3000))
    assert len(trace.spans) <= 600
    assert sum(span.swaps for span in trace.spans) == 5003
    for span in trace.spans:
        rows = slice(span.end - span.count, span.end)
        assert span.max_seconds == times[rows].max()
        assert sum(span.peak_work) == work[rows].sum(axis=1).max()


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
    found = cli("profile -k 5 --updates 1500 --time-budget 1s --json --report r.html", name).json
    page = Page("r.html")
    assert "script" not in page.tags
    assert name in page.text
    assert column in page.text
    assert f"max {found['work']['max']:,}" in page.text
    assert found["amortized_latency"]["max"] > 0
    assert len(page.links) == 5
    for link in page.links:
        kind, _, content = link.partition(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")


def test_a_report_on_one_point_in_three_dimensions_has_no_map(cli):
    Path("one.csv").write_text("1,2,3\n")
    outcome = cli("profile one.csv -k 2 --report r.html")
    assert "warning" not in outcome.err
    assert all(word in outcome.out for word in ("99.9%", "amortized", "least time budget"))
    assert len(Page("r.html").links) == 4
