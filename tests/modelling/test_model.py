import itertools
import math
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from oracle import all_totals, assert_sound, small_problem

from ringbound import Problem, UsageError, solve, wide
from ringbound.modelling import Model

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def model():
    model = Model()
    model.variable("size", [1, 2, 5])
    model.variable("tone", ["low", "high"])
    return model


def totals(model):
    return all_totals(model.problem()).tolist()


@pytest.mark.parametrize(
    ("costs", "default"),
    [
        ([[0, 0, 0], [1, 2, 5]], None),
        (lambda tone, size: size if tone == "high" else 0, None),
        ({("high", 1): 1, ("high", 2): 2, ("high", 5): 5}, 0),
    ],
)
def test_costs_follow_the_order_of_the_scope(model, costs, default):
    model.add(["tone", "size"], costs, default=default)
    assert totals(model) == [[0, 1], [0, 2], [0, 5]]


@pytest.mark.parametrize("allowed", [lambda size: size > 1, [2, 5], {(2,), (5,)}])
@pytest.mark.parametrize(("sense", "forbidden"), [("min", math.inf), ("max", -math.inf)])
def test_hard_constraints_forbid_on_the_losing_side(allowed, sense, forbidden):
    model = Model(sense=sense)
    model.require(model.variable("size", [1, 2, 5]), allowed)
    assert totals(model) == [forbidden, 0, 0]


def test_values_may_be_tuples():
    model = Model()
    model.add(model.variable("place", [(0, 1), (1, 0)]), {(0, 1): 4, (1, 0): 3})
    assert model.solve().assignment == {"place": (1, 0)}


def test_a_change_keeps_scope_and_kind_and_leaves_earlier_problems_alone(model):
    model.add(["tone", "size"], lambda tone, size: size, name="price")
    model.require("size", [2, 5], name="room")
    before = model.solve()
    model.change("room", lambda size: size > 2)
    model.change("price", lambda tone, size: size * len(tone))
    assert model.solve(initial=before).assignment == {"size": 5, "tone": "low"}
    model.remove("room")
    assert (before.value, solve(before.problem).value, model.solve().value) == (2, 2, 3)
    assert model.constraints == {"price": ("tone", "size")}


def test_the_callers_arrays_are_copied(model):
    table, scopes = np.array([1.0, 2.0]), np.array([[1]])
    model.add("tone", table)
    model.add_many(scopes, table)
    table[:], scopes[:] = 9, 0
    assert totals(model) == [[2, 4]] * 3


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("by_name", [False, True])
def test_bulk_construction_adds_up_each_row(shared, by_name):
    rng, model = np.random.default_rng(0), Model()
    names = np.array(model.variables(4, 2))
    scopes = np.array([rng.permutation(4)[:3] for _ in range(6)])
    tables = rng.integers(9, size=(2, 2, 2) if shared else (6, 2, 2, 2))
    group = model.add_many(names[scopes] if by_name else scopes, np.zeros((2, 2, 2)))
    model.add_many([], [])
    model.change(group, tables)
    found = all_totals(model.problem())
    for values in map(np.array, itertools.product(range(2), repeat=4)):
        rows = zip(scopes, np.broadcast_to(tables, (6, 2, 2, 2)), strict=True)
        assert found[tuple(values)] == sum(table[tuple(values[scope])] for scope, table in rows)


def test_equal_tables_are_stored_once():
    model = Model()
    for pair in itertools.combinations(model.variables(5, 3), 2):
        model.require(pair, lambda a, b: a != b)
    assert len(model.problem().values) == 9


def test_owners_become_agents(model):
    assert model.problem().agents is None
    model.variables(["a", "b", "c"], 2, owner=["ann", "bo", "ann"])
    problem = model.problem()
    assert [problem.agents[owner] for owner in problem.owners] == ["size", "tone", "ann", "bo", "ann"]


@pytest.mark.parametrize("seed", range(12))
def test_a_problem_survives_the_trip_through_a_model(seed):
    problem = small_problem(seed)
    again = Model.from_problem(problem).problem()
    assert again.sense == problem.sense and np.array_equal(all_totals(again), all_totals(problem))


def test_a_model_of_a_problem_keeps_cap_owners_and_constraints_with_one_name():
    labels = {"cap": 7, "agents": ["ann"], "owners": [0], "factor_names": ["f", "f"], "domains": ["ab"]}
    again = Model.from_problem(Problem.from_tables([2], [([0], [1, 2]), ([0], [3, 5])], **labels)).problem()
    assert (again.agents, again.evaluate({"0": "a"}), again.evaluate({"0": "b"})) == (("ann",), 4, math.inf)


def test_networkx_attributes_give_weights_costs_and_owners():
    graph = nx.MultiDiGraph([(1, 0, {"w": 0, "t": [[0, 1], [2, 3]]}), (1, 0, {"t": [[10, 0], [0, 0]]})])
    graph.nodes[0].update(own=[0, 100], agent="ann")
    weighted = Model.from_networkx(graph, 2, [[math.inf, 1], [2, 3]], weight="w", owner="agent")
    assert totals(weighted) == [[math.inf, 1], [2, 3]] and weighted.problem().agents == ("1", "ann")
    assert totals(Model.from_networkx(graph, 2, "t", node_costs="own")) == [[10, 101], [2, 103]]
    with pytest.raises(UsageError, match=r"edge \(1, 0\): it has no attribute 'absent'"):
        Model.from_networkx(graph, 2, "absent")


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda m: m.variable("size", 2), "variable 'size' already"),
        (lambda m: m.variables(["new", "new"], 2), "variable 'new' already"),
        (lambda m: m.variables(range(2), 2), "name is text"),
        (lambda m: m.variables(2, 2, owner=["ann"]), "1 owners for 2"),
        (lambda m: m.variable("x", "abc"), "variable 'x': values are given as a list"),
        (lambda m: m.variable("x", [1, 1.0]), "listed twice"),
        (lambda m: m.variable("x", 0), "at least one value"),
        (lambda m: m.add("sise", [1, 2, 3]), "Did you mean 'size'"),
        (lambda m: m.add({"size", "tone"}, max), "a set has no order"),
        (lambda m: m.add(["tone", "tone"], np.eye(2)), "twice"),
        (lambda m: m.add(["tone", "size"], np.ones((3, 2)), name="n"), r"constraint 'n'.*need \(2, 3\)"),
        (lambda m: m.add("tone", {"low": 1}), r"no cost for \('high',\)"),
        (lambda m: m.add("tone", {"mid": 1}, default=0), "'mid' is not a value"),
        (lambda m: m.add("tone", lambda tone: tone), "'low', which is no number"),
        (lambda m: m.add("tone", [0, math.nan]), "an entry is nan"),
        (lambda m: m.add("tone", [0, -math.inf]), "or inf to forbid"),
        (lambda m: m.add("tone", [0, 1], default=2), "only with a dictionary"),
        (lambda m: m.require("tone", lambda tone: None), "returns None"),
        (lambda m: m.require("tone", {"low": False}), "a predicate, or a list"),
        (lambda m: m.add_many([[0], [1]], [1, 2, 3]), "scope 1 needs a table of shape"),
        (lambda m: m.add_many([[-1]], [1, 2]), "outside the 2 variables"),
        (lambda m: m.add_many([[0.5]], [1, 2, 3]), "whole numbers"),
        (lambda m: m.add("tone", [1, 2], name="kept"), "use change"),
        (lambda m: m.change("kept", [1, 2, 3]), "shape"),
        (lambda m: m.remove("kep"), "Did you mean 'kept'"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(model, mistake, complaint):
    model.add("tone", [3, 4], name="kept")
    with pytest.raises(UsageError, match=complaint):
        mistake(model)
    assert totals(model) == [[3, 4]] * 3


def test_a_huge_table_is_refused_before_it_is_built():
    model = Model()
    with pytest.raises(UsageError, match="10,000,000,000 entries"):
        model.add(model.variables(10, 10), max)


def test_an_error_in_the_users_function_says_which_constraint(model):
    with pytest.raises(ZeroDivisionError, match="in constraint 'share'"):
        model.add("size", lambda size: 1 / (size - 2), name="share")


def test_names_stay_text_in_print_and_in_notebooks():
    model = Model("<i>")
    model.variable("<b>\x1b", ["<u>$x$"], owner="<s>")
    model.variables(20, 100)
    for shown in (model, model.problem(), model.solve()):
        page = shown._repr_html_()
        assert "<code>&lt;u&gt;$x$</code>" in page and not any(tag in page for tag in ("<i>", "<b>", "<s>", "\x1b"))
        assert "<b>\\x1b" in str(shown) and str(shown).endswith("9 more")


@pytest.mark.parametrize("name", ["meetings", "coloring"])
def test_the_examples_print_their_optimum(name, capsys):
    result = runpy.run_path(str(EXAMPLES / f"{name}.py"))["model"].solve()
    assert_sound(result.problem, result)
    assert f"optimal, value {result.value:g}," in capsys.readouterr().out


def test_a_table_of_truth_values_is_not_taken_for_a_list_of_tuples():
    model = Model()
    model.variables(["a", "b"], [0, 1])
    model.variables(["p", "q"], [False, True])
    with pytest.raises(UsageError, match="truth value"):
        model.require(["a", "b"], [[False, False], [False, True]])
    model.require(["p", "q"], [(True, False)])
    assert model.solve().assignment.items() >= {"p": True, "q": False}.items()


def test_a_variable_is_removed_with_its_constraints():
    model = Model()
    model.variables(["a", "b", "c", "d"], 2)
    model.add(["a", "b"], [[1, 2], [3, 4]], name="ab")
    model.add_many([["b", "c"], ["c", "d"]], [[[9, 9], [9, 9]], [[10, 20], [30, 40]]], name="pairs")
    model.add(["a", "c", "d"], wide.count([1], lambda ones: 100 * ones), name="ones")
    assert model.remove_variable("b") == ["ab"]
    model.add("d", [0, 1000])
    assert model.problem().evaluate({"a": 1, "c": 0, "d": 1}) == 20 + 200 + 1000
    with pytest.raises(UsageError, match="no variable 'b'"):
        model.remove_variable("b")
