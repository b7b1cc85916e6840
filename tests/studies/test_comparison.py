import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import optimum, small_problem

from ringbound import InputError, UsageError, rule, solve
from ringbound.engine.problem.result import Point
from ringbound.report.comparisons import summary
from ringbound.studies import generators
from ringbound.studies.comparison import Comparison, compare, runs
from ringbound.studies.comparison.curves import problem_panel, result_panel
from ringbound.studies.comparison.pools import AXES
from ringbound.studies.entrants import entrant

PROBLEM = generators.random(6, edges=12, seed=3)


def test_each_run_is_what_solve_gives():
    found = compare({"p": PROBLEM}, ["dsa", "max-sum:damping=0.3"], seeds=[4, 5], iterations=2)
    settings = [("dsa", {}, 4), ("dsa", {}, 5), ("max-sum", {"damping": 0.3}, 4), ("max-sum", {"damping": 0.3}, 5)]
    values = [solve(PROBLEM, name, parameters=given, seed=seed, iterations=2).value for name, given, seed in settings]
    assert [row["value"] for row in found.rows()] == values


def test_only_a_proved_optimum_is_given():
    assert compare({"p": PROBLEM}, ["dsa"], iterations=1, optimum_time=60).optima == {"p": optimum(PROBLEM)}
    assert compare({"p": PROBLEM}, ["dsa"], iterations=1, optimum_time=0).optima == {}
    assert compare({"p": PROBLEM}, ["gdl"], optimum_time=0).optima == {"p": optimum(PROBLEM)}


def test_a_failure_loses_no_other_run():
    @rule(site="factor")
    def broken(factor, variables):
        return 1 / 0

    def unreadable():
        raise InputError("bad", "line 3", "no good")

    rows = compare({"bad": unreadable, "p": PROBLEM}, [broken, "gdl"], iterations=2).rows()
    assert [row["status"] for row in rows] == ["failed", "failed", "failed", "optimal"]
    assert rows[0]["error"] == "bad: line 3: no good" and "division by zero" in rows[2]["error"]


def test_parameters_and_rules_are_read_from_text(tmp_path):
    file = Path(tmp_path, "a,b.py")
    file.write_text("import ringbound\n@ringbound.rule('factor')\ndef idle(f, v, *, rate=1.0):\n    return v\n")
    alone, inside = entrant(f"{file}:idle:rate=2"), entrant(f"My QR=qr:rule={file}:idle,rate=3")
    assert (alone.algorithm.name, alone.parameters) == ("idle", {"rate": "2"})
    assert (inside.algorithm, inside.parameters["rule"].name, inside.parameters["rate"]) == ("qr", "idle", "3")
    assert (alone.label, inside.label) == (f"{file}:idle:rate=2", "My QR")


@pytest.mark.parametrize(
    ("algorithms", "options", "complaint"),
    [
        (["gld"], {}, "Did you mean 'gdl'"),
        (["max-sum:dampin=1"], {}, "Did you mean 'damping'"),
        (["max-sum:0.5"], {}, "NAME:KEY=VALUE"),
        (["qr", "qr"], {}, "twice"),
        (["qr"], {"iterations": 0}, "at least 1"),
        (["qr"], {"seed": 1}, "no option 'seed'"),
        ([], {}, "at least one"),
    ],
)
def test_mistakes_are_refused_before_any_run(algorithms, options, complaint):
    with pytest.raises(UsageError, match=complaint):
        Comparison(PROBLEM, algorithms, **options)


def test_a_time_limit_brings_one_unrecorded_compiled_run_first(monkeypatch):
    calls = []

    def noting(real):
        return lambda *given, **options: calls.append(os.getenv("RINGBOUND_COMPILE")) or real(*given, **options)

    monkeypatch.delenv("RINGBOUND_COMPILE", raising=False)
    monkeypatch.setattr(runs, "solve", noting(lambda *_, **__: None))
    monkeypatch.setattr(runs, "begin", noting(runs.begin))
    assert len(compare(PROBLEM, ["gdl"], seeds=[0, 1], time_limit=60).runs) == 2
    assert calls == ["always", None, None]


def test_a_mean_curve_holds_each_runs_last_point_and_waits_for_all():
    result = solve(small_problem(0), "gdl")
    early = replace(result, history=(Point(1, 0, 10, 2), Point(4, 0, 6, 4)))
    late = replace(result, history=(Point(2, 0, None, 0), Point(3, 0, 20, 0), Point(5, 0, 8, 6)))
    alone = result_panel(late, "iterations").series[0]
    np.testing.assert_equal([alone.x, alone.y, alone.bound], [[2, 3, 5], [math.nan, 20, 8], [0, 0, 6]])
    both = [runs.Run("p", "mean", 0, r, trace=tuple(runs.Moment(*p) for p in r.history)) for r in (early, late)]
    [mean] = problem_panel("p", both, AXES["iterations"], None, False).series
    np.testing.assert_equal(
        [mean.x, mean.y, mean.bound], [[1, 2, 3, 4, 5], [math.nan, math.nan, 15, 13, 7], [math.nan, 1, 1, 2, 5]]
    )


def test_an_infeasible_problem_is_called_so_though_no_run_proves_it():
    triangle = generators.coloring(3, edges=3, colors=2, hard=True)
    race = compare({"triangle": triangle}, "dsa", seeds=2, iterations=3, optimum_time=60)
    assert [run.seed for run in race.runs] == [0, 1]
    assert "triangle, minimised, infeasible" in summary(race)
    assert race.figure().panels[0].title == "triangle (infeasible)"
