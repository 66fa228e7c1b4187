"""Which kernels are loaded when, and `kcactors compile`."""

import re
import subprocess
import sys

from tests.support.pages import ROOT

PROGRAM = """
import gc, sys, threading, trio, kcactors

class Watcher:
    def find_spec(name, *_):
        if name in ("numba", "kcactors.search.searcher", "kcactors.core.outliers.core"):
            print(name, threading.current_thread() is threading.main_thread())

async def main():
    async with kcactors.open_engine(2) as engine:
        await engine.insert_many(range(3), [[0], [1], [5]])
        print("opened")
        await engine.reconfigure(outliers=1)

before = gc.get_threshold()
sys.meta_path.insert(0, Watcher)
trio.run(main)
assert gc.get_threshold() == before
"""


def run(*arguments):
    return subprocess.check_output([sys.executable, *arguments], cwd=ROOT, text=True)


def test_kernels_load_off_the_loop_and_only_when_they_are_needed():
    assert run("-c", PROGRAM).splitlines() == [
        "numba False",
        "kcactors.search.searcher False",
        "opened",
        "kcactors.core.outliers.core False",
    ]


def test_the_command_covers_every_kernel_in_the_package():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "kcactors").rglob("*.py"))
    count = len(re.findall(r"^ *@kernel$", sources, re.MULTILINE))
    assert run("-m", "kcactors", "compile").startswith(f"{count} kernels for the processor")


FIRST_UPDATES = """
import gc, trio, kcactors

async def main():
    async with kcactors.open_engine(2) as engine:
        before, kept = gc.get_stats()[2]["collections"], []
        for number in range(1000):
            await engine.insert(number, (number, 0))
            kept += ([] for _ in range(20))  # As a service would, which sets off young collections.
        print(gc.get_stats()[2]["collections"] - before)

trio.run(main)
"""


def test_the_full_collection_that_loading_puts_off_is_not_left_to_an_update():
    assert run("-c", FIRST_UPDATES) == "0\n"
