"""A signal that arrives inside one of LLVM's calls back to Python is not lost."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from llvmlite.binding import ExecutionEngine

from kcactors.native.signals import postponed_signals


@pytest.fixture(autouse=True)
def handlers():
    wanted = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: lambda *_: sys.exit(0)}
    former = {number: signal.signal(number, handler) for number, handler in wanted.items()}
    yield
    assert {number: signal.signal(number, former[number]) for number in former} == wanted


@pytest.mark.parametrize("from_cache", [False, True], ids=["compiling", "loading"])
@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_in_a_callback_ends_the_import(toy, monkeypatch, from_cache, number, error):
    if from_cache:
        toy.load()
    find_module = ExecutionEngine._find_module_ptr  # Each of llvmlite's callbacks calls it.

    def signal_once(*arguments):
        patch.undo()
        signal.raise_signal(number)
        return find_module(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ExecutionEngine, "_find_module_ptr", signal_once)
        with pytest.raises(error):
            toy.load()
    assert (toy.load()(np.array([10]), 0), toy.compiled) == (20, False)


def test_every_handler_runs_after_the_block_even_if_the_block_or_a_handler_raises():
    def block():
        with postponed_signals():
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGINT)
            steps.append("end of block")
            raise ValueError

    steps = []
    former = signal.signal(signal.SIGTERM, lambda *_: steps.append("SIGTERM"))
    with pytest.raises(KeyboardInterrupt):
        block()
    signal.signal(signal.SIGTERM, former)
    assert steps == ["end of block", "SIGTERM"]


def test_another_thread_can_compile(toy):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(toy.load).result()(np.array([10]), 0) == 20
