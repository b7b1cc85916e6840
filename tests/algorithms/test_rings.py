"""`rings` against enumeration and the certificate checker, and across runtimes."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from ringbound import Factor, Problem, combine, load, marginalize, solve
from ringbound.algorithms.rings import cycles, rings
from ringbound.algorithms.rings.promise import LONGEST
from ringbound.engine.problem.proof import CliqueCut, Restart
from ringbound.studies import generators
from ringbound.verify.certificates.writer import certify


@pytest.fixture
def without_elimination(monkeypatch):
    monkeypatch.setattr(rings, "_MOST_ELIMINATED", 0)


def mixed(seed, owners=None):
    """Unequal domains, a ternary table, two tables on one pair, forbidden tuples, and in every third seed fractions."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1 if seed % 2 else 2, 4, 7)
    pairs = [pair for pair in itertools.combinations(range(7), 2) if rng.random() < 0.6]
    tables = []
    for scope in [*pairs, pairs[0], (1, 3, 5), (2,), (6,)]:
        table = rng.integers(-20, 50, sizes[list(scope)]) / (1 if seed % 3 else 7)
        tables.append((scope, np.where(rng.random(table.shape) < 0.06, np.inf, table)))
    problem = Problem.from_tables(sizes, tables)
    return problem if owners is None else replace(problem, agents=tuple("abc"), owners=np.array(owners))


def channels(count, clash=None):
    """Variables on a circle, up to four apart, pay for equal values; or may not have them."""
    rng = np.random.default_rng(count)
    pairs = np.unique(np.sort([(a, (a + k) % count) for a in range(count) for k in range(1, 5)]), axis=0)
    tables = rng.integers(5, 30, (len(pairs), 1, 1)) * np.eye(3) if clash is None else np.diag([clash] * 6)
    prices = np.arange(count)[:, None], rng.integers(0, 9, (count, tables.shape[-1])).astype(float)
    return Problem.from_arrays(np.full(count, tables.shape[-1]), [prices, (pairs, tables)])


def enumerated(problem):
    return min(problem.evaluate(np.array(values)) for values in itertools.product(*map(range, problem.sizes)))


def alike_on_agents(problem, iterations):
    """The agents' result, which is that of one process, and whose proof checks."""
    local, agents = (
        solve(problem, "rings", iterations=iterations, runtime=r, certify=True) for r in ("local", "agents")
    )
    assert [point[2:4] for point in local.history] == [point[2:4] for point in agents.history]
    assert local.assignment == agents.assignment
    assert len(local.proof.steps()) == len(agents.proof.steps())
    for result in (local, agents):
        verdict = certify(result)
        assert verdict.status == result.status and verdict.bound == pytest.approx(result.bound)
    return agents


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_problem_ends_at_once(seed):
    problem = mixed(seed, [0, 1, 2, 0, 1, 2, 0] if seed > 3 else None)
    result, best = alike_on_agents(problem, 5), enumerated(problem)
    assert result.iterations == 1
    assert (result.status, result.value) == (
        ("optimal", pytest.approx(best)) if best < math.inf else ("infeasible", None)
    )


@pytest.mark.parametrize("seed", [0, 2, 3, 4])
def test_the_ascent_stays_under_the_optimum_and_the_plans_reach_it(seed, without_elimination):
    problem = mixed(seed, [0, 1, 2, 0, 1, 2, 0] if seed > 2 else None)
    result, best = alike_on_agents(problem, 3), enumerated(problem)
    assert result.value == pytest.approx(best) and result.bound <= best


@pytest.mark.parametrize("clash", [None, np.inf])
def test_clique_cuts_pass_what_qr_reaches(clash, without_elimination):
    result = alike_on_agents(problem := channels(12, clash), 3)
    assert any(isinstance(step, CliqueCut) for step in result.proof.steps())
    assert solve(problem, "qr+", iterations=100).bound < result.bound <= solve(problem).value


@pytest.mark.parametrize("length", range(3, LONGEST + 1))
def test_a_ring_closes_the_gap_of_a_frustrated_cycle(length, without_elimination):
    tables = [(sorted((k, (k + 1) % length)), 10 * (1 - np.eye(2) if k else np.eye(2))) for k in range(length)]
    problem = Problem.from_tables([2] * length, [*tables, ((0,), [0, 1]), ((1,), [0, 1])])
    assert solve(problem, "qr+", iterations=50).bound <= 1
    result = alike_on_agents(problem, 4)
    assert (result.status, result.value) == ("optimal", 10)


@pytest.mark.parametrize("temperature", [0.0, 0.5])
def test_a_rings_marginals_are_those_of_the_operators(temperature):
    rng, sizes, flipped = np.random.default_rng(0), [2, 3, 4, 2, 3], np.array([False, True, False, False, True])
    scopes = [(k, (k + 1) % 5)[:: -1 if flip else 1] for k, flip in enumerate(flipped)]
    links = [Factor(scope, rng.uniform(0, 4, [sizes[v] for v in scope])) for scope in scopes]
    rows, minimum = np.concatenate([link.table.ravel() for link in links]), np.empty(1)
    shape = np.array([5]), np.array([*sizes, 0]), flipped
    cycles._at_leaders(*shape, rows, np.zeros(3 * LONGEST * 16), minimum, np.array([temperature]))
    expected = [marginalize(combine(*links), link, temperature).aligned(link.scope).ravel() for link in links]
    assert rows == pytest.approx(np.concatenate(expected), abs=0.15 * temperature + 1e-12)
    assert temperature or minimum[0] == pytest.approx(marginalize(combine(*links)).item())


def test_filtering_makes_a_wide_problem_narrow():
    rng, pairs = np.random.default_rng(1), np.array(list(itertools.combinations(range(9), 2)))
    prices = np.arange(9)[:, None], rng.uniform(0, 12, (9, 6))
    problem = Problem.from_arrays(np.full(9, 6), [prices, (pairs, rng.uniform(0, 1, (len(pairs), 6, 6)))])
    result = alike_on_agents(problem, 5)
    assert Restart() in result.proof.steps()
    assert result.status == "optimal" and result.value == pytest.approx(solve(problem).value)


def test_large_agents_prove_more_than_small_ones(without_elimination):
    rng, inside = np.random.default_rng(0), generators.coloring(14, degree=7, seed=2).scope_variables.reshape(-1, 2)
    pairs = np.concatenate([inside, inside + 14, [(k, 27 - k) for k in range(5)], [(3, 28), (20, 28)]])
    tables = rng.integers(1, 20, (len(pairs), 1, 1)) * np.eye(3) + rng.integers(0, 2, (len(pairs), 3, 3))
    problem = Problem.from_arrays(np.full(29, 3), [(pairs, tables)])
    grouped = replace(problem, agents=("a", "b", "c"), owners=np.repeat([0, 1, 2], [14, 14, 1]))
    result, best = alike_on_agents(grouped, 4), solve(problem).value
    assert solve(problem, "rings", iterations=4).bound < result.bound <= best <= result.value


def test_plans_keep_to_wide_constraints():
    problem = generators.charging(9, slots=3)
    assert alike_on_agents(problem, 2).value is not None


def test_no_message_grows_with_the_team(without_elimination):
    small, large = (solve(generators.grid(2, n, torus=True), "rings", iterations=2, runtime="agents") for n in (8, 24))
    assert large.metrics["largest_message"] <= 1.2 * small.metrics["largest_message"]
    assert large.metrics["setup"]["largest_message"] == small.metrics["setup"]["largest_message"]


@pytest.mark.parametrize("eliminated", [0, 100])
def test_the_plan_in_force_gives_way_only_to_a_better_one(eliminated, monkeypatch):
    monkeypatch.setattr(rings, "_MOST_ELIMINATED", eliminated)
    problem = Problem.from_tables([3] * 4, [(pair, np.eye(3)) for pair in itertools.combinations(range(4), 2)])
    plan = dict(zip(problem.variables, [2, 0, 1, 2], strict=True))
    assert solve(problem, "rings", iterations=3, initial=plan).assignment == plan


def test_it_is_the_agents_default_wherever_it_can_serve():
    problem = load("examples/frustrated.wcsp")

    def default(**options):
        return solve(problem, runtime="agents", iterations=1, **options).algorithm

    assert default() == "rings"
    assert default(parameters={"rule": "mplp"}) == "qr+"
    assert default(semiring="min-max") == "dimctef"


@pytest.mark.parametrize("name", ["frustrated.wcsp", "sensors.yaml", "delivery.yaml", "shifts.yaml", "channels.xml"])
def test_the_examples_end_as_optimal(name):
    problem = load(f"examples/{name}")
    result = solve(problem, "rings", iterations=3)
    assert (result.status, result.value) == (solve(problem).status, solve(problem).value)
