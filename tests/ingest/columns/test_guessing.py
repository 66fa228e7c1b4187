"""A counter or an id is never taken for a coordinate, and a doubtful column never silently."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

from kcactors.ingest.problems import InputError

RANDOM = np.random.default_rng(0)
A, B, C = RANDOM.uniform(1, 80, (3, 30)).round(3)
SCATTERED = RANDOM.permutation(5000)[:30]
COUNTER, LABELS, WORDS = np.arange(1, 31), RANDOM.integers(3, size=30), ["word"] * 30
POINTS = np.column_stack([A, B]).tolist()


def table(header=True, **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header)


@pytest.mark.parametrize(
    "name", ["fid", "OBJECTID", "trajectory_id", "PassengerId", "Store ID", "label"]
)
@pytest.mark.parametrize("axes", ["XY", ("width", "depth")])
def test_whole_numbers_that_are_named_as_ids_or_labels_are_left_out(parse, name, axes):
    result = parse(table(**{name: SCATTERED, axes[0]: A, axes[1]: B}))
    assert result.points == POINTS
    assert name not in result.notes[0]


UNCLEAR = {
    "counter": table(n=COUNTER, a=A, b=B),
    "counter at the end": table(a=A, b=B, n=COUNTER[::-1]),
    "counter beside axes": table(n=COUNTER, x=A, y=B),
    "joined name": table(a=A, b=B, userid=SCATTERED),
    "postcode": table(a=A, b=B, zipcode=SCATTERED),
    "measure beside places": table(mass=C, reclat=A, reclong=B),
    "nameless counter": table(False, n=COUNTER, a=A.round(), b=B.round()),
    "only an id": table(fid=SCATTERED, name=WORDS, a=[f"{a}m" for a in A]),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_an_unclear_choice_stops_and_shows_values(parse, case):
    with pytest.raises(InputError, match="--columns") as refusal:
        parse(UNCLEAR[case], skip_bad=True)
    shown = A.round() if case == "nameless counter" else A
    assert all(str(value) in str(refusal.value) for value in shown[:3])


@pytest.mark.parametrize(
    ("text", "doubtful"),
    [
        (table(station=np.sort(SCATTERED), a=A, b=B), "station"),
        (table(x=A, y=B, mass=C), "mass"),
        (table(POINT_X=A, POINT_Y=B, mass=C), "mass"),
        (table(a=A, b=B, target=SCATTERED), "target"),
        (table(False, n=SCATTERED, a=A, b=B), "1"),
        (table(False, a=A, b=B, label=LABELS), "3"),
        (table(False, name=WORDS, a=A, b=B, height=SCATTERED), "4"),
    ],
)
def test_a_doubtful_column_is_kept_with_a_warning(parse, text, doubtful):
    result = parse(text)
    assert np.shape(result.points) == (30, 3)
    assert re.match(rf"warning: \D*'{doubtful}'.*--columns", result.notes[0])


@pytest.mark.parametrize("name", ["iris", "wine", "digits", "diabetes", "breast_cancer"])
def test_published_tables_of_measures_need_no_flag(parse, name):
    data = getattr(datasets, f"load_{name}")(as_frame=True)
    expected = data.data[:150].to_numpy().tolist()
    with_target = data.frame[:150].to_numpy().tolist() if name == "diabetes" else expected
    assert parse(data.frame[:150].to_csv()).points == with_target  # Only that one is no label.
    assert parse(data.data[:150].to_csv(index=False, header=False)).points == expected


@pytest.mark.parametrize(
    "columns",
    [
        {"x": COUNTER, "y": LABELS},
        {"x": A, "y": B, "z": C, "w": A},
        {"x1": A, "x2": B, "y": C},
        {"age": SCATTERED, "height": A, "weight": B},
        {"a": COUNTER, "b": COUNTER},
        {"pipe_id": A, "target": B},
    ],
    ids=",".join,
)
def test_measures_that_resemble_ids_are_kept(parse, columns):
    assert parse(table(**columns)).points == np.column_stack([*columns.values()]).tolist()


@pytest.mark.parametrize(
    ("cell", "name", "other"), [("POINT (7 8)", "shape", "end"), ("[7, 8]", "location", "place")]
)
def test_a_column_of_points_is_chosen_unless_others_are_named_as_coordinates(
    parse, cell, name, other
):
    cells = {name: [cell] * 30}
    assert parse(table(a=A, b=B, **cells)).points == [[7, 8]] * 30
    assert parse(table(x=A, y=B, mass=C, **cells)).points == POINTS
    for metric in ("euclidean", "haversine"):
        assert parse(table(lat=A, lon=B, mass=C, **cells), metric=metric).points == POINTS
        with pytest.raises(InputError, match=rf"among '{name}', '{other}' \('{name}' is"):
            parse(table(**cells, **{other: cells[name]}), metric=metric)


def test_any_other_pair_in_text_beats_only_one_numeric_column(parse):
    assert parse(table(a=A, b=B, size=["(7, 8)"] * 30)).points == POINTS
    assert parse(table(a=A, size=["(7, 8)"] * 30)).points == [[7, 8]] * 30


def test_lists_of_many_lengths_and_intervals_are_not_points(parse):
    tags = [str(list(range(2 + row % 5))) for row in range(30)]
    assert parse(table(a=A, b=B, tags=tags, bin=pd.cut(A, 3))).points == POINTS
