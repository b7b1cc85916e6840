"""Memory and the facts of a rule's context: their meaning, and that every path and runtime gives the same."""

import numpy as np
import pytest
from oracle import assert_sound, small_problem
from sweeping import dense, pairwise_problem, swept

from ringbound import Problem, combine, damped, marginalize, rule, solve, where
from ringbound.engine.network import Network
from ringbound.engine.patterns.context import cost_scale
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.inspection import may_tell_placeholders
from ringbound.errors import RuleError
from ringbound.testing import assert_certified


def _heavy_ball(olds, targets, velocities, sums):
    velocities = [v * 0.3 + (new - old) for v, new, old in zip(velocities, targets, olds, strict=True)]
    holdings = [old + v * 0.9 + s / 50 for old, v, s in zip(olds, velocities, sums, strict=True)]
    return holdings, velocities, [s + v for s, v in zip(sums, velocities, strict=True)]


def _weights(context):
    roles = zip(context.parent, context.child, context.cut, context.degrees, strict=True)
    return [where(context.random < 0.8, (up + down / 2 + cut / 3) / (1 + degree), 0) for up, down, cut, degree in roles]


@rule(site="factor")
def at_factor(factor, variables, context, velocities, sums):
    joint, temperature = combine(factor, *variables), context.scale / (10 + context.iteration)
    targets = [marginalize(joint, v, temperature) * w for v, w in zip(variables, _weights(context), strict=True)]
    return _heavy_ball(variables, targets, velocities, sums)


@rule(site="variable", schedule="alternating")
def at_variable(variable, factors, context, velocities, sums):
    belief = combine(variable, *factors) + context.scale
    targets = [belief * (w + later / 9) for w, later in zip(_weights(context), context.later, strict=True)]
    return _heavy_ball(factors, targets, velocities, sums)


@rule(site="cluster")
def at_cluster(cluster, factors, context, velocities, sums):
    targets = [marginalize(combine(cluster, *factors), f, context.scale / 10) * (context.random / 3) for f in factors]
    return _heavy_ball(factors, targets, velocities, sums)


@pytest.mark.parametrize("update", [at_factor, at_variable, at_cluster, damped(at_factor)], ids=str)
def test_compiled_agrees_with_the_reference(update):
    for seed in range(4):
        fast, slow = (swept(dense(seed), update, reference=reference) for reference in (False, True))
        np.testing.assert_allclose(fast.moved, slow.moved, atol=1e-8)
        np.testing.assert_allclose(fast.tables, slow.tables, atol=1e-8)
        assert not fast.notes


def test_vector_kernels_give_the_bits_of_scalar_ones(monkeypatch):
    problem = pairwise_problem(60, 700, 3)
    vector = swept(problem, at_factor).moved
    monkeypatch.setattr("ringbound.engine.rules.batches._worth_vectors", lambda *_: False)
    assert (swept(problem, at_factor).moved == vector).all() and np.abs(vector).max() > 1


@pytest.mark.parametrize("update", [at_factor, at_variable, at_cluster], ids=str)
def test_agents_give_what_one_host_gives(update):
    for seed in (0, 3):
        problem = small_problem(seed, variables=7, factors=14)
        local, agents = (
            solve(problem, update, iterations=4, seed=5, runtime=name, certify=True) for name in ("local", "agents")
        )
        assert (agents.value, agents.bound, agents.notes) == (local.value, local.bound, local.notes)
        assert_sound(problem, agents)
        assert_certified(agents)


# The forest keeps the two tables of most influence, and the third hangs on variable 0.
TRIANGLE = Problem.from_tables([2] * 3, [((0, 1), np.eye(2) * 16), ((1, 2), np.eye(2) * 4), ((0, 2), np.eye(2))])


def seen_by_edge(site, read, sweeps=1, seed=0):
    """What a rule reads at each edge, which it shows by moving that much."""
    sign = 1 if site == "variable" else -1
    update = rule(site)(lambda _, others, c: [old + new * sign for old, new in zip(others, read(c), strict=True)])
    net = Network(Part.whole(TRIANGLE), seed=seed)
    for _ in range(sweeps):
        sweep(net, update)
    return net.moved[::2].round(9).tolist()


def test_the_facts_are_those_of_the_graph():
    assert (
        seen_by_edge("variable", lambda c: c.parent) == seen_by_edge("factor", lambda c: c.child) == [0, 1, 0, 1, 0, 0]
    )
    assert (
        seen_by_edge("variable", lambda c: c.child) == seen_by_edge("factor", lambda c: c.parent) == [1, 0, 1, 0, 1, 0]
    )
    assert seen_by_edge("variable", lambda c: c.cut) == seen_by_edge("factor", lambda c: c.cut) == [0, 0, 0, 0, 0, 1]
    assert seen_by_edge("factor", lambda c: c.degrees) == [2] * 6
    assert seen_by_edge("factor", lambda c: [c.scale] * 2) == [4] * 6


def test_a_random_number_depends_on_the_site_the_seed_and_the_iteration():
    first, other_seed, two = (
        np.array(seen_by_edge("factor", lambda c: [c.random] * 2, *how)) for how in [(1, 0), (1, 1), (2, 0)]
    )
    drawn = np.concatenate([first[::2], other_seed[::2], (two - first)[::2]])
    assert (first[::2] == first[1::2]).all() and len(set(drawn.round(6))) == 9 and ((drawn > 0) & (drawn < 1)).all()


def test_the_scale_falls_back_on_the_variables_own_costs():
    forbidding = ((0, 1), [[np.inf, 0], [0, 0]])
    for tables, expected in [([forbidding, ((0,), [0, 2]), ((1,), [8, 0])], 4), ([forbidding], 1)]:
        assert cost_scale(Network(Part.whole(Problem.from_tables([2, 2], tables)))) == pytest.approx(expected)


@pytest.mark.parametrize("site", ["factor", "variable"])
def test_memory_starts_at_zero_and_outlasts_a_change_of_parameters(site):
    @rule(site)
    def counting(centre, others, context, counts, *, step=1.0):
        return [old + count for old, count in zip(others, counts, strict=True)], [count + step for count in counts]

    net = Network(Part.whole(TRIANGLE))
    for step in (1, 10, 100):
        sweep(net, counting.using(step=step))
    assert (np.abs(net.moved) == 0 + 1 + 11).all()


def test_mistakes_are_named():
    with pytest.raises(RuleError, match="and then another for velocities"):
        swept(TRIANGLE, rule("factor")(lambda factor, variables, context, velocities: variables))
    with pytest.raises(RuleError, match=r"context\.cut is not at hand") as refusal:
        swept(TRIANGLE, rule("cluster")(lambda _, fs, context: [f * c for f, c in zip(fs, context.cut, strict=True)]))
    assert "compiled=False" not in str(refusal.value)


def test_only_code_that_could_tell_a_placeholder_is_compared_before_every_sweep():
    assert not any(may_tell_placeholders(update.function) for update in (at_factor, damped(at_variable)))
    for telling in (lambda c: isinstance(c.iteration, int), lambda c: f"{c.iteration}", lambda c: np.isscalar(c.scale)):
        assert may_tell_placeholders(telling)
