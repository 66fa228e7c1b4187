"""`kcactors run`, checked against direct computation."""

import csv
import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from kcactors import KCenter
from tests.ingest.peers import tcp_feed
from tests.support.data import real_data


def labels(path="labels.csv"):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_json_gives_the_librarys_centers_and_the_true_radius(cli, points):
    outcome = cli("run points.csv -k 5 --window 1000 --seed 3 --json")
    result = outcome.json
    assert list(result) == ["centers", "points", "updates", "radius", "upper_bound", "lower_bound"]
    assert (result["points"], result["updates"]) == (1000, 5000)
    ids = [center["id"] for center in result["centers"]]
    assert [center["point"] for center in result["centers"]] == points[ids].tolist()
    assert result["radius"] == pytest.approx(cdist(points[2000:], points[ids]).min(axis=1).max())
    assert result["lower_bound"] <= result["radius"] <= result["upper_bound"]
    model = KCenter(k=5, window=1000, seed=3)
    model.insert_many(range(3000), points)
    assert ids == list(model.solution().ids)
    assert "'x', 'y' as coordinates" in outcome.err


def test_the_same_data_gives_the_same_bytes_from_any_source(cli, points):
    np.save("points.npy", points)
    pd.DataFrame(points, columns=["x", "y"]).to_parquet("points.parquet")
    Path("points.ndjson").write_text("".join(f'{{"p": {p}}}\n' for p in points.tolist()))
    command = "run -k 5 --window 1000 --seed 3 --json"
    outputs = {cli(command, f"points.{kind}").out for kind in ("csv", "npy", "parquet", "ndjson")}
    content = Path("points.csv").read_bytes()
    with tcp_feed(content[start : start + 999] for start in range(0, len(content), 999)) as source:
        outputs.add(cli(command, source).out)
    assert len(outputs) == 1


def test_changes_replay_to_the_result(cli, points):
    command = "run points.csv -k 5 --window 1000 --seed 3 --json"
    *changes, result = map(json.loads, cli(command, "--changes").out.splitlines())
    centers = {}
    for change in changes:
        for center in change["removed"]:
            del centers[center]
        centers.update(zip(change["added"], change["points"], strict=True))
    assert centers == {center["id"]: center["point"] for center in result["centers"]}
    assert changes[0] == {"update": 1, "added": [0], "removed": [], "points": [list(points[0])]}
    assert result == cli(command).json


def test_labels_name_each_live_points_nearest_center(cli, points):
    result = cli("run points.csv -k 5 --window 1500 --json --labels labels.csv").json
    ids = np.array([center["id"] for center in result["centers"]])
    distances = cdist(points[1500:], points[ids])
    rows = labels()
    assert [int(row["id"]) for row in rows] == list(range(1500, 3000))
    assert [int(row["center"]) for row in rows] == ids[distances.argmin(axis=1)].tolist()
    assert [float(row["distance"]) for row in rows] == pytest.approx(distances.min(axis=1))


def test_ids_stay_text_in_spreadsheets_and_terminals(cli):
    ids = ["=1+1", "@SUM(A1)", "-2+3", "a;=1", "-5", "007", "[red]x", "\x1b[2J", ":smile:"]
    lines = (json.dumps({"id": name, "x": x}) for x, name in enumerate(ids))
    Path("odd.ndjson").write_text("\n".join(lines))
    out = cli("run odd.ndjson -k 9 --id id --labels labels.csv").out
    safe = ["'=1+1", "'@SUM(A1)", "'-2+3", "a;'=1", *ids[4:]]
    assert [(row["id"], row["center"]) for row in labels()] == [(name, name) for name in safe]
    assert "\x1b" not in out
    assert all(text in out for text in ("[red]x", r"\x1b[2J", ":smile:", "007"))


@pytest.mark.parametrize("seed", range(3))
def test_a_file_in_any_order_gives_the_window_at_its_latest_time(cli, seed):
    rng = random.Random(seed)
    events = [(t, f"v{rng.randrange(60)}", rng.random() < 0.2, rng.random()) for t in range(300)]
    events.append((320, "v0", True, 0))
    newest = {name: (t, deletes, x) for t, name, deletes, x in events}
    expected = {name: [x] for name, (t, deletes, x) in newest.items() if t > 220 and not deletes}
    rng.shuffle(events)
    rows = (f"{t},{name},{'delete' if deletes else 'move'},{x}\n" for t, name, deletes, x in events)
    Path("moves.csv").write_text("t,id,op,x\n" + "".join(rows))
    result = cli("run moves.csv -k 60 --id id --time t --max-age 100 --json").json
    assert {center["id"]: center["point"] for center in result["centers"]} == expected
    assert "late" not in result


def test_a_feed_drops_and_counts_what_is_already_too_old(cli):
    with tcp_feed([b"id,t,x\na,1000,1\nb,100,2\na,200,3\nc,990,4\n"]) as source:
        outcome = cli("run -k 5 --id id --time t --max-age 1m --json", source)
    assert {c["id"]: c["point"] for c in outcome.json["centers"]} == {"a": [1], "c": [4]}
    assert outcome.json["late"] == 2
    assert "dropped 2 records" in outcome.err


@pytest.mark.parametrize("command", ["run", "profile"])
@pytest.mark.parametrize(
    ("row", "message"),
    [("delete,z,", "'z' is deleted, but it is not live"), (",z,1e200", "1e+200")],
)
def test_what_only_the_engine_refuses_is_a_bad_row_too(cli, command, row, message):
    Path("bad.csv").write_text(f"op,id,x\n,a,1\n{row}\n,b,2\n")
    err = cli(command, "bad.csv", "-k2", "--id=id", status=2).err
    assert "bad.csv: line 3" in err
    assert message in err
    outcome = cli(command, "bad.csv", "-k2", "--id=id", "--skip-bad", "--json")
    assert (outcome.json["points"], outcome.json["skipped"]) == (2, 1)
    assert "skipped 1 bad row; the first: line 3" in outcome.err


def test_no_records_give_no_centers(cli):
    Path("empty.csv").write_text("x,y\n")
    assert cli("run empty.csv -k 2 --json --labels labels.csv").json["centers"] == []
    assert labels() == []
    assert "0 live" in cli("run empty.csv -k 2").out


@pytest.mark.parametrize(
    ("name", "columns", "time_format", "days"),
    [
        ("usgs_all_month_2020-02.csv", "time", "ISO8601", 7),
        pytest.param(
            "nasa_firms_modis_2022_colombia.csv",
            "acq_date,acq_time",
            "%Y-%m-%d %H%M",
            30,
            marks=pytest.mark.soak,
        ),
        ("noaa_atlantic_storms.csv", "year,month,day,hour", "%Y %m %d %H", 365),
    ],
)
def test_real_files_under_a_time_window(cli, name, columns, time_format, days):
    flags = f"-k 10 --metric haversine --time {columns} --max-age {days}d --json"
    result = cli(f"run {flags} --labels labels.csv", real_data("streams") / name).json
    frame = pd.read_csv(real_data("streams") / name, dtype=str)
    first, *others = (frame[column] for column in columns.split(","))
    times = pd.to_datetime(first.str.cat(others, " ") if others else first, format=time_format)
    live = frame[times > times.max() - pd.Timedelta(days=days)]
    assert sorted(int(row["id"]) for row in labels()) == live.index.tolist()
    places = np.radians(live.filter(regex="^(lat|lon)").astype(float))
    centers = np.radians([center["point"] for center in result["centers"]])
    radius = 6371 * haversine_distances(places, centers).min(axis=1).max()
    assert result["radius"] == pytest.approx(radius, rel=1e-4)


def test_vectors_of_bits_and_a_row_that_is_none(cli):
    bits = (np.random.default_rng(0).random((200, 70)) < 0.2).astype(int)
    np.save("bits.npy", bits.astype(bool))
    result = cli("run bits.npy -k 4 --metric tanimoto --json").json
    centers = [center["point"] for center in result["centers"]]
    assert result["radius"] == pytest.approx(cdist(bits, centers, "jaccard").min(axis=1).max())
    Path("counts.csv").write_text("a,b\n0,1\n1,3\n1,1\n")
    assert "neither 0 nor 1" in cli("run counts.csv -k 1 --metric hamming", status=2).err
    assert cli("run counts.csv -k 1 --metric hamming --skip-bad --json").json["radius"] == 1
