"""Resuming an experiment from its file."""

import json
import shutil
from pathlib import Path

import pytest

from ringbound import InputError, Model, Problem, Simulator, compare, wide
from ringbound.algorithms import registry
from ringbound.engine.runtime import Progress
from ringbound.studies.comparison import Comparison, runs

SAMPLE = Path(__file__).parent / "samples" / "experiment-1.jsonl"  # never regenerate it
PROBLEMS = {
    "pair": Problem.from_tables([2, 2], [((0, 1), [[5, 7], [7, 1]])]),
    "chain": Problem.from_tables([2, 2, 2], [((0, 1), [[3, 0], [2, 4]]), ((1, 2), [[1, 6], [8, 5]])]),
}
EXPERIMENT = {"problems": PROBLEMS, "algorithms": ["dsa:probability=0.5", "mgm"], "seeds": 2, "iterations": 3}
EXPERIMENT |= {"runtime": Simulator(delay=2), "optimum_time": 60}


@pytest.fixture
def file(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path))


@pytest.fixture
def started(monkeypatch):
    calls, real = [], runs.begin
    monkeypatch.setattr(runs, "begin", lambda *given, **options: calls.append(given[1]) or real(*given, **options))
    return calls


def test_the_sample_of_version_1_opens_whole_and_nothing_runs(file, started):
    found = compare(**EXPERIMENT, resume=file)
    assert started == [] and found.resumed == 8 and file.read_bytes() == SAMPLE.read_bytes()
    assert found.optima == {"pair": 1, "chain": 3}
    lines = [line for line in map(json.loads, SAMPLE.read_text().splitlines()[1:]) if line["algorithm"]]
    assert [list(map(list, run.trace)) for run in found.runs] == [line["trace"] for line in lines]
    assert [run.result.metrics for run in found.runs] == [line["result"]["metrics"] for line in lines]


def test_an_experiment_cut_off_in_a_line_makes_only_the_missing_runs(tmp_path, started):
    file = tmp_path / "runs.jsonl"
    whole = compare(**EXPERIMENT, resume=file)
    lines = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(b"".join(lines[:8]) + lines[8][:90])
    started.clear()
    resumed = compare(**EXPERIMENT, resume=file)
    assert started == ["mgm", "mgm", "auto"] and resumed.rows()[:6] == whole.rows()[:6]
    assert repr(resumed.figure("nccc")) == repr(whole.figure("nccc")) and resumed.standings() == whole.standings()
    assert compare(**EXPERIMENT, resume=file).rows() == resumed.rows() and len(started) == 3


def test_an_interrupted_run_is_not_kept(tmp_path, monkeypatch):
    def interrupt(driver):
        monkeypatch.undo()
        raise KeyboardInterrupt

    comparison = Comparison(**EXPERIMENT, resume=tmp_path / "runs.jsonl")
    with pytest.raises(KeyboardInterrupt):
        for doing in comparison:
            if doing.startswith("run 7"):
                monkeypatch.setattr("ringbound.engine.driver.Driver._audit", interrupt)
    assert comparison.runs[-1].error == "interrupted" and "1 of 2 problems" in comparison.sheets(pooled=True)[0].title
    assert compare(**EXPERIMENT, resume=tmp_path / "runs.jsonl").resumed == 6


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"iterations": 4}, "iterations: 3 there, 4 here"),
        ({"seeds": 3}, "seeds"),
        ({"time_limit": 5}, "time_limit"),
        ({"runtime": Simulator(delay=3)}, "runtime"),
        ({"algorithms": ["dsa:probability=0.5"]}, "algorithms"),
        ({"algorithms": ["dsa:probability=0.5", "mgm=dsa"]}, "algorithms"),
        ({"problems": {"pair": PROBLEMS["pair"]}}, "problems"),
        ({"problems": PROBLEMS | {"chain": PROBLEMS["pair"]}}, "chain has changed"),
    ],
)
def test_another_experiment_is_refused(file, change, complaint):
    with pytest.raises(InputError, match=f"another experiment.*{complaint}"):
        compare(**EXPERIMENT | change, resume=file)
    assert file.read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize("spelling", ["{}:idle", "qr:rule={}:idle"])
def test_a_change_in_a_users_code_makes_another_experiment(tmp_path, spelling):
    code = tmp_path / "mine.py"
    code.write_text("import ringbound\nK = 1\n@ringbound.rule('factor')\ndef idle(f, v):\n    return v\n")
    experiment = {"problems": PROBLEMS, "algorithms": spelling.format(code), "iterations": 1, "optimum_time": 0}
    assert [compare(**experiment, resume=tmp_path / "r").resumed for _ in range(2)] == [0, 2]
    code.write_text(code.read_text().replace("K = 1", "K = 2"))
    with pytest.raises(InputError, match="another experiment"):
        compare(**experiment, resume=tmp_path / "r")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"version":1', '"version":2', "line 1: its version is 2"),
        ('{"format"', "my notes\n", "line 1: this is no experiment's file"),
        ('"seed":1,', '"seed":1', "line 3: damaged"),
        ('"status"', '"state"', "line 2: damaged .it lacks 'status'"),
        ('"value":', '"value":1', "line 2: damaged .its value is not that of its assignment"),
        ('"trace":[[', '"trace":[["x",', "line 2: damaged"),
    ],
)
def test_a_damaged_or_foreign_file_is_named_and_left_alone(file, old, new, complaint):
    file.write_text(text := file.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=complaint):
        compare(**EXPERIMENT, resume=file)
    assert file.read_text() == text


def test_a_change_in_a_wide_constraint_makes_another_experiment(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())

    @registry.algorithm("idle", guarantee="none", wide=True)
    def idle(net):
        yield Progress()

    def problems(count):
        model = Model()
        model.require(model.variables(30, 2), wide.count(0, exactly=count))
        return {"p": model.problem()}

    options = {"iterations": 1, "optimum_time": 0, "resume": tmp_path / "r"}
    assert [compare(problems(3), "idle", **options).resumed for _ in range(2)] == [0, 1]
    with pytest.raises(InputError, match="p has changed"):
        compare(problems(4), "idle", **options)
