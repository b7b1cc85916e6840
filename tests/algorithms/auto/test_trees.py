"""What the searches do inside their trees, each alone against enumeration and the certificate checker."""

import collections
import functools
import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from auto_cases import dense, driven, followed, judged, network, searched, staged, tangled
from oracle import optimum, small_problem

from ringbound import Problem
from ringbound.algorithms.auto.bounds.ascent import Ascent
from ringbound.algorithms.auto.search.and_or.dolls import russian_dolls
from ringbound.algorithms.auto.search.and_or.guided import guided_search
from ringbound.algorithms.auto.search.and_or.mini_buckets import MiniBuckets
from ringbound.algorithms.auto.search.and_or.subtrees import PseudoTree
from ringbound.algorithms.auto.search.edac.search import search
from ringbound.engine.problem import proof
from ringbound.verify.certificates import certify

AUTO = "ringbound.algorithms.auto"


def sparse(seed, variables=10):
    """With few enough neighbours for eliminating, and with ties for dominance."""
    rng = np.random.default_rng(seed)
    sizes, edges = rng.integers(2, 4, variables), nx.gnm_random_graph(variables, 17 + seed % 12, seed).edges
    tables = [rng.integers((4, 100)[seed % 2], size=sizes[list(scope)]) for scope in edges]
    tables = [np.where(rng.random(table.shape) < 0.05 * (seed % 5 < 2), np.inf, table) for table in tables]
    pairs = [*zip(edges, tables, strict=True), *(((v,), rng.integers(6, size=sizes[v])) for v in range(variables))]
    return Problem.from_tables(sizes, [(scope, table / (1, 100, math.pi)[seed % 3]) for scope, table in pairs])


def assorted(seed):
    problem = (sparse, tangled, functools.partial(dense, variables=8), small_problem)[seed % 4](seed // 4)
    if seed % 7 == 0 and (best := optimum(problem)) is not None:
        return replace(problem, cap=round(best + problem.units.sign * (seed % 2 - 0.5), 2))
    return problem


def closed(problem):
    return "infeasible" if optimum(problem) is None else "optimal"


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 2000), marks=pytest.mark.slow)])
def test_elimination_and_dominance_in_the_tree_keep_the_optimum(seeds):
    kinds = collections.Counter()
    for seed in seeds:
        result = searched(problem := sparse(seed), seed % 4 == 0)
        assert result.status == closed(problem), seed
        for step in result.proof.steps():
            kinds.update(kind for batch in step.records for kind in batch[0].tolist())
    assert min(kinds[kind] for kind in (proof.ABSORB, proof.JOIN, proof.MERGE, proof.DOMINATE)) > len(seeds) / 10


def test_a_search_takes_the_same_course_on_any_number_of_threads():
    problem, courses = dense(0, variables=22), []
    for threads in (1, 2, 5):
        stage = staged(problem)
        stage.net.threads, stage.net.certify = threads, False
        courses.append([(work.effort, work.bound and work.bound.cost) for work in search(stage, None)])
    assert courses[0] == courses[1] == courses[2] and len(courses[0]) > 5


def test_a_search_that_fills_its_memory_still_ends_at_the_optimum():
    for seed in range(4):
        stage = staged(problem := dense(seed), memory=0.004)
        bounds = followed(stage, search(stage, None))
        assert [bound.cost for bound in bounds] == sorted(bound.cost for bound in bounds)
        assert judged(problem, stage.standing.assignment, replace(bounds[-1], cutoff=math.inf)).status == closed(
            problem
        )


@pytest.mark.parametrize("seeds", [[*range(24), 63], pytest.param(range(24, 2000), marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", [guided_search, russian_dolls])
def test_a_search_that_decomposes_ends_at_the_optimum_with_every_bound_certified(method, seeds, monkeypatch):
    monkeypatch.setattr(f"{AUTO}.search.and_or.guided._FIRST_LIMIT", 4)
    monkeypatch.setattr(f"{AUTO}.search.and_or.guided._SEARCH_OVER_BUILDING", 100)
    for seed in seeds:
        stage = staged(problem := assorted(seed))
        stage.order = np.random.default_rng(seed).permutation(problem.variable_count).tolist()
        stage.net.certify = seed % 5 > 0  # without, it caches less
        if seed % 3 == 0:
            next(Ascent(stage).steps())
            stage.amounts = stage.dual.moved
        bounds = followed(stage, method(stage))
        judged(problem, stage.standing.assignment, bounds[len(bounds) // 2])
        assert judged(problem, stage.standing.assignment, bounds[-1]).status == closed(problem), seed


def test_contexts_of_several_words_are_cached_and_certified():
    # The first 44 variables are in the context of the last. Only one value of each is cheap.
    rng = np.random.default_rng(0)
    own = [((v,), np.roll([0, 900, 900, 900], v)) for v in range(44)]
    rows = rng.integers(20, size=(44, 4, 4))
    stage = staged(problem := Problem.from_tables([4] * 45, [*own, *(((v, 44), rows[v]) for v in range(44))]))
    assert PseudoTree(stage, range(45)[::-1]).words == 3
    bound = followed(stage, russian_dolls(stage))[-1]
    result = certify(driven(problem, stage.standing.assignment, bound))
    assert (result.status, result.value) == ("optimal", rows[range(44), np.arange(44) % 4].sum(axis=0).min())


def test_a_cache_that_fills_ends_the_search_with_a_true_bound():
    stage = staged(problem := dense(0, variables=12), memory=0.05)
    stage.roomy = True
    bound = followed(stage, russian_dolls(stage))[-1]
    assert 0 < judged(problem, stage.standing.assignment, bound).bound < optimum(problem)


def test_mini_buckets_match_their_moments():
    # Apart, each pair lets the middle variable take the value that it likes. Matched, they must agree on one.
    likes = np.array([[0, 0], [10, 10]])
    problem = Problem.from_tables([2] * 3, [((0, 1), likes), ((0, 2), likes[::-1])])
    net = network(problem)
    minis = MiniBuckets(net.part, range(3), limit=4)
    bound, assignment, _ = minis.run(net)
    assert not minis.is_exact and judged(problem, assignment, bound).bound == 10


def test_a_search_on_whole_costs_that_doubles_round_is_certified():
    rng = np.random.default_rng(0)
    pairs = itertools.combinations(range(10), 2)
    stage = staged(problem := Problem.from_tables([2] * 10, [(p, rng.normal(size=(2, 2)) * 1e100) for p in pairs]))
    bound = followed(stage, search(stage, None))[-1]
    verdict = certify(driven(problem, stage.standing.assignment, bound))
    assert verdict.bound == pytest.approx(optimum(problem), rel=1e-9)


def test_unary_factors_that_cancel_add_up_exactly():
    unary = [[2.0**60] * 2, [0, 130], [-(2.0**60)] * 2, [200, 0]]
    assert network(Problem.from_tables([2], [((0,), table) for table in unary])).unary.tolist() == [200, 130]


@pytest.mark.parametrize("method", [guided_search, russian_dolls])
@pytest.mark.parametrize("seed", range(3))
def test_infeasibility_beside_costs_is_certified(method, seed):
    # Seven variables that must all differ over six values.
    rng = np.random.default_rng(seed)
    pairs = itertools.combinations(range(7), 2)
    tables = [(pair, np.where(np.eye(6), np.inf, rng.integers(10, size=(6, 6)))) for pair in pairs]
    stage = staged(problem := Problem.from_tables([6] * 7, tables))
    stage.order = list(range(7))
    verdict = certify(driven(problem, stage.standing.assignment, followed(stage, method(stage))[-1]))
    assert (verdict.status, verdict.remarks) == ("infeasible", ())
