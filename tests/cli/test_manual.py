"""Run the manual's examples of commands. In their output, `...` stands for anything."""

import doctest
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from kcactors.cli.main import build_parser
from tests.support.pages import DOCS, blocks

PAGE = DOCS / "how-to/files.md"
FILES = [
    (name[1], content)
    for before, content in blocks(PAGE)
    if (name := re.search(r"Save this as `(.+?)`:$", before))
]
SESSIONS = [content for _, content in blocks(PAGE, "console")]


@pytest.mark.parametrize("session", SESSIONS, ids=lambda session: session.splitlines()[0][11:])
def test_example(cli, monkeypatch, session):
    for name, content in FILES:
        Path(name).write_text(content, encoding="utf-8")
    check_session(cli, monkeypatch, session)


def test_the_tutorial_on_latency(cli, monkeypatch):
    page = DOCS / "tutorials/latency.md"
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


def test_the_reference_shows_the_help_of_every_command():
    commands = re.findall(r"^    (\w+)  ", build_parser().format_help(), re.MULTILINE)
    text = (DOCS / "reference/command-line.md").read_text("utf-8")
    assert sorted(re.findall(r"{program-output} kcactors (\w+) --help", text)) == sorted(commands)
    assert "serve" in commands
