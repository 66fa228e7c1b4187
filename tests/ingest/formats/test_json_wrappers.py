"""Records that a JSON object wraps, and escapes that its parser would merge."""

import json

import pytest

from kcactors.ingest.formats import json_document
from kcactors.ingest.problems import InputError

RECORDS = [{"x": 1, "y": 2}, {"x": 3, "y": 4}]
POINTS = [[1, 2], [3, 4]]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        {"updated": 17, "ttl": 10, "data": {"vans": RECORDS}, "more": False},
        {"bbox": [0, 0, 9, 9], "fields": [{"name": "x"}], "rows": RECORDS},
        {"columns": ["x", "y"], "data": POINTS},
        {"a.b": {"c": RECORDS}},
        {"center": [1, 2], "count": 2, "data": POINTS},
    ],
)
def test_the_one_list_of_records_is_followed(parse, document, indent):
    result = parse(json.dumps(document, indent=indent))
    assert result.points == POINTS
    assert "--records overrides" in result.notes[0]


def test_a_list_beyond_the_limit_on_records_is_streamed(parse):
    records = [record | {"note": "x" * 1000} for record in RECORDS] * 600
    document = {"n": 1, "vans": records, "later": records}
    result = parse(json.dumps(document))
    assert result.points == POINTS * 600
    assert "warning: 'later' holds records too" in result.notes[-1]
    assert len(parse(json.dumps(document), records="later").points) == 1200


def test_of_several_lists_one_must_be_named(parse):
    text = json.dumps({"vans": RECORDS[:1], "data": {"depots": RECORDS[1:]}})
    with pytest.raises(InputError, match=r"'vans', 'data\.depots'; name one with --records"):
        parse(text)
    assert parse(text, records="data.depots").points == POINTS[1:]
    assert parse(f"{text}\n{text}\n", records="vans").points == POINTS[:1] * 2
    for content in (text, json.dumps(RECORDS), "x,y\n1,2\n"):
        with pytest.raises(InputError, match="--records"):
            parse(content, records="data")


@pytest.mark.parametrize("indent", [None, 1])
def test_records_that_hold_lists_of_their_own_are_not_wrappers(parse, indent):
    text = json.dumps({"u": 7, "v": 8, "parts": RECORDS}, indent=indent) + "\n"
    assert parse(text * 2).points == [[7, 8]] * 2
    assert "--records" in parse(text * 2).notes[0]
    assert parse(text.replace('"u"', '"x"').replace('"v"', '"y"')).points == [[7, 8]]


@pytest.mark.parametrize("chunk", [1, 5, 7, 1000])
def test_lone_surrogates_are_read_as_in_ndjson(parse, monkeypatch, chunk):
    monkeypatch.setattr(json_document, "CHUNK_BYTES", chunk)
    ids = ["\ud83d", "\ud83e", "a\ud83db", "😀", "\\ud83d", "\ud83d😀", "\udc00z", "a\\"]
    records = [{"id": one, "note": "cut \udc00", "x": 1} for one in ids]
    assert parse(json.dumps(records), id="id").ids == ids
    assert parse("\n".join(map(json.dumps, records)), id="id").ids == ids
