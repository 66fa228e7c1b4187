"""Which columns hold the coordinates."""

import pytest


def test_columns_by_position_and_range(parse):
    result = parse("a,1,2,3\nb,4,5,6\n", id="1", columns="4,2-3")
    assert (result.ids, result.points) == (["a", "b"], [[3, 1, 2], [6, 4, 5]])


@pytest.mark.parametrize("names", ["Longitude,Latitude", "lng,lat", "start_lon,Start Lat (deg)"])
def test_latitude_comes_first_whatever_the_order_of_columns(parse, names):
    assert parse(f"mag,{names}\n5,170,60\n", metric="haversine").points == [[60, 170]]


def test_an_index_column_is_not_a_coordinate(parse):
    assert parse(",x,y\n0,1.5,2\n1,3,4\n").points == [[1.5, 2], [3, 4]]
