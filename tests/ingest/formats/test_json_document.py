"""GeoJSON, and arrays of JSON records."""

import gzip
import json

import pandas as pd
import pytest

from kcactors.ingest.problems import InputError
from tests.ingest.peers import tcp_feed
from tests.ingest.reading import read

NAMES, PLACES = ["Tromsø", "Lima"], [[69.65, 18.96], [-12.04, -77.03]]


def feature(number, geometry):
    properties = {"name": NAMES[number % 2], "seen": 9 - number, "lat": 1, "lon": 2}
    return {"type": "Feature", "id": f"f{number}", "properties": properties, "geometry": geometry}


def collection(features):
    return {"type": "FeatureCollection", "bbox": [-78, -13, 19, 70], "features": features}


def dump(value, **options):
    return json.dumps(value, ensure_ascii=False, **options)


FEATURES = [
    feature(0, {"type": "Point", "coordinates": [18.96, 69.65, 120]}),
    feature(1, {"type": "Point", "coordinates": [-77.03, -12.04]}),
]
LAYOUTS = {
    "minified": dump(collection(FEATURES), separators=(",", ":")),
    "pretty": dump(collection(FEATURES), indent=2),
    "sorted keys": dump(collection(FEATURES), sort_keys=True),
    "broken after each feature": dump(collection(FEATURES)).replace("}}, {", "}},\n{"),
    "a feature to a line": "\n".join(map(dump, FEATURES)),
    "RFC 8142": "".join(f"\x1e{dump(one, indent=1)}\n" for one in FEATURES),
    "array of features": dump(FEATURES),
    "joined collections": "\n".join(dump(collection([one])) for one in FEATURES),
    "fenced": f"```json\n{dump(collection(FEATURES), indent=1)}\n```\n",
}
SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "cp1252")},
    "utf-16, crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cr, gzip": lambda text: gzip.compress((text.replace("\n", "\r") + "\x1a").encode()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_geojson_in_any_layout(parse, layout):
    text = LAYOUTS[layout]
    for columns in (
        *("geometry", "geometry.coordinates"),
        *("geometry.coordinates.1,geometry.coordinates.0", "geometry.0,geometry.1"),
    ):
        assert parse(text, metric="haversine", columns=columns).points == PLACES
    assert parse(text).points == [place[::-1] for place in PLACES]
    result = parse(text, metric="haversine", id="id", time="seen")
    assert (result.ids, result.times, result.points) == (["f1", "f0"], [8, 9], PLACES[::-1])
    for save in SAVED.values():
        result = parse(save(text), metric="haversine", id="name")
        assert (result.ids, result.points) == (NAMES, PLACES)


def test_a_document_may_be_cut_anywhere():
    with tcp_feed(bytes([byte]) for byte in LAYOUTS["pretty"].encode("utf-16")) as source:
        assert read(source, id="properties.name").ids == NAMES


def test_a_collection_may_be_longer_than_a_line_may(parse):
    text = dump(collection([{**FEATURES[1], "note": "x" * 1000}] * 1500))
    assert len(text) > 1_048_576
    assert parse(text, metric="haversine").points == [PLACES[1]] * 1500


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (None, "is empty"),
        ({"type": "LineString", "coordinates": [[1, 2], [3, 4]]}, "linestring is not a point"),
        ({"type": "MultiPoint", "coordinates": [[1, 2]]}, "is not a point"),
        ({"type": "GeometryCollection", "geometries": []}, "is not a point"),
        ({"type": "Point", "coordinates": []}, "has no x and y"),
        ({"type": "Point", "coordinates": [1, None]}, "is empty"),
    ],
)
@pytest.mark.parametrize("metric", ["haversine", "euclidean"])
def test_a_geometry_that_is_no_point_is_a_bad_row(parse, geometry, message, metric):
    text = dump(collection([feature(2, geometry), *FEATURES]))
    with pytest.raises(InputError, match=f"record 1, column 'geometry.coordinates': .*{message}"):
        parse(text, metric=metric)
    result = parse(text, metric=metric, id="id", skip_bad=True)
    assert (result.ids, result.skipped) == (["f0", "f1"], 1)


def test_a_collection_with_no_point_does_not_fall_back_on_its_properties(parse):
    shapes = [{"type": "Feature", "bbox": [1, 2, 3, 4], "properties": {"n": 5}, "geometry": None}]
    with pytest.raises(InputError, match="every row was bad"):
        parse(dump(collection(shapes * 3)), skip_bad=True)


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "records",
    [
        [{"id": 2**70, "x": 1.5, "y": 2}, {"id": 1, "x": 3, "y": 4e0}],
        [[1.5, 2], [3, 4]],
        [{"at": {"type": "Point", "coordinates": point}} for point in ([1.5, 2], [3, 4])],
    ],
)
def test_arrays_of_records(parse, records, indent):
    assert parse(dump(records, indent=indent)).points == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("indent", [None, 1])
def test_the_features_of_machine_learning_are_a_point(parse, indent):
    text = "\n".join(dump({"features": point}, indent=indent) for point in ([1.5, 2], [3, 4]))
    assert parse(text).points == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("text", ["[]", "[\n]", dump(collection([]))])
def test_an_empty_document_holds_no_records(parse, text):
    result = parse(text)
    assert result.points == []
    assert "holds no records" in result.notes[-1]


FRAME = pd.DataFrame(PLACES, columns=["a", "b"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAYOUTS["pretty"][:-40], "record 2 is not JSON"),
        (LAYOUTS["minified"][:-1], "record 3 is not JSON"),
        ('[{"x": 1}, {"x": NaN}]', "record 2 is not JSON.*null for any NaN"),
        ('[{"x": 1e99999999999999999999}]', "record 1"),
        ('[{"x": 1}, 5]', "record 2: 5 is not a JSON object"),
        (f"{dump({'results': [{'a': 1}]})}\n" * 2, "seem to be in 'results'.*--records"),
        *((FRAME.to_json(orient=way), "orient='records'") for way in ("columns", "index")),
        ('[{"x": 1, "name": "表"}]'.encode("cp932"), "record 1 is not UTF-8.*--encoding"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_says_why(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
