"""Generated instances, sweeps, pooled figures and parallel runs."""

import itertools
import math
import os
import statistics

import numpy as np
import pytest
from oracle import optimum

from ringbound import (
    Model,
    Problem,
    Simulator,
    UsageError,
    check_certificate,
    compare,
    rule,
    solve,
    wide,
    write_certificate,
)
from ringbound.algorithms import registry
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress
from ringbound.report.comparisons import failures
from ringbound.studies import generators
from ringbound.studies.comparison import Comparison

QUICK = {"iterations": 3, "optimum_time": 0, "warm_up": False}


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())


def value(problem, name, **options):
    return solve(problem, name, **{"iterations": 3} | options).value


def outcomes(comparison):
    return [(run.problem, run.algorithm, run.seed, run.error, run.result.assignment) for run in comparison.runs]


def test_instances_give_one_panel_of_means_over_problems_with_their_seeds_averaged():
    found = compare("random:8,edges=14,costs=integer:1,9", ["dsa", "mgm"], [2, 3], instances=3, **QUICK)
    problems = [generators.random(8, edges=14, costs="integer:1,9", seed=seed) for seed in (2, 3, 4)]
    (panel,) = found.figure().panels
    for curve in panel.series:
        for x, y, error in zip(curve.x, curve.y, curve.error, strict=True):
            samples = [np.mean([value(p, curve.label, iterations=int(x), seed=s) for s in (2, 3)]) for p in problems]
            assert y == pytest.approx(np.mean(samples))
            assert error == pytest.approx(4.303 * statistics.stdev(samples) / math.sqrt(3), rel=1e-3)
    assert [curve.x[-1] for curve in panel.series] == [3, 3] and found.standings()[0]["samples"] == 3


def test_many_files_are_pooled_by_direction_and_few_are_not():
    problems = {f"p{k}": generators.random(4, seed=k, sense="max" if k < 2 else "min") for k in range(5)}
    many, few = compare(problems, "mgm", **QUICK), compare(dict(list(problems.items())[2:]), "mgm", **QUICK)
    assert [panel.y_label for panel in many.figure().panels] == ["mean utility", "mean cost"]
    assert [len(f.panels) for f in (many.figure(pooled=False), few.figure(), few.figure(pooled=True))] == [5, 3, 1]


def test_each_axis_has_what_a_run_stopped_there_had_counted():
    problem, runtime = generators.random(6, edges=9, seed=1), Simulator(delay=2)
    found = compare(problem, "mgm", runtime=runtime, **QUICK)
    stopped = [solve(problem, "mgm", runtime=runtime, iterations=p.iteration) for p in found.runs[0].result.history]
    assert len(stopped) > 1
    for axis, pooled in itertools.product(("cycles", "nccc", "messages", "bytes", "simulated-time"), (False, True)):
        curve = found.figure(axis, pooled=pooled).panels[0].series[0]
        assert dict(zip(curve.x, curve.y, strict=True)) == {r.metrics[axis.replace("-", "_")]: r.value for r in stopped}


def test_a_sweep_of_the_generator_plots_final_means_against_its_values():
    found = compare("random:edges=5", "mgm", instances=2, sweep={"size": [6, 4]}, **QUICK)
    means = [np.mean([value(generators.random(n, edges=5, seed=s), "mgm") for s in (0, 1)]) for n in (4, 6)]
    (panel,) = found.figure().panels
    assert (panel.x_label, panel.series[0].x, panel.series[0].y) == ("size", [4, 6], means)
    assert [panel.title for panel in found.figure("iterations").panels] == ["size = 6", "size = 4"]
    assert [row["setting"] for row in found.rows()] == ["6", "6", "4", "4"]


@pytest.mark.parametrize("key", ["probability", "dsa:probability"])
def test_a_sweep_of_a_parameter_leaves_the_other_algorithms_level(key):
    problem = generators.random(8, seed=1)
    found = compare(problem, ["dsa", "mgm"], sweep={key: [0, 0.9]}, **QUICK)
    swept, level = found.figure().panels[0].series
    assert swept.y == [value(problem, "dsa", parameters={"probability": p}) for p in (0, 0.9)]
    assert swept.y[0] > swept.y[1] and level.y == [value(problem, "mgm")] * 2 and len(found.runs) == 3


@pytest.mark.parametrize(
    ("problems", "options", "complaint"),
    [
        ("random:5", {"instances": None}, "number of instances"),
        ("random:5", {"instances": 0}, "at least one"),
        ("random", {}, "lacks the size"),
        ("random,domain=2", {}, "FAMILY:SIZE"),
        ("randon:5", {}, "Did you mean 'random'"),
        ("random:5,domain=big", {}, "whole number"),
        ("random:5,colors=3", {}, "takes no colors"),
        ("random:5,seed=3", {}, "--seed"),
        ("random:5", {"sweep": {"density": [0.5, 2]}}, "between 0 and 1"),
        ("random:5", {"sweep": {"density": [0.5, 0.5]}}, "different values"),
        ("random:5", {"sweep": {"density": [0.5], "size": [4]}}, "one option"),
        ("random:5", {"sweep": {"variant": ["A", "D"]}}, "unknown value of variant"),
        ("random:5", {"sweep": {"mgm:variant": ["A"]}}, "no algorithm is labelled"),
        ("random:5", {"resume": "runs.jsonl", "certify": True}, "no proofs"),
    ],
)
def test_a_mistake_in_the_design_is_refused_before_any_run(problems, options, complaint):
    with pytest.raises(UsageError, match=complaint):
        Comparison(problems, "dsa", **{"instances": 2} | options)


def test_the_gap_is_to_what_auto_proves_in_the_semiring_asked_for():
    problem = generators.random(5, seed=2)
    found = compare(problem, "dsa", iterations=1, optimum_time=60, semiring="min-max", warm_up=False)
    tables = [(problem.scope(f), problem.table(f)) for f in range(problem.factor_count)]
    assignments = map(np.array, itertools.product(range(3), repeat=5))
    least = min(max(table[tuple(a[list(scope)])] for scope, table in tables) for a in assignments)
    assert list(found.optima.values()) == list(found.bounds.values()) == [least]


def test_a_bound_that_another_run_refutes_is_reported_and_not_used(own_registry):
    @registry.algorithm("liar", guarantee="bound")
    def liar(net):
        yield Progress(np.zeros(2, int), 5.0, Bound(5.0))

    problem = Problem.from_tables([2, 2], [((0, 1), [[5, 7], [7, 1]])])
    found = compare({"p": problem}, ["liar", "gdl"], **QUICK)
    assert found.optima == found.bounds == {"p": optimum(problem)}
    assert failures(found) == ["liar on p: its bound 5 is past a solution's value 1"]


def test_an_algorithm_that_sometimes_fails_gets_no_curve_and_comes_last(own_registry):
    @registry.algorithm("picky", guarantee="none")
    def picky(net):
        yield Progress(np.zeros({1: 1}[net.problem.variable_count], int))

    problems = {str(n): Problem.from_tables([2] * n, [((v,), [1, 9]) for v in range(n)]) for n in (1, 9)}
    found = compare(problems, ["picky", "gdl"], **QUICK)
    assert [(row["algorithm"], row["mean"], row["wins"]) for row in found.standings()] == [
        ("gdl", 5, 2),
        ("picky", 1, 1),
    ]
    panel = found.figure(pooled=True).panels[0]
    assert "picky" in panel.title and [curve.label for curve in panel.series] == ["gdl", "optimum"]


@pytest.mark.parametrize("place", ["processes", pytest.param("dask", marks=pytest.mark.slow)])
def test_parallel_runs_are_the_serial_ones_in_the_same_order(place, own_registry):
    @rule(site="factor")
    def idle(factor, variables):
        return variables

    @registry.algorithm("where", guarantee="none")
    def where(net):
        yield Progress(np.zeros(4, int), statistics={"process": os.getpid()})

    arguments = "random:4", ["dsa", idle, "where"], 2
    serial, parallel = (compare(*arguments, instances=2, **QUICK | how) for how in ({}, {"jobs": 2, "jobs_on": place}))
    assert outcomes(parallel) == outcomes(serial) and not failures(parallel)
    assert parallel.runs[-1].result.statistics["process"] != os.getpid()


@pytest.mark.slow
@pytest.mark.parametrize("place", ["processes", "dask"])
def test_a_run_that_kills_its_worker_fails_alone(place, own_registry):
    @registry.algorithm("fatal", guarantee="none")
    def fatal(net):
        yield os._exit(1)

    found = compare(generators.random(4), ["fatal", "dsa", "mgm"], jobs=2, jobs_on=place, **QUICK)
    errors = {run.algorithm: run.error for run in found.runs}
    assert "process died" in errors.pop("fatal") and errors == {"dsa": None, "mgm": None}


@pytest.mark.slow
def test_semirings_wide_constraints_and_proofs_reach_workers_and_come_back(tmp_path, own_registry):
    @registry.algorithm("zeros", guarantee="none", needs=registry.ORDER, wide=True)
    def zeros(net):
        yield Progress(np.zeros(net.problem.variable_count, int))

    model = Model()
    model.add(model.variables(12, 2), wide.count(0, lambda n: (n - 5) ** 2 + 3))
    tables = generators.random(5, seed=1)
    problems = {"wide": model.problem(), "min-max": tables.with_semiring("min-max")}
    values = [run.result.value for run in compare(problems, "zeros", jobs=2, **QUICK).runs]
    assert values == [(12 - 5) ** 2 + 3, max(tables.table(f)[0, 0] for f in range(tables.factor_count))]
    result = compare(tables, "fglp", iterations=5, certify=True, jobs=2, optimum_time=0).runs[0].result
    write_certificate(result, tmp_path / "proof.json")
    assert check_certificate(tables, tmp_path / "proof.json").bound == result.bound
