"""dsa, mgm, mgm2, gdba and dgls."""

import collections
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from local_optima import best_gain, figure_1
from oracle import optimum, small_problem

from ringbound import Problem, solve
from ringbound.agents.simulator.runtime import Simulator
from ringbound.algorithms.local_search.dgls import GuidedSearch
from ringbound.algorithms.local_search.moves import STUCK
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.network import Network
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Settings, run_locally


def trajectory(problem, name, rounds, seed=0, runtime=run_locally, **parameters):
    run = runtime(problem, find_algorithm(name).program(parameters), Settings(Clock(), seed))
    return [progress.assignment.tolist() for progress in itertools.islice(run, rounds)]


def colouring(count, edges, seed, conflict=1.0):
    """Three colours, with edges only between the classes of a hidden colouring."""
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.combinations(range(count), 2) if (pair[0] - pair[1]) % 3]
    table = np.where(np.eye(3) > 0, conflict, 0)
    return Problem.from_tables([3] * count, [(pairs[k], table) for k in rng.choice(len(pairs), edges, replace=False)])


@pytest.mark.parametrize(("name", "parameters"), [("mgm", {}), ("dsa", {"variant": "A"})])
def test_the_end_is_a_local_optimum(name, parameters, both_ways):
    for seed in range(24):
        problem = small_problem(seed, variables=8, factors=12)
        last = np.array(trajectory(problem, name, 500, seed, **parameters)[-1])
        if math.isfinite(problem.cost(last)):
            assert best_gain(problem, last, k=1) < 1e-9


def test_mgm_gains_in_every_round_but_the_last():
    for seed in range(12):
        problem = small_problem(seed, variables=12, factors=25, costs="negative")
        costs = [problem.cost(values) for values in trajectory(problem, "mgm", 500, seed)]
        assert all(np.diff(costs[:-1]) < 0) and costs[-1] == costs[-2]


def test_mgm2_never_gets_worse_and_reaches_a_2_optimum(both_ways):
    for seed in range(12):
        problem = small_problem(seed, variables=6, factors=12)
        visited = trajectory(problem, "mgm2", 120, seed)
        costs = [problem.cost(values) for values in visited]
        assert all(after <= before for before, after in itertools.pairwise(costs))
        assert math.isinf(costs[-1]) or best_gain(problem, np.array(visited[-1]), k=2) < 1e-9


def test_mgm2_makes_a_move_that_looks_like_a_loss_to_both():
    problem = Problem.from_tables([2, 2], [((0,), [2, 0]), ((1,), [2, 0]), ((0, 1), [[0, 5], [5, 3]])], initial=[0, 0])
    assert trajectory(problem, "mgm", 20)[-1] == [0, 0]
    assert set(map(tuple, trajectory(problem, "mgm2", 20))) == {(0, 0), (1, 1)}


def test_a_refused_offer_leaves_no_trace():
    rng = np.random.default_rng(0)
    problem = Problem.from_tables([4] * 30, [((v // 5, v), rng.random((4, 4))) for v in range(1, 30)])
    for seed in range(5):
        assert trajectory(problem, "mgm2", 6, seed, Simulator()) == trajectory(problem, "mgm2", 6, seed)


def test_mgm2_without_offers_is_mgm():
    problem = small_problem(0, variables=12, factors=25)
    plain = trajectory(problem, "mgm", 30)
    assert trajectory(problem, "mgm2", len(plain), probability=0) == plain


def breakout(tables, values, rounds, manner, violation, scope):
    """GDBA on whole tables of modifiers. Without ties it has no use for random numbers."""
    modifiers = {(v, k): np.zeros_like(table) for k, (over, table) in enumerate(tables) for v in over}
    near = [{u for over, _ in tables if v in over for u in over} - {v} for v in range(len(values))]
    for _ in range(rounds):
        yield list(values)
        costs = np.zeros((len(values), 3))
        for (v, k), modifier in modifiers.items():
            over, table = tables[k]
            effective = table * (1 + modifier) if manner == "multiplicative" else table + modifier
            costs[v] += effective[tuple(slice(None) if u == v else values[u] for u in over)]
        gains = [costs[v, value] - costs[v].min() for v, value in enumerate(values)]
        for (v, k), modifier in modifiers.items():
            over, table = tables[k]
            cost = table[tuple(values[u] for u in over)]
            violated = {"non-zero": cost > 0, "non-minimum": cost > table.min(), "maximum": cost == table.max()}
            fixed = {"cell": over, "row": [v], "column": set(over) - {v}, "table": []}[scope]
            if violated[violation] and not any(gains[u] for u in {v} | near[v]):
                modifier[tuple(values[u] if u in fixed else slice(None) for u in over)] += 1
        wins = [gain > max(gains[u] for u in near[v]) for v, gain in enumerate(gains)]
        values = [int(costs[v].argmin()) if wins[v] else value for v, value in enumerate(values)]


@pytest.mark.parametrize("manner", ["multiplicative", "additive"])
@pytest.mark.parametrize("violation", ["non-zero", "non-minimum", "maximum"])
@pytest.mark.parametrize("scope", ["cell", "row", "column", "table"])
def test_all_variants_of_gdba_follow_their_definition(manner, violation, scope):
    rng, scopes = np.random.default_rng(1), [(0,), (0, 1, 2), *itertools.combinations(range(6), 2)]
    tables = [(over, rng.choice([0, 1, 2], (3,) * len(over)) * rng.uniform(1, 2)) for over in scopes]
    problem, variant = Problem.from_tables([3] * 6, tables, initial=np.zeros(6)), {"manner": manner, "scope": scope}
    expected = list(breakout(tables, [0] * 6, 25, violation=violation, **variant))
    assert trajectory(problem, "gdba", 25, violation=violation, **variant) == expected


@pytest.mark.parametrize(("variant", "moved"), [("A", [0, 0]), ("B", [1, 0]), ("C", [1, 1])])
def test_dsa_variants_differ_in_when_they_move_sideways(variant, moved):
    # Neither 0 nor 2 can gain. The factor of 0 is above its minimum, and that of 2 is not.
    tables = [((0, 1), [[1, 0], [1, 0]]), ((1,), [0, 9]), ((2, 3), [[0, 1], [0, 1]])]
    problem = Problem.from_tables([2] * 4, tables, initial=np.zeros(4))
    assert trajectory(problem, "dsa", 2, variant=variant, probability=1)[1][::2] == moved


def test_dsa_moves_with_its_probability_to_any_best_value():
    problem = Problem.from_tables([4] * 900, [((v,), [1, 0, 0, 0]) for v in range(900)], initial=np.zeros(900))
    counts = collections.Counter(trajectory(problem, "dsa", 2, probability=0.75)[1])
    assert all(180 < counts[value] < 270 for value in range(4))


@pytest.mark.parametrize("name", ["dsa", "mgm", "mgm2", "gdba", "dgls", "kopt"])
def test_given_values_are_the_start_and_the_others_follow_the_seed(name):
    problem = replace(colouring(30, 40, 0), initial=np.array([2] * 10 + [-1] * 20))
    first, second = (trajectory(problem, name, 1, seed)[0] for seed in (1, 2))
    assert first[:10] == second[:10] == [2] * 10
    assert first != second and first == trajectory(problem, "mgm", 1, 1)[0]


@pytest.mark.parametrize("name", ["dsa", "mgm", "mgm2", "gdba", "dgls", "kopt", "dalo"])
def test_a_start_on_forbidden_tuples_is_mended(name):
    ring = [((v, (v + 1) % 12), np.where(np.eye(3) > 0, math.inf, 0)) for v in range(12)]
    assert solve(Problem.from_tables([3] * 12, ring, initial=np.zeros(12)), name, iterations=50).value == 0


@pytest.mark.parametrize("conflict", [1, math.inf])
def test_dgls_colours_graphs_on_which_mgm_is_stuck(conflict):
    for seed in range(3):
        problem = colouring(30, 60, seed, conflict)
        assert solve(problem, "mgm", seed=seed).value != 0
        assert solve(problem, "dgls", parameters={"evaporation": 0.99}, iterations=300, seed=seed).value == 0


def test_dgls_leaves_a_local_optimum_of_rewards():
    problem = figure_1(start=0)
    assert solve(problem, "dgls", parameters={"scope": "cell", "evaporation": 0.9}, iterations=300).value == optimum(
        problem
    )


def test_theorem_3_both_manners_agree_on_costs_of_0_and_1():
    runs = [
        trajectory(colouring(15, 45, 1), "dgls", 40, manner=m, scope="cell") for m in ("additive", "multiplicative")
    ]
    assert runs[0] == runs[1] and len(set(map(tuple, runs[0]))) > 5


def test_theorem_4_adding_to_whole_tables_is_mgm():
    rng = np.random.default_rng(0)
    problem = Problem.from_tables([4] * 8, [(p, rng.random((4, 4))) for p in itertools.combinations(range(8), 2)])
    plain = trajectory(problem, "mgm", 30)
    assert trajectory(problem, "dgls", 30, manner="additive", scope="table") == plain + plain[-1:] * (30 - len(plain))


@pytest.mark.parametrize(
    ("scope", "first_alone", "both"),
    [
        ("cell", [[0, 0, 1], [0, 0, 0]], [[0, 0, 1], [0, 0, 0]]),
        ("table", [[1, 1, 1], [1, 1, 1]], [[1, 1, 1], [1, 1, 1]]),
        ("row", [[1, 1, 1], [0, 0, 0]], [[1, 1, 1], [0, 0, 1]]),
        ("column", [[0, 0, 1], [0, 0, 1]], [[1, 1, 1], [0, 0, 1]]),
    ],
)
def test_penalties_follow_algorithm_4(scope, first_alone, both):
    net = Network(Part.whole(Problem.from_tables([2, 3], [((0, 1), [[0, 1, 5], [2, 3, 4]])], initial=[0, 2])))
    for standing, expected in (([STUCK, STUCK + 1], first_alone), ([STUCK, STUCK], both)):
        search = GuidedSearch(net, "additive")
        search.standing[:] = standing
        for _ in range(400):  # long enough for the stored penalties to be rescaled
            search.evaporate(0.5)
            search.punish_violations(scope)
        reached = search.stored[:6] * search.scale
        assert reached == pytest.approx(np.ravel(expected) / (1 - 0.5))  # the limit of theorem 1


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *((name, {}) for name in ("dsa", "mgm", "mgm2", "gdba", "dgls")),
        ("dgls", {"scope": "row"}),
        ("gdba", {"scope": "cell"}),
        *(("kopt", {"k": k}) for k in (1, 2, 3, 5)),
    ],
    ids=str,
)
def test_agents_make_the_same_moves(name, parameters):
    for seed in range(6):
        problem = small_problem(seed, variables=10, factors=14)
        if seed % 2:
            problem = replace(problem, agents="abcd", owners=np.random.default_rng(seed).integers(0, 4, 10))
        runtime = Simulator(delay="uniform:1,5", loss=0.1)
        assert trajectory(problem, name, 12, seed, runtime, **parameters) == trajectory(
            problem, name, 12, seed, **parameters
        )
