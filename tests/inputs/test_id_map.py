import pytest

from kcactors.inputs.id_map import IdMap


@pytest.mark.parametrize("name", [lambda i: i, lambda i: i << 32, str, lambda i: (i, "x")])
def test_the_id_index_is_a_dict_whose_dicts_stay_small(name):
    index, expected = IdMap(), {}
    for value in range(10_000):
        index.add(name(value), value)
        expected[name(value)] = value
        if value % 3 == 2:
            assert index.pop(name(value // 3)) == expected.pop(name(value // 3))
    assert index.size == len(expected)
    assert all(index.get(name(value)) == expected.get(name(value)) for value in range(10_000))
    assert max(map(len, index._dicts)) < 400
