"""Run the examples of docs/command-line.md. In their output, `...` stands for anything."""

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

PAGE = DOCS / "command-line.md"
MANUAL = PAGE.read_text("utf-8")
FILES = [
    (name[1], content)
    for before, content in blocks(PAGE)
    if (name := re.search(r"Save this as `(.+?)`:$", before))
]
SESSIONS = [content for _, content in blocks(PAGE, "console")]


@pytest.mark.parametrize("session", SESSIONS, ids=lambda session: session.splitlines()[0][11:])
def test_example(cli, monkeypatch, session):
    if "kcactors demo" in session:  # The demo's own test streams a whole list.
        few = towns.Towns(["town"] * 300, ["land"] * 300, np.linspace((0, 0), (50, 90), 300))
        monkeypatch.setattr(towns, "load_towns", lambda _: few)
    for name, content in FILES:
        Path(name).write_text(content, encoding="utf-8")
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


@pytest.mark.parametrize("command", ["run", "profile", "demo"])
def test_every_flag_is_in_the_manual(capsys, command):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+[a-z]\b", capsys.readouterr().out)) - {"--help"}
    assert flags <= set(re.findall(r"--[a-z-]+", MANUAL))
