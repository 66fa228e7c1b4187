"""Run the manual's examples of commands. In their output, `...` stands for anything."""

import doctest
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from kcactors.cli.demo import towns
from kcactors.cli.main import build_parser
from tests.support.pages import DOCS, blocks

PAGES = [DOCS / "command-line.md", DOCS / "files.md"]
MANUAL = "".join(page.read_text("utf-8") for page in [*PAGES, DOCS / "feeds.md"])
FILES = [
    (name[1], content)
    for page in PAGES
    for before, content in blocks(page)
    if (name := re.search(r"Save this as `(.+?)`:$", before))
]
SESSIONS = [content for page in PAGES for _, content in blocks(page, "console")]


@pytest.mark.parametrize("session", SESSIONS, ids=lambda session: session.splitlines()[0][11:])
def test_example(cli, monkeypatch, session):
    if "kcactors demo" in session:  # The demo's own test streams a whole list.
        few = towns.Towns(["town"] * 300, ["land"] * 300, np.linspace((0, 0), (50, 90), 300))
        monkeypatch.setattr(towns, "load_towns", lambda _: few)
    for name, content in FILES:
        Path(name).write_text(content, encoding="utf-8")
    check_session(cli, monkeypatch, session)


def test_the_tutorial_on_latency(cli, monkeypatch):
    page = DOCS / "latency.md"
    np.save("places.npy", np.linspace((0, 0), (50, 90), 300))  # `tests/docs` runs the Python.
    for _, session in blocks(page, "console"):
        check_session(cli, monkeypatch, session)


def check_session(cli, monkeypatch, session):
    for step in session.split("$ ")[1:]:
        line, _, expected = step.partition("\n")
        command, _, piped = line.partition(" < ")
        program, *words = shlex.split(command)
        if program == "cat":
            shown = Path(*words).read_text(encoding="utf-8")
        else:
            failing = expected.startswith("kcactors: error")
            with open(piped or __file__) as stdin:
                monkeypatch.setattr(sys, "stdin", stdin)
                outcome = cli("", *words, status=2 if failing else 0)
            shown = outcome.err if failing else outcome.out
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(expected, shown, flags), shown


@pytest.mark.parametrize("command", ["run", "select", "profile", "demo"])
def test_every_flag_is_in_the_manual(capsys, command):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+[a-z]\b", capsys.readouterr().out)) - {"--help"}
    assert flags <= set(re.findall(r"--[a-z-]+", MANUAL))
