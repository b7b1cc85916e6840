import logging
import shlex
import shutil
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from ringbound.cli import main
from ringbound.engine.clock import now
from ringbound.engine.jit.kernel import Kernel


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def pytest_configure():
    """A shell starts background jobs with Ctrl-C ignored, and the tests that send it would then wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=["interpreted", "compiled"])
def both_ways(request, monkeypatch):
    """Run a test with every kernel as plain Python, and again with every kernel compiled."""
    monkeypatch.setenv("RINGBOUND_COMPILE", "always")
    if request.param == "interpreted":
        monkeypatch.setattr(Kernel, "__call__", Kernel.interpreted)
        monkeypatch.setattr(Kernel, "machine_code", lambda *_: None)


@pytest.fixture
def ringbound(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in a scratch folder with the examples. Gives its exit code and output."""
    shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        monkeypatch.setattr(logging.getLogger("ringbound"), "handlers", [])
        monkeypatch.setattr(sys, "argv", ["ringbound", *shlex.split(line, comments=True)])
        monkeypatch.setattr("ringbound.cli.solve._PROCESS_STARTED", now())
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run
