"""Every registered algorithm against the ILP, the LP and the checker. Its `guarantee` says what it is held to."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from oracle import small_problem
from wide_cases import twins

from ringbound import solve
from ringbound.algorithms.registry import algorithms
from ringbound.engine.problem import expansion
from ringbound.testing import assert_certified, assert_contains_optimum, assert_within_lp, problems
from ringbound.verify.certificates import certify, layout

# Their bounds come from local optimality or from search, which no moving of costs shows.
UNCERTIFIED = {"dalo", "kopt", "syncbb", "afb", "bnb-adopt"}
SEEDED = settings(derandomize=True, database=None, deadline=None)


def assert_keeps_its_guarantee(name, problem, runtime="local"):
    guarantee = algorithms()[name].guarantee
    result = solve(problem, name, iterations=8, certify=True, runtime=runtime)
    assert_contains_optimum(result)
    if guarantee == "none":
        assert result.bound is None
        return
    if guarantee == "local polytope":
        assert_within_lp(result)
    if guarantee == "exact":
        assert result.status in ("optimal", "infeasible")
    if name not in UNCERTIFIED:
        assert_certified(result)
    proved = certify(result)
    assert_contains_optimum(replace(result, status=proved.status, bound=proved.bound))


@pytest.fixture(scope="module")
def examples():
    """Drawn once, so that each is solved exactly only once. The last ones are too loopy for the LP to be tight."""
    drawn = []
    settings(SEEDED, max_examples=12)(given(problems())(lambda problem: drawn.append(problem)))()
    return drawn + [small_problem(seed, factors=18) for seed in (0, 2, 3, 5, 9, 10)]


@pytest.mark.parametrize("name", algorithms())
def test_a_few_problems(name, examples):
    for problem in examples:
        assert_keeps_its_guarantee(name, problem)


@pytest.mark.parametrize("name", [name for name, each in algorithms().items() if "agents" in each.runtimes])
def test_the_proofs_of_agents_join_up(name, examples):
    for problem in examples[-3:-1]:
        assert_keeps_its_guarantee(name, problem, "agents")


@pytest.fixture(scope="module")
def wide_examples():
    drawn = []
    settings(SEEDED, max_examples=4)(given(problems(max_diagrams=2))(lambda problem: drawn.append(problem)))()
    return drawn[1:] + [twins(seed)[0] for seed in [3]]


@pytest.mark.parametrize("name", algorithms())
def test_problems_with_diagrams(name, wide_examples, monkeypatch):
    for module in (expansion, layout):  # so that some become chains, and auto keeps them
        monkeypatch.setattr(module, "SMALL_TABLE", 20)
    for problem in wide_examples:
        assert_keeps_its_guarantee(name, problem)
    if "agents" in (each := algorithms()[name]).runtimes and each.guarantee != "none" and name not in UNCERTIFIED:
        assert_keeps_its_guarantee(name, wide_examples[-1], "agents")


@pytest.mark.slow
@pytest.mark.parametrize("name", algorithms())
@settings(SEEDED, max_examples=100)
@given(problem=problems(max_variables=7, max_diagrams=3))
def test_many_problems_with_diagrams(name, problem):
    assert_keeps_its_guarantee(name, problem)


@pytest.mark.slow
@pytest.mark.parametrize("name", algorithms())
@settings(SEEDED, max_examples=200)
@given(problem=problems(max_variables=7, max_factors=16, max_arity=4))
def test_many_problems(name, problem):
    assert_keeps_its_guarantee(name, problem)
