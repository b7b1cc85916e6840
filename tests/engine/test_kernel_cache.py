"""The disk cache, in fresh processes."""

import os
import signal
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from ringbound.engine import interrupts
from ringbound.engine.arrays import read_only
from ringbound.engine.jit import cache, helpers, job
from ringbound.engine.jit.job import fingerprint, loads_without_numba, type_of
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.jit.primitives import ZERO, plus
from ringbound.semiring import MAX_SUM

Pair = namedtuple("Pair", "left right")
SCRIPT = """
import signal, sys
import numpy as np
from ringbound.engine.jit.kernel import kernel

def callee(x):
    return x + {step}

@kernel
def total(numbers):
    return np.full(1, callee(numbers[0]))

{before}
print(total.compiled(np.array([{start}]))[0])
{after}
"""


def launch(folder, cache, step=1, start=1, before="", after=""):
    script = folder / f"script_{step}_{start}.py"
    script.write_text(SCRIPT.format(step=step, start=start, before=before, after=after))
    environment = os.environ | {"RINGBOUND_CACHE_DIR": str(cache)}
    return subprocess.Popen([sys.executable, script], env=environment, text=True, stdout=-1, stderr=-1)


def damage(file):
    data = file.read_bytes()
    file.write_bytes(data[: len(data) // 3] + bytes(512) + data[len(data) // 3 + 512 :])


def outcome(process):
    out, err = process.communicate(timeout=120)
    return out.strip(), "Compiling" in err


def test_two_processes_compile_at_once_then_the_cache_serves_until_a_callee_changes(tmp_path):
    together = [launch(tmp_path, tmp_path / "cache", start=start) for start in (1, 1.5)]
    assert [outcome(process) for process in together] == [("2", True), ("2.5", True)]
    assert outcome(launch(tmp_path, tmp_path / "cache", start=1.5)) == ("2.5", False)
    assert outcome(launch(tmp_path, tmp_path / "cache", step=7)) == ("8", True)
    for stored in (tmp_path / "cache").iterdir():
        damage(stored)
    assert [outcome(launch(tmp_path, tmp_path / "cache", step=7)) for _ in range(2)] == [("8", True), ("8", False)]


def test_no_entry_is_believed_without_its_checksum(tmp_path, monkeypatch):
    monkeypatch.setenv("RINGBOUND_CACHE_DIR", str(tmp_path))
    for spoil in (damage, lambda file: file.write_bytes(b""), lambda file: file.write_bytes(file.read_bytes()[:-1])):
        cache.write("name", b"code" * 1000)
        assert cache.read("name") == b"code" * 1000
        spoil(tmp_path / "name.kernel")
        assert cache.read("name") is None


@pytest.mark.skipif(not loads_without_numba(), reason="Numba's own cache is used")
def test_ctrl_c_while_numba_loads_spoils_nothing_and_a_cached_kernel_needs_no_numba(tmp_path):
    interrupted = """
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, on: event == "import" and on[0] == "numba.core.types" and signal.raise_signal(2))
try: total.compiled(np.array([1]))
except KeyboardInterrupt: print("interrupted")
"""
    assert outcome(launch(tmp_path, tmp_path, before=interrupted)) == ("interrupted\n2", True)
    then = "print('numba' in sys.modules); import numba; print(numba.njit(lambda: np.ones(1))())"
    assert outcome(launch(tmp_path, tmp_path, after=then)) == ("2\nFalse\n[1.]", False)


def test_without_numbas_private_names_its_own_cache_is_used_and_checked(tmp_path):
    changed = "import numba; del numba.core.runtime._nrt_python.memsys_use_cpython_allocator"
    assert [outcome(launch(tmp_path, tmp_path, before=changed)) for _ in range(2)] == [("2", True), ("2", False)]
    damage(stored := next(tmp_path.rglob("*.nbc")))
    damaged = stored.read_bytes()
    assert outcome(launch(tmp_path, tmp_path, before=changed))[0] == "2" and stored.read_bytes() != damaged


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="files have no owners")
def test_no_entry_is_run_that_another_user_could_have_written(tmp_path, monkeypatch):
    monkeypatch.setenv("RINGBOUND_CACHE_DIR", str(tmp_path))
    cache.write("name", b"code")
    (tmp_path / "name.kernel").chmod(0o666)
    assert cache.read("name") is None
    cache.write("name", b"code")
    assert cache.read("name") == b"code"
    real = os.fstat
    monkeypatch.setattr(os, "fstat", lambda file: os.stat_result([*real(file)[:4], os.geteuid() + 1, *real(file)[5:]]))
    assert cache.read("name") is None


def test_numbas_file_of_settings_is_part_of_the_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = job._toolchain.__wrapped__()
    (tmp_path / ".numba_config.yaml").write_text("boundscheck: 1")
    assert job._toolchain.__wrapped__() != before


def test_a_search_is_compiled_although_numba_is_switched_off(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert outcome(launch(tmp_path, tmp_path, after="print(total(np.ones(10**6))[0])")) == ("2\n2.0", True)


def test_with_an_untested_numba_helpers_fill_its_own_cache(tmp_path):
    untested = """
from ringbound.engine.jit import helpers, job
import subprocess
job.TESTED_VERSIONS.clear()
start, same = subprocess.Popen, "import ringbound.engine.jit.job as job; job.TESTED_VERSIONS.clear(); from"
subprocess.Popen = lambda words, **more: start([*words[:2], words[2].replace("from", same), *words[3:]], **more)
with helpers.employed():
    total.compiled(np.array([1]))
"""
    watch = "from numba.core import event; event.register('numba:compile', seen := event.RecordingListener())"
    first = launch(tmp_path, tmp_path / "cache", before=watch + untested, after="print(len(seen.buffer))")
    assert outcome(first) == ("2\n0", True) and list(tmp_path.rglob("*.nbc"))
    assert outcome(launch(tmp_path, tmp_path / "cache", before=untested)) == ("2", False)


def test_a_cache_folder_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert outcome(launch(tmp_path, tmp_path / "file" / "cache")) == ("2", True)


def test_a_float_is_not_cut_down_to_the_integer_that_was_compiled_for():
    def scaled(numbers, factor):
        return numbers[0] * factor

    kernel = Kernel(scaled)
    assert (kernel.compiled(np.ones(1), 2), kernel(np.ones(1), 0.5)) == (2, 0.5)


def test_no_change_to_an_array_reaches_the_types_that_were_checked_once(monkeypatch):
    def first(pair, factor):
        return pair.left[0] * factor

    monkeypatch.setenv("RINGBOUND_COMPILE", "always")
    kernel, numbers = Kernel(first), np.ones(2)
    bound, prepared = kernel.bound(Pair(numbers, 0), 2), kernel.prepared(Pair(numbers, 0))
    assert [bound(), bound(), prepared(2), prepared(2)] == [2] * 4
    numbers[0] = 3
    numbers.shape = 1, 2
    assert [bound(), prepared(2), prepared(0.5), prepared(2, right=1)] == [6, 6, 1.5, 6]
    assert [prepared(2, left=each) for each in (np.ones(1), np.ones(1, int), np.ones(1))] == [2] * 3


def test_equal_fingerprints_mean_equal_types():
    square = np.ones((4, 4))
    arrays = [square, square.T, square[::2], square[0], square[:, 0], square.astype(int), read_only(square.copy())]
    arguments = [*arrays, 1, 1.0, True, np.float32(1), np.array(1, np.float32), None]
    arguments += [(each,) for each in arguments] + [(1, each) for each in arguments]
    assert len({fingerprint((each,)) for each in arguments}) == len({type_of(each) for each in arguments}) == 39


def test_ctrl_c_inside_a_kernel_is_raised_after_it():
    def call(kernel):
        signal.raise_signal(signal.SIGINT)
        ended.append(True)

    ended, kernel = [], Kernel(call)
    kernel._compiled[fingerprint((1,))] = call
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts.handling():
            kernel(1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert ended


@pytest.mark.skipif(not loads_without_numba(), reason="Numba's own cache is used")
def test_python_stands_in_while_a_helper_compiles(tmp_path, monkeypatch):
    def least(numbers):
        best = ZERO
        for number in numbers:
            best = plus(best, number)
        return best

    monkeypatch.setenv("RINGBOUND_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("RINGBOUND_COMPILE", raising=False)
    monkeypatch.setattr("ringbound.engine.jit.supply._compiled_here", lambda *_: pytest.fail("no helper did it"))
    kernel, numbers = Kernel(least).over(MAX_SUM), -np.arange(3.0, 60_000)
    with helpers.employed():
        assert kernel(numbers) == -3 and not list(tmp_path.iterdir())
    assert len(list(tmp_path.iterdir())) == 1 and kernel.compiled(numbers) == -3


@pytest.mark.slow
def test_after_the_compile_command_a_run_compiles_nothing(tmp_path):
    def run(line):
        environment = os.environ | {"RINGBOUND_CACHE_DIR": str(tmp_path / "cache"), "RINGBOUND_COMPILE": "always"}
        command = [sys.executable, "-m", "ringbound", *line.split()]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr

    run(f"generate random 800 --edges 3000 --domain 4 -o {tmp_path}/p.npz")
    shown = run("compile -a mplp --values 4")
    assert "-]   0% 0 of" in shown and "Best so far" not in shown
    assert "Compiling" not in run(f"solve {tmp_path}/p.npz -a mplp --iterations 5")
