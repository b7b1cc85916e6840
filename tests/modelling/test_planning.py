"""Tasks in time and the largest of several counts: their errors, and the questions that are asked of them."""

import itertools
import math

import numpy as np
import pytest

import ringbound
from ringbound import Model, UsageError, explain, solve, wide


def three_meetings(slots):
    """Ann's meetings take five slots."""
    model = Model()
    for name, length in (("a", 2), ("b", 2), ("c", 1), ("d", 1)):
        model.variable(name, slots - length + 1, owner=name)
        model.add(name, lambda start: start, name=f"{name}_early")
    model.require(["a", "b", "c"], wide.no_overlap([2, 2, 1]), name="ann")
    model.require(["a", "b", "c", "d"], wide.cumulative([2, 2, 1, 1], [2, 1, 2, 2], 3), name="rooms")
    return model


def nights(sense="min"):
    model = Model(sense=sense)
    groups = [model.variables([f"{nurse}{day}" for day in range(3)], ["N", "off"], owner=nurse) for nurse in "abc"]
    for day in zip(*groups, strict=True):
        model.require(day, wide.count("N", exactly=1))
    for wage, group in enumerate(groups):
        model.add(group, wide.count("N", lambda count, wage=wage: wage * count))
    ends = [model.largest_count("most", groups, "N"), model.smallest_count("fewest", groups, "N")]
    model.add(ends, lambda most, fewest: 2 * (most - fewest), name="fair")
    return model


# c at 0, b at 1, a at 3 and d beside b; and each nurse takes one night.
@pytest.mark.parametrize(("model", "optimum"), [(three_meetings(6), 5), (nights(), 3)])
def test_they_are_stored_certified_and_solved_by_agents(model, optimum, tmp_path):
    ringbound.save(model.problem(), tmp_path / "p.npz")
    problem = ringbound.load(tmp_path / "p.npz")
    ringbound.write_certificate(solve(model.problem(), certify=True), tmp_path / "proof.json")
    checked = ringbound.check_certificate(problem, tmp_path / "proof.json")
    assert (checked.status, checked.bound) == ("optimal", optimum)
    assert solve(problem, "dpop", runtime="agents").value == optimum


def test_an_overload_is_named_and_relaxed():
    problem = three_meetings(4).problem()
    assert explain(problem)["conflict"] == ["ann"]
    relaxed = solve(problem, relax=True)
    assert (relaxed.status, relaxed.violations) == ("optimal", ("ann",))


def test_a_hard_limit_is_stated_only_at_peaks_and_over_the_tasks_that_can_run():
    model = Model()
    tasks = [model.variable(name, starts) for name, starts in (("a", [0, 60]), ("b", [30, 600]), ("c", [610, None]))]
    model.require(tasks, wide.no_overlap(45, unless=None))
    assert [diagram.scope for diagram in model.problem().diagrams] == [(0, 1), (0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (wide.no_overlap([1, 2, 3], unless="never"), "3 durations for 2 variables"),
        (wide.no_overlap([1, -2], unless="never"), r"durations\[1\] is a finite number from 0 up, not -2"),
        (wide.no_overlap({"a": 1, "b": 2}, unless="never"), "durations is one number, or a list"),
        (wide.no_overlap("2", unless="never"), "durations is a finite number"),
        (wide.no_overlap(1), "'never' of 'a' is no start time.*unless"),
        (wide.no_overlap(1, unless="nevr"), "in unless, 'nevr' is no value"),
        (wide.no_overlap(0, unless="never", penalty="high"), "a penalty is a finite number"),
        (wide.cumulative(1, [1, math.nan], 2, unless="never"), r"demands\[1\]"),
        (wide.cumulative(1, 1, None, unless="never"), "capacity is a finite number"),
        (wide.cumulative(1, 1e300, 1, unless="never"), "coarser unit"),
        (wide.count(0, 3), "cost is a function"),
        (wide.count(0, at_most="few"), "at_most is a number"),
        (wide.cardinality({0: (1, 2, 3)}), "the limit for 0"),
        (wide.clause([0, 7]), "7 is no value of 'b'"),
    ],
)
def test_a_wrong_argument_is_named(constraint, cause):
    model = Model()
    with pytest.raises(UsageError, match=f"constraint 'rooms': .*{cause}"):
        model.add(model.variables(["a", "b"], [0, 1, "never"]), constraint, name="rooms")


@pytest.mark.parametrize("extreme", [max, min])
def test_each_assignment_allows_just_its_extreme_count_and_the_first_group_with_it(extreme):
    model, groups = Model(), [[0, 1], [4, 2, 3], [1, 2], [3]]
    names = model.variables(5, 3)
    add = model.largest_count if extreme is max else model.smallest_count
    add("end", [[names[k] for k in group] for group in groups], [1, 2])
    problem = model.problem()
    totals = ringbound.combine(*problem.factors()).aligned(problem.variables)
    for values in itertools.product(range(3), repeat=5):
        counts = [sum(values[k] > 0 for k in group) for group in groups]
        assert np.argwhere(totals[values] == 0).tolist() == [[extreme(counts), counts.index(extreme(counts))]]


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_best_plans_with_a_spread_are_listed_once_each(sense):
    counts = [np.bincount(plan, minlength=3) for plan in itertools.product(range(3), repeat=3)]
    expected = sorted((own @ [0, 1, 2] + 2 * np.ptp(own) for own in counts), reverse=sense == "max")
    assert [each.value for each in solve(nights(sense).problem(), best=40).solutions] == expected


@pytest.mark.parametrize(
    ("name", "groups", "values", "cause"),
    [
        ("top", ["a", "b"], 1, "groups is a list of lists"),
        ("top", [], 1, "groups is a list of lists"),
        ("top", [["a"], []], 1, "in groups, number 1 is empty"),
        ("top", [["a", "a"]], 1, "names a variable twice"),
        ("top", [["a"], ["z"]], 1, "no variable 'z'"),
        ("top", [["a"], ["b"]], 0, "0 is no value"),
        ("c", [["a"], ["b"]], 1, "variable 'c_at' already"),
    ],
)
def test_a_refused_count_leaves_the_model_as_it_was(name, groups, values, cause):
    model = Model()
    names = model.variables(["a", "b", "c_at"], [1, 2])
    with pytest.raises(UsageError, match=f"'{name}': .*{cause}"):
        model.largest_count(name, groups, values)
    assert list(model.problem().variables) == names and not model.constraints
