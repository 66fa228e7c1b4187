import numpy as np
import pytest

from kcactors.dask.messages import BatchPart, StagedPart
from kcactors.dask.part_file import read_part, write_part
from kcactors.dask.routing import id_array
from kcactors.errors import NotStorable, StorageError

IDS = [np.array([5, 2**63, 5], np.uint64), id_array(["é", (1, None), 2**70])]


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("points", [None, np.eye(3), [{"a": {1}}, (2,), "three"]])
def test_a_part_comes_back_as_it_was(tmp_path, ids, points):
    part = BatchPart("ab", ids, points, columns=("x", "y", "z"), replace=True)
    write_part(tmp_path / "part", part)
    found = read_part(tmp_path / "part", StagedPart("ab", part.kind, False), "euclidean")
    assert (found.ids.tolist(), found.kind, found.columns) == (
        ids.tolist(),
        part.kind,
        part.columns,
    )
    assert repr(found.points) == repr(points)


def test_a_part_that_cannot_be_stored_leaves_no_file(tmp_path):
    with pytest.raises(NotStorable, match="point 5 = "):
        write_part(tmp_path / "part", BatchPart("ab", IDS[0], [object()] * 3))
    assert list(tmp_path.iterdir()) == []


def test_damage_is_refused_or_harmless(tmp_path):
    path, part = tmp_path / "part", BatchPart("ab", IDS[0], np.eye(3))
    write_part(path, part)
    whole = path.read_bytes()
    refused = 0
    for at in range(len(whole)):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                found = read_part(path, StagedPart("ab", "insert", False), "euclidean")
            except StorageError:
                refused += 1
            else:
                assert np.array_equal(found.ids, part.ids)
                assert np.array_equal(found.points, part.points)
    assert refused > len(whole)


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "part", json=np.frombuffer(b'{"columns":null}', np.uint8), ids=IDS[1])
    with pytest.raises(StorageError, match="damaged"):
        read_part(tmp_path / "part.npz", StagedPart("ab", "delete", False), "euclidean")
