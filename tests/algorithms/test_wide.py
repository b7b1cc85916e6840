"""Every algorithm on wide constraints: against enumeration, and against the same constraints written as tables."""

import itertools
import math

import numpy as np
import pytest
from oracle import assert_sound, optimum
from wide_cases import KINDS, twins

from ringbound import Dask, Model, Simulator, combine, infer, marginalize, rule, solve, wide
from ringbound.algorithms.auto.presolve.compressing import compressed
from ringbound.algorithms.registry import algorithms
from ringbound.engine.problem import expansion
from ringbound.engine.problem.part import Part
from ringbound.engine.rules import batches
from ringbound.errors import TooLargeError
from ringbound.studies import generators

DIRECT = [name for name, algorithm in algorithms().items() if algorithm.wide]
STEP_BY_STEP = ["dsa", "mgm", "mgm2", "dgls", "gdba"]


@pytest.fixture(autouse=True)
def nothing_is_small(monkeypatch):
    monkeypatch.setattr(expansion, "SMALL_TABLE", 0)


@rule(site="factor")
def cautious(factor, variables):
    """A user's rule, written for tables."""
    return [marginalize(combine(factor, *variables), onto=v) / (len(variables) + 1) for v in variables]


def is_exact(name):
    return name == "auto" or algorithms()[name].guarantee == "exact"


@pytest.mark.parametrize("name", algorithms())
def test_each_kind_against_enumeration(name):
    for seed, kind in enumerate(KINDS):
        problem, tables = twins(seed, [kind], variables=5)
        result = solve(problem, name, iterations=10**6 if is_exact(name) else 4)
        assert_sound(tables, result)
        assert result.stopped != "failed" and list(result.assignment or problem.variables) == list(problem.variables)
        assert not is_exact(name) or result.status == ("infeasible" if optimum(tables) is None else "optimal")


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 1500), marks=pytest.mark.slow)])
@pytest.mark.parametrize("memory", [2000, 0.5], ids=["with the LP", "by sweeps"])
def test_the_search_ends_at_the_optimum(seeds, memory):
    for seed in seeds:
        problem, tables = twins(seed, variables=7)
        result = solve(problem, parameters={"memory": memory}, iterations=10**6)
        assert_sound(tables, result)
        assert result.status == ("infeasible" if optimum(tables) is None else "optimal")


@pytest.mark.parametrize("name", ["fglp", "msd", "trw-s", "mplp", "mplp++", "cautious"])
def test_sweeps_reach_the_bound_that_they_reach_on_the_table(name):
    """One constraint on all variables, so that both forms are swept in the same order."""
    for seed, kind in enumerate(sorted(KINDS.keys() - {"different", "cardinality", "cumulative", "no_overlap"})):
        bounds = []
        for problem in twins(seed, [kind], variables=5):
            model = Model.from_problem(problem)
            for pair in [key for key, scope in model.constraints.items() if len(scope) == 2]:
                model.remove(pair)
            bounds.append(model.solve(cautious if name == "cautious" else name, iterations=2).bound)
        assert bounds[0] == pytest.approx(bounds[1])


@pytest.mark.parametrize("name", [name for name in DIRECT if "agents" in algorithms()[name].runtimes])
def test_agents_agree_with_local(name):
    for seed in (0, 3, 5):
        problem, tables = twins(seed, owners=seed == 3)
        local, spread = (solve(problem, name, iterations=4, runtime=r) for r in ("local", Simulator()))
        assert_sound(tables, spread)
        assert name == "dalo" or (spread.value, spread.bound) == pytest.approx((local.value, local.bound))


def test_agents_exchange_vectors_and_never_tables():
    result = solve(generators.rostering(40), "qr+", runtime="agents", iterations=1)
    assert result.value is not None and result.metrics["largest_message"] <= 8 * 6 * 6


def test_the_agents_default_sends_no_more_at_once_as_constraints_widen(monkeypatch):
    monkeypatch.delattr(batches, "run_plainly")  # a diagram in plain Python at each of its hosts would take minutes
    few, many = (solve(generators.rostering(nurses), runtime="agents", iterations=1) for nurses in (8, 24))
    assert many.value is not None and many.metrics["largest_message"] == few.metrics["largest_message"]


@pytest.mark.slow
def test_workers_get_the_diagrams():
    problem = generators.charging(40)
    local, spread = (solve(problem, "qr+", iterations=4, runtime=runtime) for runtime in ("local", Dask()))
    assert (spread.value, spread.bound) == (local.value, local.bound)


@pytest.mark.parametrize("name", ["auto", "gdl", "weak-ibms", "max-sum", "kopt"])
@pytest.mark.parametrize("semiring", ["min-max", "max-min"])
def test_an_entry_is_the_whole_constraints_in_any_semiring(name, semiring):
    for seed, kind in enumerate(["function", "regular", "tuples", "budget"] * 2):
        problem, tables = twins(seed, [kind], variables=5)
        best, result = solve(tables, "gdl", semiring=semiring), solve(problem, name, semiring=semiring, iterations=999)
        assert result.value is None or result.value == best.problem.evaluate(result.positions)
        assert not is_exact(name) or (result.status, result.value) == (best.status, best.value)
        assert result.bound is None or best.value is None or best.problem.units.sign * (best.value - result.bound) >= 0


@pytest.mark.parametrize("task", ["partition", "marginals", "count", "min-marginals", "count-optimal", "bottleneck"])
def test_inference_gives_what_it_gives_on_tables(task):
    for seed, kind in enumerate(["function", "regular", "tuples", "budget", "count"]):
        found, expected = (infer(problem, task) for problem in twins(seed, [kind], variables=5))
        for key in {"log_partition", "count", "optimum", "bottleneck"} & expected.keys():
            assert found[key] == pytest.approx(expected[key])
        for variable, row in (expected.get("marginals") or {}).items():
            assert len(found["marginals"]) == 5 and found["marginals"][variable] == pytest.approx(row)


def test_belief_propagation_counts_the_solutions_of_one_wide_constraint():
    model = Model()
    model.require(model.variables(80, 2), wide.count(1, exactly=30))
    assert infer(model.problem(), "partition", "max-sum")["log_partition"] == pytest.approx(math.log(math.comb(80, 30)))


@pytest.mark.parametrize(
    "name", ["auto", "qr", "qr+", "fglp", "mplp", "ibms", "deqed-a", "max-sum", "kopt", "dalo", *STEP_BY_STEP]
)
def test_solutions_are_reached_when_every_place_is_needed(name):
    problem = generators.rostering(18, days=6, places=3, seed=1)
    parameters = {"k": 2} if name in ("kopt", "dalo") else {}
    result = solve(problem, name, iterations=200 if name in STEP_BY_STEP else 3, parameters=parameters)
    assert np.bincount(result.positions).tolist() == [3] * 6


def test_a_few_diagrams_among_many_tables_reach_the_optimum():
    rng, model, choices = np.random.default_rng(0), Model(), np.indices([3] * 8).reshape(8, -1)
    names, totals = model.variables(8, 3), np.zeros(3**8)
    for scope in itertools.combinations(range(8), 4):
        model.add([names[k] for k in scope], table := rng.integers(0, 9, [3] * 4))
        totals += table[tuple(choices[list(scope)])]
    model.require(names, wide.count(0, at_most=1))
    result = model.solve(iterations=9999)
    assert (result.status, result.value) == ("optimal", totals[(choices == 0).sum(axis=0) <= 1].min())


@pytest.mark.parametrize("scope", ["cell", "row", "column", "table"])
def test_breakout_fills_every_place_with_any_modifiers(scope):
    result = solve(generators.rostering(12, days=3, places=4), "gdba", iterations=60, parameters={"scope": scope})
    assert np.bincount(result.positions).tolist() == [4] * 3


@pytest.mark.parametrize("sense", ["min", "max"])
def test_caps_that_come_as_tables_are_searched_as_diagrams(sense):
    rng, choices = np.random.default_rng(1), np.indices([2] * 16).reshape(16, -1)
    powers, prices = rng.choice([3, 7, 11], (3, 16)), rng.integers(1, 99, 16) / (10 if sense == "max" else -10)
    model, fits = Model(sense=sense), powers @ choices <= 40
    cars = model.variables(16, 2)
    for car, price in zip(cars, prices, strict=True):
        model.add(car, [0, price])
    for row in fits:
        model.add(cars, np.where(row, 0, model.problem().forbidden).reshape([2] * 16))
    totals, result = (prices @ choices)[fits.all(axis=0)], model.solve(iterations=999)
    assert len(compressed(Part.whole(model.problem())).diagrams) == 3
    assert result.status == "optimal" and result.value == pytest.approx(getattr(totals, sense)())


def test_too_few_places_are_proved_so():
    assert solve(generators.rostering(30, places=4), iterations=2).status == "infeasible"


def test_the_optimum_of_a_roster_is_that_of_a_matching():
    import networkx as nx

    problem = generators.rostering(30, seed=2)
    graph = nx.Graph(
        (f"n{v}", (day, place), {"weight": problem.table(v)[day]})
        for v, day, place in itertools.product(range(30), range(6), range(6))
    )
    best = sum(graph.edges[pair]["weight"] for pair in nx.min_weight_matching(graph))
    result = solve(problem, iterations=50)
    assert (result.status, result.value) == ("optimal", best)


def test_elimination_refuses_in_advance_what_will_not_fit():
    with pytest.raises(TooLargeError, match="constraint 'slot0'"):
        solve(generators.charging(400, slots=4), "gdl")


def test_a_tracking_problem_against_enumeration():
    problem = generators.tracking(8, targets=2)
    assert solve(problem, iterations=10**6).value == combine(*problem.factors()).table.max()
