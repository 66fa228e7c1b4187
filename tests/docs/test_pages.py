"""The docs' examples run, and what the docs point to exists."""

import doctest
import importlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest
from packaging.version import Version

import kcactors
from tests.support.pages import DOCS, PAGES, ROOT, examples


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize(
    "name",
    [
        "adversaries",
        "native",
        "selection",
        "runtime.kcenter",
        "runtime.drivers.trio_host",
        "sklearn",
        "static",
        "tuning",
    ],
)
def test_docstrings(name):
    result = doctest.testmod(importlib.import_module(f"kcactors.{name}"))
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_map_from_the_paper_names_real_code():
    text = (ROOT / "docs" / "explanation/architecture.md").read_text("utf-8")
    entries = re.findall(r"`(\w+/\w+\.py)`: ((?:`[\w.]+`(?:, )?)+)", text)
    assert len(entries) > 10
    for file, names in entries:
        module = importlib.import_module("kcactors." + ".".join(Path(file).with_suffix("").parts))
        for name in re.findall(r"[\w.]+", names):
            owner, _, method = name.partition(".")
            assert hasattr(getattr(module, owner), method or "__call__")


def test_the_reference_has_every_public_name():
    text = (DOCS / "reference/api.rst").read_text("utf-8")
    for module in (kcactors, kcactors.aio, kcactors.dask):
        named = set(re.findall(rf"{module.__name__}\.(\w+)", text))
        assert set(module.__all__) - named == set()


def test_the_index_and_the_readme_list_every_page():
    index, readme = (DOCS / "index.md").read_text("utf-8"), (ROOT / "README.md").read_text("utf-8")
    pages = [path.relative_to(DOCS) for path in DOCS.glob("*/*") if path.suffix in (".md", ".rst")]
    assert [page for page in pages if f"\n{page.with_suffix('').as_posix()}\n" not in index] == []
    assert [page for page in pages if page.suffix == ".md" and page.as_posix() not in readme] == []


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["version"] == kcactors.__version__
    release = kcactors.__version__.rpartition(".")[0]
    assert (DOCS / "how-to/upgrading.md").read_text("utf-8").startswith(f"# Upgrade to {release}\n")


def test_files_that_a_contributor_is_sent_to_exist():
    paths = re.findall(
        r"`((?:kcactors|tests|docs)/[\w/.-]+)", (ROOT / "CONTRIBUTING.md").read_text()
    )
    assert len(paths) > 15
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_help_is_enough():
    """Each public thing has a docstring, which names every option and sends nobody to a file."""
    things = [getattr(kcactors, name) for name in kcactors.__all__]
    for cls in (kcactors.KCenter, kcactors.Engine, kcactors.RemoteEngine):
        things += [getattr(cls, name) for name in dir(cls) if not name.startswith("_")]
    assert [thing for thing in things if "docs/" in (thing.__doc__ or "docs/")] == []
    for cls in (
        kcactors.KCenter,
        kcactors.Tuning,
        kcactors.Stats,
        kcactors.Receipt,
        kcactors.SourceStats,
    ):
        assert all(f" {name}: " in cls.__doc__ for name in inspect.signature(cls).parameters)
    assert "DuplicateId" in kcactors.Engine.insert.__doc__


def test_ci_runs_the_readmes_test_command():
    command = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert f"```sh\n{command}\n```" in (ROOT / "README.md").read_text("utf-8")


def test_the_lowest_environment_pins_each_library_at_its_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    needs = [
        *project["dependencies"],
        *(one for name in extras.keys() - {"bench", "docs", "test"} for one in extras[name]),
    ]
    floors = dict(re.findall(r"(\S+)>=([\d.]+)", " ".join(needs)))
    pins = dict(re.findall(r"(\S+)==([\d.]+)", (ROOT / "tox.ini").read_text("utf-8")))
    assert {name: Version(one) for name, one in pins.items()} == {
        name: Version(one) for name, one in floors.items()
    }
