"""`ringbound solve` and `ringbound algorithms`, as a user meets them."""

import csv
import json
import os
import signal
import subprocess
import sys
from math import inf
from pathlib import Path

import numpy as np
import pytest
from oracle import optimum

from ringbound import Problem, load, save
from ringbound.algorithms.registry import algorithms

KEYS = {"status", "sense", "value", "bound", "gap", "ratio", "assignment", "algorithm", "iterations", "seconds"}
DIFFERENT = np.where(np.eye(2), inf, 0)
EDGE_CASES = {
    "empty": Problem.from_tables([], []),
    "single": Problem.from_tables([3], [((0,), [4, 2, 7])]),
    "infeasible": Problem.from_tables([2] * 3, [(pair, DIFFERENT) for pair in [(0, 1), (1, 2), (0, 2)]]),
    "apart": Problem.from_tables([2] * 5, [((0, 1), [[5, 3], [3, 1]]), ((2, 3), [[1, 2], [2, 4]])], sense="max"),
}


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_is_one_strict_object_in_the_files_own_terms(ringbound):
    answer, problem = strict(ringbound("solve examples/sensors.yaml --json").out), load("examples/sensors.yaml")
    assert answer.keys() >= KEYS and (answer["status"], answer["algorithm"]) == ("optimal", "auto")
    assert answer["value"] == answer["bound"] == problem.evaluate(answer["assignment"]) == optimum(problem)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-a fgpl", "Did you mean 'fglp'?"),
        ("-a max-sum -p dampin=1", "Did you mean 'damping'?"),
        ("-a max-sum -p damping=much", "must be a number"),
        ("-a max-sum -p damping=nan", "must be a number"),
        ("-a max-sum -p damping=2", "between 0 and 1"),
        ("-p memory", "KEY=VALUE"),
        ("--gap five", "percentage"),
        ("--threads 0", "at least 1"),
        ("-a auto --runtime agents", "auto does not run on agents"),
        ("-a gdl --rule examples/my_rule.py:my_rule", "takes no rule"),
        ("--rule examples/my_rule.py:mine", "unknown rule"),
        ("--certificate no/folder.json", "cannot be written"),
    ],
)
def test_bad_usage_gets_exit_2_and_one_message(options, words, ringbound):
    outcome = ringbound(f"solve examples/sensors.yaml {options}")
    assert (outcome.code, outcome.out) == (2, "") and words in outcome.err and outcome.err.count("\n") == 1


def test_agents_default_to_an_algorithm_that_they_can_run(ringbound):
    assert (
        strict(ringbound("solve examples/sensors.yaml --runtime agents --iterations 2 --json").out)["algorithm"]
        == "rings"
    )


def test_a_bad_file_is_named_with_the_place_and_the_cause(ringbound):
    Path("bad.wcsp").write_text("p 1 2 1 9\n2\n1 0 0 1\n0 -4\n")
    outcome = ringbound("solve bad.wcsp")
    assert outcome.code == 2 and all(words in outcome.err for words in ("bad.wcsp", "line 4", "negative"))


@pytest.mark.parametrize("inside", ["", "-a QR"])
def test_a_users_rule_runs_alone_or_inside_qr(inside, ringbound):
    line = f"solve examples/frustrated.wcsp {inside} --rule examples/my_rule.py:my_rule -p keep=2 --iterations 5 --json"
    answer = strict(ringbound(line).out)
    assert answer["bound"] <= optimum(load("examples/frustrated.wcsp")) <= answer["value"]


def solve_edge_cases(ringbound, name, runtime, outputs):
    for case, problem in EDGE_CASES.items():
        save(problem, f"{case}.npz")
        outcome = ringbound(f"solve {case}.npz -a {name} --runtime {runtime} --iterations 40 --json {outputs}")
        if runtime not in algorithms()[name].runtimes:
            assert outcome.code == 2 and "does not run on" in outcome.err
            continue
        assert outcome.code == 0, outcome.err
        answer = strict(outcome.out)
        assert answer["value"] == optimum(problem) or (case == "apart" and answer["status"] == "feasible")
        assert answer["status"] in (("infeasible", "unknown") if case == "infeasible" else ("optimal", "feasible"))
        assert runtime == "local" or answer["metrics"].keys() >= {"cycles", "messages", "bytes"}
        assert strict(ringbound(f"check {case}.npz proof.json --json").out)["value"] == answer["value"]
        with open("trace.csv", encoding="utf-8-sig") as trace:
            assert list(csv.DictReader(trace))


@pytest.mark.parametrize("runtime", ["local", "agents"])
@pytest.mark.parametrize("name", algorithms())
def test_edge_cases_get_the_right_answer_or_a_refusal(name, runtime, ringbound):
    solve_edge_cases(ringbound, name, runtime, "--certificate proof.json --trace trace.csv")


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["local", "agents", "dask"])
@pytest.mark.parametrize("name", algorithms())
def test_edge_cases_with_plots_and_on_dask(name, runtime, ringbound):
    solve_edge_cases(ringbound, name, runtime, "--certificate proof.json --trace trace.csv --plot run.svg")


def test_the_list_of_algorithms_has_parameters_guarantees_and_runtimes(ringbound):
    listed = strict(ringbound("algorithms --json").out)["algorithms"]
    assert listed["max-sum"]["parameters"]["damping"] == 0.9 and listed["auto"]["runtimes"] == ["local"]
    assert "gives the optimum" in ringbound("algorithms").out


def test_help_and_a_small_problem_load_no_heavy_library(ringbound):
    for line, unwanted in (("--help", "numpy"), ("solve examples/sensors.yaml", "numba")):
        command = [sys.executable, "-X", "importtime", "-m", "ringbound", *line.split()]
        environment = {key: value for key, value in os.environ.items() if key != "RINGBOUND_COMPILE"}
        run = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
        imported = {entry.split("|")[-1].strip() for entry in run.stderr.splitlines()}
        assert "typer" in imported and not imported & {unwanted, "sympy", "pulp", "matplotlib", "dask"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_prints_the_best_so_far(ringbound):
    Path("ready.py").write_text(
        "import sys\nfrom ringbound import rule\n\n"
        "@rule(site='factor', compiled=False)\ndef idle(factor, variables, context):\n"
        "    if context.iteration == 3:\n        print('running', file=sys.stderr, flush=True)\n    return variables\n"
    )
    line = "-m ringbound solve examples/frustrated.wcsp --rule ready.py:idle --time-limit 100 --json"
    with subprocess.Popen(
        [sys.executable, *line.split()], stdout=-1, stderr=-1, text=True, preexec_fn=_heed_ctrl_c
    ) as process:
        next(line for line in process.stderr if "running" in line)
        process.send_signal(signal.SIGINT)
        answer = strict(process.communicate(timeout=60)[0])
    assert (process.returncode, answer["stopped"], answer["status"]) == (130, "interrupted", "feasible")


def _heed_ctrl_c():
    """A test run in the background passes on an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
