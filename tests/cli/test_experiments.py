"""A whole experiment from the command line."""

import csv
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ringbound import solve
from ringbound.algorithms import registry
from ringbound.studies import generators

MANUAL = Path(__file__).parents[2] / "docs" / "comparing.md"


def test_one_command_sweeps_and_writes_everything_and_resumes(ringbound):
    line = "compare --generate random:5 --instances 2 --sweep 'costs=integer:1,3;gamma' -a dsa -a gdl --iterations 2"
    line += " --jobs 1 --no-warm-up --runtime agents --resume r.jsonl --latex t.tex --plot p.svg --trace t.csv --json"
    first, again = ringbound(line), ringbound(line)
    assert (first.code, again.code) == (0, 0) and first.out == again.out and "8 of the runs came from" in again.err
    found = json.loads(first.out)
    values = [solve(generators.random(5, costs="integer:1,3", seed=seed), "gdl").value for seed in (0, 1)]
    means = {(row["setting"], row["algorithm"]): row["mean"] for row in found["standings"]}
    assert means["integer:1,3", "gdl"] == sum(values) / 2 and len(means) == 4
    assert Path("t.tex").read_text().count(r"\begin{tabular}") == 2 and "gamma" in Path("p.svg").read_text()
    last = list(csv.DictReader(Path("t.csv").read_text().splitlines()))[-1]
    assert int(last["nccc"]) == found["runs"][-1]["nccc"]


@pytest.mark.slow
def test_ctrl_c_ends_parallel_runs_and_the_same_command_goes_on(tmp_path):
    file = tmp_path / "runs.jsonl"
    line = f"compare --generate random:30 --instances 12 -a dgls --time-limit 0.3 --jobs 2 --resume {file} --json"
    command = [sys.executable, "-m", "ringbound", *line.split(), "--optimum-time", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (file.exists() and file.read_bytes().count(b"\n") > 2):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        _, remarks = process.communicate(timeout=60)  # the pipes stay open while any worker lives
    assert process.returncode == 130 and b"Traceback" not in remarks
    again = subprocess.run(command, capture_output=True, check=True)
    assert len(json.loads(again.stdout)["runs"]) == 12 and b"of the runs came from" in again.stderr


@pytest.mark.slow
def test_the_manuals_experiment_prints_what_the_manual_shows(ringbound):
    def steady(table):
        """Without the gap and the time, which depend on the machine's speed."""
        return [row[:5] + row[6:9] for row in map(str.split, re.findall(r"^\d\. .*", table, re.M))]

    blocks = re.findall(r"^```text\n(.*?)^```", MANUAL.read_text("utf-8"), re.M | re.S)
    command, shown = (block for block in blocks if "random:70" in block)
    outcome = ringbound(command.replace("\\\n", " ").removeprefix("ringbound "))
    assert outcome.code == 0 and len(steady(shown)) == 6 and steady(outcome.out) == steady(shown), outcome.out


def write_algorithm(file, default):
    Path(file).write_text(
        "import numpy as np\n"
        "from ringbound.algorithms.registry import algorithm\n"
        "from ringbound.engine.runtime import Progress\n"
        "@algorithm('dsa', guarantee='none')\n"
        f"def same(net, *, value: int = {default}):\n"
        "    yield Progress(np.full(4, value))\n"
    )


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_users_algorithms_run_beside_the_built_in_one_whose_name_they_took(ringbound, monkeypatch, jobs):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    write_algorithm("A.py", 0), write_algorithm("b.py", 1)
    line = f"compare --generate random:4 --instances 1 --iterations 2 --no-warm-up --optimum-time 0 --jobs {jobs}"
    outcome = ringbound(f"{line} -a A.py:same -a b.py:same -a b.py:same:value=2 -a dsa --resume r.jsonl --json")
    problem = generators.random(4)
    expected = [*(problem.evaluate([value] * 4) for value in range(3)), solve(problem, "dsa", iterations=2).value]
    assert [run["value"] for run in json.loads(outcome.out)["runs"]] == expected
    write_algorithm("A.py", 2)
    again = ringbound(f"{line} -a A.py:same -a b.py:same -a b.py:same:value=2 -a dsa --resume r.jsonl")
    assert again.code == 2 and "another experiment" in again.err


def test_verify_takes_a_users_algorithm(ringbound, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    write_algorithm("mine.py", 1)
    ringbound("generate random 4 -o p.npz")
    outcome = ringbound("verify p.npz -a mine.py:same")
    (line,) = (line for line in outcome.out.splitlines() if line.startswith("mine.py:same"))
    assert outcome.code == 0 and f"{generators.random(4).evaluate([1] * 4):.0f}" in line.split()
