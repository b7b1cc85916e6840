"""The methods that work beside diagrams, each against enumeration, the independent LP and the certificate checker."""

import itertools
import math

import numpy as np
import pytest
from auto_cases import dense, driven, followed, judged, network, staged, tangled
from oracle import all_totals, assert_sound, optimum
from wide_cases import KINDS, NO_THREE_ALIKE, twins

from ringbound import Model, Problem, solve, wide
from ringbound.algorithms.auto.bounds.pricing import column_generation
from ringbound.algorithms.auto.improve.compound import compound_moves
from ringbound.algorithms.auto.improve.reinforcing import reinforced_max_sum
from ringbound.algorithms.auto.improve.weighting import weighted_annealing
from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.parts import solve_part
from ringbound.algorithms.auto.relaxing import expansion, tables_alone
from ringbound.algorithms.auto.search.linear.clauses import clause_rows
from ringbound.algorithms.auto.search.linear.node import LinearNode
from ringbound.algorithms.auto.search.linear.program import LinearProgram
from ringbound.algorithms.auto.search.linear.search import linear_search
from ringbound.algorithms.auto.work import Takes
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.part import Part
from ringbound.studies.generators import charging
from ringbound.verify.certificates import certify
from ringbound.verify.polytope import solve_ilp, solve_lp


def relaxed(problem):
    node = LinearNode(network(problem), program := LinearProgram(Part.whole(problem)))
    list(itertools.chain(program.write(), node.relax()))
    return node


@pytest.mark.parametrize("seed", range(12))
def test_the_amounts_reach_the_bound_of_the_independent_lp(seed):
    problem, tables = twins(seed, ["maximum", "count", "clause", "cardinality"])
    if optimum(tables) is not None:
        assert problem.units.value(dual_bound(relaxed(problem).net).cost) == pytest.approx(solve_lp(problem).bound)


@pytest.mark.parametrize("length", [3, 7])
def test_the_clauses_of_an_automaton_allow_just_its_words(length):
    # No 0 after a 1, and no three working days (0 or 1) in a row.
    step = {((last, run), v): (v, (run + 1) * (v < 2)) for last in range(3) for run in range(3) for v in range(3)}
    step = {(state, v): to for (state, v), to in step.items() if to[1] < 3 and (state[0], v) != (1, 0)}
    model = Model()
    model.require(model.variables(length, 3), wide.regular(step, (2, 0), set(step.values())))
    most, rows, places, signs = clause_rows(model.problem().layers[0])
    for word in itertools.product(range(3), repeat=length):
        taken = np.eye(3)[list(word)].ravel()
        is_allowed = (1, 0) not in itertools.pairwise(word) and all(2 in word[k : k + 3] for k in range(length - 2))
        assert (np.bincount(rows, taken[places] * signs, len(most)) <= most).all() == is_allowed


def exclusions(seed, count=8, values=3):
    """Variables with costs of their own, whose pairs only forbid."""
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.combinations(range(count), 2) if rng.random() < 0.5]
    tables = [(pair, np.where(np.eye(values) * (np.arange(values) > 0), np.inf, 0)) for pair in pairs]
    tables += [(pair, np.where(rng.random((values, values)) < 0.1, np.inf, 0)) for pair in pairs[::3]]
    own = rng.integers(20, size=(count, values)) / (1, 10, math.pi)[seed % 3] + 20 * (np.arange(values) == 0)
    return Problem.from_tables([values] * count, [*tables, *(((v,), own[v]) for v in range(count))])


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 600), marks=pytest.mark.slow)])
def test_a_search_with_cliques_ends_at_the_optimum_and_is_certified(seeds):
    with_cliques = 0
    for seed in seeds:
        for problem in (exclusions(seed), tangled(seed, max_arity=4)):
            stage = staged(problem)
            bounds = followed(stage, linear_search(stage))
            assert all(bound.proof for bound in bounds), seed  # any of them may be the one that ends a run
            result = judged(problem, stage.standing.assignment, bounds[-1])
            assert result.status in ("optimal", "infeasible") or not stage.forbids, seed
            judged(problem, stage.standing.assignment, bounds[len(bounds) // 2])
            with_cliques += any("members" in getattr(step, "evidence", ()) for step in bounds[-1].proof.steps())
    assert with_cliques > len(seeds) / 2


@pytest.mark.parametrize("forced", [([1], [0, 1e6]), ([0, 1], [[0, 1e6], [0, 0]])])
def test_a_search_is_certified_where_consistency_forces_a_large_cost(forced):
    for seed in (0, 3, 6):
        model = Model.from_problem(exclusions(seed))
        pair = model.variables(["a", "b"], 2)
        model.add(pair, [[np.inf, 0], [np.inf, np.inf]])
        model.add([pair[k] for k in forced[0]], forced[1])
        stage = staged(problem := model.problem())
        bounds = followed(stage, linear_search(stage))
        assert judged(problem, stage.standing.assignment, bounds[-1]).status == "optimal"


def test_more_meetings_than_slots_are_refuted_at_the_root():
    pairs = itertools.combinations(range(12), 2)
    stage = staged(problem := Problem.from_tables([11] * 12, [(p, np.where(np.eye(11), np.inf, 0)) for p in pairs]))
    bounds = followed(stage, linear_search(stage), 40)
    assert certify(driven(problem, stage.standing.assignment, bounds[-1])).status == "infeasible"


def with_count(problem, low, high):
    """With limits on how many variables take their first value; and the optimum of that, by enumeration."""
    model = Model.from_problem(problem)
    model.require(problem.variables, wide.count(0, at_least=low, at_most=high))
    counts = (np.indices(problem.sizes) == 0).sum(axis=0)
    return model.problem(), all_totals(problem)[(low <= counts) & (counts <= high)].min()


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 300), marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", [tables_alone, expansion])
def test_the_methods_for_tables_give_certified_bounds_beside_a_count(method, seeds):
    risen = 0
    for seed in seeds:
        tables = dense(seed, variables=9)
        for low, high in ((0, 8), (6, 6)):
            problem, best = with_count(tables, low, high)
            stage = staged(problem, [0] * 6 + [1] * 3)
            stage.methods, stage.net.problem = METHODS, problem
            bounds = followed(stage, method(stage), 200)
            bound = max(bounds, key=lambda bound: min(bound.cost, bound.cutoff))
            result = driven(problem, stage.standing.assignment, bound)
            assert (result.bound if result.status != "infeasible" else math.inf) <= best + 1e-9
            assert certify(result).remarks == (), seed
            if method is expansion or best == optimum(tables):
                assert result.status in ("optimal", "infeasible"), seed
            risen += result.status == "infeasible" or result.bound > (optimum(tables) or 0) + 1e-6
    assert risen >= len(seeds) / 2


def small_roster(seed, people=2, days=5):
    """Each person has an automaton, a count and a table, and each day a count over all."""
    rng, model, unit = np.random.default_rng(seed), Model(), (1, 0.1, math.pi)[seed % 3]
    rows = [model.variables([f"p{person}d{day}" for day in range(days)], 3) for person in range(people)]
    for row in rows:
        model.require(row, wide.regular(NO_THREE_ALIKE, (None, 0), set(NO_THREE_ALIKE.values())))
        model.add(row, wide.count(0, lambda taken: unit * (taken % 3) * 9))
        model.add(row[1:3], unit * rng.integers(9, size=(3, 3)))
        for name in row:
            model.add(name, unit * rng.integers(-3, 9, size=3))
    for day in zip(*rows, strict=True) if people > 1 else ():
        model.require(day, wide.count(int(rng.integers(3)), exactly=1))
    return model.problem()


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 200), marks=pytest.mark.slow)])
def test_column_generation_solves_one_block_and_passes_the_lp_on_several(seeds):
    passed = 0
    for seed, people in itertools.product(seeds, (1, 2)):
        stage = staged(problem := small_roster(seed, people))
        bound = max(followed(stage, column_generation(stage), 200), key=lambda bound: bound.cost)
        best = min(map(problem.evaluate, map(np.array, np.ndindex(*problem.sizes)))) if people == 1 else None
        result, relaxed = driven(problem, stage.standing.assignment, bound), solve_lp(problem).bound
        assert certify(result).remarks == (), seed
        assert relaxed - 0.02 <= result.bound <= solve_ilp(problem).value + 1e-9, seed
        assert best is None or result.bound == pytest.approx(best)
        passed += result.bound > relaxed + 0.05
    assert passed >= len(seeds) / 2


def test_a_huge_penalty_that_is_avoided_does_not_weaken_the_proof_of_a_block():
    model = Model.from_problem(small_roster(0, 1))
    model.add(["p0d0", "p0d1"], np.diag([2.0**60, 0, 0]))
    stage = staged(problem := model.problem(), [1, 2, 1, 2, 1])
    result = driven(problem, stage.standing.assignment, followed(stage, column_generation(stage), 30)[-1])
    assert certify(result).bound == result.bound == min(map(problem.evaluate, np.ndindex(*problem.sizes)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "steps"), [(weighted_annealing, 40), (compound_moves, 3), (reinforced_max_sum, 150)]
)
def test_walks_find_the_optimum_under_each_kind_of_wide_constraint(method, steps, kind):
    for seed in range(3):
        problem, tables = twins(seed, [kind, kind])
        if (best := optimum(tables)) is not None:
            stage = staged(problem)
            followed(stage, method(stage), steps)
            assert problem.evaluate(stage.standing.assignment) == pytest.approx(best), seed


def test_max_sum_runs_on_a_part_without_factors():
    stage = staged(Problem.from_tables([2, 3], [((0,), [1, 0]), ((1,), [2, 1, 0])]))
    followed(stage, reinforced_max_sum(stage), 5)
    assert stage.standing.assignment.tolist() == [1, 2]


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 500), marks=pytest.mark.slow)])
def test_all_methods_together_end_at_a_certified_optimum(seeds, monkeypatch):
    methods = [method._replace(wait=0) for method in METHODS if Takes.DIAGRAMS in method.takes]
    monkeypatch.setattr("ringbound.algorithms.auto.auto.METHODS", [*METHODS, *reversed(methods)])
    monkeypatch.setattr("ringbound.algorithms.auto.auto._ENTRIES_PER_ARC", 0)
    for seed in seeds:
        problem, tables = twins(seed, variables=7)
        result = solve(problem, iterations=1000, certify=True)
        assert_sound(tables, result)
        assert result.status in ("optimal", "infeasible") and certify(result).status == result.status, seed


@pytest.mark.parametrize("seed", range(6))
def test_a_part_is_solved_within_its_effort_and_filters_nothing(seed):
    problem = dense(seed, variables=9)
    net, best = network(problem), optimum(problem)
    quick, full = (solve_part(net, net.part, effort=effort) for effort in (1, 1e9))
    assert quick.bound.cost <= full.bound.cost <= full.cost <= quick.cost
    assert problem.units.value(full.cost) == pytest.approx(best) == problem.units.value(full.bound.cost)
    assert all(getattr(step, "witness", True) for step in full.bound.proof.steps())


def test_a_run_does_not_depend_on_threads():
    one, two = (solve(charging(40, seed=2), iterations=25, threads=threads) for threads in (1, 2))
    assert (one.value, one.bound, one.assignment) == (two.value, two.bound, two.assignment)


def test_a_leaf_whose_cost_is_rounded_gives_no_false_bound():
    model, big = Model(), 2.0**60
    items = [model.variable(f"x{k}", 2) for k in range(13)]
    model.add(items, wide.count([1], at_least=1, at_most=1))
    for k, item in enumerate(items):
        model.add(item, [0, big])
        model.add(item, [0, 130 if k == 6 else 200])
    model.add(items[:2], [[-big] * 2] * 2)
    assert solve(model.problem(), iterations=60).bound <= 130
