"""DeQED, DaCSA and EU-DaC against their formulas, written out with whole tables."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import all_totals, assert_sound, optimum, small_problem, total

from ringbound import Problem, solve
from ringbound.algorithms.decomposition.subgradient import GapSteps, diminishing
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.runtime import Settings, run_locally
from ringbound.errors import TooLargeError, UsageError
from ringbound.studies import generators


def cycles(problem, name, count, **parameters):
    program = find_algorithm(name).program(parameters)
    return list(itertools.islice(run_locally(problem, program, Settings(Clock())), count))


def loopy(seed, agents=None):
    """Real costs, so that no choice is a tie."""
    problem = small_problem(seed, variables=6, factors=12, costs="real", sense="min")
    return owned(problem, np.random.default_rng(seed).integers(agents, size=6)) if agents else problem


def owned(problem, owners):
    return replace(problem, owners=owners, agents=[f"a{k}" for k in range(max(owners) + 1)])


def least(sizes, tables):
    totals = all_totals(Problem.from_tables(sizes, tables))
    return totals.min(), np.unravel_index(totals.argmin(), totals.shape)


def papers_deqed(problem, length):
    """Sections 3.5 and 3.8. The agents share no variable, so one enumeration solves all their sub-problems."""
    owner = range(problem.variable_count) if problem.owners is None else problem.owners
    inter = [f for f in range(problem.factor_count) if len({owner[v] for v in problem.scope(f)}) > 1]
    intra = [(problem.scope(f), problem.table(f)) for f in range(problem.factor_count) if f not in inter]
    mu = {(f, v): np.zeros(problem.sizes[v]) for f in inter for v in problem.scope(f)}
    while True:
        bound, x = least(problem.sizes, intra + [((v,), vector) for (_, v), vector in mu.items()])
        gradient = {}
        for f in inter:
            scope = problem.scope(f)
            term, y = least(problem.sizes, [(scope, problem.table(f))] + [((v,), -mu[f, v]) for v in scope])
            bound += term
            gradient |= {(f, v): np.eye(problem.sizes[v])[x[v]] - np.eye(problem.sizes[v])[y[v]] for v in scope}
        yield x, bound
        step = length(total(problem, x), bound, sum(g @ g for g in gradient.values()))
        mu = {key: mu[key] + step * gradient[key] for key in mu}


def with_preferences(problem):
    """Equal multipliers tie the values of a variable without costs of its own, and rounding then decides."""
    rng = np.random.default_rng(0)
    return problem.with_tables([((v,), rng.random(size) / 100) for v, size in enumerate(problem.sizes)])


@pytest.mark.parametrize("agents", [None, 3])
def test_deqed_a_follows_the_paper(both_ways, agents):
    for seed in range(4):
        problem = with_preferences(loopy(seed, agents))
        expected = papers_deqed(problem, GapSteps(2, 5, 1).length)
        for progress, (x, bound) in zip(cycles(problem, "deqed-a", 12), expected, strict=False):
            assert (tuple(progress.assignment), progress.bound.cost) == (x, pytest.approx(bound))


def test_deqed_m_follows_the_paper_and_keeps_its_last_assignment():
    problem = with_preferences(generators.random(6, edges=12, costs="uniform:0,50", seed=1))
    spread, cycle = max(np.ptp(problem.table(f)) for f in range(problem.factor_count)), itertools.count()
    expected = [
        x for x, _ in itertools.islice(papers_deqed(problem, lambda *_: spread / 10 / 2 ** (next(cycle) // 10)), 25)
    ]
    assert [tuple(progress.assignment) for progress in cycles(problem, "deqed-m", 25)] == expected

    costs = [total(problem, x) for x in expected]
    worse = next(k for k in range(1, 25) if costs[k] > min(costs[:k]))
    result = solve(problem, "deqed-m", iterations=worse + 1)
    assert (tuple(result.positions), result.bound) == (expected[worse], None)


def test_step_lengths():
    assert list(itertools.islice(diminishing(8, 2), 5)) == [8, 8, 4, 4, 2]
    steps = GapSteps(pi=2, patience=2, spread=100)
    seen = [(math.inf, 0), (50, 10), (60, 10), (40, 5), (40, 5), (40, 20), (40, 5), (40, 5)]
    assert [steps.length(cost, bound, 10) for cost, bound in seen] == [10, 8, 8, 3, 3, 2, 2, 1]
    assert steps.length(40, 5, 0) == 0


def test_both_ends_of_a_tied_factor_choose_the_same_tuple():
    problem = Problem.from_tables([2, 2], [((0, 1), [[1, 0], [0, 1]])])
    first = solve(problem, "deqed-a", iterations=1)
    assert (first.value, first.bound, first.stopped) == (1, 0, "iteration limit")


@pytest.mark.parametrize(("name", "parameters"), [("deqed-a", {}), ("deqed-m", {"snapshot": 3}), ("dacsa", {})])
def test_agreement_ends_the_run_at_an_optimum(name, parameters):
    problem = generators.random(7, edges=6, costs="uniform:0,1", seed=2)
    assert len(cycles(problem, name, 300, **parameters)) < 300
    result = solve(problem, name, parameters=parameters, iterations=300)
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum(problem)))


@pytest.mark.parametrize("name", ["deqed-m", "deqed-a", "dacsa"])
def test_a_run_ends_by_itself_once_its_steps_vanish(name):
    frustrated = Problem.from_tables([2] * 3, [(scope, np.eye(2)) for scope in [(0, 1), (1, 2), (0, 2)]])
    assert solve(frustrated, name, gap=0, iterations=5000).stopped == "finished"


@pytest.mark.parametrize("name", ["deqed-m", "deqed-a"])
def test_a_time_limit_ends_the_run(name):
    assert solve(loopy(0), name, time_limit=0).stopped == "time limit"


def test_one_agent_solves_the_whole_problem_in_its_first_cycle():
    for seed in range(12):
        problem = owned(small_problem(seed), [0] * 6)
        result = solve(problem, "deqed-a", iterations=1)
        assert result.status == ("infeasible" if optimum(problem) is None else "optimal")
        assert_sound(problem, result)


def test_an_agent_too_large_to_solve_is_refused_unless_taken_apart():
    problem = generators.random(12, density=1.0)
    together = owned(problem, [0] * 12)
    with pytest.raises(TooLargeError, match="grouped=false"):
        solve(together, "deqed-a", parameters={"memory": 0.01})
    apart = solve(together, "deqed-a", parameters={"grouped": False}, iterations=3)
    assert apart.bound == solve(problem, "deqed-a", iterations=3).bound


def test_the_marginal_decoder_sees_through_factors_before_any_step():
    problem = Problem.from_tables([2] * 3, [((0, 1), [[5, 5], [5, 0]]), ((1, 2), [[0, 1], [2, 1]])])
    for variant in problem, owned(problem, [0, 1, 1]):
        [plain], [informed] = (cycles(variant, "deqed-m", 1, decoder=decoder) for decoder in ("plain", "marginal"))
        assert (plain.assignment.tolist(), informed.assignment.tolist()) == (
            [0, 0, 0],
            [1, 1, int(variant is not problem)],
        )


class WholeStars:
    """Star i has an axis for x_i, and one for each other variable of each of its factors."""

    def __init__(self, problem):
        self.problem, self.members, self.tables = problem, [], []
        for i in range(problem.variable_count):
            members, tables = [i], []
            for f in (f for f in range(problem.factor_count) if i in problem.scope(f)):
                axes = []
                for v in problem.scope(f):
                    members += [v] if v != i else []
                    axes.append(len(members) - 1 if v != i else 0)
                tables.append((axes, problem.table(f) / len(axes)))
            self.members.append(members)
            self.tables.append(all_totals(Problem.from_tables(problem.sizes[members], tables)))
        self.places = [(i, axis, v) for i, members in enumerate(self.members) for axis, v in enumerate(members)]

    def bound(self):
        return sum(table.min() for table in self.tables)

    def add(self, i, axis, vector):
        self.tables[i] += np.expand_dims(vector, [k for k in range(self.tables[i].ndim) if k != axis])

    def marginal(self, i, axis):
        table = self.tables[i]
        return table.min(axis=tuple(k for k in range(table.ndim) if k != axis)) - table.min()


def starry(seed):
    rng, sizes = np.random.default_rng(seed), np.array([2, 3, 2, 3, 2])
    scopes = [[0, 1, 2], [1, 3], [2, 3], [2, 3], [0, 3, 4], [1, 4], [4]]
    return Problem.from_tables(sizes, [(scope, rng.normal(size=sizes[scope])) for scope in scopes])


@pytest.mark.parametrize("seed", range(3))
def test_eu_dac_evens_out_the_marginals_of_whole_stars(both_ways, seed):
    stars, bounds = WholeStars(starry(seed)), []
    for progress in cycles(stars.problem, "eu-dac", 10):
        assert progress.bound.cost == pytest.approx(stars.bound())
        bounds.append(progress.bound.cost)
        offers = {(i, axis, v): stars.marginal(i, axis) / len(stars.members[i]) for i, axis, v in stars.places}
        for (i, axis, v), offer in offers.items():
            stars.add(i, axis, np.mean([other for place, other in offers.items() if place[2] == v], axis=0) - offer)
    assert (np.diff(bounds) > -1e-12).all() and bounds[-1] > bounds[0]


@pytest.mark.parametrize("seed", range(3))
def test_dacsa_takes_subgradient_steps_on_whole_stars(both_ways, seed):
    stars, steps = WholeStars(problem := starry(seed)), GapSteps(2, 5, 1)
    for progress in cycles(problem, "dacsa", 10):
        best = [np.unravel_index(table.argmin(), table.shape) for table in stars.tables]
        x = [values[0] for values in best]
        votes = [[x[v]] + [best[i][axis] for i, axis, other in stars.places if other == v] for v in range(len(x))]
        cost = min(total(problem, x), total(problem, [max(cast, key=cast[1:].count) for cast in votes]))
        assert (progress.cost, progress.bound.cost) == pytest.approx((cost, stars.bound()))
        apart = [(i, axis, v) for i, axis, v in stars.places if best[i][axis] != x[v]]
        step = steps.length(cost, stars.bound(), 2 * len(apart))
        for i, axis, v in apart:
            gradient = np.eye(problem.sizes[v])[x[v]] - np.eye(problem.sizes[v])[best[i][axis]]
            stars.add(v, 0, step * gradient)
            stars.add(i, axis, -step * gradient)


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [
        ("deqed-m", "step", 0),
        ("deqed-m", "step", "inf"),
        ("deqed-m", "halve_every", 0),
        ("deqed-m", "snapshot", -1),
        ("deqed-m", "memory", -1),
        ("deqed-a", "pi", -2),
        ("deqed-a", "decoder", "best"),
        ("dacsa", "patience", 0),
    ],
)
def test_senseless_parameters_are_refused(name, parameter, value):
    with pytest.raises(UsageError, match=parameter):
        solve(loopy(0), name, parameters={parameter: value}, iterations=1)
