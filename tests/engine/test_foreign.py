import os
import signal
import threading
import time

import highspy
import numpy as np
import pytest

from ringbound.engine.foreign import interruptible, run_highs
from ringbound.engine.jit.threads import side_by_side

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends a signal")


def signal_soon():
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()


def test_results_and_errors_come_back():
    assert interruptible(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        interruptible(lambda: 1 / 0)


@pytest.mark.parametrize("in_another_thread", [False, True])
def test_a_call_that_never_ends_is_left_behind(in_another_thread):
    released, ended = threading.Event(), []
    calls = [lambda: None] * in_another_thread + [lambda: interruptible(lambda: ended.append(released.wait(60)))]
    signal_soon()
    with pytest.raises(KeyboardInterrupt):
        side_by_side(calls)
    assert not ended
    assert interruptible(lambda: 7) == 7
    released.set()


@pytest.mark.parametrize("solver", ["simplex", "ipm"])
def test_highs_is_stopped(solver):
    rng, size, width = np.random.default_rng(0), 6000, 12
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", solver)
    highs.addCols(size, -rng.random(size), np.zeros(size), np.ones(size), 0, [], [], [])
    columns = (rng.integers(size // width, size=(size, width)) * width + np.arange(width)).ravel()
    starts = np.arange(size) * width
    highs.addRows(size, np.zeros(size), np.ones(size), len(columns), starts, columns, rng.random(len(columns)))
    signal_soon()
    with pytest.raises(KeyboardInterrupt):
        run_highs(highs)
    while highs.getModelStatus().name == "kNotset":
        time.sleep(0.05)
    assert highs.getModelStatus().name in ("kTimeLimit", "kInterrupt")
