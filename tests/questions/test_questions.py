"""Each question against enumeration: with tables and wide constraints, in both directions."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import all_totals, small_problem
from question_cases import case, close

from ringbound import Interrupted, Model, Problem, UsageError, improving, infer, solve, wide
from ringbound.algorithms.exact.ordered import in_rising_cost
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.errors import TooLargeError
from ringbound.solving.questions import conflict, explain, relaxing
from ringbound.solving.questions.constraints import in_costs
from ringbound.solving.questions.neighbours import single_changes

each_seed = pytest.mark.parametrize(
    "seed", [*range(21), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(21, 200))]
)


def colouring(nodes, colours, **details):
    model = Model(**details)
    for pair in itertools.combinations(model.variables(nodes, colours), 2):
        model.require(pair, lambda a, b: a != b, name="-".join(pair))
    return model


@each_seed
def test_costs_are_each_constraints_own(seed):
    problem, names, costs, sign = case(seed, 0.1)
    positions = np.random.default_rng(seed).integers(problem.sizes)
    answer, own = explain(problem, problem.labelled(positions)), costs[(..., *positions)]
    rows = {row["name"]: row for row in answer["costs"]}
    for name, cost, table in zip(names, own, costs, strict=True):
        row = rows.get(name, {"violated": False, "cost": 0, "excess": 0})  # all_different may have nothing to say
        assert row["violated"] == math.isinf(cost) == (name in answer["violations"])
        assert row["violated"] or (close(row["cost"], sign * cost) and close(row["excess"], cost - table.min()))
    order = [math.inf if row["violated"] else sign * row["cost"] for row in answer["costs"]]
    assert order == sorted(order, reverse=True) and close(answer["value"], sign * own[np.isfinite(own)].sum())


def test_agents_share_their_constraints():
    model = Model()
    x, y = model.variables(["x", "y"], 2, owner="ann")
    z = model.variable("z", 2, owner="bob")
    model.add([x, y, z], lambda *values: 6 - 2 * sum(values), name="shared")
    model.add(x, [5, 1], name="own")
    model.require(z, [1], name="rule")
    assert explain(model.problem(), {x: 0, y: 0, z: 0})["agents"] == [
        {"name": "bob", "cost": 3, "excess": 3, "violations": ["rule"]},
        {"name": "ann", "cost": 8, "excess": 7, "violations": []},
    ]


@each_seed
def test_a_conflict_is_minimal(seed):
    problem, names, costs, sign = case(seed, 0.4)
    answer, best = explain(problem), costs.sum(axis=0).min()
    if math.isfinite(best):
        assert answer["status"] == "optimal" and close(answer["value"], sign * best)
        return
    chosen = [names.index(name) for name in answer["conflict"]]
    assert answer["minimal"] and answer["cap"] is None and np.isinf(costs[chosen].sum(axis=0)).all()
    assert all(np.isfinite(costs[[c for c in chosen if c != spared]].sum(axis=0)).any() for spared in chosen)


@pytest.mark.parametrize("seed", [0, 3, 6, 18, 21, 24])
def test_a_conflict_with_the_cap_holds_with_all_others_at_their_best(seed):
    problem, names, costs, sign = case(seed)
    costs = np.round(costs * 100)
    problem, cap = replace(problem, values=np.round(problem.values * 100)), costs.sum(axis=0).min()

    def least(chosen):
        return sum(table if c in chosen else np.full_like(table, table.min()) for c, table in enumerate(costs)).min()

    answer = explain(replace(problem, cap=sign * cap))
    chosen = {names.index(name) for name in answer["conflict"]}
    assert answer["cap"] == sign * cap and answer["minimal"] and least(chosen) >= cap
    assert all(least(chosen - {spared}) < cap for spared in chosen)


@pytest.mark.parametrize("odd", [True, False])
def test_a_ring_among_many_constraints(odd):
    rng, model = np.random.default_rng(0), Model()
    names = model.variables(60, 2)
    ring = [model.require([names[k], names[(k + 1) % (6 + odd)]], lambda a, b: a != b) for k in range(6 + odd)]
    for _ in range(100):
        model.require([names[v] for v in rng.choice(range(6, 60), 3, replace=False)], wide.clause([1, 0, 1]))
    answer = explain(model.problem())
    assert (answer.get("conflict"), answer["status"]) == ((ring, "infeasible") if odd else (None, "optimal"))


@pytest.mark.parametrize("trouble", [OutOfTime, KeyboardInterrupt, None])
def test_a_conflict_cut_short_is_still_one_and_says_so(trouble, monkeypatch):
    asked, ask = itertools.count(), conflict.Conflict._conflicts

    def failing(self, chosen):
        if (number := next(asked)) == 8 and trouble:
            raise trouble
        return None if number < 30 and not trouble else ask(self, chosen)

    monkeypatch.setattr(conflict.Conflict, "_conflicts", failing)
    monkeypatch.setattr(conflict, "overload", lambda *_: None)
    model = colouring(6, 3)
    try:
        answer = explain(model.problem())
    except Interrupted as interruption:
        answer = interruption.result
    assert answer["minimal"] == (trouble is None) == (not answer["notes"]) == (len(answer["conflict"]) == 6)
    pairs = [model.constraints[name] for name in answer["conflict"]]
    for values in itertools.product(range(3), repeat=6):
        assert any(values[int(one[1])] == values[int(other[1])] for one, other in pairs)


@each_seed
def test_relaxing_breaks_the_fewest_and_claims_no_more_than_is_true(seed):
    problem, names, costs, sign = case(seed, 0.5)
    broken, totals = np.isinf(costs).sum(axis=0), np.nan_to_num(costs, posinf=0).sum(axis=0)
    exact, rough = solve(problem, relax=True), solve(problem, "qr+", relax=True, iterations=1)
    assert exact.status == "optimal"
    for result in (exact, rough):
        assert result.violations_bound <= broken.min()
        if result.value is None:
            continue
        at = tuple(result.positions)
        assert set(result.violations) == {names[c] for c in np.flatnonzero(np.isinf(costs[(..., *at)]))}
        assert (
            close(result.value, sign * totals[at]) and sign * result.bound <= totals[broken <= broken[at]].min() + 1e-9
        )
        if result.status == "optimal":
            assert broken[at] == broken.min() == result.violations_bound
            assert close(totals[at], totals[broken == broken.min()].min())


@pytest.mark.parametrize("seed", [2, 5, 8, 11, 14, 4, 7])
def test_relaxing_with_known_conflicts(seed, monkeypatch):
    """The first run is out of time before it begins."""
    monkeypatch.setattr(relaxing, "_SECONDS_AT_FIRST", -100)
    problem, _, costs, sign = case(seed, 0.6)
    broken, totals = np.isinf(costs).sum(axis=0), np.nan_to_num(costs, posinf=0).sum(axis=0)
    result = solve(problem, relax=True)
    assert (result.status, len(result.violations), result.violations_bound) == ("optimal", broken.min(), broken.min())
    assert close(sign * result.value, totals[broken == broken.min()].min())


@pytest.mark.parametrize("runtime", ["local", "agents"])
def test_a_constraint_of_several_diagrams_counts_once(runtime):
    model = Model(cap=2)
    names = model.variables(4, 4)
    model.require(names, wide.all_different(), name="differ")
    for name in names:
        model.require(name, [0], name=f"{name} at 0")
        model.add(name, [1, 0, 0, 0])
    result = model.solve("gdl", relax=True, runtime=runtime)
    assert (result.status, result.violations, result.value) == ("optimal", ("differ",), 4)
    assert "cap of 2" in result.notes[0] and list(result.assignment) == names
    assert len(explain(model.problem())["conflict"]) == 3


def assert_ranked(result, totals, sign, count):
    ranked = np.sort(totals[np.isfinite(totals)])[:count]
    rows = [tuple(result.problem.positions(solution.assignment)) for solution in result.solutions]
    values = [sign * solution.value for solution in result.solutions]
    assert len(set(rows)) == len(rows) <= count and values == sorted(values)
    assert all(close(totals[row], value) for row, value in zip(rows, values, strict=True))
    assert all(map(close, values[: result.proved], ranked))
    if result.stopped == "solved":
        assert result.proved == len(rows) == len(ranked)
        assert result.status == ("optimal" if rows else "infeasible")
    if rows and result.bound is not None:
        assert sign * result.bound <= ranked[0] + 1e-9


@each_seed
def test_the_best_are_in_order_and_proved_only_if_they_are(seed):
    problem, _, costs, sign = case(seed)
    totals = costs.sum(axis=0)
    for algorithm, count in (("auto", 1 + seed * 7 % 40), ("dimctef", 4)):
        result = solve(problem, algorithm, best=count)
        assert result.stopped == "solved"
        assert_ranked(result, totals, sign, count)
    assert_ranked(solve(problem, "qr+", best=4, iterations=2), totals, sign, 4)


def test_solving_again_finds_solutions_that_are_no_neighbours():
    problem = small_problem(0, variables=12, factors=14, costs="integer")
    problem = Problem.from_tables(
        [3] * 8,
        [([v, (v + 1) % 8], np.where(np.eye(3), np.inf, problem.values[v : v + 9].reshape(3, 3))) for v in range(8)],
    )
    result = solve(problem, "dimctef", best=4)
    assert result.proved == 4
    assert_ranked(result, all_totals(problem), 1, 4)


@pytest.mark.parametrize("seed", [0, 3, 2, 5, 11])
def test_single_changes(seed):
    problem, _, costs, _ = case(seed)
    totals = costs.sum(axis=0) * 10**problem.units.decimals
    at = np.unravel_index(totals.argmin(), totals.shape)
    expected = [
        math.inf if value == at[v] else totals[(*at[:v], value, *at[v + 1 :])] - totals[at]
        for v, size in enumerate(problem.sizes)
        for value in range(size)
    ]
    assert np.allclose(single_changes(in_costs(problem), np.array(at)), expected)


@pytest.mark.parametrize("algorithm", ["auto", "dimctef"])
def test_the_best_stop_at_the_cap(algorithm):
    problem = Problem.from_tables([2, 2], [([0, 1], [[0.6, 0.2], [0.3, 0.9]])], cap=0.6)
    result = solve(problem, algorithm, best=4)
    assert [value for value, _ in result.solutions] == [0.2, 0.3] and result.proved == 2
    assert "there are no others" in result.notes[-1]
    products = solve(problem, algorithm, best=3, semiring="max-product")
    assert [value for value, _ in products.solutions] == [0.9, 0.6, 0.3] and products.proved == 3


def test_the_best_products_whose_logarithms_are_short_decimals():
    table = np.exp(-np.array([[0.5, np.inf, np.inf], [np.inf, 1.5, np.inf], [np.inf, np.inf, 2.5]]))
    result = solve(Problem.from_tables([3, 3], [([0, 1], table), ([0], [1, 1, 1])]), best=3, semiring="max-product")
    assert [value for value, _ in result.solutions] == table.diagonal().tolist() and result.proved == 3
    cheapest = in_rising_cost(Problem.from_tables([2], [([0], [1.5, 0.5])]), 2, 1, Clock())
    assert [cost for cost, _ in cheapest] == [0.5, 1.5]


def test_improving_ends_with_the_whole_answer():
    assert list(improving(colouring(3, 3).problem(), best=7))[-1].proved == 6
    assert list(improving(colouring(4, 2).problem(), relax=True))[-1].violations_bound == 2


@each_seed
def test_marginal_map(seed):
    problem, _, costs, _ = case(seed)
    query = np.flatnonzero(np.random.default_rng(seed).random(5) < 0.5).tolist()
    sums = np.logaddexp.reduce(-costs.sum(axis=0), axis=tuple(set(range(5)) - set(query)))
    answer = infer(problem, "mmap", query=[problem.variables[v] for v in query])
    assert close(answer["log_weight"], sums.max())
    if sums.max() == -math.inf:
        assert answer["assignment"] is None
    else:
        assert close(sums[tuple(answer["assignment"].values())], sums.max())


def test_marginal_map_is_refused_by_its_own_width():
    star = Problem.from_tables([2] * 41, [([0, leaf], np.eye(2)) for leaf in range(1, 41)])
    assert infer(star, "mmap", query="0")["width"] == 1
    with pytest.raises(TooLargeError, match="width 40"):
        infer(star, "mmap", query=star.variables[1:])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"probability": 0.5}, r"parameters=\{'probability': 0.5\}"),
        ({"best": False}, r"parameters=\{'best': False\}"),
        ({"timelimit": 1}, "Did you mean time_limit"),
        ({"best": 0}, "from 1 up"),
        ({"best": 2, "relax": True}, "do not go together"),
        ({"best": 2, "semiring": "min-max"}, "sums only"),
        ({"best": 2, "runtime": "agents"}, "local runtime"),
        ({"relax": True, "semiring": "min-max"}, "sums only"),
        ({"relax": True, "certify": True}, "no certificate"),
        ({"relax": True, "gap": 1}, "no gap"),
    ],
)
def test_refusals_say_what_to_do(options, words):
    with pytest.raises(UsageError, match=words):
        colouring(2, 2).solve("dsa", **options)


def test_a_model_in_place_of_a_problem_is_told_what_to_write():
    for ask in (infer, explain):
        with pytest.raises(UsageError, match=r"model\.problem\(\)"):
            ask(colouring(2, 2))
