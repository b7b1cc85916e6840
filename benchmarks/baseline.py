"""Timing this checkout and a release in turns, each in a process of its own. The release comes from git."""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

RELEASE, ROOT = "62c8bc0", Path(__file__).resolve().parents[1]


class Comparison(NamedTuple):
    seconds: float  # of our quickest step
    ratio: float  # the median of ours over the release's
    details: Any


def against_release(module, function, *arguments, rounds=11, commit=RELEASE):
    """`function(*arguments)` of a script in this folder gives a step to time, and any details as plain data."""
    with ExitStack() as stack:
        release = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.run(["git", "archive", commit, "ringbound"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-xC", release], input=archive.stdout, check=True)
        command, sides, details = [sys.executable, __file__, module, function, json.dumps(arguments)], [], []
        for tree in (ROOT, release):
            environment = os.environ | {"PYTHONPATH": str(tree), "RINGBOUND_COMPILE": "always"}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            sides.append(stack.enter_context(subprocess.Popen(command, env=environment, **pipes)))
            details.append(json.loads(sides[-1].stdout.readline()))
        times = [[_step(side) for side in sides] for _ in range(rounds)]
    return Comparison(min(a for a, _ in times), statistics.median(a / b for a, b in times), details[0])


def _step(side):
    print(file=side.stdin, flush=True)
    return float(side.stdout.readline())


def _serve(module, function, arguments):
    step, details = getattr(importlib.import_module(module), function)(*json.loads(arguments))
    print(json.dumps(details), flush=True)
    for _ in sys.stdin:
        started = time.process_time()
        step()
        print(time.process_time() - started, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
