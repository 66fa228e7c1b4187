"""The kernel cache never runs the wrong code, and never breaks an import."""

import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from numba.core import config

from kcactors.native import kernel, progress, sources

TEN = np.array([10])


def test_a_kernel_is_compiled_once_whatever_happens_to_modules_that_it_does_not_import(toy):
    assert (toy.load()(TEN, 0), toy.compiled) == (20, True)
    toy.write("cli.py", "import toy.kernels  # Edited.")
    assert (toy.load()(TEN, 0), toy.compiled) == (20, False)


def test_older_code_is_never_run_even_from_a_file_with_the_newer_name(toy):
    toy.load()
    (old_file,) = toy.cached()
    old_code = old_file.read_bytes()
    toy.write("deep/er/constants.py", "FACTOR = 3")
    assert toy.load()(TEN, 0) == 30
    (new_file,) = toy.cached()
    assert new_file != old_file

    old_file.write_bytes(old_code)
    assert (toy.load()(TEN, 0), toy.compiled) == (30, False)
    new_file.write_bytes(old_code)
    assert (toy.load()(TEN, 0), toy.compiled) == (30, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: np.random.default_rng(0).bytes(len(data)),
        lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:],
    ],
    ids=["empty", "truncated", "garbage", "one bit"],
)
def test_a_damaged_file_is_replaced(toy, damage):
    toy.load()
    (file,) = toy.cached()
    file.write_bytes(damage(file.read_bytes()))
    assert (toy.load()(TEN, 0), toy.compiled) == (20, True)
    assert (toy.load()(TEN, 0), toy.compiled) == (20, False)


def test_a_file_that_cannot_be_read_or_written_gives_a_warning(toy):
    toy.load()
    (file,) = toy.cached()
    file.unlink()
    file.mkdir()
    with pytest.warns(UserWarning, match="could not be cached"):
        assert toy.load()(TEN, 0) == 20
    assert toy.cached() == [file]


def test_stale_files_are_removed_and_others_are_kept(toy):
    python = sys.implementation.cache_tag + getattr(sys, "abiflags", "")
    stale = [
        f"kernels.renamed-3.checked-00.{python}.0123.kernel",
        f"kernels.scale-3.unchecked-00.{python}.0123.kernel-half0written",
        f"removed.scale-3.unchecked-00.{python}.0123.kernel",
        "kernels.scale-3.py311.nbi",
        "kernels.scale-3.py311.1.nbc",
    ]
    kept = [
        f"cli.other-3.unchecked-00.{python}.0123.kernel",
        "kernels.scale-3.unchecked-00.cpython-399.0123.kernel",
        "cli.other-3.py311.nbi",
        f"kernels.{python}.pyc",
    ]
    for name in stale + kept:
        toy.write(f"__pycache__/{name}", "")
    toy.load()
    assert [name for name in stale + kept if (toy.cache / name).exists()] == kept


def test_checked_and_unchecked_code_are_kept_side_by_side_for_other_processes(toy, monkeypatch):
    for checks in (1, 0):
        monkeypatch.setattr(config, "BOUNDSCHECK", checks)
        toy.load()
        assert toy.compiled
    # The array is a view, so the item after its end is readable.
    assert (toy.load()(np.arange(5)[:3], 3), toy.compiled) == (6, False)

    written = [(file, file.stat().st_ino) for file in toy.cached()]
    program = "import numpy, toy.kernels; toy.kernels.scale(numpy.arange(5)[:3], 3)"
    settings = {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": "",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    result = subprocess.run(
        [sys.executable, "-B", "-c", program], env=os.environ | settings, capture_output=True
    )
    assert b"IndexError: index out of range for flat[int64] in toy.kernels.scale" in result.stderr
    assert [(file, file.stat().st_ino) for file in toy.cached()] == written


def test_nothing_is_cached_from_sources_that_changed_while_the_program_ran(toy, monkeypatch):
    written_at = (toy.folder / "kernels.py").stat().st_mtime
    monkeypatch.setattr(sources, "_IMPORTED_AT", min(written_at, time.time()) - 0.001)
    assert toy.load()(TEN, 0) == 20
    assert toy.cached() == []


def test_kernels_made_by_one_function_are_not_taken_for_each_other():
    def adder(step):
        @kernel
        def add(x: int) -> int:
            return x + step

        return add

    assert (adder(1)(10), adder(2)(10)) == (11, 12)


@pytest.mark.parametrize("has_own_folder", [False, True])
def test_a_cache_that_was_filled_before_it_became_read_only_is_read(
    toy, tmp_path, monkeypatch, has_own_folder
):
    toy.load()
    make_folder = os.makedirs

    def refuse(path, *arguments, **keywords):
        if not (has_own_folder and "home" in str(path)):
            raise PermissionError(path)
        make_folder(path, *arguments, **keywords)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(os, "makedirs", refuse)
    assert (toy.load()(TEN, 0), toy.compiled) == (20, False)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_terminal_shows_how_far_the_compile_is_and_is_then_left_clean(
    toy, capsys, monkeypatch, is_terminal
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(progress, "_ready", set())
    for factor in (3, 4):
        toy.write("deep/er/constants.py", f"FACTOR = {factor}")
        toy.load()
    shown = capsys.readouterr().err
    counts = [int(count) for count in re.findall(r"compiling kernels.*?: (\d+) of \d+", shown)]
    assert counts == [0, 1] * is_terminal
    assert shown.endswith(" \r") == is_terminal
