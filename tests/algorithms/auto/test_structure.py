"""The bounds that come from structure, each alone against enumeration and the certificate checker."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from auto_cases import driven, followed, judged, staged, tangled
from oracle import assert_sound, optimum
from structure_cases import assignment, colouring, conflicts, spin_glass

from ringbound import Problem, solve
from ringbound.algorithms.auto.bounds.cliques import clique_cuts
from ringbound.algorithms.auto.bounds.long_cycles import long_cycles
from ringbound.algorithms.auto.bounds.packing import packing
from ringbound.algorithms.auto.bounds.permutations import permutation_ascent
from ringbound.algorithms.auto.bounds.semidefinite import semidefinite
from ringbound.algorithms.auto.bounds.unit_vectors import UnitVectors
from ringbound.algorithms.auto.work import Method
from ringbound.verify.certificates import certify

BOUNDS = "ringbound.algorithms.auto.bounds"
FAMILIES = [
    (packing, conflicts),
    (semidefinite, spin_glass),
    (permutation_ascent, assignment),
    (long_cycles, spin_glass),
    (clique_cuts, colouring),
]


def seeds(few, many):
    return pytest.mark.parametrize("seeds", [range(few), pytest.param(range(few, many), marks=pytest.mark.slow)])


def alone(method, problem, start=None):
    """The result at the method's best bound. That one, and one from half way, must be true and certified."""
    stage = staged(problem, start)
    bounds = followed(stage, method(stage))
    chosen = [bounds[len(bounds) // 2], max(bounds, key=lambda bound: bound.cost)] if bounds else []
    assert all(bound.proof for bound in chosen)
    return [None, *(judged(problem, stage.standing.assignment, bound) for bound in chosen)][-1]


def differing(graph, colours, price=1):
    tables = [(edge, np.where(np.eye(colours), price, 0)) for edge in nx.convert_node_labels_to_integers(graph).edges]
    return Problem.from_tables([colours] * len(graph), tables)


@seeds(6, 1500)
def test_packing_solves_pure_conflicts_and_bounds_any_problem(seeds, monkeypatch):
    monkeypatch.setattr(f"{BOUNDS}.packing.STEP", 300)
    others = 0
    for seed in seeds:
        assert alone(packing, conflicts(seed)).status == "optimal", seed
        others += alone(packing, tangled(6 * seed + 5, max_arity=2 + seed % 2)) is not None
    assert others > len(seeds) / 10


def test_packing_works_across_words_of_bits():
    # Of 3 variables 50 apart, at most one is taken, and it saves its number.
    pairs = [pair for v in range(50) for pair in itertools.combinations((v, v + 50, v + 100), 2)]
    tables = [(pair, [[0, 0], [0, np.inf]]) for pair in pairs] + [((v,), [0, -v]) for v in range(150)]
    stage = staged(problem := Problem.from_tables([2] * 150, tables))
    bound = followed(stage, packing(stage))[-1]
    assert certify(driven(problem, stage.standing.assignment, bound)).bound == bound.cost == -sum(range(100, 150))


@seeds(6, 1000)
def test_the_semidefinite_bound_ends_at_the_optimum(seeds):
    for seed in seeds:
        assert alone(semidefinite, spin_glass(seed, edges=66 - seed % 5 * 12, fields=seed % 4 * 30)).status == "optimal"


@seeds(6, 1000)
def test_without_cuts_the_semidefinite_bound_branches_to_the_optimum(seeds, monkeypatch):
    monkeypatch.setattr(UnitVectors, "separate", lambda *_: None)
    for seed in seeds:
        assert alone(semidefinite, spin_glass(seed, fields=seed % 2 * 30)).status == "optimal", seed


def test_the_semidefinite_bound_of_a_pentagon_starts_as_that_of_its_star():
    # Unit vectors at angles of 4 pi / 5: each edge costs (1 + cos) / 2.
    stage = staged(differing(nx.cycle_graph(5), 2, math.pi), [0, 1, 0, 1, 0])
    star = 2.5 * (1 + math.cos(0.8 * math.pi))
    assert followed(stage, semidefinite(stage))[0].cost == pytest.approx(math.pi * star, abs=2e-3)


@pytest.mark.parametrize(
    ("method", "problem", "limit"),
    [(packing, conflicts(0), "packing.MAX_RECORDS"), (semidefinite, spin_glass(0, 18, 153), "squares.MAX_RECORDS")],
)
def test_a_tree_too_large_to_certify_gives_the_best_proof_that_fits(method, problem, limit, monkeypatch):
    monkeypatch.setattr(UnitVectors, "separate", lambda *_: None)
    stage = staged(problem)
    bound = followed(stage, method(stage))[-1]
    result, proved = driven(problem, stage.standing.assignment, bound), []
    for records in (0, *(2**k for k in range(1, 13))):
        monkeypatch.setattr(f"{BOUNDS}.{limit}", records)
        verdict = certify(result)
        assert ("size limit" in "".join(verdict.remarks)) == (verdict.bound < result.bound)
        proved.append(verdict.bound)
    assert proved == sorted(proved) and len(set(proved)) > 2 and proved[-1] == optimum(problem)


@seeds(6, 1000)
def test_the_bound_for_permutations_and_its_search_end_at_the_optimum(seeds, monkeypatch):
    monkeypatch.setattr(f"{BOUNDS}.permutations._TEMPERATURES", np.geomspace(0.06, 0.01, 10))
    for seed in seeds:
        result = alone(permutation_ascent, problem := assignment(seed), range(5))
        assert result.status == ("infeasible" if optimum(problem) is None else "optimal"), seed


def test_amounts_along_values_are_nearly_tight_on_a_small_permutation():
    stage = staged(problem := assignment(0), range(5))
    bounds = followed(stage, permutation_ascent(stage), 12)
    assert optimum(problem) - 3 <= judged(problem, stage.standing.assignment, bounds[-1]).bound


def test_variables_that_need_not_all_differ_get_no_bound_for_permutations():
    assert alone(permutation_ascent, differing(nx.path_graph(3), 3, np.inf)) is None
    assert alone(permutation_ascent, differing(nx.complete_graph(3), 3, 1)) is None


@seeds(6, 2000)
def test_long_cycles_are_true_and_come_near_the_optimum_of_a_sparse_problem(seeds):
    for seed in seeds:
        problem = spin_glass(seed, edges=(18, 40)[seed % 7 == 6], fields=seed % 2 * 30)
        stage, result = staged(problem), alone(long_cycles, problem)
        best, reached = problem.units.sign * optimum(problem), problem.units.sign * result.bound
        assert (
            seed % 7 == 6
            or best - reached <= 0.1 * (best - problem.units.sign * problem.units.value(stage.first_cost)) + 1e-6
        )


def test_long_cycles_see_a_ring_of_any_length():
    problem = differing(nx.cycle_graph(101), 2, 7)
    stage = staged(problem, np.arange(101) % 2)
    assert certify(driven(problem, stage.standing.assignment, followed(stage, long_cycles(stage))[-1])).bound == 7


@seeds(6, 1500)
def test_clique_cuts_are_true_on_any_problem(seeds):
    for seed in seeds:
        assert alone(clique_cuts, colouring(seed)) is not None
        alone(clique_cuts, tangled(seed))
        alone(clique_cuts, conflicts(seed))


@pytest.mark.parametrize(("size", "colours", "even_split"), [(7, 3, 3 + 1 + 1), (9, 4, 3 + 1 + 1 + 1), (9, 3, 9)])
def test_a_clique_has_the_conflicts_of_an_even_split(size, colours, even_split):
    assert alone(clique_cuts, differing(nx.complete_graph(size), colours)).bound == even_split


def test_more_meetings_than_slots_are_infeasible():
    assert alone(clique_cuts, differing(nx.complete_graph(5), 4, np.inf)).status == "infeasible"


@seeds(2, 300)
@pytest.mark.parametrize(("method", "family"), FAMILIES)
def test_each_is_certified_through_the_reductions(method, family, seeds, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.auto.METHODS", [Method(method, True, 1, wait=0)])
    monkeypatch.setattr("ringbound.algorithms.auto.work.Stage.has_spent", lambda *_: True)
    monkeypatch.setattr(f"{BOUNDS}.permutations._TEMPERATURES", np.geomspace(0.06, 0.01, 10))
    for seed in seeds:
        # One more variable, which is eliminated, and has a value that is removed.
        core, rng = family(seed), np.random.default_rng(seed)
        tables = [(core.scope(f), core.table(f)) for f in range(core.factor_count)]
        tables += [((v, core.variable_count), rng.integers(9, size=(core.sizes[v], 3))) for v in (0, 1)]
        tables += [((core.variable_count,), [0, core.forbidden, 1])]
        problem = Problem.from_tables([*core.sizes, 3], tables, sense=core.sense)
        if seed % 5 == 0 and (best := optimum(problem)) is not None:
            problem = replace(problem, cap=round(best + problem.units.sign * (seed % 2 - 0.5), 2))
        result = solve(problem, iterations=60, certify=True)
        assert_sound(problem, result)
        assert certify(result).remarks == (), seed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("times", "offset"), [(0, 1), (1e-300, 0), (1e90, 0), (2**50, 1), (1 / 3, 1e10 / 3)])
@pytest.mark.parametrize(("method", "family"), FAMILIES)
def test_each_is_true_however_large_or_small_the_costs(method, family, times, offset, monkeypatch):
    monkeypatch.setattr(f"{BOUNDS}.permutations._TEMPERATURES", np.geomspace(0.06, 0.01, 3))
    problem = family(0)
    costs = np.nan_to_num(problem.values, posinf=0) * times + offset
    stage = staged(problem := replace(problem, values=np.where(np.isinf(problem.values), np.inf, costs)))
    for bound in followed(stage, method(stage), 100)[-1:]:
        assert_sound(problem, result := driven(problem, stage.standing.assignment, bound))
        assert certify(result).valid
