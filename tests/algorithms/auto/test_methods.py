"""Each of the methods behind `auto`, alone, against enumeration and the certificate checker."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from auto_cases import dense, driven, followed, judged, network, searched, staged, tangled
from oracle import all_totals, assert_sound, optimum, small_problem

from ringbound import Problem, solve
from ringbound.algorithms.auto.bounds.ascent import Ascent, dual_ascent
from ringbound.algorithms.auto.bounds.eliminating import banded, elimination
from ringbound.algorithms.auto.bounds.fglp import fglp_sweeps
from ringbound.algorithms.auto.bounds.tightening import own_triangles
from ringbound.algorithms.auto.improve.annealing import Annealer, annealing
from ringbound.algorithms.auto.improve.compound import compound_moves
from ringbound.algorithms.auto.improve.neighbourhoods import searched_neighbourhoods
from ringbound.algorithms.auto.improve.reinforcing import reinforced_max_sum
from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.presolve.dominance import without_dominated_values
from ringbound.algorithms.auto.presolve.pruning import Pruning
from ringbound.algorithms.auto.presolve.reduction import without_fixed_partners, without_removed_values
from ringbound.algorithms.auto.presolve.simplify import simplify
from ringbound.algorithms.auto.race import race
from ringbound.algorithms.auto.search.and_or.mini_buckets import MiniBuckets
from ringbound.algorithms.auto.search.edac.search import best_first_search, search
from ringbound.algorithms.auto.search.linear.node import LinearNode
from ringbound.algorithms.auto.search.linear.program import LinearProgram
from ringbound.algorithms.auto.work import Method, Work
from ringbound.engine.clock import Clock
from ringbound.engine.patterns.junction import collect, junction_tree, tree_bound
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.part import Part
from ringbound.studies import generators
from ringbound.verify.certificates import certify
from ringbound.verify.polytope import solve_lp

SEEDS = range(36)


def solved_through(problem, reduction):
    """Solve a reduction's part exactly, and take the answer and its proof back."""
    net = network(reduction.part)
    tree = junction_tree(net)
    totals, decode = collect(net, tree)
    bound = tree_bound(net, tree, totals)
    return judged(problem, reduction.expand(decode()), replace(bound, proof=reduction.lift(bound.proof)))


def root_of_program(stage):
    node = LinearNode(network(stage.part), program := LinearProgram(stage.part))
    list(itertools.chain(program.write(), node.relax()))
    return dual_bound(node.net)


def with_functions(problem, seed):
    """The problem with two variables made functions of others."""
    rng, tables = np.random.default_rng(seed), []
    for x, y in rng.permutation(8)[:4].reshape(2, 2):
        table = np.full(problem.sizes[[x, y]], problem.forbidden)
        table[range(len(table)), rng.integers(problem.sizes[y], size=len(table))] = rng.integers(5, size=len(table))
        tables.append(([x, y], table))
    return problem.with_tables(tables)


@pytest.mark.parametrize("seed", SEEDS)
def test_simplifying_keeps_the_optimum_and_knows_the_way_back(seed):
    problem = with_functions(tangled(seed), seed)
    if optimum(problem) is not None:
        restricted = without_removed_values(network(problem))
        restricted = restricted.then(without_fixed_partners(restricted.part))
        reduction = restricted.then(simplify(restricted.part, Clock()))
        assert len(reduction.part.variable_ids) < 8
        assert solved_through(problem, reduction).status == "optimal"


def test_a_banded_order_keeps_a_long_torus_near_twice_its_girth_and_eliminates_exactly():
    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 40, periodic=True))
    net = network(Problem.from_tables([2] * 241, [(edge, np.eye(2) + 1) for edge in torus.edges]))
    tree = banded(net.graph, np.ones(241, bool), Clock())
    assert tree.largest_clique <= 2**15
    assert tree_bound(net, tree, collect(net, tree).totals).cost == 480  # an even torus has two colours


def test_own_triangles_are_those_of_the_graph_unless_they_cost_too_much():
    problem = generators.random(30, density=0.3, seed=1)
    graph = nx.Graph(problem.scope(f) for f in range(problem.factor_count))
    expected = sorted(sorted(clique) for clique in nx.enumerate_all_cliques(graph) if len(clique) == 3)
    assert sorted(own_triangles(network(problem)).tolist()) == expected != []
    assert not len(own_triangles(network(generators.random(12, density=1, domain=60))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [104, 105, 112])
def test_a_solved_grid_is_certified(seed):
    result = solve(generators.grid(32, costs="integer:1,100000", seed=seed), iterations=1000, certify=True)
    assert certify(result).status == "optimal"


def test_cycle_clusters_close_a_frustrated_ring_that_has_no_triangle():
    ring = Problem.from_tables([2] * 7, [((v, (v + 1) % 7), 9 * np.eye(2)) for v in range(7)])
    ascent = Ascent(staged(ring, np.arange(7) % 2))
    list(itertools.islice(ascent.steps(), 30))
    assert judged(ring, np.arange(7) % 2, ascent.bound).bound == 9


@pytest.mark.parametrize("seed", range(1, 4))
def test_overshooting_passes_the_bound_at_which_calm_ascent_stalls(seed, monkeypatch):
    problem = generators.random(16, density=0.9, costs="integer:1,100000", seed=seed)
    exact = solve(problem, "gdl")

    def reached():
        steps = itertools.islice(Ascent(staged(problem, exact.positions, effort=1e9)).steps(), 150)
        return max((work.bound for work in steps if work.bound), key=lambda bound: bound.cost)

    bound = reached()
    monkeypatch.setattr("ringbound.algorithms.auto.bounds.ascent._WILD", 0.4)
    assert reached().cost < bound.cost <= exact.value
    assert certify(replace(exact, status="feasible", bound=math.floor(bound.cost), proof=bound.proof)).remarks == ()


@pytest.mark.parametrize("seed", SEEDS)
def test_ascent_pruning_and_mini_buckets_are_sound_and_certified(seed):
    problem = tangled(seed, max_arity=2 + seed % 2)
    if optimum(problem) is None:
        return
    ranked = np.argsort(problem.units.sign * all_totals(problem), axis=None)
    good = np.array(np.unravel_index(ranked[seed % 3], problem.sizes))
    stage = staged(problem, good, effort=0)
    net, cost, ascent = stage.dual, stage.standing.cost, Ascent(stage)
    list(itertools.islice(ascent.steps(), 12))
    judged(problem, good, ascent.bound)
    bound, _, _ = MiniBuckets(net.part, range(8), limit=12).run(net)
    assert judged(problem, good, bound) and bound.cost >= ascent.bound.cost - 1e-9
    pruning = Pruning(net, Rounding(problem), cost, good)
    assert solved_through(problem, pruning.of(Part.whole(problem))).status == "optimal"


def test_pruning_counts_a_value_in_its_variable_and_in_its_factors():
    # Against the incumbent's 4: value 1 of x costs 2 + 2, value 2 only 2 + 1.
    problem = Problem.from_tables([3, 2], [((0,), [0, 2, 2]), ((0, 1), [[0, 4], [2, 9], [9, 1]])])
    assert Pruning(network(problem), Rounding(problem), 4, None).kept.tolist() == [True, False, True, True, True]


@pytest.mark.parametrize("seed", range(12))
def test_mini_buckets_without_a_limit_are_exact(seed):
    problem = tangled(seed)
    net = network(problem)
    bound, assignment, _ = MiniBuckets(net.part, range(8), limit=math.inf).run(net)
    assert judged(problem, assignment, bound).status in ("optimal", "infeasible")


@pytest.mark.parametrize("seeds", [range(96), pytest.param(range(96, 3000), marks=pytest.mark.slow)])
def test_branch_and_bound_ends_at_the_optimum(seeds):
    for seed in seeds:
        problem = tangled(seed, max_arity=2 + seed % 3) if seed % 5 else small_problem(seed, variables=9)
        if seed % 7 == 0 and (best := optimum(problem)) is not None:
            problem = replace(problem, cap=round(best + problem.units.sign * (seed % 2 - 0.5), 2))
        assert searched(problem, seed % 4 == 0).status == ("infeasible" if optimum(problem) is None else "optimal"), (
            seed
        )


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 300), marks=pytest.mark.slow)])
def test_the_bound_of_an_unfinished_search_rises_and_is_certified(seeds, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.search.edac.search.STEP", 1)
    monkeypatch.setattr("ringbound.algorithms.auto.search.edac.search._REPLAY_SHARE", 1)
    levels = 0
    for seed in seeds:
        problem = dense(seed, variables=10, arity=2 + seed // 2 % 3)
        stage = staged(problem)
        bounds = followed(stage, search(stage, None))
        costs = [bound.cost for bound in bounds]
        best = optimum(problem)
        assert costs == sorted(costs)
        assert problem.units.value(costs[-1]) == (math.inf if best is None else pytest.approx(best)), seed
        levels += len(set(costs))
        judged(problem, stage.standing.assignment, bounds[len(bounds) // 2])
    assert levels > 10 * len(seeds)


@pytest.mark.parametrize("seeds", [SEEDS, pytest.param(range(36, 1000), marks=pytest.mark.slow)])
def test_the_program_reaches_the_bound_of_the_independent_lp_and_fglp_stays_under_it(seeds):
    for seed in seeds:
        problem = tangled(seed)
        if optimum(problem) is None:
            continue
        stage, relaxed = staged(problem), solve_lp(problem).bound
        bound = root_of_program(stage)
        assert problem.units.value(bound.cost) == pytest.approx(relaxed, abs=1e-6), seed
        judged(problem, stage.standing.assignment, bound)
        weaker = followed(stage, fglp_sweeps(stage), 2)[-1]
        assert judged(problem, stage.standing.assignment, weaker) and weaker.cost <= bound.cost + 1e-6


def test_components_are_searched_and_certified_apart():
    parts = [dense(seed, variables=6) for seed in (0, 6, 12)]
    tables = [([6 * k + v for v in p.scope(f)], p.table(f)) for k, p in enumerate(parts) for f in range(p.factor_count)]
    stage = staged(problem := Problem.from_tables([3] * 18, tables))
    next(Ascent(stage).steps())
    bound = followed(stage, search(stage, stage.dual.moved))[-1]
    verdict = certify(driven(problem, stage.standing.assignment, bound))
    assert (verdict.status, verdict.value) == ("optimal", sum(map(optimum, parts)))


def test_a_search_too_large_to_certify_gives_the_best_proof_that_fits(monkeypatch):
    stage = staged(problem := dense(0))
    bound = followed(stage, search(stage, None))[-1]
    result, proved = driven(problem, stage.standing.assignment, bound), []
    for records in (1, 1000, 10**6):
        monkeypatch.setattr("ringbound.algorithms.auto.search.edac.proving.MAX_STREAMED_RECORDS", records)
        verdict = certify(result)
        assert ("size limit" in "".join(verdict.remarks)) == (records < 10**6)
        proved.append(verdict.bound)
    assert proved[0] < proved[1] < proved[2] == optimum(problem)
    monkeypatch.setattr("ringbound.algorithms.auto.search.edac.proving.MAX_STREAMED_RECORDS", 1)
    stage.proved = root_of_program(stage)
    assert certify(result).bound == math.ceil(solve_lp(problem).bound - 1e-6)


@pytest.mark.parametrize("seeds", [SEEDS, pytest.param(range(36, 2000), marks=pytest.mark.slow)])
def test_dominance_keeps_the_optimum_and_is_certified(seeds, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.presolve.dominance._WORTH_COPYING", 0)
    removed = 0
    for seed in seeds:
        problem = small_problem(seed, variables=8, factors=14, max_arity=2 + seed % 2)
        if optimum(problem) is None:
            continue
        net, start = network(problem), np.random.default_rng(seed).integers(problem.sizes)
        reduction = without_dominated_values(net.part, start, bool(problem.units.step))
        removed += np.isinf(reduction.part.unary).sum() - np.isinf(net.part.unary).sum()
        assert total_cost(network(reduction.part), reduction.shrink(start)) <= total_cost(net, start) + 1e-12
        assert solved_through(problem, reduction).status == "optimal", seed
    assert removed > 2 * len(seeds)


def warehouses(seed, sites=4, clients=5):
    rng, tables = np.random.default_rng(seed), []
    for site, client in itertools.product(range(sites), range(sites, sites + clients)):
        tables.append(((site, client), np.where(np.outer([1, 0], np.arange(sites) == site), np.inf, 0)))
    tables += [((site,), [0, rng.integers(50, 100)]) for site in range(sites)]
    tables += [((sites + client,), rng.integers(60, size=sites)) for client in range(clients)]
    return Problem.from_tables([2] * sites + [sites] * clients, tables)


def test_values_that_a_factor_treats_alike_share_their_columns():
    # Each site and client: closed and elsewhere, closed and here, open and elsewhere, open and here.
    problem = warehouses(0)
    program = LinearProgram(Part.whole(replace(problem, values=np.minimum(problem.values, 500))))
    list(program.write())
    assert program.columns == (4 * 2 + 5 * 4) + 4 * 5 * 4


def permutation(seed, size=6):
    flow, distance = np.random.default_rng(seed).integers(10, size=(2, size, size))
    pairs = itertools.combinations(range(size), 2)
    return Problem.from_tables([size] * size, [(p, np.where(np.eye(size), np.inf, flow[p] * distance)) for p in pairs])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", [compound_moves, searched_neighbourhoods])
def test_moves_cross_constraints_that_forbid_every_single_change(method, seed):
    for problem, start in ((permutation(seed), range(6)), (warehouses(seed), [1, 0, 0, 0, 0, 0, 0, 0, 0])):
        stage = staged(problem, start)
        followed(stage, method(stage), 3 if method is compound_moves else 60)
        assert problem.evaluate(stage.standing.assignment) == optimum(problem)


def test_max_sum_solves_a_tree():
    rng = np.random.default_rng(0)
    problem = Problem.from_tables([3] * 7, [((v // 2, v + 1), rng.integers(100, size=(3, 3))) for v in range(6)])
    stage = staged(problem)
    followed(stage, reinforced_max_sum(stage), 100)
    assert problem.evaluate(stage.standing.assignment) == optimum(problem)


def test_the_race_favours_the_method_that_gains_and_ends_at_a_final_step():
    stage, steps = staged(permutation(0), range(6), effort=0), {"gaining": 0, "idle": 0}
    stage.standing.bound = 0

    def counted(name):
        for steps[name] in range(400):
            yield Work(1e6, bound=Bound(steps[name] / 10 * (name == "gaining")), final=steps[name] == 399)

    stage.methods = [Method(lambda _, name=name: counted(name), True, 0.1) for name in steps]
    list(race(stage))
    assert steps["gaining"] == 399 and 0 < steps["idle"] < 100


@pytest.mark.parametrize("offset", [0, 1e10 / 3, -1e10 / 3, 1e30 / 3])
@pytest.mark.parametrize("spread", [0, 1 / 3, 5e-324])
def test_search_finds_a_first_solution_however_large_or_small_the_costs(offset, spread):
    different = np.where(np.eye(3), np.inf, spread * np.arange(3))
    tables = [(pair, different) for pair in itertools.combinations(range(3), 2)]
    problem = Problem.from_tables([3] * 3, [*tables, ((0,), [offset] * 3)])
    assert searched(problem, False).value is not None
    for method in (annealing, compound_moves):
        assert len(list(itertools.islice(method(staged(problem)), 4))) == 4


@pytest.mark.parametrize("seed", range(6))
def test_branch_and_bound_halves_large_domains(seed):
    rng, sizes = np.random.default_rng(seed), [23, 12, 31, 11]
    pairs = itertools.combinations(range(4), 2)
    problem = Problem.from_tables(sizes, [(p, rng.integers(1000, size=[sizes[v] for v in p])) for p in pairs])
    assert searched(problem, seed % 2).status == "optimal"


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("method", "steps"),
    [(annealing, 100), (compound_moves, 3), (searched_neighbourhoods, 40)],
)
def test_each_method_for_the_value_finds_the_optimum_of_a_small_problem(method, steps, seed):
    problem = tangled(seed)
    stage, best = staged(problem), optimum(problem)
    stage.net.seed = seed
    if best is not None and (method in (annealing, compound_moves) or stage.standing.cost < math.inf):
        followed(stage, method(stage), steps)
        assert problem.evaluate(stage.standing.assignment) == pytest.approx(best)


def test_a_forest_move_solves_a_tree_and_fusion_takes_the_better_of_each_difference():
    rng = np.random.default_rng(0)
    pairs = [(0, 1), (1, 2), (1, 3), (4, 5), (4, 6)]
    problem = Problem.from_tables([3] * 7, [(pair, rng.integers(100, size=(3, 3))) for pair in pairs])
    annealer, start = Annealer(Part.whole(problem), seed=0), np.zeros(7, np.int64)
    best = annealer.polish(start)
    assert problem.evaluate(best) == optimum(problem)
    first = np.arange(7) < 4
    assert problem.evaluate(annealer.fuse(np.where(first, best, start), np.where(first, start, best))) == optimum(
        problem
    )


@pytest.mark.parametrize("seed", range(24))
def test_auto_ends_at_the_optimum_without_exact_elimination(seed, monkeypatch):
    others = [method._replace(wait=0) for method in METHODS if method.start is not elimination]
    monkeypatch.setattr("ringbound.algorithms.auto.auto.METHODS", others)
    problem = tangled(seed)
    if seed % 5 == 0 and (best := optimum(problem)) is not None:
        problem = replace(problem, cap=round(best + problem.units.sign * (seed % 2 - 0.5), 2))
    result = solve(problem, iterations=300, certify=True)
    assert_sound(problem, result)
    assert result.status in ("optimal", "infeasible") and certify(result).status == result.status


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 1000), marks=pytest.mark.slow)])
def test_a_search_is_certified_through_every_reduction(seeds, monkeypatch):
    methods = [method._replace(wait=0) for method in METHODS if method.start in (dual_ascent, best_first_search)]
    monkeypatch.setattr("ringbound.algorithms.auto.auto.METHODS", methods)
    monkeypatch.setattr("ringbound.algorithms.auto.portfolio._MANY_ENTRIES", 0)
    monkeypatch.setattr("ringbound.algorithms.auto.presolve.dominance._WORTH_COPYING", 0)
    monkeypatch.setattr("ringbound.algorithms.auto.bounds.ascent.own_triangles", lambda net: ())
    for seed in seeds:
        problem = with_functions(dense(seed, variables=9, values=4, arity=2 + seed // 3 % 2), seed)
        result = solve(problem, iterations=300, certify=True)
        assert_sound(problem, result)
        verdict = certify(result)
        assert result.status in ("optimal", "infeasible") and (verdict.status, verdict.remarks) == (
            result.status,
            (),
        ), seed


def test_auto_does_not_depend_on_threads_and_starts_warm():
    problem = generators.random(150, degree=8, seed=1)
    one, two = (solve(problem, iterations=12, threads=threads) for threads in (1, 2))
    assert (one.value, one.bound, one.assignment) == (two.value, two.bound, two.assignment)
    assert solve(problem, iterations=1, initial=one).value <= one.value < solve(problem, iterations=1).value


@pytest.mark.parametrize("seed", range(3))
def test_auto_resumes_its_triangles_on_a_changed_and_renumbered_problem(seed):
    problem = generators.random(120, degree=7, domain=3, seed=seed)
    earlier, names = solve(problem, iterations=22), problem.variables
    tables = [([119 - v for v in problem.scope(f)], problem.table(f)) for f in range(2, problem.factor_count)]
    changed = Problem.from_tables(problem.sizes[::-1], tables, names=names[::-1])
    warm = solve(changed, iterations=6, initial=earlier, certify=True)
    assert solve_lp(changed).bound < warm.bound <= warm.value and certify(warm).remarks == ()
    assert solve(changed, iterations=6).bound < warm.bound


@pytest.mark.parametrize("algorithm", ["auto", "rings"])
def test_own_rules_are_not_compared_with_their_functions_at_each_sweep(algorithm, monkeypatch):
    compared = []
    monkeypatch.setattr("ringbound.engine.patterns.formulas.disagreement", lambda *given: compared.append(given[1]))
    result = solve(
        generators.random(40, degree=9, domain=4, seed=1), algorithm, iterations=12 if algorithm == "auto" else 2
    )
    assert result.iterations > 1 and compared == []
