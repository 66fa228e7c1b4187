from kcactors import KCenter
from tests.support.pages import DOCS, examples


def test_the_examples_run(client, cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in examples(DOCS / "how-to/dask.md", with_services=True):
        exec(example.replace("tcp://127.0.0.1:8786", cluster.scheduler_address), {})
    assert capsys.readouterr().out.splitlines() == ["9000 True", "9001 True"]
    files = tmp_path.glob("clusters/shards/*/state.sqlite")
    ids = {point_id for file in files for point_id in KCenter.load(file).items()[0]}
    assert ids == {*range(1_000, 10_000), "far"}
